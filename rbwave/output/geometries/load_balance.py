"""Certification checks the truth model's assembled load by a duality identity, which is called the load balance.

The adjoint wave z has the truth solution u as its source, so the load functional at z equals ‖u‖² on any mesh, however
coarse. `Adjoint` states the identity. That value is the work of the sources and initial data on z. It is computed here
by plain quadrature of the problem's data, and none of the truth model's load vectors enter.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, cast

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.acquisition.sources import Term
from rbwave.problem.acquisition.wavelets import Wavelet
from rbwave.problem.geometry.shapes import PlaneWave, Point, Shape
from rbwave.problem.geometry.walls import axis_and_end
from rbwave.problem.matrices.matrix_problem import MatrixProblem
from rbwave.problem.medium.materials import Material
from rbwave.problem.mesh_table import STEPPING
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.problem.parameters.ranges import value_at
from rbwave.problem.problem import Problem
from rbwave.truth.quadrature.splines import gauss_rule
from rbwave.truth.waves import Adjoint, BoxWave, Frame, of_shot

#: By dimension, this is the factor on the intervals from level to level. It is not whole, so that the nodes move.
_GROWTH = {1: 3.7, 2: 1.9, 3: 1.4}
#: The first levels always run. The others run until the quadrature has used `_MAX_POINTS` points in space.
_MIN_LEVELS = 3
_MAX_LEVELS = 7
_MAX_POINTS = 6e7
_MAX_TIME_INTERVALS = 2**16
_MIN_BREAKS = 12
#: The integrand is evaluated at about this many points at once.
_CHUNK = 2**20
#: Lumped masses and cut cells change the load by up to so many times the discretization error.
_MESH_ERROR_FACTOR = 3


class LoadBalance(ABC):
    """A load balance integrates one problem's data against one adjoint wave."""

    @abstractmethod
    def works(self) -> Iterator[float]:
        """Yield the work by ever finer rules, as far as they are affordable."""

    def extra_slack(self, ratio: float, mesh_error: float | None) -> tuple[float, str]:
        """Return how far a sound truth model may miss the balance, as a fraction, and the reason if it may.

        ``ratio`` is the last work over the squared norm, and ``mesh_error`` the relative discretization error.
        """
        return 0.0, ""


def _refined(breaks: Array, low: float, high: float, factor: float) -> Array:
    """Return breakpoints from low to high that are graded like ``breaks``, but ``factor`` times as many."""
    inside = np.concatenate([[low], breaks[(breaks > low) & (breaks < high)], [high]])
    count = round(factor * max(len(inside), _MIN_BREAKS))
    return np.interp(np.linspace(1, len(inside), count), 1 + np.arange(len(inside)), inside)


def _time_integral(adjoint: Adjoint, wavelet: Wavelet, level: int, slope: bool = False) -> Frame:
    """Return ∫ wavelet · z dt, or with ``slope`` the same of −z_t."""
    breaks = adjoint.wave.time_breaks
    refined = _refined(breaks, 0.0, breaks[-1], min(_GROWTH[1] ** level, _MAX_TIME_INTERVALS / len(breaks) + level))
    times, weights = gauss_rule(np.unique(np.clip(np.r_[breaks, refined, wavelet.breaks()], 0.0, breaks[-1])), 4)
    return adjoint.integral(times, weights * wavelet.values(times), slope)


@dataclass(frozen=True)
class MatrixLoadBalance(LoadBalance):
    """The data of users' matrices are vectors, so only time needs a quadrature."""

    problem: MatrixProblem
    adjoint: Adjoint

    def works(self) -> Iterator[float]:
        point = np.array(list(self.adjoint.wave.parameters.values()))
        initial_work = sum(state @ self.adjoint.initial(kind)(()) for kind, state in self.problem.data.initial.items())
        for level in range(_MAX_LEVELS):
            work = initial_work
            for source in self.problem.data.sources:
                coefficient = Coefficients([source.coefficient], self.problem.parameters).values(point).item()
                frame = _time_integral(of_shot(self.adjoint, source.shot), source.wavelet, level)
                work += coefficient * (source.vector @ frame(()))
            yield float(work)


class BoxLoadBalance(LoadBalance):
    """In a box, tensor Gauss rules integrate the data. Their intervals end at the jumps of the material."""

    def __init__(self, problem: Problem, adjoint: Adjoint) -> None:
        self._problem = problem
        self._adjoint = adjoint
        self._parameters = adjoint.wave.parameters
        self._breaks = cast(BoxWave, adjoint.wave).breaks
        self._edges = problem.interfaces(self._parameters)
        self._size = np.array([*problem.size[:-1], self._edges[-1]])
        self._points_used = 0
        # The norm's weight is relative to the first material, which stepping takes at the middle of the range.
        reference = problem.box.named(problem.box.middle) if problem.method == STEPPING else self._parameters
        self._reference_mass = self._material_weights(problem.layers[0].material, reference, list(0 * self._size))[0]

    def works(self) -> Iterator[float]:
        for level in range(_MAX_LEVELS):
            if level < _MIN_LEVELS or self._points_used < _MAX_POINTS:
                yield math.fsum(self._work(term, level) for term in self._problem.terms)

    def extra_slack(self, ratio: float, mesh_error: float | None) -> tuple[float, str]:
        if self._problem.method != STEPPING:
            return 0.0, ""
        if self._acts_beyond_the_box():
            return math.inf, "a plane wave also acts beyond the box"
        # Tapering the short waves of the data can only lower the ratio.
        if self._meets_contrast() or (len(self._size) > 1 and ratio > 1):
            slack = math.inf if mesh_error is None else _MESH_ERROR_FACTOR * mesh_error
            return slack, "the mesh's error is large or unknown"
        return 0.0, ""

    def _acts_beyond_the_box(self) -> bool:
        """Tell whether a plane wave may enter from a medium beyond the walls, which this quadrature cannot see."""
        problem = self._problem
        for wall in (term.shape.wall for term in problem.terms if isinstance(term.shape, PlaneWave)):
            axis, end = axis_and_end(wall)
            if any("absorbing" in pair for other, pair in enumerate(problem.walls) if other != axis):
                return True
            materials = [problem.layers[-1 if end else 0].material, *(region.material for region in problem.regions)]
            lossy = any(material.q or material.damping for material in materials)
            if wall not in problem.wall_impedances and (lossy or problem.dimension > 1):
                return True
        return False

    def _support(self, shape: Shape) -> Array:
        """Return the corners (2, axis) of a box around the data. A plane wave passes through the whole domain."""
        return (
            np.array([0 * self._size, self._size]) if isinstance(shape, PlaneWave) else shape.bounding_box(self._size)
        )

    def _meets_contrast(self) -> bool:
        """Tell whether data lie in or near cells that hold several materials, or initial data near an interface."""
        problem = self._problem
        margin = (problem.degree + 1) * np.array([-1, 1])
        regions = [region.shape.bounding_box(None) for region in problem.regions]
        for term in problem.terms:
            spans = zip(self._breaks, self._support(term.shape).T, strict=True)
            low, high = np.transpose([x.take(np.searchsorted(x, ends) + margin, mode="clip") for x, ends in spans])
            if any((lower <= high).all() and (low <= upper).all() for lower, upper in regions):
                return True
            if not term.wavelet and any(low[-1] <= edge <= high[-1] for edge in self._edges[1:-1]):
                return True
        return any(part.material.grids for part in problem.parts)

    def _work(self, term: Term, level: int) -> float:
        shape = term.shape
        if term.wavelet:
            frame = _time_integral(of_shot(self._adjoint, term.shot), term.wavelet, level, isinstance(shape, PlaneWave))
        else:
            frame = self._adjoint.initial(term.kind)
        if isinstance(shape, Point):
            # On an interface, the levels take its two sides in turn.
            beside = list(shape.center + (-1) ** level * 1e-9 * self._size)
            return shape.amplitude * self._weights(beside)[0] * frame([np.array([x]) for x in shape.center]).item()
        rules = [self._rule(axis, low, high, level) for axis, (low, high) in enumerate(self._support(shape).T)]
        if not isinstance(shape, PlaneWave):
            return self._integral(rules, frame, lambda grid: shape.values(*grid) * self._weights(grid)[..., 0])
        # Across its wall, a plane wave has one node just inside the box.
        axis, end = axis_and_end(shape.wall)
        wall_node = np.array([abs(end - 1e-12) * self._size[axis]])
        # An incident wave g loads the wall with 2 g_t times its damping. The frame has taken the time derivative.
        rules[axis] = wall_node, np.array([2 * shape.amplitude])
        if (impedance := self._problem.wall_impedances.get(shape.wall)) is None:
            return self._integral(rules, frame, lambda grid: self._weights(grid)[..., 1])
        weight = value_at(impedance, self._parameters) ** (-1 if self._problem.wave == "pressure" else 1)
        return self._integral(rules, frame, lambda grid: weight / self._reference_mass)

    def _rule(self, axis: int, low: float, high: float, level: int) -> tuple[Array, Array]:
        jumps = [corner[axis] for region in self._problem.regions for corner in region.shape.bounding_box(None)]
        if axis == len(self._size) - 1:
            jumps.extend(self._edges)
        refined = _refined(self._breaks[axis], low, high, _GROWTH[len(self._size)] ** level)
        return gauss_rule(np.unique(np.clip(np.append(refined, jumps), low, high)), 3)

    def _material_weights(self, material: Material, parameters: Mapping[str, float], grid: Sequence[Array]) -> Array:
        """Return the weights of the mass and of an absorbing wall, stacked on a last axis."""
        values: dict[str, Any] = {key: value_at(value, parameters) for key, value in material.given.items()}
        values |= {key: values[key] * factor.values(*grid) for key, factor in material.grids.items()}
        speed = values["speed"]
        density = values["impedance"] / speed if "impedance" in values else values.get("density", 1.0)
        mass = 1 / (density * speed**2) if self._problem.wave == "pressure" else density
        return np.stack(np.broadcast_arrays(mass, mass * speed), axis=-1)

    def _weights(self, grid: Sequence[Array]) -> Array:
        """Return the local `_material_weights` over the reference mass, at coordinates that broadcast."""
        masks = [grid[-1] >= edge for edge in [-math.inf, *self._edges[1:-1]]]
        masks += [region.shape.values(*grid) > 0 for region in self._problem.regions]
        weights = np.zeros(2)
        for part, mask in zip(self._problem.parts, masks, strict=True):
            if np.any(mask):
                inside = self._material_weights(part.material, self._parameters, grid)
                weights = np.where(np.asarray(mask)[..., None], inside, weights)
        return weights / self._reference_mass

    def _integral(self, rules: Sequence[tuple[Array, Array]], frame: Frame, density: Callable[[Any], Any]) -> float:
        """Integrate density · frame with the tensor product of the rules, in slabs along the first axis."""
        nodes, weights = zip(*rules, strict=True)
        cross_section = math.prod(map(len, nodes[1:]))
        if not cross_section:
            return 0.0
        self._points_used += cross_section * len(nodes[0])
        thickness = max(1, _CHUNK // max(cross_section, 500))
        total = 0.0
        for start in range(0, len(nodes[0]), thickness):
            slab = slice(start, start + thickness)
            grid = [nodes[0][slab], *nodes[1:]]
            integrand = density(np.ix_(*grid)) * frame(grid)
            # Each product contracts the last remaining axis with its quadrature weights.
            total += reduce(np.matmul, [*weights[:0:-1], weights[0][slab]], integrand)
        return float(total)
