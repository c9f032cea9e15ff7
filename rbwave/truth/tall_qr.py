"""The triangular factor of a tall matrix, by Householder reflections on slices that stay in cache.

It is most of the exact pass's work, and LAPACK runs at a third of this speed on so few columns.
"""

import numpy as np

from rbwave.arrays import Array
from rbwave.simd import LANES, aligned, inner, kernel, load, splat, store, total

_HEIGHT = 16 * LANES
#: With more columns, LAPACK's blocking wins.
_MOST_COLUMNS = 500


@kernel
def _reflector(factor: Array, row: int, column: Array) -> float:
    """Fold ``column`` into that row's diagonal entry. It becomes the reflector, whose weight τ is returned."""
    squares, diagonal = inner(column, column), factor[row, row]
    # Columns are scaled to 1, so this is nothing, and its square would lose digits.
    if squares < 1e-200:
        return 0.0
    factor[row, row] = length = -np.copysign(np.sqrt(diagonal**2 + squares), diagonal)
    column *= 1 / (diagonal - length)
    return (length - diagonal) / length


@kernel
def _absorb(factor: Array, columns: Array) -> None:
    """Update the factor by a slice, which is given as an even number of columns. Reflectors go in pairs."""
    for row in range(0, len(columns), 2):
        one, two = columns[row], columns[row + 1]
        first = _reflector(factor, row, one)
        share = first * (factor[row, row + 1] + inner(one, two))
        factor[row, row + 1] -= share
        for at in range(0, _HEIGHT, LANES):
            store(two, at, load(two, at) - splat(share) * load(one, at))
        second = _reflector(factor, row + 1, two)
        overlap = inner(one, two)
        for column in range(row + 2, len(columns)):
            start, along_one, along_two = column * _HEIGHT, splat(0.0), splat(0.0)
            for at in range(0, _HEIGHT, LANES):
                value = load(columns, start + at)
                along_one += value * load(one, at)
                along_two += value * load(two, at)
            share = first * (factor[row, column] + total(along_one))
            other = second * (factor[row + 1, column] + total(along_two) - share * overlap)
            factor[row, column] -= share
            factor[row + 1, column] -= other
            for at in range(0, _HEIGHT, LANES):
                value = load(columns, start + at) - splat(share) * load(one, at)
                store(columns, start + at, value - splat(other) * load(two, at))


@kernel
def _factor_of(columns: Array, scales: Array) -> Array:
    count, rows = columns.shape
    even = count + count % 2
    factor, part = np.zeros((even, even)), aligned((even, _HEIGHT))
    for start in range(0, rows, _HEIGHT):
        height = min(_HEIGHT, rows - start)
        for column in range(count):
            source, target = columns[column, start : start + height], part[column]
            for at in range(height):
                target[at] = scales[column] * source[at]
            target[height:] = 0.0
        _absorb(factor, part)
    return factor[:count, :count]


def triangular_factor(matrix: Array) -> Array:
    """R of a QR factorisation."""
    rows, columns = matrix.shape
    if rows < 4 * max(columns, _HEIGHT) or columns > _MOST_COLUMNS:
        return np.asarray(np.linalg.qr(matrix, mode="r"))
    exponents = np.frexp(np.maximum(matrix.max(axis=0), -matrix.min(axis=0)))[1]
    scales = np.ldexp(1.0, -np.maximum(exponents, -1000))
    return _factor_of(np.ascontiguousarray(matrix.T), scales) / scales
