"""A table with its header found, whose columns are read as numbers."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.records.measured import quoted
from rbwave.records.text.numbers import decimal_marks, is_number, parse
from rbwave.records.text.rows import Row, Text, split

#: So many numbers take a gigabyte.
MAX_NUMBERS = 2**27
Parsers = Mapping[int, Callable[[str], float]]


def is_comment(row: Row) -> bool:
    return re.match(r"#(?![A-Z/0]+[!?]$|N/A$|#+$)", row.cells[0]) is not None


def sample_rows(rows: Iterable[Row], header: Row | None) -> list[Row]:
    """Return the rows without comments and repeats of the header."""
    return [row for row in rows if not is_comment(row) and (header is None or row.cells != header.cells)]


def check_count(label: str, count: int) -> None:
    if count > MAX_NUMBERS:
        raise InputError(f"{label}: has more than {MAX_NUMBERS:,} numbers; keep fewer samples or channels")


@dataclass(frozen=True)
class Table:
    text: Text
    #: This is None if no row above the numbers could be one.
    header: Row | None
    #: These are the rows of samples in the text's first block.
    rows: list[Row]
    #: A number to the right of so many cells is a fault.
    width: int

    def place(self, row: Row | None) -> str:
        return f"{self.text.label}: line {(row or self.rows[0]).line}"

    def listing(self) -> str:
        """Say what the header holds, for a message."""
        if self.header is None:
            return "there is no header"
        listing = f"the header has {quoted(self.header.cells)}"
        return f"{listing} (not UTF-8: save the file as that)" if "\ufffd" in "".join(self.header.cells) else listing

    def refuse(
        self, line: int, column: int, cause: str = "the cell is empty; fill it in, or delete the row"
    ) -> NoReturn:
        title = repr(self.header.cell(column)[:30]) if self.header and self.header.cell(column) else column + 1
        raise InputError(f"{self.text.label}: line {line}, column {title}: {cause}") from None

    def numbers(self, columns: Sequence[int], parsers: Parsers | None = None) -> tuple[Array, list[Array]]:
        """Return the lines' numbers, and these columns with NaN for empty cells. Some may have their own parsers."""
        parts: list[list[Array]] = [[] for _ in range(len(columns) + 1)]
        if columns and self.text.has_more_rows(MAX_NUMBERS // len(columns), len(columns)):
            check_count(self.text.label, MAX_NUMBERS + 1)
        count = 0
        for block in self._blocks(columns, parsers or {}):
            count += len(block[0]) * len(columns)
            check_count(self.text.label, count)
            for part, values in zip(parts, block, strict=True):
                part.append(values)
        lines, *result = (np.concatenate(parts.pop(0)) for _ in range(len(columns) + 1))
        return lines, result

    def _body(self, first: int, text: str) -> list[Row]:
        return sample_rows(split(text, self.text.separator, self.text.label, first), self.header)

    def _blocks(self, columns: Sequence[int], parsers: Parsers) -> Iterator[list[Array]]:
        def marks_of(rows: list[Row]) -> set[str]:
            return decimal_marks(row.cell(col) for row in rows for col in columns)

        marks = marks_of(self.rows)
        for first, text in self.text.rest() if not marks else ():
            may_have_commas = "," in text and (self.text.separator != "," or '"' in text)
            if may_have_commas and (marks := marks_of(self._body(first, text))):
                break
            if "." in text and re.search(r"\.(?!\d{3}(?![\deE]))\d|(?<!\d)0\.\d", text):
                break
        yield self._careful(self.rows, columns, parsers, marks)
        for first, text in self.text.rest():
            if (block := self._bulk(first, text, columns, parsers, marks)) is None:
                rows = self._body(first, text)
                marks = marks | marks_of(rows)
                block = self._careful(rows, columns, parsers, marks)
            yield block

    def _careful(self, rows: list[Row], columns: Sequence[int], parsers: Parsers, marks: set[str]) -> list[Array]:
        """Read numbers in any spelling, cell by cell."""
        values = np.full((len(columns), len(rows)), np.nan)
        readers = [parsers.get(column, partial(parse, table_marks=marks)) for column in columns]
        for index, row in enumerate(rows):
            if any(map(is_number, row.cells[self.width :])):
                raise InputError(
                    f"{self.place(row)} has {len(row.cells)} cells, not {self.width}; give each column a title, "
                    "and separate cells by semicolons if numbers have decimal commas"
                )
            for position, (column, read) in enumerate(zip(columns, readers, strict=True)):
                try:
                    if cell := row.cell(column):
                        values[position, index] = read(cell)
                except ValueError as error:
                    self.refuse(row.line, column, f"{cell[:30]!r} {error}")
        return [np.array([row.line for row in rows], dtype=np.uint32), *values]

    def _bulk(
        self, first: int, text: str, columns: Sequence[int], parsers: Parsers, marks: set[str]
    ) -> list[Array] | None:
        """Read plain numbers in rows of one length, 50 times as fast. Return None for anything else."""
        separator = self.text.separator
        if "#" in text or len(marks) == 2 or ("," in marks and "." in text and not parsers):
            return None
        if "," in marks and separator == ",":
            text = text.replace('","', '";"')
            separator = ";"
        lines = (text.replace(",", ".") if "," in marks else text).replace("−", "-").removesuffix("\n").split("\n")
        numbers = np.arange(first, first + len(lines), dtype=np.uint32)
        delimiter = None if separator == " " else separator
        wanted = set(columns)
        line = re.sub('"[^"]*"', "x", next(filter(None, lines), ""))
        count = len(line.split(delimiter))
        # With a field for each cell, NumPy checks the length of each row.
        fields = [(str(col), "f8" if col in wanted else "U1") for col in range(count)]
        converters: Any = dict(parsers) or None
        try:
            with warnings.catch_warnings(action="error"):
                table = np.loadtxt(lines, fields, None, delimiter, converters, quotechar='"', ndmin=1)
            values = [table[str(col)].copy() for col in columns]
        except (ValueError, TypeError, UserWarning):
            return None
        if len(table) != len(lines):
            numbers = numbers[[bool(line.strip()) for line in lines]]
        extra = any(np.char.strip(table[str(col)]).any() for col in range(self.width, count))
        if extra or len(table) != len(numbers) or not all(np.isfinite(column).all() for column in values):
            return None
        return [numbers, *values]
