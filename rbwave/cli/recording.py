"""What ``solve``, ``train`` and ``query`` do for the receivers."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rbwave.errors import InputError, warn
from rbwave.online.traces import Traces

_PICTURES, _TABLES = (".png", ".svg", ".pdf"), (".csv", ".txt")


def is_table(path: Path) -> bool:
    return path.suffix.lower() in _TABLES


def check_traces(path: Path | None) -> None:
    if path and path.suffix.lower() not in (*_TABLES, *_PICTURES):
        from rbwave.records.writing import RECORDINGS

        if path.suffix.lower() not in RECORDINGS:
            raise InputError(
                f"{path}: traces go to a .csv table, a {', '.join(_PICTURES)} plot or a {', '.join(RECORDINGS)} "
                "recording; change the extension"
            )


def write_one(path: Path, traces: Traces, title: str, time_unit: str | None, note: str, bounded: bool) -> None:
    """The traces of one query. A plot carries the title and the note."""
    if path.suffix.lower() in _PICTURES:
        from rbwave.output.pictures.trace_plot import save_figure, trace_figure

        bounds = traces.error_upper if bounded else None
        save_figure(trace_figure(traces.times, traces.names, traces.values, bounds, title, time_unit, note), path)
    else:
        from rbwave.records.writing import write_recording

        write_recording(path, traces.times, traces.names, traces.values, time_unit)


def warn_of_echoes(problem: Any, point: Mapping[str, float] | None = None) -> None:
    from rbwave.truth.accuracy.echoes import echoing_walls

    if walls := list(echoing_walls(problem, point)):
        warn(
            f"{problem.label}: the traces hold echoes from {', '.join(walls)}, which domain.boundary leaves closed by "
            'default; write "absorbing" there to let waves out, or "dirichlet" to keep the echoes'
        )
