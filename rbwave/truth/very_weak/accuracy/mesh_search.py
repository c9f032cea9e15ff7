"""Choose the cells and steps that reach a problem's accuracy, in the wave and in each trace.

The first mesh comes from the data's spectrum. Each round measures a mesh against the PDE, and how its errors answer
to fewer cells in each direction: time, each lateral axis, and each layer. The next mesh balances the directions.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError, warn
from rbwave.problem.geometry.shapes import CallableShape, Formula
from rbwave.problem.problem import Problem
from rbwave.problem.tables.advice import set_key
from rbwave.problem.tables.schema import show
from rbwave.truth.accuracy.error_samples import ErrorSamples, PointError
from rbwave.truth.accuracy.refinement import Refinement, Trial
from rbwave.truth.results import PdeError
from rbwave.truth.very_weak.accuracy.comparison import PdeComparison
from rbwave.truth.very_weak.accuracy.estimate import first_arrival_points, range_points
from rbwave.truth.very_weak.accuracy.meshes import Counts, Meshes
from rbwave.truth.very_weak.accuracy.reference import Reference, is_measurable
from rbwave.truth.very_weak.accuracy.widths import intended_widths, narrowed
from rbwave.truth.very_weak.discretization import Discretization, medium_of
from rbwave.truth.very_weak.solvers.modal import solution_norm

#: The search tries at most this many meshes.
_MAX_ROUNDS = 16
#: The search stops looking for a smaller mesh once this many have met the accuracy.
_MAX_PASSES = 5
#: Each new mesh is sized for an error of this fraction of the accuracy.
_TARGET = 0.75
#: A mesh passes below this fraction of the accuracy, which leaves room for the speeds between those that are measured.
_PASS = 0.92
#: A mesh that passes with an error above this fraction of the accuracy is not needlessly fine, and ends the search.
_CLOSE = 0.45
#: A direction's part of the error is measured with this fraction of its cells.
_PROBE = 0.8
#: More layers than this are probed together.
_FEW_LAYERS = 4


@dataclass(frozen=True)
class MeshChoice:
    """This holds the problem with a mesh and every receiver's width, its error, and whether that is small enough.

    The error of a receiver that had no width is measured against the value at its point.
    """

    problem: Problem
    error: PdeError
    reached: bool


class _Mesh(NamedTuple):
    counts: Counts
    truth: Discretization


_Trial = Trial[_Mesh]


class _Search(Refinement[_Mesh]):
    """This looks for the smallest mesh that passes. Failing that, it takes the most accurate one."""

    def __init__(self, problem: Problem, points: Array) -> None:
        self.problem = problem
        self.meshes = Meshes(problem)
        self.reference = Reference(problem)
        self._first = self.meshes.first(self.reference.expansion.content)
        medium = medium_of(problem)
        guides = np.vstack(
            [medium.box[: 1 + bool(problem.parameters)], *first_arrival_points(medium, self.reference), points]
        )
        super().__init__(medium.box, _PASS * problem.accuracy, guides)
        truth = Discretization(self.meshes.discretized(problem, self._first))
        cell = max(float(np.diff(splines.breaks).min()) for splines in truth.splines)
        self.intended = intended_widths(problem, self.reference, cell)
        if not all(receiver.width for receiver in problem.receivers):
            speeds = medium.speeds(guides)
            size = solution_norm(truth.whole, speeds[0], 1e-3) / math.sqrt(math.prod(problem.size))
            self.problem = narrowed(problem, self.reference, self.intended, cell, speeds, size)
        costs = self.meshes.costs(self._first)
        #: The order of convergence, and the part of the error that is due to each direction, as last measured.
        self._rate = problem.degree - 1.0
        self._fractions = np.sqrt(costs / costs.sum())

    def _trial(self, counts: Counts) -> _Trial:
        truth = Discretization(self.meshes.discretized(self.problem, counts))

        def measure(point: Array) -> PointError:
            if (error := comparison.at(truth.medium.speeds(point))) is None:
                raise InputError(
                    f"{truth.problem.label}: the error cannot be measured; add cells and steps under [discretization]"
                )
            return error

        comparison = PdeComparison(truth, self.reference, self.intended)
        return Trial(_Mesh(counts, truth), ErrorSamples(measure))

    def first(self) -> _Trial:
        return self._trial(self._first)

    def check_points(self, mesh: _Mesh) -> Array:
        return range_points(mesh.truth, self.reference)

    def search(self, trial: _Trial) -> None:
        if trial.samples.largest <= self.problem.accuracy:
            super().search(trial)
        else:
            trial.samples.at(range_points(trial.mesh.truth, self.reference, dense=False))

    def following(self, trials: Sequence[_Trial]) -> _Trial | None:
        trial = trials[-1]
        error = trial.samples.largest
        accuracy = self.problem.accuracy
        passes = sum(earlier.samples.largest <= self.target for earlier in trials)
        if len(trials) == _MAX_ROUNDS or (
            error <= self.target and (error >= _CLOSE * accuracy or passes == _MAX_PASSES)
        ):
            return None
        if len(trials) > 1:
            self._rate = _rate(trials[-2], trial, self._fractions, self._rate, self.problem.degree)
        # After a near miss, the proportions are not worth more solves.
        if passes or error > 2 * accuracy or len(trials) > 3:
            self._fractions = self._error_fractions(trial)
        counts = self.propose(trial, self._fractions, self._rate, 0.7 if passes else 1.0)
        change = np.abs(np.log(np.divide(counts, trial.mesh.counts))).max()
        is_repeated = any(counts == old.mesh.counts for old in trials)
        # If the error is far too large and yet no count changes by about 10%, the mesh has reached its limits.
        is_stalled = change < 0.1 and error > 2 * accuracy and not passes
        if is_repeated or is_stalled:
            return None
        return self._trial(counts)

    def best(self, trials: Sequence[_Trial]) -> _Trial:
        if passed := [trial for trial in trials if trial.samples.largest <= self.target]:
            # A mesh that passed earlier has yet to face the points at which later ones failed.
            for trial in sorted(passed, key=lambda candidate: candidate.mesh.truth.unknowns):
                trial.samples.at(self.guides)
                if trial.samples.largest <= self.problem.accuracy:
                    return trial
        # Take the smallest mesh that is about as accurate as the best. One hopeless trace must not decide that.
        misses = [np.log(np.maximum(trial.samples.errors / self.problem.accuracy, 1.0)).sum() for trial in trials]
        best = (trial for trial, miss in zip(trials, misses, strict=True) if miss <= 1.02 * min(misses))
        return min(best, key=lambda candidate: candidate.mesh.truth.unknowns)

    def _error_fractions(self, trial: _Trial) -> Array:
        """Return the fraction of the error that is due to each direction, by coarsening each in turn."""
        problem = self.problem
        counts = np.array(trial.mesh.counts)
        costs = self.meshes.costs(trial.mesh.counts)
        gains = np.zeros(len(counts))
        point = trial.samples.worst_point[None]
        errors = trial.samples.at(point)[0].cautious
        directions = [[number] for number in range(len(counts))]
        if len(problem.layers) > _FEW_LAYERS:
            directions[problem.dimension :] = [list(range(problem.dimension, len(counts)))]
        # A formula in 3D takes seconds to integrate on each mesh, so its first proportions stay.
        if problem.dimension < 3 or not any(isinstance(t.shape, Formula | CallableShape) for t in problem.terms):
            for direction in directions:
                other = counts.copy()
                other[direction] = np.where(
                    counts[direction] > 4, np.round(_PROBE * counts[direction]), counts[direction] + 1
                )
                changed = self._trial(tuple(map(int, other))).samples.at(point)[0].cautious
                growth = np.abs(np.log(other[direction] / counts[direction])).mean()
                # In logarithms, so that a direction does not count for more just because its error is steep.
                gain = abs(math.log((changed @ changed + 1e-300) / (errors @ errors + 1e-300))) / growth
                gains[direction] = gain * costs[direction] / costs[direction].sum()
        gains = gains if gains.sum() > 0.1 else costs
        return np.maximum(np.sqrt(gains / gains.sum()), 1e-6)

    def propose(self, trial: _Trial, fractions: Array, rate: float, shrink: float) -> Counts:
        """Return the steps and cells that should reach the target with the fewest unknowns.

        Each direction has its entry of ``fractions`` times the trial's error, which is assumed to fall like
        count ** -rate. Before the limits and rounding apply, a count changes by a factor from ``shrink`` to 2.
        """
        counts = np.array(trial.mesh.counts)
        errors = fractions * trial.samples.largest
        meshes = self.meshes
        # Where a limit keeps one direction's error high, it is no use to push the others far below it.
        stuck = np.max(errors * (counts / meshes.limits) ** rate)
        target = _TARGET * self.problem.accuracy
        costs = meshes.costs(trial.mesh.counts)
        free = costs[(errors > 1e-2 * trial.samples.largest) | (counts > meshes.minimum)].sum()
        # Equidistribute the squared error that is left, so that each direction aims at level · sqrt(cost).
        squared_budget = max(target**2 - stuck**2 * (stuck > target / 2), 0.0)
        level = max(math.sqrt(squared_budget / free), stuck / 3)
        factors = (errors / (level * np.sqrt(costs))) ** (1 / rate)
        if factors.max() > 2:
            factors = factors ** (math.log(2) / math.log(factors.max()))
        return meshes.fit(counts * np.maximum(factors, shrink))


def _rate(earlier: _Trial, later: _Trial, fractions: Array, rate: float, degree: int) -> float:
    """Return the order of convergence between two meshes, or the old ``rate`` if they are too alike to tell."""
    growth = float(fractions**2 @ np.log(np.divide(later.mesh.counts, earlier.mesh.counts)))
    if abs(growth) < 0.08 or not min(earlier.samples.largest, later.samples.largest) > 0:
        return rate
    return float(np.clip(math.log(earlier.samples.largest / later.samples.largest) / growth, 0.3, degree + 2))


def choose_mesh(problem: Problem, points: Array | None = None) -> MeshChoice:
    """Return cells and steps that reach ``problem.accuracy`` at its degree, or warn and return the best in reach.

    They serve the whole range, and the ``points`` in particular, which may lie outside it.
    """
    if not is_measurable(problem):
        raise InputError(f"{problem.label}: a model file holds no Python functions; build the problem again")
    trial = _Search(problem, problem.box.ends[:0] if points is None else points).run()
    chosen = trial.mesh.truth.problem
    wave, *traces = trial.samples.errors
    if not (reached := trial.samples.largest <= problem.accuracy):
        figure = f"about {wave:.2g} in the wave"
        if max(traces, default=0.0) > problem.accuracy:
            figure += f" and {max(traces):.2g} in the trace of {show(problem.receivers[np.argmax(traces)].name)}"
        higher = f"{set_key('discretization.degree', '6')}, " if problem.degree < 6 else ""
        warn(
            f"{problem.label}: discretization.accuracy = {problem.accuracy:g} is out of reach: the best mesh that "
            f"can be trained, cells = {list(chosen.cells or ())} and steps = {chosen.steps}, leaves {figure}; "
            f"{higher}smooth any jumps and points, shorten the duration, or "
            f"{set_key('discretization.accuracy', 'a larger value')}"
        )
    return MeshChoice(chosen, trial.samples.overall, reached)
