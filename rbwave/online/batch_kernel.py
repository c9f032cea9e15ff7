"""`rbwave.online.kernels.enclose` for batches: the same arguments and results, with one query in each SIMD lane.

The factor is L with z as one more row, packed by rows. Work arrays have one row of `LANES` per entry.
"""

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.online.kernels import fill_monomials
from rbwave.simd import LANES, aligned, kernel, load, magnitude, root, splat, splat_from, store


@kernel
def _start(row: int) -> int:
    return row * (row + 1) // 2 * LANES


@kernel
def _cholesky(systems: Array, coefficients: Array, factor: Array, pivots: Array) -> None:
    """Column by column, and two rows at a time, which share their loads. A spare row of zeros makes up the pairs."""
    terms, size, stride = systems.shape
    for column in range(size):
        own = _start(column)
        for row in range(column, size + 1, 2):
            upper, lower, value, other = _start(row), _start(row + 1), splat(0.0), splat(0.0)
            for term in range(terms):
                at, coefficient = (term * size + column) * stride + row, load(coefficients, term * LANES)
                value += coefficient * splat_from(systems, at)
                other += coefficient * splat_from(systems, at + 1)
            for left in range(0, column * LANES, LANES):
                shared = load(factor, own + left)
                value -= shared * load(factor, upper + left)
                other -= shared * load(factor, lower + left)
            if row == column:
                store(pivots, column * LANES, splat(1.0) / root(value))
            store(factor, upper + column * LANES, value * load(pivots, column * LANES))
            store(factor, lower + column * LANES, other * load(pivots, column * LANES))


@kernel
def _back_substitute(factor: Array, pivots: Array, solution: Array) -> None:
    for at in range(0, solution.size, LANES):
        store(solution, at, load(factor, _start(len(pivots)) + at))
    for row in range(len(solution) - 1, -1, -1):
        value, own = load(solution, row * LANES) * load(pivots, row * LANES), _start(row)
        store(solution, row * LANES, value)
        for at in range(0, row * LANES, LANES):
            store(solution, at, load(solution, at) - value * load(factor, own + at))


@kernel
def _triangular_norm(residual: Array, parts: Array, out: Array) -> None:
    """``residual`` has an even number of rows."""
    stride, squares = residual.shape[1], splat(0.0)
    for row in range(0, len(residual), 2):
        value, other = splat(0.0), splat(0.0)
        for column in range(row, len(parts)):
            part = load(parts, column * LANES)
            value += splat_from(residual, row * stride + column) * part
            other += splat_from(residual, (row + 1) * stride + column) * part
        squares += value * value + other * other
    store(out, 0, root(squares))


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
    terms, whole, _ = systems.shape
    factor, pivots = aligned((_start(whole + 2) // LANES, LANES)), aligned((whole, LANES))
    coefficients, parts = aligned((terms, LANES)), aligned((loads + terms * whole, LANES))
    results, monomials = aligned((out.shape[1], LANES)), np.empty(terms)
    large, small = results[4 : 4 + whole], results[4 + whole :]
    for first in range(0, len(points), LANES):
        count = min(LANES, len(points) - first)
        for lane in range(LANES):
            fill_monomials(points[first + min(lane, count - 1)], exponents, monomials)
            for term in range(terms):
                coefficients[term, lane] = monomials[term]
        _cholesky(systems, coefficients, factor, pivots)
        _back_substitute(factor, pivots, large)
        _back_substitute(factor, pivots, small)
        norm = gap = allowance = noise = splat(0.0)
        for term in range(loads):
            store(parts, term * LANES, load(coefficients, term * LANES))
        for index in range(whole):
            y, z, scale = load(large, index * LANES), load(factor, _start(whole) + index * LANES), splat(0.0)
            for term in range(terms):
                coefficient = load(coefficients, term * LANES)
                store(parts, (loads + index * terms + term) * LANES, splat(0.0) - coefficient * y)
                scale += coefficient * splat(weights[term, index])
            extent = magnitude(y)
            if index < size:
                weighted = splat(weights[terms, index]) * load(small, index * LANES)
                norm, noise = norm + z * z, noise + weighted * weighted
                extent += magnitude(load(small, index * LANES))
            else:
                gap += z * z
            allowance += root(scale) * extent
        store(results, 0, root(norm))
        store(results, LANES, root(gap))
        _triangular_norm(residual, parts, results[2])
        store(results, 3 * LANES, allowance + root(noise) + splat(weights[terms + 1, 0]) * root(norm + gap))
        for lane in range(count):
            for column in range(len(results)):
                out[first + lane, column] = results[column, lane]
