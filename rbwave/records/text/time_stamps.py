"""Dates and times of day that stand for the times of samples."""

import re
from collections.abc import Callable
from datetime import date
from functools import lru_cache

DAY = 86400
DATE = r"(?:\d{1,4}[-./]\w{1,3}[-./]|\d\d? [a-zA-Z]{3,9} |[a-zA-Z]{3,9} \d\d?,? )\d{2,4}"
_STAMP = re.compile(
    rf"'?(?:({DATE})(?:[T_]|,? +))?(\d\d?):([0-5]\d):([0-5]\d)(?:[.,:](\d+))?"
    r" ?([AP]M)? ?(?:Z|UTC|([+-])(\d\d):?(\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)


def is_stamp(cell: str) -> bool:
    return ":" in cell and _STAMP.fullmatch(cell) is not None


@lru_cache(maxsize=16)
def _day(text: str | None) -> int:
    """Return the ordinal of a date that starts with its year, and else 0: the month of 01/02/2026 cannot be known."""
    match = re.fullmatch(r"(\d{4})\D(\d+)\D(\d+)", text or "")
    return date(*map(int, match.groups())).toordinal() if match else 0


def is_dated(cell: str) -> bool:
    return re.match(r"'?\d{4}\D\d+\D\d+[T_, ]", cell) is not None


def _seconds(cell: str) -> tuple[int, float]:
    """Return the whole seconds and the fraction apart, since a float cannot hold a date to the nanosecond."""
    if not (match := _STAMP.fullmatch(cell.strip())):
        raise ValueError("is no date with a time; write it like the others, or delete the row")
    day, hour, minute, second, fraction, half, sign, zone_hours, zone_minutes = match.groups()
    hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
    zone = int(sign + "1") * (60 * int(zone_hours) + int(zone_minutes or 0)) if sign else 0
    try:
        days = _day(day)
    except ValueError:
        raise ValueError("has no valid date; write dates as 2026-01-31") from None
    return DAY * days + 3600 * hours + 60 * (int(minute) - zone) + int(second), float("0." + (fraction or "0"))


def stamp_parser(first: str) -> Callable[[str], float]:
    """Return a parser for the seconds since the stamp ``first``. It raises a ValueError with the cause and the fix."""

    def parse(cell: str) -> float:
        (whole, fraction) = _seconds(cell)
        (whole_origin, fraction_origin) = origin(first)
        return round(whole - whole_origin + (fraction - fraction_origin), 12)

    origin = lru_cache(maxsize=1)(_seconds)
    return parse
