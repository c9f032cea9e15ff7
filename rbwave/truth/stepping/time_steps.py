"""Time is discretized by discontinuous Galerkin, with orthonormal Legendre polynomials on equal steps."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import Legendre, Polynomial
from numpy.polynomial.legendre import legvander

from rbwave.arrays import Array
from rbwave.problem.acquisition.wavelets import Burst, Ricker, Wavelet
from rbwave.truth.quadrature.adaptive_line import integrate_line
from rbwave.truth.quadrature.cells import Cells
from rbwave.truth.quadrature.sampling import Integrand
from rbwave.truth.quadrature.splines import gauss_rule

#: The tests prove `TimeSteps.gain` for these orders.
ORDERS = range(1, 9)


@dataclass(frozen=True)
class TimeSteps:
    """A function of time is an array (steps · order, …) of coefficients, whose 2-norm is its L2 norm.

    The derivative D_t = (I ⊗ d − shift ⊗ l rᵀ) / Δt counts the jump at the start of each step, from 0 at t = 0.
    A block is such an array for some whole steps in a row.
    """

    duration: float
    steps: int
    order: int

    def __post_init__(self) -> None:
        if self.order not in ORDERS:
            raise ValueError(f"the bound is proved for the orders {ORDERS[0]} to {ORDERS[-1]}, not {self.order}")

    @property
    def size(self) -> int:
        return self.steps * self.order

    @property
    def step(self) -> float:
        return self.duration / self.steps

    @cached_property
    def breaks(self) -> Array:
        return np.linspace(0.0, self.duration, self.steps + 1)

    @property
    def gain(self) -> float:
        """Return C ≥ ‖(D_t + I ⊗ A)⁻¹‖, which holds for every A whose symmetric part is positive semidefinite."""
        return 2 * self.duration / math.pi + self.step

    @cached_property
    def right(self) -> Array:
        """Return r, the values of the polynomials at the end of a step of length 1."""
        return np.sqrt(2.0 * np.arange(self.order) + 1)

    @cached_property
    def left(self) -> Array:
        """Return l, their values at its start."""
        return self.right * (-1.0) ** np.arange(self.order)

    @cached_property
    def d(self) -> Array:
        """Return the derivative within a step of length 1, with the jump from 0 at its start."""
        return np.triu(np.outer(self.right, self.right), 1) + np.tril(np.outer(self.left, self.left))

    @cached_property
    def d_inverse(self) -> Array:
        """Return d⁻¹, which is tridiagonal."""
        off_diagonal = 0.5 / (self.right[1:] * self.right[:-1])
        inverse = np.diag(off_diagonal, -1) - np.diag(off_diagonal, 1)
        inverse[0, 0] += 0.5
        inverse[-1, -1] += 0.5 / (2 * self.order - 1)
        return inverse

    @cached_property
    def start(self) -> Array:
        """Return the coefficients of a unit impulse at t = 0."""
        return np.concatenate([self.left / math.sqrt(self.step), np.zeros(self.size - self.order)])

    def _by_step(self, u: Array) -> Array:
        return u.reshape(len(u) // self.order, self.order, math.prod(u.shape[1:]))

    def end_value(self, u: Array) -> Array:
        """Return the value at the end of a block."""
        return np.tensordot(self.right / math.sqrt(self.step), u[-self.order :], 1)

    def derivative(self, u: Array, before: Any = None) -> Array:
        """Apply D_t to a block. ``before`` is the `end_value` of u on the previous block."""
        steps = self._by_step(u)
        result = (self.d / self.step) @ steps
        if len(steps) > 1:
            result[1:] -= np.outer(self.left / self.step, self.right) @ steps[:-1]
        if before is not None:
            result[0] -= np.outer(self.left / math.sqrt(self.step), before)
        return result.reshape(u.shape)

    def integral(self, u: Array, before: Any = None) -> Array:
        """Apply D_t⁻¹ to a block. ``before`` is the `end_value` of the result on the previous block."""
        steps = self._by_step(u)
        result = (self.d_inverse * self.step) @ steps
        result[1:, 0] += self.step * np.cumsum(steps[:-1, 0], axis=0)
        if before is not None:
            result[:, 0] += math.sqrt(self.step) * np.ravel(before)
        return result.reshape(u.shape)

    def reversed(self, u: Array) -> Array:
        """Return u(T − t). This reflection turns D_t into its transpose."""
        return (self._by_step(u)[::-1] * np.sign(self.left)[:, None]).reshape(u.shape)

    def project(self, wavelet: "Wavelet") -> Array:
        """Return the coefficients of a wavelet's L2 projection, by adaptive quadrature."""
        if isinstance(wavelet, Ricker | Burst):
            return _remembered_projection(self, wavelet).copy()
        return self._projection(wavelet)

    def _projection(self, wavelet: "Wavelet") -> Array:
        powers = np.zeros((self.order, self.order))
        for degree in range(self.order):
            powers[: degree + 1, degree] = Legendre.basis(degree).convert(kind=Polynomial).coef
        local = np.broadcast_to(powers * self.right / math.sqrt(self.step), (self.steps, self.order, self.order))
        cells = Cells(self.breaks, self.order * np.arange(self.steps), local, self.size)
        return integrate_line(Integrand(wavelet.values, wavelet.origin), cells, wavelet.breaks())

    def values(self, times: Array) -> sp.csr_array:
        """Return the polynomials' values (time, size). A time between two steps belongs to the later one."""
        times = np.clip(np.asarray(times, dtype=float), 0.0, self.duration)
        steps = np.searchsorted(self.breaks[1:-1], times, side="right")
        values = legvander(2 * (times - self.breaks[steps]) / self.step - 1, self.order - 1)
        columns = self.order * steps[:, None] + np.arange(self.order)
        entries = (values * self.right / math.sqrt(self.step)).ravel(), columns.ravel()
        return sp.csr_array((*entries, self.order * np.arange(len(times) + 1)), shape=(len(times), self.size))

    def quadrature(self) -> tuple[Array, Array]:
        """Return times and weights that are exact for products of two functions."""
        return gauss_rule(self.breaks, self.order)

    @property
    def knots(self) -> Array:
        """Return the knots of the B-splines of degree order − 1 that span the same functions."""
        return np.repeat(self.breaks, self.order)

    @cached_property
    def _bernstein(self) -> Array:
        """Return the Bernstein coefficients (row, degree) of the Legendre polynomials."""

        def entry(row: int, degree: int) -> float:
            top = self.order - 1
            parts = (
                (-1) ** (degree + i) * math.comb(degree, i) ** 2 * math.comb(top - degree, row - i)
                for i in range(min(row, degree) + 1)
            )
            return sum(parts) / math.comb(top, row)

        return np.array([[entry(row, degree) for degree in range(self.order)] for row in range(self.order)])

    def to_splines(self, u: Array) -> Array:
        """Return the coefficients of a block in the B-splines on `knots`."""
        return ((self._bernstein * self.right / math.sqrt(self.step)) @ self._by_step(u)).reshape(u.shape)


@lru_cache(maxsize=16)
def _remembered_projection(time: TimeSteps, wavelet: Ricker | Burst) -> Array:
    """A fit that moves shapes builds hundreds of equations with the same steps and wavelet."""
    return time._projection(wavelet)
