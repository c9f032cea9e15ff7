"""Names of parameters that stand for a place, a size or a wavelet's timing, on which the equation depends non-affinely.

Shapes, wavelets and receivers hold plain numbers. A `Binding` remembers which of those stand for a parameter.
"""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeVar

import numpy as np

from rbwave.problem.tables.schema import BadKey, is_list, not_negative, number, positive, set_fields

T = TypeVar("T")

#: A name may stand in these keys. Each has the check of a range's ends, and the word for `Units.of`.
BINDABLE: dict[str, tuple[Callable[[Any], float], str]] = {
    **dict.fromkeys(("center", "lower", "upper", "first", "last", "vertices"), (number, "length")),
    "radius": (positive, "length"),
    "width": (not_negative, "length"),
    "frequency": (positive, "frequency"),
    "delay": (number, "time"),
}
_SCALARS = ("radius", "width", "frequency", "delay")
#: A table is checked at all corners of its parameters' ranges, or at so many random ones if there are more.
_MAX_CORNERS = 256


def names_in(value: Any, depth: int = 2) -> Iterator[str]:
    """Yield the names in a value, a position or a list of vertices."""
    if isinstance(value, str) and value.isidentifier():
        yield value
    elif depth and is_list(value):
        for entry in value:
            yield from names_in(entry, depth - 1)


def _filled(value: Any, values: Mapping[str, float], depth: int = 2) -> Any:
    if isinstance(value, str):
        return float(values[value]) if value in values else value
    return tuple(_filled(entry, values, depth - 1) for entry in value) if depth and is_list(value) else value


def _template(given: Any, checked: Any) -> Any:
    """Return the ``checked`` value, with the names of the ``given`` one in their places."""
    if isinstance(checked, tuple):
        entries = given if is_list(given) else [given]
        return tuple(_template(*pair) for pair in zip(entries, checked, strict=False))
    return given if isinstance(given, str) else checked


@dataclass(frozen=True)
class Binding:
    """A binding holds the entries of one table in which names stand, and the ranges of those names."""

    entries: dict[str, Any]
    ranges: dict[str, tuple[float, float]]

    @property
    def middle(self) -> dict[str, float]:
        return {name: (low + high) / 2 for name, (low, high) in self.ranges.items()}

    def corners(self) -> list[dict[str, float]]:
        """Return the corners of the ranges. A convex condition that holds there holds everywhere."""
        count = len(self.ranges)
        ends: Any = product((0, 1), repeat=count)
        if 2**count > _MAX_CORNERS:
            ends = [[0] * count, [1] * count, *np.random.default_rng(0).integers(2, size=(_MAX_CORNERS, count))]
        return [{name: span[end] for (name, span), end in zip(self.ranges.items(), row, strict=True)} for row in ends]

    def at(self, values: Mapping[str, float]) -> dict[str, Any]:
        """Return the entries with numbers in place of the names."""
        numbers = {name: values[name] for name in self.ranges}
        return {word: _filled(entry, numbers) for word, entry in self.entries.items()}

    def applied(self, instance: T, values: Mapping[str, float]) -> T:
        """Return an unchecked copy of a shape, a wavelet or a receiver, with these values in the fields that it has."""
        changes = {word: entry for word, entry in self.at(values).items() if hasattr(instance, word)}
        return set_fields(copy.copy(instance), **changes) if changes else instance

    def cleaned(self) -> "Binding":
        """Return the binding with floats and tuples throughout, once its table has passed the checks."""
        entries = {}
        for word, entry in self.entries.items():
            numbers = np.array(_filled(entry, self.middle), dtype=float, ndmin=0 if word in _SCALARS else 1)
            entries[word] = _template(entry, _filled(numbers.tolist(), {}))
        return Binding(entries, self.ranges)


def point_text(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in values.items())


@contextmanager
def errors_at(corner: Mapping[str, float]) -> Iterator[None]:
    """Turn a mistake at a corner of the ranges into one that names the corner, and says to narrow them."""
    try:
        yield
    except BadKey as error:
        cause = str(error).rpartition("; ")[0] or str(error)
        names = " or ".join(corner)
        raise BadKey("", f"{cause}, at {point_text(corner)}; narrow the range of {names} in [parameters]") from None
