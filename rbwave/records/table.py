"""A table with its header found, whose columns are asked for by name."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import PathLike
from rbwave.records.numbers import decimal_marks, is_number, parse
from rbwave.records.rows import BRACKETS, HEAD, Row, read_rows

#: A cell of the row of units or rules that may stand under the header.
_UNDERLINE = re.compile(rf"{BRACKETS}|[-=_: ]*|sec(onds?)?|([kmµμunc]?[smV]|[kM]?Pa)(/[mµμun]?s)?|a\.?u\.?")


def _key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def match_names(titles: Sequence[str], names: Iterable[str]) -> list[str | None]:
    """The name that each title stands for, whatever its letter case, unit in brackets, or leading # or '."""
    names = list(names)
    known = {_key(name): name for name in names} | {name: name for name in names}

    def match(title: str) -> str | None:
        bare = _key(title[1:] if title.startswith(("'", "#")) else title)
        forms = title, title.removeprefix("'"), _key(title), bare, re.sub(rf"\s*{BRACKETS}$", "", bare)
        return next((known[form] for form in forms if form in known), None)

    return list(map(match, titles))


@dataclass(frozen=True)
class Table:
    label: str
    #: None if no row above the numbers could be one.
    header: Row | None
    #: The asked-for name of each of the header's cells, or None.
    names: list[str | None]
    rows: list[Row]

    def place(self, row: Row | None) -> str:
        return f"{self.label}: line {(row or self.rows[0]).line}"

    @property
    def numeric(self) -> list[int]:
        """The columns that have a number near the top, and a title if there is a header."""
        found = {at for row in self.rows[:20] for at, cell in enumerate(row.cells) if is_number(cell)}
        titles = self.header.cells if self.header else self.rows[0].cells
        return [at for at, title in enumerate(titles) if at in found and (title or not self.header)]

    def find(self, *names: str) -> int | None:
        """The column that has one of these names."""
        found = [number for number, name in enumerate(self.names) if name in names]
        if len(found) > 1:
            raise InputError(
                f"{self.place(self.header)}: columns {found[0] + 1} and {found[1] + 1} both give {names[0]!r}; keep one"
            )
        return found[0] if found else None

    def listing(self) -> str:
        """What the header holds, for a message."""
        if self.header is None:
            return "there is no header"
        cells = self.header.cells
        text = "the header has " + ", ".join(repr(cell[:30]) for cell in cells[:6]) + ", …" * (len(cells) > 6)
        return text + " (not UTF-8: save the file as that)" * ("\ufffd" in "".join(cells))

    def numbers(self, columns: Sequence[int]) -> Array:
        """These columns, as (column, row)."""
        width = len((self.header or self.rows[0]).cells)
        marks = decimal_marks(row.cells[at] for row in self.rows for at in columns if at < len(row.cells))
        values = np.empty((len(columns), len(self.rows)))
        for index, row in enumerate(self.rows):
            if any(map(is_number, row.cells[width:])):
                raise InputError(
                    f"{self.place(row)} has {len(row.cells)} cells, not {width}; give each column a title, "
                    "and separate cells by semicolons if numbers have decimal commas"
                )
            values[:, index] = [self._number(row, column, marks) for column in columns]
        return values

    def _number(self, row: Row, column: int, marks: set[str]) -> float:
        cell = row.cells[column] if column < len(row.cells) else ""
        try:
            return parse(cell, marks)
        except ValueError as error:
            title = repr(self.header.cells[column][:30]) if self.header else column + 1
            cause = f"{cell[:30]!r} {error}" if cell else "the cell is empty; fill it in, or delete the row"
            raise InputError(f"{self.place(row)}, column {title}: {cause}") from None


def _is_comment(row: Row) -> bool:
    return re.match(r"#(?![A-Z/0]+[!?]$|N/A$|#+$)", row.cells[0]) is not None


def _is_data(row: Row, least: int) -> bool:
    return is_number(next(filter(None, row.cells))) and sum(map(is_number, row.cells)) >= least


def _is_like(row: Row, data: Row) -> bool:
    return len(row.cells) == len(data.cells) and any(map(is_number, row.cells))


def read_table(path: PathLike, names: Sequence[str], least: int) -> Table:
    """Read a table of at least ``least`` columns. Its header is the row that has most of these ``names``."""
    rows = read_rows(path, least)
    first = next((n for n, row in enumerate(rows) if _is_data(row, least)), len(rows))
    matches = [match_names(row.cells, names) for row in rows[: min(first + 1, HEAD)]]
    counts = [len(set(found) - {None}) for found in matches]
    header: Row | None
    if any(counts):
        # Of two rows with as many names, "c, 2000" is a title and "c, label" the header.
        at = max(range(len(counts)), key=lambda n: (counts[n], -sum(map(is_number, rows[n].cells))))
        header, found, body = rows[at], matches[at], rows[at + 1 :]
    else:
        # A faulty row above the first good one is kept, so that it is reported.
        while 0 < first < len(rows) and _is_like(rows[first - 1], rows[first]):
            first -= 1
        titled = 0 < first < len(rows) and len(rows[first - 1].cells) == len(rows[first].cells)
        header, found, body = rows[first - 1] if titled else None, [], rows[first:]
    body = [row for row in body if not _is_comment(row) and (header is None or row.cells != header.cells)]
    if body and all(map(_UNDERLINE.fullmatch, body[0].cells)):
        del body[0]
    if not body:
        raise InputError(f"{path}: has no rows of {least} or more numbers; give a header and a row for each sample")
    return Table(str(path), header, found, body)
