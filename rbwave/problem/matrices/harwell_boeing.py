"""Harwell-Boeing and Rutherford-Boeing files. SciPy's reader takes no symmetric ones, which most programs write."""

import re

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array
from rbwave.problem.matrices.entries import check_shape, has_both_triangles, is_whole, mirrored_matrix
from rbwave.problem.tables.advice import show

#: A title; the numbers of lines; the type, with the numbers of rows, columns and entries; and Fortran formats.
_HEADER = re.compile(
    r"[^\n]*\n(?P<lines>(?: *+\d{1,14}+){4,5}) *\n"
    r"(?P<type>[RCPIQ][SUHZR][AE]) +(?P<rows>\d{1,14}) +(?P<columns>\d{1,14}) +(?P<entries>\d{1,14})[^\n]*\n"
    r"(?P<formats> *\([^\n]*)\n",
    re.IGNORECASE | re.ASCII,
)
#: The count and the width in a format such as (1P,3D25.16).
_FORMAT = re.compile(r"\((?:\d+P,?)?(\d{0,4})[IEDFG][SN]?([1-9]\d?)(?:\.\d+)?(?:E\d)?\)", re.IGNORECASE)


def is_harwell_boeing(head: str) -> bool:
    """Return whether a file that starts with this text is one. Refuse at once if it has too many rows."""
    if header := _HEADER.match(head):
        check_shape(int(header["rows"]), int(header["columns"]))
    return header is not None


def _fields(lines: list[str], count: int, width: int, what: str) -> Array:
    """Read Fortran's fields, which may touch, and whose exponents may have a D or, with three digits, no letter."""
    words = " ".join(lines).split()
    if len(words) != count:
        words = [line[start : start + width] for line in map(str.rstrip, lines) for start in range(0, len(line), width)]
    if len(words) != count:
        raise ValueError(f"announces {count:,} {what}, but holds {len(words):,}; export it again")
    spelt = re.sub(r"(?<=\d)(?=[-+]\d{3}\b)", "E", "\n".join(words).upper().replace("D", "E"))
    try:
        return np.array(spelt.split("\n") if count else [], dtype=float)
    except ValueError:
        raise ValueError(f"has {what} that are no numbers; export it again") from None


def read_harwell_boeing(text: str) -> sp.coo_array:
    """Return the matrix in the text of a file. Any right-hand sides are left out."""
    header = _HEADER.match(text)
    assert header is not None
    kind = header["type"].upper()
    formats = _FORMAT.findall(header["formats"].replace(" ", ""))
    if not re.fullmatch("[RI][SUR]A", kind) or len(formats) < 3:
        given = show(" ".join([kind, *header["formats"].split()]))
        raise ValueError(f"is a Harwell-Boeing file of the type {given}; give a real, assembled one: RSA or RUA")
    height, width, entries = (int(header[name]) for name in ("rows", "columns", "entries"))
    check_shape(height, width, is_symmetric=kind[1] == "S")
    lines = text[header.end() :].split("\n")
    # Right-hand sides bring a fifth line of header.
    start = int(any(map(int, header["lines"].split()[4:])))
    parts = []
    counts = {"column starts": width + 1, "row numbers": entries, "values": entries}
    for (what, count), (per_line, field_width) in zip(counts.items(), formats, strict=False):
        stop = start - (-count // (int(per_line or 1) or 1))
        parts.append(_fields(lines[start:stop], count, int(field_width), what))
        start = stop
    starts, rows, values = parts
    is_ordered = starts[0] == 1 and starts[-1] == entries + 1 and (np.diff(starts) >= 0).all()
    if not (is_whole(starts) and is_whole(rows) and is_ordered and ((rows >= 1) & (rows <= height)).all()):
        raise ValueError("has column starts or row numbers that do not fit its size; count from 1, or export it again")
    columns = np.repeat(np.arange(width), np.diff(starts).astype(np.int64))
    matrix = sp.coo_array((values, (rows.astype(np.int64) - 1, columns)), shape=(height, width))
    if kind[1] == "S" and has_both_triangles(matrix):
        raise ValueError(f"is marked {kind}, but holds both triangles; mark it RUA, or keep one")
    return mirrored_matrix(matrix) if kind[1] == "S" else matrix
