"""MiniSEED, SAC and the other formats of seismology, through ObsPy.

``obspy.read`` is never called. It would unpickle a file, fetch a URL, expand patterns in a name, and unpack archives.
"""

import io
import re
import warnings
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError, warn
from rbwave.files import PathLike
from rbwave.records.extras import require
from rbwave.records.file_bytes import check_size, file_size, first_bytes, mapped_bytes
from rbwave.records.measured import NOWHERE, Capture, Channel, Placement, Request, loaded
from rbwave.records.sample_rates import shortest_decimal
from rbwave.records.text.table import MAX_NUMBERS, check_count

#: The formats that ObsPy may try on a binary file that we do not know. PICKLE is left out because it runs code, CSS,
#: NNSA_KB_CORE and Q because they open other files, and CYBERSHAKE and ALSEP because their tests pass on other data.
_OTHER_FORMATS = ("MSEED", "SEISAN", "Y", "AH", "PDAS", "KINEMETRICS_EVT", "GCF", "DMX", "REFTEK130", "RG16", "WIN")
#: These formats and the textual ones are counted only after they are read, so their files must be smaller.
_MAX_UNCOUNTED_BYTES = MAX_NUMBERS
#: The length of MiniSEED's shortest record, and the offset of a record's number of samples.
_RECORD_BYTES = 128
_SAMPLE_COUNT = 30
_SAC_HEADER_BYTES = 632
#: Alphanumeric SAC has so many lines of header, and NPTS at the end of the sixteenth.
_SAC_HEADER_LINES = 30


def _plugin(kind: str, function: str, path: PathLike) -> Any:
    """Return ObsPy's "isFormat" or "readFormat" for one format."""
    require("obspy", "seismic", path)
    return entry_points(group=f"obspy.plugin.waveform.{kind}")[function].load()


def _plain_name(path: PathLike) -> str:
    return str(Path(path).resolve())


def _names(identifiers: list[str]) -> list[str]:
    """Name channels by their station, or by as much of NET.STA.LOC.CHA as tells them apart."""
    parts = [identifier.split(".") for identifier in identifiers]
    for fields in ((1,), (3,), (1, 3), (1, 2, 3)):
        names = [".".join(filter(None, (codes[field] for field in fields))) for codes in parts]
        if all(names) and len(set(names)) == len(names):
            return names
    return [identifier.strip(".") for identifier in identifiers]


def _joined(pieces: list[Any], origin: int, label: str) -> tuple[Array, Array]:
    """Return the times and values of one channel. Gaps stay, and samples that two pieces repeat are taken once."""
    pieces = sorted(pieces, key=lambda piece: piece.stats.starttime.ns)
    all_times: list[Array] = []
    all_values: list[Array] = []
    for piece in pieces:
        rate = piece.stats.sampling_rate
        times = (piece.stats.starttime.ns - origin) / 1e9 + np.arange(len(piece)) / rate
        values = piece.data.astype(float) * (piece.stats.calib or 1.0)
        repeated = int(np.searchsorted(times, all_times[-1][-1] + 0.5 / rate)) if all_times else 0
        if repeated:
            # Every piece that is kept starts after the last one's end, so the overlap lies in the last few.
            first = next((n for n in reversed(range(len(all_times))) if all_times[n][0] <= times[0]), 0)
            start = np.searchsorted(np.concatenate(all_times[first:]), times[0] - 0.5 / rate)
            if not np.array_equal(np.concatenate(all_values[first:])[start : start + repeated], values[:repeated]):
                raise InputError(
                    f"{label}: two pieces of channel {piece.id.strip('.')!r} overlap at {times[0]:g} s with different "
                    "values; keep one recording"
                )
        if repeated < len(times):
            all_times.append(times[repeated:])
            all_values.append(values[repeated:])
    return np.concatenate(all_times), np.concatenate(all_values)


def _placement(header: Any) -> Placement:
    """Return the positions in a SAC header, or in one of K-NET, which has the same names."""

    def position(*names: str) -> list[float]:
        return [_decimal(getattr(header, name, None), np.nan) for name in names]

    source = [*position("evlo", "evla"), NOWHERE[2]]
    receiver = position("stlo", "stla", "stel")
    return Placement(source, receiver, unit=None if np.isnan([*source, *receiver]).all() else "deg")


def _decimal(value: Any, default: float) -> float:
    return default if value is None else float(shortest_decimal(np.float32(value)))


def _capture(stream: Any, label: str) -> Capture:
    """Return the channels of an ObsPy stream. Times count from the earliest sample."""
    check_count(label, sum(len(trace.data) for trace in stream))
    numeric = [trace for trace in stream if trace.data.dtype.kind in "iuf" and len(trace)]
    traces = [trace for trace in numeric if trace.stats.sampling_rate > 0]
    origin = min((trace.stats.starttime.ns for trace in traces), default=0)
    # Traces without codes that start together are channels, and no pieces of one.
    are_apart = len({trace.stats.starttime.ns for trace in traces}) == 1 and {trace.id for trace in traces} == {"..."}
    groups: dict[object, list[Any]] = {}
    for number, trace in enumerate(traces):
        groups.setdefault(number if are_apart else trace.id, []).append(trace)
    channels = [
        Channel(*_joined(pieces, origin, label), "s", placement=_placement(pieces[0].stats.get("knet")))
        for pieces in groups.values()
    ]
    return loaded(label, _names([pieces[0].id for pieces in groups.values()]), channels)


def _check_miniseed_count(path: PathLike) -> None:
    """Add up the counts in the records' headers, since unpacking too many samples would take long."""
    top = io.BytesIO(first_bytes(path, 2**16))
    record = require("obspy.io.mseed.util", "seismic", path).get_record_information(top)
    length = record["record_length"]
    content = mapped_bytes(path)
    records = content[: len(content) // length * length].reshape(-1, length)
    count = 0
    for block in np.array_split(records, 64):
        is_data = np.isin(block[:, 6], list(b"DRQM")) & (block[:, 7] == ord(" "))
        counts = block[is_data, _SAMPLE_COUNT : _SAMPLE_COUNT + 2].copy().view(record["byteorder"] + "u2")
        count += int(counts.sum())
        check_count(str(path), count)


def open_miniseed(path: PathLike, request: Request) -> Capture:
    size = file_size(path)
    # ObsPy would pass over a record that is cut short.
    if size % _RECORD_BYTES:
        raise InputError(f"{path}: ends in the middle of a MiniSEED record; copy the file again")
    # No packing has two samples to a byte.
    if 2 * size > MAX_NUMBERS:
        _check_miniseed_count(path)
    return _capture(_plugin("MSEED", "readFormat", path)(_plain_name(path)), str(path))


def open_through_obspy(kind: str, path: PathLike, request: Request) -> Capture:
    """Read a file in the format that ObsPy calls ``kind``, and apply its calibration factors."""
    if kind in ("SLIST", "TSPAIR"):
        with Path(path).open("rb") as file:
            check_count(str(path), sum(map(int, re.findall(rb"(\d+) samples", file.readline()))))
    else:
        check_size(path, _MAX_UNCOUNTED_BYTES)
    return _capture(_plugin(kind, "readFormat", path)(_plain_name(path)), str(path))


def obspy_format(path: PathLike) -> str | None:
    """Return ObsPy's name for the format of a binary file, or None if ObsPy does not know it."""
    if find_spec("obspy") is None:
        raise InputError(
            f"{path}: is no text file, and in no format that rbwave knows; save it as CSV, or let ObsPy try it after "
            "pip install 'rbwave[seismic]'"
        )
    if file_size(path) > _MAX_UNCOUNTED_BYTES:
        return None
    for kind in _OTHER_FORMATS:
        try:
            with warnings.catch_warnings(action="ignore"):
                if _plugin(kind, "isFormat", path)(_plain_name(path)):
                    return kind
        except Exception:
            # An older ObsPy lacks the format, or its test fails on foreign data.
            continue
    return None


def open_sac(path: PathLike, request: Request) -> Capture:
    """Read a binary or alphanumeric SAC file. Times count from the event's origin O, or else the reference time."""
    if b"\0" in first_bytes(path, _SAC_HEADER_BYTES):
        check_count(str(path), (file_size(path) - _SAC_HEADER_BYTES) // 4)
        with Path(path).open("rb") as file:
            trace = require("obspy.io.sac", "seismic", path).SACTrace.read(file, checksize=True)
    else:
        check_size(path, _MAX_UNCOUNTED_BYTES)
        trace = _alphanumeric_sac(Path(path).read_bytes().splitlines(), path)
    if trace.iftype not in (None, "itime") or trace.leven is False or not trace.delta or trace.delta < 0:
        raise InputError(f"{path}: is no evenly sampled time series; save the waveform as one, or as CSV")
    if trace.scale not in (None, 0, 1):
        warn(f"{path}: SCALE = {trace.scale:g} is not applied, since some programs multiply by it and others divide")
    begin, origin, interval = (_decimal(value, 0.0) for value in (trace.b, trace.o, trace.delta))
    times = begin - origin + interval * np.arange(len(trace.data))
    channel = Channel(times, trace.data.astype(float), "s", placement=_placement(trace))
    return loaded(str(path), [trace.kstnm or ""], [channel])


def _alphanumeric_sac(lines: list[bytes], path: PathLike) -> Any:
    """Pass all samples to ObsPy in one line, since it reads them only if their last line is full."""
    header = lines[:_SAC_HEADER_LINES]
    samples = b" ".join(lines[_SAC_HEADER_LINES:])
    content = io.BytesIO(b"\n".join([*header, samples]))
    trace = require("obspy.io.sac", "seismic", path).SACTrace.read(content, ascii=True)
    if len(trace.data) != int(header[15].split()[4]):
        raise InputError(f"{path}: does not have the NPTS samples that its header states; copy the file again")
    return trace
