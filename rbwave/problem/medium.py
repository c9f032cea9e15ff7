"""The wave speed: one layer or several, each fixed or a parameter."""

import keyword
import math
from dataclasses import dataclass
from typing import Annotated, Any

import pydantic

from rbwave.problem.schema import (
    BadKey,
    Name,
    Positive,
    as_table,
    at,
    build,
    checked,
    is_list,
    numbered,
    positive,
    show,
)

MAX_LAYERS = 16
#: The thinnest layer, as a share of the box.
THINNEST = 1e-6
#: Positions on an axis that differ by less than this share of its length are the same.
SAME_PLACE = 1e-9
#: The other columns of result tables, and the other arguments of functions that take speeds by name.
RESERVED = (
    *("t", "norm", "error_lower", "error_upper"),
    *("input", "self", "mu", "derivatives", "times", "solver", "problem", "__debug__"),
)


@dataclass(frozen=True)
class Layer:
    """The slab from ``start`` to ``stop`` along the last axis, with a speed from ``low`` to ``high``."""

    name: str
    start: float
    stop: float
    low: float
    high: float

    @property
    def is_parameter(self) -> bool:
        return self.low < self.high


def _speed(value: Any) -> tuple[float, float]:
    if not is_list(value):
        return positive(value), positive(value)
    if len(value) != 2:
        raise ValueError(f"must be one number or a range [low, high], not {show(value)}")
    low, high = map(positive, value)
    if low == high:
        raise ValueError(f"the range's ends are equal; for a fixed speed give one number: speed = {low:.15g}")
    if low > high:
        raise ValueError(f"the range is reversed; write [{high:.15g}, {low:.15g}]")
    return low, high


@pydantic.dataclasses.dataclass(frozen=True)
class LayerTable:
    """A layer as the user wrote it."""

    name: Name
    thickness: Positive
    speed: Annotated[tuple[float, float], checked(_speed)]


def _check_name(name: str, key: str, earlier: list[LayerTable]) -> None:
    if not (name.isascii() and name.isidentifier()):
        raise BadKey(key, f"{show(name)} cannot name a parameter; use ASCII letters, digits and _, with no digit first")
    if keyword.iskeyword(name) or name.lower() in RESERVED:
        raise BadKey(key, f"{name!r} is reserved; choose another name, such as '{name}_layer'")
    if name.lower() in (layer.name.lower() for layer in earlier):
        raise BadKey(key, f"{name!r} is a duplicate (letter case does not count); give each layer its own name")


def read_medium(value: Any, depth: float) -> tuple[LayerTable, ...]:
    """A constant speed is one layer named c."""
    table = as_table(value, "medium", ("speed", "layer"))
    entries = numbered(table.get("layer"), "medium.layer", MAX_LAYERS)
    if "speed" in table:
        if entries:
            raise BadKey("medium", "has both speed and layers; keep one")
        at("medium.speed", _speed, table["speed"])
        return (LayerTable("c", depth, table["speed"]),)
    if not entries:
        raise BadKey("medium", "has no speed; add speed = [low, high], or [[medium.layer]] tables")
    layers: list[LayerTable] = []
    for key, entry in entries:
        layer = build(LayerTable, entry, key)
        _check_name(layer.name, f"{key}.name", layers)
        layers.append(layer)
    total = math.fsum(layer.thickness for layer in layers)
    if abs(total - depth) > SAME_PLACE * depth:
        raise BadKey(
            "medium.layer",
            f"the thicknesses sum to {total:.12g}, but the last entry of domain.size is {depth:.12g}; make them agree",
        )
    for (key, _), layer in zip(entries, layers, strict=True):
        if layer.thickness < THINNEST * depth:
            raise BadKey(f"{key}.thickness", f"is below {THINNEST:g} of the box; thicken or remove the layer")
    return tuple(layers)


def stack(tables: tuple[LayerTable, ...], depth: float) -> tuple[Layer, ...]:
    edges = [math.fsum(table.thickness for table in tables[:count]) for count in range(len(tables))] + [depth]
    return tuple(Layer(table.name, edges[i], edges[i + 1], *table.speed) for i, table in enumerate(tables))


def medium_table(tables: tuple[LayerTable, ...]) -> dict[str, Any]:
    layers = [
        {"name": table.name, "thickness": table.thickness, "speed": [low, high] if low < high else low}
        for table in tables
        for low, high in [table.speed]
    ]
    return {"speed": layers[0]["speed"]} if [table.name for table in tables] == ["c"] else {"layer": layers}
