"""This greedy chooses the reduced space V_N within V_M, driven by the upper error bound. It needs no truth solve."""

import numpy as np

from rbwave.arrays import Array, slices
from rbwave.offline.greedy import GreedySurrogate
from rbwave.offline.points import Sampler
from rbwave.offline.projected_basis import ProjectedBasis
from rbwave.online.pieces import PiecewiseSystem
from rbwave.online.reduced import CHUNK_NUMBERS, ErrorBounds, relative

#: A gap below this fraction of the round-off allowance is not worth a basis vector.
_NEGLIGIBLE_GAP = 0.1


def leading_basis(vectors: Array) -> Array:
    """Return an orthogonal matrix whose first columns span the first columns of ``vectors``, in order."""
    return np.linalg.qr(vectors, mode="complete")[0]


class BasisGreedy(GreedySurrogate):
    """Its snapshots are the solutions in V_M, which are as good as the truth's to within Δ."""

    def __init__(self, projected: ProjectedBasis, sampler: Sampler, training_set: Array, max_size: int) -> None:
        super().__init__(sampler, training_set, max_size)
        self._original = projected
        self._rotated: ProjectedBasis | None = None
        self._enriched = projected.system(len(projected))
        self._snapshots = np.empty((len(projected), 0))
        self._solved = self._enriched.solve(training_set)

    @property
    def projected(self) -> ProjectedBasis:
        """This is the projection in a basis of V_M that starts with one of V_N."""
        if self._rotated is None:
            self._rotated = self._original.in_basis(leading_basis(self._snapshots))
        return self._rotated

    def errors(self, points: Array) -> Array:
        return PiecewiseSystem([self.projected.system(len(self.points))]).relative_upper_bounds(points)

    def training_errors(self) -> Array:
        if len(self._solved.rows) < len(self.training_set):
            added = self._enriched.solve(self.training_set[len(self._solved.rows) :])
            self._solved = ErrorBounds(np.vstack([self._solved.rows, added.rows]), self._enriched)
        norms, gaps = self._norms_and_gaps(self._solved)
        # Twice the allowance is a little more than that of the finished system, whose basis is not known yet.
        upper = self._enriched.terms.two_sided_bound(gaps, self._solved.residual_bound, 2 * self._solved.allowance)[1]
        return relative(upper, norms)

    def _norms_and_gaps(self, solved: ErrorBounds) -> tuple[Array, Array]:
        """Return ‖u_N‖ and ‖u_M - u_N‖, in O(N³ + M²) for each point."""
        enriched = self._enriched
        coefficients = solved.equation
        basis = np.linalg.qr(self._snapshots)[0]
        matrices = basis.T @ enriched.equations.matrices @ basis
        loads = coefficients @ enriched.equations.loads @ basis
        small = np.empty_like(loads)
        for rows in slices(len(loads), max(1, CHUNK_NUMBERS // (1 + basis.shape[1] ** 2))):
            small[rows] = np.linalg.solve(np.tensordot(coefficients[rows], matrices, 1), loads[rows, :, None])[..., 0]
        small = small @ basis.T
        return enriched.wave_norms(coefficients, small), enriched.wave_norms(coefficients, solved.large - small)

    def add(self, point: Array) -> bool:
        solved = self._enriched.solve(point[None])
        gap = self._norms_and_gaps(solved)[1][0]
        if self.points and (len(self.points) == self._enriched.size or not gap > _NEGLIGIBLE_GAP * solved.allowance[0]):
            return False
        self._snapshots = np.column_stack([self._snapshots, solved.large[0]])
        self._rotated = None
        return True
