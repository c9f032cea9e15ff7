"""Receivers, single or in lines."""

import dataclasses
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Annotated, Any

import numpy as np
from pydantic.dataclasses import dataclass

from rbwave.problem.tables import schema
from rbwave.problem.tables.advice import show
from rbwave.problem.tables.schema import SAME_PLACE, BadKey, Name, Position, build, check_dimension, numbered

MAX_RECEIVERS = 10_000

Width = Annotated[float | None, schema.optional(schema.not_negative)]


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
    """

    name: Name
    center: Position
    width: Width = None
    key: str = dataclasses.field(default="receiver", compare=False, repr=False)


@dataclass(frozen=True)
class ReceiverLine:
    name: Name
    first: Position
    last: Position
    count: Annotated[int, schema.validator(schema.count, low=2, high=MAX_RECEIVERS)]
    width: Width = None


def _column(name: str) -> str:
    """Return the same text for names that a table's header cannot tell apart."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def check_receiver_names(receivers: Iterable[tuple[str, str]], parameters: Iterable[str]) -> None:
    """Refuse names that clash as columns beside the time and the parameters. ``receivers`` are (key, name) pairs."""
    taken = {"t": "the time column"} | {_column(name): f"the parameter {name}" for name in parameters}
    for key, name in receivers:
        if (column := _column(name)) in taken:
            raise BadKey(
                f"{key}.name",
                f"{show(name)} duplicates the name of {taken[column]} (letter case does not count); choose another",
            )
        taken[column] = key


def _along(line: ReceiverLine, key: str) -> Iterator[Receiver]:
    if line.first == line.last:
        raise BadKey(key, "first and last are the same place; give the line's two ends")
    for number, center in enumerate(np.linspace(line.first, line.last, line.count), 1):
        table = {"name": f"{line.name}{number}", "center": center, "width": line.width}
        yield dataclasses.replace(build(Receiver, table, key), key=key)


def read_receivers(singles: Any, lines: Any, dimension: int, parameters: Iterable[str]) -> tuple[Receiver, ...]:
    """Read the single receivers, and then those of each line."""
    receivers = []
    for key, entry in numbered(singles, "receiver", MAX_RECEIVERS):
        receivers.append(dataclasses.replace(build(Receiver, entry, key), key=key))
        check_dimension(receivers[-1], dimension, key)
    for key, entry in numbered(lines, "receiver_line", MAX_RECEIVERS):
        line = build(ReceiverLine, entry, key)
        check_dimension(line, dimension, key)
        if (total := len(receivers) + line.count) > MAX_RECEIVERS:
            raise BadKey(f"{key}.count", f"makes {total} receivers; use at most {MAX_RECEIVERS} in all")
        receivers += _along(line, key)
    check_receiver_names(((receiver.key, receiver.name) for receiver in receivers), parameters)
    return tuple(receivers)


def onto_wall(receivers: Iterable[Receiver], depth: float) -> tuple[Receiver, ...]:
    """Put those exactly on the last wall that miss it by round-off."""
    return tuple(
        dataclasses.replace(receiver, center=(*receiver.center[:-1], depth))
        if abs(receiver.center[-1] - depth) <= SAME_PLACE * depth
        else receiver
        for receiver in receivers
    )
