"""The reduced system and the enclosure of its error. docs/method.md has the proof.

The basis has M vectors, of which the first N span the reduced test space. With L Lᵀ the reduced matrix on
all M and z = L⁻¹ g, the norm of u_N is ‖z[:N]‖, and ‖z[N:]‖ is the residual's dual norm on the larger space.
What even that space misses is at most Δ, the norm of its own residual in a fixed product.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.machine import parallel_slices
from rbwave.truth.very_weak.medium import Medium, exponents_of, monomials

#: Zeros after each row, for the compiled kernels' vectors.
PADDING = 20
#: Floats that one chunk of a batch may hold.
_CHUNK_NUMBERS = 2**21
#: Beyond this many columns the residual's factor leaves the cache, and a batch multiplies it at once.
_CACHED_COLUMNS = 300
#: Up to this M, the factors of one query for each SIMD lane fit in the cache together.
_MOST_IN_LANES = 130
#: Multiplications that NumPy does in the time it takes to load the compiled kernel.
_WORTH_COMPILING = 3e8


def widen(gap: Any, loose: Any, allowance: Any) -> tuple[Any, Any]:
    """The lower and the upper bound, for numbers or arrays."""
    lower = gap - allowance
    return (lower + abs(lower)) / 2, (gap * gap + loose * loose) ** 0.5 + allowance


@dataclass(frozen=True, eq=False)
class Solutions:
    """One row per query: ‖u_N‖, ‖u_M - u_N‖, Δ, the round-off allowance, y_M and y_N."""

    rows: Array
    size: int

    @property
    def norm(self) -> Array:
        return self.rows[:, 0]

    @property
    def gap(self) -> Array:
        return self.rows[:, 1]

    @property
    def loose(self) -> Array:
        return self.rows[:, 2]

    @property
    def allowance(self) -> Array:
        return self.rows[:, 3]

    @property
    def large(self) -> Array:
        return self.rows[:, 4 : self.rows.shape[1] - self.size]

    @property
    def small(self) -> Array:
        return self.rows[:, self.rows.shape[1] - self.size :]

    @property
    def bounds(self) -> tuple[Array, Array]:
        return widen(self.gap, self.loose, self.allowance)


@dataclass(frozen=True, eq=False)
class ReducedSystem:
    medium: Medium
    #: N.
    size: int
    #: Wᵀ B_q W for each of the medium's operator terms, as (term, M, M).
    operator: Array
    #: Wᵀ g_q for each of its load terms.
    load: Array
    #: The triangular factor of the residual's parts in the fixed product. Its columns are the load terms,
    #: then the operator terms of the first basis vector, of the second, and so on.
    residual: Array
    #: The allowance is Σ_j sqrt(Σ_q θ_q term_weights[q, j]) (|y_M| + |y_N|)_j + ‖snapshot_weights · y_N‖ + floor ‖u_M‖.
    term_weights: Array
    snapshot_weights: Array
    floor: float

    @property
    def enclosure_size(self) -> int:
        """M."""
        return self.load.shape[1]

    def chunk_length(self, extra: int = 0) -> int:
        """How many queries to solve at a time, if each also holds ``extra`` floats."""
        return max(1, _CHUNK_NUMBERS // (extra + 2 * self.enclosure_size + 4 + 2 * self.residual.shape[1]))

    def worth_compiling(self, queries: int) -> bool:
        """Whether so many queries, in a process that may have made none yet, are faster with the compiled kernel."""
        return queries * (self.enclosure_size + 10) ** 3 > _WORTH_COMPILING

    def solve(self, points: Array, compiled: bool = True) -> Solutions:
        """Solve at points (query, parameter). A matrix that is not positive definite gives NaN."""
        rows = np.empty((len(points), 4 + self.enclosure_size + self.size))
        points, solutions = np.ascontiguousarray(points), Solutions(rows, self.size)
        at_once = not compiled or (len(points) > 3 and self.residual.shape[1] > _CACHED_COLUMNS)
        if compiled:
            from rbwave.online import batch_kernel, kernels

            in_lanes = len(points) >= 8 and self.enclosure_size <= _MOST_IN_LANES
            enclose, at_once = (batch_kernel.enclose, False) if in_lanes else (kernels.enclose, at_once)
            exponents, systems, weights = self._packed
            residual = np.empty((0, 0)) if at_once else self._padded_residual
            arguments = exponents, systems, residual, weights, self.size, len(self.load)
            least = 1 + 2**24 // (self.enclosure_size + 10) ** 3
            parallel_slices(lambda share: enclose(points[share], *arguments, rows[share]), len(points), least)
        else:
            step = max(1, _CHUNK_NUMBERS // self.enclosure_size**2)
            for start in range(0, len(points), step):
                self._solve_in_numpy(points[start : start + step], Solutions(rows[start : start + step], self.size))
        if at_once:
            coefficients = monomials(self.medium.operator_terms, points)
            parts = (solutions.large[:, :, None] * -coefficients[:, None, :]).reshape(-1, self.operator[:, 0].size)
            parts = np.hstack([coefficients[:, : len(self.load)], parts])
            rows[:, 2] = np.linalg.norm(parts @ self.residual.T, axis=1)
        rows[:, 2] *= self.medium.low[0] / points[:, 0] if self.first_varies else 1.0
        return solutions

    def solve_one(self, point: list[float]) -> tuple[Array, Array]:
        """The point as an array and its row of `Solutions`, with as little overhead as can be."""
        enclose, arguments, width = self._single
        points, rows = np.array([point]), np.empty((1, width))
        enclose(points, *arguments, rows)
        if self.first_varies:
            rows[0, 2] *= self.medium.low[0] / point[0]
        return points[0], rows[0]

    def matrices(self, coefficients: Array) -> Array:
        """The N × N matrix for these coefficients (…, term) of the operator."""
        return np.tensordot(coefficients, self.operator[:, : self.size, : self.size], 1)

    @cached_property
    def first_varies(self) -> bool:
        """B grows like c_1², and the fixed product is scaled for the lowest c_1."""
        return self.medium.low[0] < self.medium.high[0]

    def _solve_in_numpy(self, points: Array, out: Solutions) -> None:
        coefficients, size = monomials(self.medium.operator_terms, points), self.size
        try:
            factor = np.linalg.cholesky(np.tensordot(coefficients, self.operator, 1))
        except np.linalg.LinAlgError:
            out.rows[:] = np.nan
            return
        z = np.linalg.solve(factor, (coefficients[:, : len(self.load)] @ self.load)[..., None])
        out.large[:] = np.linalg.solve(factor.mT, z)[..., 0]
        out.small[:] = np.linalg.solve(factor.mT[:, :size, :size], z[:, :size])[..., 0]
        out.norm[:], out.gap[:] = (np.linalg.norm(part[..., 0], axis=1) for part in (z[:, :size], z[:, size:]))
        extent = np.abs(out.large)
        extent[:, :size] += np.abs(out.small)
        out.allowance[:] = (
            np.sum(np.sqrt(coefficients @ self.term_weights) * extent, axis=1)
            + np.linalg.norm(self.snapshot_weights[:size] * out.small, axis=1)
            + self.floor * np.hypot(out.norm, out.gap)
        )

    @cached_property
    def _packed(self) -> tuple[Any, ...]:
        whole = self.enclosure_size
        systems = np.zeros((len(self.operator), whole, whole + PADDING))
        systems[:, :, :whole], systems[: len(self.load), :, whole] = self.operator, self.load
        weights = np.vstack([self.term_weights, self.snapshot_weights, np.full(whole, self.floor)])
        return exponents_of(self.medium.operator_terms), systems, np.ascontiguousarray(weights)

    @cached_property
    def _padded_residual(self) -> Array:
        return np.ascontiguousarray(np.pad(self.residual, ((0, len(self.residual) % 2), (0, PADDING))))

    @cached_property
    def _single(self) -> tuple[Any, ...]:
        from rbwave.online.kernels import enclose

        exponents, systems, weights = self._packed
        arguments = exponents, systems, self._padded_residual, weights, self.size, len(self.load)
        return enclose, arguments, 4 + self.enclosure_size + self.size
