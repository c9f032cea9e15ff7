"""The parts of a text export: notes, a header, a row of units, and samples that may have settings beside them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from rbwave.errors import InputError
from rbwave.records.text.header import Core, aligned, find_header, underlines
from rbwave.records.text.instrument_notes import Settings, is_setting
from rbwave.records.text.rows import HEAD, Row, Text, is_value
from rbwave.records.text.table import Table, is_comment, sample_rows
from rbwave.records.text.time_stamps import DATE
from rbwave.records.text.titles import match_names, time_rank

#: So many rows of one shape, one below the other, are samples and no notes.
_MIN_BLOCK = 8
_EMPTY = "has no rows of numbers; give a header and a row for each sample"


@dataclass(frozen=True)
class Layout:
    """The table of a text export, with what its header and its notes say."""

    table: Table
    #: The columns that hold samples, times or counts. Those with a title that was asked for count in any case.
    columns: list[int]
    #: By column, and empty where there is none.
    titles: dict[int, str]
    units: dict[int, str]
    settings: Settings


def _shape(row: Row) -> tuple[bool, Core]:
    """Return whether the row starts with a value, and the columns in which it has values."""
    filled = frozenset(col for col, cell in enumerate(row.cells) if is_value(cell) and not is_comment(row))
    return bool(filled) and not any(row.cells[: min(filled)]), filled


def _samples(text: Text) -> tuple[Core, list[list[int]]]:
    """Return the columns of the most common shape of row, and the blocks of consecutive rows that have it."""
    shapes = [_shape(row) for row in text.rows[:HEAD]]
    counts = Counter(shape for shape in reversed(shapes) if shape[1])
    if not counts:
        raise InputError(f"{text.label}: {_EMPTY}")
    leads, core = max(counts, key=lambda shape: counts[shape] * len(shape[1]) * (4 if shape[0] else 1))
    # Beside settings, a row of samples starts with a word.
    like = [core <= filled and (lead or not leads or min(core) > 1) for lead, filled in shapes]
    return core, [list(group) for is_like, group in groupby(range(len(like)), like.__getitem__) if is_like]


def _side_columns(body: list[Row], core: Core, header: Row | None) -> list[list[int]]:
    """Return the blocks of columns that hold settings. Each starts with a column of words, above nothing."""
    blocks = []
    outside = [col for col in range(max(len(row.cells) for row in body)) if col not in core]
    for _, group in groupby(enumerate(outside), lambda pair: pair[1] - pair[0]):
        block = [col for _, col in group]
        for number, col in enumerate(block[:-1]):
            words = [row.cell(col) for row in body if row.cell(col)]
            untitled = header is None or not header.cell(col) or any(map(is_setting, words))
            if words and untitled and len(words) < len(body) and not any(map(is_value, words)):
                blocks.append(block[number:])
                break
    return blocks


def _columns(table: Table, core: Core, known: Sequence[str]) -> set[int]:
    """Return the columns with a value near the top, and those that must have values, whose faults are reported."""
    columns = {col for row in table.rows[:20] for col, cell in enumerate(row.cells) if is_value(cell)} | core
    titles = table.header.cells if table.header else []
    for col, (title, name) in enumerate(zip(titles, match_names(titles, known), strict=True)):
        if name or (time_rank(title) == 0 and not re.fullmatch(f"|{DATE}", table.rows[0].cell(col))):
            columns.add(col)
    return {col for col in columns if col < table.width}


def find_layout(text: Text, known: Sequence[str]) -> Layout:
    """Divide a text into notes, header and samples. Titles that are ``known`` help to find the header."""
    rows = text.rows
    (core, blocks) = _samples(text)
    long_block = next(indices for indices in blocks if len(indices) >= min(_MIN_BLOCK, max(map(len, blocks))))
    top, start = find_header(rows, blocks[0][0], long_block[0], core, known)
    header = None if top is None else rows[top]
    units = None
    # Units, rules, comments and settings may stand between the header and the samples.
    while header and start < len(rows) and not all(is_value(rows[start].cell(col)) for col in core):
        if underlines(row := rows[start], core):
            units = row if units is None or re.search(r"\w", row.cell(min(core))) else units
        elif not is_comment(row) and not is_setting(row.cells[0]):
            break
        start += 1
    body = sample_rows(rows[start:], header)
    if not body:
        raise InputError(f"{text.label}: {_EMPTY}")
    glue = " " if text.separator == " " else "\t"
    notes = [glue.join(row.cells) for row in rows[:start] if row is not header or is_comment(row)]
    width = max(max(core) + 1, len(body[0].cells))
    if header:
        header = Row(header.line, aligned(header.cells, body[0], core, text.separator, known))
        # Settings may lengthen the header: as "dt = 1", or with their values in the row below.
        beyond = range(max(core) + 1, len(header.cells))
        notes += [f"{header.cell(col)}\t{units.cell(col) if units else ''}" for col in beyond]
        width = len(header.cells) - sum(is_setting(header.cell(col)) for col in beyond if not body[0].cell(col))
    side = _side_columns(body[:HEAD], core, header)
    table = Table(text, header, body, width)
    notes += ["\t".join(map(row.cell, block)) for block in side for row in rows[top or 0 : start + 100]]
    columns = sorted(_columns(table, core, known).difference(*side))
    titles, unit_cells = ({col: row.cell(col) if row else "" for col in columns} for row in (header, units))
    return Layout(table, columns, titles, unit_cells, Settings(notes))
