"""SEG-Y files. segyio writes them, but does not read them: it takes IBM floats with leading zeros for other numbers."""

import re
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import PathLike, atomic_path
from rbwave.records.extras import require
from rbwave.records.file_bytes import mapped_bytes
from rbwave.records.measured import Capture, Request, loaded
from rbwave.records.sample_rates import Note, find_note, header_integer, sampling_note, single_precision
from rbwave.records.seismic import trace_headers
from rbwave.records.seismic.sample_formats import IEEE, SAMPLE_TYPES, decode_samples
from rbwave.records.seismic.trace_headers import HEADER_BYTES, header_type, scaled, split_traces, survey_capture
from rbwave.records.text.table import check_count

#: Many programs take the headers' 16 bits as signed.
_MAX_FIELD = 2**15 - 1
#: The lengths of a textual header, and of it and the binary header together.
_TEXT_BYTES = 3200
_HEAD_BYTES = 3600
#: The offsets of the samples' format code and of the revision, which are read byte by byte.
_FORMAT = 3224
_REVISION = 3500
#: The offset and the type of other fields of the binary header, and the revision that introduced each.
_FIELDS = {
    "interval": (3216, "H", 0),
    "samples": (3220, "H", 0),
    "length_unit": (3254, "h", 0),
    "extended_samples": (3268, "I", 2),
    "extended_interval": (3272, "d", 2),
    "textual_headers": (3504, "h", 1),
    "extra_trace_headers": (3506, "H", 2),
    "first_trace": (3520, "Q", 2),
    "trailers": (3528, "i", 2),
}
_LENGTH_UNITS = {1: "m", 2: "ft"}
#: The last of an unstated number of extended textual headers is looked for among so many.
_MAX_TEXTS = 1000
#: Traces of different lengths are found one by one, which for so many takes about a second.
_MAX_UNEVEN = 2**18
#: The note has so many lines of the textual header, of so many letters after "C 1 ".
_LINES = 38
_WIDTH = 76


class _File:
    """The headers at the top of a SEG-Y file, and the division of the rest into traces."""

    def __init__(self, path: PathLike) -> None:
        self.label = str(path)
        self.content = mapped_bytes(path)
        self.head = self.content[:_HEAD_BYTES].tobytes()
        self.order = "<" if self.head[_FORMAT] else ">"
        self.code = struct.unpack_from(self.order + "H", self.head, _FORMAT)[0]
        # Writers disagree on how to spell revision 1. Before it, the later fields were free for any use.
        spelt = self.head[_REVISION : _REVISION + 2]
        self.revision = 2 if spelt[0] == 2 else int(spelt in (b"\1\0", b"\0\1", b"\0\x10", b"\x10\0"))

    def field(self, name: str) -> Any:
        offset, kind, since = _FIELDS[name]
        return struct.unpack_from(self.order + kind, self.head, offset)[0] if self.revision >= since else 0

    def text(self, start: int = 0) -> str:
        raw = self.content[start : start + _TEXT_BYTES].tobytes()
        return raw.decode("cp037" if raw.count(b"\x40") > raw.count(b" ") else "latin-1")

    def body(self) -> Array:
        """Return the bytes of all traces."""
        texts = self.field("textual_headers")
        if texts < 0:
            lasts = (n for n in range(_MAX_TEXTS) if "endtext" in self.text(_HEAD_BYTES + n * _TEXT_BYTES).lower())
            texts = next(lasts, -1) + 1
        start = self.field("first_trace") or _HEAD_BYTES + texts * _TEXT_BYTES
        return self.content[start : len(self.content) - _TEXT_BYTES * max(self.field("trailers"), 0)]

    def blocks(self) -> list[tuple[Array, Array]]:
        """Return the headers and samples of each block of traces of one length, or nothing if the sizes disagree."""
        body = self.body()
        sample_type = SAMPLE_TYPES[self.code]
        width = np.dtype(sample_type).itemsize
        padding = HEADER_BYTES * self.field("extra_trace_headers")
        if len(body) < HEADER_BYTES:
            return []
        first = trace_headers.first_sample_count(body, self.order)
        common = self.field("extended_samples") or self.field("samples")
        even = {
            count: split_traces(body, self.order, sample_type, count, padding)
            for count in (common, first)
            if count and len(body) % (HEADER_BYTES + padding + width * count) == 0
        }
        for count, (headers, samples) in even.items():
            check_count(self.label, samples.size)
            if np.isin(headers["ns"], (0, count)).all():
                return [(headers, samples)]
        # Programs that cut traces do not always update each trace's own count.
        return self._uneven_blocks(body, sample_type, padding) or ([even[common]] if common in even else [])

    def _uneven_blocks(self, body: Array, sample_type: str, padding: int) -> list[tuple[Array, Array]]:
        width = np.dtype(sample_type).itemsize
        count_at = header_type(self.order).fields["ns"][1]  # type: ignore[index]
        spans: list[list[int]] = []
        start = total = 0
        for _ in range(_MAX_UNEVEN):
            if start + HEADER_BYTES > len(body):
                break
            count = struct.unpack_from(self.order + "H", body.data, start + count_at)[0]
            if not count:
                return []
            if not spans or spans[-1][0] != count:
                spans.append([count, start, start])
            spans[-1][2] = start = start + HEADER_BYTES + padding + width * count
            total += count
        if start != len(body):
            return []
        check_count(self.label, total)
        return [split_traces(body[begin:end], self.order, sample_type, count, padding) for count, begin, end in spans]

    def intervals(self, own: Array) -> Array:
        """Return each trace's interval in microseconds. None is assumed where the headers give none."""
        common = self.field("interval")
        extended = self.field("extended_interval")
        if extended > 0 and (not common or abs(extended - common) <= 1):
            return np.full(len(own), extended)
        intervals = np.where(own > 0, own, common)
        if not intervals.all() or (common and not (intervals == common).any()):
            raise InputError(
                f"{self.label}: the sample interval is {common} µs in the file's header and {own[0]} µs in the first "
                "trace's; set the right one in both"
            )
        return intervals


def is_segy(path: PathLike, start: bytes) -> bool:
    """Say whether the file starts with SEG-Y's customary text, or else has its structure."""
    if len(start) < _HEAD_BYTES or b"\0\0" not in start[_TEXT_BYTES:_HEAD_BYTES]:
        return False
    if re.match(rb"C ?[ 0]1 |\xc3\x40?[\x40\xf0]\xf1\x40", start):
        return True
    file = _File(path)
    return file.code in SAMPLE_TYPES and bool(file.blocks())


def _apply_transduction(headers: Array, traces: list[Array]) -> None:
    """Apply the constant, but only beside one of the standard's units: programs keep other things in its bytes."""
    exponents = headers["transduction_exponent"]
    is_stated = np.isin(headers["transduction_unit"], (-1, *range(1, 10))) & np.isin(exponents, range(-30, 31))
    for index in np.flatnonzero(is_stated & (headers["transduction_mantissa"] != 0)):
        traces[index] *= headers["transduction_mantissa"][index] * 10.0 ** int(exponents[index])


def open_segy(path: PathLike, request: Request) -> Capture:
    """Read a SEG-Y file. Times count from the shot: a trace starts at its delay."""
    file = _File(path)
    if file.code not in SAMPLE_TYPES:
        raise InputError(f"{path}: has samples of the format {file.code}, which is not read; save them as IEEE floats")
    blocks = file.blocks()
    if not blocks:
        raise InputError(f"{path}: is cut short, or its headers give a wrong number of samples; copy or save it again")
    headers = np.concatenate([headers for headers, _ in blocks])
    decoded = decode_samples([samples for _, samples in blocks], file.code, file.label)
    traces = [trace for block in decoded for trace in block]
    starts = 1e3 * headers["delrt"]
    if file.revision:
        _apply_transduction(headers, traces)
        starts = scaled(starts, headers["time_scalar"])
    intervals = file.intervals(headers["dt"])
    length_unit = _LENGTH_UNITS.get(file.field("length_unit"))
    capture = survey_capture(file.label, headers, traces, starts, intervals, length_unit)
    text = file.text()
    note = find_note("".join(text[start + 4 : start + 80].strip() for start in range(0, 80 * _LINES, 80)))
    # A program that resamples or delays the traces keeps the text.
    if note and len(blocks) == 1 and not starts.any() and np.abs(note.interval * 1e6 - intervals).max() <= 0.5:
        exact = note.times(len(traces[0]))
        channels = [old._replace(times=exact, time_unit=note.time_unit) for old in capture.load(capture.columns)]
        named = loaded(file.label, note.titles(len(traces)), channels)
        return named._replace(flags=capture.flags, records=capture.records)
    return capture


def _textual_header(note: Note) -> dict[int, str]:
    """Return the lines by number. Names that do not fit are left out; the traces are in the receivers' order anyway."""
    text = note.text() if len(note.text()) <= _LINES * _WIDTH else note._replace(names=()).text()
    lines = {number + 1: text[number * _WIDTH : (number + 1) * _WIDTH] for number in range(_LINES)}
    return lines | {39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}


def write_segy(path: PathLike, times: Array, names: Sequence[str], values: Array, time_unit: str | None) -> None:
    """Write traces (receiver, sample) as SEG-Y revision 1, with 32-bit IEEE floats."""
    segyio = require("segyio", "segy", path)
    note = sampling_note(path, times, names, time_unit)
    if len(times) > _MAX_FIELD or note.start:
        raise InputError(f"{path}: SEG-Y is written for up to {_MAX_FIELD} samples from the time 0; write .csv or .npz")
    samples = single_precision(path, values)
    interval = header_integer(path, note.interval * 1e6, _MAX_FIELD, "sample interval in µs", "textual header")
    spec = segyio.spec()
    su = segyio.su
    spec.format = IEEE
    spec.samples = np.arange(len(times))
    spec.tracecount = len(names)
    with atomic_path(path) as temporary:
        with segyio.create(str(temporary), spec) as file:
            file.text[0] = segyio.tools.create_text_header(_textual_header(note))
            file.bin.update({su.hdt: interval, su.dto: interval, su.nart: 0})
            for number, trace in enumerate(samples, 1):
                numbers = dict.fromkeys((su.tracl, su.tracr, su.tracf), number)
                file.header[number - 1] = numbers | {su.fldr: 1, su.trid: 1, su.ns: len(times), su.dt: interval}
                file.trace[number - 1] = np.ascontiguousarray(trace)
        with temporary.open("rb+") as stream:
            stream.seek(_REVISION)
            # Revision 1.0, the last that ObsPy recognizes, and all traces have one length.
            stream.write(bytes([1, 0, 0, 1]))
