"""Axes that show the box or a plane of it, and the marks on them."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rbwave.arrays import Array
from rbwave.output.drawing import INK, label_axis
from rbwave.output.sketches.geometry_at_point import GeometryAtPoint
from rbwave.problem.geometry.shapes import Ball, PlaneWave, Polygon
from rbwave.problem.geometry.walls import wall_names
from rbwave.problem.medium.regions import Region
from rbwave.problem.tables.schema import AXES

#: The axes that run across and up a picture. In 1D there is only the first.
Plane = tuple[int, ...]

_MARK = {"markeredgecolor": INK, "markeredgewidth": 0.7, "linestyle": ""}
SOURCE: dict[str, Any] = _MARK | {"marker": "*", "markersize": 13, "color": "#ffc933"}
RECEIVER: dict[str, Any] = _MARK | {"marker": "v", "markersize": 7, "color": "#2bb37f"}
PLANE_WAVE: dict[str, Any] = SOURCE | {"marker": ">", "markersize": 10}
_INTERFACE: dict[str, Any] = {"color": INK, "linewidth": 0.7, "linestyle": (0, (4, 3))}
#: A box that is longer than this many times its height is stretched.
_SLENDEREST = 6.0


def planes_of(stage: GeometryAtPoint) -> list[Plane]:
    return list(combinations(range(len(stage.size)), min(2, len(stage.size))))


def aspect(stage: GeometryAtPoint, plane: Plane) -> float:
    """A picture's height over its width."""
    return float(np.clip(stage.size[plane[1]] / stage.size[plane[0]], 1 / _SLENDEREST, _SLENDEREST))


def shows_depth(stage: GeometryAtPoint, plane: Plane) -> bool:
    """With layers or a grid, the last axis points down, so that the first layer is on top."""
    return plane[1] == len(stage.size) - 1 and (stage.problem.layered or bool(stage.problem.layers[0].material.grids))


def frame_line(axes: Axes, stage: GeometryAtPoint, ticks: int = 5) -> None:
    axes.set_xlim(0, stage.size[0])
    label_axis(axes.xaxis, "x", stage.size[0], ticks, stage.problem.units.length)


def frame_plane(axes: Axes, stage: GeometryAtPoint, plane: Plane, ticks: int = 5) -> None:
    """To scale."""
    ratio, (width, height) = aspect(stage, plane), (stage.size[number] for number in plane)
    axes.set_xlim(0, width)
    axes.set_ylim(*((height, 0) if shows_depth(stage, plane) else (0, height)))
    axes.set_box_aspect(ratio)
    for axis, number, share in zip((axes.xaxis, axes.yaxis), plane, (1 / ratio, ratio), strict=True):
        count = max(2, round(ticks * min(1, share)))
        label_axis(axis, AXES[number], max(stage.size), count, stage.problem.units.length)


def outline(region: Region, plane: Plane, through: Array | None = None) -> Array:
    """Points (point, 2) around the region's cut by the plane ``through`` a point, or else around its shadow."""
    shape, (lower, upper) = region.shape, region.corners
    if isinstance(shape, Polygon):
        return np.array([*shape.vertices, shape.vertices[0]])
    offsets = np.zeros(len(lower)) if through is None else np.abs(through - (lower + upper) / 2)
    offsets[list(plane)] = 0.0
    if (offsets > (upper - lower) / 2).any():
        return np.empty((0, 2))
    if isinstance(shape, Ball):
        angles, radius = np.linspace(0, 2 * np.pi, 181), np.sqrt(max(shape.radius**2 - offsets @ offsets, 0.0))
        return np.take(shape.center, plane) + radius * np.transpose([np.cos(angles), np.sin(angles)])
    return np.where([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]], upper[list(plane)], lower[list(plane)])


def outline_line(axes: Axes, stage: GeometryAtPoint) -> None:
    """The interfaces and the regions' ends, in 1D."""
    for edge in stage.edges[1:-1]:
        axes.axvline(edge, **_INTERFACE)
    for end in np.ravel([region.corners for region in stage.problem.regions]):
        axes.axvline(end, color=INK, linewidth=0.7)


def outline_plane(axes: Axes, stage: GeometryAtPoint, plane: Plane, through: Array) -> None:
    for edge in stage.edges[1:-1] if shows_depth(stage, plane) else ():
        axes.axhline(edge, **_INTERFACE)
    for region in stage.problem.regions:
        axes.plot(*outline(region, plane, through).T, color=INK, linewidth=0.8, scalex=False, scaley=False)


def _mark(axes: Axes, places: Array, style: dict[str, Any], scale: float) -> None:
    """Markers, which shrink when they are many. Places with one coordinate lie on the horizontal axis."""
    x, y = np.pad(places, ((0, 0), (0, 2 - places.shape[1]))).T
    scale *= max(0.4, min(1.0, (12 / max(len(x), 1)) ** 0.35))
    sizes = {key: scale * style[key] for key in ("markersize", "markeredgewidth")}
    axes.plot(x, y, **(style | sizes), clip_on=False, zorder=5, scalex=False, scaley=False, in_layout=False)


def mark_survey(axes: Axes, stage: GeometryAtPoint, shown: Plane, scale: float = 1.0) -> None:
    """Sources, arrows where plane waves enter, and receivers, on framed axes with the ``shown`` coordinates."""
    for wall in {term.shape.wall for term in stage.problem.terms if isinstance(term.shape, PlaneWave)}:
        axis, end = divmod(wall_names(len(stage.size)).index(wall), 2)
        if axis in shown:
            along = np.linspace(0.1, 0.9, 5 if len(shown) == 2 else 1)
            places = np.outer(along, stage.size)
            places[:, axis] = end * stage.size[axis]
            arrow = "><"[end] if axis == shown[0] else "^v"[end ^ bool(axes.yaxis_inverted())]
            _mark(axes, places[:, shown], PLANE_WAVE | {"marker": arrow}, 1.5 * scale if len(shown) == 1 else scale)
    _mark(axes, stage.sources[:, shown], SOURCE, scale)
    _mark(axes, stage.receivers[:, shown], RECEIVER, scale)
