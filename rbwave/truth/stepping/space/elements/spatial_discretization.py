"""This module assembles the system of a problem on a given mesh."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.physics import Physics
from rbwave.truth.stepping.copies import stored_scales, with_copies
from rbwave.truth.stepping.space.elements.depth_map import DepthMap
from rbwave.truth.stepping.space.elements.element_space import ElementSpace, outer
from rbwave.truth.stepping.space.elements.forms import Forms
from rbwave.truth.stepping.space.elements.gram import box_gram
from rbwave.truth.stepping.space.elements.load_vectors import Loads, receiver_matrix
from rbwave.truth.stepping.space.elements.tensor_mesh import Mesh
from rbwave.truth.stepping.space.materials.region_geometry import Labels
from rbwave.truth.stepping.space.materials.volume_fractions import VolumeFractions
from rbwave.truth.stepping.space.materials.weights import grid_weights
from rbwave.truth.stepping.system import SecondOrderSystem


@dataclass(frozen=True, eq=False)
class SpatialDiscretization:
    """This is a system with the space and the depth map that give its unknowns their meaning."""

    depth: DepthMap
    space: ElementSpace
    system: SecondOrderSystem
    #: These are the loads of Python functions, and the scales of the copies.
    stored: dict[str, Array]


def _plain(forms: Forms, scale: float) -> str:
    """Return `SecondOrderSystem.plain`.

    Gauss–Lobatto sums are never below the integrals of squares, so the minimum weight of each piece decides.
    """
    in_box = outer(axis.in_box for axis in forms.space.axes) > 0
    squares: dict[str, float] = {}
    for piece, where in forms.fractions.pieces.items():
        if piece >= 0:
            formula = forms.fractions.depth.factor(piece).formula
            squares[formula] = max(squares.get(formula, 0.0), float(scale / forms.reference[in_box & where].min()))
    if list(squares) == ["1"]:
        return "1" if squares["1"] == 1 else repr(squares["1"] ** 0.5)
    return "sqrt(max(" + ", ".join(f"{square!r} * {formula}" for formula, square in squares.items()) + "))"


def discretize(
    problem: Physics, mesh: Mesh, stored: Mapping[str, Array], labels: Labels | None = None
) -> SpatialDiscretization:
    """Assemble the system. ``labels`` may put the materials elsewhere than the problem does."""
    depth = DepthMap(problem)
    space = ElementSpace(mesh, depth.size, problem.walls)
    forms = Forms(VolumeFractions(problem, depth, space, labels), space)
    loads = Loads(forms, stored)
    mass = forms.matrices(forms.mass)
    at_origin = grid_weights(problem, problem.layers[0].material, *np.zeros(problem.dimension))[0]
    scale = forms.weights[0].mass.size * float(at_origin)
    system = SecondOrderSystem(
        box=problem.box,
        duration=problem.duration,
        steps=mesh.steps,
        order=mesh.order,
        mass=mass,
        damping=forms.matrices(forms.losses, *forms.walls.values()),
        stiffness=forms.matrices(forms.stiffness),
        forces=loads.forces(),
        displacement=loads.initial("displacement"),
        velocity=loads.initial("velocity"),
        receivers=receiver_matrix(problem, depth, space),
        reference=dict.fromkeys(mass, 1.0),
        lumped=np.sum([matrix.diagonal() for matrix in mass.values()], axis=0),
        gram=box_gram(space, forms.reference),
        scale=scale,
        plain=_plain(forms, scale),
    )
    system = with_copies(system, problem.shots, problem.receivers, stored)
    return SpatialDiscretization(depth, space, system, loads.stored | stored_scales(system))
