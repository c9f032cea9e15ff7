"""WAV files."""

import io
import struct
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import PathLike, atomic_path
from rbwave.records.file_bytes import file_size, first_bytes
from rbwave.records.measured import Capture, Channel, Request, loaded
from rbwave.records.sample_rates import find_note, header_integer, sampling_note, single_precision
from rbwave.records.text.table import check_count

_LONGEST_NOTE = 2**20

#: What a recorder that could not go back to its header leaves there as the samples' length.
_PLACEHOLDERS = (0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF)


def _repaired(path: PathLike) -> PathLike | io.BytesIO:
    """Return the file up to the end of its samples, with true lengths, which many recorders get wrong."""
    size = file_size(path)
    with Path(path).open("rb") as stream:
        mark = stream.read(4)
        length_type = ">I" if mark == b"RIFX" else "<I"
        total = struct.unpack(length_type, stream.read(8)[:4])[0]
        width = 1
        while (name := stream.read(4)) != b"data":
            length = struct.unpack(length_type, stream.read(4))[0]
            start = stream.tell()
            if not any(name):
                raise InputError(f"{path}: has zeros where its samples should start; copy the file again")
            if name == b"fmt ":
                width = max(1, struct.unpack_from(length_type[0] + "H", stream.read(16), 14)[0] // 8)
            stream.seek(start + length + length % 2)
        stated = struct.unpack(length_type, stream.read(4))[0]
        start = stream.tell()
        length = size - start if stated in _PLACEHOLDERS or (not stated and total <= start) else stated
        check_count(str(path), min(length, size) // width)
        if start + length > size:
            raise InputError(f"{path}: ends before its last sample; copy the file again")
        # RF64 has its lengths elsewhere.
        if mark == b"RF64" or (length == stated and total + 8 == size):
            return path
        stream.seek(0)
        content = bytearray(stream.read(start + length))
    struct.pack_into(length_type, content, 4, len(content) - 8)
    struct.pack_into(length_type, content, start - 4, length)
    return io.BytesIO(content)


def open_wav(path: PathLike, request: Request) -> Capture:
    """Read a WAV file. Integers are scaled so that full scale is 1."""
    from scipy.io import wavfile

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Chunk .* not understood")
        rate, samples = wavfile.read(_repaired(path))
    if rate <= 0:
        raise InputError(f"{path}: has the sample rate {rate}; save it with its rate, or as CSV")
    values = np.atleast_2d(samples.T).astype(float, order="C")
    if samples.dtype.kind in "iu":
        values /= 2.0 ** (8 * samples.dtype.itemsize - 1)
    if samples.dtype.kind == "u":
        values -= 1
    note = find_note(first_bytes(path, _LONGEST_NOTE).decode("latin-1"))
    # An editor that resamples a file keeps its comment.
    if note and round(1 / note.interval) == rate:
        times = note.times(len(samples))
        titles = note.titles(len(values))
        unit = note.time_unit
    else:
        times = np.arange(len(samples)) / rate
        titles = [""] * len(values)
        unit = "s"
    return loaded(str(path), titles, [Channel(times, row, unit) for row in values])


def _chunk(name: bytes, content: bytes) -> bytes:
    return name + struct.pack("<I", len(content)) + content + b"\0" * (len(content) % 2)


def write_wav(path: PathLike, times: Array, names: Sequence[str], values: Array, time_unit: str | None) -> None:
    """Write floating-point samples, not scaled. SciPy's writer has no place for the comment that holds the note."""
    note = sampling_note(path, times, names, time_unit)
    frame = 4 * len(names)
    if frame >= 2**16 or 4 * values.size > 2**31 or len(note.text()) > _LONGEST_NOTE // 2 or note.start:
        raise InputError(f"{path}: WAV holds 2 GiB of up to 16383 channels that start at the time 0; write .npz")
    samples = single_precision(path, values).T.astype("<f4").tobytes()
    rate = header_integer(path, 1 / note.interval, 2**32 - 1, "sample rate in Hz", "comment")
    if rate * frame >= 2**32:
        raise InputError(f"{path}: WAV cannot hold {len(names)} channel(s) at {rate:g} Hz; write .csv or .npz")
    chunks = (
        _chunk(b"fmt ", struct.pack("<HHIIHHH", 3, len(names), rate, rate * frame, frame, 32, 0)),
        _chunk(b"fact", struct.pack("<I", len(times))),
        _chunk(b"LIST", b"INFO" + _chunk(b"ICMT", note.text().encode() + b"\0")),
        _chunk(b"data", samples),
    )
    with atomic_path(path) as temporary:
        temporary.write_bytes(_chunk(b"RIFF", b"".join([b"WAVE", *chunks])))
