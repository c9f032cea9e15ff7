"""Initial data and sources: from their tables to shapes and wavelets, and back."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, get_args

import numpy as np

from rbwave.problem.acquisition.shots import read_shot
from rbwave.problem.acquisition.wavelet_tables import WAVELET_KEYS, wavelet_from, wavelet_table
from rbwave.problem.acquisition.wavelets import RICKER_DELAY, Ricker, Wavelet
from rbwave.problem.geometry import shapes
from rbwave.problem.geometry.shapes import Ball, Box, Cone, Formula, Gaussian, PlaneWave, Point, Shape
from rbwave.problem.geometry.walls import wall_name
from rbwave.problem.grids.grid import read_grid
from rbwave.problem.parameters.formula import clean_formula
from rbwave.problem.parameters.ranges import Ranges
from rbwave.problem.tables import schema
from rbwave.problem.tables.provenance import STORED, Provenance
from rbwave.problem.tables.schema import AXES, BadKey, as_table, build_kind, check_at, numbered, table_of, take_kind

MAX_TERMS = 1000

SHAPES: dict[str, type[Shape]] = {"gaussian": Gaussian, "ball": Ball, "cone": Cone, "box": Box, "point": Point}
_NAMES = {cls: name for name, cls in SHAPES.items()}
_SHAPE_KEYS = ("shape", "formula", "amplitude", "center", "width", "radius", "lower", "upper")

Kind = Literal["displacement", "velocity", "source"]


@dataclass(frozen=True)
class Term:
    """One summand of the initial displacement, the initial velocity or the source.

    Attributes
    ----------
    kind : str
        "displacement", "velocity" or "source".
    key : str
        The table that gave it, for messages.
    shape : Shape
        The factor in space.
    wavelet : Wavelet or None
        The factor in time, which only a source has.
    shot : str
        The shot in which a source fires, or "" if the problem has none.
    """

    kind: Kind
    key: str
    shape: Shape
    wavelet: Wavelet | None = None
    shot: str = ""
    #: A Ricker wavelet whose delay was left out keeps its default when its frequency varies.
    _delay_given: bool = field(default=True, compare=False, repr=False)


def _shape(
    table: dict[str, Any], key: str, kinds: tuple[str, ...], size: tuple[float, ...], source: Provenance
) -> Shape:
    kind, value = take_kind(table, kinds, key)
    origin = f"{source.label}: {key}"
    if kind == "wall":
        wall = check_at(f"{key}.wall", wall_name, value, len(size))
        return build_kind(PlaneWave, "a plane wave", table, key, wall=wall, origin=origin)
    if kind == "formula":
        formula = check_at(f"{key}.formula", clean_formula, value, AXES[: len(size)])
        return build_kind(Formula, "a formula", table, key, formula=formula, origin=f"{origin}.formula")
    if callable(value):
        return build_kind(shapes.CallableShape, "a function", table, key, function=value, origin=origin)
    if isinstance(value, Mapping | np.ndarray):
        grid = read_grid(value, f"{key}.shape", size, source)
        return build_kind(shapes.GridShape, "a grid", table, key, grid=grid, origin=origin)
    if source.is_model and value == STORED:
        return schema.build(shapes.StoredShape, table, key, origin=origin)
    name = check_at(f"{key}.shape", schema.choice, value, SHAPES)
    shape = build_kind(SHAPES[name], f"a {name}", table, key, origin=origin)
    schema.check_dimension(shape, len(size), key)
    return shape


def _term(kind: Kind, key: str, size: tuple[float, ...], source: Provenance, value: Any) -> Term:
    kinds = ("shape", "formula", "wall") if kind == "source" else ("shape", "formula")
    timing = (*WAVELET_KEYS, "shot")
    known = (*_SHAPE_KEYS, "wall", *timing) if kind == "source" else _SHAPE_KEYS
    table = as_table({"shape": value} if callable(value) or _is_array(value) else value, key, known)
    shape = _shape({name: table[name] for name in table if name not in timing}, key, kinds, size, source)
    if kind == "source":
        return Term(kind, key, shape, wavelet_from(table, key, source), read_shot(table, key), "delay" in table)
    if isinstance(shape, Point) and (kind, len(size)) != ("velocity", 1):
        raise BadKey(key, "a point serves only as a source or a 1D initial velocity; use a narrow gaussian")
    return Term(kind, key, shape)


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype != object


def read_terms(
    initial: Any, sources: Any, size: tuple[float, ...], ranges: Ranges, source: Provenance
) -> tuple[Term, ...]:
    """Read the displacements, then the velocities, then the sources."""
    entries = as_table(initial, "initial", ("displacement", "velocity")) | {"source": sources}
    terms = []
    for kind in get_args(Kind):
        group = kind if kind == "source" else f"initial.{kind}"
        given = entries.get(kind)
        for key, value in [(group, given)] if _is_array(given) else numbered(given, group, MAX_TERMS):
            terms.append(ranges.bind(value, key, partial(_term, kind, key, size, source)))
    return tuple(terms)


def _delay_follows(term: Term, ranges: Ranges) -> bool:
    return isinstance(term.wavelet, Ricker) and not term._delay_given and "frequency" in ranges.bound_entries(term.key)


def term_at(term: Term, ranges: Ranges, values: Mapping[str, float]) -> Term:
    """Return the term with these values for the names that stand in it, unchecked."""
    if (binding := ranges.bindings.get(term.key)) is None:
        return term
    wavelet = binding.applied(term.wavelet, values)
    if isinstance(wavelet, Ricker) and _delay_follows(term, ranges):
        schema.set_fields(wavelet, delay=RICKER_DELAY / wavelet.frequency)
    return replace(term, shape=binding.applied(term.shape, values), wavelet=wavelet)


def _shape_table(shape: Shape) -> dict[str, Any]:
    if isinstance(shape, shapes.CallableShape | shapes.StoredShape):
        return {"shape": STORED, "amplitude": shape.amplitude}
    if isinstance(shape, shapes.GridShape):
        return {"shape": shape.grid.table, "amplitude": shape.amplitude}
    if isinstance(shape, Formula | PlaneWave):
        return table_of(shape)
    return table_of(shape) | {"shape": _NAMES[type(shape)]}


def _term_table(term: Term, ranges: Ranges) -> dict[str, Any]:
    table = _shape_table(term.shape) | (wavelet_table(term.wavelet) if term.wavelet else {})
    if _delay_follows(term, ranges):
        del table["delay"]
    return table | ranges.bound_entries(term.key) | ({"shot": term.shot} if term.shot else {})


def term_tables(terms: tuple[Term, ...], kind: Kind, ranges: Ranges) -> list[dict[str, Any]]:
    """Return the tables that give the terms of one kind, with placeholders for Python functions."""
    return [_term_table(term, ranges) for term in terms if term.kind == kind]
