"""The greedy for the reduced space W_N within W_M, driven by the exact residual norm. It needs no truth solve."""

import numpy as np

from rbwave.arrays import Array
from rbwave.offline.greedy import Surrogate
from rbwave.offline.points import Sampler
from rbwave.offline.sums import Reduction
from rbwave.online.reduced import ReducedSystem, Solutions, widen
from rbwave.truth.very_weak.medium import monomials


def relative_upper_bounds(system: ReducedSystem, points: Array) -> Array:
    solutions = system.solve(points)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(solutions.bounds[1] / solutions.norm, nan=np.inf, posinf=np.inf)


def leading_basis(vectors: Array) -> Array:
    """An orthogonal matrix whose first columns span the first columns of ``vectors``, in order."""
    return np.linalg.qr(vectors, mode="complete")[0]


class ReducedSpace(Surrogate):
    """Its snapshots are the solutions in W_M, which are as good as the truth's to within Δ."""

    def __init__(self, reduction: Reduction, sampler: Sampler, training: Array, most: int) -> None:
        self._reduction, self._whole = reduction, reduction.system(len(reduction.sums.product))
        super().__init__(sampler, training, most)
        self._snapshots = np.empty((self._whole.size, 0))
        self._solutions = self._whole.solve(training)
        self._finished: Reduction | None = None

    @property
    def reduction(self) -> Reduction:
        """In a basis of W_M that starts with one of W_N."""
        if self._finished is None:
            self._finished = self._reduction.in_basis(leading_basis(self._snapshots))
        return self._finished

    def errors(self, points: Array) -> Array:
        return relative_upper_bounds(self.reduction.system(len(self.points)), points)

    def training_errors(self) -> Array:
        if len(self._solutions.rows) < len(self.training):
            added = self._whole.solve(self.training[len(self._solutions.rows) :])
            self._solutions = Solutions(np.vstack([self._solutions.rows, added.rows]), added.size)
        norms, gaps = self._norms_and_gaps(self.training, self._solutions)
        with np.errstate(divide="ignore"):
            # A little more than the allowance of the finished system, whose basis is not known yet.
            return widen(gaps, self._solutions.loose, 2 * self._solutions.allowance)[1] / norms

    def _norms_and_gaps(self, points: Array, solutions: Solutions) -> tuple[Array, Array]:
        """‖u_N‖ and ‖u_M - u_N‖, in O(N³ + M²) for each point."""
        whole, basis = self._whole, np.linalg.qr(self._snapshots)[0]
        coefficients = monomials(whole.medium.operator_terms, points)
        matrices, loads = (
            basis.T @ whole.operator @ basis,
            coefficients[:, : len(whole.load)] @ whole.load @ basis,
        )
        small, step = np.empty_like(loads), max(1, 2**21 // (1 + basis.shape[1] ** 2))
        for rows in (slice(start, start + step) for start in range(0, len(points), step)):
            small[rows] = np.linalg.solve(np.tensordot(coefficients[rows], matrices, 1), loads[rows, :, None])[..., 0]
        change = solutions.large - small @ basis.T
        squares = np.array([np.sum((change @ matrix) * change, axis=1) for matrix in whole.operator])
        return np.sqrt(np.abs(np.sum(loads * small, axis=1))), np.sqrt(np.abs(np.sum(coefficients * squares.T, axis=1)))

    def add(self, point: Array) -> bool:
        solutions = self._whole.solve(point[None])
        gap = self._norms_and_gaps(point[None], solutions)[1]
        if self.points and (len(self.points) == self._whole.size or not gap[0] > 0.1 * solutions.allowance[0]):
            return False
        self._snapshots, self._finished = np.column_stack([self._snapshots, solutions.large[0]]), None
        return True
