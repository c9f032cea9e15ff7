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
from rbwave.records.text.table import Table, is_comment
from rbwave.records.text.time_stamps import DATE
from rbwave.records.text.titles import match_names, time_rank

#: So many rows of one shape, one below the other, are samples and no notes.
_RUN = 8
_EMPTY = "has no rows of numbers; give a header and a row for each sample"


@dataclass(frozen=True)
class Layout:
    table: Table
    #: The columns that hold samples, times or counts. Those with a title that was asked for count in any case.
    columns: list[int]
    #: By column, and empty where there is none.
    titles: dict[int, str]
    units: dict[int, str]
    settings: Settings


def _shape(row: Row) -> tuple[bool, Core]:
    """Whether the row starts with a value, and where it has values."""
    found = frozenset(at for at, cell in enumerate(row.cells) if is_value(cell) and not is_comment(row))
    return bool(found) and not any(row.cells[: min(found)]), found


def _samples(text: Text) -> tuple[Core, list[list[int]]]:
    """The columns of the most common shape of row, and the runs of rows that have it."""
    shapes = [_shape(row) for row in text.rows[:HEAD]]
    counts = Counter(shape for shape in reversed(shapes) if shape[1])
    if not counts:
        raise InputError(f"{text.label}: {_EMPTY}")
    leads, core = max(counts, key=lambda shape: counts[shape] * len(shape[1]) * (4 if shape[0] else 1))
    # Beside settings, a row of samples starts with a word.
    like = [core <= found and (lead or not leads or min(core) > 1) for lead, found in shapes]
    return core, [list(group) for is_like, group in groupby(range(len(like)), like.__getitem__) if is_like]


def _side_columns(body: list[Row], core: Core, header: Row | None) -> list[list[int]]:
    """Blocks of columns that hold settings: each starts with a column of different words, above nothing."""
    blocks = []
    outside = [at for at in range(max(len(row.cells) for row in body)) if at not in core]
    for _, group in groupby(enumerate(outside), lambda pair: pair[1] - pair[0]):
        block = [at for _, at in group]
        for number, at in enumerate(block[:-1]):
            words = [row.cell(at) for row in body if row.cell(at)]
            untitled = header is None or not header.cell(at) or any(map(is_setting, words))
            if words and untitled and len(words) < len(body) and not any(map(is_value, words)):
                blocks.append(block[number:])
                break
    return blocks


def _columns(table: Table, core: Core, known: Sequence[str]) -> set[int]:
    """Those with a value near the top, and those that must have values, so that their faults are reported."""
    found = {at for row in table.rows[:20] for at, cell in enumerate(row.cells) if is_value(cell)} | core
    titles = table.header.cells if table.header else []
    for at, (title, name) in enumerate(zip(titles, match_names(titles, known), strict=True)):
        if name or (time_rank(title) == 0 and not re.fullmatch(f"|{DATE}", table.rows[0].cell(at))):
            found.add(at)
    return {at for at in found if at < table.width}


def find_layout(text: Text, known: Sequence[str]) -> Layout:
    """Titles that are ``known`` help to find the header."""
    rows, (core, runs) = text.rows, _samples(text)
    run = next(each for each in runs if len(each) >= min(_RUN, max(map(len, runs))))
    top, start = find_header(rows, runs[0][0], run[0], core, known)
    header, units = None if top is None else rows[top], None
    # Units, rules, comments and settings may stand between the header and the samples.
    while header and start < len(rows) and not all(is_value(rows[start].cell(at)) for at in core):
        if underlines(row := rows[start], core):
            units = row if units is None or re.search(r"\w", row.cell(min(core))) else units
        elif not is_comment(row) and not is_setting(row.cells[0]):
            break
        start += 1
    body = [row for row in rows[start:] if not is_comment(row) and (header is None or row.cells != header.cells)]
    if not body:
        raise InputError(f"{text.label}: {_EMPTY}")
    glue = " " if text.separator == " " else "\t"
    notes = [glue.join(row.cells) for row in rows[:start] if row is not header or is_comment(row)]
    width = max(max(core) + 1, len(body[0].cells))
    if header:
        header = Row(header.line, aligned(header.cells, body[0], core, text.separator, known))
        # Settings may lengthen the header: as "dt = 1", or with their values in the row below.
        beyond = range(max(core) + 1, len(header.cells))
        notes += [f"{header.cell(at)}\t{units.cell(at) if units else ''}" for at in beyond]
        width = len(header.cells) - sum(is_setting(header.cell(at)) for at in beyond if not body[0].cell(at))
    side, table = _side_columns(body[:HEAD], core, header), Table(text, header, body, width)
    notes += ["\t".join(map(row.cell, block)) for block in side for row in rows[top or 0 : start + 100]]
    columns = sorted(_columns(table, core, known).difference(*side))
    titles, unit_cells = ({at: row.cell(at) if row else "" for at in columns} for row in (header, units))
    return Layout(table, columns, titles, unit_cells, Settings(notes))
