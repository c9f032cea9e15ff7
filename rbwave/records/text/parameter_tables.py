"""Tables of parameter values."""

from collections.abc import Sequence

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import PathLike
from rbwave.records.text.numbers import is_number
from rbwave.records.text.rows import HEAD, Row, read_text
from rbwave.records.text.table import Table, sample_rows
from rbwave.records.text.titles import is_unit_cell, match_names


def _is_data(row: Row, min_numbers: int) -> bool:
    return is_number(next(filter(None, row.cells))) and sum(map(is_number, row.cells)) >= min_numbers


def _is_like(row: Row, data: Row) -> bool:
    return len(row.cells) == len(data.cells) and any(map(is_number, row.cells))


def _read_table(path: PathLike, names: Sequence[str]) -> Table:
    """Read a table whose header is the row that has the most of these ``names``."""
    text = read_text(path, len(names))
    rows = text.rows
    first = next((n for n, row in enumerate(rows) if _is_data(row, len(names))), len(rows))
    counts = [len(set(match_names(row.cells, names)) - {None}) for row in rows[: min(first + 1, HEAD)]]
    header: Row | None
    if any(counts):
        # Of two rows with as many names, "c, 2000" is a title and "c, label" the header.
        top = max(range(len(counts)), key=lambda n: (counts[n], -sum(map(is_number, rows[n].cells))))
        header = rows[top]
        body = rows[top + 1 :]
    else:
        # A faulty row above the first good one is kept, so that it is reported.
        while 0 < first < len(rows) and _is_like(rows[first - 1], rows[first]):
            first -= 1
        titled = 0 < first < len(rows) and len(rows[first - 1].cells) == len(rows[first].cells)
        header = rows[first - 1] if titled else None
        body = rows[first:]
    body = sample_rows(body, header)
    if body and all(map(is_unit_cell, body[0].cells)):
        del body[0]
    if not body:
        raise InputError(f"{path}: has no rows of {len(names)} or more numbers; give a header and a row for each query")
    return Table(text, header, body, len((header or body[0]).cells))


def _column(table: Table, matches: list[str | None], name: str) -> int:
    columns = [col for col, match in enumerate(matches) if match == name]
    if not columns:
        raise InputError(f"{table.place(table.header)}: {table.listing()}; name a column {name!r}")
    if len(columns) > 1:
        raise InputError(
            f"{table.place(table.header)}: columns {columns[0] + 1} and {columns[1] + 1} both give {name!r}; keep one"
        )
    return columns[0]


def read_parameters(path: PathLike, names: Sequence[str]) -> dict[str, Array]:
    """Read a column for each name. Other columns are passed over, and a lone one needs no header."""
    table = _read_table(path, names)
    numeric = {col for row in table.rows[:20] for col, cell in enumerate(row.cells[: table.width]) if is_number(cell)}
    if len(names) == 1 and table.header is None and numeric == {0}:
        columns = [0]
    else:
        matches = match_names(table.header.cells if table.header else [], names)
        columns = [_column(table, matches, name) for name in names]
    lines, values = table.numbers(columns)
    for column, numbers in zip(columns, values, strict=True):
        for row in np.flatnonzero(np.isnan(numbers))[:1]:
            table.refuse(lines[row], column)
    return dict(zip(names, values, strict=True))
