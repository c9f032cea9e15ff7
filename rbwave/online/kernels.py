"""The compiled online phase. `rbwave.online.reduced` states what it computes, and has it in NumPy too.

Rows are padded with `LANES` zeros or more, so that a vector may start at any column.
"""

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.simd import LANES, kernel, load, splat, splat_from, store, total


@kernel
def fill_monomials(point: Array, exponents: Indices, out: Array) -> None:
    for term in range(len(exponents)):
        out[term] = 1.0
        for parameter in range(len(point)):
            out[term] *= point[parameter] ** exponents[term, parameter]


@kernel
def _triangular_norm(factor: Array, first: int, rows: int, vector: Array, columns: int) -> float:
    """The norm of an upper triangular matrix, from row ``first`` of ``factor``, times ``vector``. Rows go in pairs."""
    stride, squares = factor.shape[1], 0.0
    for row in range(0, rows, 2):
        start, upper, lower = (first + row) * stride, splat(0.0), splat(0.0)
        for column in range(row - row % 4, columns, LANES):
            part = load(vector, column)
            upper += load(factor, start + column) * part
            lower += load(factor, start + stride + column) * part
        squares += total(upper) ** 2 + total(lower) ** 2
    return np.sqrt(squares)


@kernel
def _cholesky(systems: Array, coefficients: Array, factor: Array, pivots: Array) -> None:
    """Rows of Lᵀ for the sum of ``systems``. Their load, in the column after the matrix, becomes z."""
    terms, size, stride = systems.shape
    for row in range(size):
        for column in range(row, size + 1, LANES):
            value, other = splat(0.0), splat(0.0)
            for term in range(terms):
                value += splat_from(coefficients, term) * load(systems, (term * size + row) * stride + column)
            # Two sums, so that one need not wait for the other.
            for above in range(0, (row - 1) * stride, 2 * stride):
                value -= splat_from(factor, above + row) * load(factor, above + column)
                other -= splat_from(factor, above + stride + row) * load(factor, above + stride + column)
            if row % 2:
                above = (row - 1) * stride
                value -= splat_from(factor, above + row) * load(factor, above + column)
            store(factor, row * stride + column, value + other)
            if column == row:
                pivots[row] = 1.0 / np.sqrt(factor[row, row])
            store(factor, row * stride + column, (value + other) * splat_from(pivots, row))


@kernel
def _back_substitute(factor: Array, pivots: Array, size: int, solution: Array) -> None:
    load_column = len(factor)
    for row in range(size):
        solution[row] = factor[row, load_column]
    for row in range(size - 1, -1, -1):
        value = solution[row] * pivots[row]
        solution[row] = value
        for above in range(np.uintp(row)):
            solution[above] -= value * factor[above, np.uintp(row)]


@kernel
def enclose(
    points: Array,
    exponents: Indices,
    systems: Array,
    residual: Array,
    weights: Array,
    size: int,
    loads: int,
    out: Array,
) -> None:
    """Write a row of `Solutions` for each point. ``weights`` has the term weights, the snapshot weights, the floor."""
    terms, whole, stride = systems.shape
    columns = loads + terms * whole
    factor, scratch = np.zeros((whole, stride)), np.zeros(terms + whole + columns + 2 * LANES)
    coefficients, pivots, parts = scratch[:terms], scratch[terms : terms + whole], scratch[terms + whole :]
    for query in range(len(points)):
        large, small = out[query, 4 : 4 + whole], out[query, 4 + whole :]
        fill_monomials(points[query], exponents, coefficients)
        _cholesky(systems, coefficients, factor, pivots)
        _back_substitute(factor, pivots, whole, large)
        _back_substitute(factor, pivots, size, small)
        norm = gap = allowance = noise = 0.0
        for term in range(loads):
            parts[term] = coefficients[term]
        for index in range(whole):
            magnitude, extent = 0.0, abs(large[index])
            for term in range(terms):
                parts[loads + index * terms + term] = -coefficients[term] * large[index]
                magnitude += coefficients[term] * weights[term, index]
            if index < size:
                norm += factor[index, whole] ** 2
                noise += (weights[terms, index] * small[index]) ** 2
                extent += abs(small[index])
            else:
                gap += factor[index, whole] ** 2
            allowance += np.sqrt(magnitude) * extent
        out[query, 0], out[query, 1] = np.sqrt(norm), np.sqrt(gap)
        out[query, 2] = _triangular_norm(residual, 0, len(residual), parts, columns)
        out[query, 3] = allowance + np.sqrt(noise) + weights[terms + 1, 0] * np.sqrt(norm + gap)


@kernel
def observe(
    point: Array,
    exponents: Indices,
    row: Array,
    size: int,
    samples: Array,
    factors: Array,
    reach: Array,
    values: Array,
    bounds: Array,
) -> None:
    """For one row of `Solutions`, write the traces, and the bound on each one's error.

    ``samples`` is (block, vector, lane), and ``reach`` is that of `Observer`.
    """
    terms, whole = len(exponents), len(row) - 4 - size
    coefficients, lifted, change = (
        np.empty(terms),
        np.empty(terms * size),
        np.zeros(terms * whole + 2 * LANES),
    )
    fill_monomials(point, exponents, coefficients)
    for term in range(terms):
        for index in range(whole):
            small = row[4 + whole + index] if index < size else 0.0
            change[term * whole + index] = coefficients[term] * (row[4 + index] - small)
            if index < size:
                lifted[term * size + index] = coefficients[term] * small
    # BLAS is slow to start, and may wake threads.
    for start in range(0, len(values), LANES):
        value, block = splat(0.0), start * len(lifted)
        for at in range(len(lifted)):
            value += splat_from(lifted, at) * load(samples, block + at * LANES)
        store(values, start, value)
    rows = len(factors) // len(bounds)
    for receiver in range(len(bounds)):
        bounds[receiver] = _triangular_norm(factors, receiver * rows, rows, change, terms * whole)
        squared = first = 0.0
        for term in range(terms):
            squared += reach[term, receiver + 1] * coefficients[term]
            first += reach[term, 0] * coefficients[term]
        bounds[receiver] += np.sqrt(squared / first) * (row[2] + row[3])
