"""Measured traces, and what the reader of any format makes them from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError, warn
from rbwave.records.resampling import common_span, in_gaps, resampled
from rbwave.records.text.titles import value_unit
from rbwave.records.units import time_factor

#: A message lists so many names.
_MAX_LISTED = 6


@dataclass(frozen=True, eq=False)
class MeasuredTraces:
    """A measurement, with all channels on one set of times.

    Attributes
    ----------
    times : numpy.ndarray
        The increasing times (sample,).
    names : tuple of str
        A distinct name for each channel.
    values : numpy.ndarray
        The samples (channel, sample).
    time_unit : str or None
        "s", or None if the times have no known unit and are as written.
    named : bool
        Whether the file says which channel is which.
    label : str
        The file's path, for messages.
    written_unit : str or None
        The unit that the file names for its times.
    source_positions, receiver_positions : numpy.ndarray or None
        x, y and the elevation (channel, 3), with NaN where the file does not state one, or None if it states none.
    offsets : numpy.ndarray or None
        The distances from the source (channel,) that the file states. They may have a sign.
    position_unit : str or None
        The unit of the positions and offsets, such as "m". With "deg", x and y are the longitude and the latitude.
    field_records : tuple of int or None
        The number of each channel's field record (shot), if the file has such numbers.
    """

    times: Array
    names: tuple[str, ...]
    values: Array
    time_unit: str | None = None
    named: bool = True
    label: str = "traces"
    written_unit: str | None = None
    source_positions: Array | None = None
    receiver_positions: Array | None = None
    offsets: Array | None = None
    position_unit: str | None = None
    field_records: tuple[int, ...] | None = None


def chosen_channels(traces: MeasuredTraces, new_names: Mapping[str, str]) -> MeasuredTraces:
    """Return these channels, in this order and under their new names."""
    indices = {name: index for index, name in enumerate(traces.names)}
    rows = [indices[name] for name in new_names]
    renamed = replace(traces, names=tuple(new_names.values()))
    if rows == list(range(len(traces.names))):
        return renamed
    arrays = {key: getattr(traces, key) for key in ("values", "source_positions", "receiver_positions", "offsets")}
    records = traces.field_records and tuple(traces.field_records[row] for row in rows)
    return replace(
        renamed, field_records=records, **{key: array[rows] for key, array in arrays.items() if array is not None}
    )


def converted(times: Array, old: str | None, new: str | None) -> Array:
    """Return the times in another unit, if both units are known."""
    if old is None or new is None or old == new:
        return times
    # Of the two factors, the one above 1 is exact.
    return times * factor if (factor := time_factor(old, new)) > 1 else times / time_factor(new, old)


def in_units(traces: MeasuredTraces, time_unit: str | None) -> Array:
    """Return the times in a problem's unit. A problem without one takes them as the file has them."""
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
    """One recorded signal, with its own times."""

    #: They increase. Channels with the same times share the array.
    times: Array
    values: Array
    time_unit: str | None
    #: This is the values' unit, as the file spells it.
    unit: str = ""
    placement: Placement = Placement()


class Request(NamedTuple):
    """What a reader may know beside the file."""

    #: Names that stand for channels or parameters, whatever else they may mean.
    known: Sequence[str] = ()
    #: The user gives this for a file that names none.
    time_unit: str | None = None
    #: This lies between the samples of a file that has no times.
    interval: float | None = None
    wavelet: bool = False
    #: The channels that the user asks for.
    chosen: Sequence[str] = ()
    #: The numbers of a model's receivers, and of each channel's samples. They tell an array's axes apart.
    receivers: int | None = None
    samples: int | None = None

    @property
    def fix(self) -> str:
        """Return the advice for a file without times."""
        fix = "name the time column 't'"
        return f"{fix}, or give the sample interval as wavelet_interval" if self.wavelet else fix


#: The flag of a channel that has its place among the receivers, but recorded nothing.
DEAD = "dead"


class Capture(NamedTuple):
    """A file whose channels are known, and can be read one by one."""

    #: A title is empty where the channel has none.
    titles: Sequence[str]
    #: This reads the channels with the given indices in ``titles``.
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
    """Check the channels of a file that is read at once, and return its capture."""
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
        for index in indices:
            for sample in np.flatnonzero(~np.isfinite(channels[index].values))[:1]:
                name = titles[index] or index + 1
                raise InputError(f"{label}: sample {sample + 1} of channel {name!r} is not finite; leave it out")
        return [channels[index] for index in indices]

    return Capture(titles, load, label, list_channels(titles), range(len(titles)))


def list_channels(titles: Sequence[str]) -> str:
    return "the channels are " + quoted(titles) if any(titles) else "the channels have no names"


def abridged(items: Sequence[str]) -> str:
    """Join the first few items for a message."""
    return ", ".join(items if len(items) <= _MAX_LISTED else [*items[:_MAX_LISTED], "…"])


def quoted(names: Sequence[str]) -> str:
    """Join the first few names for a message, each in quotes."""
    return abridged([repr(name[:30]) for name in names])


def _scales(channels: Sequence[Channel]) -> list[float]:
    """Return factors that bring channels of one quantity with different prefixes to the unit without a prefix."""
    units = [value_unit(channel.unit) or ("", 1.0) for channel in channels]
    mixed = {base for base, factor in set(units) for other, scale in set(units) if other == base and scale != factor}
    return [factor if base in mixed else 1.0 for base, factor in units]


def _shared_times(time_axes: Sequence[Array], label: str) -> tuple[Array, int]:
    """Return the times at which all channels have a value, and the number of those that a gap rules out."""
    span = common_span(time_axes, label)
    missing = np.zeros(len(span), dtype=bool)
    for times in time_axes:
        missing |= in_gaps(times, span)
    if missing.all():
        raise InputError(f"{label}: at every time some channel has a gap; choose fewer, with --channel NAME=RECEIVER")
    return span[~missing], int(missing.sum())


def assemble(channels: Sequence[Channel], label: str) -> tuple[Array, Array, str | None]:
    """Return one set of times, the values (channel, sample) in one unit, and the times' unit."""
    unit = next((channel.time_unit for channel in channels if channel.time_unit), None)
    axes = {id(channel.times): converted(channel.times, channel.time_unit, unit) for channel in channels}
    times, missing = _shared_times(list(axes.values()), label) if len(axes) > 1 else (axes[id(channels[0].times)], 0)
    values = np.empty((len(channels), len(times)))
    resampled_count = 0
    for row, channel, scale in zip(values, channels, _scales(channels), strict=True):
        if len(axes) == 1:
            row[:] = channel.values
        else:
            row[:], interpolated = resampled(axes[id(channel.times)], channel.values, times)
            resampled_count += interpolated
        row *= scale
    if missing:
        warn(f"{label}: {missing} time(s) lie in a gap of some channel, and are left out of all channels")
    if resampled_count or len(times) + missing < max(map(len, axes.values())):
        message = f"{label}: the channels have different times, so only the span that all cover is kept"
        warn(f"{message}, and {resampled_count} of them are interpolated" if resampled_count else message)
    return times, values, unit
