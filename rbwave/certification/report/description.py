"""The problem in words."""

from collections.abc import Iterator
from typing import Any

from rbwave.output.labels import quantity, shortened, speed_range, with_unit
from rbwave.problem.geometry.shapes import Ball, Box
from rbwave.problem.geometry.walls import MEANINGS, wall_names
from rbwave.problem.medium.materials import MATERIAL_KEYS
from rbwave.problem.parameters.ranges import Value

_MOST_MATERIALS = 40
_WALLS = {"dirichlet": "u = 0", "neumann": "no flux"}


def _value(problem: Any, value: Value) -> str:
    text = speed_range(*problem.range_of(value))
    return f"{value}: {text}" if isinstance(value, str) else text


def _has(problem: Any, *words: str) -> bool:
    return any(word in part.material.given for part in problem.parts for word in words)


def _equation(problem: Any) -> str:
    operator = "c²Δu"
    if problem.wave != "pressure":
        operator = "div(ρc² ∇u) / ρ"
    elif _has(problem, "density", "impedance"):
        operator = "ρc² div(∇u / ρ)"
    text = f"∂²u/∂t² {'+ 2γ ∂u/∂t ' * _has(problem, 'damping')}− {operator} = f"
    text += f", for the {problem.wave} u" * (operator != "c²Δu")
    if _has(problem, "q"):
        frequency = with_unit(quantity(problem.frequency), problem.units.time and f"per {problem.units.time}")
        text += f", with losses whose Q is exact at a frequency of {frequency}"
    return text


def _walls(problem: Any) -> str:
    physical = problem.wave != "pressure" or _has(problem, "density", "impedance")
    words = {condition: f"{word}, " for word, condition in MEANINGS[problem.wave].items() if physical}
    groups: dict[str, list[str]] = {}
    for name, condition in zip(wall_names(problem.dimension), sum(problem.walls, ()), strict=True):
        if condition in _WALLS:
            condition = f"closed ({words.get(condition, '')}{_WALLS[condition]})"
        elif condition == "impedance":
            condition = f"of impedance {_value(problem, problem.wall_impedances[name])}"
        groups.setdefault(condition, []).append(name)
    return "; ".join(f"{', '.join(names) if len(groups) > 1 else 'all'} {text}" for text, names in groups.items())


def _matrix_facts(problem: Any) -> Iterator[tuple[str, str]]:
    data = problem.data
    yield "Equation", f"M ü + D u̇ + K u = f, with given matrices of {data.rows:,} rows"
    if data.rows > data.size:
        yield "Fixed unknowns", f"{data.rows - data.size:,}, held at zero. The bounds are for the system without them."
    for kind, letter in (("mass", "M"), ("damping", "D"), ("stiffness", "K")):
        terms = (
            f"{'' if text == '1' else f'{text} · ' if text.isidentifier() else f'({text}) · '}{letter}{number}"
            for number, text in enumerate(data.matrices[kind], 1)
        )
        yield kind.capitalize(), f"{letter} = {shortened(' + '.join(terms), 600) or 0}"
    starts = [f"{len(data.sources)} source{'s' * (len(data.sources) > 1)}"] * bool(data.sources)
    yield "Driven by", ", ".join(starts + [f"an initial {kind}" for kind in data.initial])


def facts(problem: Any) -> Iterator[tuple[str, str]]:
    if problem.dimension:
        size = with_unit(" × ".join(quantity(length, 7) for length in problem.size), problem.units.length)
        yield "Equation", _equation(problem)
        yield "Box", size + ", at its largest: the last wall moves" * problem.last_wall_moves
        yield "Walls", _walls(problem)
    else:
        yield from _matrix_facts(problem)
    yield "Duration", with_unit(quantity(problem.duration, 7), problem.units.time)
    if not (problem.units.time or problem.units.length):
        yield "Units", "those of the problem, which names none"


def _place(problem: Any, part: Any) -> str:
    def at(position: Any) -> str:
        return f"({', '.join(quantity(x, 6) for x in position)})"

    if part in problem.layers:
        if isinstance(part.thickness, str):
            return f"layer, {_value(problem, part.thickness)}"
        return (
            f"layer, {quantity(part.thickness, 7)}" if part.thickness else "the rest" if problem.layered else "the box"
        )
    if isinstance(part.shape, Ball):
        return f"ball of radius {quantity(part.shape.radius, 6)} at {at(part.shape.center)}"
    return f"{'box' if isinstance(part.shape, Box) else 'polygon'} from {' to '.join(map(at, part.corners))}"


def materials(problem: Any) -> list[list[str]]:
    """A header, and a row for each layer and region. Without a geometry there are none."""
    if not problem.dimension:
        return []

    def title(text: str, unit: str | None) -> str:
        return f"{text} ({with_unit('', unit)})" if unit else text

    def cell(material: Any, word: str) -> str:
        if (value := material.given.get(word)) is None:
            return "–"
        if grid := material.grids.get(word):
            return f"a grid of {speed_range(grid.low, grid.high, 4)}" + f", × {_value(problem, value)}" * (value != 1)
        return _value(problem, value)

    words, units, parts = [word for word in MATERIAL_KEYS if _has(problem, word)], problem.units, problem.parts
    rows = [["material", title("where, and how thick", units.length), *(title(w, units.of(w)) for w in words)]]
    rows += [[part.name, _place(problem, part), *(cell(part.material, word) for word in words)] for part in parts]
    left = len(parts) - _MOST_MATERIALS
    return rows if left <= 0 else [*rows[:-left], [f"and {left} more", *[""] * (1 + len(words))]]
