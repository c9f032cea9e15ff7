"""SEG-2 files, as engineering seismographs and radars write them (Pullan, Geophysics 55, 1990)."""

import re
import struct
from functools import cache
from typing import NamedTuple

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError, warn
from rbwave.files import PathLike
from rbwave.records.file_bytes import mapped_bytes
from rbwave.records.measured import DEAD, NOWHERE, Capture, Channel, Placement, Request, loaded
from rbwave.records.text.table import check_count

#: The length of the fixed part of the file's and of each trace's descriptor, and the mark of the latter.
_FIXED = 32
_TRACE_MARK = 0x4422
#: NumPy's type for each format code. The packed format has five words for four samples.
_PACKED = 3
_SAMPLE_TYPES = {1: "i2", 2: "i4", _PACKED: "i2", 4: "f4", 5: "f8"}
_FLAGS = {"DEAD": DEAD, "TEST_DATA": "test data", "UPHOLE": "uphole"}
_LENGTH_UNITS = {"METERS": "m", "METER": "m", "METRES": "m", "FEET": "ft", "INCHES": "in", "CENTIMETERS": "cm"}
#: A skew below this fraction of the sample interval is not worth a warning.
_HARMLESS_SKEW = 0.01


class _Trace(NamedTuple):
    """A trace whose samples are not decoded yet."""

    #: For messages.
    place: str
    #: The file's keywords, and the trace's own.
    keywords: dict[str, str]
    code: int
    length: int
    words: Array

    def numbers(self, keyword: str) -> list[float]:
        """Return the numbers that follow a keyword. Seismographs in some countries write decimal commas."""
        cells = self.keywords.get(keyword, "").replace(", ", " ").replace(",", ".").split()
        numbers = []
        for cell in cells:
            if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", cell):
                break
            numbers.append(float(cell))
        return numbers

    def number(self, keyword: str, default: float) -> float:
        """Return a keyword's only number. Anything else behind the keyword, such as a unit, is an error."""
        text = self.keywords.get(keyword, "")
        if text and (len(self.numbers(keyword)) != 1 or len(text.split()) != 1):
            raise InputError(f"{self.place} has the {keyword} {text[:30]!r}, which is no plain number; correct it")
        return self.numbers(keyword)[0] if text else default

    def position(self, keyword: str) -> list[float]:
        return [*self.numbers(keyword), *NOWHERE][:3]

    def values(self) -> Array:
        """Return the millivolts of one blow, or the stored numbers if the file has no descaling factor."""
        with np.errstate(invalid="ignore"):
            values = self.words.astype(float)
        if self.code == _PACKED:
            exponents = self.words[::5, None].astype(np.int32) >> np.arange(0, 16, 4) & 0xF
            # The mantissas are in one's complement.
            mantissas = values.reshape(-1, 5)[:, 1:]
            values = np.ldexp(mantissas + (mantissas < 0), exponents).ravel()[: self.length]
        if factor := self.number("DESCALING_FACTOR", 0.0):
            values *= factor / max(self.number("STACK", 1.0), 1.0)
        return values


def _keywords(block: bytes, order: str, terminator: bytes) -> dict[str, str]:
    """Read a block of strings, each of which starts with the distance to the next one."""
    keywords = {}
    start = 0
    while start + 2 < len(block) and (length := struct.unpack_from(order + "H", block, start)[0]):
        text = block[start + 2 : start + length].split(terminator)[0].replace(b"\0", b" ").decode("latin-1")
        if words := text.split():
            keywords[words[0].upper()] = " ".join(words[1:])
        start += length
    return keywords


def _traces(path: PathLike) -> list[_Trace]:
    content = mapped_bytes(path)
    order = "<" if content[0] == 0x55 else ">"
    pointer_bytes, trace_count, terminator_length, terminator = struct.unpack_from(order + "HHB2s", content.data, 4)
    terminator = terminator[:terminator_length] or b"\0"
    pointers = struct.unpack_from(f"{order}{trace_count}I", content.data, _FIXED)
    common = _keywords(content[_FIXED + pointer_bytes : min(pointers, default=0)].tobytes(), order, terminator)
    traces = []
    for number, pointer in enumerate(pointers, 1):
        place = f"{path}: trace {number}"
        mark, length, _, count, code = struct.unpack_from(order + "HHIIB", content.data, pointer)
        if mark != _TRACE_MARK or code not in _SAMPLE_TYPES:
            raise InputError(f"{place} is damaged, or in no format of SEG-2; copy the file again")
        dtype = np.dtype(order + _SAMPLE_TYPES[code])
        size = dtype.itemsize * (5 * -(-count // 4) if code == _PACKED else count)
        data = content[pointer + length :][:size]
        if len(data) < size:
            raise InputError(f"{place} is cut short; copy the file again")
        keywords = _keywords(content[pointer + _FIXED : pointer + length].tobytes(), order, terminator)
        traces.append(_Trace(place, common | keywords, code, count, data.view(dtype)))
    return traces


def _warn_of_unapplied(traces: list[_Trace], label: str) -> None:
    skew = max((trace.number("SKEW", 0.0) for trace in traces), key=abs, default=0.0)
    if skew and abs(skew) > _HARMLESS_SKEW * traces[0].number("SAMPLE_INTERVAL", 0.0):
        warn(f"{label}: the times start at DELAY, without the SKEW of {skew:.3g} s; if that matters, use --shift auto")
    raw = [trace for trace in traces if not trace.number("DESCALING_FACTOR", 0.0)]
    gains = {(*trace.numbers("FIXED_GAIN"), *trace.numbers("STACK")) for trace in raw}
    if len(gains) > 1 or 0 < len(raw) < len(traces):
        warn(f"{label}: the traces differ in gain, and some have no DESCALING_FACTOR to undo it; fit with --gain each")
    if len({trace.keywords.get("POLARITY") for trace in traces}) > 1:
        warn(f"{label}: the traces differ in their POLARITY, which is not undone; fit with --gain each")


def open_seg2(path: PathLike, request: Request) -> Capture:
    """Read a SEG-2 file. Times count from the shot: a trace starts at its ``DELAY``."""

    @cache
    def times(delay: float, interval: float, count: int) -> Array:
        return delay + interval * np.arange(count)

    traces = _traces(path)
    check_count(str(path), sum(trace.length for trace in traces))
    channels = []
    for trace in traces:
        if (interval := trace.number("SAMPLE_INTERVAL", 0.0)) <= 0:
            raise InputError(f"{trace.place} has no SAMPLE_INTERVAL above zero; save the file with one")
        unit = _LENGTH_UNITS.get(trace.keywords.get("UNITS", "").upper())
        placement = Placement(trace.position("SOURCE_LOCATION"), trace.position("RECEIVER_LOCATION"), unit=unit)
        trace_times = times(trace.number("DELAY", 0.0), interval, trace.length)
        channels.append(Channel(trace_times, trace.values(), "s", placement=placement))
    kinds = [trace.keywords.get("TRACE_TYPE", "").upper() for trace in traces]
    flags = {index: _FLAGS[kind] for index, kind in enumerate(kinds) if kind in _FLAGS}
    _warn_of_unapplied([trace for index, trace in enumerate(traces) if index not in flags], str(path))
    shots = [trace.numbers("SHOT_SEQUENCE_NUMBER") for trace in traces]
    records = [int(shot[0]) for shot in shots] if all(shots) else ()
    return loaded(str(path), [""] * len(channels), channels)._replace(flags=flags, records=records)
