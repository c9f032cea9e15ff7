"""WAV files."""

import struct
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import PathLike, atomic_path
from rbwave.records.sampling import find_note, note_of, single, whole
from rbwave.records.table import check_count
from rbwave.records.traces import Capture, Channel, Request, loaded

_LONGEST_NOTE = 2**20


def open_wav(path: PathLike, request: Request) -> Capture:
    """Integers are scaled so that full scale is 1."""
    from scipy.io import wavfile

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Chunk .* not understood")
        rate, samples = wavfile.read(path)
    check_count(str(path), samples.size)
    if rate <= 0:
        raise InputError(f"{path}: has the sample rate {rate}; save it with its rate, or as CSV")
    values = np.atleast_2d(samples.T).astype(float, order="C")
    if samples.dtype.kind in "iu":
        values /= 2.0 ** (8 * samples.dtype.itemsize - 1)
        values -= samples.dtype.kind == "u"
    with Path(path).open("rb") as stream:
        note = find_note(stream.read(_LONGEST_NOTE).decode("latin-1"))
    # An editor that resamples a file keeps its comment.
    if note and round(1 / note.interval) == rate:
        times, titles, unit = note.times(len(samples)), note.titles(len(values)), note.time_unit
    else:
        times, titles, unit = np.arange(len(samples)) / rate, [""] * len(values), "s"
    return loaded(str(path), titles, [Channel(times, each, unit) for each in values])


def _chunk(name: bytes, content: bytes) -> bytes:
    return name + struct.pack("<I", len(content)) + content + b"\0" * (len(content) % 2)


def write_wav(path: PathLike, times: Array, names: Sequence[str], values: Array, time_unit: str | None) -> None:
    """Floating-point samples, not scaled. SciPy's writer has no place for the comment that holds the note."""
    note, frame = note_of(path, times, names, time_unit), 4 * len(names)
    if frame >= 2**16 or 4 * values.size > 2**31 or len(note.text()) > _LONGEST_NOTE // 2 or note.start:
        raise InputError(f"{path}: WAV holds 2 GiB of up to 16383 channels that start at the time 0; write .npz")
    samples = single(path, values).T.astype("<f4").tobytes()
    rate = whole(path, 1 / note.interval, 2**32 - 1, "sample rate in Hz", "comment")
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
