"""Results on standard output."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rbwave.problem.parameters.box import ParameterBox
from rbwave.truth.affine_terms import AffineTerms

_MOST_NAMED = 8


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2))


def print_lines(*lines: str) -> None:
    print("\n".join(filter(None, lines)))


def print_facts(facts: dict[str, Any]) -> None:
    width = max(len(name) for name, value in facts.items() if value is not None)
    print_lines(*(f"{name:<{width}}  {value}" for name, value in facts.items() if value is not None))


def print_rows(header: Sequence[str], rows: Iterable[Sequence[Any]], with_header: bool = True) -> None:
    def line(cells: Sequence[Any]) -> str:
        texts = (f"{cell:.8g}" if isinstance(cell, float) else "-" if cell is None else str(cell) for cell in cells)
        return " ".join(f"{text:>{max(14, len(name))}}" for text, name in zip(texts, header, strict=True))

    print_lines(*([line(header)] if with_header else []), *map(line, rows))


def titles(box: ParameterBox) -> list[str]:
    """The parameters as the heads of columns."""
    return [f"{name} ({box.units[name]})" if name in box.units else name for name in box.ranges]


def describe_point(parameters: Mapping[str, float], box: ParameterBox) -> str:
    return ", ".join(f"{name}={value:g} {box.units.get(name, '')}".strip() for name, value in parameters.items())


def describe_mesh(cells: Sequence[int] | None, steps: int, degree: int | None, unknowns: int) -> str:
    space = f"{' x '.join(map(str, cells))} cells, {steps} steps, degree {degree}" if cells else f"{steps} time steps"
    return f"{space}: {unknowns:,} unknowns"


def describe_weight(terms: AffineTerms) -> str:
    """Empty for the plain L2 norm."""
    if not terms.weighted:
        return ""
    weight = "(first layer's speed / local speed)^2" if terms.orthogonal else "the mass at the middle of the range"
    return f"Norms and errors are in L2 weighted by {weight}."


def _trace_error(error: float) -> str:
    return f"{error:.1e}" if error < 1 else "1 or more"


def discretization_facts(relative: float | None, kind: str | None, traces: dict[str, float] | None) -> dict[str, Any]:
    """The mesh's error, of the wave and by receiver."""
    qualifier = {"lower bound": "at least ", "estimate": "about "}.get(kind or "", "")
    meaning = f"(relative: how far this mesh is from the exact solution; {kind})"
    facts = {"discretization error": "not known" if relative is None else f"{qualifier}{relative:.2e} {meaning}"}
    if traces:
        many = len(traces) > _MOST_NAMED
        names = sorted(traces, key=traces.__getitem__, reverse=True)[:3] if many else traces
        rest = f"; the worst of {len(traces)}, and --json has all" * many
        listed = ", ".join(f"{name} {_trace_error(traces[name])}" for name in names)
        facts["  of each trace"] = f"{listed} (relative to its own size{rest})"
    return facts


def describe_receivers(names: Sequence[str]) -> str | None:
    return (", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names)}, {names[0]} to {names[-1]}") or None
