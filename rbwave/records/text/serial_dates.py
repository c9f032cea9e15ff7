"""Times that a spreadsheet or MATLAB wrote as days since its epoch."""

import re

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import warn
from rbwave.records.text.time_stamps import DAY

#: The years 1970 to 2100, in the days of spreadsheets and of MATLAB's datenum.
_RANGES = ((25_569, 73_051), (719_529, 767_011))
_DATE_TITLE = r"date|datum|fecha|serial|excel|days?\b"
#: An interval or a rate is round if it has so many significant digits.
_ROUND_DIGITS = 3


def _resolution(days: Array) -> float:
    """Return the place value of the last digit that was printed, or of the last bit."""
    bit = float(np.spacing(days.max()))
    top = days[:4096]
    place_values = (10.0**-digits for digits in range(11) if np.abs(np.round(top, digits) - top).max() <= bit)
    return max(next(place_values, 0.0), 2 * bit)


def _rounded(interval: float, uncertainty: float) -> float | None:
    """Return the interval with the fewest digits, or with the roundest rate, that agrees with this one."""
    for digits in range(1, _ROUND_DIGITS + 1):
        for candidate in (float(f"{interval:.{digits}g}"), 1 / float(f"{1 / interval:.{digits}g}")):
            if abs(candidate - interval) <= uncertainty:
                return candidate
    return None


def from_serial_dates(times: Array, title: str, label: str, origin: float | None = None) -> Array | None:
    """Return the seconds since ``origin`` or the earliest time, or None if these times are no serial dates.

    They are if they lie in the range of dates, and either the title says so, or their step is round only in seconds.
    """
    first = times.min()
    if len(times) < 2 or not any(low <= first < times.max() < high for low, high in _RANGES):
        return None
    resolution = _resolution(times)
    step = np.ptp(times) / (len(times) - 1)
    is_even = np.abs(times - first - step * np.arange(len(times))).max() <= 1.01 * resolution
    # The median of uneven steps is that of a recording with gaps.
    usual = step if is_even else float(np.median(np.abs(np.diff(times))))
    uncertainty = resolution / (len(times) - 1) if is_even else resolution
    interval = _rounded(DAY * usual, DAY * uncertainty) if usual > 0 else None
    if not re.search(_DATE_TITLE, title, re.IGNORECASE):
        # Plain times, such as the seconds of the day, have a round step as they are written.
        round_off = 2 * np.spacing(times.max()) / (len(times) - 1 if is_even else 1)
        if not 0 < usual < 1 or abs(float(f"{usual:.2g}") - usual) <= round_off:
            return None
        if interval is None:
            warn(f"{label}: the times may be serial dates; if so title them 'date', and else give --time-unit")
            return None
        warn(f"{label}: the times are read as serial dates, {interval:g} s apart; if they are not, give --time-unit")
    start = DAY * (first - (first if origin is None else origin))
    if is_even and (interval or resolution < step):
        if resolution > step / 2:
            warn(f"{label}: the dates have too few digits; they are taken as even, {interval or DAY * step:g} s apart")
        return start + (interval or DAY * step) * np.arange(len(times))
    return start + DAY * (times - first)
