"""The discretization error over the range of parameters, and what would lower it."""

import math
from contextlib import suppress

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import ConvergenceError, InputError
from rbwave.problem.mesh_table import MAX_CELLS
from rbwave.problem.problem import Problem
from rbwave.truth.accuracy.error_samples import corners_of
from rbwave.truth.results import PdeError
from rbwave.truth.very_weak.accuracy.comparison import PdeComparison
from rbwave.truth.very_weak.accuracy.nested_mesh import halved_knots
from rbwave.truth.very_weak.accuracy.reference import Reference, is_measurable
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.layered_medium import Medium

_MOST_FAINT = 3


def _spread(truth: Discretization, dense: bool) -> Array:
    """Evenly along one parameter, else at corners of the range and its centre."""
    low, high = box = truth.medium.box
    if len(low) == 0:
        return box[:1]
    if len(low) == 1:
        small = truth.unknowns <= (50_000 if truth.has_depth else 4_000_000 if dense else 100_000)
        return np.linspace(low, high, 9 if small else 3 if truth.has_depth else 5)
    return np.vstack([corners_of(box), (low + high) / 2])


def faint_points(medium: Medium, reference: Reference) -> Array:
    """Points at which a wave has only just reached a receiver, whose trace is then at its weakest."""
    low, high = medium.box
    points = []
    mixed = reference.reached(medium.speeds(high)) & ~reference.reached(medium.speeds(low))
    for receiver in np.flatnonzero(mixed)[:: max(1, math.ceil(mixed.sum() / _MOST_FAINT))]:
        early, late = high, low
        for _ in range(8):
            middle = (early + late) / 2
            early, late = (middle, late) if reference.reached(medium.speeds(middle))[receiver] else (early, middle)
        points.append(early)
    return np.unique(np.reshape(points, (len(points), len(low))), axis=0)


def range_points(truth: Discretization, reference: Reference | None, dense: bool = True) -> Array:
    """Where the error is measured. The points that accept a mesh are ``dense``."""
    faint = faint_points(truth.medium, reference) if reference else ()
    return np.vstack([_spread(truth, dense), *faint])


def discretization_error(truth: Discretization) -> PdeError | None:
    """The relative error against the PDE over the parameter range, or None if it cannot be measured."""
    comparison = PdeComparison(truth)
    return comparison.over(range_points(truth, comparison.reference, dense=False))


def _alternatives(problem: Problem) -> dict[str, Problem]:
    """Better meshes, by the change to the problem file that gives them."""
    assert problem.cells is not None and problem.steps is not None
    options = {}
    if problem.degree < 8:
        degree = 6 if problem.degree < 5 else 8
        options[f"degree = {degree}"] = problem.with_mesh(degree=degree)
    cells, steps = [2 * count for count in problem.cells], 2 * problem.steps
    more_cells = f"cells = {cells[0] if len(set(cells)) == 1 else cells}"
    in_space = max(cells) <= MAX_CELLS
    if in_space:
        finer = problem.with_mesh(knots=halved_knots(problem)) if problem.knots else problem.with_mesh(cells)
        options[more_cells := "halving every cell" if problem.knots else more_cells] = finer
    if problem.time_knots is None and steps <= 1024:
        options[f"steps = {steps}"] = problem.with_mesh(steps=steps)
        if in_space:
            options[f"{more_cells} with steps = {steps}"] = finer.with_mesh(steps=steps)
    return options


def _rule_of_thumb(truth: Discretization) -> str:
    problem = truth.problem
    if problem.degree < 6:
        return "degree = 6 should help most"
    travel = max(truth.medium.high) * np.diff(truth.time.splines.breaks).max()
    cell = max(np.diff(splines.breaks).max() for splines in truth.splines)
    return f"more {'steps' if travel > cell else 'cells'} should help most"


def advice(truth: Discretization, error: PdeError, target: float) -> str:
    """One clause on what would bring the error towards ``target``: the degree, the cells or the steps."""
    problem, speeds = truth.problem, truth.medium.speeds(error.worst_point)
    reference, most = Reference(problem), 1e6 if truth.has_depth else 4e7
    trials = []
    for change, other in _alternatives(problem).items() if is_measurable(problem) else ():
        with suppress(InputError, ConvergenceError):
            trial = Discretization(other)
            if trial.unknowns > most or (trial.has_depth and trial.shape[-1] > 300):
                continue
            found = PdeComparison(trial, reference).at(speeds)
            if found and 0 < found.wave < 0.95 * error.relative:
                cost = trial.unknowns / truth.unknowns * (other.degree + 1) / (problem.degree + 1)
                trials.append((cost, found.wave, change))
    if not trials:
        return _rule_of_thumb(truth)
    enough = [trial for trial in trials if trial[1] <= target]
    _, value, change = min(enough) if enough else min(trials, key=lambda t: t[1] * t[0] ** 0.25)
    clause = f"{change} would bring it to about {value:.2g}"
    if min(trial[1] for trial in trials) > max(error.relative / 2, target):
        return f"{clause}, but it falls slowly, as it does for jumps, points and waves too short for the mesh"
    return clause
