"""One query in one compiled call, from `rbwave.online.layout.packed` arrays."""

from functools import cache
from typing import Any

import numpy as np
from numba import float64
from numba.extending import register_jitable

from rbwave.arrays import Array
from rbwave.online.kernels import enclose, triangular_norm
from rbwave.simd import LANES, kernel, load, splat, splat_from, store


@register_jitable
def _matrix(data: Array, number: int) -> Array:
    offset, rows, columns = int(data[4 * number]), int(data[4 * number + 1]), int(data[4 * number + 2])
    return data[offset : offset + rows * columns].reshape((rows, columns))


@register_jitable
def _cube(data: Array, number: int) -> Array:
    offset, shape = (
        int(data[4 * number]),
        (int(data[4 * number + 1]), int(data[4 * number + 2]), int(data[4 * number + 3])),
    )
    return data[offset : offset + shape[0] * shape[1] * shape[2]].reshape(shape)


@kernel
def _combine(blocks: Array, weights: Array, out: Array) -> None:
    """``blocks`` is (block, vector, 2 · lane), and ``out`` gets the vectors' weighted sum."""
    for block in range(len(blocks)):
        first = second = splat(0.0)
        for vector in range(len(weights)):
            weight, at = splat_from(weights, vector), (block * len(weights) + vector) * 2 * LANES
            first += weight * load(blocks, at)
            second += weight * load(blocks, at + LANES)
        store(out, 2 * block * LANES, first)
        store(out, (2 * block + 1) * LANES, second)


@kernel
def _sample(splines: Array, runs: Array, coefficients: Array, receivers: int, samples: int, out: Array) -> None:
    """Each row of ``runs`` is a run of `LANES` samples: where its rows of ``splines`` and its coefficients start, and
    their number. A run may write beyond a trace's end, which the next trace mends."""
    count = len(coefficients) // receivers
    for receiver in range(receivers):
        for run in range(len(runs)):
            row, at, value = int(runs[run, 0]), receiver * count + int(runs[run, 1]), splat(0.0)
            for offset in range(int(runs[run, 2])):
                value += splat_from(coefficients, at + offset) * load(splines, (row + offset) * LANES)
            store(out, receiver * samples + run * LANES, value)


@kernel
def _observe(data: Array, row: Array, whole: int, size: int, out: Array) -> None:
    """``out`` gets each trace's bound, and then the traces."""
    factors, footprints, blocks, counts = _matrix(data, 6), _matrix(data, 7), _cube(data, 8), _matrix(data, 11)[0]
    receivers, terms, samples, splines = len(footprints), int(counts[0]), int(counts[1]), int(counts[2])
    reach, scratch = len(row) - footprints.shape[1], np.zeros(terms * (size + whole) + 2 * LANES)
    lifted, change, rows = scratch[: terms * size], scratch[terms * size :], len(factors) // receivers
    for term in range(terms):
        coefficient = row[reach - terms + term]
        for index in range(whole):
            small = row[4 + whole + index] if index < size else 0.0
            change[term * whole + index] = coefficient * (row[4 + index] - small)
            if index < size:
                lifted[term * size + index] = coefficient * small
    for receiver in range(receivers):
        squared = 0.0
        for term in range(footprints.shape[1]):
            squared += footprints[receiver, term] * row[reach + term]
        out[receiver] = triangular_norm(factors, receiver * rows, rows, change, terms * whole)
        out[receiver] += np.sqrt(squared) * (row[2] + row[3])
    if splines:
        coefficients = np.empty(2 * LANES * len(blocks))
        _combine(blocks, lifted, coefficients)
        _sample(
            _matrix(data, 9),
            _matrix(data, 10),
            coefficients[: receivers * splines],
            receivers,
            samples,
            out[receivers:],
        )
    else:
        _combine(blocks, lifted, out[receivers:])


@kernel
def _answer(data: Array, out: Array) -> None:
    counts, systems = _matrix(data, 5)[0], _cube(data, 3)
    size, width, points = int(counts[0]), int(counts[3]), out[: int(counts[4])].copy().reshape((1, -1))
    residual, gram, program, weights = _matrix(data, 0), _matrix(data, 1), _matrix(data, 2), _matrix(data, 4)
    rows = out[:width].reshape((1, width))
    enclose(points, residual, gram, program, systems, weights, size, int(counts[1]), int(counts[2]), rows)
    if len(out) > width:
        _observe(data, out[:width], systems.shape[1], size, out[width:])


@cache
def compiled_answer() -> Any:
    """A function of ``data`` and ``out``, which starts with the point and gets a row of `ErrorBounds`.

    If it is longer, it gets the traces too. Numba's dispatch by type is skipped, so both must be contiguous floats.
    """
    return _answer.compile((float64[::1], float64[::1]))
