"""Which columns of a text export hold times, which count samples, and which are channels."""

import re
from functools import cache
from itertools import groupby

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.records.measured import Request
from rbwave.records.text.numbers import decimal_marks, parse
from rbwave.records.text.rounding import is_even
from rbwave.records.text.rows import HEAD
from rbwave.records.text.text_layout import Layout
from rbwave.records.text.time_stamps import is_stamp
from rbwave.records.text.titles import (
    is_counter,
    key,
    match_names,
    split_unit,
    time_owner,
    time_rank,
    time_unit,
    title_time_unit,
    value_unit,
)

#: With fewer rows, any column may happen to rise.
_ENOUGH = 8


def is_monotone(values: Array, strictly: bool = False) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).all() or (steps < 0).all() if strictly else (steps >= 0).all() or (steps <= 0).all())


class Roles:
    """Judged by the titles and the top rows."""

    def __init__(self, layout: Layout, request: Request) -> None:
        self.layout, self.request, self.top = layout, request, cache(self._top)
        titles, rows = layout.titles, layout.table.rows
        known = match_names(list(titles.values()), request.known)
        self.free = [at for at, name in zip(titles, known, strict=True) if not name]
        self.stamps = [at for at in titles if any(is_stamp(row.cell(at)) for row in rows[:3])]
        self.ranks = {at: rank for at in self.free if (rank := self._rank(at)) is not None}
        self.counters = [at for at in self.free if self._is_counter(at)]
        #: Whether the time column has no title that says so.
        self.guessed = False
        times = self._titled() or self._guess()
        unwanted = {*times, *self.counters, *self.stamps}
        untitled = any(titles[at] for at in titles if at not in unwanted)
        channels = [at for at in titles if at not in unwanted and (titles[at] or not untitled)]
        #: The time column of each channel. None where the times come from an interval.
        self.clocks = self._pair(times, channels)

    def _top(self, column: int) -> Array:
        cells = [row.cell(column) for row in self.layout.table.rows[:HEAD]]
        marks, values = decimal_marks(cells) or {"."}, []
        for cell in filter(None, cells):
            try:
                values.append(parse(cell, marks))
            except ValueError:
                continue
        return np.array(values)

    def _rises(self, column: int) -> bool:
        top = self.top(column)
        return column in self.stamps or (len(top) > 1 and is_monotone(top) and top[0] != top[-1])

    def counts(self, column: int) -> bool:
        top = self.top(column)
        return len(top) > 1 and top[0] % 1 == 0 and bool((np.diff(top) == 1).all())

    def _rank(self, column: int) -> float | None:
        rank, unit = time_rank(self.layout.titles[column]), self.layout.units[column]
        if column in self.stamps:
            return 3.5
        if self.layout.titles[column] == "s" and column != self.layout.columns[0]:
            return None
        if rank is None and time_unit(unit):
            return 3
        # An x may as well be a displacement, and T1 a transducer.
        is_signal = (
            rank
            and rank > 1
            and (value_unit(unit or split_unit(self.layout.titles[column])[1]) or not is_monotone(self.top(column)))
        )
        return None if is_signal else rank

    def _is_counter(self, column: int) -> bool:
        title, unit = self.layout.titles[column], self.layout.units[column]
        stated = bool(self.layout.settings.intervals or self.request.interval) and len(self.layout.columns) > 1
        if is_counter(unit) or is_counter(title):
            return self._rises(column) and not (self.top(column) % 1).any()
        first = column == self.layout.columns[0] and self.ranks.get(column, 2) >= 2 and not time_unit(unit)
        untitled = self.layout.table.header is not None and not title
        return first and (stated or untitled) and self.counts(column)

    def _titled(self) -> list[int]:
        ranks = {at: rank for at, rank in self.ranks.items() if at not in self.counters}
        if not ranks:
            return []
        best = min(ranks, key=lambda at: (ranks[at], not self._rises(at), at))
        return [
            best,
            *(at for at in self.free if at != best and at not in self.counters and self._is_further(at, best)),
        ]

    def _step(self, column: int) -> float:
        top = self.top(column)
        return abs(top[-1] - top[0]) / (len(top) - 1) if len(top) > 1 else 0.0

    def _is_further(self, column: int, best: int) -> bool:
        """Whether this column holds times too."""
        titles, rank = self.layout.titles, self.ranks.get(column)
        if key(titles[column]) == key(titles[best]) and rank is not None and titles[column]:
            return True
        # Beside a t, an x is a position, and a date says when the row was logged.
        if (
            rank is not None
            and key(titles[column]) not in ("x", "s")
            and (column in self.stamps) == (best in self.stamps)
        ):
            return self._rises(column)
        # Whatever its title, a column that keeps step with the times is no signal.
        even = len(top := self.top(column)) >= _ENOUGH and is_even(top) and column != self.layout.columns[-1]
        return even and abs(self._step(column) - self._step(best)) < 1e-3 * self._step(best) and not self.counts(column)

    def _follows(self, column: int, interval: float) -> bool:
        """Whether the column may hold times, although the stated interval would do without them."""
        top = self.top(column)
        if len(top) < 2 or is_even(np.sort(top)) or (len(top) >= _ENOUGH and is_monotone(top, True)):
            return True
        # Its times may be rounded, have a fault, or be in another unit.
        step = self._step(column) if is_monotone(top) else np.median(np.diff(top))
        thousands = np.log10(step / interval) / 3 if step > 0 else 0.5
        return bool(abs(thousands - round(thousands)) < 0.01 and np.mean(np.diff(top) >= 0) > 0.8)

    def _guess(self) -> list[int]:
        layout, intervals = self.layout, self.layout.settings.intervals
        free = [at for at in self.free if at not in self.counters]
        if len(set(layout.columns) - set(self.counters)) < 2 or not free:
            return []
        first, last, many = free[0], free[-1], len(layout.table.rows) >= _ENOUGH
        self.guessed = True
        if len(free) > 2 and many and self.counts(first) and is_even(self.top(free[1])):
            self.counters.append(free.pop(0))
            first = free[0]
        # The value may come before the time.
        if last == layout.columns[-1] and not is_monotone(self.top(first), True) and len(self.top(last)) > 2:
            shuffled = is_even(np.sort(self.top(first)))
            rising = (np.diff(self.top(last)) > 0).all() and not is_monotone(self.top(first))
            if not shuffled and (is_even(self.top(last)) or rising) and (many or len(free) == 2):
                return [last]
        if first != next(at for at in layout.columns if at not in self.counters):
            return []
        top, title = self.top(first), layout.titles[first]
        if intervals:
            if not self._follows(first, intervals[0][0]):
                return []
        elif not self.request.wavelet:
            is_signal = value_unit(layout.units[first] or split_unit(title)[1])
            if is_signal or not (is_monotone(top, True) or (not title and self._rises(first))):
                return []
        columns = layout.columns[layout.columns.index(first) :]
        if len(columns) % 2 == 0 and many and all(self._rises(at) and at in free for at in columns[::2]):
            return columns[::2]
        return [first, *(at for at in free[1:-1] if layout.table.header and not layout.titles[at] and self._rises(at))]

    def _pair(self, times: list[int], channels: list[int]) -> dict[int, int | None]:
        if len(times) < 2 or not channels:
            return dict.fromkeys(channels, times[0] if times else None)
        titles, table = self.layout.titles, self.layout.table

        def squeezed(name: str) -> str:
            return re.sub(r"[\W_]", "", key(split_unit(name)[0]))

        owners = {at: squeezed(time_owner(titles[at])) for at in times}
        own = {
            at: [time for time in times if owners[time] and squeezed(titles[at]).endswith(owners[time])]
            for at in channels
        }
        if all(len(each) == 1 for each in own.values()):
            return {at: each[0] for at, each in own.items()}
        kept = []
        for is_time, group in groupby(sorted(times + channels), times.__contains__):
            run = sorted(group, key=lambda at: self.ranks.get(at, 9))
            if is_time and len(run) > 1 and self.ranks.get(run[0]) == self.ranks.get(run[1]):
                raise InputError(
                    f"{table.place(table.header)}: columns {run[0] + 1} and {run[1] + 1} both give the time; "
                    "keep one, or put each before its channel"
                )
            kept += run[:1] * is_time
        # The same times in another unit, where one of the units is not named, must not pass for a channel's own.
        best = times[0] if times[0] in kept else kept[0]
        kept = [at for at in kept if at == best or self._comparable(at, best)]
        if channels[0] < kept[0] and channels[-1] < kept[-1]:
            pairs = {at: min(time for time in kept if time > at) for at in channels}
        else:
            pairs = {at: max((time for time in kept if time < at), default=kept[0]) for at in channels}
        return {at: time if best in pairs.values() else best for at, time in pairs.items()}

    def named_unit(self, column: int) -> str | None:
        """Of a time column."""
        named = time_unit(self.layout.units[column]) or title_time_unit(self.layout.titles[column])
        return "s" if column in self.stamps else named

    def _comparable(self, column: int, other: int) -> bool:
        same = bool(self.named_unit(column)) == bool(self.named_unit(other))
        return same or self._step(other) / 50 <= self._step(column) <= 50 * self._step(other)
