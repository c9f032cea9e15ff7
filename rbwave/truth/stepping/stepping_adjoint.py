"""The adjoint wave: Sᵀ z = G u, where reversing time turns S into its transpose."""

import math

import numpy as np

from rbwave.arrays import Array
from rbwave.truth.contract import Frame, SpatialWave
from rbwave.truth.stepping.equation import Equation
from rbwave.truth.stepping.system import Assembly

_ACCURACY = 1e-6


class SteppedAdjoint:
    def __init__(self, assembly: Assembly, equation: Equation, point: Array) -> None:
        self._assembly, self._equation, self._point = assembly, equation, point
        time, solution = equation.time, equation.solve(point, _ACCURACY)
        source = np.ascontiguousarray(time.reversed((equation.system.gram @ solution.T).T))
        self.wave = assembly.wave(point, solution)
        #: z(T − t).
        self._backwards = equation.solve(point, _ACCURACY, source)

    def _state(self, factor: Array) -> Array:
        return self._equation.time.reversed(factor) @ self._backwards

    def _frame(self, state: Array) -> Frame:
        if not isinstance(self.wave, SpatialWave):
            return lambda grid: state / self._equation.system.scale
        # A wave that has this state all through its first step.
        vector = np.zeros(self._equation.shape)
        vector[0] = math.sqrt(self._equation.time.step) * state
        held = self._assembly.wave(self._point, vector)
        assert isinstance(held, SpatialWave)
        return lambda grid: next(held.frames(np.zeros(1), grid))

    def integral(self, times: Array, weights: Array, slope: bool = False) -> Frame:
        time = self._equation.time
        factor = weights @ time.values(times)
        return self._frame(self._state(time.derivative(factor) if slope else factor))

    def initial(self, kind: str) -> Frame:
        equation, system, time = self._equation, self._equation.system, self._equation.time
        values = dict(zip(equation.operator_terms, equation.operator_coefficients.values(self._point), strict=True))
        mass, start = sum(values[formula] * part for formula, part in system.mass.items()), self._state(time.start)
        if kind == "velocity":
            pull = mass @ start
        else:
            pull = mass @ self._state(time.derivative(time.start))
            pull = pull + sum(values[formula] * (part @ start) for formula, part in system.damping.items())
        return self._frame(pull / mass.diagonal() if isinstance(self.wave, SpatialWave) else pull)  # type: ignore[union-attr]
