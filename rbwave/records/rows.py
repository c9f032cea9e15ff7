"""From a file's bytes to rows of cells: the encoding and the separator."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from rbwave.errors import InputError
from rbwave.files import PathLike
from rbwave.records.numbers import is_number
from rbwave.text import marked_encoding, plain_lines

MAX_BYTES = 2**28
#: Headers and separators are looked for in so many rows.
HEAD = 1000
_SEPARATORS = "\t;|, "
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
#: A note in brackets, such as a unit.
BRACKETS = r"[(\[][^()\[\]]*[)\]]"


class Row(NamedTuple):
    line: int
    #: Trimmed, and without empty ones at the end.
    cells: list[str]


def _read_text(path: PathLike) -> str:
    try:
        with Path(path).open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read ({error.strerror}); give the path of a CSV file") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: is larger than {MAX_BYTES >> 20} MiB; keep fewer rows or columns")
    encoding, head = marked_encoding(data), data[:4096]
    for start, unmarked in enumerate(("utf-16-be", "utf-16-le")):
        if encoding == "utf-8" and head[start::2].count(0) > len(head) / 3:
            encoding = unmarked
    # Numbers are ASCII in every code page. A name that is not readable matches nothing, and is reported then.
    text = data.decode(encoding, errors="replace").rstrip("\0")
    if "\0" in text:
        raise InputError(f"{path}: is no text file; save a workbook or other data as CSV")
    return plain_lines(text).translate(_INVISIBLE)


def _split(text: str, separator: str, path: PathLike) -> Iterator[Row]:
    """The rows that are not blank."""
    if separator == " ":
        text = text.replace("\t", " ")
    reader, line = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if separator == " ":
                cells = [cell for cell in cells[cells[:1] == ["#"] :] if not re.fullmatch(BRACKETS, cell)]
                cells = ["#" + cells[0], *cells[1:]] if cells and raw[0] == "#" else cells
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{path}: line {line} has a cell that does not end; close its quote") from None


def _merit(rows: list[Row], least: int) -> tuple[int, int, bool, bool, int]:
    """The digits that lie in numbers. Where that ties, as for 0,5, the header's width decides."""
    numeric = [[cell for cell in row.cells if is_number(cell)] for row in rows]
    digits = sum(sum(map(str.isdigit, "".join(cells))) for cells in numeric)
    width = max((len(row.cells) for row, cells in zip(rows, numeric, strict=True) if cells), default=0)
    titled = any(len(row.cells) == width for row, cells in zip(rows, numeric, strict=True) if not cells)
    strays = sum(cell in tuple(_SEPARATORS) for row in rows for cell in row.cells)
    return digits, -strays, titled, width >= least, width if titled else -width


def read_rows(path: PathLike, least: int) -> list[Row]:
    """The rows of a table that should have at least this many columns."""
    text = _read_text(path)
    if hint := re.match(r'"?sep=(.)"?[^\w\n]*\n', text):
        return list(_split(text, hint[1], path))[1:]
    head = text[: text.find("\n", 2**17) + 1 or None]
    merits = {mark: _merit(list(islice(_split(head, mark, path), HEAD)), least) for mark in _SEPARATORS}
    return list(_split(text, max(merits, key=merits.__getitem__), path))
