"""The reader for a file, by its content or else by its extension."""

import re
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path

from rbwave.errors import InputError, RbwaveWarning
from rbwave.files import PathLike
from rbwave.records.file_bytes import check_size, signature_bytes
from rbwave.records.instruments.plain_text import as_plain, plain_copy
from rbwave.records.instruments.sound import open_wav
from rbwave.records.instruments.tdms import open_tdms
from rbwave.records.instruments.uff import open_uff
from rbwave.records.measured import Capture, Request
from rbwave.records.numpy_matlab.archives import open_arrays
from rbwave.records.numpy_matlab.array_files import array_format
from rbwave.records.seismic.seg2 import open_seg2
from rbwave.records.seismic.segy import is_segy, open_segy
from rbwave.records.seismic.seismograms import obspy_format, open_miniseed, open_sac, open_through_obspy
from rbwave.records.seismic.su import is_su, open_su
from rbwave.records.text.text_channels import open_export

#: The first bytes of the binary formats that have a signature.
_SIGNATURES = {
    "WAV": rb"(RIFF|RIFX|RF64)....WAVE",
    "SEG-2": rb"(\x55\x3a[\0-\2]\0|\x3a\x55\0[\0-\2]).{4}[\0-\2]",
    "TDMS": rb"TDSm.\0\0\0",
    "MiniSEED": rb"[\d ]{6}[DRQM][ \0][^\n]{12}[\x07\x08]|000001V 0\d\d",
    "SAC": rb".{304}(\x06\0\0\0|\0\0\0\x06).*-12345",
    "PDAS": rb"DATASET [^\n]*\nFILE_TYPE ",
}
#: The first lines of the textual formats that are no tables.
_TEXT_SIGNATURES = {
    # The number of a data set follows the delimiter. In a column of samples, a single number would follow that.
    "UFF": rb"\s*?    -1 *\n *(15|18|55|58|82|151|164|1858|24\d\d)(b[^\n]*| *)\n(?![-+.\d eE]{1,16}\n)",
    "alphanumeric SAC": rb"(?=.*-12345)(( *[-+.\deE]++){5} *\n){14}(( *-?\d++){5} *\n){8}",
    "SLIST": rb"TIMESERIES [^\n]*, SLIST,",
    "KNET": rb"Origin Time [^\n]*\nLat\.",
    "GSE2": rb"WID2 \d{4}/",
    "GSE1": rb"WID1 +\d{7} |XW01\s",
    "SH_ASC": rb"DELTA: [^\n]*\nLENGTH: ",
}
#: ObsPy reads the other formats.
_READERS: dict[str, Callable[[PathLike, Request], Capture]] = {
    "arrays": open_arrays,
    "WAV": open_wav,
    "SEG-2": open_seg2,
    "SEG-Y": open_segy,
    "SU": open_su,
    "TDMS": open_tdms,
    "UFF": open_uff,
    "MiniSEED": open_miniseed,
    "SAC": open_sac,
    "alphanumeric SAC": open_sac,
}
#: A binary file that no content test knows is most likely damaged. Its extension picks the reader that can say how.
_EXTENSIONS = {
    **dict.fromkeys((".npz", ".mat"), "arrays"),
    **dict.fromkeys((".mseed", ".miniseed", ".ms"), "MiniSEED"),
    **dict.fromkeys((".sgy", ".segy", ".seg"), "SEG-Y"),
    ".su": "SU",
    ".sac": "SAC",
}


def _format(path: PathLike) -> str | None:
    """Return the format's name, or None for what is left to the reader of text tables."""
    start = signature_bytes(path)
    if not start:
        return None
    check_size(path)
    if array_format(path):
        return "arrays"
    text = as_plain(start)
    for signatures, content in ((_SIGNATURES, start), (_TEXT_SIGNATURES, text)):
        for name, signature in signatures.items():
            if re.match(signature, content, re.DOTALL):
                return name
    # A single trace of pairs is a table, which needs no ObsPy.
    if start.startswith(b"TIMESERIES ") and b", TSPAIR," in start and Path(path).read_bytes().count(b"TIMESERIES ") > 1:
        return "TSPAIR"
    if is_segy(path, start):
        return "SEG-Y"
    if is_su(path, start):
        return "SU"
    if b"\0" not in text.rstrip(b"\0") and start.strip(b"\0"):
        return None
    return _EXTENSIONS.get(Path(path).suffix.lower()) or obspy_format(path)


def open_capture(path: PathLike, request: Request) -> Capture:
    """Open a file of any format, so that its channels can be listed and read."""
    if (name := _format(path)) is None:
        return open_export(path, request)
    reader = _READERS.get(name) or partial(open_through_obspy, name)
    try:
        with warnings.catch_warnings(), plain_copy(path) if name in _TEXT_SIGNATURES else nullcontext(path) as source:
            # Libraries only warn of a file that ends too early.
            warnings.filterwarnings("error", r".*(prematurely|[Uu]nexpected end|[Ll]ast record|skip (bytes|the rest))")
            return reader(source, request)
    except (InputError, RbwaveWarning):
        raise
    except Exception as error:
        # The libraries raise every kind of exception for a damaged file.
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"{path}: cannot be read as {name} ({cause}); save it again, or as CSV") from None
