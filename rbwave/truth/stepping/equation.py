"""The space-time equation S u = F, with S = D_t² ⊗ M + D_t ⊗ D + I ⊗ K, is a sum of affine terms."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.acquisition.wavelets import CallableWavelet, StoredWavelet
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.truth.stepping.solvers.march import ACCURACY, Load, Marcher
from rbwave.truth.stepping.system import SecondOrderSystem


class Equation:
    """A vector is an array (steps · order, unknown). ``stored`` holds an earlier equation's `stored`."""

    def __init__(self, system: SecondOrderSystem, stored: Mapping[str, Array] | None = None) -> None:
        self.system = system
        self.time = system.time
        self.shape = system.shape
        self.operator_terms = tuple(dict.fromkeys([*system.mass, *system.damping, *system.stiffness]))
        #: A model file must hold these projections in place of wavelets that are Python functions.
        self.stored: dict[str, Array] = {}
        # Summands with the same coefficient and the same factor in time are added up.
        summands: dict[str, dict[bytes, tuple[Array, Array]]] = {}
        for formula, time, space in self._summands(stored or {}):
            pairs = summands.setdefault(formula, {})
            key = time.tobytes()
            pairs[key] = time, (pairs[key][1] + space if key in pairs else space)
        #: By the formula of its coefficient, each term of F has the factors (time, rank) and (rank, unknown).
        self.loads: dict[str, tuple[Array, Array]] = {}
        for formula, pairs in summands.items():
            times, spaces = zip(*pairs.values(), strict=True)
            self.loads[formula] = np.stack(times, 1), np.stack(spaces)
        self.load_terms = tuple(self.loads)
        self.operator_coefficients = Coefficients(self.operator_terms, system.box.ranges)
        self.load_coefficients = Coefficients(self.load_terms, system.box.ranges)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "marcher"}

    def _summands(self, stored: Mapping[str, Array]) -> Iterator[tuple[str, Array, Array]]:
        """Yield the coefficient and the factors in time and space, for each force and for the initial data."""
        system, time = self.system, self.time
        projected: dict[int, Array] = {}
        for number, force in enumerate(system.forces):
            key = f"wavelet_{number}"
            wavelet = force.wavelet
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
        """Return the mass, damping and stiffness matrices of one of the `operator_terms`. Absent ones are None."""
        return self.system.mass.get(formula), self.system.damping.get(formula), self.system.stiffness.get(formula)

    def load_at(self, point: Array) -> tuple[Array, Array]:
        """Return F at a point, as the factors (time, rank) and (rank, unknown)."""
        values = self.load_coefficients.values(point)
        times = [value * time for value, (time, _) in zip(values, self.loads.values(), strict=True)]
        spaces = [space for _, space in self.loads.values()]
        return np.hstack([np.empty((self.shape[0], 0)), *times]), np.vstack([np.empty((0, self.shape[1])), *spaces])

    def apply_term(self, formula: str, u: Array) -> Array:
        """Multiply a vector by one of the `operator_terms`."""
        result = np.zeros(u.shape)
        for count, matrix in zip((2, 1, 0), self.parts(formula), strict=True):
            if matrix is not None:
                image = u
                for _ in range(count):
                    image = self.time.derivative(image)
                result += (matrix @ image.T).T
        return result

    def traces(self, u: Array, times: Array) -> Array:
        """Return a vector's traces (receiver, time)."""
        return (self.time.values(times) @ self.system.observe(u)).T

    @cached_property
    def marcher(self) -> Marcher:
        return Marcher(self.system, self.operator_terms)

    def solve_steps(self, point: Array, accuracy: float = ACCURACY) -> Iterator[Array]:
        """Yield what `solve` returns, as one array (order, unknown) for each step."""
        return self.marcher.steps(self.operator_coefficients.values(point), self.load_at(point), accuracy)

    def solve(self, point: Array, accuracy: float = ACCURACY, load: Load | None = None) -> Array:
        """Solve at a point, for F or for another ``load``.

        The relative error in the norm of W is at most ``accuracy``, or as small as round-off allows. Otherwise this
        raises `ConvergenceError`.
        """
        load = self.load_at(point) if load is None else load
        return self.marcher.solve(self.operator_coefficients.values(point), load, accuracy)
