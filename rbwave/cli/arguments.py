"""What several commands take: ``name=value`` words and the files to write."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from cyclopts import Parameter

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import check_writable
from rbwave.online.traces import Traces
from rbwave.output.saving import PICTURE_SUFFIXES

if TYPE_CHECKING:
    from rbwave.problem.protocol import WaveProblem

Json = Annotated[bool, Parameter(name="--json", help="Print JSON.")]
OUTPUT = Parameter(name=["--output", "-o"])

_MAX_QUERIES = 10**7


def _number_or_sweep(word: str, text: str) -> Array:
    parts = text.split(":")
    try:
        if len(parts) == 1:
            return np.array(float(text))
        low, high, count = parts
        if 1 <= int(count) <= _MAX_QUERIES and math.isfinite(float(high) - float(low)):
            return np.linspace(float(low), float(high), int(count))
    except ValueError:
        pass
    raise InputError(
        f"cannot read {word!r}; write NAME=NUMBER or NAME=FIRST:LAST:COUNT, with COUNT from 1 to {_MAX_QUERIES:,}"
    )


def parse_parameters(words: Sequence[str]) -> dict[str, Array]:
    """Read ``c=0.2`` as a number, and ``c=0.1:0.3:50`` as a sweep. Several sweeps give all their combinations."""
    values: dict[str, Array] = {}
    for word in words:
        name, _, text = word.partition("=")
        if name in values:
            raise InputError(f"{name!r} is given twice; give it once, or as a sweep FIRST:LAST:COUNT")
        values[name] = _number_or_sweep(word, text)
    if all(value.ndim == 0 for value in values.values()):
        return values
    if math.prod(value.size for value in values.values()) > _MAX_QUERIES:
        raise InputError(f"the sweeps make more than {_MAX_QUERIES:,} queries; use fewer points")
    return dict(zip(values, (grid.ravel() for grid in np.meshgrid(*values.values(), indexing="ij")), strict=True))


def check_outputs(outputs: Sequence[Path | None], inputs: Sequence[Path | None]) -> None:
    """Refuse, before any work, what cannot be written or would overwrite another file of this command."""
    taken = {os.path.realpath(path) for path in inputs if path}
    for path in filter(None, outputs):
        if os.path.realpath(path) in taken:
            raise InputError(f"{path}: this command already reads or writes that file; choose another name")
        taken.add(os.path.realpath(path))
        check_writable(path)


def is_table(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".txt")


def check_wave_outputs(traces: Path | None, field: Path | None, shot: str | None = None) -> None:
    """Refuse the files of ``--traces`` and ``--field`` if their formats are unknown, and a needless ``--shot``."""
    if shot is not None and not field:
        raise InputError("--shot chooses the wave for --field, and traces hold all shots; add --field, or leave it out")
    if traces and not is_table(traces) and traces.suffix.lower() not in PICTURE_SUFFIXES:
        from rbwave.records.writing import RECORDINGS

        if traces.suffix.lower() not in RECORDINGS:
            raise InputError(
                f"{traces}: traces go to a .csv table, a {', '.join(PICTURE_SUFFIXES)} plot or a "
                f"{', '.join(RECORDINGS)} recording; change the extension"
            )
    if field:
        from rbwave.output.views.box_field import check_field_path

        check_field_path(field)


def save_field(path: Path, field: Any, shot: str | None) -> None:
    """Write a `Field` or a `State`, for the shot that ``--shot`` names."""
    (field if shot is None else field.shot(shot)).save(path)


def save_traces(
    path: Path,
    traces: Traces,
    title: str,
    time_unit: str | None,
    note: str,
    bounded: bool,
    problem: "WaveProblem | None" = None,
) -> None:
    """Write the traces of one point.

    A plot carries the title, the note, the quantities of the ``problem``'s receivers and, if ``bounded``, the bounds.
    """
    if path.suffix.lower() in PICTURE_SUFFIXES:
        from rbwave.output.drawing import save_figure
        from rbwave.output.pictures.trace_plot import trace_figure, trace_symbols

        bounds = traces.error_upper if bounded else None
        symbols = trace_symbols(problem) if problem else ()
        figure = trace_figure(traces.times, traces.names, traces.values, bounds, title, time_unit, note, symbols)
        save_figure(figure, path)
    else:
        from rbwave.records.writing import write_recording

        write_recording(path, traces.times, traces.names, traces.values, time_unit)
