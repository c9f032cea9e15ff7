"""Compute the triangular QR factor of a tall matrix, by Householder reflections on slices that stay in cache.

This is most of the work of projecting a truth model, and LAPACK runs at a third of this speed on so few columns.
"""

import numpy as np

from rbwave.arrays import Array
from rbwave.simd import LANES, aligned, inner, kernel, load, splat, store, total

#: A slice has this many rows.
_HEIGHT = 16 * LANES
#: With more columns, LAPACK's blocking wins.
_MAX_COLUMNS = 500
#: Columns are scaled to 1, so a smaller squared norm is negligible, and would lose digits to underflow.
_NEGLIGIBLE = 1e-200


@kernel
def _reflector(factor: Array, row: int, column: Array) -> float:
    """Fold ``column`` into that row's diagonal entry. It becomes the reflector, whose weight τ is returned."""
    squares = inner(column, column)
    diagonal = factor[row, row]
    if squares < _NEGLIGIBLE:
        return 0.0
    factor[row, row] = length = -np.copysign(np.sqrt(diagonal**2 + squares), diagonal)
    column *= 1 / (diagonal - length)
    return (length - diagonal) / length


@kernel
def _absorb(factor: Array, columns: Array) -> None:
    """Update the factor by a slice, which is given as an even number of columns. Reflectors go in pairs."""
    for row in range(0, len(columns), 2):
        one, two = columns[row], columns[row + 1]
        tau_one = _reflector(factor, row, one)
        step_one = tau_one * (factor[row, row + 1] + inner(one, two))
        factor[row, row + 1] -= step_one
        for at in range(0, _HEIGHT, LANES):
            store(two, at, load(two, at) - splat(step_one) * load(one, at))
        tau_two = _reflector(factor, row + 1, two)
        overlap = inner(one, two)
        for column in range(row + 2, len(columns)):
            start = column * _HEIGHT
            along_one = along_two = splat(0.0)
            for at in range(0, _HEIGHT, LANES):
                value = load(columns, start + at)
                along_one += value * load(one, at)
                along_two += value * load(two, at)
            step_one = tau_one * (factor[row, column] + total(along_one))
            step_two = tau_two * (factor[row + 1, column] + total(along_two) - step_one * overlap)
            factor[row, column] -= step_one
            factor[row + 1, column] -= step_two
            for at in range(0, _HEIGHT, LANES):
                value = load(columns, start + at) - splat(step_one) * load(one, at)
                store(columns, start + at, value - splat(step_two) * load(two, at))


@kernel
def _factor_of(columns: Array, scales: Array) -> Array:
    count, rows = columns.shape
    even = count + count % 2
    factor = np.zeros((even, even))
    part = aligned((even, _HEIGHT))
    for start in range(0, rows, _HEIGHT):
        height = min(_HEIGHT, rows - start)
        for column in range(count):
            source = columns[column, start : start + height]
            target = part[column]
            for at in range(height):
                target[at] = scales[column] * source[at]
            target[height:] = 0.0
        _absorb(factor, part)
    return factor[:count, :count]


def triangular_factor(matrix: Array) -> Array:
    """Return R, of shape (min(rows, columns), columns), in the factorisation ``matrix`` = QR."""
    rows, columns = matrix.shape
    if rows < 4 * max(columns, _HEIGHT) or columns > _MAX_COLUMNS:
        return np.asarray(np.linalg.qr(matrix, mode="r"))
    exponents = np.frexp(np.maximum(matrix.max(axis=0), -matrix.min(axis=0)))[1]
    scales = np.ldexp(1.0, -np.maximum(exponents, -1000))
    return _factor_of(np.ascontiguousarray(matrix.T), scales) / scales
