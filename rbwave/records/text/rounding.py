"""The evenly spaced times behind a column that was printed with too few digits."""

import numpy as np

from rbwave.arrays import Array

#: Times that are even to this fraction of their step stay as written.
_HARMLESS = 0.02
#: Without a stated interval, so many uneven steps are needed: one or two are a lost or a repeated sample.
_MIN_UNEVEN_STEPS = 8
_BLOCK = 2**18


def is_even(times: Array) -> bool:
    steps = np.diff(times)
    return len(steps) > 0 and steps.min() > 0 and np.ptp(steps) <= _HARMLESS * steps.min()


def _decade(times: Array) -> Array:
    return 10.0 ** np.floor(np.log10(np.maximum(np.abs(times), 1e-300)) + 1e-12)


def _last_place(numbers: Array) -> float:
    """Return the largest power of ten of which all numbers are multiples."""
    for power in _decade(np.abs(numbers).max()) * 10.0 ** -np.arange(12):
        if np.abs(numbers / power - np.rint(numbers / power)).max() < 1e-4:
            return float(power)
    return 0.0


class _Digits:
    """The place value of the last printed digit, for a fixed number of decimals or of significant digits."""

    def __init__(self, times: Array) -> None:
        some = np.concatenate([times[:1000], np.random.default_rng(0).choice(times, 4000)])
        some = some[some != 0]
        self.fixed = _last_place(some) if len(some) else 0.0
        self.relative = _last_place(some / _decade(some)) if len(some) else 0.0

    def place_value(self, times: Array) -> Array:
        return np.maximum(self.fixed, self.relative * _decade(times))

    def allow(self, times: Array, start: float, step: float) -> bool:
        """Return whether rounding turns these even times into the printed ones, with a little room for the fit."""
        for first in range(0, len(times), _BLOCK):
            part = times[first : first + _BLOCK]
            errors = np.abs(start + step * np.arange(first, first + len(part)) - part)
            if (errors > 0.6 * self.place_value(part) + 0.01 * step).any():
                return False
        return True


def restored(times: Array, interval: float | None, start: float | None) -> Array | None:
    """Return the even times that round to these non-decreasing ones, or None if there are none or these are even."""
    if len(times) < 3 or is_even(times):
        return None
    digits = _Digits(times)
    count = len(times)
    # An interval that is a multiple of the last digit explains nothing: a sample is lost, or the note is rounded too.
    last_digit = digits.place_value(times[[0, -1]]).max()
    if interval and last_digit and abs(interval / last_digit - max(1, round(interval / last_digit))) < 1e-6:
        interval = None
    if interval and start is not None and (digits.allow(times, start, interval) or not times.any()):
        return start + interval * np.arange(count)
    # Where the printed time jumps, the true one is halfway.
    jumps = np.flatnonzero(np.diff(times))
    if len(jumps) < 2:
        return None
    # Each time twice is two values for each, and no rounding.
    repeated = len(jumps) < count - 1 and np.ptp(np.diff(jumps, prepend=-1, append=count - 1)) == 0
    if len(jumps) > 2**16:
        jumps = np.random.default_rng(0).choice(jumps, 2**16)
    middles = (times[jumps] + times[jumps + 1]) / 2
    step = (times[-1] - times[0]) / (count - 1)
    weights = 1 / np.clip(digits.place_value(middles), 1e-6 * step, step)
    if interval:
        start = float(np.average(middles - interval * (jumps + 0.5), weights=weights**2))
        if digits.allow(times, start, interval):
            return start + interval * np.arange(count)
    steps = np.diff(times)
    usual = np.median(steps[:: 1 + count // 4096])
    if repeated or np.count_nonzero(np.abs(steps - usual) > _HARMLESS * step) < _MIN_UNEVEN_STEPS:
        return None
    del steps
    slope, offset = np.polyfit(jumps + 0.5, (middles - times[0]) / step, 1, w=weights / weights.max())
    first = times[0] + step * offset
    step = step * slope
    return (
        first + step * np.arange(count)
        if len(jumps) >= _MIN_UNEVEN_STEPS and digits.allow(times, first, step)
        else None
    )
