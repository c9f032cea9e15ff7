"""The box with its walls, and the receivers in it."""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic.dataclasses import dataclass

from rbwave.problem.schema import (
    AXES,
    BadKey,
    Name,
    Position,
    Positive,
    as_table,
    at,
    build,
    checked,
    choice,
    count,
    numbered,
    per_axis,
    positive,
    show,
)
from rbwave.problem.terms import check_dimension

MAX_RECEIVERS = 10_000
CONDITIONS = ("dirichlet", "neumann")

Walls = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Domain:
    size: Annotated[tuple[float, ...], checked(lambda value: tuple(map(positive, per_axis(value))))]
    duration: Positive
    boundary: Any = "dirichlet"


@dataclass(frozen=True)
class Receiver:
    """Records the wave's average under a Gaussian. A width of None is one cell."""

    name: Name
    center: Position
    width: Annotated[float | None, checked(lambda value: None if value is None else positive(value))] = None


@dataclass(frozen=True)
class Recording:
    samples: Annotated[int, checked(count, low=2, high=1_000_000)] = 501


def wall_names(dimension: int) -> list[str]:
    return [f"{axis}_{end}" for axis in AXES[:dimension] for end in ("min", "max")]


def read_walls(boundary: Any, dimension: int) -> Walls:
    key, names = "domain.boundary", wall_names(dimension)
    if not isinstance(boundary, Mapping):
        condition = at(key, choice, boundary, CONDITIONS)
        return ((condition, condition),) * dimension
    for name in wall_names(len(AXES))[len(names) :]:
        if name in boundary:
            raise BadKey(key, f"a {dimension}D box has no wall {name}; use {', '.join(names)}")
    table = as_table(boundary, key, names)
    walls = [at(f"{key}.{name}", choice, table.get(name, "dirichlet"), CONDITIONS) for name in names]
    return tuple(zip(walls[::2], walls[1::2], strict=True))


def _column(name: str) -> str:
    """Names that a table's header cannot tell apart give the same text."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def read_receivers(value: Any, dimension: int, parameters: Iterable[str]) -> tuple[Receiver, ...]:
    taken = {"t": "the time column"} | {_column(name): f"the parameter {name}" for name in parameters}
    receivers = []
    for key, entry in numbered(value, "receiver", MAX_RECEIVERS):
        receiver = build(Receiver, entry, key)
        check_dimension(receiver.center, dimension, f"{key}.center")
        if (column := _column(receiver.name)) in taken:
            raise BadKey(
                f"{key}.name",
                f"{show(receiver.name)} duplicates the name of {taken[column]} (letter case does not count); "
                "choose another",
            )
        taken[column] = key
        receivers.append(receiver)
    return tuple(receivers)
