"""Sparse L Δ Lᵀ of z M + D + K / z, for all shifts z at once.

The matrices are complex symmetric with a positive definite real part, so they need no pivoting.
"""

from collections.abc import Callable

import numpy as np

from rbwave.arrays import Array
from rbwave.machine import parallel_slices
from rbwave.simd import aligned, kernel
from rbwave.truth.stepping.solvers.elimination import PANEL, SHARES, Elimination
from rbwave.truth.stepping.solvers.octets import (
    WIDTH,
    entry,
    flushed,
    get,
    imaginaries,
    inlined,
    put,
    reals,
    reciprocal,
    spread,
    times,
    turned,
)
from rbwave.truth.stepping.solvers.pencil import Pencil


@inlined
def _update(work: Array, slots: Array, rows: Array, factor: Array, at: int, end: int, first: int, pivot: Array) -> None:
    """Subtract a column of L, from its position ``at`` on, from the panel that starts at the column ``first``."""
    # The first rows of the work hold the four multipliers.
    for column in range(PANEL):
        put(work, column, spread(0.0))
    for near in range(at, min(at + PANEL, end)):
        if entry(rows, near) < first + PANEL:
            put(work, entry(rows, near) - first, times(get(factor, near), pivot))
    a, b, c, d = get(work, 0), get(work, 1), get(work, 2), get(work, 3)
    ia, ib, ic, id_ = turned(a), turned(b), turned(c), turned(d)
    for position in range(at, end):
        value, slot = get(factor, position), entry(slots, entry(rows, position))
        x, y = reals(value), imaginaries(value)
        put(work, slot, get(work, slot) - x * a - y * ia)
        put(work, slot + 1, get(work, slot + 1) - x * b - y * ib)
        put(work, slot + 2, get(work, slot + 2) - x * c - y * ic)
        put(work, slot + 3, get(work, slot + 3) - x * d - y * id_)


@kernel
def _factorise(
    low: int, high: int, matrices: tuple, weights: Array, pattern: tuple, work: Array, factor: Array, pivots: Array
) -> None:
    """Left-looking, on the columns from ``low`` to ``high``. Each row of a panel has a slot in ``work``."""
    starts, columns, values = matrices
    ends, rows, source_starts, sources = pattern
    slots, owners = np.zeros(len(pivots), np.int32), np.full(len(pivots), -1, np.int32)
    for first in range(low, high, PANEL):
        last, used = min(first + PANEL, high), PANEL
        for column in range(first, last):
            for at in range(ends[column] - 1, ends[column + 1]):
                row = column if at < ends[column] else entry(rows, at)
                if owners[row] != first:
                    owners[row], slots[row] = first, used
                    for _ in range(PANEL):
                        put(work, used, spread(0.0))
                        used += 1
            for kind in range(3):
                for at in range(starts[3 * column + kind], starts[3 * column + kind + 1]):
                    if columns[at] >= column:
                        slot = slots[columns[at]] + column - first
                        put(work, slot, get(work, slot) + spread(values[at]) * get(weights, kind))
        for at in range(source_starts[first], source_starts[first + 1]):
            source = sources[at, 0]
            _update(work, slots, rows, factor, sources[at, 1], ends[source + 1], first, get(pivots, source))
        for column in range(first, last):
            pivot = get(work, slots[column] + column - first)
            inverse = reciprocal(pivot)
            put(pivots, column, pivot)
            for at in range(ends[column], ends[column + 1]):
                put(factor, at, flushed(times(get(work, entry(slots, entry(rows, at)) + column - first), inverse)))
            if column + 1 < last:
                _update(work, slots, rows, factor, ends[column], ends[column + 1], first, pivot)


@kernel
def _forward(low: int, high: int, ends: Array, rows: Array, factor: Array, x: Array, aside: int) -> None:
    """What belongs to the rows from ``high`` on is added up ``aside`` rows further on."""
    for column in range(low, high):
        value = flushed(get(x, column))
        other = turned(value)
        for at in range(entry(ends, column), entry(ends, column + 1)):
            row, multiplier = entry(rows, at), get(factor, at)
            row += aside if row >= high else 0
            put(x, row, get(x, row) - reals(multiplier) * value - imaginaries(multiplier) * other)


@kernel
def _backward(low: int, high: int, ends: Array, rows: Array, factor: Array, x: Array, pivots: Array) -> None:
    for column in range(high - 1, low - 1, -1):
        plain, crossed = times(get(x, column), reciprocal(get(pivots, column))), spread(0.0)
        for at in range(entry(ends, column + 1) - 1, entry(ends, column) - 1, -1):
            value, multiplier = get(x, entry(rows, at)), get(factor, at)
            plain -= reals(multiplier) * value
            crossed -= imaginaries(multiplier) * value
        put(x, column, flushed(plain + turned(crossed)))


class Direct:
    def __init__(self, pencil: Pencil, plan: Elimination) -> None:
        self._edges = plan.edges.tolist()
        self._top, self._size = self._edges[-2:]
        # NumPy's arrays get large pages, which are much faster to touch first.
        room = np.empty(WIDTH * (len(plan.rows) + 1))
        factor = room[-room.ctypes.data % 64 // 8 :][: WIDTH * len(plan.rows)].reshape(-1, WIDTH)
        self._factor, self._pivots = (plan.ends, plan.rows, factor), aligned((self._size, WIDTH))
        self.vector = aligned((self._size + (SHARES - 1) * (self._size - self._top) * bool(self._top), WIDTH))
        pattern = plan.ends, plan.rows, plan.source_starts, plan.sources

        def factorise(share: int) -> None:
            work = aligned((PANEL * (1 + PANEL * (plan.longest + 1)), WIDTH))
            _factorise(*self._span(share), pencil.matrices, pencil.shifts.weights, pattern, work, factor, self._pivots)

        self._in_shares(factorise)
        factorise(SHARES)

    def _span(self, share: int) -> list[int]:
        return self._edges[share : share + 2]

    def _in_shares(self, function: Callable[[int], None]) -> None:
        if self._top:
            parallel_slices(lambda part: list(map(function, range(SHARES)[part])), SHARES, 1)

    def solve(self, aim: float) -> None:
        """Replace the right side in `vector` by the solution."""
        x, top, size = self.vector, self._top, self._size
        if top:
            x[size:] = 0.0
            self._in_shares(lambda share: _forward(*self._span(share), *self._factor, x, share * (size - top)))
            x[top:size] += x[size:].reshape(SHARES - 1, size - top, WIDTH).sum(axis=0)
        _forward(top, size, *self._factor, x, 0)
        _backward(top, size, *self._factor, x, self._pivots)
        self._in_shares(lambda share: _backward(*self._span(share), *self._factor, x, self._pivots))
