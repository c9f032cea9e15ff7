"""Measured traces and wavelets, from a file of any format."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError, warn
from rbwave.files import PathLike
from rbwave.records import units
from rbwave.records.formats import open_capture
from rbwave.records.matching import channel_names, describe_records, select, without_flagged
from rbwave.records.measured import Capture, MeasuredTraces, Request, assemble, converted


def _canonical(path: PathLike, word: str | None) -> str | None:
    try:
        return None if word is None else units.time_unit(str(word))
    except ValueError as error:
        raise InputError(f"{path}: time_unit: {error}") from None


def _stated(numbers: Sequence[Any]) -> Array | None:
    array = np.array(numbers, dtype=float)
    return None if np.isnan(array).all() else array


def _traces(
    capture: Capture, chosen: Mapping[int, str], named: bool, label: str, given: str | None, shots: int = 1
) -> MeasuredTraces:
    channels = capture.load(list(chosen))
    times, values, unit = assemble(channels, label)
    if given and unit and given != unit:
        raise InputError(f"{label}: the file has its times in {unit}, not in {given}; leave out --time-unit")
    if shots == 1 and (records := describe_records(capture, channel_names(capture.titles)[0], list(chosen))):
        warn(f"{label}: {records}; a fit takes them as one shot, unless the problem has several")
    seconds = "s" if given or unit else None
    sources, receivers, offsets, position_units = zip(*(channel.placement for channel in channels), strict=True)
    return MeasuredTraces(
        converted(times, unit or given, seconds),
        tuple(chosen.values()),
        values,
        seconds,
        named,
        label,
        # A unit that the user gives asks for seconds, even of a problem without units.
        written_unit=None if given else unit,
        source_positions=_stated(sources),
        receiver_positions=_stated(receivers),
        offsets=_stated(offsets),
        position_unit=next(filter(None, position_units), None),
        field_records=tuple(capture.records[index] for index in chosen) if capture.records else None,
    )


def read_traces(path: PathLike, *, time_unit: str | None = None, samples: int | None = None) -> MeasuredTraces:
    """Read a measurement as the instrument saved it.

    Parameters
    ----------
    path
        A text export, or a WAV, SEG-2, SEG-Y, SU, MiniSEED, SAC, TDMS, UFF, NPZ, NPY or MAT file, or one of ObsPy's
        other formats. The content decides which.
    time_unit
        The unit of the times, for a file that names none.
    samples
        The number of samples of a channel. It picks the array and the axis in a file of arrays without times.

    Returns
    -------
    MeasuredTraces
        It has ``times``, ``names`` and ``values`` (channel, sample). The times are in seconds where the file, its
        format or ``time_unit`` names a unit, and otherwise as written. Channels in V and in mV all come in V.
        ``source_positions``, ``receiver_positions``, ``offsets``, ``position_unit`` and ``field_records`` are None
        unless the file states them.

    Raises
    ------
    InputError
        If the file is damaged, too large or ambiguous, or needs a library that is not installed.

    Examples
    --------
    >>> traces = rbwave.read_traces("scope.csv")
    >>> first_channel = traces.values[0]
    """
    if samples is not None and not (isinstance(samples, Integral) and samples > 1):
        raise InputError(f"{path}: samples={samples!r} is no count; give the number of samples of one channel")
    given = _canonical(path, time_unit)
    capture = open_capture(path, Request(time_unit=given, samples=samples))
    names, named = channel_names(capture.titles)
    chosen = {index: names[index] for index in without_flagged(capture, range(len(names)))}
    return _traces(capture, chosen, named, str(path), given)


def read_matched(
    path: PathLike,
    receivers: Sequence[str],
    parameters: Sequence[str] = (),
    channels: Mapping[str, str] | None = None,
    time_unit: str | None = None,
    shots: int = 1,
) -> tuple[MeasuredTraces, dict[str, str]]:
    """Return the traces of some of these receivers under their names, and the receiver of each channel.

    Other channels are not read, so that their faults do no harm.
    """
    given = _canonical(path, time_unit)
    request = Request([*parameters, *receivers], given, chosen=list(map(str, channels or ())), receivers=len(receivers))
    capture = open_capture(path, request)
    names = channel_names(capture.titles)[0]
    chosen = select(capture, names, receivers, channels, parameters, shots)
    traces = _traces(capture, chosen, True, str(path), given, shots)
    return traces, {names[index]: name for index, name in chosen.items()}


def read_wavelet(path: PathLike, time_unit: str | None = None, interval: float | None = None) -> tuple[Array, Array]:
    """Return times in ``time_unit``, and values. A file without times needs the ``interval``, in that unit."""
    if interval is not None and not 0 < interval < math.inf:
        raise InputError(f"{path}: the sample interval is {interval}; give a positive number")
    capture = open_capture(path, Request(interval=interval, wavelet=True))
    if len(capture.titles) != 1:
        raise InputError(
            f"{capture.place}: {len(capture.titles)} channels have numbers, and {capture.listing}; "
            "keep one, with its times"
        )
    times, values, unit = assemble(capture.load([0]), str(path))
    times = converted(times, unit, _canonical(path, time_unit))
    if interval and not np.allclose(np.diff(times), interval, rtol=0.01, atol=0):
        raise InputError(f"{path}: has times of its own, which are not {interval:g} apart; leave out the interval")
    return times, values[0]
