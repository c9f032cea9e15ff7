"""The space-time equation S u = F, with S = D_t² ⊗ M + D_t ⊗ D + I ⊗ K, as affine terms."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.acquisition.wavelets import CallableWavelet, StoredWavelet
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.truth.stepping.solvers.march import ACCURACY, Load, Marcher
from rbwave.truth.stepping.system import SecondOrderSystem
from rbwave.truth.stepping.time_steps import TimeSteps


class Equation:
    """A vector is an array (steps · order, unknown). ``stored`` holds an earlier equation's `stored`."""

    def __init__(self, system: SecondOrderSystem, stored: Mapping[str, Array] | None = None) -> None:
        self.system, self.time = system, TimeSteps(system.duration, system.steps, system.order)
        self.shape = self.time.size, system.size
        self.operator_terms = tuple(dict.fromkeys([*system.mass, *system.damping, *system.stiffness]))
        #: The projections of wavelets that are Python functions, which a model file must hold in their place.
        self.stored: dict[str, Array] = {}
        summands: dict[str, dict[bytes, tuple[Array, Array]]] = {}
        for formula, time, space in self._summands(stored or {}):
            known, key = summands.setdefault(formula, {}), time.tobytes()
            known[key] = time, (known[key][1] + space if key in known else space)
        self._loads = {
            formula: (
                np.stack([time for time, _ in pairs.values()], 1),
                np.stack([space for _, space in pairs.values()]),
            )
            for formula, pairs in summands.items()
        }
        self.load_terms = tuple(self._loads)
        self.operator_coefficients = Coefficients(self.operator_terms, system.box.ranges)
        self.load_coefficients = Coefficients(self.load_terms, system.box.ranges)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "marcher"}

    def _summands(self, stored: Mapping[str, Array]) -> Iterator[tuple[str, Array, Array]]:
        system, time = self.system, self.time
        projected: dict[int, Array] = {}
        for number, force in enumerate(system.forces):
            key, wavelet = f"wavelet_{number}", force.wavelet
            if key in stored and stored[key].shape == (time.size,):
                projected[id(wavelet)] = stored[key]
            elif id(wavelet) not in projected:
                projected[id(wavelet)] = time.project(wavelet)
            factor = projected[id(wavelet)]
            if isinstance(wavelet, CallableWavelet | StoredWavelet):
                self.stored[key] = factor
            for _ in range(force.differentiated):
                factor = time.derivative(factor)
            yield force.coefficient, factor, force.vector
        for matrices, factor, state in (
            (system.mass, time.start, system.velocity),
            (system.damping, time.start, system.displacement),
            (system.mass, time.derivative(time.start), system.displacement),
        ):
            for formula, matrix in matrices.items():
                if state is not None and (space := matrix @ state).any():
                    yield formula, factor, space

    def parts(self, formula: str) -> tuple[Any, Any, Any]:
        """The mass, damping and stiffness matrices under one of the `operator_terms`. Absent ones are None."""
        return self.system.mass.get(formula), self.system.damping.get(formula), self.system.stiffness.get(formula)

    def load(self, formula: str) -> tuple[Array, Array]:
        """One of the `load_terms`, as the factors (time, rank) and (rank, unknown)."""
        return self._loads[formula]

    def load_at(self, point: Array) -> tuple[Array, Array]:
        """F, as such factors."""
        times, spaces = zip(*self._loads.values(), strict=True) if self._loads else ((), ())
        weighted = [value * time for value, time in zip(self.load_coefficients.values(point), times, strict=True)]
        return np.hstack([np.empty((self.shape[0], 0)), *weighted]), np.vstack([np.empty((0, self.shape[1])), *spaces])

    def apply_term(self, formula: str, u: Array) -> Array:
        result = np.zeros(u.shape)
        for count, matrix in zip((2, 1, 0), self.parts(formula), strict=True):
            if matrix is not None:
                image = u
                for _ in range(count):
                    image = self.time.derivative(image)
                result += (matrix @ image.T).T
        return result

    def apply(self, point: Array, u: Array) -> Array:
        result = np.zeros(u.shape)
        for value, formula in zip(self.operator_coefficients.values(point), self.operator_terms, strict=True):
            result += value * self.apply_term(formula, u)
        return result

    def norm(self, u: Array) -> float:
        """The wave's norm, also on a run of steps."""
        runs = (u[at : at + 16].T for at in range(0, len(u), 16))
        square = sum(float(np.einsum("ij,ij->", run, self.system.gram @ run)) for run in runs)
        return math.sqrt(max(square, 0.0) / self.system.scale)

    def observe(self, u: Array) -> Array:
        """The traces' coefficients (time, receiver), also on a run of steps."""
        return np.concatenate([(self.system.receivers @ u[at : at + 16].T).T for at in range(0, len(u), 16)])

    def traces(self, u: Array, times: Array) -> Array:
        """(receiver, time)."""
        return (self.time.values(times) @ self.observe(u)).T

    @cached_property
    def marcher(self) -> Marcher:
        return Marcher(self.system, self.time, self.operator_terms)

    def solve_steps(self, point: Array, accuracy: float = ACCURACY, load: Load | None = None) -> Iterator[Array]:
        """The solution, one (order, unknown) array a step, for F or for another ``load``: factors, or a whole vector.

        Its relative error in the norm of W is at most ``accuracy``, or as small as round-off allows. Otherwise this
        raises `ConvergenceError`.
        """
        load = self.load_at(point) if load is None else load
        return self.marcher.steps(self.operator_coefficients.values(point), load, accuracy)

    def solve(self, point: Array, accuracy: float = ACCURACY, load: Load | None = None) -> Array:
        load = self.load_at(point) if load is None else load
        return self.marcher.solve(self.operator_coefficients.values(point), load, accuracy)
