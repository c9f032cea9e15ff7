"""The header of a text export, among notes that may look like one."""

import re
from collections.abc import Sequence

from rbwave.records.text.instrument_notes import Settings, is_setting
from rbwave.records.text.rows import Row, is_value
from rbwave.records.text.table import is_comment
from rbwave.records.text.time_stamps import DATE
from rbwave.records.text.titles import is_counter, is_unit_cell, match_names, time_rank, time_unit, value_unit

#: The columns in which a typical row of samples has values.
Core = frozenset[int]
#: What stands in the place of a number that is missing or damaged.
_FAULT = re.compile(r"|.*\d.*|[-+−]?(nan|inf(inity)?|∞)|n/?a|null|none|#.*[!?#]|#N/A|-+", re.IGNORECASE)


def _is_units(row: Row, core: Core) -> bool:
    cells = [row.cell(col) for col in core]
    return any(cells) and all(map(is_unit_cell, cells))


def underlines(row: Row, core: Core) -> bool:
    """Return whether this is a row of units below a header. One unit of time shows that, whatever the others are."""
    timed = any(time_unit(row.cell(col)) for col in core) and not any(is_value(row.cell(col)) for col in core)
    return timed or _is_units(row, core)


def _is_remark(row: Row) -> bool:
    """Return whether this is a remark on the unit or the sampling, whose words would pass for titles."""
    line = " ".join(row.cells)
    on_unit = re.fullmatch(r"#? ?times? (is |are )?in \S+", line, re.IGNORECASE)
    return bool(on_unit or (not is_setting(row.cells[0]) and Settings([line[:40]]).intervals))


def _score(row: Row, core: Core, known: Sequence[str]) -> int:
    """Count the known names in a row that may be a header, and add 1 for a title of times or counts."""
    names = match_names(row.cells, known)
    if _is_remark(row) or (_is_units(row, core) and not any(names)) or len(row.cells) < min(2, len(core)):
        return 0
    for col in core:
        # Channels may have numbers for names, but only whole ones.
        numeric = is_value(cell := row.cell(col)) or re.match(r"\d+:", cell)
        if numeric and not names[col] and not re.fullmatch(r"'.*|\d{1,4}", cell):
            return 0
    cells = row.cells[: max(core) + 1]
    # "Samples, 3" is a note.
    counted = any(map(is_counter, cells)) and not any(map(is_value, cells))
    timed = counted or any(time_rank(cell) is not None for cell in cells)
    if is_value(row.cell(min(core))) and not (names[min(core)] and timed):
        return 0
    return len(set(names) - {None}) + timed


def _is_faulty(row: Row, core: Core) -> bool:
    """Return whether this is a row of samples, although a damaged one."""
    cells = [row.cell(col) for col in sorted(core)]
    numbered = not cells[0] and all(re.fullmatch(r"[1-9]\d?", cell) for cell in cells[1:])
    like = any(map(is_value, cells)) and (is_value(cells[0]) or _FAULT.fullmatch(cells[0]) is not None)
    is_full_width = len(row.cells) > max(core) and (core != {0} or len(row.cells) == 1)
    return like and not numbered and is_full_width and not is_comment(row) and not is_setting(cells[0])


def _fits(row: Row, sample: Row, core: Core) -> bool:
    """Return whether a row without a known title has the shape of a header."""
    cells = [cell for cell in row.cells if "=" not in cell or not is_setting(cell)]
    width = max(core) + 1
    if len(cells) not in (width - 1, width, len(sample.cells)) or len(cells) < min(2, width) or _is_remark(row):
        return False
    has_numbers = any(is_value(row.cell(col)) for col in core)
    return not (has_numbers and row.cell(min(core))) and (_is_units(row, core) or not is_setting(cells[0]))


def find_header(rows: list[Row], first: int, block: int, core: Core, known: Sequence[str]) -> tuple[int | None, int]:
    """Return the index of the header, and that of the first row after the notes and the header.

    ``first`` is the first row that is like a sample, and ``block`` the first of many such rows in succession.
    """
    scores = [_score(row, core, known) for row in rows[: block + 1]]
    if any(scores):
        merits = [(scores[n], not underlines(rows[n], core), not is_comment(rows[n])) for n in range(len(scores))]
        best = max(range(len(scores)), key=lambda n: (merits[n], n))
        best = next(n for n, row in enumerate(rows) if row.cells == rows[best].cells)
        between = [row for row in rows[best + 1 : first] if not is_comment(row) and not underlines(row, core)]
        # A note such as "Source, CH1" or "Time, noon" may be far above the samples.
        if all(_is_faulty(row, core) for row in between) or not (is_setting(rows[best].cells[0]) or len(between) > 1):
            return best, best + 1
    # A faulty row above the first good one is kept, so that it is reported.
    sample = rows[first]
    while first and _is_faulty(rows[first - 1], core):
        first -= 1
    # In a table of two columns, any note above the units has the shape of a header.
    underlined = first > 1 and _is_units(rows[first - 1], core) and (first == 2 or max(core) > 1)
    if underlined and _fits(rows[first - 2], sample, core):
        return first - 2, first - 1
    return (first - 1 if first and _fits(rows[first - 1], sample, core) else None), first


def _joined(cells: list[str], width: int, known: Sequence[str]) -> list[str]:
    """Rejoin titles such as Channel A or t / ms, which spaces between the columns tore apart."""
    joined = cells[:1]
    for cell in cells[1:]:
        unit = cell not in known and (cell in ("/", "in") or time_unit(cell) or (value_unit(cell) and cell != "A"))
        if unit or re.fullmatch(r"(?i)ch(annel)?", joined[-1]):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined if len(joined) == width else cells


def aligned(cells: list[str], sample: Row, core: Core, separator: str, known: Sequence[str]) -> list[str]:
    """Return the header's cells, each above its column."""
    width = len(sample.cells)
    if separator == " " and len(cells) > width:
        return _joined(cells, width, known)
    # Between commas, a cell too many is more likely half of a number with a decimal comma.
    if len(cells) == width - 1 == max(core) and separator != ",":
        untitled = all(time_rank(cell) is None for cell in cells) or re.fullmatch(DATE, sample.cells[0])
        return ["", *cells] if untitled else cells
    return cells
