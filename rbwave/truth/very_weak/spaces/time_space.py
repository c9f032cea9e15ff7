"""The test space in time consists of splines with v(T) = v'(T) = 0."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from rbwave.arrays import EPSILON, Array
from rbwave.truth.quadrature.splines import Splines
from rbwave.truth.very_weak.wave_operator import Order


@dataclass(frozen=True, eq=False)
class TimeModes:
    """This is the eigenbasis of (K_t, M_t), in which M_t is the identity.

    Rounding a smooth function's B-spline coefficients changes its second derivative by steps² ulps.
    Rounding its coefficients in this basis does not, so training works here.
    """

    vectors: Array
    inverse: Array
    #: K_t is at least diag(rates) and M_t at least ``floor`` times the identity, despite round-off.
    rates: Array
    floor: float
    #: Q_t and N_t + N_tᵀ.
    matrices: tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class TimeSpace:
    """This holds the matrices in time, in the forms that the solvers need."""

    splines: Splines

    @property
    def size(self) -> int:
        return self.splines.size

    @cached_property
    def resolution(self) -> float:
        """Return the duration over the shortest step. The operator's condition grows like its fourth power."""
        return self.splines.length / float(np.diff(self.splines.breaks).min())

    @property
    def noise(self) -> float:
        """Return the relative L2 error of a wave from rounding its B-spline coefficients in time."""
        return EPSILON * self.resolution**2

    @property
    def round_off(self) -> float:
        """Return twice the relative L2 error that LDLᵀ may leave in a mode at rest, as measured errors suggest."""
        return 2.5 * self.noise * (self.resolution**2 + 4 * self.splines.degree**4)

    @cached_property
    def matrices(self) -> tuple[sp.csr_array, ...]:
        """Return Q_t, N_t + N_tᵀ and M_t, which are the time factors of the orders."""
        mixed = self.splines.gram(2, 0)
        return self.splines.gram(2, 2), sp.csr_array(mixed + mixed.T), self.splines.gram(0, 0)

    @cached_property
    def bands(self) -> Array:
        """``bands[order, i, d]`` is entry (i, i - d) of that order's matrix."""
        bands = np.zeros((3, self.size, self.splines.degree + 1))
        for order, matrix in enumerate(self.matrices):
            for distance in range(min(self.splines.degree + 1, self.size)):
                bands[order, distance:, distance] = matrix.diagonal(-distance)
        return bands

    @property
    def band(self) -> tuple[int, ...]:
        """Return the degree as the length of a tuple, which is the form that the compiled kernels take."""
        return (0,) * self.splines.degree

    @cached_property
    def start(self) -> Array:
        """Return the basis functions' values and first derivatives at t = 0, as (2, function)."""
        return np.array([self.splines.values(np.zeros(1), derivative).toarray()[0] for derivative in (0, 1)])

    @cached_property
    def gauss_values(self) -> tuple[sp.csr_array, ...]:
        """Return for each derivative its B-splines at the Gauss points, times the roots of the weights."""
        points, weights = self.splines.quadrature()
        roots = sp.diags_array(np.sqrt(weights))
        return tuple(sp.csr_array(roots @ self.splines.b_splines(points, derivative)) for derivative in range(3))

    @cached_property
    def _derivative_masses(self) -> tuple[sp.csr_array, ...]:
        return tuple(sp.csr_array(values.T @ values) for values in self.gauss_values)

    def sample(self, coefficients: Array, derivative: int) -> Array:
        """Return a derivative of each column at the Gauss points, scaled so that its 2-norm is its L2 norm."""
        return self.gauss_values[derivative] @ self.splines.differentiate(coefficients, derivative)

    def _apply_gram(self, coefficients: Array, derivative: int) -> Array:
        tested = self._derivative_masses[derivative] @ self.splines.differentiate(coefficients, derivative)
        for order in range(derivative, 0, -1):
            scaled = tested * self.splines.difference_scale(order)[:, None]
            tested = np.empty((len(scaled) + 1, scaled.shape[1]))
            tested[0] = -scaled[0]
            tested[-1] = scaled[-1]
            np.subtract(scaled[:-1], scaled[1:], out=tested[1:-1])
        return tested[: self.size]

    def apply(self, order: Order, coefficients: Array) -> Array:
        """Multiply by a time factor through differences, which keeps the digits that its matrix would lose."""
        result = self._apply_gram(coefficients, 2 - order)
        if order == Order.STIFFNESS:
            # By parts, N_t + N_tᵀ is -2 K_t less the terms at t = 0, which involve two B-splines.
            value, slope = self.start[:, :2]
            result *= -2.0
            result[0] -= value[0] * slope[1] * (coefficients[1] - coefficients[0])
            result[:2] -= np.outer(slope, value[0] * coefficients[0])
        return result

    @cached_property
    def modes(self) -> TimeModes:
        mass = self.matrices[Order.BIHARMONIC]
        rates, vectors = scipy.linalg.eigh(self.splines.gram(1, 1).toarray(), mass.toarray())
        derivatives = (self.splines.differentiate(vectors, derivative) for derivative in range(3))
        grams = [d.T @ (matrix @ d) for d, matrix in zip(derivatives, self._derivative_masses, strict=True)]
        at_start = np.outer(vectors[0], self.start[1, 1] * (vectors[1] - vectors[0])) * self.start[0, 0]
        floor = 1.0 - max(off_diagonal_fraction(grams[0], np.ones(self.size)), off_diagonal_fraction(grams[1], rates))
        matrices = grams[2], -2 * grams[1] - at_start - at_start.T
        return TimeModes(vectors, np.ascontiguousarray((mass @ vectors).T), floor * rates, floor, matrices)


def off_diagonal_fraction(matrix: Array, diagonal: Array) -> float:
    """Return a number s with ``matrix ≥ (1 - s) diag(diagonal)``."""
    roots = np.sqrt(diagonal)
    return float(np.linalg.norm(matrix / roots / roots[:, None] - np.eye(len(roots))))
