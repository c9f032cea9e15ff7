"""SEG-Y files, through segyio."""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import PathLike, atomic_path
from rbwave.records.extras import require
from rbwave.records.sampling import Note, find_note, note_of, single, whole
from rbwave.records.table import check_count
from rbwave.records.traces import Capture, Channel, Request, loaded

#: Many programs take the headers' 16 bits as signed.
_MOST = 2**15 - 1
#: Where the binary header has the samples' format, revision 2's interval as a double, and the revision.
_FORMAT, _EXTENDED_INTERVAL, _REVISION = 3224, 3272, 3500
#: The note has so many lines of the textual header, of so many letters after "C 1 ".
_LINES, _WIDTH = 38, 76


def _intervals(file: Any, segyio: Any, extended: float, path: PathLike) -> Array:
    """Of each trace, in microseconds. segyio would assume 4 ms where the headers give none."""
    own, common = file.attributes(segyio.su.dt)[:] % 2**16, file.bin[segyio.su.hdt] % 2**16
    if extended > 0 and (not common or abs(extended - common) <= 1):
        return np.full(len(own), extended)
    intervals = np.where(own > 0, own, common)
    if not intervals.all() or (common and not (intervals == common).any()):
        raise InputError(
            f"{path}: the sample interval is {common} µs in the file's header and {own[0]} µs in the first trace's; "
            "set the right one in both"
        )
    return intervals


def open_segy(path: PathLike, request: Request) -> Capture:
    """Times count from the shot: a trace starts at its delay."""
    segyio = require("segyio", "segy", path)
    with Path(path).open("rb") as stream:
        head = stream.read(3600)
    big = head[_FORMAT] == 0
    extended = struct.unpack_from(">d" if big else "<d", head, _EXTENDED_INTERVAL)[0] if head[_REVISION] == 2 else 0.0
    if (code := head[_FORMAT + big]) not in (1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16):
        raise InputError(f"{path}: has samples of the format {code}, which is not read; save them as IEEE floats")
    with segyio.open(str(path), ignore_geometry=True, endian="big" if big else "little") as file:
        check_count(str(path), file.tracecount * len(file.samples))
        values, intervals = file.trace.raw[:].astype(float), _intervals(file, segyio, extended, path)
        # Before revision 1, the bytes of the times' scalar were free for any use.
        scalars = file.attributes(segyio.TraceField.ScalarTraceHeader)[:] * any(head[_REVISION : _REVISION + 2])
        delays = file.attributes(segyio.su.delrt)[:] * np.maximum(np.abs(scalars), 1.0) ** np.sign(scalars)
        values *= 0.5 ** file.attributes(segyio.TraceField.TraceWeightingFactor)[:][:, None].astype(float)
        text = bytes(file.text[0]).decode("latin-1")
    note = find_note("".join(text[start + 4 : start + 80].strip() for start in range(0, 80 * _LINES, 80)))
    count, samplings = values.shape[1], list(zip(delays.tolist(), intervals.tolist(), strict=True))
    if note and len(set(samplings)) == 1 and not delays[0] and abs(note.interval * 1e6 - intervals[0]) <= 0.5:
        exact = note.times(count)
        return loaded(str(path), note.titles(len(values)), [Channel(exact, each, note.time_unit) for each in values])
    times = {(delay, interval): (1e3 * delay + interval * np.arange(count)) / 1e6 for delay, interval in set(samplings)}
    channels = [Channel(times[sampling], each, "s") for sampling, each in zip(samplings, values, strict=True)]
    return loaded(str(path), [""] * len(values), channels)


def _textual_header(note: Note) -> dict[int, str]:
    """Names that do not fit are left out. The traces are in the receivers' order in any case."""
    text = note.text() if len(note.text()) <= _LINES * _WIDTH else note._replace(names=()).text()
    lines = {number + 1: text[number * _WIDTH : (number + 1) * _WIDTH] for number in range(_LINES)}
    return lines | {39: "SEG-Y_REV2.0", 40: "END TEXTUAL HEADER"}


def write_segy(path: PathLike, times: Array, names: Sequence[str], values: Array, time_unit: str | None) -> None:
    segyio, note = require("segyio", "segy", path), note_of(path, times, names, time_unit)
    if len(times) > _MOST or note.start:
        raise InputError(f"{path}: SEG-Y is written for up to {_MOST} samples from the time 0; write .csv or .npz")
    samples = single(path, values)
    interval = whole(path, note.interval * 1e6, _MOST, "sample interval in µs", "extended interval")
    spec, su = segyio.spec(), segyio.su
    spec.format, spec.samples, spec.tracecount = 5, np.arange(len(times)), len(names)
    with atomic_path(path) as temporary:
        with segyio.create(str(temporary), spec) as file:
            file.text[0] = segyio.tools.create_text_header(_textual_header(note))
            file.bin.update({su.hdt: interval, su.dto: interval, su.nart: 0})
            for number, trace in enumerate(samples, 1):
                numbers = dict.fromkeys((su.tracl, su.tracr, su.tracf), number)
                file.header[number - 1] = numbers | {su.fldr: 1, su.trid: 1, su.ns: len(times), su.dt: interval}
                file.trace[number - 1] = np.ascontiguousarray(trace)
        with temporary.open("rb+") as stream:
            stream.seek(_EXTENDED_INTERVAL)
            stream.write(struct.pack(">d", float(f"{note.interval * 1e6:.15g}")))
            stream.seek(_REVISION)
            # Revision 2.0, and all traces have one length.
            stream.write(bytes([2, 0, 0, 1]))
