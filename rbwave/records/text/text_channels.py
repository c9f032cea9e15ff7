"""The channels of a text export, each with its times."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.errors import InputError, warn
from rbwave.files import PathLike
from rbwave.records.corrections import warn_of_unapplied
from rbwave.records.measured import Capture, Channel, Request, converted, loaded
from rbwave.records.text import titles as title_rules
from rbwave.records.text.column_roles import Roles, is_monotone
from rbwave.records.text.rounding import is_even, restored
from rbwave.records.text.rows import read_text
from rbwave.records.text.serial_dates import from_serial_dates
from rbwave.records.text.text_layout import find_layout
from rbwave.records.text.time_stamps import DAY, is_dated, is_stamp, stamp_parser
from rbwave.records.text.titles import is_generic, key, match_names, split_unit, time_rank, time_unit, value_unit

_Item = TypeVar("_Item")
#: Samples run on from row to row if the step from a row's end to the next row is below this fraction of the step down
#: a column. Between channels it is larger than that step, since it also goes from the last channel to the first.
_WRAPPED = 0.5
#: A time column without a unit is compared with the stated interval in each of these.
_TIME_UNITS = "s", "ms", "us", "ns", "ps"


class _Export:
    def __init__(self, path: PathLike, request: Request) -> None:
        self.request = request
        self.layout = find_layout(read_text(path, 1 if request.interval else 2), request.known)
        self.table = self.layout.table
        self.settings = self.layout.settings
        self.roles = Roles(self.layout, request)
        self.columns = list(self.roles.clocks)
        self.place = self.table.place(self.table.header)
        self._check()

    def _check(self) -> None:
        table = self.table
        layout = self.layout
        clocks = set(self.roles.clocks.values())
        first = table.rows[0]
        across = len(layout.columns) > max(8, 2 * len(table.rows)) or time_rank(first.cells[0]) == 0
        if across and table.header is None and not any(table.text.rest()):
            raise InputError(f"{self.place}: the samples seem to run along the rows; give each channel a column")
        if not self.columns:
            # Numbers with decimal commas between commas may be the cause, and get their own message.
            table.numbers([])
            raise InputError(f"{self.place}: {table.listing()}; give a column of times, and one for each channel")
        if None in clocks and not (self.settings.intervals or self.request.interval):
            cause = "a column counts samples, but none has times" if self.roles.counters else "no column has times"
            raise InputError(f"{self.place}: {table.listing()}, and {cause}; {self.request.fix}")
        words = [self.settings.time_word]
        words += [layout.units[col] or split_unit(layout.titles[col])[1] for col in clocks if col is not None]
        if any(title_rules.base_unit(word) == "Hz" for word in words):
            raise InputError(f"{self.place}: this is a spectrum, with frequencies for times; save the waveform")

    def _setting_of(self, items: Sequence[_Item], column: int) -> _Item | None:
        """Return a column's value of a setting that is given once, or for each channel."""
        if len(items) == len(self.columns):
            return items[self.columns.index(column)]
        return items[0] if len(set(items)) == 1 else None

    def _unit(self, column: int) -> str:
        title = self.layout.titles[column]
        spelt = self.layout.units[column], split_unit(title)[1], title if is_generic(title) else ""
        return next(filter(value_unit, spelt), None) or self._setting_of(self.settings.units, column) or ""

    def titles(self) -> list[str]:
        titles = [self.layout.titles[col] for col in self.columns]
        names = self.settings.names
        unnamed = all(map(is_generic, titles)) and not any(match_names(titles, self.request.known))
        return names if unnamed and len(names) == len(titles) else titles

    def _implied_unit(self, clock: int | None) -> str | None:
        """Return the unit of times that name none. Oscilloscopes and LabVIEW count in seconds without saying so."""
        title = "" if clock is None else self.layout.titles[clock]
        volts = title == "X" and all(title_rules.base_unit(self._unit(col)) == "V" for col in self.columns)
        implied = volts or key(title) in ("x_value", "x-axis") or self.settings.from_instrument
        return self.request.time_unit or ("s" if implied else None)

    def _stated(self, column: int, unit: str | None) -> tuple[float | None, float | None]:
        """Return the interval and the start that the settings give, in this unit."""

        def in_unit(settings: Sequence[tuple[float, str | None]]) -> float | None:
            stated = self._setting_of(settings, column)
            return None if stated is None else float(converted(np.array(stated[0]), stated[1], unit))

        return in_unit(self.settings.intervals), in_unit(self.settings.starts)

    def _counted(self, column: int, counts: Array) -> tuple[Array, str | None]:
        """Return the times and their unit from the samples' numbers and a stated interval."""
        if not self.settings.intervals:
            assert self.request.interval
            return (counts - counts[0]) * self.request.interval, None
        if (stated := self._setting_of(self.settings.intervals, column)) is None:
            raise InputError(f"{self.place}: the notes give different sample intervals; keep one, or add a time column")
        unit = stated[1] or time_unit(self.settings.time_word) or self._implied_unit(None)
        interval, start = self._stated(column, unit)
        if start is None and self.settings.starts:
            raise InputError(f"{self.place}: the notes give different start times; keep one, or add a time column")
        # People count from 1, and instruments from 0.
        if counts[0] == 1 and not self.settings.from_instrument:
            counts = counts - 1
        if start is None:
            counts = counts - self.settings.trigger
        return (start or 0.0) + (interval or 0.0) * counts, unit

    def _timed(self, column: int, clock: int, times: Array, earliest: float) -> tuple[Array, str | None]:
        """Return the times and their unit from the time column ``clock``."""
        stated = self._setting_of(self.settings.intervals, column)
        unit = self.roles.named_unit(clock) or time_unit(self.settings.time_word)
        if not unit and stated and stated[1] and len(times) > 1:
            # An interval with a unit shows that of the column.
            step = abs(times[-1] - times[0]) / (len(times) - 1)
            intervals = {name: converted(np.array(stated[0]), stated[1], name) for name in _TIME_UNITS}
            unit = next((name for name, interval in intervals.items() if abs(step / interval - 1) < 0.01), None)
        unit = unit or self._implied_unit(clock)
        title = f"{self.layout.titles[clock]} {self.layout.units[clock]}"
        if not unit and (seconds := from_serial_dates(times, title, self.place, earliest)) is not None:
            return seconds, "s"
        if (np.diff(times) >= 0).all() and (even := restored(times, *self._stated(column, unit))) is not None:
            warn(f"{self.place}: the times have too few digits; they are taken as even, {even[1] - even[0]:.6g} apart")
            return even, unit
        # Without a title to vouch for them, times out of order are more likely a signal.
        excused = self.request.wavelet and (len(times) < 8 or is_even(np.sort(times)))
        if self.roles.guessed and not is_monotone(times) and not excused:
            raise InputError(f"{self.place}: {self.table.listing()}, and no column has times; {self.request.fix}")
        return times, unit

    def _order(self, times: Array, lines: Array) -> Indices | slice:
        if (np.diff(times) > 0).all():
            return slice(None)
        order = np.argsort(times, kind="stable")
        for repeat in np.flatnonzero(np.diff(times[order]) == 0)[:1]:
            earlier, later = lines[order[repeat : repeat + 2]]
            raise InputError(
                f"{self.table.text.label}: line {later} has the same time as line {earlier}; "
                "keep one recording in a file, and write its times with enough digits"
            )
        return order

    def _span(self, lines: Array, data: dict[int, Array], columns: list[int], clock: int | None) -> slice:
        """Return the rows from the first sample of these channels to their last. No cell between may be empty."""
        filled = np.logical_or.reduce([~np.isnan(data[col]) for col in columns])
        span = slice(int(filled.argmax()), len(filled) - int(filled[::-1].argmax()))
        for col in [*([] if clock is None else [clock]), *columns]:
            for row in np.flatnonzero(np.isnan(data[col][span]))[:1]:
                self.table.refuse(lines[span][row], col)
        if clock is not None and (bare := np.count_nonzero(~filled & ~np.isnan(data[clock]))):
            warn(f"{self.place}: left out {bare} row(s) at the ends that have a time and no value")
        return span

    def _read(self, columns: list[int]) -> tuple[Array, dict[int, Array]]:
        stamps = [col for col in columns if col in self.roles.stamps]
        origin = next((cell for row in self.table.rows[:3] for col in stamps if is_stamp(cell := row.cell(col))), "")
        lines, values = self.table.numbers(columns, dict.fromkeys(stamps, stamp_parser(origin)))
        data = dict(zip(columns, values, strict=True))
        for col in stamps if not is_dated(origin) else ():
            filled = ~np.isnan(data[col])
            data[col][filled] = np.unwrap(data[col][filled], period=DAY)
        earliest = min((np.fmin.reduce(data[col]) for col in stamps), default=0.0)
        return lines, data | {col: data[col] - earliest for col in stamps}

    def load(self, indices: Sequence[int]) -> list[Channel]:
        counter = next(iter(self.roles.counters), None)
        groups: dict[object, list[int]] = {}
        for col in (self.columns[index] for index in indices):
            clock = self.roles.clocks[col]
            groups.setdefault(self._stated(col, "s") if clock is None else clock, []).append(col)
        clocks = [counter if (clock := self.roles.clocks[group[0]]) is None else clock for group in groups.values()]
        lines, data = self._read(sorted({col for col in clocks if col is not None}.union(*groups.values())))
        earliest = min((np.fmin.reduce(data[col]) for col in clocks if col is not None), default=0.0)
        channels: dict[int, Channel] = {}
        for clock, group in zip(clocks, groups.values(), strict=True):
            span = self._span(lines, data, group, clock)
            if clock is None:
                times, unit = self._counted(group[0], self._row_numbers(lines, group[0]))
                times = times[span]
            elif clock == counter:
                times, unit = self._counted(group[0], data[clock][span])
            else:
                times, unit = self._timed(group[0], clock, data[clock][span], earliest)
            order = self._order(times, lines[span])
            times = times[order]
            channels |= {col: Channel(times, data[col][span][order], unit, self._unit(col)) for col in group}
        self._warn_of_notes(list(channels.values()))
        return [channels[self.columns[index]] for index in indices]

    def _warn_of_notes(self, channels: list[Channel]) -> None:
        def starts_at_delay(channel: Channel) -> bool:
            delays = [converted(np.array(delay), unit, channel.time_unit) for delay, unit in self.settings.delays]
            return any(abs(delay - channel.times[0]) <= np.ptp(channel.times[:2]) for delay in delays)

        # An oscilloscope's column of times counts from the trigger, wherever its delay puts the screen.
        from_trigger = self.settings.from_instrument and None not in self.roles.clocks.values()
        with_delay = from_trigger or any(map(starts_at_delay, channels))
        warn_of_unapplied(self.table.text.label, self.settings.unapplied(with_delay))

    def unwrapped(self) -> Channel | None:
        """Return the only channel of a file that wraps its samples into rows, or None for a column per channel."""
        columns = self.columns
        if len(columns) < 2 or any(self.titles()) or self.roles.counters or set(self.roles.clocks.values()) != {None}:
            return None
        top = [self.roles.top(col) for col in columns]
        top_rows = np.column_stack([samples[: min(map(len, top))] for samples in top])
        downwards = np.sum(np.diff(top_rows, axis=0) ** 2) / len(columns)
        runs_on = len(top_rows) > 3 and np.sum((top_rows[1:, 0] - top_rows[:-1, -1]) ** 2) < _WRAPPED**2 * downwards
        if not (runs_on or self.settings.sample_counts):
            return None
        values = np.column_stack(self.table.numbers(columns)[1]).ravel()
        values = values[: len(values) - np.argmax(~np.isnan(values[::-1]))]
        if len(values) in self.settings.sample_counts:
            times, unit = self._counted(columns[0], np.arange(len(values), dtype=float))
            channel = Channel(times, values, unit, self._unit(columns[0]))
            self._warn_of_notes([channel])
            return channel
        if runs_on and -(-len(values) // len(columns)) not in self.settings.sample_counts:
            raise InputError(
                f"{self.place}: the samples seem to run on from row to row; if they are one channel, note "
                f"'samples = {len(values)}' above them, and otherwise give each column a title"
            )
        return None

    def _row_numbers(self, lines: Array, column: int) -> Array:
        """Number the rows, and refuse a blank line: it may be a lost sample, which would shift all that follow."""
        steps = np.diff(lines)
        for row in np.flatnonzero(steps != steps.min())[:1] if len(steps) else ():
            self.table.refuse(lines[row] + 1, column, "a sample may be missing here; fill it in, or delete the line")
        return np.arange(len(lines), dtype=float)


def open_export(path: PathLike, request: Request) -> Capture:
    export = _Export(path, request)
    if channel := export.unwrapped():
        return loaded(str(path), [""], [channel])
    return Capture(export.titles(), export.load, export.place, export.table.listing(), export.columns)
