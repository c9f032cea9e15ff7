"""The description of a wave problem on a box: from the user's tables, and to JSON and back."""

import copy
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, Unpack

from rbwave.errors import InputError, warn
from rbwave.problem import mesh_table
from rbwave.problem.acquisition.receivers import Receiver, onto_wall, read_receivers, receiver_tables
from rbwave.problem.acquisition.shots import check_experiments, check_trace_count
from rbwave.problem.acquisition.sources import read_terms, term_tables
from rbwave.problem.geometry.domain import Domain, RecordingTable, Units
from rbwave.problem.geometry.interface import BoxGeometry
from rbwave.problem.geometry.walls import read_boundary
from rbwave.problem.medium.anchors import first_sweep
from rbwave.problem.medium.layers import stack
from rbwave.problem.medium.medium_table import MEDIUM_KEYS, MediumTable, read_medium
from rbwave.problem.mesh_table import ChosenMesh, Knots, MeshTable, read_resolution
from rbwave.problem.parameters.ranges import Ranges, fixed_value
from rbwave.problem.physics import Physics
from rbwave.problem.review import review
from rbwave.problem.tables import schema
from rbwave.problem.tables.keywords import InitialKeys, ProblemKeys
from rbwave.problem.tables.provenance import Provenance
from rbwave.problem.tables.schema import BadKey, as_table, build, check_at, errors_in, keys_of, set_fields, table_of

TABLES = tuple(ProblemKeys.__annotations__)
#: The table that each of these keys belongs in, for users who left out its header.
_HOMES = {
    **dict.fromkeys(keys_of(Domain), "domain"),
    **dict.fromkeys(keys_of(Units), "units"),
    **dict.fromkeys(MEDIUM_KEYS, "medium"),
    **dict.fromkeys(InitialKeys.__annotations__, "initial"),
    **dict.fromkeys(keys_of(RecordingTable), "recording"),
    **dict.fromkeys(keys_of(MeshTable), "discretization"),
}


@dataclass(frozen=True, init=False, eq=False)
class Problem(Physics):
    """A checked, immutable, parametric wave problem on a box.

    The keyword arguments are the tables of a problem file, which docs/problem-file.md describes. A Python function may
    stand for a shape or a wavelet, and an array for a grid. All numbers are in the user's own consistent units.

    Parameters
    ----------
    domain : dict
        The ``size`` of the box, the ``duration``, and the conditions on the ``boundary``.
    medium : dict
        One material (``speed``, ``density``, …) or a list under ``layer``, and any ``region``. A value that is given
        as a range (low, high) becomes a parameter.
    initial : dict, optional
        The shapes of the ``displacement`` and the ``velocity`` at t = 0.
    source : dict or list of dict, optional
        Each has a shape, or the ``wall`` of a plane wave, and a wavelet. Those of one ``shot`` fire together.
    receiver : dict or list of dict, optional
        Each has a ``name``, a ``center`` and perhaps a ``width`` and a ``quantity``.
    receiver_line : dict or list of dict, optional
        Each has ``count`` receivers from ``first`` to ``last``.
    recording : dict, optional
        The number of ``samples`` in a trace, by default 501.
    discretization : dict, optional
        A mesh, or the ``accuracy`` for which one is chosen, by default 1e-2.
    name : str, optional
        A title.
    units : dict, optional
        The units of ``length`` and ``time``.
    parameters : dict, optional
        Named ranges, which several values may share. A name may also stand for a coordinate, a radius, a width, or a
        wavelet's frequency or delay. `rbwave.fit` and `rbwave.solve` take such parameters, and `rbwave.train` does not.

    Attributes
    ----------
    label : str
        The file's path, or "problem". Messages start with it.
    name, units, size, duration, wave, frequency, samples
        These are as given. `Physics` has the details.
    layers, regions, terms, receivers : tuple
        The parts of the medium, the summands of the data, and the receivers.
    method : str
        The truth model, "very-weak" or "stepping".
    degree : int
        The polynomial degree in space.
    splines : str
        The kind of the very weak model's splines, "reflected" or "open".
    cells : tuple of int or None
        The number of cells on each axis, also where knots give it. It is None while a mesh is yet to be chosen.
    steps : int or None
        The number of time steps, likewise.
    knots, time_knots : tuple or None
        The cell boundaries in space and in time, if the user gave them.
    accuracy : float
        The relative discretization error for which a mesh is to be chosen.

    Raises
    ------
    InputError
        If a key is unknown or missing, or a value is bad. The message names the key and the fix.

    Warns
    -----
    RbwaveWarning
        For a likely mistake, such as a receiver on a Dirichlet wall.

    Examples
    --------
    >>> problem = rbwave.Problem(
    ...     domain={"size": 1.0, "duration": 1.0},
    ...     medium={"speed": (0.5, 1.5)},
    ...     initial={"displacement": {"formula": "sin(pi*x)"}},
    ... )
    >>> problem.parameters
    {'c': (0.5, 1.5)}
    """

    method: str
    degree: int
    splines: str
    cells: tuple[int, ...] | None
    steps: int | None
    knots: tuple[Knots, ...] | None = field(repr=False)
    time_knots: Knots | None = field(repr=False)
    accuracy: float
    #: These hold the discretization as the user gave it, and what the stepping model made of it.
    _given: MeshTable = field(repr=False)
    _chosen: ChosenMesh | None = field(repr=False)

    def __init__(self, /, **tables: Unpack[ProblemKeys]) -> None:
        self._read(tables, Provenance())

    @classmethod
    def from_tables(cls, tables: Any, source: Provenance) -> Self:
        """Return the problem in the ``tables`` of a file. `load_problem` is the public way to this."""
        problem = cls.__new__(cls)
        problem._read(tables, source)
        return problem

    @classmethod
    def from_json(cls, text: str, label: str = "problem") -> Self:
        """Rebuild a problem from `to_json`, without reading files or looking for likely mistakes again.

        Parameters
        ----------
        text
            The result of `to_json`.
        label
            The start of any error message.

        Returns
        -------
        Problem
            It has placeholders where the original had Python functions.

        Raises
        ------
        InputError
            If the text describes no problem.
        """
        try:
            tables = json.loads(text)
        except (ValueError, RecursionError):
            raise InputError(f"{label}: the stored problem is not valid JSON; train the model again") from None
        return cls.from_tables(tables, Provenance(label, is_model=True))

    def to_json(self) -> str:
        """Return the self-contained form that model files hold.

        Returns
        -------
        str
            JSON of the tables, with what they read from files, and with placeholders for Python functions.
        """
        medium = MediumTable(self.layers, self.regions, self.wave, self.frequency)
        tables = {
            "name": self.name,
            "domain": {"size": self.size, "duration": self.duration, "boundary": self._boundary.table(self._ranges)},
            "medium": medium.table(self._ranges),
            "initial": {
                "displacement": term_tables(self.terms, "displacement", self._ranges),
                "velocity": term_tables(self.terms, "velocity", self._ranges),
            },
            "source": term_tables(self.terms, "source", self._ranges),
            **receiver_tables(self.receivers, self._lines, self._ranges),
            "recording": {"samples": self.samples},
            "discretization": self._resolution_table(),
        }
        others = {"units": table_of(self.units), "parameters": self._ranges.shared}
        others["chosen_mesh"] = table_of(self._chosen) if self._chosen else {}
        tables |= {name: table for name, table in others.items() if table}
        return schema.canonical_json(tables)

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
        """Return a copy on another mesh. What is not given stays as it is.

        Parameters
        ----------
        cells
            The number of cells: one for all axes, or one for each.
        steps
            The number of time steps.
        degree
            The polynomial degree in space, from 2 to 8.
        knots, time_knots
            The cell boundaries on each axis and in time, instead of ``cells`` and ``steps``.
        splines
            "reflected" or "open".

        Returns
        -------
        Problem
            It has the same physics.

        Raises
        ------
        InputError
            If the mesh does not suit the problem or its method, or covers only one of space and time.

        Examples
        --------
        >>> finer = problem.with_mesh(64, 128)
        """
        table = table_of(self._given)
        if self._chosen and (cells is not None or steps is not None):
            table |= {"cells": self.cells, "steps": self.steps, "degree": self.degree}
        for group in ({"cells": cells, "knots": knots}, {"steps": steps, "time_knots": time_knots}):
            if any(value is not None for value in group.values()):
                table |= group | {"accuracy": None}
        table |= {key: value for key, value in [("degree", degree), ("splines", splines)] if value is not None}
        result = copy.copy(self)
        with errors_in(self.label):
            result._read_resolution(table, self.accuracy)
        return result

    def placed(self, values: Mapping[str, float]) -> Self:
        """Return a copy in which the `non_affine_parameters` are numbers. This is cheap, and checks next to nothing.

        Parameters
        ----------
        values
            The value of each of those parameters. Others are ignored.

        Returns
        -------
        Problem
            It has only the other parameters. Where a last wall moved, its box now ends at that wall.

        Raises
        ------
        KeyError
            If one of those parameters has no value.
        InputError
            If the thicknesses, outside their ranges, do not fit in the box.
        """
        fixed = {name: float(values[name]) for name in self.non_affine_parameters}
        if not fixed:
            return self
        ranges = self._ranges.without(fixed)
        terms, receivers = self.acquisition_at(fixed)
        thicknesses = [fixed_value(layer.thickness, fixed) for layer in self.layers]
        depth = self.size[-1]
        if self.last_wall_moves:
            depth = math.fsum(thicknesses)
            receivers = tuple(
                replace(moved, center=(*moved.center[:-1], depth)) if given.center[-1] == self.size[-1] else moved
                for given, moved in zip(self.receivers, receivers, strict=True)
            )
        materials = {layer.key: layer.material.fixed(fixed) for layer in self.layers}
        with errors_in(self.label):
            layers = stack(materials, thicknesses, depth, ranges)
        regions = []
        for region in self.regions:
            binding = self._ranges.bindings.get(region.key)
            shape = binding.applied(region.shape, fixed) if binding else region.shape
            regions.append(replace(region, shape=shape, material=region.material.fixed(fixed)))
        impedances = {wall: fixed_value(value, fixed) for wall, value in self.wall_impedances.items()}
        return set_fields(
            copy.copy(self),
            size=(*self.size[:-1], depth),
            layers=layers,
            regions=tuple(regions),
            terms=terms,
            receivers=receivers,
            _boundary=replace(self._boundary, impedances=impedances),
            _ranges=ranges,
            _sweep=None,
            _placement=fixed,
            _placement_units=self.parameter_units,
        )

    def check_placement(self, values: Mapping[str, float]) -> None:
        """Raise `InputError` if the problem has no meaning once it is `placed` at values outside their ranges."""
        ranges = {name: self.parameters[name] for name in self.non_affine_parameters}
        if not all(low <= values[name] <= high for name, (low, high) in ranges.items()):
            placed = self.placed(values)
            # Reading its tables again checks each shape and wavelet.
            self.from_json(placed.to_json(), self.label)
            with errors_in(self.label):
                review(placed)

    def of_shot(self, shot: str) -> Self:
        """Return a copy that has only the sources of this shot."""
        return set_fields(copy.copy(self), terms=tuple(term for term in self.terms if term.shot == shot))

    def with_receivers(self, receivers: Iterable[Receiver]) -> Self:
        """Return a copy with these versions of its receivers, which are not checked again."""
        return set_fields(copy.copy(self), receivers=tuple(receivers))

    def with_chosen_mesh(self, table: Mapping[str, Any], cells: Sequence[int], steps: int, degree: int) -> Self:
        """Return a copy that holds the stepping model's description of its mesh. `with_mesh` drops that again."""
        return copy.copy(self)._choose(ChosenMesh(dict(table), tuple(cells), steps, degree))

    @property
    def geometry(self) -> BoxGeometry:
        """Return the box, with the cells of its mesh."""
        return BoxGeometry(self.size, self.cells or ())

    @property
    def chosen_mesh(self) -> dict[str, Any] | None:
        """Return a copy of the stepping model's description of the mesh that it chose, or None."""
        return copy.deepcopy(self._chosen.table) if self._chosen else None

    @property
    def degree_given(self) -> bool:
        """Return whether the user set the degree."""
        return self._given.degree is not None

    @property
    def mesh_given(self) -> bool:
        """Return whether the user set the mesh."""
        return bool(self._given.cells or self._given.knots)

    @property
    def has_mesh(self) -> bool:
        """Return whether the mesh is settled, by the user or by an earlier choice."""
        return self.cells is not None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return NotImplemented
        mine, theirs = ([(term.shape, term.wavelet) for term in side.terms] for side in (self, other))
        return mine == theirs and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return hash((self.size, self.duration, self.layers, self.cells, self.steps))

    def _read(self, tables: Any, source: Provenance) -> None:
        """Fill in the fields, and warn of likely mistakes."""
        with errors_in(source.label):
            tables = _top_level(tables, source)
            units = build(Units, tables.get("units", {}), "units")
            ranges = Ranges(tables.get("parameters", {}))
            source = replace(source, time_unit=units.time, speed_unit=units.of("speed"))
            domain = build(Domain, tables["domain"], "domain")
            size = domain.size
            medium = read_medium(tables["medium"], size, ranges, source)
            set_fields(
                self,
                name=check_at("name", schema.text, tables.get("name", "")),
                label=source.label,
                units=units,
                size=size,
                duration=domain.duration,
                wave=medium.wave,
                layers=medium.layers,
                regions=medium.regions,
                _boundary=read_boundary(domain.boundary, len(size), medium.wave, ranges),
                _ranges=ranges,
                _placement={},
                _placement_units={},
                terms=read_terms(tables.get("initial", {}), tables.get("source"), size, ranges, source),
                samples=build(RecordingTable, tables.get("recording", {}), "recording").samples,
            )
            receivers, lines = read_receivers(tables.get("receiver"), tables.get("receiver_line"), len(size), ranges)
            ranges.check_all_used()
            set_fields(self, receivers=onto_wall(receivers, size[-1]) if self.last_wall_moves else receivers)
            set_fields(self, _lines=lines, _sweep=first_sweep(self))
            check_experiments(
                {term.key: term.shot for term in self.terms if term.wavelet},
                {receiver.key: receiver.derivative for receiver in receivers},
                [term.key for term in self.terms if not term.wavelet],
            )
            check_trace_count(len(self.shots), len(receivers))
            self._read_resolution(tables.get("discretization", {}), mesh_table.DEFAULT_ACCURACY)
            if "chosen_mesh" in tables:
                self._choose(build(ChosenMesh, tables["chosen_mesh"], "chosen_mesh"))
            # A model that was once accepted must open under any later, stricter review.
            messages = [] if source.is_model else review(self)
            set_fields(self, frequency=medium.frequency or self._default_frequency())
        for message in messages:
            warn(f"{self.label}: {message}")

    def _read_resolution(self, table: Any, accuracy: float) -> None:
        given = read_resolution(table, self.size, self.duration, self.layers, next(self._beyond_very_weak(), None))
        set_fields(
            self,
            method=given.method,
            degree=given.degree or mesh_table.DEFAULT_DEGREE,
            splines=given.splines or "reflected",
            cells=tuple(len(knots) - 1 for knots in given.knots) if given.knots else given.cells,
            steps=len(given.time_knots) - 1 if given.time_knots else given.steps,
            knots=given.knots,
            time_knots=given.time_knots,
            accuracy=given.accuracy or accuracy,
            _given=given,
            _chosen=None,
        )

    def _choose(self, mesh: ChosenMesh) -> Self:
        return set_fields(self, _chosen=mesh, cells=mesh.cells, steps=mesh.steps, degree=mesh.degree)

    def _resolution_table(self) -> dict[str, Any]:
        table = table_of(self._given)
        if not self.mesh_given:
            table["accuracy"] = self.accuracy
        if self.method != mesh_table.STEPPING:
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
