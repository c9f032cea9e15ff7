"""Users' own matrices as an `Assembly`, with the choice of the time steps."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array
from rbwave.errors import InputError, warn
from rbwave.machine import require_memory
from rbwave.problem.coefficients import Coefficients
from rbwave.problem.matrices.problem import MAX_STEPS, MatrixProblem
from rbwave.problem.matrices.terms import KINDS
from rbwave.problem.wavelets import Burst, Ricker, StoredWavelet
from rbwave.truth.accuracy.spectrum import top_frequency
from rbwave.truth.results import PdeError
from rbwave.truth.stepping.matrices_error import Halving
from rbwave.truth.stepping.system import Force, SecondOrderSystem
from rbwave.truth.stepping.time_steps import TimeSteps

#: The unknowns in time per period of the top frequency, for a first try.
_PER_PERIOD = 3.5
#: What may be spent on rough data: unknowns in space and time, and unknowns in time.
_BUDGET, _TIME_BUDGET = 4e7, 16_000


@dataclass(frozen=True, eq=False)
class MatrixWave:
    """A `Wave` without a geometry."""

    problem: MatrixProblem
    parameters: dict[str, float]
    time: TimeSteps
    vector: Array

    @property
    def time_breaks(self) -> Array:
        return np.linspace(0.0, self.time.duration, self.time.size + 1)

    @cached_property
    def _observed(self) -> Array:
        observation = self.problem.data.observation
        used = np.unique(observation.indices)
        return self.vector[:, used] @ observation[:, used].T

    def traces(self, times: Array | None = None) -> Array:
        times = np.linspace(0.0, self.problem.duration, self.problem.samples) if times is None else times
        return (self.time.values(times) @ self._observed).T

    def state(self, times: Array) -> Array:
        """(time, unknown)."""
        return self.time.values(times) @ self.vector


def _system(problem: MatrixProblem, steps: int) -> SecondOrderSystem:
    data, order = problem.data, problem.degree + 1
    what = f"{problem.label}: {steps:,} time steps of {data.size:,} unknowns"
    require_memory(2.0 * steps * order * data.size, what, "shorten the duration, or ask for less accuracy")
    mass, damping, stiffness = (data.matrices[kind] for kind in KINDS)
    reference = {
        formula: data.fixed_mass.reference[formula] for formula in mass if formula in data.fixed_mass.reference
    }
    fixed = sp.csr_array(sum(weight * mass[formula] for formula, weight in reference.items()))
    lumped = data.fixed_mass.share * fixed.diagonal()
    return SecondOrderSystem(
        *(problem.box, problem.duration, steps, order, mass, damping, stiffness),
        forces=tuple(Force(source.coefficient, source.vector, source.wavelet) for source in data.sources),
        displacement=data.initial.get("displacement"),
        velocity=data.initial.get("velocity"),
        receivers=data.observation,
        reference=reference,
        lumped=lumped,
        gram=fixed,
        scale=1.0,
        plain=repr(float(lumped.min()) ** -0.5),
    )


def _hardest_points(problem: MatrixProblem) -> Array:
    """First the highest frequencies with the least damping. Then the lowest, and up to four corners."""
    box, matrices = problem.box, problem.data.matrices
    if not len(box):
        return np.empty((1, 0))
    corners = np.array(list(islice(product(*box.ends.T), 1024)))
    inside = np.random.default_rng(0).uniform(*box.ends, (256, len(box)))
    points = np.vstack([corners, box.ends, inside])
    mass, damping, stiffness = (
        Coefficients(matrices[kind], box.ranges).values(points) @ [each.trace() for each in matrices[kind].values()]
        for kind in KINDS
    )
    rates = np.sqrt(stiffness / mass) * np.exp(-np.minimum(damping / mass * problem.duration, 1.0) / 10)
    chosen = [points[rates.argmax()], points[rates.argmin()], *(corners if len(box) <= 2 else box.ends)]
    return np.array(list(dict.fromkeys(map(tuple, chosen))))


def _worst(error: PdeError) -> float:
    return max(error.relative, 0.0 if error.traces is None else float(error.traces.max(initial=0.0)))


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


def _choose(problem: MatrixProblem, points: Array) -> tuple[int, PdeError]:
    """Refine at the hardest point, and confirm at the others."""
    (steps, most), accuracy, earlier = _first_steps(problem), problem.accuracy, None
    while True:
        halving = Halving(_system(problem, steps), accuracy)
        error = halving.pde_error(points[:1])
        if len(points) > 1 and (_worst(error) <= accuracy or steps == most):
            others = halving.pde_error(points[1:])
            traces = np.max([each.traces for each in (error, others)], axis=0)
            error = PdeError(points, np.append(error.values, others.values), error.kind, traces)
        if (worst := _worst(error)) <= accuracy or steps == most:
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


def _check_point(problem: MatrixProblem, point: Array) -> None:
    data = problem.data
    terms = [(kind, formula) for kind in KINDS for formula in data.matrices[kind]]
    terms += [(source.key, source.coefficient) for source in data.sources]
    values = Coefficients([formula for _, formula in terms], problem.box.ranges).values(point)
    for (kind, formula), value in zip(terms, values, strict=True):
        vanishes = value == 0 and formula in data.fixed_mass.reference
        if not abs(value) <= 1e60 or (kind in KINDS and value < 0) or vanishes:
            raise InputError(f"{problem.label}: {kind}: the coefficient {formula} is {value:g} here; stay in the range")


class MatrixAssembly:
    """``error`` is that which was measured when the steps were chosen."""

    weighted = True

    def __init__(self, problem: MatrixProblem, steps: int, error: PdeError | None = None) -> None:
        self.problem, self.system, self._error = problem.with_chosen_steps(steps), _system(problem, steps), error

    @property
    def stored(self) -> dict[str, Array]:
        return self.problem.data.arrays

    def check_point(self, point: Array) -> None:
        _check_point(self.problem, point)

    def wave(self, point: Array, vector: Array) -> MatrixWave:
        time = TimeSteps(self.system.duration, self.system.steps, self.system.order)
        return MatrixWave(self.problem, self.system.box.named(point), time, vector)

    def pde_error(self, points: Array | None = None) -> PdeError | None:
        """The error of the time steps. None if the problem's Python functions are lost."""
        if self._error is not None and (points is None or np.array_equal(points, self._error.points)):
            return self._error
        if any(isinstance(force.wavelet, StoredWavelet) for force in self.system.forces):
            return None
        halving = Halving(self.system, self.problem.accuracy)
        if points is not None:
            return halving.pde_error(points)
        self._error = halving.pde_error(_hardest_points(self.problem))
        return self._error

    def advice(self, error: PdeError, target: float) -> str:
        if not self.problem.mesh_given:
            return f"set discretization.accuracy to {target:.1g} or less, and smooth any rough data"
        steps = math.ceil(self.system.steps * min(1.1 * max(_worst(error) / target, 1.0) ** 0.25, 4.0))
        return f"try steps = {steps}, or give accuracy = {target:.1g} instead"


def assemble(
    problem: MatrixProblem, stored: Mapping[str, Array] | None = None, point: Array | None = None
) -> MatrixAssembly:
    """With the problem's steps, or with those that its accuracy needs over the range and at ``point``."""
    if problem.steps is not None:
        return MatrixAssembly(problem, problem.steps)
    points, (low, high) = _hardest_points(problem), problem.box.ends
    if point is not None and not ((low <= point) & (point <= high)).all():
        _check_point(problem, point)
        points = np.vstack([points, point])
    return MatrixAssembly(problem, *_choose(problem, points))
