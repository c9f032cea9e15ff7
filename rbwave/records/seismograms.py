"""MiniSEED, SAC and ObsPy's own text files, through ObsPy."""

from pathlib import Path
from typing import Any

import numpy as np

from rbwave.errors import InputError
from rbwave.files import PathLike
from rbwave.records.extras import require
from rbwave.records.table import check_count
from rbwave.records.traces import Capture, Channel, Request, loaded


def _names(identifiers: list[str]) -> list[str]:
    """The station, or as much of NET.STA.LOC.CHA as tells the channels apart."""
    parts = [identifier.split(".") for identifier in identifiers]
    for fields in ((1,), (3,), (1, 3), (1, 2, 3)):
        names = [".".join(filter(None, (each[field] for field in fields))) for each in parts]
        if all(names) and len(set(names)) == len(names):
            return names
    return [identifier.strip(".") for identifier in identifiers]


def _open(path: PathLike, kind: str) -> Capture:
    """Times count from the earliest sample. The pieces of a channel are joined, and their gaps stay."""
    # Left to guess the format, ObsPy would unpickle. Given a name, it would expand patterns and unpack archives.
    with Path(path).open("rb") as file:
        stream = require("obspy", "seismic", path).read(file, format=kind, check_compression=False)
    check_count(str(path), sum(len(trace.data) for trace in stream))
    traces = [trace for trace in stream if trace.data.dtype.kind in "iuf" and trace.stats.sampling_rate > 0]
    origin, pieces = min((trace.stats.starttime.ns for trace in traces), default=0), dict[str, list[Any]]()
    for trace in traces:
        pieces.setdefault(trace.id, []).append(trace)
    channels = []
    for group in pieces.values():
        group.sort(key=lambda trace: trace.stats.starttime.ns)
        times = [
            (each.stats.starttime.ns - origin) / 1e9 + np.arange(len(each)) / each.stats.sampling_rate for each in group
        ]
        channels.append(Channel(np.concatenate(times), np.concatenate([each.data for each in group], dtype=float), "s"))
    return loaded(str(path), _names(list(pieces)), channels)


def open_miniseed(path: PathLike, request: Request) -> Capture:
    # ObsPy would pass over a record that is cut short.
    if Path(path).stat().st_size % 128:
        raise InputError(f"{path}: ends in the middle of a MiniSEED record; copy the file again")
    return _open(path, "MSEED")


def open_listing(path: PathLike, request: Request) -> Capture:
    with Path(path).open("rb") as file:
        return _open(path, "SLIST" if b"SLIST" in file.readline() else "TSPAIR")


def open_sac(path: PathLike, request: Request) -> Capture:
    """Times count from the event's origin O, and without one from the reference time."""
    with Path(path).open("rb") as file:
        trace = require("obspy.io.sac", "seismic", path).SACTrace.read(file, checksize=True)
    if trace.iftype not in (None, "itime") or trace.leven is False or not trace.delta or trace.delta < 0:
        raise InputError(f"{path}: is no evenly sampled time series; save the waveform as one, or as CSV")
    # The header is in single precision, where 0.001 is 0.00100000005.
    begin, origin, interval = (float(str(np.float32(each or 0))) for each in (trace.b, trace.o, trace.delta))
    channel = Channel(begin - origin + interval * np.arange(len(trace.data)), trace.data.astype(float), "s")
    return loaded(str(path), [trace.kstnm or ""], [channel])
