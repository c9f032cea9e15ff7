"""Measure the discretization error over the parameter range, and find out what would lower it."""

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

#: The first arrival is located for at most this many receivers, by this many bisections each.
_MAX_FIRST_ARRIVALS = 3
_BISECTIONS = 8
#: An alternative mesh is tried up to this many unknowns: with sine modes on all axes, and without.
_MAX_TRIAL_UNKNOWNS = 4e7
_MAX_LAYERED_TRIAL_UNKNOWNS = 1e6


def _spread(truth: Discretization, dense: bool) -> Array:
    """Return even points along one parameter, or else the corners of the range and its centre."""
    low, high = box = truth.medium.box
    if len(low) == 0:
        return box[:1]
    if len(low) == 1:
        # Nine points are taken while a solve is cheap.
        if truth.has_depth:
            return np.linspace(low, high, 9 if truth.unknowns <= 50_000 else 3)
        return np.linspace(low, high, 9 if truth.unknowns <= (4_000_000 if dense else 100_000) else 5)
    return np.vstack([corners_of(box), (low + high) / 2])


def first_arrival_points(medium: Medium, reference: Reference) -> Array:
    """Return points at which a wave has only just reached a receiver, whose trace is then at its weakest."""
    low, high = medium.box
    points = []
    mixed = reference.reached(medium.speeds(high)) & ~reference.reached(medium.speeds(low))
    for receiver in np.flatnonzero(mixed)[:: max(1, math.ceil(mixed.sum() / _MAX_FIRST_ARRIVALS))]:
        early, late = high, low
        for _ in range(_BISECTIONS):
            middle = (early + late) / 2
            early, late = (middle, late) if reference.reached(medium.speeds(middle))[receiver] else (early, middle)
        points.append(early)
    return np.unique(np.reshape(points, (len(points), len(low))), axis=0)


def range_points(truth: Discretization, reference: Reference | None, dense: bool = True) -> Array:
    """Return the points at which the error is measured. Those that accept a mesh are ``dense``."""
    arrivals = first_arrival_points(truth.medium, reference) if reference else ()
    return np.vstack([_spread(truth, dense), *arrivals])


def discretization_error(truth: Discretization) -> PdeError | None:
    """Return the relative error against the PDE over the parameter range, or None if it cannot be measured."""
    comparison = PdeComparison(truth)
    return comparison.over(range_points(truth, comparison.reference, dense=False))


def _alternatives(problem: Problem) -> dict[str, Problem]:
    """Return better meshes, keyed by the change to the problem file that gives them."""
    assert problem.cells is not None and problem.steps is not None
    options = {}
    if problem.degree < 8:
        degree = 6 if problem.degree < 5 else 8
        options[f"degree = {degree}"] = problem.with_mesh(degree=degree)
    cells = [2 * count for count in problem.cells]
    steps = 2 * problem.steps
    more_cells = "halving every cell" if problem.knots else f"cells = {cells[0] if len(set(cells)) == 1 else cells}"
    in_space = max(cells) <= MAX_CELLS
    if in_space:
        finer = problem.with_mesh(knots=halved_knots(problem)) if problem.knots else problem.with_mesh(cells)
        options[more_cells] = finer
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
    """Return one clause on what would bring the error towards ``target``: the degree, the cells or the steps."""
    problem = truth.problem
    speeds = truth.medium.speeds(error.worst_point)
    reference = Reference(problem)
    max_unknowns = _MAX_LAYERED_TRIAL_UNKNOWNS if truth.has_depth else _MAX_TRIAL_UNKNOWNS
    trials = []
    for change, other in _alternatives(problem).items() if is_measurable(problem) else ():
        with suppress(InputError, ConvergenceError):
            trial = Discretization(other)
            if trial.unknowns > max_unknowns or (trial.has_depth and trial.shape[-1] > 300):
                continue
            measured = PdeComparison(trial, reference).at(speeds)
            if measured and 0 < measured.wave < 0.95 * error.relative:
                cost = trial.unknowns / truth.unknowns * (other.degree + 1) / (problem.degree + 1)
                trials.append((cost, measured.wave, change))
    if not trials:
        return _rule_of_thumb(truth)
    enough = [trial for trial in trials if trial[1] <= target]
    _, value, change = min(enough) if enough else min(trials, key=lambda t: t[1] * t[0] ** 0.25)
    clause = f"{change} would bring it to about {value:.2g}"
    if min(trial[1] for trial in trials) > max(error.relative / 2, target):
        return f"{clause}, but it falls slowly, as it does for jumps, points and waves too short for the mesh"
    return clause
