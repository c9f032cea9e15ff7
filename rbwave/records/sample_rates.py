"""Even sampling in formats that round it, and the note that keeps it exact along with the channels' names."""

import re
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import quote, unquote

import numpy as np
from numpy.typing import ArrayLike

from rbwave.arrays import Array
from rbwave.errors import InputError, warn
from rbwave.files import PathLike
from rbwave.records.measured import converted

_NOTE = re.compile(r"rbwave:start=([-+.\de]+);interval=([-+.\de]+);unit=(s?);names=([^;]*);")
#: A header's sampling may be rounded by this fraction at most.
_ROUNDING = 0.01


class Note(NamedTuple):
    """The exact sampling and the channels' names, which rbwave writes into a file's comment."""

    start: float
    interval: float
    #: "s", or None for a problem without units, whose times stand for seconds in the header.
    time_unit: str | None
    names: Sequence[str]

    def text(self) -> str:
        names = ",".join(quote(name, safe="") for name in self.names)
        return f"rbwave:start={self.start!r};interval={self.interval!r};unit={self.time_unit or ''};names={names};"

    def times(self, count: int) -> Array:
        return self.start + self.interval * np.arange(count)

    def titles(self, count: int) -> Sequence[str]:
        """Return the names, or empty ones if another program has taken channels out."""
        return self.names if len(self.names) == count else [""] * count


def find_note(text: str) -> Note | None:
    match = _NOTE.search(text)
    if match is None:
        return None
    return Note(float(match[1]), float(match[2]), match[3] or None, list(map(unquote, match[4].split(","))))


def sampling_note(path: PathLike, times: Array, names: Sequence[str], time_unit: str | None) -> Note:
    """Return the note for these times, which must be evenly spaced."""
    seconds = converted(times, time_unit, "s")
    interval = float(seconds[-1] - seconds[0]) / max(1, len(seconds) - 1)
    note = Note(float(seconds[0]), interval, time_unit and "s", names)
    if not interval > 0 or np.abs(note.times(len(seconds)) - seconds).max() > 1e-6 * interval:
        raise InputError(f"{path}: this format needs evenly spaced times; write .csv or .npz")
    return note


def header_integer(path: PathLike, value: float, maximum: int, what: str, exact_in: str) -> int:
    """Round a value for a header that holds only whole numbers, and warn or refuse if that changes it."""
    rounded = round(value)
    if not 1 <= rounded <= maximum or abs(rounded - value) > _ROUNDING * value:
        raise InputError(
            f"{path}: the {what} is {value:.6g}, and this format holds only whole numbers from 1 to {maximum}; "
            "write .csv or .npz, or set another number of samples under [recording] (add it if it is missing)"
        )
    if abs(rounded - value) > 1e-9 * value:
        warn(
            f"{path}: the {what} is {value:.9g}, which rbwave reads from the {exact_in}; other programs may take "
            f"{rounded} from the header, so give them .csv or .npz"
        )
    return rounded


def single_precision(path: PathLike, values: Array) -> Array:
    """Return the values in the single precision that other programs expect."""
    limits = np.finfo(np.float32)
    peak = np.abs(values).max()
    if peak > limits.max or 0 < peak < limits.tiny / limits.eps:
        raise InputError(f"{path}: a peak of {peak:.3g} does not fit single precision; write .csv or .npz")
    return values.astype(np.float32)


def shortest_decimal(values: ArrayLike) -> Array:
    """Convert to double precision by the printed digits. In single precision, 0.001 is 0.00100000005."""
    return np.asarray(values).astype(str).astype(float)
