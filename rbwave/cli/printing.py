"""Results on standard output."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rbwave.cli.arguments import PICTURES
from rbwave.online.traces import Traces

WEIGHTED_NOTE = "Norms and errors are in L2 weighted by (first layer's speed / local speed)^2."


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2))


def print_lines(*lines: str) -> None:
    print("\n".join(lines))


def print_facts(facts: dict[str, Any]) -> None:
    width = max(map(len, facts))
    print_lines(*(f"{name:<{width}}  {value}" for name, value in facts.items() if value is not None))


def print_rows(header: Sequence[str], rows: Iterable[Sequence[Any]], with_header: bool = True) -> None:
    def line(cells: Sequence[Any]) -> str:
        texts = (f"{cell:.8g}" if isinstance(cell, float) else "-" if cell is None else str(cell) for cell in cells)
        return " ".join(f"{text:>{max(14, len(name))}}" for text, name in zip(texts, header, strict=True))

    print_lines(*([line(header)] if with_header else []), *map(line, rows))


def describe_point(parameters: dict[str, float]) -> str:
    return " ".join(f"{name}={value:g}" for name, value in parameters.items())


def describe_mesh(cells: Sequence[int], steps: int, degree: int, unknowns: int) -> str:
    return f"{' x '.join(map(str, cells))} cells, {steps} steps, degree {degree}: {unknowns:,} unknowns"


def describe_discretization(relative: float | None, kind: str | None) -> str:
    if relative is None:
        return "not known"
    qualifier = {"lower bound": "at least ", "estimate": "about "}.get(kind or "", "")
    return f"{qualifier}{relative:.2e} (relative, truth model against the PDE; {kind})"


def write_one_recording(path: Path, traces: Traces, title: str, bounded: bool) -> None:
    """The traces of one query, as a table or a plot."""
    if path.suffix.lower() in PICTURES:
        from rbwave.output.trace_plot import save_figure, trace_figure

        bounds = traces.error_upper if bounded else None
        save_figure(trace_figure(traces.times, traces.names, traces.values, bounds, title), path)
    else:
        from rbwave.records.writing import write_traces

        write_traces(path, traces.times, traces.names, [(np.empty((1, 0)), traces.values[None])], ())
