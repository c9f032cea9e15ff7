"""What a layer or a region is made of."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbwave.problem.grids.grid import GRID_KEYS, Grid, first_index, read_grid
from rbwave.problem.parameters.ranges import Ranges, Value, fixed_value
from rbwave.problem.tables.provenance import Provenance
from rbwave.problem.tables.schema import BadKey, as_table, at_most_one, check_at, not_negative, positive, required

MATERIAL_KEYS = ("speed", "density", "impedance", "damping", "q")


@dataclass(frozen=True)
class Material:
    """The material of a layer or a region. Each value is a number or a parameter's name, or None if it was not given.

    Attributes
    ----------
    name : str
        The name of the layer or the region.
    speed
        The wave speed c. With a grid, it is the factor on that grid.
    density, impedance
        ρ, or else ρc. With a grid, the density is the factor on that grid.
    damping, q
        γ in 1/time, or else the quality factor at the problem's ``frequency``.
    speed_grid, density_grid : Grid or None
        The variation in space.
    """

    name: str
    speed: Value
    density: Value | None = None
    impedance: Value | None = None
    damping: Value | None = None
    q: Value | None = None
    speed_grid: Grid | None = None
    density_grid: Grid | None = None

    @property
    def given(self) -> dict[str, Value]:
        """Return the values that were given, by their keys."""
        return {word: value for word in MATERIAL_KEYS if (value := getattr(self, word)) is not None}

    @property
    def grids(self) -> dict[str, Grid]:
        """Return the grids, under the keys "speed" and "density"."""
        return {word: grid for word, grid in [("speed", self.speed_grid), ("density", self.density_grid)] if grid}

    def fixed(self, values: Mapping[str, float]) -> "Material":
        """Return the material with numbers for the parameters among these ``values``."""
        return replace(self, **{word: fixed_value(value, values) for word, value in self.given.items()})

    def table(self, ranges: Ranges) -> dict[str, Any]:
        """Return the material's keys as a model file holds them."""
        table: dict[str, Any] = {word: ranges.write(value) for word, value in self.given.items()}
        return table | {word: grid.table | {"scale": table[word]} for word, grid in self.grids.items()}


def _is_grid(value: Any) -> bool:
    """Return whether a value is a grid. An array of two numbers is a range."""
    return isinstance(value, Mapping) or (isinstance(value, np.ndarray) and value.shape not in [(), (2,)])


def _scaled_grid(
    value: Any, key: str, implicit_name: str, size: tuple[float, ...], ranges: Ranges, source: Provenance
) -> tuple[Value, Grid]:
    table = as_table(value, key, (*GRID_KEYS, "scale")) if isinstance(value, Mapping) else {"values": value}
    scale = ranges.read(table.pop("scale", 1.0), f"{key}.scale", implicit_name)
    grid = read_grid(table, key, size, source, is_material=True)
    if grid.low <= 0:
        holes = grid.array <= 0
        message = f"the grid has holes: {holes.sum()} value(s) of zero or less, the first at {first_index(holes)}"
        raise BadKey(key, f"{message}; fill them in with positive values")
    for end, factor in zip((grid.low, grid.high), ranges.ends(scale), strict=True):
        check_at(key, positive, end * factor)
    return scale, grid


def read_material(
    name: str, table: Mapping[str, Any], key: str, size: tuple[float, ...] | None, ranges: Ranges, source: Provenance
) -> Material:
    """Read a material's keys. ``size`` is that of the box which grids cover, or None where no grid is allowed."""
    required(table, "speed", key)
    at_most_one(table, ("density", "impedance"), key)
    at_most_one(table, ("damping", "q"), key)
    values: dict[str, Any] = {}
    for word in (word for word in MATERIAL_KEYS if word in table):
        value = table[word]
        place = f"{key}.{word}"
        implicit_name = name if word == "speed" else f"{name}_{word}"
        if not _is_grid(value):
            values[word] = ranges.read(value, place, implicit_name, not_negative if word == "damping" else positive)
        elif size and word in ("speed", "density"):
            values[word], values[f"{word}_grid"] = _scaled_grid(value, place, implicit_name, size, ranges, source)
        else:
            message = "only the speed and density of the medium or a layer may be a grid; give a number or a range"
            raise BadKey(place, message)
    return Material(name, **values)


def check_densities(materials: Mapping[str, Material]) -> None:
    """Refuse densities for only some materials: a default of 1 beside one of 2000 is hardly ever meant."""
    with_density = [key for key, material in materials.items() if {"density", "impedance"} & set(material.given)]
    for key in materials:
        if with_density and key not in with_density:
            raise BadKey(
                key, f"has no density or impedance, but {with_density[0]} has; give one for every material, or for none"
            )
