"""The description of a wave problem on a box: from the user's tables, and to JSON and back."""

import copy
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from rbwave.errors import InputError, warn
from rbwave.problem.acquisition.receivers import Receiver, onto_wall, read_receivers
from rbwave.problem.acquisition.sources import Term, read_terms, term_tables
from rbwave.problem.geometry.domain import Domain, RecordingTable, Units
from rbwave.problem.geometry.interface import BoxGeometry
from rbwave.problem.geometry.walls import read_boundary
from rbwave.problem.medium.layers import Layer
from rbwave.problem.medium.medium_table import MEDIUM_KEYS, MediumTable, read_medium
from rbwave.problem.mesh_table import (
    DEFAULT_ACCURACY,
    DEFAULT_DEGREE,
    STEPPING,
    ChosenMesh,
    Knots,
    MeshTable,
    read_resolution,
)
from rbwave.problem.parameters.ranges import Ranges
from rbwave.problem.physics import Physics
from rbwave.problem.review import review
from rbwave.problem.tables.provenance import Provenance
from rbwave.problem.tables.schema import BadKey, as_table, at, blaming, build, keys_of, table_of, text

__all__ = ["Layer", "Problem", "Receiver", "Term"]

TABLES = (
    *("domain", "medium", "initial", "source", "receiver", "receiver_line", "recording", "discretization"),
    *("name", "units", "parameters"),
)
#: The table that each of these keys belongs in, for users who left out its header.
_HOMES = {
    **dict.fromkeys(keys_of(Domain), "domain"),
    **dict.fromkeys(keys_of(Units), "units"),
    **dict.fromkeys(MEDIUM_KEYS, "medium"),
    **dict.fromkeys(("displacement", "velocity"), "initial"),
    **dict.fromkeys(keys_of(RecordingTable), "recording"),
    **dict.fromkeys(keys_of(MeshTable), "discretization"),
}


@dataclass(frozen=True, init=False, eq=False)
class Problem(Physics):
    """A checked, immutable problem. The keyword arguments are the tables of a problem file.

    A Python function may stand for a shape or a wavelet, and an array for a grid. Bad input raises `InputError`,
    and a likely mistake gives an `RbwaveWarning`.
    """

    #: "very-weak" or "stepping".
    method: str
    degree: int
    splines: str
    #: The numbers of cells and steps, also where knots give them. None where a mesh is yet to be chosen.
    cells: tuple[int, ...] | None
    steps: int | None
    knots: tuple[Knots, ...] | None = field(repr=False)
    time_knots: Knots | None = field(repr=False)
    #: The relative error for which a mesh is to be chosen.
    accuracy: float
    #: The discretization as the user gave it, and what the stepping model made of it.
    _given: MeshTable = field(repr=False)
    _chosen: ChosenMesh | None = field(repr=False)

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
        """The tables, with what they read from files, and with placeholders for Python functions."""
        medium = MediumTable(self.layers, self.regions, self.wave, self.frequency)
        tables = {
            "name": self.name,
            "domain": {"size": self.size, "duration": self.duration, "boundary": self._boundary.table(self._ranges)},
            "medium": medium.table(self._ranges),
            "initial": {
                "displacement": term_tables(self.terms, "displacement"),
                "velocity": term_tables(self.terms, "velocity"),
            },
            "source": term_tables(self.terms, "source"),
            "receiver": [table_of(receiver) for receiver in self.receivers],
            "recording": {"samples": self.samples},
            "discretization": self._resolution_table(),
        }
        others = {"units": table_of(self.units), "parameters": self._ranges.shared}
        others["chosen_mesh"] = table_of(self._chosen) if self._chosen else {}
        tables |= {name: table for name, table in others.items() if table}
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
        table = table_of(self._given)
        if self._chosen and (cells is not None or steps is not None):
            table |= {"cells": self.cells, "steps": self.steps, "degree": self.degree}
        for group in ({"cells": cells, "knots": knots}, {"steps": steps, "time_knots": time_knots}):
            if any(value is not None for value in group.values()):
                table |= group | {"accuracy": None}
        table |= {key: value for key, value in [("degree", degree), ("splines", splines)] if value is not None}
        result = copy.copy(self)
        with blaming(self.label):
            result._read_resolution(table, self.accuracy)
        return result

    def with_receivers(self, receivers: Iterable[Receiver]) -> Self:
        """A copy with these versions of its own receivers, which are not checked again."""
        result = copy.copy(self)
        result._set(receivers=tuple(receivers))
        return result

    def with_chosen_mesh(self, table: Mapping[str, Any], cells: Sequence[int], steps: int, degree: int) -> Self:
        """A copy that holds the stepping model's own description of its mesh. `with_mesh` drops that again."""
        result = copy.copy(self)
        result._choose(ChosenMesh(dict(table), tuple(cells), steps, degree))
        return result

    @property
    def geometry(self) -> BoxGeometry:
        """The box, with the cells of its mesh."""
        return BoxGeometry(self.size, self.cells or ())

    @property
    def chosen_mesh(self) -> dict[str, Any] | None:
        return copy.deepcopy(self._chosen.table) if self._chosen else None

    @property
    def degree_given(self) -> bool:
        return self._given.degree is not None

    @property
    def mesh_given(self) -> bool:
        return bool(self._given.cells or self._given.knots)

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
        with blaming(source.label):
            tables = _top_level(tables, source)
            units, ranges = build(Units, tables.get("units", {}), "units"), Ranges(tables.get("parameters", {}))
            source = replace(source, time_unit=units.time, speed_unit=units.of("speed"))
            domain = build(Domain, tables["domain"], "domain")
            size = domain.size
            medium = read_medium(tables["medium"], size, ranges, source)
            self._set(
                name=at("name", text, tables.get("name", "")),
                label=source.label,
                units=units,
                size=size,
                duration=domain.duration,
                wave=medium.wave,
                layers=medium.layers,
                regions=medium.regions,
                _boundary=read_boundary(domain.boundary, len(size), medium.wave, ranges),
                _ranges=ranges,
                terms=read_terms(tables.get("initial", {}), tables.get("source"), size, source),
                samples=build(RecordingTable, tables.get("recording", {}), "recording").samples,
            )
            ranges.check_all_used()
            receivers = read_receivers(tables.get("receiver"), tables.get("receiver_line"), len(size), ranges.used)
            self._set(receivers=onto_wall(receivers, size[-1]) if self.last_wall_moves else receivers)
            self._read_resolution(tables.get("discretization", {}), DEFAULT_ACCURACY)
            if "chosen_mesh" in tables:
                self._choose(build(ChosenMesh, tables["chosen_mesh"], "chosen_mesh"))
            # A model that was once accepted must open under any later, stricter review.
            messages = [] if source.is_model else review(self)
            self._set(frequency=medium.frequency or self._default_frequency())
            return [f"{self.label}: {message}" for message in messages]

    def _read_resolution(self, table: Any, accuracy: float) -> None:
        given = read_resolution(table, self.size, self.duration, self.layers, next(self._beyond_very_weak(), None))
        self._set(
            method=given.method,
            degree=given.degree or DEFAULT_DEGREE,
            splines=given.splines or "reflected",
            cells=tuple(len(knots) - 1 for knots in given.knots) if given.knots else given.cells,
            steps=len(given.time_knots) - 1 if given.time_knots else given.steps,
            knots=given.knots,
            time_knots=given.time_knots,
            accuracy=given.accuracy or accuracy,
            _given=given,
            _chosen=None,
        )

    def _choose(self, mesh: ChosenMesh) -> None:
        self._set(_chosen=mesh, cells=mesh.cells, steps=mesh.steps, degree=mesh.degree)

    def _resolution_table(self) -> dict[str, Any]:
        table = table_of(self._given)
        if not (self._given.cells or self._given.knots):
            table["accuracy"] = self.accuracy
        if self.method != STEPPING:
            del table["method"]
            table |= {"degree": self.degree, "splines": self.splines}
        return table


def _top_level(value: Any, source: Provenance) -> dict[str, Any]:
    for key in value if isinstance(value, Mapping) else ():
        if key in _HOMES:
            raise BadKey(key, f"is unknown at the top level; write it as {_HOMES[key]}.{key}")
    tables = as_table(value, "", (*TABLES, "chosen_mesh") if source.is_model else TABLES)
    for key, content in (("domain", "size and duration"), ("medium", "speed")):
        if key not in tables:
            raise BadKey("", f"the table [{key}] is missing; add it, with {content}")
    return tables
