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
from rbwave.records.text.titles import time_rank, time_unit, value_unit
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


def _own_properties(*owners: Any) -> dict[str, float]:
    """The numbers that the user's program noted. npTDMS applies NI's own scalings."""
    properties = {name: value for owner in owners for name, value in owner.properties.items()}
    return {
        name: float(value)
        for name, value in properties.items()
        if isinstance(value, Real) and not name.lower().startswith(("wf_", "ni_"))
    }


def _waveforms(channels: list[Any], label: str) -> list[Channel]:
    """Each starts at its offset. Start times count from the earliest in the group."""
    origin = min(
        (each.properties["wf_start_time"] for each in channels if "wf_start_time" in each.properties), default=None
    )
    result = []
    for channel in channels:
        properties = channel.properties
        word = str(properties.get("wf_xunit_string", ""))
        if (value_unit(word) or ("",))[0] == "Hz":
            raise InputError(f"{label}: channel {channel.name!r} is a spectrum; save the waveform")
        unit = time_unit(word) or "s"
        late = _seconds(properties["wf_start_time"], origin) if "wf_start_time" in properties else 0.0
        start = properties.get("wf_start_offset", 0.0) + late / SECONDS[unit]
        times = start + properties["wf_increment"] * np.arange(len(channel))
        result.append(Channel(times, channel[:].astype(float), unit, str(properties.get("unit_string", ""))))
    return result


def _group(file: Any, group: Any, label: str, request: Request) -> list[tuple[str, Channel]]:
    channels = [each for each in group.channels() if len(each) and each.dtype.kind in "iufM"]
    properties = _own_properties(file, group, *channels)
    has_clock = any(each.dtype.kind == "M" or time_rank(each.name) in (0, 1) for each in channels)
    waveforms = [each for each in channels if "wf_increment" in each.properties]
    if waveforms and not has_clock:
        warn_of_unapplied(label, properties)
        return list(zip((each.name for each in waveforms), _waveforms(waveforms, label), strict=True))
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
    found: list[tuple[str, str, Channel]] = []
    refusals = []
    with _logged() as messages, Path(path).open("rb") as stream, nptdms.TdmsFile.open(stream) as file:
        if file.file_status.incomplete_final_segment:
            raise InputError(f"{path}: is cut short; copy the file again, or defragment it in LabVIEW")
        check_count(label, sum(len(channel) for group in file.groups() for channel in group.channels()))
        for group in file.groups():
            try:
                if any(len(channel) > 1 for channel in group.channels()):
                    found += [(group.name, *each) for each in _group(file, group, label, request)]
            except InputError as error:
                refusals.append((group.name, error))
    if refusals and not found:
        raise refusals[0][1]
    for name, refusal in refusals:
        warn(f"{refusal} (the group {name[:30]!r} is left out)")
    for message in messages[:1]:
        warn(f"{path}: npTDMS reports {message[:120]!r}; check the values")
    counts = Counter(title for _, title, _ in found)
    titles = [title if counts[title] == 1 else f"{group}/{title}" for group, title, _ in found]
    return loaded(label, titles, [channel for _, _, channel in found])
