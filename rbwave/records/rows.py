"""From a file's bytes to rows of cells: the encoding and the separator."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from rbwave.errors import InputError
from rbwave.files import PathLike
from rbwave.records.numbers import is_number
from rbwave.records.stamps import is_stamp
from rbwave.records.titles import BRACKETS
from rbwave.text import marked_encoding

MAX_BYTES = 2**31
#: A pipe is held in memory.
_MAX_PIPED = 2**28
#: Headers and separators are looked for in so many rows.
HEAD = 1000
#: Characters in the block that shows the layout, and in each later one.
FIRST_BLOCK, BLOCK = 2**17, 2**19
_LONGEST_LINE = 2**24
_SEPARATORS = "\t;|, "
_INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a"


class Row(NamedTuple):
    line: int
    #: Trimmed, and without empty ones at the end.
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def check_size(path: PathLike, size: int, limit: int = MAX_BYTES) -> None:
    if size > limit:
        raise InputError(f"{path}: is larger than {limit >> 20} MiB; keep fewer samples or channels")


def _blocks(path: PathLike, piped: bytes | None) -> Iterator[tuple[int, str]]:
    """Whole lines, and the number of the first."""
    with Path(path).open("rb") if piped is None else io.BytesIO(piped) as raw:
        head = raw.read(4096)
        encoding = marked_encoding(head)
        for start, unmarked in enumerate(("utf-16-be", "utf-16-le")):
            if encoding == "utf-8" and head[start::2].count(0) > len(head) / 3:
                encoding = unmarked
        raw.seek(0)
        # Numbers are ASCII in every code page. A name that is not readable matches nothing, and is reported then.
        stream, line, size = io.TextIOWrapper(raw, encoding, errors="replace"), 1, FIRST_BLOCK
        while text := stream.read(size) + stream.readline(_LONGEST_LINE):
            if '"' in text and text.count('"') % 2:
                for more in islice(iter(lambda: stream.readline(_LONGEST_LINE), ""), 100):
                    text += more
                    if more.count('"') % 2:
                        break
            if "\0" in (text := text.rstrip("\0")) or (not text.endswith("\n") and stream.read(1)):
                raise InputError(f"{path}: is no text file; save a workbook or other data as CSV")
            for mark in _INVISIBLE:
                text = text.replace(mark, "")
            yield line, text
            line, size = line + text.count("\n"), BLOCK


def _words(cells: list[str]) -> list[str]:
    """Between spaces, a leading # and a unit in brackets are no cells of their own."""
    words: list[str] = []
    marked, cells = cells[:1] == ["#"], cells[cells[:1] == ["#"] :]
    for cell in cells:
        if not words or not re.fullmatch(BRACKETS, cell) or re.fullmatch(BRACKETS, words[-1]):
            words.append(cell)
        elif not is_value(words[0]):
            words[-1] += " " + cell
    return ["#" + words[0], *words[1:]] if words and marked else words


def split(text: str, separator: str, label: PathLike, first: int = 1) -> Iterator[Row]:
    """The rows that are not blank."""
    if separator == " ":
        text = text.replace("\t", " ")
    reader, line = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), first
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if separator == " ":
                cells = _words(cells)
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells)
            line = reader.line_num + first
    except csv.Error:
        raise InputError(f"{label}: line {line} has a cell that does not end; close its quote") from None


def _merit(rows: list[Row], least: int) -> tuple[int, int, bool, bool, int]:
    """The digits that lie in numbers. Where that ties, as for 0,5, the header's width decides."""
    numeric = [[cell for cell in row.cells if is_value(cell)] for row in rows]
    digits = sum(sum(map(str.isdigit, "".join(cells))) for cells in numeric)
    width = max((len(row.cells) for row, cells in zip(rows, numeric, strict=True) if cells), default=0)
    titled = any(len(row.cells) == width for row, cells in zip(rows, numeric, strict=True) if not cells)
    strays = sum(cell in tuple(_SEPARATORS) for row in rows for cell in row.cells)
    return digits, -strays, titled, width >= least, width if titled else -width


@dataclass(frozen=True)
class Text:
    """A text file, of which only the top is split into cells."""

    label: str
    separator: str
    rows: list[Row]
    #: The content of what cannot be opened twice.
    piped: bytes | None

    def rest(self) -> Iterator[tuple[int, str]]:
        """The lines below ``rows`` in blocks, each with the number of its first line."""
        return islice(_blocks(self.label, self.piped), 1, None)


def read_text(path: PathLike, least: int) -> Text:
    """The text of a table that should have at least this many columns."""
    piped = None
    try:
        if Path(path).is_file():
            check_size(path, Path(path).stat().st_size)
        else:
            with Path(path).open("rb") as stream:
                piped = stream.read(_MAX_PIPED + 1)
            check_size(path, len(piped), _MAX_PIPED)
        head = next(_blocks(path, piped), (1, ""))[1]
    except OSError as error:
        raise InputError(f"{path}: cannot read ({error.strerror}); give the path of a CSV file") from None
    if hint := re.match(r'"?sep=(.)"?[^\w\n]*\n', head):
        return Text(str(path), hint[1], list(split(head, hint[1], path))[1:], piped)
    # A mark that the text lacks leaves the lines whole, so one such mark stands for all.
    absent = next((mark for mark in _SEPARATORS[:-1] if mark not in head), "")
    marks = [mark for mark in _SEPARATORS if mark in head or mark == absent or (mark == " " and "\t" in head)]
    merits = {mark: _merit(list(islice(split(head, mark, path), HEAD)), least) for mark in marks}
    separator = max(merits, key=merits.__getitem__)
    return Text(str(path), separator, list(split(head, separator, path)), piped)
