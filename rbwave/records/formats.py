"""The reader for a file, by its first bytes or else by its extension."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path

from rbwave.errors import InputError
from rbwave.files import PathLike
from rbwave.records import archives, segy, seismograms, sound
from rbwave.records.exports import open_export
from rbwave.records.rows import check_size
from rbwave.records.traces import Capture, Request

#: Each format's name, reader, first bytes and extensions.
_FORMATS = (
    ("WAV", sound.open_wav, rb"(RIFF|RIFX|RF64)....WAVE", ()),
    ("NPZ", archives.open_npz, rb"PK\x03\x04.{26}[^\0]{1,200}?\.npy", (".npz",)),
    ("NPY", archives.open_npy, rb"\x93NUMPY", ()),
    ("MAT", archives.open_mat, rb"MATLAB \d\.\d MAT-file", (".mat",)),
    ("SLIST", seismograms.open_listing, rb"TIMESERIES [^\n]*, SLIST,", ()),
    ("MiniSEED", seismograms.open_miniseed, rb"[\d ]{6}[DRQM][ \0][^\n]{12}[\x07\x08]", (".mseed", ".miniseed", ".ms")),
    ("SEG-Y", segy.open_segy, rb"(C ?[ 0]1 |\xc3\x40?[\x40\xf0]\xf1\x40).{3200}.*\0", (".sgy", ".segy", ".seg")),
    ("SAC", seismograms.open_sac, rb".{304}(\x06\0\0\0|\0\0\0\x06).*-12345", (".sac",)),
)


def _start(path: PathLike) -> bytes:
    """Empty for what can be read only once or not at all, which is left to the reader of text."""
    try:
        if not Path(path).is_file():
            return b""
        check_size(path, Path(path).stat().st_size)
        with Path(path).open("rb") as stream:
            return stream.read(4096)
    except OSError:
        return b""


def _format(path: PathLike) -> tuple[str, Callable[[PathLike, Request], Capture]] | None:
    start, suffix = _start(path), Path(path).suffix.lower()
    by_content = (each[:2] for each in _FORMATS if re.match(each[2], start, re.DOTALL))
    by_name = (each[:2] for each in _FORMATS if suffix in each[3] and b"\0" in start)
    if start.startswith(b"TIMESERIES ") and b", TSPAIR," in start and Path(path).read_bytes().count(b"TIMESERIES ") > 1:
        return "TSPAIR", seismograms.open_listing
    return next(by_content, None) or next(by_name, None)


def open_capture(path: PathLike, request: Request) -> Capture:
    if (found := _format(path)) is None:
        return open_export(path, request)
    name, reader = found
    try:
        with warnings.catch_warnings():
            # Libraries only warn of a file that ends too early.
            warnings.filterwarnings("error", r".*(prematurely|[Uu]nexpected end|[Ll]ast record|skip (bytes|the rest))")
            return reader(path, request)
    except InputError:
        raise
    except Exception as error:
        # The libraries raise every kind of exception for a damaged file.
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"{path}: cannot be read as {name} ({cause}); save it again, or as CSV") from None
