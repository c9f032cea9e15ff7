"""Conjugate orthogonal conjugate gradients (COCG) for z M + D + K / z, with all shifts in one pass over the matrices.

A step is about as long as a wave needs to cross a cell, so the diagonal is a good preconditioner.
"""

from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.simd import aligned, kernel
from rbwave.truth.stepping.solvers.octets import (
    WIDTH,
    entry,
    flushed,
    get,
    inlined,
    mapped,
    put,
    reciprocal,
    row_product,
    spread,
    times,
)
from rbwave.truth.stepping.solvers.pencil import CHUNK, Pencil, in_chunks

#: Beyond this reduction, the recurrence's residual no longer follows the true one.
_REDUCTION = 1e-15


@inlined
def _diagonal(diagonals: Array, weights: Array, row: int) -> Any:
    mass, damping, stiffness = entry(diagonals, 3 * row), entry(diagonals, 3 * row + 1), entry(diagonals, 3 * row + 2)
    return spread(mass) * get(weights, 0) + spread(damping) * get(weights, 1) + spread(stiffness) * get(weights, 2)


@kernel
def _turn(low: int, high: int, matrices: tuple, weights: Array, vectors: tuple, numbers: Array, sums: Array) -> None:
    """x += α p, p = s + β p and q = A s + β q, with the sum of p q."""
    (starts, columns, values), (x, s, p, q) = matrices, vectors
    alpha, beta = get(numbers, 0), get(numbers, 1)
    for first in range(low, high, CHUNK):
        total = spread(0.0)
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
def _descend(low: int, high: int, diagonals: Array, shifts: tuple, vectors: tuple, numbers: Array, sums: Array) -> None:
    """s −= α q / diagonal, with the sums of s r and of the step's real residual squared. Here r = diagonal × s."""
    (weights, leave), (_, s, _, q), alpha = shifts, vectors, get(numbers, 0)
    for first in range(low, high, CHUNK):
        total, squares = spread(0.0), spread(0.0)
        for row in range(first, min(first + CHUNK, high)):
            diagonal = _diagonal(diagonals, weights, row)
            residual = times(diagonal, get(s, row)) - times(get(q, row), alpha)
            scaled, real = flushed(times(residual, reciprocal(diagonal))), mapped(leave, residual)
            put(s, row, scaled)
            total += times(scaled, residual)
            squares += real * real
        put(sums, 2 * (first // CHUNK), total)
        put(sums, 2 * (first // CHUNK) + 1, squares)


def _quotient(above: Array, below: Array) -> Array:
    """Zero in lanes that have nothing left to do."""
    return np.divide(above, below, out=np.zeros_like(above), where=below != 0)


class Iterative:
    def __init__(self, pencil: Pencil, limit: int = 20_000) -> None:
        """A solve gives up after ``limit`` iterations."""
        self._limit = limit
        self._pencil, self._size, self.iterations = pencil, len(pencil.diagonals), 0
        self._vectors = tuple(aligned((self._size, WIDTH)) for _ in range(4))
        self.vector = self._vectors[0]

    def solve(self, aim: float) -> None:
        """Replace the right side in `vector` by a solution whose residual should have a norm of at most ``aim``."""
        pencil, size, (x, s, p, q) = self._pencil, self._size, self._vectors
        weights, sums = pencil.shifts.weights, np.zeros((-(-size // CHUNK), 2, WIDTH))
        numbers = np.zeros((2, WIDTH // 2), complex)
        (alpha, beta), shared = numbers, (self._vectors, numbers.view(float), sums)

        def descend() -> tuple[Array, float]:
            in_chunks(_descend, size, pencil.diagonals, (weights, pencil.shifts.leave), *shared)
            return sums[:, 0].sum(axis=0).view(complex), float(np.sqrt(sums[:, 1].sum()))

        q[:], alpha[:] = x, -1
        x[:] = s[:] = p[:] = 0
        product, residual = descend()
        aim = max(aim, _REDUCTION * residual)
        for _ in range(self._limit):
            if not residual > aim:
                break
            in_chunks(_turn, size, pencil.matrices, weights, *shared)
            alpha[:] = _quotient(product, sums[:, 0].sum(axis=0).view(complex))
            before, (product, residual) = product, descend()
            beta[:] = _quotient(product, before)
            self.iterations += 1
        x.view(complex)[:] += alpha * p.view(complex)
