"""Choosing the cells and steps that reach a problem's accuracy, by measuring.

Each round measures the error of a mesh, and how much of it halving the cells removes in each direction:
time, and each axis. The next mesh gives all directions an equal share of the target.
"""

import math
from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import ConvergenceError, InputError, warn
from rbwave.problem.problem import Problem
from rbwave.problem.shapes import Ball, CallableShape, Cone, Formula, Gaussian
from rbwave.problem.wavelets import Burst, Ricker
from rbwave.progress import task
from rbwave.truth.very_weak.accuracy.estimate import (
    DiscretizationError,
    PdeComparison,
    is_measurable,
    range_points,
    series_of,
)
from rbwave.truth.very_weak.accuracy.finer import MOST_WIDTH, WORK, FinerMesh
from rbwave.truth.very_weak.discretization import Discretization, medium_of

#: The most unknowns that can still be trained: with sine modes on all axes, with layers, and with none.
MOST_UNKNOWNS = 2e7
MOST_LAYERED_UNKNOWNS = 1.5e6
MOST_COUPLED_UNKNOWNS = 1.5e5
MOST_STEPS = 1024
_MOST_CELLS = 2048
_MOST_DENSE_CELLS = 256
_LEAST = 4
_ROUNDS = 16
#: The share of the accuracy that a mesh aims for. A mesh that passes with more than ``_CLOSE`` ends the search.
_AIM = 0.85
_CLOSE = 0.6

#: Steps, then cells on each axis.
Counts = tuple[int, ...]


@dataclass(frozen=True)
class MeshChoice:
    """The problem with a mesh, that mesh's measured error, and whether it reaches the problem's accuracy."""

    problem: Problem
    error: DiscretizationError
    reached: bool


@dataclass(frozen=True)
class _Trial:
    counts: Counts
    #: The largest relative error, with an allowance for what a lower bound misses.
    error: float
    unknowns: int


def _shortest_length(problem: Problem) -> float:
    """A cell size at which the known features of the data begin to show."""
    lengths, slowest = [max(problem.size) / 12], min(layer.low for layer in problem.layers)
    for term in problem.terms:
        if isinstance(term.wavelet, Ricker | Burst):
            lengths.append(slowest / (3 * term.wavelet.frequency))
        elif isinstance(term.shape, Gaussian):
            lengths.append(2 * term.shape.width)
        elif isinstance(term.shape, Ball | Cone):
            lengths.append(term.shape.radius)
    return min(lengths)


class _Search:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.medium, self.series = problem, medium_of(problem), series_of(problem)
        #: The parameter points that guide the search. Those where a mesh fails its final check join them.
        self.points = np.unique(self.medium.box, axis=0) if problem.parameters else self.medium.box[:1]
        general = problem.splines == "open" and problem.degree > 2
        self.most = MOST_LAYERED_UNKNOWNS if problem.layered or general else MOST_UNKNOWNS
        if general and problem.dimension > 1:
            self.most = MOST_COUPLED_UNKNOWNS
        self.least = np.full(problem.dimension + 1, _LEAST)
        self.least[-1] = max(_LEAST, len(problem.layers))
        self.limits = np.array([MOST_STEPS] + [_MOST_DENSE_CELLS if general else _MOST_CELLS] * problem.dimension)
        self.limits[-1] = _MOST_DENSE_CELLS if problem.layered else self.limits[-1]
        # Functions in each direction beyond one per cell, at most.
        self.extra = np.array([problem.degree - 2] + [problem.degree - 2 if general else 1] * problem.dimension)
        self.extra[-1] += (problem.degree - 2) * (len(problem.layers) - 1)

    def truth(self, counts: Counts) -> Discretization:
        return Discretization(self.problem.with_mesh(counts[1:], counts[0]))

    def fit(self, wanted: Array, share: float = 1.0) -> Counts:
        """Whole numbers within the limits, scaled down together until they take this share of the most."""
        while True:
            counts = np.clip(np.ceil(wanted - 1e-6), self.least, self.limits)
            sizes = counts + self.extra
            fits = sizes.prod() <= share * self.most and sizes[1:].prod() <= MOST_WIDTH / 2 ** len(sizes[1:])
            if fits or np.all(counts == self.least):
                return tuple(map(int, counts))
            wanted = 0.99 * wanted

    def start(self) -> Counts:
        problem = self.problem
        lengths = np.array([max(self.medium.high) * problem.duration, *problem.size])
        return self.fit(np.clip(lengths / _shortest_length(problem), 8, self.limits / 2), 1 / 16)

    def measure(self, truth: Discretization, points: Array, work: float = WORK / 4) -> DiscretizationError:
        error = PdeComparison(truth, self.series, work).over(points)
        if error is None:
            raise InputError(
                f"{self.problem.label}: the error cannot be measured; give discretization.cells and .steps"
            )
        return error

    def allowance(self, counts: Counts, error: DiscretizationError) -> float:
        """What a finer mesh's figure must be multiplied by, if further halvings gain as the last one did."""
        if error.kind == "series" or error.relative > self.problem.accuracy:
            return 1.0
        coarser = self.truth(self.fit(np.array(counts) / 2))
        ratio = error.relative / (self.measure(coarser, error.worst_point[None]).relative or 1.0)
        return 1 / math.sqrt(1 - min(ratio, 0.85) ** 2)

    def shares(self, truth: Discretization, error: DiscretizationError) -> Array:
        """The error that is due to each direction."""
        gains = np.zeros(len(truth.shape))
        # A formula in 3D takes seconds to integrate on each mesh, so its first proportions stay.
        if len(gains) < 4 or not any(isinstance(t.shape, Formula | CallableShape) for t in self.problem.terms):
            points = error.points[error.values >= error.relative / 2]
            for direction in range(len(gains)):
                finer = FinerMesh(truth, [direction], WORK / 8)
                pairs = [finer.compare(speeds) for speeds in self.medium.speeds(points)]
                gains[direction] = max(gain / (math.hypot(norm, gain) or 1.0) for norm, gain in pairs)
        if not np.linalg.norm(gains) > error.relative / 10:
            gains[:] = 1.0
        return np.maximum(gains / np.linalg.norm(gains), 1e-6)

    def propose(self, trial: _Trial, shares: Array, rate: float, shrink: float) -> Counts:
        """The mesh for the target, if each direction's error falls like its count to the ``-rate``."""
        counts, errors = np.array(trial.counts), shares * trial.error
        # Where a limit keeps one direction's error high, it is no use to drive the others far below it.
        stuck = np.max(errors * (counts / self.limits) ** rate)
        aim, free = _AIM * self.problem.accuracy, (errors > 1e-2 * trial.error) | (counts > self.least)
        level = max(math.sqrt(max(aim**2 - stuck**2, 0.0) / free.sum()), stuck / 3)
        level = max(level, aim / math.sqrt(free.sum()) if stuck < aim / 2 else 0.0)
        factors = (errors / level) ** (1 / rate)
        if factors.max() > 2:
            factors = factors ** (math.log(2) / math.log(factors.max()))
        return self.fit(counts * np.maximum(factors, shrink))


def _rate(earlier: _Trial, later: _Trial, shares: Array, rate: float, degree: int) -> float:
    """The order of convergence between two meshes, or the old ``rate`` if they are too alike to tell."""
    growth = float(shares**2 @ np.log(np.divide(later.counts, earlier.counts)))
    if abs(growth) < 0.08 or not later.error > 0:
        return rate
    return float(np.clip(math.log(earlier.error / later.error) / growth, 0.3, degree + 2))


def _search(search: _Search) -> tuple[_Trial, DiscretizationError | None]:
    """The smallest mesh that passes, and its error. Failing that, the most accurate one, and None."""
    accuracy, degree = search.problem.accuracy, search.problem.degree
    trials: list[_Trial] = []
    passed: list[tuple[_Trial, DiscretizationError]] = []
    counts, rate, shares = search.start(), degree - 1.0, np.ones(0)
    for _ in range(_ROUNDS):
        try:
            truth = search.truth(counts)
            error = search.measure(truth, search.points)
            allowance = search.allowance(counts, error)
            if allowance * error.relative <= accuracy:
                error = search.measure(truth, range_points(truth), WORK)
                if allowance * error.relative > accuracy:
                    search.points = np.vstack([search.points, error.worst_point])
            trial = _Trial(counts, allowance * error.relative, truth.unknowns)
            if trials:
                rate = _rate(trials[-1], trial, shares, rate, degree)
            trials.append(trial)
            if trial.error <= accuracy:
                passed.append((trial, error))
                if trial.error >= _CLOSE * accuracy or len(passed) == 4:
                    break
            shares = search.shares(truth, error)
        except (ConvergenceError, InputError):
            # Round-off or memory ends the search at the meshes so far.
            if not trials:
                raise
            break
        counts = search.propose(trial, shares, rate, 0.7 if passed else 1.0)
        change = np.abs(np.log(np.divide(counts, trial.counts))).max()
        if any(counts == old.counts for old in trials) or (change < 0.1 and trial.error > 2 * accuracy):
            break
        if passed and math.prod(counts) > 0.9 * min(math.prod(old.counts) for old, _ in passed):
            break
    if passed:
        return min(passed, key=lambda pair: pair[0].unknowns)
    # Of the meshes that are about as accurate as the best, the smallest.
    best = min(trial.error for trial in trials)
    return min((trial for trial in trials if trial.error <= 1.05 * best), key=lambda t: t.unknowns), None


def choose_mesh(problem: Problem) -> MeshChoice:
    """Cells and steps that reach ``problem.accuracy`` at its degree, or a warning and the best within reach."""
    if not is_measurable(problem):
        raise InputError(f"{problem.label}: a model file holds no Python functions; build the problem again")
    search = _Search(problem)
    with task("Choosing the mesh"):
        trial, passed = _search(search)
        truth = search.truth(trial.counts)
        error = passed or search.measure(truth, range_points(truth), WORK)
    if passed is None:
        figure = f"{'at least' if error.kind == 'lower bound' else 'about'} {max(error.relative, trial.error):.2g}"
        higher = "raise discretization.degree, " if problem.degree < 6 else ""
        warn(
            f"{problem.label}: discretization.accuracy = {problem.accuracy:g} is out of reach: the best mesh that "
            f"can be trained, cells = {list(trial.counts[1:])} and steps = {trial.counts[0]}, leaves {figure}; "
            f"{higher}smooth any jumps and points, shorten the duration, or ask for less"
        )
    return MeshChoice(truth.problem, error, passed is not None)
