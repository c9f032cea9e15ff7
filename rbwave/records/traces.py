"""Measured traces, and what the reader of any format makes them from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rbwave.arrays import EPSILON, Array
from rbwave.errors import InputError, warn
from rbwave.records.titles import value_unit
from rbwave.records.units import time_factor


@dataclass(frozen=True, eq=False)
class MeasuredTraces:
    #: Increasing.
    times: Array
    names: tuple[str, ...]
    #: (channel, sample).
    values: Array
    #: "s", or None if the times have no known unit and are as written.
    time_unit: str | None = None
    #: False if the file does not say which channel is which.
    named: bool = True
    #: For messages.
    label: str = "traces"
    #: The unit that the file names for its times.
    written_unit: str | None = None


def converted(times: Array, old: str | None, new: str | None) -> Array:
    """The times in another unit, if both units are known."""
    if old is None or new is None or old == new:
        return times
    # Of the two factors, the one above 1 is exact.
    return times * factor if (factor := time_factor(old, new)) > 1 else times / time_factor(new, old)


def in_units(traces: MeasuredTraces, time_unit: str | None) -> Array:
    """The times in a problem's unit. A problem without one takes them as the file has them."""
    return converted(traces.times, traces.time_unit, time_unit or traces.written_unit)


class Channel(NamedTuple):
    #: Increasing. Channels with the same times share the array.
    times: Array
    values: Array
    time_unit: str | None
    #: As the file spells it.
    unit: str = ""


class Request(NamedTuple):
    """What a reader may know beside the file."""

    #: Names that stand for channels or parameters, whatever else they may mean.
    known: Sequence[str] = ()
    #: The user's, for a file that names none.
    time_unit: str | None = None
    #: Between the samples of a file that has no times.
    interval: float | None = None
    wavelet: bool = False

    @property
    def mend(self) -> str:
        """For a file without times."""
        return "name the time column 't'" + ", or give the sample interval as wavelet_interval" * self.wavelet


class Capture(NamedTuple):
    """A file whose channels are known, and can be read one by one."""

    #: Empty where a channel has none.
    titles: Sequence[str]
    #: Takes indices of ``titles``.
    load: Callable[[Sequence[int]], list[Channel]]
    #: The file and the place of the titles in it, and what stands there: for messages.
    place: str
    listing: str
    columns: Sequence[int]


def loaded(label: str, titles: Sequence[str], channels: Sequence[Channel]) -> Capture:
    """The capture of a file that is read at once."""
    for number, (title, channel) in enumerate(zip(titles, channels, strict=True), 1):
        if not len(channel.times):
            raise InputError(f"{label}: channel {title or number!r} has no samples; give a recording of the wave")
        if not (np.isfinite(channel.times).all() and (np.diff(channel.times) > 0).all()):
            raise InputError(f"{label}: the times of channel {title or number!r} do not increase; keep one recording")
    if not channels:
        raise InputError(f"{label}: has no channels; give a recording of the wave")

    def load(indices: Sequence[int]) -> list[Channel]:
        for at in indices:
            for sample in np.flatnonzero(~np.isfinite(channels[at].values))[:1]:
                raise InputError(
                    f"{label}: sample {sample + 1} of channel {titles[at] or at + 1!r} is not finite; leave it out"
                )
        return [channels[at] for at in indices]

    return Capture(titles, load, label, list_channels(titles), range(len(titles)))


def list_channels(titles: Sequence[str]) -> str:
    return "the channels are " + quoted(titles) if any(titles) else "the channels have no names"


def quoted(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:30]) for name in names[:6]) + ", …" * (len(names) > 6)


def _scales(channels: Sequence[Channel]) -> list[float]:
    """Channels of one quantity that differ in their prefixes go to the unit without a prefix."""
    units = [value_unit(channel.unit) or ("", 1.0) for channel in channels]
    mixed = {base for base, factor in set(units) for other, scale in set(units) if other == base and scale != factor}
    return [factor if base in mixed else 1.0 for base, factor in units]


def _common_times(times: Sequence[Array], label: str) -> Array:
    """The densest times, where all channels have samples."""
    start, end = max(each[0] for each in times), min(each[-1] for each in times)
    slack = 8 * EPSILON * max(abs(start), abs(end))
    inside = [
        each[np.searchsorted(each, start - slack) : np.searchsorted(each, end + slack, "right")] for each in times
    ]
    # One sample more or less at an end is no reason to pass over the first channel.
    most = max(map(len, inside))
    if not most:
        raise InputError(f"{label}: the channels' times do not overlap; keep channels of one recording")
    return next(each for each in inside if len(each) >= max(1, most - 1))


def _resampled(times: Array, values: Array, common: Array) -> tuple[Array, bool]:
    """The values at the common times, and whether they had to be interpolated."""
    slack = 8 * EPSILON * max(abs(common[0]), abs(common[-1]))
    first = int(np.searchsorted(times, common[0] - slack))
    part = slice(first, first + len(common))
    if len(times[part]) == len(common) and np.abs(times[part] - common).max() <= slack:
        return values[part], False
    from scipy.interpolate import make_interp_spline

    # Block by block, for the memory. A spline's dependence on a sample dies out well within the margin.
    result, block, margin = np.empty(len(common)), 2**17, 100
    for start in range(0, len(common), block):
        wanted = common[start : start + block]
        low, high = np.searchsorted(times, wanted[[0, -1]])
        near = slice(max(0, low - margin), high + margin)
        steps = np.diff(times[near])
        # Across a gap, a polynomial of high degree would swing far.
        degree = 5 if len(steps) > 5 and steps.max() < 3 * steps.min() else 1
        result[start : start + block] = make_interp_spline(times[near], values[near], degree)(wanted)
    return result, True


def assemble(channels: Sequence[Channel], label: str) -> tuple[Array, Array, str | None]:
    """One set of times, the values (channel, sample) in one unit, and the times' unit."""
    unit = next((channel.time_unit for channel in channels if channel.time_unit), None)
    own = {id(channel.times): converted(channel.times, channel.time_unit, unit) for channel in channels}
    times = _common_times(list(own.values()), label)
    values, moved = np.empty((len(channels), len(times))), 0
    for row, channel, scale in zip(values, channels, _scales(channels), strict=True):
        if len(own) == 1:
            row[:] = channel.values
        else:
            row[:], interpolated = _resampled(own[id(channel.times)], channel.values, times)
            moved += interpolated
        row *= scale
    if moved or len(times) < max(map(len, own.values())):
        warn(
            f"{label}: the channels have different times, so only the span that all cover is kept"
            + f", and {moved} of them are interpolated" * bool(moved)
        )
    return times, values, unit
