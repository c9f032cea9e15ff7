"""The report records the set-up at the best fit: the problem with all its fixed values, the options and the files."""

from collections.abc import Iterator
from dataclasses import fields
from itertools import groupby
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from rbwave.fitting.findings import FitFindings, diagnostics_of
from rbwave.fitting.options import Options
from rbwave.output.drawing import new_figure
from rbwave.output.geometries.handler_table import handler_for
from rbwave.output.labels import quantity, shortened, with_unit
from rbwave.output.sketches.geometry_at_point import GeometryAtPoint
from rbwave.output.sketches.sketch import Sketch
from rbwave.problem.acquisition.receivers import Receiver
from rbwave.problem.acquisition.sources import Term
from rbwave.problem.acquisition.wavelet_tables import wavelet_table
from rbwave.problem.geometry.shapes import CallableShape, GridShape, PlaneWave, StoredShape
from rbwave.problem.problem import Problem
from rbwave.problem.tables.provenance import STORED
from rbwave.problem.tables.schema import table_of

#: A table has at most so many rows, and a formula so many letters.
_MAX_ROWS = 100
_MAX_LETTERS = 300


class Setup(NamedTuple):
    """It holds the set-up as text. Each table has a header and its rows."""

    facts: dict[str, str]
    tables: dict[str, list[list[str]]]
    sketch: Figure | None


def _text(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"({', '.join(map(_text, value))})"
    return shortened(value, _MAX_LETTERS) if isinstance(value, str) else quantity(value, 7)


def _entries(table: dict[str, Any]) -> list[str]:
    return [f"{key} {_text(value)}" for key, value in table.items()]


def _shape_text(term: Term) -> str:
    shape = term.shape
    if isinstance(shape, CallableShape | StoredShape | GridShape):
        kind = "a grid" if isinstance(shape, GridShape) else "a Python function"
        return f"{kind}, amplitude {_text(shape.amplitude)}"
    kind = "plane wave" if isinstance(shape, PlaneWave) else type(shape).__name__.lower()
    table = table_of(shape)
    table["amplitude"] = table.pop("amplitude")
    return ", ".join([*([] if kind in table else [kind]), *_entries(table)])


def _wavelet_text(term: Term) -> str:
    if term.wavelet is None:
        return f"initial {term.kind}"
    table = wavelet_table(term.wavelet)
    if samples := table.pop("wavelet_samples", None):
        kind = f"{len(samples['times'])} samples"
    else:
        kind = table.pop("wavelet_formula", None) or table.pop("wavelet")
    table["delay"] = table.pop("delay")
    return ", ".join(["a Python function" if kind == STORED else _text(kind), *_entries(table)])


def _source_rows(problem: Problem) -> Iterator[list[str]]:
    yield ["shot" if problem.shots else "source", "in space", "in time"]
    for number, term in enumerate(problem.terms, 1):
        yield [term.shot or str(number), _shape_text(term), _wavelet_text(term)]


def _receiver_row(members: list[Receiver], wave: str) -> list[str]:
    first, last = members[0], members[-1]
    name, place = first.name, _text(first.center)
    if len(members) > 1:
        name = f"{name} to {last.name}"
        place = f"{len(members)} evenly from {place} to {_text(last.center)}"
    width = "chosen by the solver" if first.width is None else _text(first.width)
    return [name, place, width, first.quantity if first.quantity and first.derivative else wave]


def _receiver_rows(problem: Problem) -> Iterator[list[str]]:
    yield ["receiver", "where", "width", "records"]
    for _, members in groupby(problem.receivers, lambda receiver: receiver.key):
        yield _receiver_row(list(members), problem.wave)


def _abridged(rows: list[list[str]]) -> list[list[str]]:
    if len(rows) <= _MAX_ROWS:
        return rows
    return [*rows[:_MAX_ROWS], [f"and {len(rows) - _MAX_ROWS} more", *[""] * (len(rows[0]) - 1)]]


def _sketch(problem: Problem, parameters: dict[str, float]) -> Figure:
    sketch = Sketch(GeometryAtPoint(problem, parameters), ranges=False)
    figure = new_figure(sketch.width, sketch.height(sketch.width))
    figure.set_layout_engine("constrained")
    sketch.draw(figure.add_subfigure(figure.add_gridspec()[0]), sketch.width)
    return figure


def options_text(options: Options) -> str:
    """Return the options that were given, as the command line takes them."""
    words = []
    for option in fields(options):
        value = getattr(options, option.name)
        flag = "--" + option.name.replace("_", "-")
        if option.name in ("channels", "start"):
            words += [f"{flag.removesuffix('s')} {name}={entry}" for name, entry in (value or {}).items()]
        elif option.name in ("window", "band") and value is not None:
            words.append(f"{flag} {value[0]:.12g}:{value[1]:.12g}")
        elif isinstance(option.default, bool) and value != option.default:
            words.append(flag if value else f"--no-{flag[2:]}")
        elif value != option.default:
            words.append(f"{flag} {value}")
    return " ".join(words) or "none"


def setup_of(fit: FitFindings) -> Setup:
    """Describe the set-up. Call this within `page_style`."""
    diagnostics = diagnostics_of(fit)
    model = diagnostics.model
    facts = {
        "Trained model" if model.kind == "reduced" else "Problem": model.label,
        "Measurement": diagnostics.label,
        "Options": options_text(diagnostics.criterion.misfit.options),
        "Duration": with_unit(quantity(model.duration, 7), model.time_unit),
    }
    if model.problem is None:
        return Setup(facts, {}, None)
    problem = model.problem.placed(fit.parameters)
    handler = handler_for(problem)
    facts |= dict(handler.facts())
    if units := [f"{word} in {with_unit('', unit)}" for word, unit in table_of(problem.units).items()]:
        facts["Units"] = ", ".join(units)
    tables = {"materials": handler.materials()}
    if not isinstance(problem, Problem):
        facts["Receivers"] = shortened(", ".join(receiver.name for receiver in problem.receivers), _MAX_LETTERS)
        return Setup(facts, tables, None)
    tables["sources"] = _abridged(list(_source_rows(problem)))
    tables["receivers"] = _abridged(list(_receiver_rows(problem)))
    return Setup(facts, tables, _sketch(problem, fit.parameters))
