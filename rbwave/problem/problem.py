"""The description of a wave problem: u_tt - c² Δu = f on a box."""

import copy
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Self

from rbwave.errors import InputError, warn
from rbwave.problem.checks import review
from rbwave.problem.domain import Domain, Receiver, Recording, Walls, read_receivers, read_walls, wall_names
from rbwave.problem.medium import Layer, LayerTable, medium_table, read_medium, stack
from rbwave.problem.resolution import DEFAULT_ACCURACY, Knots, Resolution, read_resolution
from rbwave.problem.schema import BadKey, as_table, at, build, keys_of, table_of, text
from rbwave.problem.terms import Provenance, Term, read_terms, term_tables

__all__ = ["Layer", "Problem", "Receiver", "Term"]

TABLES = ("domain", "medium", "initial", "source", "receiver", "recording", "discretization", "name")
#: The table that each of these keys belongs in, for users who left out its header.
_HOMES = {
    **dict.fromkeys(keys_of(Domain), "domain"),
    **dict.fromkeys(("speed", "layer"), "medium"),
    **dict.fromkeys(("displacement", "velocity"), "initial"),
    **dict.fromkeys(keys_of(Recording), "recording"),
    **dict.fromkeys(keys_of(Resolution), "discretization"),
}


@contextmanager
def _blaming(label: str) -> Iterator[None]:
    try:
        yield
    except BadKey as error:
        raise InputError(f"{label}: {error}") from None


@dataclass(frozen=True, init=False, eq=False)
class Problem:
    """A checked, immutable problem. The keyword arguments are the tables of a problem file.

    A Python function may stand for a shape or a wavelet. Bad input raises `InputError`, and a likely
    mistake gives an `RbwaveWarning`.
    """

    #: The title, which may be empty.
    name: str
    #: The file's path, or "problem". Messages start with it.
    label: str
    size: tuple[float, ...]
    duration: float
    #: For each axis, the conditions at 0 and at its end.
    walls: Walls
    layers: tuple[Layer, ...]
    terms: tuple[Term, ...] = field(repr=False)
    receivers: tuple[Receiver, ...] = field(repr=False)
    samples: int
    degree: int
    splines: str
    #: The numbers of cells and steps, also where knots give them. None where a mesh is yet to be chosen.
    cells: tuple[int, ...] | None
    steps: int | None
    knots: tuple[Knots, ...] | None = field(repr=False)
    time_knots: Knots | None = field(repr=False)
    #: The relative error for which a mesh is to be chosen.
    accuracy: float
    _medium: tuple[LayerTable, ...] = field(repr=False)

    def __init__(self, /, **tables: Any) -> None:
        for message in self._read(tables, Provenance()):
            warn(message)

    @classmethod
    def from_tables(cls, tables: Any, source: Provenance) -> Self:
        """The problem in the tables of a file."""
        problem = cls.__new__(cls)
        for message in problem._read(tables, source):
            warn(message)
        return problem

    @classmethod
    def from_json(cls, text: str, label: str = "problem") -> Self:
        """The inverse of `to_json`. It reads no file, and does not look for likely mistakes again."""
        try:
            tables = json.loads(text)
        except (ValueError, RecursionError):
            raise InputError(f"{label}: the stored problem is not valid JSON; train the model again") from None
        return cls.from_tables(tables, Provenance(label, is_model=True))

    def to_json(self) -> str:
        """The tables with all defaults, wavelet files as samples, and placeholders for Python functions."""
        conditions = [condition for pair in self.walls for condition in pair]
        boundary = dict(zip(wall_names(self.dimension), conditions, strict=True))
        tables = {
            "name": self.name,
            "domain": {"size": self.size, "duration": self.duration, "boundary": boundary},
            "medium": medium_table(self._medium),
            "initial": {
                "displacement": term_tables(self.terms, "displacement"),
                "velocity": term_tables(self.terms, "velocity"),
            },
            "source": term_tables(self.terms, "source"),
            "receiver": [table_of(receiver) for receiver in self.receivers],
            "recording": {"samples": self.samples},
            "discretization": self._resolution_table(),
        }
        return json.dumps(tables, sort_keys=True, separators=(",", ":"), allow_nan=False)

    def with_mesh(
        self,
        cells: Any = None,
        steps: int | None = None,
        *,
        degree: int | None = None,
        knots: Any = None,
        time_knots: Any = None,
        splines: str | None = None,
    ) -> Self:
        """A copy on another mesh. What is not given stays as it is."""
        table = self._resolution_table()
        for group in ({"cells": cells, "knots": knots}, {"steps": steps, "time_knots": time_knots}):
            if any(value is not None for value in group.values()):
                table |= group | {"accuracy": None}
        table |= {key: value for key, value in [("degree", degree), ("splines", splines)] if value is not None}
        result = copy.copy(self)
        with _blaming(self.label):
            result._read_resolution(table, self.accuracy)
        return result

    @property
    def dimension(self) -> int:
        return len(self.size)

    @property
    def layered(self) -> bool:
        return len(self.layers) > 1

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """The range of each speed that varies, in the layers' order."""
        return {layer.name: (layer.low, layer.high) for layer in self.layers if layer.is_parameter}

    @property
    def has_mesh(self) -> bool:
        return self.cells is not None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return NotImplemented
        mine, theirs = ([(term.shape, term.wavelet) for term in side.terms] for side in (self, other))
        return mine == theirs and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return hash((self.size, self.duration, self.layers, self.cells, self.steps))

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _read(self, tables: Any, source: Provenance) -> list[str]:
        """Fill in the fields, and return the warnings."""
        with _blaming(source.label):
            tables = _top_level(tables)
            domain = build(Domain, tables["domain"], "domain")
            dimension, depth = len(domain.size), domain.size[-1]
            medium = read_medium(tables["medium"], depth)
            self._set(
                name=at("name", text, tables.get("name", "")),
                label=source.label,
                size=domain.size,
                duration=domain.duration,
                walls=read_walls(domain.boundary, dimension),
                layers=stack(medium, depth),
                _medium=medium,
                terms=read_terms(tables.get("initial", {}), tables.get("source"), dimension, source),
                samples=build(Recording, tables.get("recording", {}), "recording").samples,
            )
            self._set(receivers=read_receivers(tables.get("receiver"), dimension, self.parameters))
            self._read_resolution(tables.get("discretization", {}), DEFAULT_ACCURACY)
            # A model that was once accepted must open under any later, stricter review.
            return [] if source.is_model else [f"{self.label}: {message}" for message in review(self)]

    def _read_resolution(self, table: Any, accuracy: float) -> None:
        given = read_resolution(table, self.size, self.duration, self.layers)
        self._set(
            degree=given.degree,
            splines=given.splines,
            cells=tuple(len(knots) - 1 for knots in given.knots) if given.knots else given.cells,
            steps=len(given.time_knots) - 1 if given.time_knots else given.steps,
            knots=given.knots,
            time_knots=given.time_knots,
            accuracy=given.accuracy or accuracy,
        )

    def _resolution_table(self) -> dict[str, Any]:
        table: dict[str, Any] = {"degree": self.degree, "splines": self.splines}
        if not self.has_mesh:
            return table | {"accuracy": self.accuracy}
        table |= {"knots": self.knots} if self.knots else {"cells": self.cells}
        return table | ({"time_knots": self.time_knots} if self.time_knots else {"steps": self.steps})


def _top_level(value: Any) -> dict[str, Any]:
    for key in value if isinstance(value, Mapping) else ():
        if key in _HOMES:
            raise BadKey(key, f"is unknown at the top level; write it as {_HOMES[key]}.{key}")
    tables = as_table(value, "", TABLES)
    for key, content in (("domain", "size and duration"), ("medium", "speed")):
        if key not in tables:
            raise BadKey("", f"the table [{key}] is missing; add it, with {content}")
    return tables
