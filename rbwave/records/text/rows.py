"""From a file's bytes to rows of cells: the encoding and the separator."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rbwave.errors import InputError
from rbwave.files import PathLike
from rbwave.records.file_bytes import START_BYTES, check_size, file_size, mapped_bytes
from rbwave.records.text.numbers import is_number
from rbwave.records.text.time_stamps import is_stamp
from rbwave.records.text.titles import BRACKETS, is_unit_cell
from rbwave.text import marked_encoding

#: A pipe is held in memory.
_MAX_PIPED = 2**28
#: Headers and separators are looked for in so many rows.
HEAD = 1000
#: Characters in the block that shows the layout, and in each later one.
FIRST_BLOCK = 2**17
BLOCK = 2**19
_LONGEST_LINE = 2**24
_SEPARATORS = "\t;|, "
_INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a"


class Row(NamedTuple):
    line: int
    #: The cells are trimmed, and empty ones at the end are dropped.
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def text_encoding(head: bytes) -> str:
    """Return the encoding of a text that starts with these bytes. UTF-16 may lack its mark."""
    encoding = marked_encoding(head)
    for start, unmarked in enumerate(("utf-16-be", "utf-16-le")):
        if encoding == "utf-8" and head[start::2].count(0) > len(head) / 3 > head[1 - start :: 2].count(0) * 8:
            encoding = unmarked
    return encoding


def _blocks(path: PathLike, piped: bytes | None) -> Iterator[tuple[int, str]]:
    """Yield blocks of whole lines, each after the number of its first line."""
    with Path(path).open("rb") if piped is None else io.BytesIO(piped) as raw:
        encoding = text_encoding(raw.read(START_BYTES))
        raw.seek(0)
        # Numbers are ASCII in every code page. A name that is not readable matches nothing, and is reported then.
        stream = io.TextIOWrapper(raw, encoding, errors="replace")
        line = 1
        size = FIRST_BLOCK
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
            line = line + text.count("\n")
            size = BLOCK


def _words(cells: list[str]) -> list[str]:
    """Rejoin cells that were split at spaces: a leading # and a unit in brackets are no cells of their own."""
    words: list[str] = []
    marked = cells[:1] == ["#"]
    cells = cells[1:] if marked else cells
    units = all(map(is_unit_cell, cells))
    for cell in cells:
        if units or not words or not re.fullmatch(BRACKETS, cell):
            words.append(cell)
        elif not is_value(words[0]):
            words[-1] += " " + cell
    return ["#" + words[0], *words[1:]] if words and marked else words


def split(text: str, separator: str, label: PathLike, first: int = 1) -> Iterator[Row]:
    """Yield the rows that are not blank."""
    if separator == " ":
        text = text.replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = first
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


class _Merit(NamedTuple):
    """The evidence that a separator is the right one."""

    #: The digits that lie in numbers: in the lower rows, which are no notes, and in all.
    digits: int
    all_digits: int
    #: Cells that are another separator.
    strays: int
    width: int
    #: The line of the last upper row that has a word and that width, or 0.
    title: int
    #: Whether a row of that width has no number at all.
    headed: bool


def _merit(rows: list[Row], lower: int) -> _Merit:
    # A lone time of day is a note.
    counts = is_value if sum(any(map(is_stamp, row.cells)) for row in rows[:100]) > 1 else is_number
    digits = [sum(map(str.isdigit, "".join(filter(counts, row.cells)))) for row in rows]
    below = [(len(row.cells), count) for row, count in zip(rows, digits, strict=True) if count and row.line >= lower]
    width = max(below, default=(0, 0))[0]
    upper = (row for row in rows if row.line <= lower and len(row.cells) == width)
    title = max((row.line for row in upper if not all(map(counts, filter(None, row.cells)))), default=0)
    strays = sum(cell in _SEPARATORS and len(cell) == 1 for row in rows for cell in row.cells)
    headed = any(len(row.cells) == width for row, count in zip(rows, digits, strict=True) if not count)
    return _Merit(sum(count for _, count in below), sum(digits), strays, width, title, headed)


def _separator(head: str, min_width: int, path: PathLike) -> str:
    lines = head.split("\n")[:HEAD]
    numeric = [number for number, line in enumerate(lines, 1) if re.match(r"[^#\d]*\d", line)] or [1]
    # A mark that the text lacks leaves the lines whole, so one such mark stands for all.
    absent = next((mark for mark in _SEPARATORS[:-1] if mark not in head), "")
    marks = [mark for mark in _SEPARATORS if mark in head or mark == absent or (mark == " " and "\t" in head)]
    lower = numeric[(len(numeric) - 1) // 2]
    merits = {mark: _merit(list(islice(split(head, mark, path), HEAD)), lower) for mark in marks}
    # Between tabs, a label such as "shot 12" is one cell, although its number would add to the merit of spaces.
    if "\t" in head and (tabs := merits["\t"]).headed and tabs.width >= max(2, min_width) and not merits[" "].headed:
        del merits[" "]

    def rank(mark: str) -> tuple[int, ...]:
        """Order the separators. Where the digits tie, as for 0,5, the header's width decides."""
        digits, all_digits, strays, width, title_line, _ = merits[mark]
        # Marks that split the samples alike differ only in the notes.
        title = max(other.title for other in merits.values() if (other.digits, other.width) == (digits, width))
        shape = bool(title), width >= min_width, title, width if title else -width
        return digits, -strays, *shape, title_line if width > 1 else 0, all_digits

    return max(merits, key=rank)


@dataclass(frozen=True)
class Text:
    """A text file, of which only the top is split into cells."""

    label: str
    separator: str
    rows: list[Row]
    #: The content of what cannot be opened twice.
    piped: bytes | None

    def blocks(self) -> Iterator[tuple[int, str]]:
        """Yield all lines in blocks, each after the number of its first line."""
        return _blocks(self.label, self.piped)

    def rest(self) -> Iterator[tuple[int, str]]:
        """Yield the blocks below ``rows``."""
        return islice(self.blocks(), 1, None)

    def has_more_rows(self, limit: int, width: int) -> bool:
        """Say whether there are more than ``limit`` rows of ``width`` cells, by counting line ends without parsing."""
        size = file_size(self.label) if self.piped is None else len(self.piped)
        if size <= 2 * width * limit or not self.rows:
            return False
        content = mapped_bytes(self.label) if self.piped is None else np.frombuffer(self.piped, np.uint8)
        line_end = ord("\n" if ord("\n") in content[:FIRST_BLOCK] else "\r")
        # Blank lines between the rows are taken to be as frequent as at the top.
        max_lines = limit * (self.rows[-1].line - self.rows[0].line + 1) / len(self.rows)
        blocks = [content[start : start + BLOCK] for start in range(0, size, BLOCK)]
        # Every 32nd block settles all but a close case, without the time to read a large file.
        estimate = size * np.mean([np.mean(block == line_end) for block in blocks[::32]])
        if not 0.8 < estimate / max_lines < 1.25:
            return bool(estimate > max_lines)
        return sum(int(np.count_nonzero(block == line_end)) for block in blocks) > max_lines + HEAD


def read_text(path: PathLike, min_width: int) -> Text:
    """Find the separator and split the top of a table that should have at least ``min_width`` columns."""
    piped = None
    try:
        if Path(path).is_file():
            check_size(path)
        else:
            with Path(path).open("rb") as stream:
                piped = stream.read(_MAX_PIPED + 1)
            check_size(path, _MAX_PIPED, len(piped))
        head = next(_blocks(path, piped), (1, ""))[1]
    except OSError as error:
        raise InputError(f"{path}: cannot read ({error.strerror}); give the path of a CSV file") from None
    if hint := re.match(r'"?sep=(.)"?[^\w\n]*\n', head):
        return Text(str(path), hint[1], list(split(head, hint[1], path))[1:], piped)
    separator = _separator(head, min_width, path)
    return Text(str(path), separator, list(split(head, separator, path)), piped)
