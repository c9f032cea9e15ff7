"""Answer one query in one compiled call, from arrays that `rbwave.online.layout.packed` has joined."""

from functools import cache
from typing import Any

import numpy as np
from numba import float64
from numba.extending import register_jitable

from rbwave.arrays import Array
from rbwave.online.kernels import solve_and_bound, triangular_norm
from rbwave.simd import LANES, kernel, load, splat, splat_from, store

#: `ReducedSystem.packed_with` packs these arrays in this order, and `Observer` adds those of the second line.
_RESIDUAL, _GRAM, _PROGRAM, _SYSTEMS, _WEIGHTS, _SIZES = range(6)
_TRACE_FACTORS, _FOOTPRINTS, _BASIS_TRACES, _SPLINES, _SPLINE_BLOCKS, _TRACE_SIZES = range(6, 12)


@register_jitable
def _matrix(data: Array, number: int) -> Array:
    offset, rows, columns = int(data[4 * number]), int(data[4 * number + 1]), int(data[4 * number + 2])
    return data[offset : offset + rows * columns].reshape((rows, columns))


@register_jitable
def _cube(data: Array, number: int) -> Array:
    offset = int(data[4 * number])
    shape = int(data[4 * number + 1]), int(data[4 * number + 2]), int(data[4 * number + 3])
    return data[offset : offset + shape[0] * shape[1] * shape[2]].reshape(shape)


@kernel
def _combine(blocks: Array, weights: Array, out: Array) -> None:
    """Write the weighted sum of the vectors in ``blocks``, which is (block, vector, 2 · lane), to ``out``."""
    for block in range(len(blocks)):
        first = second = splat(0.0)
        for vector in range(len(weights)):
            weight = splat_from(weights, vector)
            at = (block * len(weights) + vector) * 2 * LANES
            first += weight * load(blocks, at)
            second += weight * load(blocks, at + LANES)
        store(out, 2 * block * LANES, first)
        store(out, (2 * block + 1) * LANES, second)


@kernel
def _sample(splines: Array, blocks: Array, coefficients: Array, receivers: int, samples: int, out: Array) -> None:
    """Evaluate each receiver's spline at the samples, `LANES` at a time.

    A row of ``blocks`` gives a block's first row of ``splines``, its first coefficient, and their number. The last
    block may write beyond a trace's end, which the next trace overwrites.
    """
    count = len(coefficients) // receivers
    for receiver in range(receivers):
        for block in range(len(blocks)):
            row = int(blocks[block, 0])
            at = receiver * count + int(blocks[block, 1])
            value = splat(0.0)
            for offset in range(int(blocks[block, 2])):
                value += splat_from(coefficients, at + offset) * load(splines, (row + offset) * LANES)
            store(out, receiver * samples + block * LANES, value)


@kernel
def _observe(data: Array, row: Array, enriched: int, size: int, out: Array) -> None:
    """Write each trace's error bound, and then the traces, to ``out``, given a ``row`` of `ErrorBounds`."""
    factors = _matrix(data, _TRACE_FACTORS)
    footprints = _matrix(data, _FOOTPRINTS)
    blocks = _cube(data, _BASIS_TRACES)
    counts = _matrix(data, _TRACE_SIZES)[0]
    terms, samples, splines = int(counts[0]), int(counts[1]), int(counts[2])
    receivers = len(footprints)
    reach = len(row) - footprints.shape[1]
    scratch = np.zeros(terms * (size + enriched) + 2 * LANES)
    lifted, change = scratch[: terms * size], scratch[terms * size :]
    rows = len(factors) // receivers
    for term in range(terms):
        coefficient = row[reach - terms + term]
        for index in range(enriched):
            small = row[4 + enriched + index] if index < size else 0.0
            change[term * enriched + index] = coefficient * (row[4 + index] - small)
            if index < size:
                lifted[term * size + index] = coefficient * small
    for receiver in range(receivers):
        squared = 0.0
        for term in range(footprints.shape[1]):
            squared += footprints[receiver, term] * row[reach + term]
        out[receiver] = triangular_norm(factors, receiver * rows, rows, change, terms * enriched)
        out[receiver] += np.sqrt(squared) * (row[2] + row[3])
    if splines:
        coefficients = np.empty(2 * LANES * len(blocks))
        _combine(blocks, lifted, coefficients)
        used = coefficients[: receivers * splines]
        _sample(_matrix(data, _SPLINES), _matrix(data, _SPLINE_BLOCKS), used, receivers, samples, out[receivers:])
    else:
        _combine(blocks, lifted, out[receivers:])


@kernel
def _answer(data: Array, out: Array) -> None:
    counts = _matrix(data, _SIZES)[0]
    size, loads, terms, width = int(counts[0]), int(counts[1]), int(counts[2]), int(counts[3])
    points = out[: int(counts[4])].copy().reshape((1, -1))
    residual, gram = _matrix(data, _RESIDUAL), _matrix(data, _GRAM)
    systems = _cube(data, _SYSTEMS)
    program = _matrix(data, _PROGRAM)
    weights = _matrix(data, _WEIGHTS)
    rows = out[:width].reshape((1, width))
    solve_and_bound(points, residual, gram, program, systems, weights, size, loads, terms, rows)
    if len(out) > width:
        _observe(data, out[:width], systems.shape[1], size, out[width:])


@cache
def compiled_answer() -> Any:
    """Return a function of ``data`` and ``out``, which starts with the point and gets a row of `ErrorBounds`.

    If it is longer, it gets the traces too. Numba's dispatch by type is skipped, so both must be contiguous floats.
    """
    return _answer.compile((float64[::1], float64[::1]))
