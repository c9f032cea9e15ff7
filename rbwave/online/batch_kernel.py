"""This is the kernel of `rbwave.online.kernels` for batches, with one query in each SIMD lane.

The factor is L with z as one more row, packed by rows. Work arrays have one row of `LANES` per entry.
"""

import numpy as np

from rbwave.arrays import Array
from rbwave.online.kernels import evaluate
from rbwave.online.layout import GRAM_ERROR
from rbwave.simd import LANES, aligned, kernel, load, magnitude, root, splat, splat_from, store


@kernel
def _row_start(row: int) -> int:
    return row * (row + 1) // 2 * LANES


@kernel
def _cholesky(systems: Array, coefficients: Array, factor: Array, pivots: Array) -> None:
    """Factorise column by column, two rows at a time to reuse memory reads. A spare row of zeros makes up the pairs."""
    terms, size, stride = systems.shape
    for column in range(size):
        pivot_row = _row_start(column)
        for row in range(column, size + 1, 2):
            upper, lower = _row_start(row), _row_start(row + 1)
            value = other = splat(0.0)
            for term in range(terms):
                at = (term * size + column) * stride + row
                coefficient = load(coefficients, term * LANES)
                value += coefficient * splat_from(systems, at)
                other += coefficient * splat_from(systems, at + 1)
            for left in range(0, column * LANES, LANES):
                shared = load(factor, pivot_row + left)
                value -= shared * load(factor, upper + left)
                other -= shared * load(factor, lower + left)
            if row == column:
                store(pivots, column * LANES, splat(1.0) / root(value))
            store(factor, upper + column * LANES, value * load(pivots, column * LANES))
            store(factor, lower + column * LANES, other * load(pivots, column * LANES))


@kernel
def _back_substitute(factor: Array, pivots: Array, solution: Array) -> None:
    for at in range(0, solution.size, LANES):
        store(solution, at, load(factor, _row_start(len(pivots)) + at))
    for row in range(len(solution) - 1, -1, -1):
        value = load(solution, row * LANES) * load(pivots, row * LANES)
        start = _row_start(row)
        store(solution, row * LANES, value)
        for at in range(0, row * LANES, LANES):
            store(solution, at, load(solution, at) - value * load(factor, start + at))


@kernel
def _triangular_norm(residual: Array, parts: Array, out: Array) -> None:
    """Write ‖residual @ parts‖ to ``out``. The upper triangular ``residual`` has an even number of rows."""
    stride = residual.shape[1]
    squares = splat(0.0)
    for row in range(0, len(residual), 2):
        value = other = splat(0.0)
        for column in range(row, len(parts)):
            part = load(parts, column * LANES)
            value += splat_from(residual, row * stride + column) * part
            other += splat_from(residual, (row + 1) * stride + column) * part
        squares += value * value + other * other
    store(out, 0, root(squares))


@kernel
def solve_and_bound(
    points: Array,
    residual: Array,
    gram: Array,
    program: Array,
    systems: Array,
    weights: Array,
    size: int,
    loads: int,
    terms: int,
    out: Array,
) -> None:
    """Write a row of `ErrorBounds` for each point. `ReducedSystem.kernel_arguments` describes the arguments."""
    count, enriched, _ = systems.shape
    factor = aligned((_row_start(enriched + 2) // LANES, LANES))
    pivots = aligned((enriched, LANES))
    results = aligned((out.shape[1], LANES))
    parts = aligned((loads + terms * enriched, LANES))
    large = results[4 : 4 + enriched]
    small = results[4 + enriched : 4 + enriched + size]
    values = results[4 + enriched + size :]
    registers = np.empty(len(program) + points.shape[1])
    lane_values = np.empty(len(values))
    change = aligned((enriched, LANES))
    for first in range(0, len(points), LANES):
        used = min(LANES, len(points) - first)
        for lane in range(LANES):
            evaluate(program, points[first + min(lane, used - 1)], registers, lane_values)
            for term in range(len(lane_values)):
                values[term, lane] = lane_values[term]
        _cholesky(systems, values, factor, pivots)
        _back_substitute(factor, pivots, large)
        _back_substitute(factor, pivots, small)
        norm = gap = allowance = snapshot_error = length = splat(0.0)
        for term in range(loads):
            store(parts, term * LANES, load(values, (count + term) * LANES))
        for index in range(enriched):
            y = load(large, index * LANES)
            z = load(factor, _row_start(enriched) + index * LANES)
            scale = splat(0.0)
            for term in range(terms):
                coefficient = load(values, (count + loads + term) * LANES)
                store(parts, (loads + index * terms + term) * LANES, splat(0.0) - coefficient * y)
            for term in range(count):
                scale += load(values, term * LANES) * splat(weights[term, index])
            y_small = load(small, index * LANES) if index < size else splat(0.0)
            weighted = splat(weights[count, index]) * y_small
            snapshot_error += weighted * weighted
            length += (y - y_small) * (y - y_small)
            allowance += root(scale) * (magnitude(y) + magnitude(y_small))
            store(change, index * LANES, y - y_small)
            if index < size:
                norm += z * z
            else:
                gap += z * z
        store(results, 0, root(norm))
        store(results, LANES, root(gap))
        if len(gram):
            _triangular_norm(gram, small, results[0])
            _triangular_norm(gram, change, results[1])
            allowance += splat(GRAM_ERROR) * root(length)
        norm, gap = load(results, 0), load(results, LANES)
        _triangular_norm(residual, parts, results[2])
        store(results, 2 * LANES, load(results, 2 * LANES) * load(values, (count + loads + terms) * LANES))
        floor = splat(weights[count + 1, 0]) * root(norm * norm + gap * gap)
        store(results, 3 * LANES, allowance + root(snapshot_error) + floor)
        for lane in range(used):
            for column in range(len(results)):
                out[first + lane, column] = results[column, lane]
