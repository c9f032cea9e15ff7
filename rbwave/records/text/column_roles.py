"""Which columns of a text export hold times, which count samples, and which are channels."""

import re
from functools import cache
from itertools import groupby

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.records.measured import Request
from rbwave.records.text import titles as title_rules
from rbwave.records.text.numbers import decimal_marks, parse
from rbwave.records.text.rounding import is_even
from rbwave.records.text.rows import HEAD
from rbwave.records.text.text_layout import Layout
from rbwave.records.text.time_stamps import is_stamp
from rbwave.records.text.titles import is_counter, key, match_names, split_unit, time_rank, time_unit, value_unit

#: With fewer rows, any column may happen to rise.
_MIN_ROWS = 8
#: These continue the ranks of `time_rank`: for a unit of time under another title, and for dates or times of day.
_UNIT_RANK = 3
_STAMP_RANK = 3.5
#: A time column that names no unit is in that of another if their steps differ by at most this factor.
_MAX_STEP_RATIO = 50


def is_monotone(values: Array, strictly: bool = False) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).all() or (steps < 0).all() if strictly else (steps >= 0).all() or (steps <= 0).all())


class Roles:
    """The role of each column, judged by the titles and the top rows."""

    def __init__(self, layout: Layout, request: Request) -> None:
        self.layout = layout
        self.request = request
        self.top = cache(self._top)
        titles = layout.titles
        rows = layout.table.rows
        known = match_names(list(titles.values()), request.known)
        self.free = [col for col, name in zip(titles, known, strict=True) if not name]
        self.stamps = [col for col in titles if any(is_stamp(row.cell(col)) for row in rows[:3])]
        self.ranks = {col: rank for col in self.free if (rank := self._rank(col)) is not None}
        self.counters = [col for col in self.free if self._is_counter(col)]
        #: Whether the time column has no title that says so.
        self.guessed = False
        times = self._titled() or self._guess()
        unwanted = {*times, *self.counters, *self.stamps}
        untitled = any(titles[col] for col in titles if col not in unwanted)
        channels = [col for col in titles if col not in unwanted and (titles[col] or not untitled)]
        #: The time column of each channel. None where the times come from an interval.
        self.clocks = self._pair(times, channels)

    def _top(self, column: int) -> Array:
        cells = [row.cell(column) for row in self.layout.table.rows[:HEAD]]
        marks = decimal_marks(cells) or {"."}
        values = []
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
        """Return whether the column counts up in steps of 1."""
        top = self.top(column)
        return len(top) > 1 and top[0] % 1 == 0 and bool((np.diff(top) == 1).all())

    def _rank(self, column: int) -> float | None:
        rank = time_rank(self.layout.titles[column])
        unit = self.layout.units[column]
        if column in self.stamps:
            return _STAMP_RANK
        if self.layout.titles[column] == "s" and column != self.layout.columns[0]:
            return None
        if rank is None and time_unit(unit):
            return _UNIT_RANK
        # An x may as well be a displacement, and T1 a transducer.
        if rank is None or rank <= 1:
            return rank
        has_signal_unit = value_unit(unit or split_unit(self.layout.titles[column])[1])
        return None if has_signal_unit or not is_monotone(self.top(column)) else rank

    def _is_counter(self, column: int) -> bool:
        title = self.layout.titles[column]
        unit = self.layout.units[column]
        stated = bool(self.layout.settings.intervals or self.request.interval) and len(self.layout.columns) > 1
        if is_counter(unit) or is_counter(title):
            return self._rises(column) and not (self.top(column) % 1).any()
        first = column == self.layout.columns[0] and self.ranks.get(column, 2) >= 2 and not time_unit(unit)
        untitled = self.layout.table.header is not None and not title
        return first and (stated or untitled) and self.counts(column)

    def _titled(self) -> list[int]:
        ranks = {col: rank for col, rank in self.ranks.items() if col not in self.counters}
        if not ranks:
            return []
        best = min(ranks, key=lambda col: (ranks[col], not self._rises(col), col))
        others = [col for col in self.free if col != best and col not in self.counters]
        return [best, *(col for col in others if self._is_further(col, best))]

    def _step(self, column: int) -> float:
        top = self.top(column)
        return abs(top[-1] - top[0]) / (len(top) - 1) if len(top) > 1 else 0.0

    def _is_further(self, column: int, best: int) -> bool:
        """Return whether this column holds times too, beside the ``best`` one."""
        titles = self.layout.titles
        rank = self.ranks.get(column)
        if key(titles[column]) == key(titles[best]) and rank is not None and titles[column]:
            return True
        # Beside a t, an x is a position, and a date says when the row was logged.
        is_same_kind = (column in self.stamps) == (best in self.stamps)
        if rank is not None and key(titles[column]) not in ("x", "s") and is_same_kind:
            return self._rises(column)
        # Whatever its title, a column that keeps step with the times is no signal.
        even = len(top := self.top(column)) >= _MIN_ROWS and is_even(top) and column != self.layout.columns[-1]
        return even and abs(self._step(column) - self._step(best)) < 1e-3 * self._step(best) and not self.counts(column)

    def _follows(self, column: int, interval: float) -> bool:
        """Return whether the column may hold times, although the stated interval would do without them."""
        top = self.top(column)
        if len(top) < 2 or is_even(np.sort(top)) or (len(top) >= _MIN_ROWS and is_monotone(top, True)):
            return True
        # Its times may be rounded, have a fault, or be in another unit.
        step = self._step(column) if is_monotone(top) else np.median(np.diff(top))
        thousands = np.log10(step / interval) / 3 if step > 0 else 0.5
        return bool(abs(thousands - round(thousands)) < 0.01 and np.mean(np.diff(top) >= 0) > 0.8)

    def _guess(self) -> list[int]:
        """Return the time columns of a table in which no title names one."""
        layout = self.layout
        intervals = self.layout.settings.intervals
        free = [col for col in self.free if col not in self.counters]
        if len(set(layout.columns) - set(self.counters)) < 2 or not free:
            return []
        first = free[0]
        last = free[-1]
        many = len(layout.table.rows) >= _MIN_ROWS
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
        if first != next(col for col in layout.columns if col not in self.counters):
            return []
        top = self.top(first)
        title = layout.titles[first]
        if intervals:
            if not self._follows(first, intervals[0][0]):
                return []
        elif not self.request.wavelet:
            is_signal = value_unit(layout.units[first] or split_unit(title)[1])
            if is_signal or not (is_monotone(top, True) or (not title and self._rises(first))):
                return []
        columns = layout.columns[layout.columns.index(first) :]
        if len(columns) % 2 == 0 and many and all(self._rises(col) and col in free for col in columns[::2]):
            return columns[::2]
        return [
            first,
            *(col for col in free[1:-1] if layout.table.header and not layout.titles[col] and self._rises(col)),
        ]

    def _pair(self, times: list[int], channels: list[int]) -> dict[int, int | None]:
        """Return the time column of each channel."""
        if len(times) < 2 or not channels:
            return dict.fromkeys(channels, times[0] if times else None)
        titles = self.layout.titles
        table = self.layout.table

        def squeezed(name: str) -> str:
            return re.sub(r"[\W_]", "", key(split_unit(name)[0]))

        owners = {col: squeezed(title_rules.time_owner(titles[col])) for col in times}
        named = {}
        for col in channels:
            named[col] = [time for time in times if owners[time] and squeezed(titles[col]).endswith(owners[time])]
        if all(len(clocks) == 1 for clocks in named.values()):
            return {col: clocks[0] for col, clocks in named.items()}
        kept = []
        for is_time, group in groupby(sorted(times + channels), times.__contains__):
            if not is_time:
                continue
            best, *others = sorted(group, key=lambda col: self.ranks.get(col, np.inf))
            if others and self.ranks.get(best) == self.ranks.get(others[0]):
                raise InputError(
                    f"{table.place(table.header)}: columns {best + 1} and {others[0] + 1} both give the time; "
                    "keep one, or put each before its channel"
                )
            kept.append(best)
        # The same times in another unit, where one of the units is not named, must not pass for a channel's own.
        best = times[0] if times[0] in kept else kept[0]
        kept = [col for col in kept if col == best or self._comparable(col, best)]
        if channels[0] < kept[0] and channels[-1] < kept[-1]:
            pairs = {col: min(time for time in kept if time > col) for col in channels}
        else:
            pairs = {col: max((time for time in kept if time < col), default=kept[0]) for col in channels}
        return {col: time if best in pairs.values() else best for col, time in pairs.items()}

    def named_unit(self, column: int) -> str | None:
        """Return the unit that the header names for a time column."""
        named = time_unit(self.layout.units[column]) or title_rules.title_time_unit(self.layout.titles[column])
        return "s" if column in self.stamps else named

    def _comparable(self, column: int, other: int) -> bool:
        same = bool(self.named_unit(column)) == bool(self.named_unit(other))
        return same or self._step(other) / _MAX_STEP_RATIO <= self._step(column) <= _MAX_STEP_RATIO * self._step(other)
