"""What the commands print: results on standard output, and warnings."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rbwave.errors import warn
from rbwave.problem.parameters.box import ParameterBox
from rbwave.truth.affine_terms import AffineTerms
from rbwave.truth.mesh_note import mesh_warning

if TYPE_CHECKING:
    from rbwave.problem.protocol import WaveProblem

#: More receivers than this are not all named.
_MAX_NAMES = 8
_MIN_COLUMN_WIDTH = 14


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2))


def print_lines(*lines: str) -> None:
    """Print the lines that are not empty."""
    for line in filter(None, lines):
        print(line)


def print_facts(facts: dict[str, Any]) -> None:
    """Print labels and their values in two columns, but leave out a value that is None."""
    known = {label: value for label, value in facts.items() if value is not None}
    width = max(map(len, known))
    print_lines(*(f"{label:<{width}}  {value}" for label, value in known.items()))


def print_rows(header: Sequence[str], rows: Iterable[Sequence[Any]], with_header: bool = True) -> None:
    def line(cells: Sequence[Any]) -> str:
        texts = (f"{cell:.8g}" if isinstance(cell, float) else "-" if cell is None else str(cell) for cell in cells)
        return " ".join(text.rjust(max(_MIN_COLUMN_WIDTH, len(name))) for text, name in zip(texts, header, strict=True))

    print("\n".join(map(line, [header, *rows] if with_header else rows)))


def titles(box: ParameterBox) -> list[str]:
    """Return the parameters' names with their units, as the headings of columns."""
    return [f"{name} ({box.units[name]})" if name in box.units else name for name in box.ranges]


def describe_point(parameters: Mapping[str, float], box: ParameterBox) -> str:
    return ", ".join(f"{name}={value:g} {box.units.get(name, '')}".strip() for name, value in parameters.items())


def describe_mesh(problem: "WaveProblem", unknowns: int) -> str:
    cells = " x ".join(map(str, problem.geometry.cells))
    mesh = f"{cells} cells, {problem.steps} steps, degree {problem.degree}" if cells else f"{problem.steps} time steps"
    return f"{mesh}: {unknowns:,} unknowns"


def describe_weight(terms: AffineTerms) -> str:
    """Name the norm's weight, if it has one. A query has only the terms to go by, since it never reads the problem."""
    if not terms.weighted:
        return ""
    weight = "(first layer's speed / local speed)^2" if terms.orthogonal else "the mass at the middle of the range"
    return f"Norms and errors are in L2 weighted by {weight}."


def describe_receivers(names: Sequence[str]) -> str | None:
    return (", ".join(names) if len(names) <= _MAX_NAMES else f"{len(names)}, {names[0]} to {names[-1]}") or None


def discretization_facts(relative: float | None, kind: str | None, traces: dict[str, float] | None) -> dict[str, Any]:
    """Describe the relative discretization error of the wave, and those of the traces by receiver."""
    qualifier = {"lower bound": "at least ", "estimate": "about "}.get(kind or "", "")
    meaning = f"(relative: how far this mesh is from the exact solution; {kind})"
    facts = {"discretization error": "not known" if relative is None else f"{qualifier}{relative:.2e} {meaning}"}
    if traces:
        many = len(traces) > _MAX_NAMES
        names = sorted(traces, key=traces.__getitem__, reverse=True)[:3] if many else traces
        rest = f"; the worst of {len(traces)}, and --json has all" if many else ""
        listed = ", ".join(f"{name} {traces[name]:.1e}" if traces[name] < 1 else f"{name} 1 or more" for name in names)
        facts["  of each trace"] = f"{listed} (relative to its own size{rest})"
    return facts


def warn_of_coarse_mesh(label: str, note: str) -> None:
    if note:
        warn(mesh_warning(label, note))


def warn_of_echoes(problem: "WaveProblem", point: Mapping[str, float] | None = None) -> None:
    from rbwave.output.geometries.handler_table import handler_for

    if walls := handler_for(problem).echoing_walls(point):
        warn(
            f"{problem.label}: the traces hold echoes from {', '.join(walls)}, which domain.boundary leaves closed by "
            'default; write "absorbing" there to let waves out, or "dirichlet" to keep the echoes'
        )
