"""Initial data and sources: from their tables to shapes and wavelets, and back."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from rbwave.errors import InputError
from rbwave.problem.formula import clean_formula
from rbwave.problem.schema import AXES, BadKey, as_table, at, build, choice, keys_of, numbered, show, table_of
from rbwave.problem.shapes import Ball, Box, CallableShape, Cone, Formula, Gaussian, Point, Shape, StoredShape
from rbwave.problem.wavelets import (
    Burst,
    CallableWavelet,
    FormulaWavelet,
    Ricker,
    SampledWavelet,
    StoredWavelet,
    Wavelet,
    sample_column,
)

MAX_TERMS = 1000
#: In a model file, this stands for a Python function.
STORED = "stored"

SHAPES: dict[str, type[Shape]] = {
    "gaussian": Gaussian,
    "ball": Ball,
    "cone": Cone,
    "box": Box,
    "point": Point,
}
WAVELETS: dict[str, type[Wavelet]] = {"ricker": Ricker, "burst": Burst}
_NAMES = {cls: name for name, cls in (SHAPES | WAVELETS).items()}
_SHAPE_KEYS = ("shape", "formula", "amplitude", "center", "width", "radius", "lower", "upper")
_WAVELET_KINDS = ("wavelet", "wavelet_formula", "wavelet_file", "wavelet_samples")
_WAVELET_KEYS = (*_WAVELET_KINDS, "frequency", "cycles", "delay")

Kind = Literal["displacement", "velocity", "source"]


@dataclass(frozen=True)
class Term:
    """One summand of the initial displacement, the initial velocity or the source."""

    kind: Kind
    key: str
    shape: Shape
    wavelet: Wavelet | None = None


@dataclass(frozen=True)
class Provenance:
    """Where a problem's tables come from."""

    label: str = "problem"
    #: Wavelet files are relative to this folder.
    folder: Path = Path()
    #: A model file may hold placeholders, and may not refer to other files.
    is_model: bool = False


def check_dimension(position: tuple[float, ...], dimension: int, key: str) -> None:
    if len(position) != dimension:
        raise BadKey(key, f"has length {len(position)}, but domain.size has {dimension}; give one number per axis")


def _take_kind(table: dict[str, Any], kinds: tuple[str, ...], key: str) -> tuple[str, Any]:
    """Remove and return the one entry that says what kind of shape or wavelet this is."""
    given = [kind for kind in kinds if kind in table]
    if not given:
        raise BadKey(key, f"has no {kinds[0]}; add one of the keys {', '.join(kinds)}")
    if len(given) > 1:
        raise BadKey(key, f"has both {given[0]} and {given[1]}; keep one")
    return given[0], table.pop(given[0])


def _build(cls: Any, title: str, table: dict[str, Any], key: str, **given: Any) -> Any:
    known = [name for name in keys_of(cls) if name not in given]
    for name in table:
        if name not in known:
            raise BadKey(f"{key}.{name}", f"does not apply to {title}, which takes {', '.join(known)}")
    return build(cls, table, key, **given)


def _shape(table: dict[str, Any], key: str, dimension: int, source: Provenance) -> Shape:
    kind, value = _take_kind(table, ("shape", "formula"), key)
    origin = f"{source.label}: {key}"
    if kind == "formula":
        formula = at(f"{key}.formula", clean_formula, value, AXES[:dimension])
        return _build(Formula, "a formula", table, key, formula=formula, origin=f"{origin}.formula")
    if callable(value):
        return _build(CallableShape, "a function", table, key, function=value, origin=origin)
    if source.is_model and value == STORED:
        return build(StoredShape, table, key, origin=origin)
    name = at(f"{key}.shape", choice, value, SHAPES)
    shape = _build(SHAPES[name], f"a {name}", table, key, origin=origin)
    for field in ("center", "lower", "upper"):
        if hasattr(shape, field):
            check_dimension(getattr(shape, field), dimension, f"{key}.{field}")
    return shape


def _read_samples(path: Any, key: str, source: Provenance) -> dict[str, Any]:
    if source.is_model:
        raise BadKey(key, "a model file cannot refer to another file; train the model again")
    if not isinstance(path, str | os.PathLike) or not str(path) or not str(path).isprintable():
        raise BadKey(key, f"must be a file's name, not {show(path)}; write it in quotes, with / between folders")
    # Imported here, so that opening a model does not pay for the table reader.
    from rbwave.records.series import read_wavelet

    try:
        times, values = read_wavelet(source.folder / path)
    except InputError as error:
        raise BadKey(key, str(error)) from None
    return {"times": times, "values": values}


def _samples(value: Any, key: str) -> dict[str, Any]:
    columns = as_table(value, key, ("times", "values"))
    if len(columns) < 2:
        raise BadKey(key, "needs both times and values; give a list for each")
    times, samples = (at(f"{key}.{name}", sample_column, columns[name]) for name in ("times", "values"))
    return {"times": times, "samples": samples}


def _wavelet(table: dict[str, Any], key: str, source: Provenance) -> Wavelet:
    kind, value = _take_kind(table, _WAVELET_KINDS, key)
    origin = f"{source.label}: {key}.{kind}"
    if kind == "wavelet_formula":
        formula = at(f"{key}.{kind}", clean_formula, value, "t")
        return _build(FormulaWavelet, "a formula", table, key, formula=formula, origin=origin)
    if kind != "wavelet":
        columns = _read_samples(value, f"{key}.{kind}", source) if kind == "wavelet_file" else value
        return _build(SampledWavelet, kind, table, key, **_samples(columns, f"{key}.{kind}"), origin=origin)
    if callable(value):
        return _build(CallableWavelet, "a function", table, key, function=value, origin=origin)
    if source.is_model and value == STORED:
        return build(StoredWavelet, table, key, origin=origin)
    name = at(f"{key}.wavelet", choice, value, WAVELETS)
    return _build(WAVELETS[name], f"a {name}", table, key, origin=origin)


def _term(kind: Kind, key: str, value: Any, dimension: int, source: Provenance) -> Term:
    known = _SHAPE_KEYS + _WAVELET_KEYS if kind == "source" else _SHAPE_KEYS
    table = as_table({"shape": value} if callable(value) else value, key, known)
    shape = _shape({name: table[name] for name in _SHAPE_KEYS if name in table}, key, dimension, source)
    if kind == "source":
        signal = {name: table[name] for name in _WAVELET_KEYS if name in table}
        return Term(kind, key, shape, _wavelet(signal, key, source))
    if isinstance(shape, Point) and (kind, dimension) != ("velocity", 1):
        raise BadKey(key, "a point serves only as a source or a 1D initial velocity; use a narrow gaussian")
    return Term(kind, key, shape)


def read_terms(initial: Any, sources: Any, dimension: int, source: Provenance) -> tuple[Term, ...]:
    """Displacements, then velocities, then sources."""
    initial = as_table(initial, "initial", ("displacement", "velocity"))
    groups: list[tuple[Kind, str, Any]] = [
        ("displacement", "initial.displacement", initial.get("displacement")),
        ("velocity", "initial.velocity", initial.get("velocity")),
        ("source", "source", sources),
    ]
    return tuple(
        _term(kind, key, value, dimension, source)
        for kind, group, entries in groups
        for key, value in numbered(entries, group, MAX_TERMS)
    )


def _shape_table(shape: Shape) -> dict[str, Any]:
    if isinstance(shape, CallableShape | StoredShape):
        return {"shape": STORED, "amplitude": shape.amplitude}
    if isinstance(shape, Formula):
        return table_of(shape)
    return table_of(shape) | {"shape": _NAMES[type(shape)]}


def _wavelet_table(wavelet: Wavelet) -> dict[str, Any]:
    match wavelet:
        case CallableWavelet() | StoredWavelet():
            return {"wavelet": STORED, "delay": wavelet.delay}
        case FormulaWavelet():
            return {"wavelet_formula": wavelet.formula, "delay": wavelet.delay}
        case SampledWavelet():
            return {
                "wavelet_samples": {"times": wavelet.times, "values": wavelet.samples},
                "delay": wavelet.delay,
            }
    return table_of(wavelet) | {"wavelet": _NAMES[type(wavelet)]}


def term_tables(terms: tuple[Term, ...], kind: Kind) -> list[dict[str, Any]]:
    """The tables that give these terms, with placeholders for Python functions."""
    return [
        _shape_table(term.shape) | (_wavelet_table(term.wavelet) if term.wavelet else {})
        for term in terms
        if term.kind == kind
    ]
