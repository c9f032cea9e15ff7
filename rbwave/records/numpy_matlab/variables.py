"""Named arrays, as NumPy and MATLAB save them: which holds the times, and which the channels."""

import math
import re
from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError, warn
from rbwave.records.corrections import CALIBRATION, DELAY, is_suspect, warn_of_unapplied
from rbwave.records.measured import Capture, Channel, Request, converted, loaded, quoted
from rbwave.records.sample_rates import shortest_decimal
from rbwave.records.text import titles
from rbwave.records.text.instrument_notes import setting_kind
from rbwave.records.text.serial_dates import from_serial_dates
from rbwave.records.text.table import check_count
from rbwave.records.text.titles import is_counter, is_generic, match_names, split_unit, time_owner, time_rank, time_unit

_NAMES = "names", "channels", "channel_names", "labels", "receivers"
#: What a variable of such a name gives, beside the names that notes in a text have too.
_KINDS = {
    "interval": r"t_?s(amp(le)?)?",
    "rate": r"f_?s(amp(le)?)?|sr|s_?rate|samp_?(rate|freq)|sfreq",
    "delay": DELAY,
    "samples": r"(n|num|no|number_?of)_?(samples|samp|points|pts)|nt|ns|length|record_?length",
    **CALIBRATION,
}
_POSITIONS = r"[xyz]|(\w*_)?(pos(itions?)?|offsets?|dist(ances?)?|depths?|angles?)(_\w+)?|[rg]x"
#: A shorter axis or vector is not taken for a trace, if there is a longer one.
_MIN_SAMPLES = 32
#: The longer axis is taken for the time, and the longest array for the signal, if it is longer by this factor.
_CLEARLY_LONGER = 4


def _rises(values: Array) -> bool:
    return bool((np.diff(values) > 0).all())


def _kind(name: str) -> tuple[str | None, str]:
    """Return what a variable gives, and the unit at the end of its name, as in delay_us or fs_MHz."""
    stem, unit = re.fullmatch(r"(.*?)(?:[ _]\(?([^ _()]+)\)?)?", name, re.DOTALL).groups("")  # type: ignore[union-attr]
    has_unit = time_unit(unit) or titles.base_unit(unit) == "Hz"
    for word, suffix in [(name, ""), (stem, unit)] if has_unit else [(name, "")]:
        kinds = (kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, word, re.IGNORECASE))
        if kind := setting_kind(word) or next(kinds, None):
            return kind, suffix
    return None, ""


class Variables:
    """The arrays of one recording. A name that is asked for is a channel, whatever else it may mean."""

    def __init__(self, label: str, arrays: Mapping[str, Array], request: Request) -> None:
        self.label = label
        self.request = request
        arrays = {name: np.squeeze(array) for name, array in arrays.items()}
        self.texts = {
            name.lower(): array.astype(str).ravel() for name, array in arrays.items() if array.dtype.kind in "US"
        }
        numeric = {name: array for name, array in arrays.items() if array.dtype.kind in "iuf" and array.size}
        check_count(label, sum(array.size for array in numeric.values()))
        matches = match_names(list(numeric), [*request.known, *request.chosen])
        self.wanted = {name for name, match in zip(numeric, matches, strict=True) if match}
        # A vector with a number for each channel may be a setting too.
        widths = {min(array.shape) for array in numeric.values() if array.ndim == 2}
        widths -= {len(array) for name, array in numeric.items() if array.ndim == 1 and time_rank(name) == 0}
        #: The settings that are not applied yet.
        self.settings = {
            name: shortest_decimal(array)
            for name, array in numeric.items()
            if not array.ndim or (array.ndim == 1 and len(array) in widths and (_kind(name)[0] or is_suspect(name)))
        }
        self.numbers = {
            name: array.astype(float, copy=False) for name, array in numeric.items() if name not in self.settings
        }
        self.unread = [name for name, array in arrays.items() if array.dtype == object]
        self.listing = f"the arrays are {quoted(list(arrays))}" if any(arrays) else "the array has no name"
        self.unit = time_unit(self._text("time unit"))
        self.stated = bool(self._named("interval", "rate") or request.interval)

    def _text(self, kind: str) -> str:
        return next((text[0] for name, text in self.texts.items() if setting_kind(name) == kind and len(text)), "")

    def _named(self, *kinds: str) -> list[str]:
        return [name for kind in kinds for name in self.settings if _kind(name)[0] == kind]

    def _refuse(self, cause: str) -> NoReturn:
        objects = f" ({quoted(self.unread)}: MATLAB's and Python objects are not read)" if self.unread else ""
        raise InputError(f"{self.label}: {self.listing}{objects}, and {cause}")

    def clocks(self) -> dict[str, Array]:
        """Return the arrays of times, the surest first."""
        vectors = [name for name, array in self.numbers.items() if array.ndim == 1]
        matches = match_names(vectors, self.request.known)
        free = [name for name, match in zip(vectors, matches, strict=True) if not match]
        ranks = {name: rank for name in free if (rank := time_rank(name)) is not None}
        # Beside an interval or a t, an x is a signal or a position.
        if self.stated or set(ranks.values()) - {2}:
            ranks = {name: rank for name, rank in ranks.items() if rank != 2}
        ordered = sorted(ranks, key=ranks.__getitem__)
        return {name: self.numbers[name] for name in ordered if not ranks[name] or _rises(self.numbers[name])}

    def _interval(self) -> tuple[float, str | None]:
        """Return the interval that the settings or the user state, and its unit."""
        stated: dict[str, tuple[float, str | None]] = {}
        for name in self._named("interval", "rate"):
            kind, suffix = _kind(name)
            value = float(self.settings[name].flat[0])
            if not 0 < value < math.inf or np.ptp(self.settings[name]):
                raise InputError(
                    f"{self.label}: {name!r} is not one number above zero; correct it, or save times as 't'"
                )
            # A dt may be in any unit, but an instrument's Tinterval or XIncr is in seconds.
            unit = self.unit or self.request.time_unit or (None if name.lower() == "dt" else "s")
            if kind == "interval":
                stated[name] = value, time_unit(suffix) or unit
            elif hertz := titles.value_unit(suffix):
                stated[name] = 1 / (value * hertz[1]), "s"
            else:
                stated[name] = 1 / value, unit
        intervals = list(stated.values()) or [(self.request.interval or 0.0, None)]
        # The same interval may be stated twice, in units that are not named.
        thousands = np.log10([value / intervals[0][0] for value, _ in intervals[1:]]) / 3
        if (np.abs(thousands - np.rint(thousands)) > 1e-3).any():
            raise InputError(
                f"{self.label}: {quoted(list(stated))} give different sample intervals; keep the right one"
            )
        return intervals[0]

    def _start(self, unit: str | None) -> Array:
        """Return the time of the first sample in this unit, for all channels or for each."""
        for name in self._named("start", "delay"):
            start_unit = time_unit(_kind(name)[1])
            if start_unit and not unit:
                raise InputError(f"{self.label}: {name!r} has a unit, but the interval has none; give --time-unit")
            start = converted(self.settings.pop(name), start_unit, unit)
            if start.any():
                return start
        return np.zeros(())

    def _time_axis(self, name: str, shape: tuple[int, ...]) -> int:
        """Return the number of samples of an array that has no times beside it."""
        short = min(shape)
        long = max(shape)
        if len(shape) != 2 or short == long:
            return long
        channel_counts = [len(self.texts[key]) for key in _NAMES if key in self.texts]
        channel_counts += [
            len(array)
            for other, array in self.numbers.items()
            if array.ndim == 1 and re.fullmatch(_POSITIONS, other, re.IGNORECASE) and _rises(np.abs(array - array[0]))
        ]
        if len(stated := set(channel_counts) & set(shape)) == 1:
            return short + long - stated.pop()
        if short < _MIN_SAMPLES or self.request.receivers == short:
            return long
        if self.request.receivers == long or (name == "values" and long < _CLEARLY_LONGER * short):
            return short if self.request.receivers == long else shape[1]
        ambiguity = f"{name or 'the array'!r} may be {short} channels of {long} samples, or {long} of {short}"
        fix = "save the number of samples as 'n_samples' or the times as 't', or give read_traces(samples=…)"
        if long < _CLEARLY_LONGER * short:
            raise InputError(f"{self.label}: {ambiguity}; {fix}")
        warn(f"{self.label}: {ambiguity}, and the first is taken; to settle it, {fix}")
        return long

    def _sample_count(self, arrays: Mapping[str, Array]) -> int:
        """Return the number of samples of each channel, where only their interval is known."""
        if self.request.samples:
            return self.request.samples
        arrays = {name: array for name, array in arrays.items() if name in self.wanted} or arrays
        for name in self._named("samples"):
            count = self.settings[name].flat[0]
            if any(count in array.shape for array in arrays.values()):
                return int(count)
        if not arrays:
            return 0
        largest = max(arrays, key=lambda name: arrays[name].size)
        count = self._time_axis(largest, arrays[largest].shape)
        rivals = [
            name
            for name, array in arrays.items()
            if max(array.shape) >= _MIN_SAMPLES and not set(array.shape) & set(arrays[largest].shape)
        ]
        signals = [name for name in rivals if is_generic(name) and not _rises(arrays[name].ravel())]
        is_clear = all(_CLEARLY_LONGER * arrays[name].size <= arrays[largest].size for name in rivals)
        if is_generic(largest) != bool(signals) and len({arrays[name].shape for name in signals}) < 2:
            taken = signals[0] if signals else largest
        elif is_clear and not signals:
            taken = largest
        else:
            raise InputError(
                f"{self.label}: {quoted([largest, *rivals])} differ in length, and any may be the recording; "
                "choose with --channel NAME=RECEIVER or read_traces(samples=…)"
            )
        if taken == largest:
            return count
        warn(f"{self.label}: {taken!r} is taken for the recording, and the longer {largest!r} is left out")
        return self._time_axis(taken, arrays[taken].shape)

    def rows(self, name: str, array: Array, count: int) -> list[tuple[str, Array]]:
        """Return the channels in an array with so many samples."""
        if array.ndim == 1:
            rows = array[None]
        elif array.ndim > 2 or (array.shape == (count, count) and name != "values"):
            raise InputError(f"{self.label}: {name!r} has the shape {array.shape}; save 'values' as (channel, sample)")
        else:
            rows = array if array.shape[1] == count else array.T
        listed = [self.texts[key] for key in _NAMES if len(self.texts.get(key, ())) == len(rows)]
        if listed and (array.ndim == 2 or is_generic(name)):
            return [(str(title).strip(), row) for title, row in zip(listed[0], rows, strict=True)]
        return [(name if array.ndim == 1 and not name.startswith("arr_") else "", row) for row in rows]

    def _leading_times(self, arrays: Mapping[str, Array]) -> tuple[dict[str, Array], dict[str, Array]]:
        """Split off times that come first, as numpy.savez(file, times, values) or a saved table has them."""
        name, first = next(iter(arrays.items()), ("", np.empty(0)))
        table = first.T if first.ndim == 2 and first.shape[0] > first.shape[1] else first
        times = table[0] if table.ndim == 2 else table
        if table.ndim > 2 or len(times) < 2 or not _rises(times) or (table.ndim == 1 and name != "arr_0"):
            self._refuse("none gives times; save them as 't', or their interval as 'dt'")
        return {"t": times}, {"values": table[1:]} if table.ndim == 2 else dict(list(arrays.items())[1:])

    def _timed(self, clocks: Mapping[str, Array], arrays: Mapping[str, Array]) -> list[tuple[str, Channel]]:
        axes = {}
        for name, times in clocks.items():
            unit = titles.title_time_unit(name) or self.unit
            origin = min(axis.min() for axis in clocks.values())
            seconds = None if unit or self.request.time_unit else from_serial_dates(times, name, self.label, origin)
            axes[name] = (times, unit) if seconds is None else (seconds, "s")
        channels = []
        for name, array in arrays.items():
            named_clocks = [axis for axis in clocks if time_owner(axis) and name.lower().endswith(time_owner(axis))]
            if clock := next((axis for axis in (*named_clocks, *clocks) if len(clocks[axis]) in array.shape), ""):
                times, unit = axes[clock]
                channels += [(title, Channel(times, row, unit)) for title, row in self.rows(name, array, len(times))]
        for name in self._named("start", "delay"):
            # Times that start at the delay have it in them.
            if any(np.allclose(self.settings[name], axis[0], rtol=1e-6, atol=0) for axis in clocks.values()):
                del self.settings[name]
        return channels

    def _counted(self, arrays: Mapping[str, Array]) -> list[tuple[str, Channel]]:
        count = self._sample_count(arrays)
        rows = [row for name, array in arrays.items() if count in array.shape for row in self.rows(name, array, count)]
        interval, unit = self._interval()
        starts = self._for_each(self._start(unit), len(rows), "the delay")
        times = {start: start + interval * np.arange(count) for start in set(starts)}
        return [(title, Channel(times[start], row, unit)) for (title, row), start in zip(rows, starts, strict=True)]

    def _for_each(self, setting: Array, count: int, what: str) -> list[float]:
        if setting.ndim and len(setting) != count:
            raise InputError(f"{self.label}: {what} has {len(setting)} numbers for {count} channels; save one for each")
        return np.broadcast_to(setting, count).tolist()

    def _calibrated(self, rows: list[Array]) -> list[Array]:
        """Convert a digitizer's counts. Samples that are not whole numbers may have been converted already."""
        factors = self._named("factor")
        if len(factors) != 1 or not self.settings[factors[0]].all() or any((row % 1).any() for row in rows):
            return rows
        numbers = {kind: [0.0] * len(rows) for kind in CALIBRATION}
        for kind in CALIBRATION:
            for name in self._named(kind)[:1]:
                numbers[kind] = self._for_each(self.settings.pop(name), len(rows), repr(name))
        return [
            (row - numbers["reference"][index]) * numbers["factor"][index] + numbers["origin"][index]
            for index, row in enumerate(rows)
        ]

    def capture(self) -> Capture:
        clocks = self.clocks()
        arrays = {
            name: array
            for name, array in self.numbers.items()
            if (name not in clocks and not is_counter(name)) or name in self.request.known
        }
        if not clocks and not self.stated:
            clocks, arrays = self._leading_times(arrays)
        titled = self._timed(clocks, arrays) if clocks else self._counted(arrays)
        if not titled:
            self._refuse("none has a value for each time; save one per channel")
        with np.errstate(invalid="ignore"):
            rows = self._calibrated([channel.values for _, channel in titled])
        channels = [
            channel._replace(values=row, unit=split_unit(title)[1] or self._text("unit"))
            for (title, channel), row in zip(titled, rows, strict=True)
        ]
        short = {
            name: vector for name, vector in arrays.items() if vector.size < len(rows[0]) and name not in self.wanted
        }
        warn_of_unapplied(self.label, short | self.settings)
        for name in filter(is_suspect, [*self.unread, *self.texts]):
            warn(f"{self.label}: {name!r} may be a delay or a scale, but is no plain number; save it as one")
        return loaded(self.label, [title for title, _ in titled], channels)
