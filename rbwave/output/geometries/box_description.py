"""A problem in a box, in the words and the table of a report."""

from collections.abc import Iterable, Iterator
from typing import Any

from rbwave.output.labels import quantity, range_text, with_unit
from rbwave.output.sketches.geometry_at_point import wall_meanings
from rbwave.problem.geometry.shapes import Ball, Box
from rbwave.problem.geometry.walls import wall_names
from rbwave.problem.medium.layers import Layer
from rbwave.problem.medium.materials import MATERIAL_KEYS, Material
from rbwave.problem.medium.regions import Region, outline_table
from rbwave.problem.parameters.ranges import Value
from rbwave.problem.problem import Problem

_MAX_MATERIALS = 40
_CLOSED_WALLS = {"dirichlet": "u = 0", "neumann": "no flux"}


def _value_text(problem: Problem, value: Value) -> str:
    text = range_text(*problem.range_of(value))
    return f"{value}: {text}" if isinstance(value, str) else text


def _any_material_has(problem: Problem, *keys: str) -> bool:
    return any(key in part.material.given for part in problem.parts for key in keys)


def _equation(problem: Problem) -> str:
    if problem.wave != "pressure":
        rest = f"div(ρc² ∇u) / ρ = f, for the {problem.wave} u"
    elif _any_material_has(problem, "density", "impedance"):
        rest = "ρc² div(∇u / ρ) = f, for the pressure u"
    else:
        rest = "c²Δu = f"
    damping = "+ 2γ ∂u/∂t " if _any_material_has(problem, "damping") else ""
    text = f"∂²u/∂t² {damping}− {rest}"
    if problem.frequency and _any_material_has(problem, "q"):
        frequency = with_unit(quantity(problem.frequency), problem.units.time and f"per {problem.units.time}")
        text += f", with losses whose Q is exact at a frequency of {frequency}"
    return text


def _walls(problem: Problem) -> str:
    meanings = {condition: f"{word}, " for condition, word in wall_meanings(problem).items()}
    groups: dict[str, list[str]] = {}
    for name, condition in zip(wall_names(problem.dimension), sum(problem.walls, ()), strict=True):
        if condition in _CLOSED_WALLS:
            condition = f"closed ({meanings.get(condition, '')}{_CLOSED_WALLS[condition]})"
        elif condition == "impedance":
            condition = f"of impedance {_value_text(problem, problem.wall_impedances[name])}"
        groups.setdefault(condition, []).append(name)
    return "; ".join(f"{', '.join(names) if len(groups) > 1 else 'all'} {text}" for text, names in groups.items())


def facts(problem: Problem) -> Iterator[tuple[str, str]]:
    size = with_unit(" × ".join(quantity(length, 7) for length in problem.size), problem.units.length)
    yield "Equation", _equation(problem)
    yield "Box", f"{size}, at its largest: the last wall moves" if problem.last_wall_moves else size
    yield "Walls", _walls(problem)


def _entry_text(value: Any) -> str:
    """Return a number, a parameter's name, or a position of either."""
    if isinstance(value, str):
        return value
    return f"({', '.join(map(_entry_text, value))})" if isinstance(value, Iterable) else quantity(value, 6)


def _extent(problem: Problem, part: Layer | Region) -> str:
    if isinstance(part, Region):
        binding = problem.bindings.get(part.key)
        entries = outline_table(part.shape) | (binding.entries if binding else {})
        if isinstance(part.shape, Ball):
            return f"ball of radius {_entry_text(entries['radius'])} at {_entry_text(entries['center'])}"
        if isinstance(part.shape, Box):
            return f"box from {_entry_text(entries['lower'])} to {_entry_text(entries['upper'])}"
        if binding:
            return f"polygon whose vertices move with {', '.join(binding.ranges)}"
        return f"polygon from {' to '.join(map(_entry_text, part.shape.bounding_box(None)))}"
    if isinstance(part.thickness, str):
        return f"layer, {_value_text(problem, part.thickness)}"
    if part.thickness:
        return f"layer, {quantity(part.thickness, 7)}"
    return "the rest" if problem.layered else "the box"


def _heading(text: str, unit: str | None) -> str:
    return f"{text} ({with_unit('', unit)})" if unit else text


def _cell(problem: Problem, material: Material, key: str) -> str:
    if (value := material.given.get(key)) is None:
        return "–"
    if grid := material.grids.get(key):
        factor = "" if value == 1 else f", × {_value_text(problem, value)}"
        return f"a grid of {range_text(grid.low, grid.high, 4)}{factor}"
    return _value_text(problem, value)


def materials(problem: Problem) -> list[list[str]]:
    """Return a header, and a row for each layer and each region."""
    keys = [key for key in MATERIAL_KEYS if _any_material_has(problem, key)]
    headings = [_heading(key, problem.units.of(key)) for key in keys]
    rows = [["material", _heading("where, and how thick", problem.units.length), *headings]]
    for part in problem.parts[:_MAX_MATERIALS]:
        rows.append([part.name, _extent(problem, part), *(_cell(problem, part.material, key) for key in keys)])
    if omitted := problem.parts[_MAX_MATERIALS:]:
        rows.append([f"and {len(omitted)} more", *[""] * (1 + len(keys))])
    return rows
