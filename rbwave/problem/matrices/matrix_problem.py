"""A problem that is given by its matrices."""

import copy
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pydantic.dataclasses

from rbwave.arrays import Array
from rbwave.errors import InputError, warn
from rbwave.problem.acquisition.signals import survey
from rbwave.problem.geometry.domain import RecordingTable, Units
from rbwave.problem.geometry.interface import NoGeometry
from rbwave.problem.matrices.matrix_data import MatrixData, VectorReceiver
from rbwave.problem.matrices.matrix_terms import KINDS
from rbwave.problem.mesh_table import DEFAULT_ACCURACY, relative_error
from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.problem.parameters.intervals import used_parameters
from rbwave.problem.parameters.ranges import Range, read_ranges
from rbwave.problem.tables.provenance import Provenance
from rbwave.problem.tables.schema import BadKey, as_table, at, blaming, build, count, optional, positive, table_of, text

KEYS = (
    *KINDS,
    "parameters",
    "duration",
    "source",
    "receiver",
    "initial",
    "fixed",
    "recording",
    "discretization",
    "units",
    "name",
)
MAX_STEPS = 100_000
_DEGREE = 7


@pydantic.dataclasses.dataclass(frozen=True)
class TimeResolution:
    accuracy: Annotated[float | None, optional(relative_error)] = None
    steps: Annotated[int | None, optional(lambda value: count(value, 1, MAX_STEPS))] = None
    degree: Annotated[int | None, optional(lambda value: count(value, 1, _DEGREE))] = None


@dataclass(frozen=True, init=False, eq=False)
class MatrixProblem:
    """M ü + D u̇ + K u = f, from any finite element code. docs/matrices.md describes the keyword arguments.

    ``mass``, ``damping`` and ``stiffness`` are each a matrix, or a list of matrices and (coefficient, matrix) pairs.
    A coefficient is a formula in the ``parameters``. All that the error bound assumes is checked, and bad input raises
    `InputError`. The arrays are copied.
    """

    method: ClassVar = "matrices"
    geometry: ClassVar = NoGeometry()
    dimension: ClassVar = 0
    cells: ClassVar = None
    layered: ClassVar = False
    default_walls: ClassVar = ()

    name: str
    #: The file's path, or "problem". Messages start with it.
    label: str
    units: Units
    duration: float
    samples: int
    #: The number of steps. None where it is yet to be chosen for the accuracy.
    steps: int | None
    box: ParameterBox = field(repr=False)
    data: MatrixData = field(repr=False)
    _given: TimeResolution = field(repr=False)

    def __init__(self, /, **tables: Any) -> None:
        self._read(tables, Provenance())

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any], source: Provenance) -> Self:
        """The problem in the tables of a file. Each key may stand in [matrices], or at the top."""
        with blaming(source.label):
            for name in {"domain", "medium"} & set(tables):
                raise BadKey(name, "does not apply beside [matrices]; remove it, and give matrices.duration")
            outer = as_table(tables, "", ("matrices", *KEYS))
            inner = as_table(outer.pop("matrices"), "matrices", KEYS)
            for name in inner.keys() & outer.keys():
                raise BadKey(name, "is given both in [matrices] and outside it; keep one")
        problem = cls.__new__(cls)
        problem._read(outer | inner, source)
        return problem

    @classmethod
    def from_pymor(cls, model: Any, parameters: Any, duration: float, source: Any = None, **tables: Any) -> Self:
        """From a pyMOR ``SecondOrderModel``. Each source drives an ``input``, and the outputs are the receivers."""
        from rbwave.problem.matrices.from_pymor import tables_of

        with blaming("problem"):
            tables = tables_of(model, parameters, source, tables)
        return cls(duration=duration, **tables)

    @classmethod
    def from_json(cls, text: str, label: str, stored: Mapping[str, Array]) -> Self:
        """The inverse of `to_json`, with ``data.arrays`` among the ``stored``."""
        problem = cls.__new__(cls)
        try:
            tables = json.loads(text)
            source = problem._read_setting(
                tables | {"parameters": dict(tables["parameters"])}, Provenance(label, is_model=True)
            )
            problem._set(data=MatrixData.restore(tables["matrices"], stored, source))
            problem._set(steps=tables["steps"] and count(tables["steps"], 1, MAX_STEPS))
            if problem._digest() == tables["digest"]:
                return problem
        except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
            pass
        raise InputError(f"{label}: the stored matrices are damaged; train the model again")

    def to_json(self) -> str:
        """All but the arrays, of which it holds a digest."""
        tables = {
            "name": self.name,
            "units": table_of(self.units),
            "duration": self.duration,
            "parameters": list(self.parameters.items()),
            "matrices": self.data.table,
            "digest": self._digest(),
            "recording": {"samples": self.samples},
            "discretization": table_of(self._given),
            "steps": self.steps,
        }
        return json.dumps(tables, sort_keys=True, separators=(",", ":"), allow_nan=False)

    def with_mesh(self, *, steps: int | None = None, degree: int | None = None) -> Self:
        """A copy with other time steps. What is not given stays as it is."""
        table = table_of(self._given) | ({} if degree is None else {"degree": degree})
        with blaming(self.label):
            given = build(TimeResolution, table | ({} if steps is None else {"steps": steps}), "discretization")
        return copy.copy(self)._set(_given=replace(given, accuracy=None) if given.steps else given, steps=given.steps)

    def with_chosen_steps(self, steps: int) -> Self:
        return copy.copy(self)._set(steps=steps)

    @property
    def parameters(self) -> dict[str, Range]:
        return dict(self.box.ranges)

    @property
    def parameter_units(self) -> dict[str, str]:
        return {}

    @property
    def receivers(self) -> tuple[VectorReceiver, ...]:
        return self.data.receivers

    @property
    def fixed(self) -> tuple[int, ...]:
        """The unknowns that are held at zero, counted from 0. The bounds are for the system without them."""
        return tuple(self.data.fixed.tolist())

    @property
    def accuracy(self) -> float:
        return self._given.accuracy or DEFAULT_ACCURACY

    @property
    def degree(self) -> int:
        """Of the polynomials in each step."""
        return self._given.degree or _DEGREE

    @property
    def has_mesh(self) -> bool:
        return self.steps is not None

    @property
    def mesh_given(self) -> bool:
        return self._given.steps is not None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, MatrixProblem):
            return NotImplemented
        mine, theirs = ([source.wavelet for source in side.data.sources] for side in (self, other))
        return mine == theirs and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return hash((self.duration, self.data.size, self.steps))

    def _digest(self) -> str:
        total = hashlib.sha256()
        for _, array in sorted(self.data.arrays.items()):
            total.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
        return total.hexdigest()

    def _set(self, **values: Any) -> Self:
        for name, value in values.items():
            object.__setattr__(self, name, value)
        return self

    def _read_setting(self, tables: Mapping[str, Any], source: Provenance) -> Provenance:
        if "duration" not in tables:
            raise BadKey("", "the key 'duration' is missing; add it")
        given = build(TimeResolution, tables.get("discretization", {}), "discretization")
        if given.accuracy and given.steps:
            raise BadKey("discretization", "has both accuracy and steps; keep one")
        self._set(
            name=at("name", text, tables.get("name", "")),
            label=source.label,
            units=build(Units, tables.get("units", {}), "units"),
            duration=at("duration", positive, tables["duration"]),
            samples=build(RecordingTable, tables.get("recording", {}), "recording").samples,
            box=ParameterBox(read_ranges(tables.get("parameters", {}))),
            steps=given.steps,
            _given=given,
        )
        return replace(source, time_unit=self.units.time)

    def _read(self, tables: Mapping[str, Any], source: Provenance) -> None:
        with blaming(source.label):
            tables = as_table(tables, "", KEYS)
            source = self._read_setting(tables, source)
            self._set(data=(data := MatrixData.read(tables, self.box, self.duration, source)))
            formulas = [
                *(text for kind in KINDS for text in data.matrices[kind]),
                *(s.coefficient for s in data.sources),
            ]
            used = used_parameters(Coefficients(formulas, self.box.ranges))
            for name in (name for place, name in enumerate(self.box.ranges) if place not in used):
                raise BadKey(f"parameters.{name}", "is not used; write it in a term's coefficient, or remove it")
            signals = {each.key: survey(each.wavelet, self.duration) for each in data.sources if each.vector.any()}
            notes = {
                key: (signal.silence or signal.cut or "").replace("domain.", "") for key, signal in signals.items()
            }
            if all(signal.silence for signal in signals.values()) and not any(map(np.any, data.initial.values())):
                raise BadKey(*next(iter(notes.items())))
        for key, note in notes.items():
            if note:
                warn(f"{self.label}: {key}: {note}")
