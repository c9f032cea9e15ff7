"""The medium in a sketch: layers, grids, regions and walls, and their entries in the legend."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rbwave.output.drawing import INK
from rbwave.output.labels import shortened, speed_range, with_unit
from rbwave.output.sketches import planes
from rbwave.output.sketches.geometry_at_point import GeometryAtPoint
from rbwave.problem.geometry.walls import MEANINGS
from rbwave.problem.medium.layers import Layer
from rbwave.problem.medium.materials import Material
from rbwave.problem.parameters.ranges import Range, Value, value_at

EDGE: dict[str, Any] = {"edgecolor": "#9aa2ad", "linewidth": 0.6}
_LAYER_COLOURS = ("#f6f1e4", "#dde3ea", "#e2edda", "#eddfdc", "#e6e0ef", "#d9ebec")
_REGION_COLOURS = ("#c9a7d8", "#e8b98a", "#9ccfc4", "#e59fa8", "#a9bde6", "#cfd08a")
#: Without the dark end, on which marks would be lost.
_GRID_COLOURS = ListedColormap(colormaps["YlGnBu"](np.linspace(0.03, 0.75, 256)))
_SWEEP: dict[str, Any] = {"facecolor": "none", "edgecolor": "#8a929d", "hatch": "////", "linewidth": 0}
_WALLS: dict[str, tuple[dict[str, Any], str]] = {
    "dirichlet": ({"color": INK, "linewidth": 2.6, "linestyle": "-"}, "Dirichlet wall"),
    "neumann": ({"color": "#0f8fa8", "linewidth": 2.6, "linestyle": (0, (2, 1.2))}, "Neumann wall"),
    "absorbing": ({"color": "#b3552d", "linewidth": 2.6, "linestyle": (0, (0.6, 1.0))}, "absorbing wall"),
    "impedance": ({"color": "#8746b0", "linewidth": 2.6, "linestyle": (0, (3, 0.8, 0.8, 0.8))}, "wall of impedance"),
}
_SYMBOLS = {"speed": "c", "density": "ρ", "impedance": "Z", "damping": "γ", "q": "Q", "thickness": "thickness"}
_MOST_MATERIALS = 20

Entry = tuple[Artist, str]


def _layer_style(number: int) -> dict[str, Any]:
    return EDGE | {"facecolor": _LAYER_COLOURS[number % len(_LAYER_COLOURS)]}


def _region_style(number: int) -> dict[str, Any]:
    return {"facecolor": _REGION_COLOURS[number % len(_REGION_COLOURS)], "edgecolor": INK, "linewidth": 0.7}


def gridded(stage: GeometryAtPoint) -> str | None:
    """The value whose grids are drawn: the speed if there is a choice."""
    words = {word for layer in stage.problem.layers for word in layer.material.grids}
    return next((word for word in ("speed", "density") if word in words), None)


def _ends(stage: GeometryAtPoint, value: Value, ranges: bool) -> Range:
    return stage.problem.range_of(value) if ranges else (value_at(value, stage.point),) * 2


def _material_text(stage: GeometryAtPoint, material: Material, thickness: Value | None, ranges: bool) -> str:
    values = material.given | ({"thickness": thickness} if isinstance(thickness, str) else {})
    texts = {}
    for word, value in values.items():
        text = speed_range(*_ends(stage, value, ranges), 12 if ranges else 6)
        if word in material.grids:
            texts[word] = "grid" if value == 1 else f"grid × {text}"
        else:
            texts[word] = with_unit(text, stage.problem.units.of(word))
    name = shortened(material.name, 24)
    if len(texts) == 1:
        return f"{name} = {texts['speed']}"
    return f"{name}: " * (name != "c") + ", ".join(f"{_SYMBOLS[word]} = {text}" for word, text in texts.items())


def legend_entries(stage: GeometryAtPoint, ranges: bool) -> list[Entry]:
    """With the parameters' ``ranges``, or else with their values on the stage."""
    problem, entries, shown = stage.problem, list[Entry](), gridded(stage)
    for number, layer in enumerate(problem.layers):
        style = _layer_style(number)
        if shown in layer.material.grids:
            style["facecolor"] = _GRID_COLOURS(0.5)
        entries.append((Patch(**style), _material_text(stage, layer.material, layer.thickness, ranges)))
    for number, region in enumerate(problem.regions):
        entries.append((Patch(**_region_style(number)), _material_text(stage, region.material, None, ranges)))
    if len(entries) > _MOST_MATERIALS:
        entries[_MOST_MATERIALS - 1 :] = [(Patch(visible=False), f"and {len(entries) - _MOST_MATERIALS + 1} more")]
    if ranges and _sweeps(stage):
        entries.append((Patch(**_SWEEP), "range of an edge"))
    # With speeds alone, u may as well be a string's displacement as a pressure.
    physical = problem.wave != "pressure" or {"density", "impedance"} & set(problem.layers[0].material.given)
    words = {condition: f"({word})" for word, condition in MEANINGS[problem.wave].items() if physical}
    impedances = (speed_range(*_ends(stage, value, ranges), 6) for value in problem.wall_impedances.values())
    words["impedance"] = ", ".join(dict.fromkeys(impedances))
    for condition, (style, label) in _WALLS.items():
        if any(condition in pair for pair in problem.walls):
            entries.append((Line2D([], [], **style), f"{label} {words.get(condition, '')}".strip()))
    return entries


def _sweeps(stage: GeometryAtPoint) -> list[Range]:
    problem = stage.problem
    extremes = (problem.interfaces({name: ends[end] for name, ends in problem.parameters.items()}) for end in (0, 1))
    return [(min(pair), max(pair)) for pair in zip(*extremes, strict=True) if pair[0] != pair[1]]


def _draw_grid(axes: Axes, stage: GeometryAtPoint, shown: planes.Plane, word: str) -> AxesImage:
    """In 3D, on the plane through the box's middle. All planes share their colours."""
    layers: list[Layer] = [layer for layer in stage.problem.layers if word in layer.material.grids]
    shares = (np.arange(600) + 0.5) / 600
    grid = np.ix_(*(length * (shares if n in shown else np.array([0.5])) for n, length in enumerate(stage.size)))
    values, limits = np.full(np.broadcast_shapes(*(axis.shape for axis in grid)), np.nan), []
    for layer in layers:
        own, scale = layer.material.grids[word], value_at(layer.material.given[word], stage.point)
        values = np.where((layer.start <= grid[-1]) & (grid[-1] <= layer.stop), scale * own.values(*grid), values)
        limits += [scale * end for end in own.extremes(layer.start, layer.stop)]
    bottom, top = (0.0, stage.size[shown[1]]) if len(shown) == 2 else axes.get_ylim()
    extent = (0.0, stage.size[shown[0]], bottom, top)
    picture = values.reshape(len(shares), -1).T
    return axes.imshow(
        picture, _GRID_COLOURS, vmin=min(limits), vmax=max(limits), extent=extent, origin="lower", aspect="auto"
    )


def draw_medium(axes: Axes, stage: GeometryAtPoint, shown: planes.Plane, ranges: bool) -> AxesImage | None:
    """On axes with the ``shown`` coordinates. Returns the image of the grids, if there are any."""
    problem, word = stage.problem, gridded(stage)
    span = axes.axvspan if len(shown) == 1 else axes.axhspan
    if shown[-1] == problem.dimension - 1:
        for number, ends in enumerate(zip(stage.edges, stage.edges[1:], strict=False)):
            span(*ends, **_layer_style(number), zorder=-1)
        for ends in _sweeps(stage) if ranges else ():
            span(*ends, **_SWEEP, zorder=0.5)
    elif not problem.layered:
        axes.set_facecolor(_layer_style(0)["facecolor"])
    for number, region in enumerate(problem.regions):
        if len(shown) == 1:
            span(*np.ravel(region.corners), **_region_style(number), zorder=0.6)
        else:
            axes.fill(*planes.outline(region, shown).T, **_region_style(number), zorder=0.6)
    return _draw_grid(axes, stage, shown, word) if word else None


def draw_walls(axes: Axes, stage: GeometryAtPoint, shown: planes.Plane) -> None:
    """On framed axes."""
    sides = [("left", "right"), ("top", "bottom") if axes.yaxis_inverted() else ("bottom", "top")]
    for axis, pair in zip(shown, sides, strict=False):
        for side, condition in zip(pair, stage.problem.walls[axis], strict=True):
            axes.spines[side].set(**_WALLS[condition][0], capstyle="projecting" if condition == "dirichlet" else "butt")
