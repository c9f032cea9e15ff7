"""LabVIEW's TDMS files, through npTDMS."""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from rbwave.errors import InputError, warn
from rbwave.files import PathLike
from rbwave.records.corrections import warn_of_unapplied
from rbwave.records.extras import require
from rbwave.records.measured import Capture, Channel, Request, loaded
from rbwave.records.numpy_matlab.variables import Variables
from rbwave.records.text.table import check_count
from rbwave.records.text.titles import base_unit, time_rank, time_unit, value_unit
from rbwave.records.units import SECONDS


@contextmanager
def _logged() -> Iterator[list[str]]:
    """Collect what npTDMS logs, such as a scaling that it does not know, in place of its printing it."""
    messages: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        messages.append(record.getMessage())
        return False

    loggers = [logging.getLogger(name) for name in list(logging.root.manager.loggerDict) if name.startswith("nptdms.")]
    for logger in loggers:
        logger.addFilter(collect)
    try:
        yield messages
    finally:
        for logger in loggers:
            logger.removeFilter(collect)


def _seconds(stamps: Any, origin: Any) -> Any:
    return (stamps - origin) / np.timedelta64(1, "s")


def _user_properties(*owners: Any) -> dict[str, float]:
    """Return the numbers that the user's program noted. npTDMS applies NI's own scalings."""
    properties = {name: value for owner in owners for name, value in owner.properties.items()}
    return {
        name: float(value)
        for name, value in properties.items()
        if isinstance(value, Real) and not name.lower().startswith(("wf_", "ni_"))
    }


def _waveforms(channels: list[Any], label: str) -> list[Channel]:
    """Return the channels, channel from its offset on. Start times count from the earliest in the group."""
    starts = [channel.properties["wf_start_time"] for channel in channels if "wf_start_time" in channel.properties]
    result = []
    for channel in channels:
        properties = channel.properties
        word = str(properties.get("wf_xunit_string", ""))
        if base_unit(word) == "Hz":
            raise InputError(f"{label}: channel {channel.name!r} is a spectrum; save the waveform")
        unit = time_unit(word) or "s"
        late = _seconds(properties["wf_start_time"], min(starts)) if "wf_start_time" in properties else 0.0
        start = properties.get("wf_start_offset", 0.0) + late / SECONDS[unit]
        times = start + properties["wf_increment"] * np.arange(len(channel))
        result.append(Channel(times, channel[:].astype(float), unit, str(properties.get("unit_string", ""))))
    return result


def _group(file: Any, group: Any, label: str, request: Request) -> list[tuple[str, Channel]]:
    channels = [channel for channel in group.channels() if len(channel) and channel.dtype.kind in "iufM"]
    properties = _user_properties(file, group, *channels)
    has_clock = any(channel.dtype.kind == "M" or time_rank(channel.name) in (0, 1) for channel in channels)
    waveforms = [channel for channel in channels if "wf_increment" in channel.properties]
    if waveforms and not has_clock:
        warn_of_unapplied(label, properties)
        return list(zip((channel.name for channel in waveforms), _waveforms(waveforms, label), strict=True))
    arrays = {name: np.array(value) for name, value in properties.items()}
    for channel in channels:
        if channel.dtype.kind == "M":
            arrays["time_s"] = _seconds(channel[:], channel[0])
        else:
            unit = str(channel.properties.get("unit_string", ""))
            arrays[f"{channel.name} ({unit})" if time_unit(unit) or value_unit(unit) else channel.name] = channel[:]
    capture = Variables(label, arrays, request).capture()
    return list(zip(capture.titles, capture.load(capture.columns), strict=True))


def open_tdms(path: PathLike, request: Request) -> Capture:
    """Read the waveforms of a TDMS file, or the channels that have one of times beside them."""
    label = str(path)
    nptdms = require("nptdms", "tdms", path)
    entries: list[tuple[str, str, Channel]] = []
    refusals = []
    with _logged() as messages, Path(path).open("rb") as stream, nptdms.TdmsFile.open(stream) as file:
        if file.file_status.incomplete_final_segment:
            raise InputError(f"{path}: is cut short; copy the file again, or defragment it in LabVIEW")
        check_count(label, sum(len(channel) for group in file.groups() for channel in group.channels()))
        for group in file.groups():
            try:
                if any(len(channel) > 1 for channel in group.channels()):
                    entries += [(group.name, *pair) for pair in _group(file, group, label, request)]
            except InputError as error:
                refusals.append((group.name, error))
    if refusals and not entries:
        raise refusals[0][1]
    for name, refusal in refusals:
        warn(f"{refusal} (the group {name[:30]!r} is left out)")
    for message in messages[:1]:
        warn(f"{path}: npTDMS reports {message[:120]!r}; check the values")
    counts = Counter(title for _, title, _ in entries)
    titles = [title if counts[title] == 1 else f"{group}/{title}" for group, title, _ in entries]
    return loaded(label, titles, [channel for _, _, channel in entries])
