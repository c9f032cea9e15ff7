"""A problem that is given by its matrices."""

import copy
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Self, Unpack

import numpy as np
import pydantic.dataclasses

from rbwave.arrays import Array
from rbwave.errors import InputError, warn
from rbwave.problem.acquisition.shots import shot_names, trace_names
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
from rbwave.problem.tables import schema
from rbwave.problem.tables.keywords import MatrixProblemKeys
from rbwave.problem.tables.provenance import Provenance
from rbwave.problem.tables.schema import (
    BadKey,
    as_table,
    build,
    check_at,
    count,
    errors_in,
    optional,
    set_fields,
    table_of,
)

KEYS = tuple(MatrixProblemKeys.__annotations__)
MAX_STEPS = 100_000
_MAX_DEGREE = 7


@pydantic.dataclasses.dataclass(frozen=True)
class TimeResolution:
    """The table ``discretization`` of a `MatrixProblem`."""

    accuracy: Annotated[float | None, optional(relative_error)] = None
    steps: Annotated[int | None, optional(lambda value: count(value, 1, MAX_STEPS))] = None
    degree: Annotated[int | None, optional(lambda value: count(value, 1, _MAX_DEGREE))] = None


@dataclass(frozen=True, init=False, eq=False)
class MatrixProblem:
    """A checked, immutable, parametric system M ü + D u̇ + K u = f, from any finite element code.

    All that the error bound assumes is checked, and the arrays are copied. docs/matrices.md has the details.

    Parameters
    ----------
    mass, stiffness, damping
        Each is a term or a list of terms, and ``damping`` is optional. A term is a symmetric positive semidefinite
        matrix, or a pair (coefficient, matrix) whose coefficient is a formula in the parameters that is never negative.
        A matrix is a SciPy sparse array, a NumPy array or a file's name.
    duration : float
        The end of the time interval, which starts at 0.
    parameters : dict, optional
        The range (low, high) of each parameter.
    source : dict or list of dict, optional
        Each has a ``vector`` and a wavelet, and perhaps an ``amplitude``, a ``coefficient`` and a ``shot``.
    receiver : dict or list of dict, optional
        Each has a ``name`` and a ``vector`` c. Its trace is c · u, or the derivative that ``quantity`` names.
    initial : dict, optional
        The vectors of the ``displacement`` and the ``velocity`` at t = 0.
    fixed : list of int, optional
        Unknowns, counted from 0, to hold at zero beside those that are found.
    recording : dict, optional
        The number of ``samples`` in a trace, by default 501.
    discretization : dict, optional
        The ``steps`` or the ``accuracy`` for which they are chosen, and the ``degree`` in time.
    units : dict, optional
        The units of ``length`` and ``time``.
    name : str, optional
        A title.

    Attributes
    ----------
    name, units, duration, samples
        These are as given.
    label : str
        The file's path, or "problem". Messages start with it.
    steps : int or None
        The number of time steps, or None while it is yet to be chosen.
    box : ParameterBox
        The parameter space.
    data : MatrixData
        The checked matrices and vectors, without the fixed unknowns.

    Raises
    ------
    InputError
        If a key is unknown or missing, or an assumption does not hold. The message names the term and the fix.

    Examples
    --------
    >>> problem = rbwave.MatrixProblem(
    ...     parameters={"young": (0.8, 1.2)},
    ...     mass=np.eye(2),
    ...     stiffness=("young", np.array([[2.0, -1.0], [-1.0, 1.0]])),
    ...     duration=10.0,
    ...     initial={"displacement": [0.0, 1.0]},
    ... )
    >>> model = rbwave.train(problem, tol=1e-3)
    """

    method: ClassVar[str] = "matrices"
    geometry: ClassVar[NoGeometry] = NoGeometry()

    name: str
    label: str
    units: Units
    duration: float
    samples: int
    steps: int | None
    box: ParameterBox = field(repr=False)
    data: MatrixData = field(repr=False)
    _given: TimeResolution = field(repr=False)

    def __init__(self, /, **tables: Unpack[MatrixProblemKeys]) -> None:
        self._read(tables, Provenance())

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any], source: Provenance) -> Self:
        """Return the problem in the ``tables`` of a file. Each key may stand in [matrices], or at the top."""
        with errors_in(source.label):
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
        """Make a problem from a pyMOR ``SecondOrderModel``.

        Parameters
        ----------
        model
            Its ``M``, ``E``, ``K`` and ``B`` are matrices, or ``LincombOperator`` objects of them. ``Cv`` and ``D`` are
            zero, and the rows of ``Cp`` become the receivers.
        parameters
            A dict of ranges, or a ``ParameterSpace``.
        duration
            The end of the time interval.
        source
            A table of wavelet keys, or a list of them. Each drives the column ``input`` of ``B``.
        **tables
            Further keyword arguments of `MatrixProblem`.

        Returns
        -------
        MatrixProblem
            A parameter with several components, or with a reserved name, has become NAME_0, NAME_1, and so on.

        Raises
        ------
        InputError
            If the model is not affine in its parameters, or fails a check of `MatrixProblem`.
        """
        from rbwave.problem.matrices.from_pymor import tables_of

        with errors_in("problem"):
            tables = tables_of(model, parameters, source, tables)
        return cls(duration=duration, **tables)

    @classmethod
    def from_json(cls, text: str, label: str, stored: Mapping[str, Array]) -> Self:
        """Rebuild a problem from what a model file holds.

        Parameters
        ----------
        text
            The result of `to_json`.
        label
            The start of any error message.
        stored
            Arrays by name, among which are those of ``data.arrays``.

        Returns
        -------
        MatrixProblem
            Its matrices are not checked again.

        Raises
        ------
        InputError
            If the text is damaged, or the arrays do not match its digest.
        """
        problem = cls.__new__(cls)
        try:
            tables = json.loads(text)
            setting = tables | {"parameters": dict(tables["parameters"])}
            source = problem._read_setting(setting, Provenance(label, is_model=True))
            set_fields(problem, data=MatrixData.restore(tables["matrices"], stored, source))
            set_fields(problem, steps=tables["steps"] and count(tables["steps"], 1, MAX_STEPS))
            if problem._digest() == tables["digest"]:
                return problem
        except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
            pass
        raise InputError(f"{label}: the stored matrices are damaged; train the model again")

    def to_json(self) -> str:
        """Return the description that model files hold.

        Returns
        -------
        str
            JSON of all but the arrays, of which it holds a digest.
        """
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
        return schema.canonical_json(tables)

    def with_mesh(self, *, steps: int | None = None, degree: int | None = None) -> Self:
        """Return a copy with other time steps. What is not given stays as it is.

        Parameters
        ----------
        steps
            The number of time steps.
        degree
            The polynomial degree in each step, from 1 to 7.

        Returns
        -------
        MatrixProblem
            It shares the matrices.

        Raises
        ------
        InputError
            If a number is out of its range.
        """
        table = table_of(self._given) | ({} if degree is None else {"degree": degree})
        with errors_in(self.label):
            given = build(TimeResolution, table | ({} if steps is None else {"steps": steps}), "discretization")
        if given.steps:
            given = replace(given, accuracy=None)
        return set_fields(copy.copy(self), _given=given, steps=given.steps)

    def with_chosen_steps(self, steps: int) -> Self:
        """Return a copy with the number of steps that was chosen for the accuracy."""
        return set_fields(copy.copy(self), steps=steps)

    @property
    def parameters(self) -> dict[str, Range]:
        """Return the range of each parameter."""
        return dict(self.box.ranges)

    @property
    def parameter_units(self) -> dict[str, str]:
        """Return no units, since those of a coefficient's parameters are not known."""
        return {}

    @property
    def receivers(self) -> tuple[VectorReceiver, ...]:
        """Return the receivers, in the order of each shot's traces."""
        return self.data.receivers

    @property
    def shots(self) -> tuple[str, ...]:
        """Return the names of the shots. There are none if all sources act together."""
        return shot_names(source.shot for source in self.data.sources)

    @property
    def trace_names(self) -> tuple[str, ...]:
        """Return SHOT/RECEIVER shot by shot, or without shots the receivers' names."""
        return trace_names(self.shots, [receiver.name for receiver in self.receivers])

    @property
    def non_affine_parameters(self) -> tuple[str, ...]:
        """Return no parameters, since all stand in the coefficients of fixed matrices and vectors."""
        return ()

    def check_affine(self) -> None:
        """Accept the problem, whose parameters are all affine."""

    def placed(self, values: Mapping[str, float]) -> Self:
        """Return the problem itself, which has nothing to place.

        Parameters
        ----------
        values
            They are ignored.

        Returns
        -------
        MatrixProblem
            This problem.
        """
        return self

    def check_placement(self, values: Mapping[str, float]) -> None:
        """Accept all values, since there is nothing to place."""

    @property
    def fixed(self) -> tuple[int, ...]:
        """Return the unknowns that are held at zero, counted from 0. The bounds are for the system without them."""
        return tuple(self.data.fixed.tolist())

    @property
    def accuracy(self) -> float:
        """Return the relative error for which the time steps are to be chosen."""
        return self._given.accuracy or DEFAULT_ACCURACY

    @property
    def degree(self) -> int:
        """Return the polynomial degree in each time step."""
        return self._given.degree or _MAX_DEGREE

    @property
    def has_mesh(self) -> bool:
        """Return whether the number of steps is settled, by the user or by an earlier choice."""
        return self.steps is not None

    @property
    def mesh_given(self) -> bool:
        """Return whether the user set the number of steps."""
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

    def _read_setting(self, tables: Mapping[str, Any], source: Provenance) -> Provenance:
        duration = schema.required(tables, "duration", "")
        given = build(TimeResolution, tables.get("discretization", {}), "discretization")
        schema.at_most_one(table_of(given), ("accuracy", "steps"), "discretization")
        set_fields(
            self,
            name=check_at("name", schema.text, tables.get("name", "")),
            label=source.label,
            units=build(Units, tables.get("units", {}), "units"),
            duration=check_at("duration", schema.positive, duration),
            samples=build(RecordingTable, tables.get("recording", {}), "recording").samples,
            box=ParameterBox(read_ranges(tables.get("parameters", {}))),
            steps=given.steps,
            _given=given,
        )
        return replace(source, time_unit=self.units.time)

    def _read(self, tables: Mapping[str, Any], source: Provenance) -> None:
        with errors_in(source.label):
            tables = as_table(tables, "", KEYS)
            source = self._read_setting(tables, source)
            data = MatrixData.read(tables, self.box, self.duration, source)
            set_fields(self, data=data)
            formulas = [formula for kind in KINDS for formula in data.matrices[kind]]
            formulas += [load.coefficient for load in data.sources]
            used = used_parameters(Coefficients(formulas, self.box.ranges))
            for name in (name for place, name in enumerate(self.box.ranges) if place not in used):
                raise BadKey(f"parameters.{name}", "is not used; write it in a term's coefficient, or remove it")
            signals = {load.key: survey(load.wavelet, self.duration) for load in data.sources if load.vector.any()}
            notes = {
                key: (signal.silence or signal.cut or "").replace("domain.", "") for key, signal in signals.items()
            }
            if all(signal.silence for signal in signals.values()) and not any(map(np.any, data.initial.values())):
                raise BadKey(*next(iter(notes.items())))
            sounding = {load.shot for load in data.sources if load.key in signals and not signals[load.key].silence}
            for load in (load for load in data.sources if load.shot and load.shot not in sounding):
                fix = notes.get(load.key, "give it a vector that is not zero")
                raise BadKey(load.key, f"the shot {load.shot!r} has no wave: {fix}")
        for key, note in notes.items():
            if note:
                warn(f"{self.label}: {key}: {note}")
