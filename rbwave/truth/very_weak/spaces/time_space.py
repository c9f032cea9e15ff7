"""The test space in time: splines with v(T) = v'(T) = 0."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from rbwave.arrays import EPSILON, Array
from rbwave.truth.quadrature.splines import Splines
from rbwave.truth.very_weak.layered_medium import Order


@dataclass(frozen=True, eq=False)
class TimeModes:
    """The eigenbasis of (K_t, M_t), in which M_t is the identity.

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
    splines: Splines

    @property
    def size(self) -> int:
        return self.splines.size

    @cached_property
    def resolution(self) -> float:
        """The duration over the shortest step. The operator's condition grows like its fourth power."""
        return self.splines.length / float(np.diff(self.splines.breaks).min())

    @property
    def noise(self) -> float:
        """The relative L2 error of a wave from rounding its B-spline coefficients in time."""
        return EPSILON * self.resolution**2

    @property
    def round_off(self) -> float:
        """Twice the relative L2 error that LDLᵀ may leave in a mode at rest: an envelope of measured errors."""
        return 2.5 * self.noise * (self.resolution**2 + 4 * self.splines.degree**4)

    @cached_property
    def matrices(self) -> tuple[sp.csr_array, ...]:
        """Q_t, N_t + N_tᵀ and M_t: the time factor of each order."""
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
        """The degree, in the form that the compiled kernels take."""
        return (0,) * self.splines.degree

    @cached_property
    def start(self) -> Array:
        """The basis functions' values and first derivatives at t = 0."""
        return np.array([self.splines.values(np.zeros(1), derivative).toarray()[0] for derivative in (0, 1)])

    @cached_property
    def gauss_values(self) -> tuple[sp.csr_array, ...]:
        """For each derivative, its B-splines at the Gauss points, times the roots of the weights."""
        points, weights = self.splines.quadrature()
        roots = sp.diags_array(np.sqrt(weights))
        return tuple(sp.csr_array(roots @ self.splines.b_splines(points, derivative)) for derivative in range(3))

    @cached_property
    def _derivative_masses(self) -> tuple[sp.csr_array, ...]:
        return tuple(sp.csr_array(values.T @ values) for values in self.gauss_values)

    def sample(self, coefficients: Array, derivative: int) -> Array:
        """A derivative of each column at the Gauss points, scaled so that its 2-norm is its L2 norm."""
        return self.gauss_values[derivative] @ self.splines.differentiate(coefficients, derivative)

    def _apply_gram(self, coefficients: Array, derivative: int) -> Array:
        tested = self._derivative_masses[derivative] @ self.splines.differentiate(coefficients, derivative)
        for order in range(derivative, 0, -1):
            scaled = tested * self.splines.difference_scale(order)[:, None]
            tested = np.empty((len(scaled) + 1, scaled.shape[1]))
            tested[0], tested[-1] = -scaled[0], scaled[-1]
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
        floor = 1.0 - max(off_diagonal_share(grams[0], np.ones(self.size)), off_diagonal_share(grams[1], rates))
        matrices = grams[2], -2 * grams[1] - at_start - at_start.T
        return TimeModes(vectors, np.ascontiguousarray((mass @ vectors).T), floor * rates, floor, matrices)


def off_diagonal_share(matrix: Array, diagonal: Array) -> float:
    """A number s with ``matrix ≥ (1 - s) diag(diagonal)``."""
    roots = np.sqrt(diagonal)
    return float(np.linalg.norm(matrix / roots / roots[:, None] - np.eye(len(roots))))
