"""The greedy for the reduced space V_N within V_M, driven by the enclosure. It needs no truth solve."""

import numpy as np

from rbwave.arrays import Array
from rbwave.offline.greedy import Surrogate
from rbwave.offline.points import Sampler
from rbwave.offline.projected_basis import ProjectedBasis
from rbwave.online.pieces import PiecewiseSystem
from rbwave.online.reduced import ErrorBounds, ReducedSystem, relative


def leading_basis(vectors: Array) -> Array:
    """An orthogonal matrix whose first columns span the first columns of ``vectors``, in order."""
    return np.linalg.qr(vectors, mode="complete")[0]


def relative_errors(system: ReducedSystem, points: Array) -> Array:
    """``error_upper / norm``, in bounded memory."""
    return PiecewiseSystem([system]).relative_upper_bounds(points)


class BasisGreedy(Surrogate):
    """Its snapshots are the solutions in V_M, which are as good as the truth's to within Δ."""

    def __init__(self, projected: ProjectedBasis, sampler: Sampler, training: Array, most: int) -> None:
        self._projected, self._whole = projected, projected.system(len(projected))
        super().__init__(sampler, training, most)
        self._snapshots = np.empty((self._whole.size, 0))
        self._found = self._whole.solve(training)
        self._finished: ProjectedBasis | None = None

    @property
    def projected(self) -> ProjectedBasis:
        """In a basis of V_M that starts with one of V_N."""
        if self._finished is None:
            self._finished = self._projected.in_basis(leading_basis(self._snapshots))
        return self._finished

    def errors(self, points: Array) -> Array:
        return relative_errors(self.projected.system(len(self.points)), points)

    def training_errors(self) -> Array:
        if len(self._found.rows) < len(self.training):
            added = self._whole.solve(self.training[len(self._found.rows) :])
            self._found = ErrorBounds(np.vstack([self._found.rows, added.rows]), self._whole)
        norms, gaps = self._norms_and_gaps(self._found)
        # A little more than the allowance of the finished system, whose basis is not known yet.
        upper = self._whole.terms.two_sided_bound(gaps, self._found.loose, 2 * self._found.allowance)[1]
        return relative(upper, norms)

    def _norms_and_gaps(self, found: ErrorBounds) -> tuple[Array, Array]:
        """‖u_N‖ and ‖u_M - u_N‖, in O(N³ + M²) for each point."""
        whole, basis = self._whole, np.linalg.qr(self._snapshots)[0]
        coefficients, equations = found.equation, whole.equations
        matrices, loads = basis.T @ equations.matrices @ basis, coefficients @ equations.loads @ basis
        small, step = np.empty_like(loads), max(1, 2**21 // (1 + basis.shape[1] ** 2))
        for rows in (slice(start, start + step) for start in range(0, len(loads), step)):
            small[rows] = np.linalg.solve(np.tensordot(coefficients[rows], matrices, 1), loads[rows, :, None])[..., 0]
        small = small @ basis.T
        return whole.wave_norms(coefficients, small), whole.wave_norms(coefficients, found.large - small)

    def add(self, point: Array) -> bool:
        found = self._whole.solve(point[None])
        gap = self._norms_and_gaps(found)[1]
        if self.points and (len(self.points) == self._whole.size or not gap[0] > 0.1 * found.allowance[0]):
            return False
        self._snapshots, self._finished = np.column_stack([self._snapshots, found.large[0]]), None
        return True
