"""Receivers, single or in lines."""

import copy
import dataclasses
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic.dataclasses import dataclass

from rbwave.problem.parameters.ranges import Ranges
from rbwave.problem.tables import schema
from rbwave.problem.tables.advice import show
from rbwave.problem.tables.schema import SAME_PLACE, BadKey, Name, Position, build, check_dimension, numbered

MAX_RECEIVERS = 10_000

#: These are the wave itself, and its first and second derivative in time.
QUANTITIES = ("displacement", "velocity", "acceleration")


def derivative_of(quantity: str | None) -> int:
    """Return how often a receiver of this quantity differentiates the wave in time."""
    return QUANTITIES.index(quantity) if quantity else 0


Width = Annotated[float | None, schema.optional(schema.not_negative)]
Quantity = Annotated[str | None, schema.optional(partial(schema.choice, choices=QUANTITIES))]


@dataclass(frozen=True)
class Receiver:
    """A sensor, which records the wave's average under a Gaussian.

    Attributes
    ----------
    name : str
        The name of its trace.
    center : tuple of float
        Its position.
    width : float or None
        The Gaussian's standard deviation. Zero is a point, and None leaves the width to the mesh.
    key : str
        The table that gave it, for messages.
    quantity : str or None
        "velocity" or "acceleration" for a derivative in time. Otherwise it records the wave itself.
    """

    name: Name
    center: Position
    width: Width = None
    key: str = dataclasses.field(default="receiver", compare=False, repr=False)
    quantity: Quantity = None

    @property
    def derivative(self) -> int:
        """Return how often the wave is differentiated in time: 0, 1 or 2."""
        return derivative_of(self.quantity)


@dataclass(frozen=True)
class ReceiverLine:
    name: Name
    first: Position
    last: Position
    count: Annotated[int, schema.validator(schema.count, low=2, high=MAX_RECEIVERS)]
    width: Width = None
    quantity: Quantity = None

    @property
    def centers(self) -> list[tuple[float, ...]]:
        return list(map(tuple, np.linspace(self.first, self.last, self.count).tolist()))


def column_name(name: str) -> str:
    """Return the same text for names that a table's header cannot tell apart."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def check_receiver_names(receivers: Iterable[tuple[str, str]], parameters: Iterable[str]) -> None:
    """Refuse names that clash as columns beside the time and the parameters. ``receivers`` are (key, name) pairs."""
    taken = {"t": "the time column"} | {column_name(name): f"the parameter {name}" for name in parameters}
    for key, name in receivers:
        if (column := column_name(name)) in taken:
            raise BadKey(
                f"{key}.name",
                f"{show(name)} duplicates the name of {taken[column]} (letter case does not count); choose another",
            )
        taken[column] = key


def _along(line: ReceiverLine, key: str) -> Iterator[Receiver]:
    for number, center in enumerate(line.centers, 1):
        table = {"name": f"{line.name}{number}", "center": center, "width": line.width, "quantity": line.quantity}
        yield dataclasses.replace(build(Receiver, table, key), key=key)


def _single(key: str, dimension: int, table: Any) -> Receiver:
    receiver = dataclasses.replace(build(Receiver, table, key), key=key)
    check_dimension(receiver, dimension, key)
    return receiver


def _line(key: str, dimension: int, table: Any) -> ReceiverLine:
    line = build(ReceiverLine, table, key)
    check_dimension(line, dimension, key)
    if line.first == line.last:
        raise BadKey(key, "first and last are the same place; give the line's two ends")
    return line


def read_receivers(
    singles: Any, lines: Any, dimension: int, ranges: Ranges
) -> tuple[tuple[Receiver, ...], dict[str, ReceiverLine]]:
    """Read the single receivers, and then those of each line. Return the lines too, by their keys."""
    receivers = []
    by_key = {}
    for key, entry in numbered(singles, "receiver", MAX_RECEIVERS):
        receivers.append(ranges.bind(entry, key, partial(_single, key, dimension)))
    for key, entry in numbered(lines, "receiver_line", MAX_RECEIVERS):
        by_key[key] = line = ranges.bind(entry, key, partial(_line, key, dimension))
        if (total := len(receivers) + line.count) > MAX_RECEIVERS:
            raise BadKey(f"{key}.count", f"makes {total} receivers; use at most {MAX_RECEIVERS} in all")
        receivers += _along(line, key)
    check_receiver_names(((receiver.key, receiver.name) for receiver in receivers), ranges.used)
    return tuple(receivers), by_key


def receivers_at(
    receivers: Iterable[Receiver], lines: Mapping[str, ReceiverLine], ranges: Ranges, values: Mapping[str, float]
) -> tuple[Receiver, ...]:
    """Return the receivers with these values for the names that stand in them, unchecked."""
    bindings = ranges.bindings
    centers = {key: iter(bindings[key].applied(line, values).centers) for key, line in lines.items() if key in bindings}
    result = []
    for receiver in receivers:
        moved = bindings[receiver.key].applied(receiver, values) if receiver.key in bindings else receiver
        if receiver.key in centers:
            moved = schema.set_fields(copy.copy(moved), center=next(centers[receiver.key]))
        result.append(moved)
    return tuple(result)


def receiver_tables(receivers: Iterable[Receiver], lines: Mapping[str, ReceiverLine], ranges: Ranges) -> dict[str, Any]:
    """Return the tables that give the receivers. Lines are written out, unless a name stands in one of them."""
    kept = lines if lines.keys() & ranges.bindings.keys() else {}
    singles = [receiver for receiver in receivers if receiver.key not in kept]
    tables = {"receiver": [schema.table_of(single) | ranges.bound_entries(single.key) for single in singles]}
    if kept:
        tables["receiver_line"] = [schema.table_of(line) | ranges.bound_entries(key) for key, line in kept.items()]
    return tables


def onto_wall(receivers: Iterable[Receiver], depth: float) -> tuple[Receiver, ...]:
    """Put those exactly on the last wall that miss it by round-off."""
    return tuple(
        dataclasses.replace(receiver, center=(*receiver.center[:-1], depth))
        if abs(receiver.center[-1] - depth) <= SAME_PLACE * depth
        else receiver
        for receiver in receivers
    )
