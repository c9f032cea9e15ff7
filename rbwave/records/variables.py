"""Named arrays, as NumPy and MATLAB save them: which holds the times, and which the channels."""

from collections.abc import Mapping

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.records.settings import setting_kind
from rbwave.records.table import check_count
from rbwave.records.titles import (
    is_counter,
    is_generic,
    match_names,
    split_unit,
    time_owner,
    time_rank,
    time_unit,
    title_time_unit,
)
from rbwave.records.traces import Capture, Channel, Request, loaded, quoted

_NAMES = "names", "channels", "channel_names", "labels", "receivers"


def _rises(values: Array) -> bool:
    return bool((np.diff(values) > 0).all())


class Variables:
    def __init__(self, label: str, arrays: Mapping[str, Array], request: Request) -> None:
        self.label, self.request = label, request
        arrays = {name: np.squeeze(array) for name, array in arrays.items()}
        self.texts = {
            name.lower(): array.astype(str).ravel() for name, array in arrays.items() if array.dtype.kind in "US"
        }
        numeric = {name: array for name, array in arrays.items() if array.dtype.kind in "iuf" and array.size}
        check_count(label, sum(array.size for array in numeric.values()))
        self.numbers = {name: array.astype(float, copy=False) for name, array in numeric.items() if array.ndim}
        # In single precision, an interval of 0.001 is 0.00100000005.
        self.settings = {
            setting_kind(name): (name, float(str(array))) for name, array in numeric.items() if not array.ndim
        }
        self.listing = f"the arrays are {quoted(list(arrays))}" if any(arrays) else "the array has no name"
        words = [text[0] for name, text in self.texts.items() if setting_kind(name) == "time unit" and len(text)]
        self.unit = time_unit(words[0]) if words else None

    def clocks(self) -> dict[str, Array]:
        """The arrays of times, the surest first."""
        vectors = [name for name, array in self.numbers.items() if array.ndim == 1]
        free = [
            name for name, known in zip(vectors, match_names(vectors, self.request.known), strict=True) if not known
        ]
        ranks = {name: rank for name in free if (rank := time_rank(name)) is not None}
        # Beside an interval or a t, an x is a signal or a position.
        if self.stated or set(ranks.values()) - {2}:
            ranks = {name: rank for name, rank in ranks.items() if rank != 2}
        ordered = sorted(ranks, key=ranks.__getitem__)
        return {name: self.numbers[name] for name in ordered if not ranks[name] or _rises(self.numbers[name])}

    @property
    def stated(self) -> bool:
        return bool({"interval", "rate"} & set(self.settings) or self.request.interval)

    def counted(self, count: int) -> tuple[Array, str | None]:
        if "interval" in self.settings:
            name, interval = self.settings["interval"]
            # A dt may be in any unit, but an instrument's Tinterval or XIncr is in seconds.
            implied = self.request.time_unit or (None if name.lower() == "dt" else "s")
        elif "rate" in self.settings:
            interval, implied = 1 / self.settings["rate"][1], self.request.time_unit or "s"
        else:
            return (self.request.interval or 0) * np.arange(count), None
        return self.settings.get("start", ("", 0.0))[1] + interval * np.arange(count), self.unit or implied

    def rows(self, name: str, array: Array, count: int) -> list[tuple[str, Array]]:
        """The channels in an array with so many samples."""
        if array.ndim == 1:
            rows = array[None]
        elif array.ndim > 2 or (array.shape == (count, count) and name != "values"):
            raise InputError(f"{self.label}: {name!r} has the shape {array.shape}; save 'values' as (channel, sample)")
        else:
            rows = array if array.shape[1] == count else array.T
        listed = [self.texts[each] for each in _NAMES if len(self.texts.get(each, ())) == len(rows)]
        if listed and (array.ndim == 2 or is_generic(name)):
            return [(str(title).strip(), row) for title, row in zip(listed[0], rows, strict=True)]
        return [(name if array.ndim == 1 and not name.startswith("arr_") else "", row) for row in rows]

    def capture(self) -> Capture:
        clocks = self.clocks()
        rest = {
            name: array
            for name, array in self.numbers.items()
            if (name not in clocks and not is_counter(name)) or name in self.request.known
        }
        if not clocks and not self.stated:
            # As numpy.savez(file, times, values) or a saved table has them: the times come first.
            name, first = next(iter(rest.items()), ("", np.empty(0)))
            table = first.T if first.ndim == 2 and first.shape[0] > first.shape[1] else first
            times = table[0] if table.ndim == 2 else table
            if table.ndim > 2 or len(times) < 2 or not _rises(times) or (table.ndim == 1 and name != "arr_0"):
                raise InputError(
                    f"{self.label}: {self.listing}, and none gives times; save them as 't', or their interval as 'dt'"
                )
            clocks, rest = {"t": times}, {"values": table[1:]} if table.ndim == 2 else dict(list(rest.items())[1:])
        longest = max((max(array.shape) for array in rest.values()), default=0)
        counted = None if clocks else self.counted(longest)
        titles, channels = [], []
        for name, array in rest.items():
            own = [each for each in clocks if time_owner(each) and name.lower().endswith(time_owner(each))]
            clock = next((each for each in (*own, *clocks) if len(clocks[each]) in array.shape), "")
            times, unit = (clocks[clock], title_time_unit(clock) or self.unit) if clock else counted or ((), None)
            for title, row in self.rows(name, array, len(times)) if len(times) in array.shape else ():
                titles.append(title)
                channels.append(Channel(np.asarray(times), row, unit, split_unit(title)[1]))
        if not channels:
            raise InputError(f"{self.label}: {self.listing}, and none has a value for each time; save one per channel")
        return loaded(self.label, titles, channels)
