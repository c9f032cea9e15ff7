"""Numbers with a decimal point or a decimal comma, and with or without marks between thousands."""

import re
from collections.abc import Iterable

_SPELLING = str.maketrans("−–dD\u00a0\u202f\u2009’", "--ee   '")


def _pattern(decimal: str, other: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d+|\.)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def _spelt(cell: str) -> str:
    """Without the ' or ="…" with which spreadsheets keep a number as text."""
    return cell.removeprefix("'").removeprefix("=").strip('"').translate(_SPELLING)


def _marks(cell: str) -> str:
    """The decimal marks with which this cell is a number."""
    spelt = _spelt(cell)
    return "".join(mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(spelt))


def is_number(cell: str) -> bool:
    return bool(_marks(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """That of the first cell that allows only one, or None if there is no such cell."""
    return next((marks for marks in map(_marks, cells) if len(marks) == 1), None)


def parse(cell: str, mark: str | None) -> float:
    """Raises a ValueError that gives the cause and the mend."""
    spelt = _spelt(cell)
    if mark is None and "," in spelt and is_number(cell):
        raise ValueError("has a comma that may mark decimals or thousands; write it with a decimal point, or without")
    if not _PATTERNS[mark or "."].fullmatch(spelt):
        if is_number(cell):
            raise ValueError(f"does not use the decimal mark {mark!r} of the other numbers; use one mark throughout")
        raise ValueError("is no number; write a plain number without a unit, or delete the row")
    if mark == "," and "." in spelt and "," not in spelt:
        raise ValueError("has a point among decimal commas; use one decimal mark, and none between thousands")
    value = float(spelt.translate(_TO_PYTHON[mark or "."]))
    if abs(value) == float("inf"):
        raise ValueError("is too large; rescale the column")
    return value
