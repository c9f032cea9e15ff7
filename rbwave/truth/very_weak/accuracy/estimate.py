"""The discretization error: how far the truth solution is from the PDE's.

The truth solution is the orthogonal projection of the PDE's, so error² = ‖u_pde‖² - ‖u‖².
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import ConvergenceError, InputError
from rbwave.problem.problem import Problem
from rbwave.problem.resolution import MAX_CELLS
from rbwave.problem.shapes import StoredShape
from rbwave.problem.wavelets import StoredWavelet
from rbwave.progress import track
from rbwave.truth.very_weak.accuracy.finer import WORK, FinerMesh, refinable
from rbwave.truth.very_weak.accuracy.series import Series
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.solvers.modal import TOLERANCE, solution_norm

#: From the most to the least trustworthy.
KINDS = ("series", "lower bound", "estimate")

# The share of error² that may be uncertain in a figure of the kind "series", and in an "estimate".
_RESOLVED = 0.02
_ROUGH = 0.4
# The relative accuracy of a norm that the caller passes, or that is solved for with care.
_CAREFUL = 1e-10


@dataclass(frozen=True, eq=False)
class Discrepancy:
    """The distance from the truth solution to the PDE's at one set of speeds, in the weighted L2 norm."""

    error: float
    #: The truth solution's norm.
    norm: float
    #: The error over the norm of the PDE's solution.
    relative: float
    #: "series", "lower bound" or "estimate".
    kind: str
    #: Each receiver's relative error against the PDE's trace, or None if that cannot be measured.
    traces: Array | None = None


@dataclass(frozen=True, eq=False)
class DiscretizationError:
    """The largest relative error at ``points`` (n, parameter), and the ``values`` at each."""

    relative: float
    kind: str
    points: Array
    values: Array
    #: Each receiver's largest relative error at the points, or None if that cannot be measured.
    traces: Array | None = None

    @property
    def worst_point(self) -> Array:
        return self.points[np.argmax(self.values)]


def _discrepancy(error: float, norm: float, kind: str) -> Discrepancy:
    return Discrepancy(error, norm, error / (math.hypot(error, norm) or 1.0), kind)


def is_measurable(problem: Problem) -> bool:
    """A model file keeps only the loads of Python functions, which say nothing about any other mesh."""
    return not any(isinstance(t.shape, StoredShape) or isinstance(t.wavelet, StoredWavelet) for t in problem.terms)


def series_of(problem: Problem) -> Series | None:
    if problem.layered or not is_measurable(problem):
        return None
    series = Series(problem)
    return series if series.affordable else None


class PdeComparison:
    """Measures a truth model against the PDE. The set-up is shared between speeds.

    Meshes of one problem can share a ``series``. ``work`` bounds the finer unknowns of a measurement.
    """

    def __init__(self, truth: Discretization, series: Series | None = None, work: float = WORK) -> None:
        self.truth = truth
        self._series = series or series_of(truth.problem)
        self._work = work

    @cached_property
    def cheap(self) -> bool:
        """Whether a call costs no more than a few truth solves, or next to nothing."""
        if self.truth.unknowns * 2 ** len(self.truth.shape) <= 100_000:
            return True
        medium = self.truth.medium
        return all(self._from_series(medium.speeds(point), None) is not None for point in medium.box)

    def at(self, speeds: Array, norm: float | None = None) -> Discrepancy | None:
        """The error at these speeds of all layers. ``norm`` is ‖u‖, if it is known to about 1e-10."""
        speeds = np.asarray(speeds, dtype=float)
        return self._from_series(speeds, norm) or self._from_finer_mesh(speeds, norm)

    def over(self, points: Array) -> DiscretizationError | None:
        """The errors at these parameter points. The kind is that of the largest, unless another may hide one."""
        speeds = track(self.truth.medium.speeds(points), "Comparing with the PDE", len(points))
        found = [(point, one) for point, own in zip(points, speeds, strict=True) if (one := self.at(own))]
        if not found:
            return None
        values = np.array([one.relative for _, one in found])
        kind = max((one.kind for _, one in found if one.relative >= values.max() / 2), key=KINDS.index)
        return DiscretizationError(float(values.max()), kind, np.array([point for point, _ in found]), values)

    def _from_series(self, speeds: Array, known: float | None) -> Discrepancy | None:
        if self._series is None:
            return None
        norm = solution_norm(self.truth.whole, speeds) if known is None else known
        careful = max(_CAREFUL, self.truth.time.noise)
        accuracy = max(TOLERANCE, careful) if known is None else careful
        try:
            for exact in self._series.squared_norms(float(speeds[0])):
                if accuracy > careful and abs(exact.value - norm**2) * _RESOLVED < 2 * accuracy * norm**2:
                    norm, accuracy = solution_norm(self.truth.whole, speeds, careful), careful
                square, floor = exact.value - norm**2, exact.floor + accuracy * norm**2
                doubt = exact.tail_error + floor
                if doubt <= _RESOLVED * square:
                    return _discrepancy(math.sqrt(square), norm, "series")
                if exact.tail_error <= floor / 4:
                    break
        except InputError:
            # A shape or a wavelet can be integrable when its square is not.
            self._series = None
            return None
        # Where the tail is in doubt the data are rough, and a finer mesh would show only part of the error.
        if floor <= exact.tail_error and doubt <= _ROUGH * square:
            return _discrepancy(math.sqrt(square), norm, "estimate")
        if len(self._directions) < len(self.truth.shape) and doubt <= max(square, 2 * floor):
            return _discrepancy(math.sqrt(max(square, doubt)), norm, "estimate")
        return None

    @cached_property
    def _directions(self) -> list[int]:
        return refinable(self.truth)

    @cached_property
    def _finer(self) -> FinerMesh | None:
        if self._directions and is_measurable(self.truth.problem):
            # The finer mesh may not fit in memory.
            with suppress(InputError):
                return FinerMesh(self.truth, self._directions, self._work)
        return None

    def _from_finer_mesh(self, speeds: Array, known: float | None) -> Discrepancy | None:
        if self._finer is None:
            return None
        norm, error = self._finer.compare(speeds)
        if not math.isfinite(error):
            return None
        if self._finer.sampled and known is None:
            known = solution_norm(self.truth.whole, speeds, 1e-6)
        return _discrepancy(error, known or norm, "estimate" if self._finer.sampled else "lower bound")


def range_points(truth: Discretization) -> Array:
    """Where the error is measured: evenly along one parameter, else at corners of the range and its centre."""
    low, high = box = truth.medium.box
    if len(low) == 0:
        return box[:1]
    if len(low) == 1:
        small = truth.unknowns <= (50_000 if truth.has_depth else 4_000_000)
        return np.linspace(low, high, 9 if small else 3 if truth.has_depth else 5)
    if len(low) <= 3:
        corners = np.array(list(product((False, True), repeat=len(low))))
    else:
        # Any two layers take all four pairs of extremes.
        bits = (np.arange(len(low)) >> np.arange((len(low) - 1).bit_length())[:, None]) & 1
        corners = np.vstack([np.zeros(len(low)), bits, 1 - bits, np.ones(len(low))]) > 0
    return np.vstack([np.where(corners, high, low), (low + high) / 2])


def discretization_error(truth: Discretization) -> DiscretizationError | None:
    """The relative error against the PDE over the parameter range, or None if it cannot be measured."""
    return PdeComparison(truth).over(range_points(truth))


def _alternatives(problem: Problem) -> dict[str, Problem]:
    """Better meshes, by the change to the problem file that gives them."""
    assert problem.cells is not None and problem.steps is not None
    options = {}
    if problem.degree < 8:
        degree = 6 if problem.degree < 5 else 8
        options[f"degree = {degree}"] = problem.with_mesh(degree=degree)
    cells, steps = [2 * count for count in problem.cells], 2 * problem.steps
    more_cells = f"cells = {cells[0] if len(set(cells)) == 1 else cells}"
    in_space = problem.knots is None and max(cells) <= MAX_CELLS
    if in_space:
        options[more_cells] = problem.with_mesh(cells)
    if problem.time_knots is None and steps <= 1024:
        options[f"steps = {steps}"] = problem.with_mesh(steps=steps)
        if in_space:
            options[f"{more_cells} with steps = {steps}"] = problem.with_mesh(cells, steps)
    return options


def _rule_of_thumb(truth: Discretization) -> str:
    problem = truth.problem
    if problem.degree < 6:
        return "degree = 6 should help most"
    travel = max(truth.medium.high) * np.diff(truth.time.splines.breaks).max()
    cell = max(np.diff(splines.breaks).max() for splines in truth.splines)
    return f"more {'steps' if travel > cell else 'cells'} should help most"


def advice(truth: Discretization, error: DiscretizationError, target: float) -> str:
    """One clause on what would bring the error towards ``target``: the degree, the cells or the steps."""
    problem, speeds = truth.problem, truth.medium.speeds(error.worst_point)
    series, most = series_of(problem), 1e6 if truth.has_depth else 4e7
    trials = []
    for change, other in _alternatives(problem).items() if is_measurable(problem) else ():
        with suppress(InputError, ConvergenceError):
            trial = Discretization(other)
            if trial.unknowns > most or (trial.has_depth and trial.shape[-1] > 300):
                continue
            found = PdeComparison(trial, series, WORK / 4).at(speeds)
            if found and 0 < found.relative < 0.95 * error.relative:
                cost = trial.unknowns / truth.unknowns * (other.degree + 1) / (problem.degree + 1)
                trials.append((cost, found.relative, change))
    if not trials:
        return _rule_of_thumb(truth)
    enough = [trial for trial in trials if trial[1] <= target]
    _, value, change = min(enough) if enough else min(trials, key=lambda t: t[1] * t[0] ** 0.25)
    clause = f"{change} would bring it to about {value:.2g}"
    if min(trial[1] for trial in trials) > max(error.relative / 2, target):
        return f"{clause}, but it falls slowly, as it does for jumps, points and waves too short for the mesh"
    return clause
