"""Numbers with a decimal point or a decimal comma, and with or without marks between thousands."""

import re
from collections.abc import Iterable
from functools import lru_cache

_SPELLING = str.maketrans("−–dD\u00a0\u202f\u2009’", "--ee   '")


def _pattern(decimal: str, other: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d+|\.)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def _spelt(cell: str) -> str:
    """Normalize the spelling, and remove the ' or ="…" with which spreadsheets keep a number as text."""
    return cell.removeprefix("'").removeprefix("=").strip('"').translate(_SPELLING)


@lru_cache(maxsize=2**14)
def _marks(cell: str) -> str:
    """Return the decimal marks with which this cell is a number."""
    spelt = _spelt(cell)
    return "".join(mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(spelt))


def is_number(cell: str) -> bool:
    return bool(_marks(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks of those cells that allow only one."""
    return {marks for marks in map(_marks, cells) if len(marks) == 1}


def parse(cell: str, table_marks: set[str]) -> float:
    """Read a number, or raise a ValueError with the cause and the fix. A cell such as 1,234 follows its table."""
    spelt = _spelt(cell)
    marks = _marks(cell)
    if not marks:
        raise ValueError("is no number; write a plain number without a unit, or delete the row")
    if len(marks) == 2 and ("," in spelt or "." in spelt):
        # 1.234 among decimal commas may as well be a slip.
        if len(table_marks) == 2 or ("," in spelt and not table_marks) or ("." in spelt and "," in table_marks):
            raise ValueError("has a mark that may stand for decimals or thousands; use decimal points, and no other")
        marks = min(table_marks, default=".")
    elif spelt.count(".") > 1 and "," not in spelt:
        raise ValueError("has more than one point; use decimal points, and no other")
    value = float(spelt.translate(_TO_PYTHON[marks[0]]))
    if abs(value) == float("inf"):
        raise ValueError("is too large; rescale the column")
    return value
