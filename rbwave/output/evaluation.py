"""Values of a wave at points and on tensor grids, a few times at once."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.interpolate import NdBSpline

from rbwave.arrays import Array, along
from rbwave.truth.very_weak.wave import Wave

#: A run of times holds about this many numbers in each array, or one time if that is more.
_RUN_NUMBERS = 2**18


def _states(wave: Wave, times: Array, outputs: int) -> Iterator[tuple[Array, Array]]:
    """`Wave.state` as arrays (time, mode, …), for runs of times with ``outputs`` values each."""
    shape = wave.truth.shape[1:]
    length = max(1, _RUN_NUMBERS // max(outputs, math.prod(shape)))
    for start in range(0, len(times), length):
        plain, curved = wave.state(times[start : start + length])
        yield plain.reshape(-1, *shape), curved.reshape(-1, *shape)


def _squared_speeds(wave: Wave, depths: Array) -> Array:
    """c² along the last axis. Δw jumps at an interface, so both must be taken from the same side of its knot."""
    breaks = wave.truth.splines[-1].breaks
    knots = [breaks[np.argmin(np.abs(breaks - layer.start))] for layer in wave.truth.problem.layers[1:]]
    return wave.speeds[np.searchsorted(knots, depths, side="right")] ** 2


def frames(wave: Wave, times: Array, grid: Sequence[Array]) -> Iterator[Array]:
    """The wave on a tensor grid, one time after the other."""
    axes = wave.truth.axes
    factors = [(axis.values(x), axis.values(x, 2)) for axis, x in zip(axes, grid, strict=True)]
    # The axis that shrinks most goes first, which makes a slice cheap.
    order = np.argsort([len(x) / axis.splines.size for axis, x in zip(axes, grid, strict=True)])
    squared_speeds = _squared_speeds(wave, grid[-1])
    for plain, curved in _states(wave, times, math.prod(map(len, grid))):
        laplacian = None
        for number in order:
            values, curvatures = factors[number]
            earlier = 0.0 if laplacian is None else along(values, laplacian, number + 1)
            laplacian = earlier + along(curvatures, curved, number + 1)
            plain = along(values, plain, number + 1)
            if number != order[-1]:
                curved = along(values, curved, number + 1)
        assert laplacian is not None
        yield from plain - squared_speeds * laplacian


def on_grid(wave: Wave, times: Array, grid: Sequence[Array]) -> Array:
    result = np.empty((len(times), *map(len, grid)))
    if result.size:
        for number, frame in enumerate(frames(wave, times, grid)):
            result[number] = frame
    return result


def at_points(wave: Wave, times: Array, points: Array) -> Array:
    """The wave (time, point). It goes through B-splines, of which only a few are non-zero at a point."""
    truth, result = wave.truth, np.empty((len(times), len(points)))
    if not result.size:
        return result
    to_b_splines = [axis.splines.extraction @ axis.vectors for axis in truth.axes]
    knots = tuple(splines.knots for splines in truth.splines)

    def spline(modes: Array) -> NdBSpline:
        for number, matrix in enumerate(to_b_splines, 1):
            modes = along(matrix, modes, number)
        return NdBSpline(knots, np.moveaxis(modes, 0, -1), truth.problem.degree)

    squared_speeds, start = _squared_speeds(wave, points[:, -1]), 0
    for plain, curved in _states(wave, times, len(points)):
        potential = spline(curved)
        laplacian = sum(potential(points, nu=orders) for orders in 2 * np.eye(len(knots), dtype=int))
        result[start : start + len(plain)] = spline(plain)(points).T - squared_speeds * np.transpose(laplacian)
        start += len(plain)
    return result
