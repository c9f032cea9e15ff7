"""The parts of a text export: notes, a header, a row of units, and samples that may have settings beside them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from rbwave.errors import InputError
from rbwave.records.rows import HEAD, Row, Text, is_value
from rbwave.records.settings import Settings, is_setting
from rbwave.records.stamps import DATE
from rbwave.records.table import Table, is_comment
from rbwave.records.titles import is_counter, is_unit_cell, match_names, time_rank, time_unit, value_unit

#: So many rows of one shape, one below the other, are samples and no notes.
_RUN = 8
#: What stands in the place of a number that is missing or damaged.
_FAULT = re.compile(r"|[-+−]?(nan|inf(inity)?|∞|[\d.,]*\d[^ ]*)|n/?a|null|none|#.*[!?#]|#N/A|-+", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    table: Table
    #: The columns that hold samples, times or counts. Those with a title that was asked for count in any case.
    columns: list[int]
    #: By column, and empty where there is none.
    titles: dict[int, str]
    units: dict[int, str]
    settings: Settings


def _shape(row: Row) -> tuple[bool, frozenset[int]]:
    """Whether the row starts with a value, and where it has values."""
    found = frozenset(at for at, cell in enumerate(row.cells) if is_value(cell) and not is_comment(row))
    return bool(found) and not any(row.cells[: min(found)]), found


def _title_score(row: Row, core: frozenset[int], known: Sequence[str]) -> int:
    """The titles of times and the known names in a row that may be a header."""
    names = match_names(row.cells, known)
    for at in core:
        cell = row.cell(at)
        # Channels may have numbers for names, but only whole ones.
        if (
            cell
            and not names[at]
            and not re.fullmatch(r"'.*|\d{1,4}", cell)
            and (is_value(cell) or re.match(r"\d+:", cell))
        ):
            return 0
    timed = any(time_rank(cell) is not None or is_counter(cell) for cell in row.cells[: max(core) + 1])
    if is_value(row.cell(min(core))) and not (names[min(core)] and timed):
        return 0
    return (len(set(names) - {None}) + timed) * (len(row.cells) > 1 or len(core) == 1)


def _is_units(row: Row, core: frozenset[int]) -> bool:
    cells = [row.cell(at) for at in core]
    return any(cells) and all(map(is_unit_cell, cells))


def _is_faulty(row: Row, core: frozenset[int]) -> bool:
    """Whether this is a row of samples, although a damaged one."""
    cells = [row.cell(at) for at in sorted(core)]
    numbered = not cells[0] and all(re.fullmatch(r"[1-9]\d?", cell) for cell in cells[1:])
    like = any(map(is_value, cells)) and all(is_value(cell) or _FAULT.fullmatch(cell) for cell in cells)
    return like and not numbered and len(row.cells) > max(core) and not is_comment(row) and not is_setting(row.cells[0])


def _joined(cells: list[str], width: int) -> list[str]:
    """Titles such as Channel A or t / ms, which spaces between the columns tore apart."""
    joined = cells[:1]
    for cell in cells[1:]:
        unit = cell in ("/", "in") or time_unit(cell) or (value_unit(cell) and cell != "A")
        joined[-1:] = (
            [f"{joined[-1]} {cell}"] if unit or re.fullmatch(r"(?i)ch(annel)?", joined[-1]) else [joined[-1], cell]
        )
    return joined if len(joined) == width else cells


def _find_header(rows: list[Row], first: int, run: int, core: frozenset[int], known: Sequence[str]) -> tuple[int, int]:
    """The index of the header or -1, and of the next row. The ``first`` row like a sample may precede their ``run``."""
    scores = [
        0 if _is_units(row, core) and not any(match_names(row.cells, known)) else _title_score(row, core, known)
        for row in rows[: run + 1]
    ]
    if any(scores):
        best = max(range(len(scores)), key=lambda n: (scores[n], not is_comment(rows[n]), n))
        best = next(n for n, row in enumerate(rows) if row.cells == rows[best].cells)
        between = [row for row in rows[best + 1 : first] if not is_comment(row) and not _is_units(row, core)]
        # A note such as "Source, CH1" or "Time, noon" may be far above the samples.
        if all(_is_faulty(row, core) for row in between) or not (is_setting(rows[best].cells[0]) or len(between) > 1):
            return best, best + 1
    while first and _is_faulty(rows[first - 1], core):
        first -= 1
    width = max(core) + 1

    def fits(n: int) -> bool:
        cells = [cell for cell in rows[n].cells if "=" not in cell or not is_setting(cell)] if n >= 0 else []
        numbers = [cell for at, cell in enumerate(cells) if at in core and is_value(cell)]
        wide = len(cells) in (width - 1, width, len(rows[first].cells)) and len(cells) >= min(2, width)
        return (
            wide and not (numbers and cells[min(core)]) and not (is_setting(cells[0]) and not _is_units(rows[n], core))
        )

    if first and _is_units(rows[first - 1], core) and fits(first - 2) and (first == 2 or width > 2):
        return first - 2, first - 1
    return (first - 1 if fits(first - 1) else -1), first


def find_layout(text: Text, known: Sequence[str]) -> Layout:
    """Titles that are ``known`` help to find the header."""
    rows = text.rows
    shapes = [_shape(row) for row in rows[:HEAD]]
    counts = Counter(shape for shape in reversed(shapes) if shape[1])
    if not counts:
        raise InputError(f"{text.label}: has no rows of numbers; give a header and a row for each sample")
    leads, core = max(counts, key=lambda shape: counts[shape] * len(shape[1]) * (4 if shape[0] else 1))
    # Beside settings, a row of samples starts with a word.
    like = [core <= found and (lead or not leads or min(core) > 1) for lead, found in shapes]
    runs = [list(group) for is_like, group in groupby(range(len(like)), like.__getitem__) if is_like]
    run = next(each for each in runs if len(each) >= min(_RUN, max(map(len, runs))))[0]
    at, start = _find_header(rows, runs[0][0], run, core, known)
    header, units = rows[at] if at >= 0 else None, None
    # Rows of units, rules, comments and settings may stand between the header and the samples.
    while header and start < len(rows) and not like[min(start, len(like) - 1)]:
        if _is_units(row := rows[start], core):
            units = units if units and not re.search(r"\w", row.cell(min(core))) else row
        elif not is_comment(row) and not is_setting(row.cells[0]):
            break
        start += 1
    body = [row for row in rows[start:] if not is_comment(row) and (header is None or row.cells != header.cells)]
    if not body:
        raise InputError(f"{text.label}: has no rows of numbers; give a header and a row for each sample")
    if header and (cells := _aligned(header.cells, body[0], core, text.separator)) != header.cells:
        header = Row(header.line, cells)
    side = _side_columns(body[:HEAD], core, header)
    notes = [
        "\t".join(row.cells).replace("\t", " " if text.separator == " " else "\t")
        for row in rows[:start]
        if row is not rows[at] or at < 0
    ]
    notes += ["\t".join(row.cell(at) for at in block) for block in side for row in rows[max(at, 0) : start + 100]]
    width = len(header.cells) if header else max(max(core) + 1, len(body[0].cells))
    if header:
        # Settings may lengthen the header: as "dt = 1", or with their values in the row below.
        notes += [f"{cell}\t{units.cell(n) if units else ''}" for n, cell in enumerate(header.cells) if n > max(core)]
        notes += [" ".join(header.cells)] * is_comment(header)
        width -= sum(map(is_setting, header.cells[max(core) + 1 :]))
    found = {at for row in body[:20] for at, cell in enumerate(row.cells[:width]) if is_value(cell)} | core
    found |= {at for at, name in enumerate(match_names(header.cells if header else [], known)) if name}
    found |= {
        at
        for at, cell in enumerate(header.cells if header else [])
        if time_rank(cell) == 0 and body[0].cell(at) and not re.fullmatch(DATE, body[0].cell(at))
    }
    columns = sorted(at for at in found.difference(*side) if at < width)
    titles, unit_cells = ({at: row.cell(at) if row else "" for at in columns} for row in (header, units))
    return Layout(Table(text, header, body, width), columns, titles, unit_cells, Settings(notes))


def _aligned(cells: list[str], sample: Row, core: frozenset[int], separator: str) -> list[str]:
    """The header's cells, each above its column."""
    width = len(sample.cells)
    if separator == " " and len(cells) > width:
        return _joined(cells, width)
    # Between commas, a cell too many is more likely half of a number with a decimal comma.
    if len(cells) == width - 1 == max(core) and separator != ",":
        untitled = all(time_rank(cell) is None for cell in cells) or re.fullmatch(DATE, sample.cells[0])
        return ["", *cells] if untitled else cells
    return cells


def _side_columns(body: list[Row], core: frozenset[int], header: Row | None) -> list[list[int]]:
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
