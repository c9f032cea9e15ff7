"""Balls, boxes and polygons of another material."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.geometry.polygons import area_within
from rbwave.problem.geometry.shapes import Ball, Box, Polygon
from rbwave.problem.medium.materials import Material
from rbwave.problem.tables.schema import THINNEST, BadKey, build_kind, check_at, check_dimension, choice, table_of

OUTLINE_KEYS = ("shape", "center", "radius", "lower", "upper", "vertices")
#: A region is tested at about so many points for whether later ones cover it.
_PROBES = 10_000

Outline = Ball | Box | Polygon
_OUTLINES: dict[str, type[Outline]] = {"ball": Ball, "box": Box, "polygon": Polygon}


@dataclass(frozen=True)
class Region:
    """An inclusion, which covers the layers and the earlier regions where its shape is 1.

    Attributes
    ----------
    name : str
        The name, which is also that of its speed as a parameter.
    shape : Ball, Box or Polygon
        Its outline.
    material : Material
        What it is made of.
    key : str
        The table that gave it, for messages.
    """

    name: str
    shape: Outline
    material: Material
    key: str = field(default="medium.region", compare=False, repr=False)

    @property
    def corners(self) -> Array:
        """Return the corners (2, axis) of the bounding box, which may reach beyond the walls."""
        return self.shape.bounding_box(None)


def _thickness(shape: Outline, size: tuple[float, ...]) -> float:
    """Estimate the minimum width of the part in the box, as a fraction of the box. It is ≤ 0 if there is none."""
    lower, upper = shape.bounding_box(size)
    widths = (upper - lower) / size
    if widths.min() <= 0 or isinstance(shape, Box):
        return float(widths.min())
    if isinstance(shape, Ball):
        depth = shape.radius - math.dist(shape.center, np.clip(shape.center, 0, size))
        return min(float(widths.min()), 2 * depth / min(size))
    return area_within(shape.vertices, size) / math.prod(size) / float(widths.max())


def read_outline(entries: Mapping[str, Any], key: str, size: tuple[float, ...], label: str) -> Outline:
    table = {name: entries[name] for name in OUTLINE_KEYS if name in entries}
    if "shape" not in table:
        raise BadKey(key, f"the key 'shape' is missing; add it, as one of {', '.join(_OUTLINES)}")
    name = check_at(f"{key}.shape", choice, table.pop("shape"), _OUTLINES)
    if name == "polygon" and len(size) != 2:
        raise BadKey(f"{key}.shape", f"a polygon needs a 2D box, and this one is {len(size)}D; use a ball or a box")
    shape = build_kind(_OUTLINES[name], f"a {name}", table, key, amplitude=1.0, origin=f"{label}: {key}")
    check_dimension(shape, len(size), key)
    if (thickness := _thickness(shape, size)) <= 0:
        raise BadKey(key, f"the {name} lies outside the box, or covers none of it; move it in, or check the units")
    if thickness < THINNEST:
        message = f"the {name} is thinner than {THINNEST:g} of the box, too thin for any mesh; thicken or remove it"
        raise BadKey(key, message)
    return shape


def outline_table(shape: Outline) -> dict[str, Any]:
    table = table_of(shape) | {"shape": type(shape).__name__.lower()}
    return {name: table[name] for name in OUTLINE_KEYS if name in table}


def hidden_regions(regions: Sequence[Region], size: tuple[float, ...]) -> Iterator[str]:
    """Yield a warning for each region that later ones cover at all probes."""
    count = round(_PROBES ** (1 / len(size)))
    for number, region in enumerate(regions[:-1]):
        lower, upper = region.shape.bounding_box(size)
        probes = np.ix_(*(lower[:, None] + (upper - lower)[:, None] * (np.arange(count) + 0.5) / count))
        inside = region.shape.values(*probes) > 0
        covered = np.any([later.shape.values(*probes) > 0 for later in regions[number + 1 :]], axis=0)
        if inside.any() and covered[inside].all():
            yield f"{region.key}: later regions cover {region.name!r}, so it has no effect; list it after them"
