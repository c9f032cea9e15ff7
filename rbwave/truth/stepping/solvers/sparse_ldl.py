"""A sparse L Δ Lᵀ factorisation solves with z M + D + K / z, for all shifts z at once.

The matrices are complex symmetric with a positive definite real part, so they need no pivoting. docs/stepping.md says
why no library does this job.
"""

from collections.abc import Callable

import numpy as np

from rbwave.arrays import Array
from rbwave.machine import parallel_slices
from rbwave.simd import aligned, entry, kernel
from rbwave.truth.stepping.solvers import octets
from rbwave.truth.stepping.solvers.elimination import PANEL, PARTITIONS, Elimination
from rbwave.truth.stepping.solvers.octets import WIDTH, broadcast, flushed, get, imaginaries, put, reals, times, times_i
from rbwave.truth.stepping.solvers.pencil import Pencil


@octets.inlined
def _update(work: Array, slots: Array, rows: Array, factor: Array, at: int, end: int, first: int, pivot: Array) -> None:
    """Subtract a column of L, from its position ``at`` on, from the panel that starts at the column ``first``."""
    # The first rows of the work hold the four multipliers.
    for column in range(PANEL):
        put(work, column, broadcast(0.0))
    for near in range(at, min(at + PANEL, end)):
        if entry(rows, near) < first + PANEL:
            put(work, entry(rows, near) - first, times(get(factor, near), pivot))
    a, b, c, d = get(work, 0), get(work, 1), get(work, 2), get(work, 3)
    ia, ib, ic, id_ = times_i(a), times_i(b), times_i(c), times_i(d)
    for position in range(at, end):
        value = get(factor, position)
        slot = entry(slots, entry(rows, position))
        x, y = reals(value), imaginaries(value)
        put(work, slot, get(work, slot) - x * a - y * ia)
        put(work, slot + 1, get(work, slot + 1) - x * b - y * ib)
        put(work, slot + 2, get(work, slot + 2) - x * c - y * ic)
        put(work, slot + 3, get(work, slot + 3) - x * d - y * id_)


@kernel
def _factorise(
    low: int, high: int, matrices: tuple, weights: Array, pattern: tuple, work: Array, factor: Array, pivots: Array
) -> None:
    """Factorise the columns from ``low`` to ``high``, left-looking. Each row of a panel has a slot in ``work``."""
    starts, columns, values = matrices
    ends, rows, source_starts, sources = pattern
    slots = np.zeros(len(pivots), np.int32)
    owners = np.full(len(pivots), -1, np.int32)
    for first in range(low, high, PANEL):
        last = min(first + PANEL, high)
        used = PANEL
        for column in range(first, last):
            for at in range(ends[column] - 1, ends[column + 1]):
                row = column if at < ends[column] else entry(rows, at)
                if owners[row] != first:
                    owners[row] = first
                    slots[row] = used
                    for _ in range(PANEL):
                        put(work, used, broadcast(0.0))
                        used += 1
            for kind in range(3):
                for at in range(starts[3 * column + kind], starts[3 * column + kind + 1]):
                    if columns[at] >= column:
                        slot = slots[columns[at]] + column - first
                        put(work, slot, get(work, slot) + broadcast(values[at]) * get(weights, kind))
        for at in range(source_starts[first], source_starts[first + 1]):
            source = sources[at, 0]
            _update(work, slots, rows, factor, sources[at, 1], ends[source + 1], first, get(pivots, source))
        for column in range(first, last):
            pivot = get(work, slots[column] + column - first)
            inverse = octets.reciprocal(pivot)
            put(pivots, column, pivot)
            for at in range(ends[column], ends[column + 1]):
                put(factor, at, flushed(times(get(work, entry(slots, entry(rows, at)) + column - first), inverse)))
            if column + 1 < last:
                _update(work, slots, rows, factor, ends[column], ends[column + 1], first, pivot)


@kernel
def _forward(low: int, high: int, ends: Array, rows: Array, factor: Array, x: Array, offset: int) -> None:
    """Substitute forwards. The updates of the rows from ``high`` on are added up ``offset`` rows further on."""
    for column in range(low, high):
        value = flushed(get(x, column))
        rotated = times_i(value)
        for at in range(entry(ends, column), entry(ends, column + 1)):
            row = entry(rows, at)
            multiplier = get(factor, at)
            row += offset if row >= high else 0
            put(x, row, get(x, row) - reals(multiplier) * value - imaginaries(multiplier) * rotated)


@kernel
def _backward(low: int, high: int, ends: Array, rows: Array, factor: Array, x: Array, pivots: Array) -> None:
    for column in range(high - 1, low - 1, -1):
        by_real = times(get(x, column), octets.reciprocal(get(pivots, column)))
        by_imaginary = broadcast(0.0)
        for at in range(entry(ends, column + 1) - 1, entry(ends, column) - 1, -1):
            value = get(x, entry(rows, at))
            multiplier = get(factor, at)
            by_real -= reals(multiplier) * value
            by_imaginary -= imaginaries(multiplier) * value
        put(x, column, flushed(by_real + times_i(by_imaginary)))


class Direct:
    """This solver factorises when it is made, and then works in place on `vector` (unknown, 8)."""

    def __init__(self, pencil: Pencil, plan: Elimination) -> None:
        self._edges = plan.edges.tolist()
        separator, size = self._edges[-2:]
        # NumPy's arrays get large pages, which are much faster to touch first.
        room = np.empty(WIDTH * (len(plan.rows) + 1))
        factor = room[-room.ctypes.data % 64 // 8 :][: WIDTH * len(plan.rows)].reshape(-1, WIDTH)
        self._factor = plan.ends, plan.rows, factor
        self._pivots = aligned((size, WIDTH))
        # Each partition but the first adds up its updates of the separator in rows of its own.
        extra_rows = (PARTITIONS - 1) * (size - separator) if separator else 0
        self.vector = aligned((size + extra_rows, WIDTH))
        pattern = plan.ends, plan.rows, plan.source_starts, plan.sources

        def factorise(low: int, high: int, _: int) -> None:
            work = aligned((PANEL * (1 + PANEL * (plan.longest + 1)), WIDTH))
            _factorise(low, high, pencil.matrices, pencil.shifts.weights, pattern, work, factor, self._pivots)

        self._in_partitions(factorise)
        factorise(separator, size, PARTITIONS)

    def _in_partitions(self, function: Callable[[int, int, int], None]) -> None:
        """Call ``function(first column, end, number)`` for all partitions in parallel, if there are any."""

        def run(part: slice) -> None:
            for number in range(PARTITIONS)[part]:
                function(self._edges[number], self._edges[number + 1], number)

        if self._edges[-2]:
            parallel_slices(run, PARTITIONS, 1)

    def solve(self, tolerance: float) -> None:
        """Replace the right side in `vector` by the solution, whatever the tolerance."""
        x = self.vector
        separator, size = self._edges[-2:]
        if separator:
            width = size - separator
            x[size:] = 0.0
            self._in_partitions(lambda low, high, number: _forward(low, high, *self._factor, x, number * width))
            x[separator:size] += x[size:].reshape(PARTITIONS - 1, width, WIDTH).sum(axis=0)
        _forward(separator, size, *self._factor, x, 0)
        _backward(separator, size, *self._factor, x, self._pivots)
        self._in_partitions(lambda low, high, _: _backward(low, high, *self._factor, x, self._pivots))
