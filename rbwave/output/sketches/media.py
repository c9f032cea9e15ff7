"""The medium in a sketch: layers, grids, regions and walls, and their entries in the legend."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rbwave.output.drawing import INK, LIGHT_GREY, PURPLE, LegendEntry
from rbwave.output.labels import range_text, shortened, with_unit
from rbwave.output.sketches import planes
from rbwave.output.sketches.geometry_at_point import GeometryAtPoint, wall_meanings
from rbwave.output.wave_sampling import midpoints
from rbwave.problem.medium.materials import Material
from rbwave.problem.parameters.ranges import Range, Value, value_at
from rbwave.problem.problem import Problem

_LAYER_COLOURS = ("#f6f1e4", "#dde3ea", "#e2edda", "#eddfdc", "#e6e0ef", "#d9ebec")
_REGION_COLOURS = ("#c9a7d8", "#e8b98a", "#9ccfc4", "#e59fa8", "#a9bde6", "#cfd08a")
#: The colour map stops before its dark end, on which markers would be lost.
_GRID_COLOURS = ListedColormap(colormaps["YlGnBu"](np.linspace(0.03, 0.75, 256)))
_GRID_PIXELS = 600
_EDGE_RANGE: dict[str, Any] = {"facecolor": "none", "edgecolor": "#8a929d", "hatch": "////", "linewidth": 0}
_WALLS: dict[str, tuple[dict[str, Any], str]] = {
    "dirichlet": ({"color": INK, "linewidth": 2.6, "linestyle": "-"}, "Dirichlet wall"),
    "neumann": ({"color": "#0f8fa8", "linewidth": 2.6, "linestyle": (0, (2, 1.2))}, "Neumann wall"),
    "absorbing": ({"color": "#b3552d", "linewidth": 2.6, "linestyle": (0, (0.6, 1.0))}, "absorbing wall"),
    "impedance": ({"color": PURPLE, "linewidth": 2.6, "linestyle": (0, (3, 0.8, 0.8, 0.8))}, "wall of impedance"),
}
_SYMBOLS = {"speed": "c", "density": "ρ", "impedance": "Z", "damping": "γ", "q": "Q", "thickness": "thickness"}
_MAX_MATERIALS = 20


def _layer_style(number: int) -> dict[str, Any]:
    return {"facecolor": _LAYER_COLOURS[number % len(_LAYER_COLOURS)], "edgecolor": LIGHT_GREY, "linewidth": 0.6}


def _region_style(number: int) -> dict[str, Any]:
    return {"facecolor": _REGION_COLOURS[number % len(_REGION_COLOURS)], "edgecolor": INK, "linewidth": 0.7}


def gridded_property(problem: Problem) -> str | None:
    """Return the material property whose grids are drawn, which is the speed if there is a choice."""
    keys = {key for layer in problem.layers for key in layer.material.grids}
    return next((key for key in ("speed", "density") if key in keys), None)


def _ends(geometry: GeometryAtPoint, value: Value, ranges: bool) -> Range:
    return geometry.problem.range_of(value) if ranges else (value_at(value, geometry.point),) * 2


def _material_text(geometry: GeometryAtPoint, material: Material, thickness: Value | None, ranges: bool) -> str:
    values = material.given | ({"thickness": thickness} if isinstance(thickness, str) else {})
    texts = {}
    for key, value in values.items():
        text = range_text(*_ends(geometry, value, ranges), 12 if ranges else 6)
        if key in material.grids:
            texts[key] = "grid" if value == 1 else f"grid × {text}"
        else:
            texts[key] = with_unit(text, geometry.problem.units.of(key))
    name = shortened(material.name, 24)
    if len(texts) == 1:
        return f"{name} = {texts['speed']}"
    listed = ", ".join(f"{_SYMBOLS[key]} = {text}" for key, text in texts.items())
    return listed if name == "c" else f"{name}: {listed}"


def legend_entries(geometry: GeometryAtPoint, ranges: bool) -> list[LegendEntry]:
    """Describe the materials and the walls, by the parameters' ``ranges`` or else by their values at the point."""
    problem = geometry.problem
    entries: list[LegendEntry] = []
    for number, layer in enumerate(problem.layers):
        style = _layer_style(number)
        if gridded_property(problem) in layer.material.grids:
            style["facecolor"] = _GRID_COLOURS(0.5)
        entries.append((Patch(**style), _material_text(geometry, layer.material, layer.thickness, ranges)))
    for number, region in enumerate(problem.regions):
        entries.append((Patch(**_region_style(number)), _material_text(geometry, region.material, None, ranges)))
    if len(entries) > _MAX_MATERIALS:
        entries[_MAX_MATERIALS - 1 :] = [(Patch(visible=False), f"and {len(entries) - _MAX_MATERIALS + 1} more")]
    if ranges and _edge_ranges(problem):
        entries.append((Patch(**_EDGE_RANGE), "range of an edge"))
    details = {condition: f"({word})" for condition, word in wall_meanings(problem).items()}
    impedances = (range_text(*_ends(geometry, value, ranges), 6) for value in problem.wall_impedances.values())
    details["impedance"] = ", ".join(dict.fromkeys(impedances))
    for condition, (style, label) in _WALLS.items():
        if any(condition in pair for pair in problem.walls):
            entries.append((Line2D([], [], **style), f"{label} {details.get(condition, '')}".strip()))
    return entries


def _edge_ranges(problem: Problem) -> list[Range]:
    """Return the interval in which each moving edge of a layer may lie."""
    extremes = (problem.interfaces(problem.box.named(corner)) for corner in problem.box.ends)
    return [(min(pair), max(pair)) for pair in zip(*extremes, strict=True) if pair[0] != pair[1]]


def _draw_grid(axes: Axes, geometry: GeometryAtPoint, plane: planes.Plane, key: str) -> AxesImage:
    """Draw a gridded property, in 3D on the plane through the box's middle. All planes share their colour scale."""
    size = geometry.size
    grid = np.ix_(*(midpoints(length, _GRID_PIXELS if axis in plane else 1) for axis, length in enumerate(size)))
    values = np.full([axis.size for axis in grid], np.nan)
    limits = []
    for layer in geometry.problem.layers:
        if samples := layer.material.grids.get(key):
            scale = value_at(layer.material.given[key], geometry.point)
            inside = (layer.start <= grid[-1]) & (grid[-1] <= layer.stop)
            values = np.where(inside, scale * samples.values(*grid), values)
            limits += [scale * end for end in samples.extremes(layer.start, layer.stop)]
    bottom, top = (0.0, size[plane[1]]) if len(plane) == 2 else axes.get_ylim()
    extent = (0.0, size[plane[0]], bottom, top)
    picture = values.reshape(_GRID_PIXELS, -1).T
    return axes.imshow(
        picture, _GRID_COLOURS, vmin=min(limits), vmax=max(limits), extent=extent, origin="lower", aspect="auto"
    )


def draw_medium(axes: Axes, geometry: GeometryAtPoint, plane: planes.Plane, ranges: bool) -> AxesImage | None:
    """Draw the layers, the regions and the grids. Return the image of the grids, if there are any."""
    problem = geometry.problem
    draw_span = axes.axvspan if len(plane) == 1 else axes.axhspan
    if plane[-1] == geometry.dimension - 1:
        for number, ends in enumerate(pairwise(geometry.edges)):
            draw_span(*ends, **_layer_style(number), zorder=-1)
        for ends in _edge_ranges(problem) if ranges else ():
            draw_span(*ends, **_EDGE_RANGE, zorder=0.5)
    elif not problem.layered:
        axes.set_facecolor(_LAYER_COLOURS[0])
    for number, region in enumerate(problem.regions):
        if len(plane) == 1:
            draw_span(*np.ravel(region.shape.bounding_box(None)), **_region_style(number), zorder=0.6)
        else:
            axes.fill(*planes.outline(region, plane).T, **_region_style(number), zorder=0.6)
    key = gridded_property(problem)
    return _draw_grid(axes, geometry, plane, key) if key else None


def draw_walls(axes: Axes, problem: Problem, plane: planes.Plane) -> None:
    """Style the spines of framed axes by the walls' conditions."""
    sides = [("left", "right"), ("top", "bottom") if axes.yaxis_inverted() else ("bottom", "top")]
    for axis, pair in zip(plane, sides, strict=False):
        for side, condition in zip(pair, problem.walls[axis], strict=True):
            axes.spines[side].set(**_WALLS[condition][0], capstyle="projecting" if condition == "dirichlet" else "butt")
