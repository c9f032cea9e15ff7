"""Measure the distance from the truth solution to that on a nested finer mesh.

The truth solution is prolonged to the finer mesh, and its residual r there gives the distance as
sqrt(rᵀB⁻¹r). No two norms are subtracted, so tiny distances keep their digits, and an inexact solve will do.
Each finer sine mode overlaps just one coarse mode, its parent, so the work splits into small families.
"""

import math
from collections.abc import Collection
from functools import cached_property, reduce

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from rbwave.arrays import Array, Indices
from rbwave.machine import parallel_map
from rbwave.problem.mesh_table import MAX_CELLS
from rbwave.problem.problem import Problem
from rbwave.truth.quadrature.splines import Splines
from rbwave.truth.quadrature.tensors import along_each
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.solvers.modal import solve_block
from rbwave.truth.very_weak.spaces import spline_spaces as mesh

#: The finer mesh may have this many functions in space, on an axis without sine modes, and in an indivisible block.
MAX_WIDTH = 9_000_000
MAX_DENSE = 1200
_MAX_COUPLED = 3_000_000
_MAX_STEPS = 2048
#: One measurement works on this many finer unknowns. Above that, it takes a sample of the families.
WORK = 6_000_000
_MIN_FAMILIES = 32
_CHUNK_UNKNOWNS = 2**17
# The square of this is the fraction of the squared distance that the inexact solve may miss.
_REDUCTION = 0.03


def refinable(truth: Discretization) -> list[int]:
    """Return the directions that can be halved together, in bounded time and memory. Time is 0, and x is 1."""
    problem = truth.problem
    sines = [axis.diagonal for axis in truth.axes]
    directions = [0] if truth.time.resolution < _MAX_STEPS + 0.5 else []
    for axis in reversed(range(problem.dimension)):
        cells = len(truth.splines[axis].breaks) - 1
        if 2 * cells <= MAX_CELLS if sines[axis] else truth.shape[axis + 1] + cells <= MAX_DENSE:
            directions.append(axis + 1)

    def fits() -> bool:
        if not all(sines[:-1]):
            return truth.unknowns * 2 ** len(directions) <= _MAX_COUPLED
        width = math.prod(truth.shape[1:]) * 2 ** np.count_nonzero(directions)
        return bool(width * (4 + len(problem.layers) * len(problem.terms)) <= 5 * MAX_WIDTH)

    while directions and not fits():
        directions.pop()
    return directions


def _halve(breaks: Array) -> list[float]:
    """Halve each cell. Even cells stay exactly even, and so keep their sine modes."""
    if mesh.is_even(breaks):
        return np.linspace(0.0, breaks[-1], 2 * len(breaks) - 1).tolist()
    return np.sort(np.append(breaks, (breaks[:-1] + breaks[1:]) / 2)).tolist()


def halved_knots(problem: Problem) -> list[list[float]]:
    return [_halve(breaks) for breaks in mesh.space_breaks(problem)]


def _halved(truth: Discretization, directions: Collection[int]) -> Discretization:
    problem = truth.problem
    breaks = enumerate([mesh.time_breaks(problem), *mesh.space_breaks(problem)])
    times, *knots = (_halve(points) if direction in directions else points.tolist() for direction, points in breaks)
    if problem.knots is not None or problem.layered:
        return Discretization(problem.with_mesh(knots=knots, time_knots=times))
    return Discretization(problem.with_mesh([len(points) - 1 for points in knots], time_knots=times))


def _time_prolongation(fine: Splines, coarse: Splines) -> sp.csr_array:
    matrix = splu(sp.csc_array(fine.gram())).solve(fine.gram(other=coarse).toarray())
    # Only B-splines within a coarse one's support contribute to it. The other entries are round-off.
    starts_inside = fine.knots[: fine.size, None] >= coarse.knots[: coarse.size]
    ends_inside = fine.knots[fine.degree + 1 :][: fine.size, None] <= coarse.knots[coarse.degree + 1 :][: coarse.size]
    return sp.csr_array(matrix * (starts_inside & ends_inside))


class FinerMesh:
    """This compares a truth model with its mesh after every cell is halved in these directions."""

    def __init__(self, truth: Discretization, directions: Collection[int], work: float = WORK) -> None:
        fine = _halved(truth, directions)
        self._coarse = truth.whole
        self._fine = fine.whole
        self._work = work
        self._time = _time_prolongation(fine.time.splines, truth.time.splines)
        # These expand each axis's coarse modes in its fine ones.
        pairs = zip(fine.axes, truth.axes, strict=True)
        overlaps = [new.vectors.T @ (new.splines.gram(other=old.splines) @ old.vectors) for new, old in pairs]
        # A family spans the axes from ``split`` on. On the others, each fine mode has one parent.
        split = 0 if not self._coarse.divisible else len(overlaps) - truth.has_depth
        self._dense = overlaps[split:]
        parents = np.zeros(1, dtype=np.intp)
        scales = np.ones(1)
        for matrix in overlaps[:split]:
            parent = np.abs(matrix).argmax(axis=1)
            parents = np.add.outer(parents * matrix.shape[1], parent).ravel()
            scales = np.outer(scales, matrix[np.arange(len(parent)), parent]).ravel()
        self._parents = parents
        self._scales = scales

    @property
    def sampled(self) -> bool:
        """Return whether `compare` gives an estimate from a sample of the modes, rather than their sum."""
        return bool(np.any(self._sample[1] > 1))

    def compare(self, speeds: Array) -> tuple[float, float]:
        """Return ‖u‖ and ‖u_fine - u‖."""
        if not self._coarse.divisible:
            squares = self._squares(speeds, np.arange(self._coarse.modes), np.arange(self._fine.modes))
            return math.sqrt(squares[0].sum()), math.sqrt(max(squares[1].sum(), 0.0))
        families, weights = self._sample
        children = np.flatnonzero(np.isin(self._parents, families))
        children = children[np.argsort(self._parents[children], kind="stable")]
        starts = np.searchsorted(self._parents[children], np.append(families, self._coarse.modes))
        step = max(1, _CHUNK_UNKNOWNS // self._family_unknowns)

        def part(first: int) -> Array:
            last = min(first + step, len(families))
            members = children[starts[first] : starts[last]]
            norms, distances = self._squares(speeds, families[first:last], members)
            member_weights = np.repeat(weights[first:last], np.diff(starts[first : last + 1]))
            return np.array([norms @ weights[first:last], distances @ member_weights])

        norm, distance = np.sqrt(np.maximum(sum(parallel_map(part, range(0, len(families), step))), 0.0))
        return float(norm), float(distance)

    @property
    def _family_unknowns(self) -> int:
        return max(1, math.prod(self._fine.shape) // self._coarse.modes)

    @cached_property
    def _sample(self) -> tuple[Indices, Array]:
        """Return evenly spread parents, more of them where the load is larger, and how many each represents."""
        count = self._coarse.modes
        wanted = max(int(self._work / self._family_unknowns), _MIN_FAMILIES)
        if not self._coarse.divisible or wanted >= count:
            return np.arange(count), np.ones(count)
        loads = np.zeros(self._fine.modes)
        for factor in self._fine.load_space.transpose(1, 0, 2):
            sizes = reduce(np.maximum, np.abs(factor)).reshape(len(loads), -1).max(axis=1)
            loads = np.maximum(loads, sizes / (sizes.max() or 1.0))
        # The error lies in modes of middling load, so the preference is mild. Round-off gets none.
        scores = np.zeros(count)
        np.maximum.at(scores, self._parents, np.where(loads > 1e-13, loads, 0.0) ** 0.25)
        order = np.argsort(self._coarse.eigenvalues, kind="stable")
        order = order[scores[order] > 0]
        chances = np.ones(len(order))
        if wanted < len(order):
            chances = scores[order]
            for _ in range(12):
                chances = np.minimum(chances * wanted / chances.sum(), 1.0)
        hits = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0.0) > 0
        back = np.argsort(order[hits])
        return order[hits][back], 1 / chances[hits][back]

    def _squares(self, speeds: Array, parents: Indices, children: Indices) -> tuple[Array, Array]:
        """Return each parent's part of ‖u‖², and each child's of ‖u_fine - u‖²."""
        coarse = self._coarse.select(parents)
        fine = self._fine.select(children)
        solution = solve_block(coarse, speeds, tolerance=1e-10).vector
        prolonged = solution.reshape(len(solution), -1, *(matrix.shape[1] for matrix in self._dense))
        prolonged = along_each(self._dense, prolonged, 2)
        prolonged = prolonged.reshape(*prolonged.shape[:2], -1)
        if coarse.divisible:
            positions = np.searchsorted(parents, self._parents[children])
            prolonged = prolonged[:, positions] * self._scales[children, None]
        residual = fine.load(speeds) - fine.apply(speeds, self._time @ prolonged.reshape(len(prolonged), -1))
        correction = fine.inverse(speeds)(residual, _REDUCTION)
        return _per_mode(coarse.load(speeds) * solution, len(parents)), _per_mode(residual * correction, len(children))


def _per_mode(products: Array, modes: int) -> Array:
    return products.sum(axis=0).reshape(modes, -1).sum(axis=1)
