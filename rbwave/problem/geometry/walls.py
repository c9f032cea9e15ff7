"""The conditions on the box's walls."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rbwave.problem.parameters.ranges import Ranges, Value
from rbwave.problem.tables.schema import AXES, BadKey, as_table, check_at, choice, required

#: These reflect everything.
CLOSED = ("dirichlet", "neumann")
MEANINGS = {
    "pressure": {"free": "dirichlet", "rigid": "neumann"},
    "displacement": {"free": "neumann", "rigid": "dirichlet"},
}
_KEY = "domain.boundary"
#: The parameter that a range of impedance for all walls becomes.
_COMMON = "boundary_impedance"

Walls = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Boundary:
    """The conditions and the impedances by the walls' names, and the walls that the user left out."""

    conditions: dict[str, str]
    impedances: dict[str, Value]
    defaults: tuple[str, ...]

    def table(self, ranges: Ranges) -> dict[str, Any]:
        return self.conditions | {name: {"impedance": ranges.write(value)} for name, value in self.impedances.items()}


def wall_names(dimension: int) -> list[str]:
    return [f"{axis}_{end}" for axis in AXES[:dimension] for end in ("min", "max")]


def axis_and_end(wall: str) -> tuple[int, int]:
    """Return the axis of a wall such as "y_max", and 0 or 1 for its lower or upper end."""
    return divmod(wall_names(len(AXES)).index(wall), 2)


def wall_name(value: Any, dimension: int) -> str:
    names = wall_names(dimension)
    if isinstance(value, str) and value in wall_names(len(AXES))[len(names) :]:
        raise ValueError(f"a {dimension}D box has no wall {value}; use {', '.join(names)}")
    return choice(value, names)


def _condition(value: Any, key: str, wave: str, implicit_name: str, ranges: Ranges) -> tuple[str, Value | None]:
    if isinstance(value, str) and value.strip().lower() == "impedance":
        raise BadKey(key, "an impedance needs its value; write { impedance = 50.0 }")
    if not isinstance(value, Mapping):
        word = check_at(key, choice, value, (*CLOSED, "absorbing", *MEANINGS[wave]))
        return MEANINGS[wave].get(word, word), None
    impedance = required(as_table(value, key, ("impedance",)), "impedance", key)
    return "impedance", ranges.read(impedance, f"{key}.impedance", implicit_name)


def read_boundary(value: Any, dimension: int, wave: str, ranges: Ranges) -> Boundary:
    """Read ``domain.boundary``: one condition for all walls, or a table by wall."""
    names = wall_names(dimension)
    value = {} if value is None else value
    if isinstance(value, Mapping) and set(value) != {"impedance"}:
        for name in set(value) & set(wall_names(len(AXES))):
            check_at(_KEY, wall_name, name, dimension)
        given = as_table(value, _KEY, names)
        walls = {
            name: _condition(given.get(name, "dirichlet"), f"{_KEY}.{name}", wave, f"{name}_impedance", ranges)
            for name in names
        }
    else:
        common = _condition(value, _KEY, wave, _COMMON, ranges)
        if common[1] == _COMMON:
            ranges.shared[_COMMON] = ranges.used[_COMMON]
        walls = given = dict.fromkeys(names, common)
    return Boundary(
        {name: condition for name, (condition, _) in walls.items()},
        {name: impedance for name, (_, impedance) in walls.items() if impedance is not None},
        tuple(name for name in names if name not in given),
    )
