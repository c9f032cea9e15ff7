"""Solve with N_h + σ M_h and Q_h + σ² M_h, as every solver of the paper must.

In 1D they are banded. Otherwise CG solves them, as in the paper, and the preconditioner is a short sum of
Kronecker products: 1 / x^k is an integral of t^(k-1) exp(-t x), and exp(-t M⁻¹N) splits over the axes.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg

from rbwave.arrays import Array
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.paper.banded import factorize
from rbwave.truth.very_weak.paper.kronecker import KroneckerSum, dense_along
from rbwave.truth.very_weak.solvers.iterations import Map, conjugate_gradients
from rbwave.truth.very_weak.wave_operator import Order


def _flushed(matrix: Array) -> Array:
    """Set to zero the entries that would become subnormal numbers, which are slow."""
    return np.where(np.abs(matrix) > 1e-40 * np.abs(matrix).max(), matrix, 0.0)


class Resolvents:
    """This inverts the shifted space matrices at some speeds, roughly or to a tolerance."""

    def __init__(self, truth: Discretization, speeds: Array, matrices: Sequence[KroneckerSum]) -> None:
        self.matrices = matrices
        self.shape = truth.shape[1:]
        masses = [factor.matrix for factor in matrices[Order.MASS].products[0][1]]
        # With the lowest speed sideways, the Kronecker sum of these pencils is at most N_h.
        slopes = [speeds.min() ** 2 * splines.gram(1, 1) for splines in truth.splines[:-1]]
        slopes.append(speeds[0] ** 2 * truth.splines[-1].gram(1, 1))
        self._pencils = [(n.toarray(), m.toarray()) for n, m in zip(slopes, masses, strict=True)]
        #: Eigenvalues below this are as good as zero within the duration.
        self._slowest = 1 / truth.problem.duration**2

    @cached_property
    def _extremes(self) -> Array:
        return np.maximum(np.sum([scipy.linalg.eigvalsh(*pair)[[0, -1]] for pair in self._pencils], axis=0), 0)

    @property
    def shift_range(self) -> tuple[float, float]:
        """Return the part of the spectrum of (N_h, M_h) from which shifts are worth taking."""
        low = max(self._extremes[0], self._slowest)
        return low, max(self._extremes[1], 2 * low)

    @cached_property
    def _semigroup(self) -> tuple[Array, list[list[Array]]]:
        """Return times t that grow eightfold, and for each exp(-t M⁻¹N) M⁻¹ on each axis."""
        low, high = self.shift_range
        times = 8.0 ** np.arange(np.ceil(np.log(32 * high / low) / np.log(8))) / (4 * high)
        axes = []
        for stiffness, mass in self._pencils:
            root = scipy.linalg.solve_triangular(scipy.linalg.cholesky(mass), np.eye(len(mass)))
            powers = [scipy.linalg.expm(-times[0] * root.T @ stiffness @ root)]
            for _ in times[1:]:
                powers.append(np.linalg.matrix_power(_flushed(powers[-1]), 8))
            axes.append([_flushed(root @ power @ root.T) for power in powers])
        return times, [list(factors) for factors in zip(*axes, strict=True)]

    def _sum(self, weights: Sequence[float], products: Sequence[Sequence[Array]]) -> Map:
        def apply(rows: Array) -> Array:
            result = np.zeros(rows.shape)
            for weight, factors in zip(weights, products, strict=True):
                tensor = rows.reshape(-1, *self.shape)
                for axis, factor in enumerate(factors, 1):
                    tensor = dense_along(weight * factor if axis == 1 else factor, tensor, axis)
                result += tensor.reshape(rows.shape)
            return result

        return apply

    @cached_property
    def inverse_mass(self) -> Map:
        if len(self.shape) == 1:
            return factorize(self.matrices[Order.MASS].assembled, self.shape)
        return self._sum([1.0], [[_flushed(np.linalg.inv(mass)) for _, mass in self._pencils]])

    def approximate(self, order: Order, shift: float) -> Map:
        """Return a rough inverse of that order's matrix + shift^order M_h. For N_h, it is never below the true one."""
        if len(self.shape) == 1:
            mass = self.matrices[Order.MASS].assembled
            return factorize(self.matrices[order].assembled + shift**order * mass, self.shape)
        low, high = self._extremes
        if shift >= high:
            # One product will do: Π (1 + λ_i / σ) is between 1 + λ / σ and 1.2 times that.
            inverses = [(np.linalg.inv(m + n / shift), m) for n, m in self._pencils]
            factors = [_flushed(a if order == Order.STIFFNESS else a @ m @ a) for a, m in inverses]
            return self._sum([1.2 / shift**order], [factors])
        times, products = self._semigroup
        times = times[: np.searchsorted(times, 8 / (low + shift))]
        weights = (times * shift) ** order
        weights[0] *= 1 + 1 / (8**order - 1)
        samples = np.geomspace(low + shift, high + shift, 400)
        minimum = np.min((samples / shift) ** order * (np.exp(-np.outer(samples, times)) @ weights))
        weights *= np.exp(-shift * times) / (0.99 * minimum * shift**order)
        return self._sum(list(weights), products[: len(times)])

    def solve(
        self, order: Order, shift: float, rows: Array, reduction: float, inverse: Map | None = None
    ) -> tuple[Array, float]:
        """Solve with that order's matrix + shift^order M_h, and give the relative residual too."""

        def apply(vectors: Array) -> Array:
            return self.matrices[order](vectors) + shift**order * self.matrices[Order.MASS](vectors)

        return conjugate_gradients(apply, inverse or self.approximate(order, shift), rows, reduction)[:2]
