"""Measured traces and wavelets, from a file of any format."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import PathLike
from rbwave.records import units
from rbwave.records.formats import open_capture
from rbwave.records.matching import channel_names, select
from rbwave.records.traces import Capture, MeasuredTraces, Request, assemble, converted


def _canonical(path: PathLike, word: str | None) -> str | None:
    try:
        return None if word is None else units.time_unit(str(word))
    except ValueError as error:
        raise InputError(f"{path}: time_unit: {error}") from None


def _traces(capture: Capture, chosen: Mapping[int, str], named: bool, label: str, given: str | None) -> MeasuredTraces:
    times, values, unit = assemble(capture.load(list(chosen)), label)
    if given and unit and given != unit:
        raise InputError(f"{label}: the file has its times in {unit}, not in {given}; leave out --time-unit")
    seconds = "s" if given or unit else None
    # A unit that the user gives asks for seconds, even of a problem without units.
    written = None if given else unit
    return MeasuredTraces(
        converted(times, unit or given, seconds), tuple(chosen.values()), values, seconds, named, label, written
    )


def read_traces(path: PathLike, *, time_unit: str | None = None) -> MeasuredTraces:
    """Read a measurement: a text export, or a WAV, SEG-Y, MiniSEED, SAC, NPZ, NPY or MAT file.

    The result has ``times``, ``names`` and ``values`` (channel, sample). The times are in seconds where the file, its
    format or ``time_unit`` names a unit, and otherwise as written. Channels in V and in mV all come in V.
    """
    given = _canonical(path, time_unit)
    capture = open_capture(path, Request(time_unit=given))
    names, named = channel_names(capture.titles)
    return _traces(capture, dict(enumerate(names)), named, str(path), given)


def read_matched(
    path: PathLike,
    receivers: Sequence[str],
    parameters: Sequence[str] = (),
    channels: Mapping[str, str] | None = None,
    time_unit: str | None = None,
) -> tuple[MeasuredTraces, dict[str, str]]:
    """The traces of some of these receivers under their names, and the receiver of each channel.

    Other channels are not read, so that their faults do no harm.
    """
    given = _canonical(path, time_unit)
    capture = open_capture(path, Request([*parameters, *receivers], given))
    chosen, names = select(capture, receivers, channels, parameters), channel_names(capture.titles)[0]
    return _traces(capture, chosen, True, str(path), given), {names[at]: name for at, name in chosen.items()}


def read_wavelet(path: PathLike, time_unit: str | None = None, interval: float | None = None) -> tuple[Array, Array]:
    """Times in the problem's ``time_unit``, and values. A file without times needs the ``interval``, in that unit."""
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
