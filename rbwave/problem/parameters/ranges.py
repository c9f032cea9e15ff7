"""Values that are fixed or vary: numbers, ranges, and the names of parameters."""

import copy
import keyword
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from rbwave.errors import suggest
from rbwave.problem.parameters.bindings import BINDABLE, Binding, errors_at, names_in
from rbwave.problem.tables.advice import show
from rbwave.problem.tables.schema import BadKey, check_at, is_list, number, positive

#: A number, or a parameter's name.
Value = float | str
Range = tuple[float, float]
T = TypeVar("T")

#: The other columns of result tables, and the other arguments of functions that take parameters by name.
RESERVED = (
    *("t", "norm", "error_lower", "error_upper"),
    *("input", "self", "mu", "derivatives", "times", "solver", "problem", "__debug__"),
)


def value_at(value: Value, point: Mapping[str, float]) -> float:
    """Return a number as it is, and a parameter's value at the point."""
    return point[value] if isinstance(value, str) else value


def fixed_value(value: Any, values: Mapping[str, float]) -> Any:
    """Return the number for a name among the ``values``, and anything else as it is."""
    return values.get(value, value) if isinstance(value, str) else value


def check_parameter_name(name: Any, key: str, earlier: Iterable[str], kind: str = "parameter") -> None:
    """Refuse a bad or repeated name of a parameter, or of the ``kind`` of part that lends its name to one."""
    if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
        raise BadKey(key, f"{show(name)} cannot name a parameter; use ASCII letters, digits and _, with no digit first")
    if keyword.iskeyword(name) or name.lower() in RESERVED:
        raise BadKey(key, f"{name!r} is reserved; choose another name, such as '{name}_{kind}'")
    if name.lower() in (other.lower() for other in earlier):
        raise BadKey(key, f"{name!r} is a duplicate (letter case does not count); give each {kind} its own name")


def _range(value: Any, check: Callable[[Any], float], if_equal: str) -> Range:
    if not is_list(value) or len(value) != 2:
        raise ValueError(f"must be a range [low, high], not {show(value)}")
    low, high = map(check, value)
    if low == high:
        raise ValueError(f"the range's ends are equal; {if_equal}{low:.15g}")
    if low > high:
        raise ValueError(f"the range is reversed; write [{high:.15g}, {low:.15g}]")
    return low, high


def read_ranges(table: Any) -> dict[str, Range]:
    """Read the table ``parameters``. Its ranges may have any sign."""
    if not isinstance(table, Mapping):
        raise BadKey("parameters", f"must be a table of NAME = [low, high], not {show(table)}")
    ranges: dict[str, Range] = {}
    for name, value in table.items():
        check_parameter_name(name, "parameters", ranges)
        ranges[name] = check_at(f"parameters.{name}", _range, value, number, "widen it, or replace the name by ")
    return ranges


class Ranges:
    """A collector of a problem's parameters, in the order in which its values are read."""

    def __init__(self, table: Any) -> None:
        #: These come from the table ``parameters``, which any value may name.
        self.shared = read_ranges(table)
        self.used: dict[str, Range] = {}
        #: These are the names that stand for places, sizes and timings, by the key of their table.
        self.bindings: dict[str, Binding] = {}

    def read(self, value: Any, key: str, implicit_name: str, check: Callable[[Any], float] = positive) -> Value:
        """Check a number, a range or a name. A range in place becomes the parameter ``implicit_name``."""
        if isinstance(value, str) and value.isidentifier():
            if value not in self.shared:
                fix = (
                    suggest(value, self.shared) if self.shared else f"add {value} = [low, high] there, or a number here"
                )
                raise BadKey(key, f"{show(value)} is not in [parameters]; {fix}")
            for end in self.shared[value]:
                check_at(f"parameters.{value} (as {key})", check, end)
            self.used.setdefault(value, self.shared[value])
            return value
        if not is_list(value):
            return check_at(key, check, value)
        word = key.rpartition(".")[2]
        ends = check_at(key, _range, value, check, f"for a fixed {word} give one number: {word} = ")
        if implicit_name.lower() in (name.lower() for name in (*self.shared, *self.used)):
            raise BadKey(
                key, f"its range would be the parameter {implicit_name!r}, which exists already; rename one of them"
            )
        self.used[implicit_name] = ends
        return implicit_name

    def bind(self, table: Any, key: str, read: Callable[[Any], T]) -> T:
        """Return what ``read`` makes of a table at the middle of the ranges that it names, and check their corners."""
        given = table if isinstance(table, Mapping) else {}
        entries = {word: given[word] for word in BINDABLE if any(names_in(given.get(word)))}
        if not entries:
            return read(table)
        ranges = {}
        for word, entry in entries.items():
            for name in names_in(entry):
                ranges[name] = self.ends(self.read(name, f"{key}.{word}", name, BINDABLE[word][0]))
        binding = Binding(entries, ranges)
        result = read({**given, **binding.at(binding.middle)})
        for corner in binding.corners():
            with errors_at(corner):
                read({**given, **binding.at(corner)})
        self.bindings[key] = binding.cleaned()
        return result

    def bound_entries(self, key: str) -> dict[str, Any]:
        """Return the entries of a table in which names stand. This is the inverse of `bind`."""
        return self.bindings[key].entries if key in self.bindings else {}

    def without(self, names: Iterable[str]) -> "Ranges":
        """Return a copy without these parameters, among which are all that have a binding."""
        dropped = set(names)
        result = copy.copy(self)
        result.shared = {name: ends for name, ends in self.shared.items() if name not in dropped}
        result.used = {name: ends for name, ends in self.used.items() if name not in dropped}
        result.bindings = {}
        return result

    def ends(self, value: Value) -> Range:
        return self.used[value] if isinstance(value, str) else (value, value)

    def write(self, value: Value) -> Value | Range:
        """Return a value as a table holds it. This is the inverse of `read`."""
        return self.used[value] if isinstance(value, str) and value not in self.shared else value

    def check_all_used(self) -> None:
        for name in self.shared:
            if name not in self.used:
                raise BadKey(f"parameters.{name}", f'is not used; write "{name}" in place of a number, or remove it')
