"""Matrix Market files. SciPy's reader stops silently within a number such as 1.5D+03 or 1,5, so it is not used."""

import gzip
import io
import re
import warnings
import zlib
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.problem.matrices.entries import check_shape, has_both_triangles, mirrored_matrix
from rbwave.problem.tables.advice import show
from rbwave.text import marked_encoding, plain_lines

GZIP = b"\x1f\x8b"
#: The bytes at the start of a file that show its format and its size.
HEAD = 2**16
_MAX_BYTES = 2**31
#: The deflate method cannot shrink a file by more than this factor.
_MAX_PACKING = 1032
_BANNER = re.compile(r"\s*%+MatrixMarket\s+matrix\s+(coordinate|array)\s+(\w+)\s+([\w-]+)[^\n]*\n", re.IGNORECASE)
_SIZES = re.compile(r"(?:\s*+%[^\n]*+)*+\s*+(\d{1,15}(?:[ \t]+\d{1,15}){1,2})[ \t]*(?:\n|$)", re.ASCII)


def file_text(path: Path, length: int = _MAX_BYTES) -> str:
    """Return the text of a plain or gzipped file, or of its first ``length`` bytes."""
    if not path.is_file():
        raise ValueError("is no file; give its path from the problem file's folder")
    try:
        with path.open("rb") as plain:
            is_packed = plain.read(2) == GZIP
            size = plain.seek(0, io.SEEK_END)
            if is_packed:
                # A gzip file ends with its unpacked size. That of one which is cut off means nothing.
                plain.seek(-4, io.SEEK_END)
                stated = int.from_bytes(plain.read(4), "little")
                size = stated if stated <= _MAX_PACKING * size else size
            plain.seek(0)
            data = b"" if size >= _MAX_BYTES else (gzip.GzipFile(fileobj=plain) if is_packed else plain).read(length)
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"cannot read ({getattr(error, 'strerror', None) or 'damaged'}); save it again") from None
    if max(size, len(data)) >= _MAX_BYTES:
        raise ValueError("is larger than 2 GB, or damaged; use fewer unknowns, or save it again")
    # Only comments hold anything but ASCII.
    return plain_lines(data.decode(marked_encoding(data), errors="replace"))


def _numbers(text: str, start: int, width: int) -> Array:
    """Return the lines from ``start`` on as (line, width), or find the first bad line by bisection."""

    def parse(part: str) -> Array | None:
        try:
            with warnings.catch_warnings(action="ignore"):
                table = np.loadtxt(io.BytesIO(part.upper().replace("D", "E").encode()), comments="%", ndmin=2)
        except ValueError:
            return None
        return table.reshape(-1, width) if not table.size or table.shape[1] == width else None

    if (table := parse(text[start:])) is not None:
        return table
    lines = text[start:].split("\n")
    first = text.count("\n", 0, start) + 1
    while len(lines) > 1:
        half = len(lines) // 2
        if parse("\n".join(lines[:half])) is None:
            lines = lines[:half]
        else:
            lines = lines[half:]
            first += half
    wanted = "a row, a column and a value" if width == 3 else "one value"
    raise ValueError(f"line {first} is {show(lines[0])}; write {wanted}, with a decimal point")


def _matrix(text: str) -> sp.coo_array:
    if not (banner := _BANNER.match(text)):
        raise ValueError('is no Matrix Market file; begin it with "%%MatrixMarket matrix coordinate real general"')
    layout, field, symmetry = map(str.lower, banner.groups())
    if field not in ("real", "double", "integer") or symmetry not in ("general", "symmetric"):
        raise ValueError(f"holds a {field[:20]} {symmetry[:20]} matrix; give a real one, general or symmetric")
    sparse = layout == "coordinate"
    mirrored = symmetry == "symmetric"
    line = _SIZES.match(text, banner.end())
    if not line or len(sizes := [int(size) for size in line[1].split()]) != (3 if sparse else 2):
        raise ValueError(f"has no line with the numbers of rows{', columns and entries' if sparse else ' and columns'}")
    height, width = sizes[:2]
    check_shape(height, width, is_symmetric=mirrored)
    table = _numbers(text, line.end(), 3 if sparse else 1)
    dense_count = height * (height + 1) // 2 if mirrored else height * width
    count = sizes[2] if sparse else dense_count
    if len(table) != count:
        raise ValueError(f"announces {count:,} entries, but holds {len(table):,}; export it again")
    if sparse:
        places = table[:, :2]
        if (bad := ~((places >= 1) & (places <= sizes[:2]) & (places == places.round())).all(axis=1)).any():
            row, column = places[bad][0]
            raise ValueError(f"has an entry at ({row:g}, {column:g}) of {height} × {width}; count from 1")
        rows, columns = places.T.astype(np.int64) - 1
    else:
        columns, rows = np.triu_indices(height) if mirrored else np.divmod(np.arange(count), height)
    matrix = sp.coo_array((table[:, -1], (rows, columns)), shape=(height, width))
    if mirrored and has_both_triangles(matrix):
        raise ValueError('is marked "symmetric", but holds both triangles; mark it "general", or keep one')
    return mirrored_matrix(matrix) if mirrored else matrix


def read_market(path: Path) -> sp.coo_array:
    """Read a plain or gzipped file. Entries at the same place add up."""
    try:
        # A file with too many rows is refused before it is read.
        head = file_text(path, HEAD).rpartition("\n")[0]
        if (banner := _BANNER.match(head)) and (line := _SIZES.match(head, banner.end())):
            check_shape(*map(int, line[1].split()[:2]))
        return _matrix(file_text(path))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
