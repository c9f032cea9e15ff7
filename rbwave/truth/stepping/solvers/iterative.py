"""Conjugate orthogonal conjugate gradients (COCG) solve with z M + D + K / z, for all shifts z in one pass.

A step is about as long as a wave needs to cross a cell, so the diagonal is a good preconditioner.
"""

from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.simd import aligned, entry, kernel
from rbwave.truth.stepping.solvers import octets
from rbwave.truth.stepping.solvers.octets import WIDTH, broadcast, flushed, get, matvec, put, row_product, times
from rbwave.truth.stepping.solvers.pencil import CHUNK, Pencil, in_chunks

#: Beyond this reduction, the recurrence's residual no longer follows the true one.
_REDUCTION = 1e-15


@octets.inlined
def _diagonal(diagonals: Array, weights: Array, row: int) -> Any:
    mass = broadcast(entry(diagonals, 3 * row))
    damping = broadcast(entry(diagonals, 3 * row + 1))
    stiffness = broadcast(entry(diagonals, 3 * row + 2))
    return mass * get(weights, 0) + damping * get(weights, 1) + stiffness * get(weights, 2)


@kernel
def _advance(low: int, high: int, matrices: tuple, weights: Array, vectors: tuple, scalars: Array, sums: Array) -> None:
    """Set x += α p, p = s + β p and q = A s + β q, and add up p q. The ``scalars`` are α and β."""
    starts, columns, values = matrices
    x, s, p, q = vectors
    alpha, beta = get(scalars, 0), get(scalars, 1)
    for first in range(low, high, CHUNK):
        total = broadcast(0.0)
        for row in range(first, min(first + CHUNK, high)):
            image = times(row_product(starts, columns, values, 3 * row, s), get(weights, 0))
            image += row_product(starts, columns, values, 3 * row + 1, s)
            image += times(row_product(starts, columns, values, 3 * row + 2, s), get(weights, 2))
            image += times(get(q, row), beta)
            put(x, row, get(x, row) + times(get(p, row), alpha))
            direction = get(s, row) + times(get(p, row), beta)
            put(p, row, direction)
            put(q, row, image)
            total += times(direction, image)
        put(sums, 2 * (first // CHUNK), total)


@kernel
def _descend(low: int, high: int, diagonals: Array, shifts: tuple, vectors: tuple, scalars: Array, sums: Array) -> None:
    """Set s −= α q / diagonal, and add up s r and the step's real residual squared. Here r = diagonal × s."""
    weights, from_eigen = shifts
    _, s, _, q = vectors
    alpha = get(scalars, 0)
    for first in range(low, high, CHUNK):
        total = squares = broadcast(0.0)
        for row in range(first, min(first + CHUNK, high)):
            diagonal = _diagonal(diagonals, weights, row)
            residual = times(diagonal, get(s, row)) - times(get(q, row), alpha)
            scaled = flushed(times(residual, octets.reciprocal(diagonal)))
            real = matvec(from_eigen, residual)
            put(s, row, scaled)
            total += times(scaled, residual)
            squares += real * real
        put(sums, 2 * (first // CHUNK), total)
        put(sums, 2 * (first // CHUNK) + 1, squares)


def _quotient(numerator: Array, denominator: Array) -> Array:
    """Divide, and give zero in the lanes that have converged exactly."""
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator != 0)


class Iterative:
    """This solver works in place on `vector` (unknown, 8), and gives up after ``limit`` iterations."""

    def __init__(self, pencil: Pencil, limit: int = 20_000) -> None:
        self._limit = limit
        self._pencil = pencil
        self._vectors = tuple(aligned((pencil.size, WIDTH)) for _ in range(4))
        self.vector = self._vectors[0]
        self.iterations = 0

    def solve(self, tolerance: float) -> None:
        """Replace the right side in `vector` by a solution whose residual's norm should be at most ``tolerance``."""
        pencil = self._pencil
        shifts = pencil.shifts
        x, s, p, q = self._vectors
        sums = np.zeros((-(-pencil.size // CHUNK), 2, WIDTH))
        alpha, beta = scalars = np.zeros((2, WIDTH // 2), complex)
        state = self._vectors, scalars.view(float), sums

        def descend() -> tuple[Array, float]:
            in_chunks(_descend, pencil.size, pencil.diagonals, (shifts.weights, shifts.from_eigen), *state)
            return sums[:, 0].sum(axis=0).view(complex), float(np.sqrt(sums[:, 1].sum()))

        # With these, the first descent makes the right side the residual.
        q[:] = x
        alpha[:] = -1
        x[:] = s[:] = p[:] = 0
        product, residual = descend()
        tolerance = max(tolerance, _REDUCTION * residual)
        for _ in range(self._limit):
            if not residual > tolerance:
                break
            in_chunks(_advance, pencil.size, pencil.matrices, shifts.weights, *state)
            alpha[:] = _quotient(product, sums[:, 0].sum(axis=0).view(complex))
            previous = product
            product, residual = descend()
            beta[:] = _quotient(product, previous)
            self.iterations += 1
        x.view(complex)[:] += alpha * p.view(complex)
