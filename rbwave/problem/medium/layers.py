"""Flat layers along the last axis, whose thicknesses may vary."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.medium.materials import Material
from rbwave.problem.parameters.ranges import Ranges, Value, value_at
from rbwave.problem.tables.schema import SAME_PLACE, THINNEST, BadKey


@dataclass(frozen=True)
class Layer:
    """A slab of one material, across the last axis.

    Attributes
    ----------
    name : str
        The name, which is also that of its speed as a parameter.
    start, stop : float
        Its edges, at the middle of the parameters' ranges.
    low, high : float
        Its minimum and maximum speed, over the ranges and any grid.
    material : Material
        What it is made of.
    thickness : float, str or None
        A number or a parameter's name, or None for the layer that fills the rest of the box.
    key : str
        The table that gave it, for messages.
    """

    name: str
    start: float
    stop: float
    low: float
    high: float
    material: Material = field(default=Material("c", 1.0), compare=False)
    thickness: Value | None = field(default=None, compare=False)
    key: str = field(default="medium", compare=False, repr=False)


def last_wall_moves(thicknesses: Sequence[Value | None]) -> bool:
    return None not in thicknesses and any(isinstance(thickness, str) for thickness in thicknesses)


def edges(thicknesses: Sequence[Value | None], depth: float, point: Mapping[str, float]) -> Array:
    """Return the layers' edges from 0 to the last wall. Each is monotone in all parameters alike."""
    known = [0.0 if thickness is None else value_at(thickness, point) for thickness in thicknesses]
    # Edges beyond the layer that fills the rest are counted from the last wall.
    filling = thicknesses.index(None) if None in thicknesses else len(known) - 1 + last_wall_moves(thicknesses)
    return np.array(
        [math.fsum(known[:n]) if n <= filling else depth - math.fsum(known[n:]) for n in range(len(known) + 1)]
    )


def _check_thicknesses(keys: Sequence[str], thicknesses: Sequence[Value | None], depth: float, ranges: Ranges) -> None:
    given = {key: ranges.ends(value) for key, value in zip(keys, thicknesses, strict=True) if value is not None}
    filling = [key for key in keys if key not in given]
    if len(filling) > 1:
        raise BadKey(filling[0], f"has no thickness, and nor has {filling[1]}; only one layer may leave it out")
    total = math.fsum(high for _, high in given.values())
    varies = any(low < high for low, high in given.values())
    summands = "largest thicknesses" if varies else "thicknesses"
    sums = f"the {summands} sum to {total:.12g}, but the last entry of domain.size is {depth:.12g}"
    if filling and depth - total < THINNEST * depth:
        raise BadKey(filling[0], f"has no room: {sums}; enlarge the box, or thin the other layers")
    if not filling and abs(total - depth) > SAME_PLACE * depth:
        raise BadKey("medium.layer", f"{sums}; make them agree, or leave out one thickness to fill the rest")
    for key, (low, _) in given.items():
        if low < THINNEST * depth:
            raise BadKey(f"{key}.thickness", f"is below {THINNEST:g} of the box; thicken or remove the layer")


def _speeds(material: Material, start: float, stop: float, ranges: Ranges) -> tuple[float, float]:
    low, high = ranges.ends(material.speed)
    minimum, maximum = material.speed_grid.extremes(start, stop) if material.speed_grid else (1.0, 1.0)
    return low * minimum, high * maximum


def stack(
    materials: Mapping[str, Material], thicknesses: Sequence[Value | None], depth: float, ranges: Ranges
) -> tuple[Layer, ...]:
    """Check the thicknesses, and stack the ``materials``, which are given by their keys, along the last axis."""
    _check_thicknesses(list(materials), thicknesses, depth, ranges)
    ends = edges(thicknesses, depth, {name: (low + high) / 2 for name, (low, high) in ranges.used.items()}).tolist()
    return tuple(
        Layer(material.name, start, stop, *_speeds(material, start, stop, ranges), material, thickness, key)
        for (key, material), thickness, start, stop in zip(materials.items(), thicknesses, ends, ends[1:], strict=False)
    )
