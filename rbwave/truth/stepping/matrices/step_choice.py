"""An adaptive loop chooses the time steps for users' own matrices."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice, product

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError, warn
from rbwave.problem.acquisition.wavelets import Burst, Ricker
from rbwave.problem.matrices.matrix_problem import MAX_STEPS, MatrixProblem
from rbwave.problem.matrices.matrix_terms import KINDS
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.truth.accuracy.error_samples import ErrorSamples, distinct, interior_points
from rbwave.truth.accuracy.refinement import Refinement, Trial, interior_count
from rbwave.truth.accuracy.spectrum import top_frequency
from rbwave.truth.mesh_note import error_text
from rbwave.truth.stepping.matrices.step_error import step_halving_error
from rbwave.truth.stepping.system import MORE_STEPS, SecondOrderSystem

#: The first try has this many unknowns in time for each period of the top frequency.
_PER_PERIOD = 3.5
#: Rough data may get this many unknowns in space and time, and this many in time.
_BUDGET = 4e7
_TIME_BUDGET = 16_000
#: An unknown of a sparse system costs about as much as so many of a banded one.
_SPARSE_COST = 5


def _hardest_points(problem: MatrixProblem) -> Array:
    """Return the point of the highest frequencies with the least damping, the opposite one, and up to four corners."""
    box, matrices = problem.box, problem.data.matrices
    if not len(box):
        return np.empty((1, 0))
    corners = np.array(list(islice(product(*box.ends.T), 1024)))
    inside = np.random.default_rng(0).uniform(box.ends[0], box.ends[1], (256, len(box)))
    points = np.vstack([corners, box.ends, inside])
    mass, damping, stiffness = (
        Coefficients(matrices[kind], box.ranges).values(points) @ [matrix.trace() for matrix in matrices[kind].values()]
        for kind in KINDS
    )
    rates = np.sqrt(stiffness / mass) * np.exp(-np.minimum(damping / mass * problem.duration, 1.0) / 10)
    chosen = [points[rates.argmax()], points[rates.argmin()], *(corners if len(box) <= 2 else box.ends)]
    return distinct(np.array(chosen))


def check_points(problem: MatrixProblem, system: SecondOrderSystem) -> Array:
    """Return the hardest points, and points inside the range, where a resonance may cross the wavelet's band."""
    count = interior_count(_SPARSE_COST * system.unknowns)
    return distinct(_hardest_points(problem), interior_points(problem.box.ends, count))


def samples_of(system: SecondOrderSystem, accuracy: float) -> ErrorSamples:
    """Return an empty record of a system's errors, which holds no factorisation between two measurements."""
    return ErrorSamples(partial(step_halving_error, system, accuracy))


def _first_steps(problem: MatrixProblem) -> tuple[int, int]:
    """Return the steps to try first, and the maximum. Smooth wavelets get all that they need."""
    order = problem.degree + 1
    for_smooth = for_rough = 2.0
    derivative = max((receiver.derivative for receiver in problem.receivers), default=0)
    for source in problem.data.sources:
        is_smooth = isinstance(source.wavelet, Ricker | Burst)
        frequency = top_frequency(
            source.wavelet, problem.duration, problem.accuracy, 0 if is_smooth else 2 - derivative
        )
        steps = _PER_PERIOD * (problem.duration * frequency) / order
        if is_smooth:
            for_smooth = max(for_smooth, steps)
        else:
            for_rough = max(for_rough, steps)
    if for_smooth > MAX_STEPS:
        raise InputError(f"{problem.label}: the sources need over {MAX_STEPS:,} time steps; shorten the duration")
    maximum = min(max(4 * for_smooth, 16, min(_BUDGET / problem.data.size, _TIME_BUDGET) / order), MAX_STEPS)
    return math.ceil(max(for_smooth, min(for_rough, maximum / 4))), math.ceil(maximum)


class _StepRefinement(Refinement[SecondOrderSystem]):
    def __init__(self, problem: MatrixProblem, points: Array, system: Callable[[int], SecondOrderSystem]) -> None:
        super().__init__(problem.box.ends, problem.accuracy, distinct(_hardest_points(problem)[:1], points))
        self._problem = problem
        self._system = system
        self._first_steps, self._max_steps = _first_steps(problem)

    def _trial(self, steps: int) -> Trial[SecondOrderSystem]:
        system = self._system(steps)
        return Trial(system, samples_of(system, self.target))

    def first(self) -> Trial[SecondOrderSystem]:
        return self._trial(self._first_steps)

    def check_points(self, mesh: SecondOrderSystem) -> Array:
        return check_points(self._problem, mesh)

    def best(self, trials: Sequence[Trial[SecondOrderSystem]]) -> Trial[SecondOrderSystem]:
        return trials[-1]

    def following(self, trials: Sequence[Trial[SecondOrderSystem]]) -> Trial[SecondOrderSystem] | None:
        steps = trials[-1].mesh.steps
        error = trials[-1].samples.largest
        if error <= self.target or steps == self._max_steps:
            return None
        degree = self._problem.degree
        rate = float(degree)
        if len(trials) > 1:
            rate = math.log(trials[-2].samples.largest / error) / math.log(steps / trials[-2].mesh.steps)
        factor = 1.05 * (error / self.target) ** (1 / np.clip(rate, 1, degree))
        return self._trial(min(math.ceil(steps * np.clip(factor, 1.1, 3)), self._max_steps))


def choose_steps(
    problem: MatrixProblem, points: Array, system: Callable[[int], SecondOrderSystem]
) -> Trial[SecondOrderSystem]:
    """Return the system with the steps that meet the accuracy over the range and at the ``points``, or warn."""
    trial = _StepRefinement(problem, points, system).run()
    errors = trial.samples.errors
    if errors.max() > problem.accuracy:
        what = f"the trace {problem.trace_names[errors.argmax() - 1]!r}" if errors.argmax() else "the state"
        warn(
            f"{problem.label}: discretization.accuracy: {problem.accuracy:g} was not reached with "
            f"{trial.mesh.steps:,} steps, and {what} has an error of {error_text(errors.max(), 'estimate')}; "
            f"smooth the data, or {MORE_STEPS}"
        )
    return trial
