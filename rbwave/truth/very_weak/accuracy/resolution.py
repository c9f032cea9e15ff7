"""Choosing the cells and steps that reach a problem's accuracy, in the wave and in each trace.

The first mesh comes from the data's spectrum. Each round measures a mesh against the PDE, and how its errors answer
to fewer cells in each direction: time, each lateral axis, and each layer. The next mesh balances the directions.
"""

import math
from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import ConvergenceError, InputError, warn
from rbwave.problem.problem import Problem
from rbwave.problem.schema import show
from rbwave.problem.shapes import CallableShape, Formula
from rbwave.progress import task
from rbwave.truth.results import PdeError
from rbwave.truth.very_weak.accuracy.comparison import PdeComparison
from rbwave.truth.very_weak.accuracy.discrepancy import Discrepancy, summary
from rbwave.truth.very_weak.accuracy.estimate import faint_points, range_points
from rbwave.truth.very_weak.accuracy.meshes import Counts, Meshes
from rbwave.truth.very_weak.accuracy.reference import Reference, is_measurable
from rbwave.truth.very_weak.accuracy.widths import meant_widths, narrowed
from rbwave.truth.very_weak.discretization import Discretization, medium_of
from rbwave.truth.very_weak.solvers.modal import solution_norm

_ROUNDS = 16
#: Shares of the accuracy. A mesh aims for the first. It passes below the second, which leaves room for the speeds
#: between those that are measured. If it passes above the third, the search ends.
_AIM = 0.75
_PASS = 0.92
_CLOSE = 0.45
_PROBE = 0.8
#: More layers than this are probed together.
_FEW_LAYERS = 4


@dataclass(frozen=True)
class MeshChoice:
    """The problem with a mesh and with every receiver's width, its measured error, and whether that is enough.

    The error of a receiver that had no width is measured against the value at its point.
    """

    problem: Problem
    error: PdeError
    reached: bool


def _errors(found: Discrepancy) -> Array:
    return np.append(found.cautious, () if found.traces is None else found.traces)


class _Trial:
    """A mesh, and what has been measured on it."""

    def __init__(self, search: "_Search", counts: Counts) -> None:
        self.counts, self.truth = counts, Discretization(search.meshes.problem(search.problem, counts))
        self.found: dict[tuple[float, ...], Discrepancy] = {}
        self._search = search

    def measure(self, points: Array) -> list[Discrepancy]:
        comparison = PdeComparison(self.truth, self._search.reference, self._search.meant)
        for point in points:
            found = self.found.get(tuple(point)) or comparison.at(self.truth.medium.speeds(point))
            if found is None:
                label = self.truth.problem.label
                raise InputError(f"{label}: the error cannot be measured; give discretization.cells and .steps")
            self.found[tuple(point)] = found
        return [self.found[tuple(point)] for point in points]

    @property
    def errors(self) -> Array:
        """The largest of the wave, and of each trace."""
        return np.max([_errors(found) for found in self.found.values()], axis=0)

    @property
    def error(self) -> float:
        return float(self.errors.max())

    @property
    def worst_point(self) -> Array:
        return np.array(max(self.found, key=lambda point: _errors(self.found[point]).max()))


class _Search:
    def __init__(self, problem: Problem, point: Array | None) -> None:
        self.problem, self.meshes, self.reference = problem, Meshes(problem), Reference(problem)
        self.first, medium = self.meshes.first(self.reference.expansion.content), medium_of(problem)
        #: The parameter points that guide the search. Those where a mesh fails its final check join them.
        self.points = np.vstack([medium.box[: 1 + bool(problem.parameters)], *faint_points(medium, self.reference)])
        if point is not None and np.any(point != np.clip(point, *medium.box)):
            self.points = np.vstack([self.points, point])
        truth = Discretization(self.meshes.problem(problem, self.first))
        cell = max(float(np.diff(splines.breaks).min()) for splines in truth.splines)
        self.meant = meant_widths(problem, self.reference, cell)
        if not all(receiver.width for receiver in problem.receivers):
            speeds = medium.speeds(self.points)
            size = solution_norm(truth.whole, speeds[0], 1e-3) / math.sqrt(math.prod(problem.size))
            self.problem = narrowed(problem, self.reference, self.meant, cell, speeds, size)

    def shares(self, trial: _Trial) -> Array:
        """The part of the error that is due to each direction."""
        problem, counts, costs = self.problem, np.array(trial.counts), self.meshes.costs(trial.counts)
        gains, point = np.zeros(len(counts)), trial.worst_point[None]
        errors = _errors(trial.measure(point)[0])
        directions = [[number] for number in range(len(counts))]
        if len(problem.layers) > _FEW_LAYERS:
            directions[problem.dimension :] = [list(range(problem.dimension, len(counts)))]
        # A formula in 3D takes seconds to integrate on each mesh, so its first proportions stay.
        if problem.dimension < 3 or not any(isinstance(t.shape, Formula | CallableShape) for t in problem.terms):
            for own in directions:
                other = counts.copy()
                other[own] = np.where(counts[own] > 4, np.round(_PROBE * counts[own]), counts[own] + 1)
                changed = _errors(_Trial(self, tuple(map(int, other))).measure(point)[0])
                growth = np.abs(np.log(other[own] / counts[own])).mean()
                # In logarithms, so that a direction does not count for more just because its error is steep.
                gain = abs(math.log((changed @ changed + 1e-300) / (errors @ errors + 1e-300))) / growth
                gains[own] = gain * costs[own] / costs[own].sum()
        gains = gains if gains.sum() > 0.1 else costs
        return np.maximum(np.sqrt(gains / gains.sum()), 1e-6)

    def propose(self, trial: _Trial, shares: Array, rate: float, shrink: float) -> Counts:
        """The mesh for the target, if each direction's error falls like its count to the ``-rate``."""
        counts, errors, meshes = np.array(trial.counts), shares * trial.error, self.meshes
        # Where a limit keeps one direction's error high, it is no use to drive the others far below it.
        stuck = np.max(errors * (counts / meshes.limits) ** rate)
        aim, costs = _AIM * self.problem.accuracy, meshes.costs(trial.counts)
        free = costs[(errors > 1e-2 * trial.error) | (counts > meshes.least)].sum()
        level = max(math.sqrt(max(aim**2 - stuck**2 * (stuck > aim / 2), 0.0) / free), stuck / 3)
        factors = (errors / (level * np.sqrt(costs))) ** (1 / rate)
        if factors.max() > 2:
            factors = factors ** (math.log(2) / math.log(factors.max()))
        return meshes.fit(counts * np.maximum(factors, shrink))


def _rate(earlier: _Trial, later: _Trial, shares: Array, rate: float, degree: int) -> float:
    """The order of convergence between two meshes, or the old ``rate`` if they are too alike to tell."""
    growth = float(shares**2 @ np.log(np.divide(later.counts, earlier.counts)))
    if abs(growth) < 0.08 or not min(earlier.error, later.error) > 0:
        return rate
    return float(np.clip(math.log(earlier.error / later.error) / growth, 0.3, degree + 2))


def _search(search: _Search) -> _Trial:
    """The smallest mesh that passes. Failing that, the most accurate one."""
    accuracy, degree = search.problem.accuracy, search.problem.degree
    trials: list[_Trial] = []
    passed: list[_Trial] = []
    counts, rate, costs = search.first, degree - 1.0, search.meshes.costs(search.first)
    shares = np.sqrt(costs / costs.sum())
    for _ in range(_ROUNDS):
        try:
            trial = _Trial(search, counts)
            trial.measure(search.points)
            if trial.error <= _PASS * accuracy:
                trial.measure(range_points(trial.truth, search.reference))
                search.points = np.unique(np.vstack([search.points, trial.worst_point]), axis=0)
            rate = _rate(trials[-1], trial, shares, rate, degree) if trials else rate
            trials.append(trial)
            if trial.error <= _PASS * accuracy:
                passed.append(trial)
                if trial.error >= _CLOSE * accuracy or len(passed) == 5:
                    break
            # After a near miss, the proportions are not worth more solves.
            if passed or trial.error > 2 * accuracy or len(trials) > 3:
                shares = search.shares(trial)
        except (ConvergenceError, InputError):
            # Round-off or memory ends the search at the meshes so far.
            if not trials:
                raise
            break
        counts = search.propose(trial, shares, rate, 0.7 if passed else 1.0)
        change = np.abs(np.log(np.divide(counts, trial.counts))).max()
        if any(counts == old.counts for old in trials) or (change < 0.1 and trial.error > 2 * accuracy and not passed):
            break
    if passed:
        return min(passed, key=lambda one: one.truth.unknowns)
    # Of the meshes that are about as accurate as the best, the smallest. One hopeless trace must not decide that.
    misses = [np.log(np.maximum(trial.errors / accuracy, 1.0)).sum() for trial in trials]
    best = (trial for trial, miss in zip(trials, misses, strict=True) if miss <= 1.02 * min(misses))
    return min(best, key=lambda one: one.truth.unknowns)


def choose_mesh(problem: Problem, point: Array | None = None) -> MeshChoice:
    """Cells and steps that reach ``problem.accuracy`` at its degree, or a warning and the best within reach.

    They serve the whole range, and a parameter ``point`` outside it.
    """
    if not is_measurable(problem):
        raise InputError(f"{problem.label}: a model file holds no Python functions; build the problem again")
    with task("Choosing the mesh"):
        search = _Search(problem, point)
        trial = _search(search)
        points = range_points(trial.truth, search.reference, dense=trial.error <= problem.accuracy)
        error = summary(points, trial.measure(points))
    chosen, (wave, *traces) = trial.truth.problem, trial.errors
    if not (reached := trial.error <= problem.accuracy):
        figure = f"about {wave:.2g} in the wave"
        if max(traces, default=0.0) > problem.accuracy:
            figure += f" and {max(traces):.2g} in the trace of {show(problem.receivers[np.argmax(traces)].name)}"
        higher = "raise discretization.degree, " if problem.degree < 6 else ""
        warn(
            f"{problem.label}: discretization.accuracy = {problem.accuracy:g} is out of reach: the best mesh that "
            f"can be trained, cells = {list(chosen.cells or ())} and steps = {chosen.steps}, leaves {figure}; "
            f"{higher}smooth any jumps and points, shorten the duration, or ask for less"
        )
    return MeshChoice(chosen, error, reached)
