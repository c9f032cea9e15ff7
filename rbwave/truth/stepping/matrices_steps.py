"""The choice of the time steps for users' own matrices."""

import math
from collections.abc import Callable
from itertools import islice, product

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError, warn
from rbwave.problem.coefficients import Coefficients
from rbwave.problem.matrices.problem import MAX_STEPS, MatrixProblem
from rbwave.problem.matrices.terms import KINDS
from rbwave.problem.wavelets import Burst, Ricker
from rbwave.truth.accuracy.spectrum import top_frequency
from rbwave.truth.results import PdeError
from rbwave.truth.stepping.matrices_error import Halving
from rbwave.truth.stepping.system import SecondOrderSystem

#: The unknowns in time per period of the top frequency, for a first try.
_PER_PERIOD = 3.5
#: What may be spent on rough data: unknowns in space and time, and unknowns in time.
_BUDGET, _TIME_BUDGET = 4e7, 16_000


def hardest_points(problem: MatrixProblem) -> Array:
    """First the highest frequencies with the least damping. Then the lowest, and up to four corners."""
    box, matrices = problem.box, problem.data.matrices
    if not len(box):
        return np.empty((1, 0))
    corners = np.array(list(islice(product(*box.ends.T), 1024)))
    inside = np.random.default_rng(0).uniform(box.ends[0], box.ends[1], (256, len(box)))
    points = np.vstack([corners, box.ends, inside])
    mass, damping, stiffness = (
        Coefficients(matrices[kind], box.ranges).values(points) @ [each.trace() for each in matrices[kind].values()]
        for kind in KINDS
    )
    rates = np.sqrt(stiffness / mass) * np.exp(-np.minimum(damping / mass * problem.duration, 1.0) / 10)
    chosen = [points[rates.argmax()], points[rates.argmin()], *(corners if len(box) <= 2 else box.ends)]
    return np.array(list(dict.fromkeys(map(tuple, chosen))))


def _first_steps(problem: MatrixProblem) -> tuple[int, int]:
    """The steps to try first, and the most that may be spent. Smooth wavelets get all that they need."""
    order, needs = problem.degree + 1, {True: 2.0, False: 2.0}
    for source in problem.data.sources:
        smooth = isinstance(source.wavelet, Ricker | Burst)
        periods = problem.duration * top_frequency(source.wavelet, problem.duration, problem.accuracy, 2 - 2 * smooth)
        needs[smooth] = max(needs[smooth], _PER_PERIOD * periods / order)
    if needs[True] > MAX_STEPS:
        raise InputError(f"{problem.label}: the sources need over {MAX_STEPS:,} time steps; shorten the duration")
    most = min(max(4 * needs[True], 16, min(_BUDGET / problem.data.size, _TIME_BUDGET) / order), MAX_STEPS)
    return math.ceil(max(needs[True], min(needs[False], most / 4))), math.ceil(most)


def choose_steps(
    problem: MatrixProblem, points: Array, system: Callable[[int], SecondOrderSystem]
) -> tuple[int, PdeError]:
    """Refine at the hardest point, and confirm at the others."""
    (steps, most), accuracy, earlier = _first_steps(problem), problem.accuracy, None
    while True:
        halving = Halving(system(steps), accuracy)
        error = halving.pde_error(points[:1])
        if len(points) > 1 and (error.largest <= accuracy or steps == most):
            others = halving.pde_error(points[1:])
            traces = np.maximum(np.asarray(error.traces), np.asarray(others.traces))
            error = PdeError(points, np.append(error.values, others.values), error.kind, traces)
        if (worst := error.largest) <= accuracy or steps == most:
            break
        points = np.roll(points, -int(error.values.argmax()), axis=0)
        rate = problem.degree if earlier is None else math.log(earlier[1] / worst) / math.log(steps / earlier[0])
        factor = 1.05 * (worst / accuracy) ** (1 / np.clip(rate, 1, problem.degree))
        earlier, steps = (steps, worst), min(math.ceil(steps * np.clip(factor, 1.1, 3)), most)
    if worst > accuracy:
        what = "the state"
        if error.traces is not None and worst > error.relative:
            what = f"the trace {problem.receivers[int(error.traces.argmax())].name!r}"
        warn(
            f"{problem.label}: discretization.accuracy: {accuracy:g} was not reached with {steps:,} steps, and {what} "
            f"has an error of about {worst:.2g}; smooth the data, ask for less, or give more steps"
        )
    return steps, error
