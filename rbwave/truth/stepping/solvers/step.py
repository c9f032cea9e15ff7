"""One step of the equation, integrated once in time. In the units of `Pencils` it reads

    d M u + D u + d⁻¹ K u = d⁻¹ F + e₀ impulse + l moment.

The moment is M u at the end of the step before, and the impulse is the integral of F − K u up to there. So its residual
is this step's part of D_t⁻¹ (F − S u), which bounds the error, and no step inherits the residual of another.
"""

import math

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.simd import aligned, kernel
from rbwave.truth.stepping.solvers.octets import WIDTH, entry, flushed, get, lane, mapped, put, row_product, spread
from rbwave.truth.stepping.solvers.pencil import CHUNK, Pencil, by_columns, in_chunks
from rbwave.truth.stepping.time_steps import TimeSteps

#: The small matrices. The columns of the last are e₀, l and r.
_ENTER, _LEAVE, _DERIVATIVE, _INTEGRAL, _ENDS = range(5)


@kernel
def _begin(low: int, high: int, small: Array, vectors: tuple, time: Array, space: Array, sums: Array) -> None:
    """The right side, for the load timeᵀ space."""
    x, u, right, carried = vectors
    enter, integral, ends = small[_ENTER], small[_INTEGRAL], small[_ENDS]
    for first in range(low, high, CHUNK):
        squares = spread(0.0)
        for row in range(first, min(first + CHUNK, high)):
            force, impulse = spread(0.0), carried[row, 0] - carried[row, 1]
            for rank in range(len(space)):
                force += get(time, rank) * spread(entry(space, rank * len(u) + row))
            force = flushed(force)
            value = mapped(integral, force) + get(ends, 0) * spread(impulse) + get(ends, 1) * spread(carried[row, 2])
            carried[row, 0] = impulse + lane(force, 0)
            put(right, row, value)
            put(x, row, mapped(enter, value))
            put(u, row, spread(0.0))
            squares += value * value
        put(sums, 4 * (first // CHUNK), squares)


@kernel
def _correct(low: int, high: int, leave: Array, x: Array, u: Array) -> None:
    for row in range(low, high):
        put(u, row, get(u, row) + mapped(leave, get(x, row)))


@kernel
def _check(low: int, high: int, small: Array, vectors: tuple, matrices: tuple, sizes: Array, sums: Array) -> None:
    """The residual as the next right side, what the next step needs, and the sums of `Step.correct`."""
    (x, u, right, carried), (starts, columns, values) = vectors, matrices
    enter, derivative, integral, ends = small[_ENTER], small[_DERIVATIVE], small[_INTEGRAL], small[_ENDS]
    for first in range(low, high, CHUNK):
        residuals, waves, scaled_residuals, scaled_waves = spread(0.0), spread(0.0), spread(0.0), spread(0.0)
        for row in range(first, min(first + CHUNK, high)):
            mass = row_product(starts, columns, values, 3 * row, u)
            damping = row_product(starts, columns, values, 3 * row + 1, u)
            stiffness = row_product(starts, columns, values, 3 * row + 2, u)
            residual = get(right, row) - mapped(derivative, mass) - damping - mapped(integral, stiffness)
            put(x, row, mapped(enter, residual))
            moment, summands = 0.0, mass * get(ends, 2)
            for at in range(WIDTH):
                moment += lane(summands, at)
            carried[row, 1], carried[row, 2] = lane(stiffness, 0), moment
            square, wave, size = residual * residual, get(u, row) * get(u, row), entry(sizes, row)
            residuals, waves = residuals + square, waves + wave
            scaled_residuals, scaled_waves = (
                scaled_residuals + square * spread(1 / size),
                scaled_waves + wave * spread(size),
            )
        for at, total in enumerate((residuals, waves, scaled_residuals, scaled_waves)):
            put(sums, 4 * (first // CHUNK) + at, total)


@kernel
def _extract(low: int, high: int, u: Array, places: Indices, scales: Array, result: Array) -> None:
    for unknown in range(low, high):
        for degree in range(len(result)):
            result[degree, unknown] = entry(u, WIDTH * entry(places, unknown) + degree) * entry(scales, unknown)


@kernel
def _norms(sums: Array) -> tuple[float, float, float, float]:
    return sums[:, 0].sum() ** 0.5, sums[:, 1].sum() ** 0.5, sums[:, 2].sum() ** 0.5, sums[:, 3].sum() ** 0.5


class Step:
    """The state of a march. A solver finds its right side in ``vector``, and leaves its solution there."""

    def __init__(self, time: TimeSteps, pencil: Pencil, vector: Array) -> None:
        self._order, self._size, self._matrices = time.order, len(pencil.diagonals), pencil.matrices
        ends = np.stack([np.eye(time.order)[0], time.left, time.right], axis=1)
        small = [pencil.shifts.enter, pencil.shifts.leave, *map(by_columns, (time.d, time.d_inverse, ends))]
        self._small = np.array(small)
        # The last holds the impulse with this step's load, this step's integral of K u, and the moment.
        self._vectors = vector, aligned((self._size, WIDTH)), aligned((self._size, WIDTH)), np.zeros((self._size, 3))
        self._sizes = (pencil.diagonals * [time.order**2, 1.0, 1.0]).sum(axis=1)
        self._sums = np.zeros((math.ceil(self._size / CHUNK), 4, WIDTH))

    def begin(self, time: Array, space: Array) -> float:
        """Go on to the next step, whose load is given as (rank, 8) and (rank, unknown). Gives the right side's norm."""
        in_chunks(_begin, self._size, self._small, self._vectors, time, space, self._sums)
        return _norms(self._sums)[0]

    def correct(self) -> tuple[float, float, float]:
        """Add the solver's solution. Gives the norms of the residual and of the wave, and the backward error."""
        in_chunks(_correct, self._size, self._small[_LEAVE], *self._vectors[:2])
        in_chunks(_check, self._size, self._small, self._vectors, self._matrices, self._sizes, self._sums)
        residual, wave, scaled_residual, scaled_wave = _norms(self._sums)
        return residual, wave, scaled_residual / scaled_wave if scaled_wave else math.inf

    def extract(self, places: Indices, scales: Array, result: Array) -> None:
        in_chunks(_extract, self._size, self._vectors[1], places, scales, result)
