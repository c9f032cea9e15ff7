"""A table with its header found, whose columns are read as numbers."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.records.measured import quoted
from rbwave.records.text.numbers import decimal_marks, is_number, parse
from rbwave.records.text.rows import Row, Text, split

#: A gigabyte of them.
MAX_NUMBERS = 2**27
Parsers = Mapping[int, Callable[[str], float]]


def is_comment(row: Row) -> bool:
    return re.match(r"#(?![A-Z/0]+[!?]$|N/A$|#+$)", row.cells[0]) is not None


def check_count(label: str, count: int) -> None:
    if count > MAX_NUMBERS:
        raise InputError(f"{label}: has more than {MAX_NUMBERS:,} numbers; keep fewer samples or channels")


@dataclass(frozen=True)
class Table:
    text: Text
    #: None if no row above the numbers could be one.
    header: Row | None
    #: Those of the text's top.
    rows: list[Row]
    #: A number to the right of so many cells is a fault.
    width: int

    def place(self, row: Row | None) -> str:
        return f"{self.text.label}: line {(row or self.rows[0]).line}"

    def listing(self) -> str:
        """What the header holds, for a message."""
        if self.header is None:
            return "there is no header"
        legacy = "\ufffd" in "".join(self.header.cells)
        return "the header has " + quoted(self.header.cells) + " (not UTF-8: save the file as that)" * legacy

    def refuse(
        self, line: int, column: int, cause: str = "the cell is empty; fill it in, or delete the row"
    ) -> NoReturn:
        title = repr(self.header.cell(column)[:30]) if self.header and self.header.cell(column) else column + 1
        raise InputError(f"{self.text.label}: line {line}, column {title}: {cause}") from None

    def numbers(self, columns: Sequence[int], parsers: Parsers | None = None) -> tuple[Array, list[Array]]:
        """The lines' numbers, and these columns, with NaN for an empty cell. Some may have ``parsers`` of their own."""
        parts: list[list[Array]] = [[] for _ in range(len(columns) + 1)]
        if columns and self.text.has_more_rows(MAX_NUMBERS // len(columns), len(columns)):
            check_count(self.text.label, MAX_NUMBERS + 1)
        count = 0
        for block in self._blocks(columns, parsers or {}):
            check_count(self.text.label, count := count + len(block[0]) * len(columns))
            for part, values in zip(parts, block, strict=True):
                part.append(values)
        lines, *result = (np.concatenate(parts.pop(0)) for _ in range(len(columns) + 1))
        return lines, result

    def _body(self, first: int, text: str) -> list[Row]:
        rows = split(text, self.text.separator, self.text.label, first)
        return [row for row in rows if not is_comment(row) and (self.header is None or row.cells != self.header.cells)]

    def _blocks(self, columns: Sequence[int], parsers: Parsers) -> Iterator[list[Array]]:
        def marks_of(rows: list[Row]) -> set[str]:
            return decimal_marks(row.cell(at) for row in rows for at in columns)

        marks = marks_of(self.rows)
        for first, text in self.text.rest() if not marks else ():
            if (
                "," in text
                and (self.text.separator != "," or '"' in text)
                and (marks := marks_of(self._body(first, text)))
            ):
                break
            if "." in text and re.search(r"\.(?!\d{3}(?![\deE]))\d|(?<!\d)0\.\d", text):
                break
        yield self._careful(self.rows, columns, parsers, marks)
        for first, text in self.text.rest():
            if (block := self._bulk(first, text, columns, parsers, marks)) is None:
                rows = self._body(first, text)
                block = self._careful(rows, columns, parsers, marks := marks | marks_of(rows))
            yield block

    def _careful(self, rows: list[Row], columns: Sequence[int], parsers: Parsers, marks: set[str]) -> list[Array]:
        """Any spelling, cell by cell."""
        values = np.full((len(columns), len(rows)), np.nan)
        readers = [parsers.get(column, partial(parse, table_marks=marks)) for column in columns]
        for index, row in enumerate(rows):
            if any(map(is_number, row.cells[self.width :])):
                raise InputError(
                    f"{self.place(row)} has {len(row.cells)} cells, not {self.width}; give each column a title, "
                    "and separate cells by semicolons if numbers have decimal commas"
                )
            for at, (column, read) in enumerate(zip(columns, readers, strict=True)):
                try:
                    if cell := row.cell(column):
                        values[at, index] = read(cell)
                except ValueError as error:
                    self.refuse(row.line, column, f"{cell[:30]!r} {error}")
        return [np.array([row.line for row in rows], dtype=np.uint32), *values]

    def _bulk(
        self, first: int, text: str, columns: Sequence[int], parsers: Parsers, marks: set[str]
    ) -> list[Array] | None:
        """Plain numbers in rows of one length, 50 times as fast. None for anything else."""
        separator = self.text.separator
        if "#" in text or len(marks) == 2 or ("," in marks and "." in text and not parsers):
            return None
        if "," in marks and separator == ",":
            text, separator = text.replace('","', '";"'), ";"
        lines = (text.replace(",", ".") if "," in marks else text).replace("−", "-").removesuffix("\n").split("\n")
        numbers = np.arange(first, first + len(lines), dtype=np.uint32)
        delimiter, wanted = None if separator == " " else separator, set(columns)
        line = re.sub('"[^"]*"', "x", next(filter(None, lines), ""))
        count = len(line.split(delimiter))
        # With a field for each cell, NumPy checks the length of each row.
        fields = [(str(at), "f8" if at in wanted else "U1") for at in range(count)]
        converters: Any = dict(parsers) or None
        try:
            with warnings.catch_warnings(action="error"):
                table = np.loadtxt(lines, fields, None, delimiter, converters, quotechar='"', ndmin=1)
            values = [table[str(at)].copy() for at in columns]
        except (ValueError, TypeError, UserWarning):
            return None
        if len(table) != len(lines):
            numbers = numbers[[bool(line.strip()) for line in lines]]
        extra = any(np.char.strip(table[str(at)]).any() for at in range(self.width, count))
        if extra or len(table) != len(numbers) or not all(np.isfinite(each).all() for each in values):
            return None
        return [numbers, *values]
