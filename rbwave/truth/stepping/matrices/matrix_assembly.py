"""Users' own matrices become an `Assembly` here."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.machine import require_memory
from rbwave.problem.acquisition.wavelets import StoredWavelet
from rbwave.problem.matrices.matrix_problem import MatrixProblem
from rbwave.problem.matrices.matrix_terms import KINDS
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.truth.accuracy.error_samples import ErrorSamples, summary
from rbwave.truth.results import PdeError
from rbwave.truth.stepping.copies import stored_scales, with_copies
from rbwave.truth.stepping.matrices.step_choice import check_points, choose_steps, samples_of
from rbwave.truth.stepping.system import LESS_ACCURACY, Force, SecondOrderSystem, SteppedWave, fixed_mass

#: The state's size must be within this factor of 1, and each coefficient below the second figure.
_MAX_STATE = 1e90
_MAX_COEFFICIENT = 1e60


class MatrixWave(SteppedWave):
    """This `Wave` has no geometry."""

    problem: MatrixProblem

    def state(self, times: Array) -> Array:
        """Return the values (time, unknown) in the user's numbering."""
        return self.problem.data.with_fixed(self.system.time.values(times) @ self.vector[:, self.shot_unknowns])


def _check_size(problem: MatrixProblem, roots: Array) -> None:
    """Refuse data for which the squares of the state would overflow or underflow."""
    data, duration = problem.data, problem.duration
    units = {"displacement": 1.0, "velocity": duration}
    sizes = [np.abs(state * roots).max() * units[name] for name, state in data.initial.items()]
    for source in data.sources:
        times = np.clip(np.r_[duration * (np.arange(100) + 1 / np.e) / 100, source.wavelet.breaks()[1:-1]], 0, duration)
        peak = 0.0 if isinstance(source.wavelet, StoredWavelet) else np.abs(source.wavelet.values(times)).max()
        sizes.append(float(np.abs(source.vector / roots).max()) * duration**2 * (float(peak) or 1.0))
    if not 1 / _MAX_STATE < max(sizes) < _MAX_STATE:
        raise InputError(f"{problem.label}: the state's size is outside 1e-90 to 1e90; rescale the amplitudes")


def _system(problem: MatrixProblem, stored: Mapping[str, Array], steps: int) -> SecondOrderSystem:
    data = problem.data
    order = problem.degree + 1
    what = f"{problem.label}: {steps:,} time steps of {data.size:,} unknowns"
    coarser = "lower steps" if problem.mesh_given else LESS_ACCURACY
    copies = max(len(problem.shots), 1) * len({0, *(receiver.derivative for receiver in problem.receivers)})
    require_memory(2.0 * steps * order * data.size * copies, what, f"shorten the duration, or {coarser}")
    mass, damping, stiffness = (data.matrices[kind] for kind in KINDS)
    weights = data.fixed_mass.reference
    reference = {formula: weights[formula] for formula in mass if formula in weights}
    fixed = fixed_mass(mass, reference)
    lumped = data.fixed_mass.fraction * fixed.diagonal()
    _check_size(problem, np.sqrt(lumped))
    system = SecondOrderSystem(
        *(problem.box, problem.duration, steps, order, mass, damping, stiffness),
        forces=tuple(Force(load.coefficient, load.vector, load.wavelet, shot=load.shot) for load in data.sources),
        displacement=data.initial.get("displacement"),
        velocity=data.initial.get("velocity"),
        receivers=data.observation,
        reference=reference,
        lumped=lumped,
        gram=fixed,
        scale=1.0,
        plain=repr(float(lumped.min()) ** -0.5),
    )
    return with_copies(system, problem.shots, problem.receivers, stored)


def _check_point(problem: MatrixProblem, point: Array) -> None:
    data = problem.data
    terms = [(kind, formula) for kind in KINDS for formula in data.matrices[kind]]
    terms += [(source.key, source.coefficient) for source in data.sources]
    values = Coefficients([formula for _, formula in terms], problem.box.ranges).values(point)
    for (kind, formula), value in zip(terms, values, strict=True):
        vanishes = value == 0 and formula in data.fixed_mass.reference
        releases = kind == "stiffness" and value <= data.penalty_floors.get(formula, -1.0)
        if not abs(value) <= _MAX_COEFFICIENT or (kind in KINDS and value < 0) or vanishes or releases:
            raise InputError(f"{problem.label}: {kind}: the coefficient {formula} is {value:g} here; stay in the range")


class MatrixAssembly:
    """This is the `Assembly` of users' matrices. ``samples`` holds what the choice of the steps measured."""

    weighted = True

    def __init__(self, problem: MatrixProblem, system: SecondOrderSystem, samples: ErrorSamples | None = None) -> None:
        self.problem = problem.with_chosen_steps(system.steps)
        self.system = system
        self.stored = problem.data.arrays | stored_scales(system)
        self._overall = samples.overall if samples else None
        self._samples = samples or samples_of(system, problem.accuracy)

    def check_point(self, point: Array) -> None:
        _check_point(self.problem, point)

    def wave(self, point: Array, vector: Array) -> MatrixWave:
        return MatrixWave(self.problem, self.system, self.system.box.named(point), vector)

    def pde_error(self, points: Array | None = None) -> PdeError | None:
        """Return the error of the time steps, or None if the problem's Python functions are lost."""
        if any(isinstance(force.wavelet, StoredWavelet) for force in self.system.forces):
            return None
        if points is not None:
            return summary(points, self._samples.at(points))
        if self._overall is None:
            self._samples.search(self.system.box.ends, check_points(self.problem, self.system), self.problem.accuracy)
            self._overall = self._samples.overall
        return self._overall

    def mesh_advice(self, factor: float, target: float) -> str:
        return f"try steps = {math.ceil(self.system.steps * factor)}, or give accuracy = {target:.1g} instead"


def assemble(
    problem: MatrixProblem, stored: Mapping[str, Array] | None = None, points: Array | None = None
) -> MatrixAssembly:
    """Assemble with the problem's steps, or with those that its accuracy needs over the range and at the points."""
    if problem.steps is not None:
        return MatrixAssembly(problem, _system(problem, stored or {}, problem.steps))
    points = problem.box.ends[:0] if points is None else points
    for point in points:
        _check_point(problem, point)
    trial = choose_steps(problem, points, partial(_system, problem, {}))
    return MatrixAssembly(problem, trial.mesh, trial.samples)
