"""These checks refuse what has no meaning on a mesh, or cannot be right on one."""

import numpy as np

from rbwave.arrays import EPSILON, Array
from rbwave.errors import InputError
from rbwave.problem.geometry.shapes import PlaneWave
from rbwave.problem.geometry.walls import wall_names
from rbwave.problem.problem import Problem
from rbwave.problem.tables.advice import set_key
from rbwave.problem.tables.schema import AXES
from rbwave.truth.stepping.space.elements.depth_map import DepthMap
from rbwave.truth.stepping.space.elements.tensor_mesh import Mesh
from rbwave.truth.stepping.space.materials.weights import materials_of
from rbwave.truth.stepping.space.meshing.meshing_geometry import MeshingGeometry
from rbwave.truth.stepping.space.meshing.pruning import required_breaks
from rbwave.truth.stepping.space.meshing.requirements import BULK, ResolutionRequirements

_OPEN_OR_RIGID = '"absorbing" or "neumann"'


def check_meaning(problem: Problem, point: Array) -> None:
    """Refuse a point at which a damping is negative, or the depth map folds."""
    values = problem.box.named(point)
    depth = DepthMap(problem)
    for name in set(values).intersection(material.damping for material in materials_of(problem)):
        if values[name] < 0:
            raise InputError(f"{problem.label}: {name}={values[name]:g} is no damping; give 0 or more")
    for piece in np.flatnonzero(np.diff(depth.true_knots(values)) <= 1e-9 * depth.size[-1]):
        name = list(values)[int(np.abs(np.diff(depth.slopes, axis=0)[piece]).argmax())]
        raise InputError(
            f"{problem.label}: {name}={values[name]:g} moves an interface onto a wall, a source, a receiver or a "
            "region; stay nearer to the range, or write this thickness into the problem"
        )


def check_plane_waves(problem: Problem) -> None:
    """Refuse a plane wave that runs along a Dirichlet wall."""
    conditions = dict(zip(wall_names(problem.dimension), np.ravel(problem.walls), strict=True))
    for term in problem.terms:
        for name, condition in conditions.items():
            if isinstance(term.shape, PlaneWave) and condition == "dirichlet" and name[0] != term.shape.wall[0]:
                raise InputError(
                    f"{problem.label}: {term.key}.wall: a plane wave cannot run along {name}, where the field is "
                    f"zero; {set_key(f'domain.boundary.{name}', _OPEN_OR_RIGID)}"
                )


def check_round_off(problem: Problem, requirements: ResolutionRequirements) -> None:
    """Refuse Neumann walls that are so close that the stiffness of the elements drowns the mass."""
    geometry = requirements.geometry
    frequency = max(requirements.frequencies(np.array([BULK]))[0], 1 / problem.duration)
    fastest = max(geometry.speeds(patch)[1] for patch in geometry.depth_patches)
    for axis, (length, walls) in enumerate(zip(geometry.size, problem.walls, strict=True)):
        round_off = EPSILON * (problem.degree**2 * fastest / (length * frequency)) ** 2
        if walls == ("neumann", "neumann") and not geometry.has_modes(axis) and round_off > problem.accuracy:
            raise InputError(
                f"{problem.label}: domain.size: along {AXES[axis]}, the box is so much thinner than a wavelength that "
                "round-off would drown the wave; leave that axis out, or check the units"
            )


def fits(mesh: Mesh, geometry: MeshingGeometry) -> bool:
    """Tell whether a stored mesh has the padding, the cell boundaries and the modes that the geometry allows."""
    for axis, line in enumerate(mesh.lines):
        beyond = np.array([-line.breaks[0], line.breaks[-1] - geometry.size[axis]])
        padded = np.array([geometry.is_padded(axis, end) for end in (0, 1)])
        if not np.isfinite(beyond).all() or (beyond < 0).any() or beyond[~padded].any():
            return False
        follows = beyond[padded].all() and np.isin(required_breaks(geometry, axis), line.breaks).all()
        if not (follows if line.modes is None else geometry.has_modes(axis)):
            return False
    return True
