"""These kernels advance the equation, integrated once in time, by one step. In the units of `Pencils` it reads

    d M u + D u + d⁻¹ K u = d⁻¹ F + e₀ impulse + l moment.

The moment is M u at the end of the step before, and the impulse is the integral of F − K u up to there. So its residual
is this step's part of D_t⁻¹ (F − S u), which bounds the error, and no step inherits the residual of another.
"""

import math

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.simd import aligned, entry, kernel
from rbwave.truth.stepping.solvers.octets import WIDTH, broadcast, flushed, get, lane, matvec, put, row_product
from rbwave.truth.stepping.solvers.pencil import CHUNK, Pencil, by_columns, in_chunks
from rbwave.truth.stepping.time_steps import TimeSteps

#: These number the small matrices. The columns of the last are e₀, l and r.
_TO_EIGEN, _FROM_EIGEN, _DERIVATIVE, _INTEGRAL, _ENDS = range(5)


@kernel
def _begin(low: int, high: int, small: Array, vectors: tuple, time: Array, space: Array, sums: Array) -> None:
    """Compute the step's right side, for the load timeᵀ space."""
    x, u, right, carried = vectors
    to_eigen, integral, ends = small[_TO_EIGEN], small[_INTEGRAL], small[_ENDS]
    for first in range(low, high, CHUNK):
        squares = broadcast(0.0)
        for row in range(first, min(first + CHUNK, high)):
            force = broadcast(0.0)
            impulse = carried[row, 0] - carried[row, 1]
            for rank in range(len(space)):
                force += get(time, rank) * broadcast(entry(space, rank * len(u) + row))
            force = flushed(force)
            value = matvec(integral, force) + get(ends, 0) * broadcast(impulse)
            value += get(ends, 1) * broadcast(carried[row, 2])
            carried[row, 0] = impulse + lane(force, 0)
            put(right, row, value)
            put(x, row, matvec(to_eigen, value))
            put(u, row, broadcast(0.0))
            squares += value * value
        put(sums, 4 * (first // CHUNK), squares)


@kernel
def _correct(low: int, high: int, from_eigen: Array, x: Array, u: Array) -> None:
    for row in range(low, high):
        put(u, row, get(u, row) + matvec(from_eigen, get(x, row)))


@kernel
def _check(low: int, high: int, small: Array, vectors: tuple, matrices: tuple, sizes: Array, sums: Array) -> None:
    """Compute the residual as the next right side, what the next step needs, and the sums of `Step.correct`."""
    x, u, right, carried = vectors
    starts, columns, values = matrices
    to_eigen, derivative, integral, ends = small[_TO_EIGEN], small[_DERIVATIVE], small[_INTEGRAL], small[_ENDS]
    for first in range(low, high, CHUNK):
        residuals = waves = scaled_residuals = scaled_waves = broadcast(0.0)
        for row in range(first, min(first + CHUNK, high)):
            mass = row_product(starts, columns, values, 3 * row, u)
            damping = row_product(starts, columns, values, 3 * row + 1, u)
            stiffness = row_product(starts, columns, values, 3 * row + 2, u)
            residual = get(right, row) - matvec(derivative, mass) - damping - matvec(integral, stiffness)
            put(x, row, matvec(to_eigen, residual))
            moment = 0.0
            summands = mass * get(ends, 2)
            for at in range(WIDTH):
                moment += lane(summands, at)
            carried[row, 1] = lane(stiffness, 0)
            carried[row, 2] = moment
            square = residual * residual
            wave = get(u, row) * get(u, row)
            residuals += square
            waves += wave
            scaled_residuals += square * broadcast(1 / entry(sizes, row))
            scaled_waves += wave * broadcast(entry(sizes, row))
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
    """This is the state of a march. A solver finds its right side in ``vector``, and leaves its solution there."""

    def __init__(self, time: TimeSteps, pencil: Pencil, vector: Array) -> None:
        self._size = pencil.size
        self._matrices = pencil.matrices
        ends = np.stack([np.eye(time.order)[0], time.left, time.right], axis=1)
        small = [pencil.shifts.to_eigen, pencil.shifts.from_eigen, *map(by_columns, (time.d, time.d_inverse, ends))]
        self._small = np.array(small)
        # The last holds the impulse with this step's load, this step's integral of K u, and the moment.
        self._vectors = vector, aligned((self._size, WIDTH)), aligned((self._size, WIDTH)), np.zeros((self._size, 3))
        self._sizes = (pencil.diagonals * [time.order**2, 1.0, 1.0]).sum(axis=1)
        self._sums = np.zeros((math.ceil(self._size / CHUNK), 4, WIDTH))

    def begin(self, time: Array, space: Array) -> float:
        """Start the next step, with the load's factors (rank, 8) and (rank, unknown). Return the right side's norm."""
        in_chunks(_begin, self._size, self._small, self._vectors, time, space, self._sums)
        return _norms(self._sums)[0]

    def correct(self) -> tuple[float, float, float]:
        """Add the solver's solution. Return the norms of the residual and of the wave, and the backward error."""
        in_chunks(_correct, self._size, self._small[_FROM_EIGEN], *self._vectors[:2])
        in_chunks(_check, self._size, self._small, self._vectors, self._matrices, self._sizes, self._sums)
        residual, wave, scaled_residual, scaled_wave = _norms(self._sums)
        return residual, wave, scaled_residual / scaled_wave if scaled_wave else math.inf

    def extract(self, places: Indices, scales: Array, result: Array) -> None:
        """Write the step's coefficients (order, unknown) to ``result``, in the system's own ordering and units."""
        in_chunks(_extract, self._size, self._vectors[1], places, scales, result)
