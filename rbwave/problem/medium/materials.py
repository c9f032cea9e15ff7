"""What a layer or a region is made of."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbwave.problem.grids.grid import GRID_KEYS, Grid, first_index, read_grid
from rbwave.problem.parameters.ranges import Ranges, Value
from rbwave.problem.tables.provenance import Provenance
from rbwave.problem.tables.schema import BadKey, as_table, at, not_negative, positive

MATERIAL_KEYS = ("speed", "density", "impedance", "damping", "q")


@dataclass(frozen=True)
class Material:
    """Values that were not given are None. With a grid, the speed or the density is the factor on that grid."""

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
        return {word: value for word in MATERIAL_KEYS if (value := getattr(self, word)) is not None}

    @property
    def grids(self) -> dict[str, Grid]:
        return {word: grid for word, grid in [("speed", self.speed_grid), ("density", self.density_grid)] if grid}

    def table(self, ranges: Ranges) -> dict[str, Any]:
        table: dict[str, Any] = {word: ranges.write(value) for word, value in self.given.items()}
        return table | {word: grid.table | {"scale": table[word]} for word, grid in self.grids.items()}


def _is_grid(value: Any) -> bool:
    """An array of two numbers is a range."""
    return isinstance(value, Mapping) or (isinstance(value, np.ndarray) and value.shape not in [(), (2,)])


def _scaled_grid(
    value: Any, key: str, own: str, size: tuple[float, ...], ranges: Ranges, source: Provenance
) -> tuple[Value, Grid]:
    table = as_table(value, key, (*GRID_KEYS, "scale")) if isinstance(value, Mapping) else {"values": value}
    scale = ranges.read(table.pop("scale", 1.0), f"{key}.scale", own)
    grid = read_grid(table, key, size, source, is_material=True)
    if grid.low <= 0:
        holes = grid.array <= 0
        message = f"the grid has holes: {holes.sum()} value(s) of zero or less, the first at {first_index(holes)}"
        raise BadKey(key, f"{message}; fill them in with positive values")
    for end, factor in zip((grid.low, grid.high), ranges.ends(scale), strict=True):
        at(key, positive, end * factor)
    return scale, grid


def read_material(
    name: str, table: Mapping[str, Any], key: str, size: tuple[float, ...] | None, ranges: Ranges, source: Provenance
) -> Material:
    """``size`` is that of the box which grids cover, or None where the material takes no grid."""
    if "speed" not in table:
        raise BadKey(key, "the key 'speed' is missing; add it")
    for first, second in [("density", "impedance"), ("damping", "q")]:
        if first in table and second in table:
            raise BadKey(key, f"has both {first} and {second}; keep one")
    values: dict[str, Any] = {}
    for word in (word for word in MATERIAL_KEYS if word in table):
        value, place, own = table[word], f"{key}.{word}", name if word == "speed" else f"{name}_{word}"
        if not _is_grid(value):
            values[word] = ranges.read(value, place, own, not_negative if word == "damping" else positive)
        elif size and word in ("speed", "density"):
            values[word], values[f"{word}_grid"] = _scaled_grid(value, place, own, size, ranges, source)
        else:
            message = "only the speed and density of the medium or a layer may be a grid; give a number or a range"
            raise BadKey(place, message)
    return Material(name, **values)


def check_densities(materials: Mapping[str, Material]) -> None:
    """``materials`` by their keys. A density of 1 beside one of 2000 is hardly ever meant."""
    heavy = [key for key, material in materials.items() if {"density", "impedance"} & set(material.given)]
    for key in materials:
        if heavy and key not in heavy:
            raise BadKey(
                key, f"has no density or impedance, but {heavy[0]} has; give one for every material, or for none"
            )
