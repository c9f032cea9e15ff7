"""These compiled kernels solve banded systems in time, on `LANES` modes at once.

Each lane solves (Q_t + linear (N_t + N_tᵀ) + quadratic M_t) w = g by LDLᵀ. ``bands`` is `TimeSpace.bands`.
``band`` is any tuple that is as long as the degree: its length is part of its type, so each degree is compiled
with its loops unrolled. A factor holds, per row, 1/D and then L at the distances 1 to the degree. Factors and
work vectors have as many rows of zeros as the degree at each end, so that no row is a special case.
"""

import numpy as np

from rbwave.arrays import Array
from rbwave.simd import LANES, aligned, inner, kernel, load, splat, splat_from, store

#: This many columns are solved in cache before they are written out, so that memory sees long runs.
TILE = 16 * LANES

Band = tuple[int, ...]


@kernel
def _factor(bands: Array, band: Band, linear: Array, quadratic: Array, lane: int, factor: Array, work: Array) -> None:
    """Factorise one group of lanes, and substitute forward in ``work`` while each row is still in the registers."""
    degree = len(band)
    rows = bands.shape[1]
    first = load(linear, lane)
    second = load(quadratic, lane)
    width = degree + 1
    for row in range(rows):
        band_row = row * width
        factor_row = (row + degree) * width
        pivot = splat_from(bands, band_row) + first * splat_from(bands, rows * width + band_row)
        pivot += second * splat_from(bands, 2 * rows * width + band_row)
        # The row holds L D until it is whole.
        for distance in range(degree, 0, -1):
            entry = splat_from(bands, band_row + distance) + first * splat_from(
                bands, rows * width + band_row + distance
            )
            entry += second * splat_from(bands, 2 * rows * width + band_row + distance)
            for further in range(degree, distance, -1):
                there = factor_row - distance * width + further - distance
                entry -= load(factor, (factor_row + further) * LANES) * load(factor, there * LANES)
            store(factor, (factor_row + distance) * LANES, entry)
        value = load(work, (row + degree) * LANES)
        for distance in range(degree, 0, -1):
            entry = load(factor, (factor_row + distance) * LANES)
            multiplier = entry * load(factor, (factor_row - distance * width) * LANES)
            store(factor, (factor_row + distance) * LANES, multiplier)
            pivot -= entry * multiplier
            value -= multiplier * load(work, (row + degree - distance) * LANES)
        store(work, (row + degree) * LANES, value)
        store(factor, factor_row * LANES, splat(1.0) / pivot)


@kernel
def _forward(factor: Array, band: Band, work: Array, vector: Array, lane: int) -> None:
    degree = len(band)
    rows, stride = vector.shape
    width = degree + 1
    for row in range(degree, rows + degree):
        value = load(vector, (row - degree) * stride + lane)
        for distance in range(degree, 0, -1):
            value -= load(factor, (row * width + distance) * LANES) * load(work, (row - distance) * LANES)
        store(work, row * LANES, value)


@kernel
def _backward(factor: Array, band: Band, work: Array, vector: Array, lane: int) -> None:
    degree = len(band)
    rows, stride = vector.shape
    width = degree + 1
    for row in range(rows + degree - 1, degree - 1, -1):
        value = load(work, row * LANES) * load(factor, row * width * LANES)
        for distance in range(degree, 0, -1):
            value -= load(factor, ((row + distance) * width + distance) * LANES) * load(work, (row + distance) * LANES)
        store(work, row * LANES, value)
        store(vector, (row - degree) * stride + lane, value)


@kernel
def _copy(source: Array, source_start: int, target: Array, target_start: int, count: int) -> None:
    whole = count - count % LANES
    for offset in range(0, whole, LANES):
        store(target, target_start + offset, load(source, source_start + offset))
    for offset in range(whole, count):
        target.flat[target_start + offset] = source.flat[source_start + offset]


@kernel
def solve_modes(
    bands: Array,
    band: Band,
    eigenvalues: Array,
    excess: Array,
    speed: float,
    load_time: Array,
    load_space: Array,
    out: Array,
    start: int,
    stop: int,
) -> None:
    """Solve columns start to stop for ``load_time @ load_space``, or ``load_space`` if ``load_time`` is empty."""
    rows = bands.shape[1]
    width = out.shape[1]
    rank = load_time.shape[1]
    stride = min(TILE, stop - start) // LANES * LANES + LANES + 8  # no power of two, which caches dislike
    tile = aligned((rows, stride))
    sources = aligned((rank, stride))
    linear = np.zeros(stride)
    quadratic = np.zeros(stride)
    factor = aligned((rows + 2 * len(band), (len(band) + 1) * LANES))
    work = aligned((rows + 2 * len(band), LANES))
    for first in range(start, stop, TILE):
        count = min(TILE, stop - first)
        for column in range(count):
            linear[column] = speed**2 * eigenvalues[first + column]
            quadratic[column] = linear[column] ** 2 + speed**4 * excess[first + column]
        for row in range(len(load_space)):
            _copy(load_space, row * width + first, sources if rank else tile, row * stride, count)
        for lane in range(0, count, LANES):
            for row in range(rows):
                value = splat(0.0) if rank else load(tile, row * stride + lane)
                for term in range(rank):
                    value += splat_from(load_time, row * rank + term) * load(sources, term * stride + lane)
                store(work, (row + len(band)) * LANES, value)
            _factor(bands, band, linear, quadratic, lane, factor, work)
            _backward(factor, band, work, tile, lane)
        for row in range(rows):
            _copy(tile, row * stride, out, row * width + first, count)


@kernel
def _combine(target: Array, target_scale: float, other: Array, other_scale: float) -> None:
    """Set target = target_scale · target + other_scale · other."""
    for at in range(0, target.size, LANES):
        store(target, at, splat(target_scale) * load(target, at) + splat(other_scale) * load(other, at))


@kernel
def _add_time_mass(bands: Array, vector: Array, base: Array, out: Array) -> None:
    """Set out = base + M_t vector."""
    rows = bands.shape[1]
    band = bands.shape[2]
    stride = vector.shape[1]
    for row in range(rows):
        for lane in range(0, stride, LANES):
            value = load(base, row * stride + lane)
            for other in range(max(0, row - band + 1), min(rows, row + band)):
                entry = splat_from(bands, (2 * rows + max(row, other)) * band + abs(row - other))
                value += entry * load(vector, other * stride + lane)
            store(out, row * stride + lane, value)


@kernel
def solve_coupled(
    bands: Array,
    band: Band,
    linear: Array,
    quadratic: Array,
    coupling: Array,
    residual: Array,
    reduction: float,
    max_iterations: int,
) -> tuple[Array, int]:
    """Solve (P + M_t ⊗ coupling) w = residual by PCG, where P is the lanes' operator and the preconditioner.

    The width is a multiple of `LANES`. It stops once rᵀP⁻¹r has fallen by ``reduction``².
    """
    rows, width = residual.shape
    work = aligned((rows + 2 * len(band), LANES))
    factors = aligned((width // LANES, work.size * (len(band) + 1)))
    for group in range(len(factors)):
        _factor(bands, band, linear, quadratic, group * LANES, factors[group], work)
    solution = aligned((rows, width))
    direction = aligned((rows, width))
    step = aligned((rows, width))
    image = aligned((rows, width))
    diagonal_image = aligned((rows, width))
    previous = np.inf
    enough = 0.0
    for iteration in range(max_iterations):
        for group in range(len(factors)):
            _forward(factors[group], band, work, residual, group * LANES)
            _backward(factors[group], band, work, step, group * LANES)
        size = inner(residual, step)
        if iteration == 0:
            enough = reduction**2 * size
        if not size > enough:
            return solution, iteration
        _combine(direction, size / previous, step, 1.0)
        _combine(diagonal_image, size / previous, residual, 1.0)
        np.dot(direction, coupling, step)
        _add_time_mass(bands, step, diagonal_image, image)
        length = size / inner(direction, image)
        _combine(solution, 1.0, direction, length)
        _combine(residual, 1.0, image, -length)
        previous = size
    return solution, max_iterations
