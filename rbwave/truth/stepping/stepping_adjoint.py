"""The adjoint wave solves Sᵀ z = G u. Reversing time turns S into its transpose."""

import copy
import math
from dataclasses import replace
from typing import Self, cast

import numpy as np

from rbwave.arrays import Array
from rbwave.truth.contract import BoxWave, Frame
from rbwave.truth.stepping.equation import Equation
from rbwave.truth.stepping.system import Assembly, SteppedWave

_ACCURACY = 1e-6


class SteppedAdjoint:
    """This is the `Adjoint` of the stepping model at one point."""

    def __init__(self, assembly: Assembly, equation: Equation, point: Array) -> None:

        self._system = system = assembly.system
        self._point = point
        solution = equation.solve(point, _ACCURACY)
        source = np.ascontiguousarray(system.time.reversed((system.gram @ solution.T).T))
        self.wave = cast(SteppedWave, assembly.wave(point, solution))
        #: This is z(T − t).
        self._backwards = equation.solve(point, _ACCURACY, source)

    def of_shot(self, shot: str) -> Self:
        other = copy.copy(self)
        other.wave = self.wave.of_shot(shot)
        return other

    def _state(self, factor: Array) -> Array:
        return self._system.time.reversed(factor) @ self._backwards

    def _frame(self, state: Array) -> Frame:
        if not isinstance(self.wave, BoxWave):
            return lambda grid: state[self.wave.shot_unknowns] / self._system.scale
        # This wave has the state all through its first step.
        vector = np.zeros(self._system.shape)
        vector[0] = math.sqrt(self._system.time.step) * state
        constant = replace(self.wave, vector=vector)
        assert isinstance(constant, BoxWave)
        return lambda grid: next(constant.frames(np.zeros(1), grid))

    def integral(self, times: Array, weights: Array, slope: bool = False) -> Frame:
        time = self._system.time
        factor = weights @ time.values(times)
        return self._frame(self._state(time.derivative(factor) if slope else factor))

    def initial(self, kind: str) -> Frame:
        system = self._system
        mass = system.matrix_at(system.mass, self._point)
        start = self._state(system.time.start)
        if kind == "velocity":
            functional = mass @ start
        else:
            slope = self._state(system.time.derivative(system.time.start))
            functional = mass @ slope + system.matrix_at(system.damping, self._point) @ start
        return self._frame(functional / mass.diagonal() if isinstance(self.wave, BoxWave) else functional)
