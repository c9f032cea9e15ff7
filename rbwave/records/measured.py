"""Measured traces, and what the reader of any format makes them from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError, warn
from rbwave.records.resampling import common_span, in_gaps, resampled
from rbwave.records.text.titles import value_unit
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
    #: (channel, 3): x, y and the elevation as the file states them, with NaN where it does not. None if it states none.
    source_positions: Array | None = None
    receiver_positions: Array | None = None
    #: (channel,): the distances from the source that the file states, which may have a sign.
    offsets: Array | None = None
    #: Of these three, such as "m" or "ft". With "deg", x and y are the longitude and the latitude.
    position_unit: str | None = None
    #: The number of each channel's field record (shot), if the file has such numbers.
    field_records: tuple[int, ...] | None = None


def converted(times: Array, old: str | None, new: str | None) -> Array:
    """The times in another unit, if both units are known."""
    if old is None or new is None or old == new:
        return times
    # Of the two factors, the one above 1 is exact.
    return times * factor if (factor := time_factor(old, new)) > 1 else times / time_factor(new, old)


def in_units(traces: MeasuredTraces, time_unit: str | None) -> Array:
    """The times in a problem's unit. A problem without one takes them as the file has them."""
    return converted(traces.times, traces.time_unit, time_unit or traces.written_unit)


#: The x, y and elevation of a source or a receiver about which a file says nothing.
NOWHERE = (np.nan, np.nan, np.nan)


class Placement(NamedTuple):
    """Where a channel was recorded, with NaN for what the file does not state."""

    source: Sequence[float] = NOWHERE
    receiver: Sequence[float] = NOWHERE
    offset: float = np.nan
    unit: str | None = None


class Channel(NamedTuple):
    #: Increasing. Channels with the same times share the array.
    times: Array
    values: Array
    time_unit: str | None
    #: As the file spells it.
    unit: str = ""
    placement: Placement = Placement()


class Request(NamedTuple):
    """What a reader may know beside the file."""

    #: Names that stand for channels or parameters, whatever else they may mean.
    known: Sequence[str] = ()
    #: The user's, for a file that names none.
    time_unit: str | None = None
    #: Between the samples of a file that has no times.
    interval: float | None = None
    wavelet: bool = False
    #: The channels that the user asks for.
    chosen: Sequence[str] = ()
    #: The numbers of a model's receivers, and of each channel's samples. They tell an array's axes apart.
    receivers: int | None = None
    samples: int | None = None

    @property
    def fix(self) -> str:
        """For a file without times."""
        return "name the time column 't'" + ", or give the sample interval as wavelet_interval" * self.wavelet


#: The flag of a channel that has its place among the receivers, but recorded nothing.
DEAD = "dead"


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
    #: By index, what the file calls the channels that hold no wave at a receiver: ``DEAD``, "time break", ….
    flags: Mapping[int, str] = MappingProxyType({})
    #: The field record of each channel, or empty.
    records: Sequence[int] = ()


def loaded(label: str, titles: Sequence[str], channels: Sequence[Channel]) -> Capture:
    """The capture of a file that is read at once."""
    checked = set()
    for number, (title, channel) in enumerate(zip(titles, channels, strict=True), 1):
        if id(channel.times) in checked:
            continue
        checked.add(id(channel.times))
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


def _shared_times(own: Sequence[Array], label: str) -> tuple[Array, int]:
    """The times at which all channels have a value, and the number of those that a gap rules out."""
    span = common_span(own, label)
    missing = np.zeros(len(span), dtype=bool)
    for times in own:
        missing |= in_gaps(times, span)
    if missing.all():
        raise InputError(f"{label}: at every time some channel has a gap; choose fewer, with --channel NAME=RECEIVER")
    return span[~missing], int(missing.sum())


def assemble(channels: Sequence[Channel], label: str) -> tuple[Array, Array, str | None]:
    """Return one set of times, the values (channel, sample) in one unit, and the times' unit."""
    unit = next((channel.time_unit for channel in channels if channel.time_unit), None)
    own = {id(channel.times): converted(channel.times, channel.time_unit, unit) for channel in channels}
    times, missing = _shared_times(list(own.values()), label) if len(own) > 1 else (own[id(channels[0].times)], 0)
    values = np.empty((len(channels), len(times)))
    moved = 0
    for row, channel, scale in zip(values, channels, _scales(channels), strict=True):
        if len(own) == 1:
            row[:] = channel.values
        else:
            row[:], interpolated = resampled(own[id(channel.times)], channel.values, times)
            moved += interpolated
        row *= scale
    if missing:
        warn(f"{label}: {missing} time(s) lie in a gap of some channel, and are left out of all channels")
    if moved or len(times) + missing < max(map(len, own.values())):
        warn(
            f"{label}: the channels have different times, so only the span that all cover is kept"
            + f", and {moved} of them are interpolated" * bool(moved)
        )
    return times, values, unit
