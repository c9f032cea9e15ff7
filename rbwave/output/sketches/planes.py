"""Axes that show the box or a plane of it, and the outlines and markers on them."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rbwave.arrays import Array
from rbwave.output.drawing import INK, label_axis
from rbwave.output.sketches.geometry_at_point import GeometryAtPoint
from rbwave.problem.geometry.shapes import Ball, PlaneWave, Polygon
from rbwave.problem.geometry.walls import axis_and_end
from rbwave.problem.medium.regions import Region
from rbwave.problem.tables.schema import AXES

#: A plane holds the numbers of the axes that run across and up a picture. In 1D there is only the first.
Plane = tuple[int, ...]

_MARKER = {"markeredgecolor": INK, "markeredgewidth": 0.7, "linestyle": ""}
SOURCE: dict[str, Any] = _MARKER | {"marker": "*", "markersize": 13, "color": "#ffc933"}
RECEIVER: dict[str, Any] = _MARKER | {"marker": "v", "markersize": 7, "color": "#2bb37f"}
PLANE_WAVE: dict[str, Any] = SOURCE | {"marker": ">", "markersize": 10}
_INTERFACE: dict[str, Any] = {"color": INK, "linewidth": 0.7, "linestyle": (0, (4, 3))}
#: A box that is more slender than this is not drawn to scale.
_MAX_ASPECT = 6.0


def planes_of(geometry: GeometryAtPoint) -> list[Plane]:
    return list(combinations(range(geometry.dimension), min(2, geometry.dimension)))


def aspect(geometry: GeometryAtPoint, plane: Plane) -> float:
    """Return the height of the plane's picture over its width."""
    return float(np.clip(geometry.size[plane[1]] / geometry.size[plane[0]], 1 / _MAX_ASPECT, _MAX_ASPECT))


def _shows_depth(geometry: GeometryAtPoint, plane: Plane) -> bool:
    """With layers or a grid, the last axis points down, so that the first layer is on top."""
    problem = geometry.problem
    return plane[1] == geometry.dimension - 1 and (problem.layered or bool(problem.layers[0].material.grids))


def frame_line(axes: Axes, geometry: GeometryAtPoint, ticks: int = 5) -> None:
    """Set the limits and the label of the horizontal axis for a 1D box."""
    axes.set_xlim(0, geometry.size[0])
    label_axis(axes.xaxis, "x", geometry.size[0], ticks, geometry.problem.units.length)


def frame_plane(axes: Axes, geometry: GeometryAtPoint, plane: Plane, ticks: int = 5) -> None:
    """Set the limits and the labels of both axes, to scale. The longer axis gets about ``ticks`` ticks."""
    ratio = aspect(geometry, plane)
    width, height = (geometry.size[number] for number in plane)
    axes.set_xlim(0, width)
    axes.set_ylim((height, 0) if _shows_depth(geometry, plane) else (0, height))
    axes.set_box_aspect(ratio)
    for axis, number, fraction in zip((axes.xaxis, axes.yaxis), plane, (1 / ratio, ratio), strict=True):
        count = max(2, round(ticks * min(1, fraction)))
        label_axis(axis, AXES[number], max(geometry.size), count, geometry.problem.units.length)


def outline(region: Region, plane: Plane, through: Array | None = None) -> Array:
    """Return points (point, 2) around the region's cut by the plane ``through`` a point, or around its projection."""
    shape = region.shape
    if isinstance(shape, Polygon):
        return np.array([*shape.vertices, shape.vertices[0]])
    lower, upper = shape.bounding_box(None)
    offsets = np.zeros(len(lower)) if through is None else np.abs(through - (lower + upper) / 2)
    offsets[list(plane)] = 0.0
    if (offsets > (upper - lower) / 2).any():
        return np.empty((0, 2))
    if isinstance(shape, Ball):
        angles = np.linspace(0, 2 * np.pi, 181)
        radius = np.sqrt(max(shape.radius**2 - offsets @ offsets, 0.0))
        return np.take(shape.center, plane) + radius * np.transpose([np.cos(angles), np.sin(angles)])
    return np.where([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]], upper[list(plane)], lower[list(plane)])


def outline_line(axes: Axes, geometry: GeometryAtPoint) -> None:
    """Draw the interfaces and the ends of the regions in 1D."""
    for edge in geometry.edges[1:-1]:
        axes.axvline(edge, **_INTERFACE)
    for end in np.ravel([region.shape.bounding_box(None) for region in geometry.problem.regions]):
        axes.axvline(end, color=INK, linewidth=0.7)


def outline_plane(axes: Axes, geometry: GeometryAtPoint, plane: Plane, through: Array) -> None:
    """Draw the interfaces and the regions where the plane ``through`` a point cuts them."""
    for edge in geometry.edges[1:-1] if _shows_depth(geometry, plane) else ():
        axes.axhline(edge, **_INTERFACE)
    for region in geometry.problem.regions:
        axes.plot(*outline(region, plane, through).T, color=INK, linewidth=0.8, scalex=False, scaley=False)


def project(positions: Array, plane: Plane) -> Array:
    """Return the picture's coordinates (point, 2) of positions (point, axis). In 1D the second is zero."""
    return np.pad(positions[:, plane], ((0, 0), (0, 2 - len(plane))))


def _draw_markers(axes: Axes, positions: Array, style: dict[str, Any], scale: float) -> None:
    # Markers shrink when they are many.
    scale *= max(0.4, min(1.0, (12 / max(len(positions), 1)) ** 0.35))
    sizes = {key: scale * style[key] for key in ("markersize", "markeredgewidth")}
    axes.plot(*positions.T, **(style | sizes), clip_on=False, zorder=5, scalex=False, scaley=False, in_layout=False)


def mark_survey(axes: Axes, geometry: GeometryAtPoint, plane: Plane, scale: float = 1.0) -> None:
    """Mark the sources, the receivers, and with arrows the walls where plane waves enter. The axes must be framed."""
    for wall in {term.shape.wall for term in geometry.problem.terms if isinstance(term.shape, PlaneWave)}:
        axis, end = axis_and_end(wall)
        if axis in plane:
            count, magnification = (5, 1.0) if len(plane) == 2 else (1, 1.5)
            positions = np.outer(np.linspace(0.1, 0.9, count), geometry.size)
            positions[:, axis] = end * geometry.size[axis]
            arrow = "><"[end] if axis == plane[0] else "^v"[end ^ bool(axes.yaxis_inverted())]
            _draw_markers(axes, project(positions, plane), PLANE_WAVE | {"marker": arrow}, magnification * scale)
    _draw_markers(axes, project(geometry.sources, plane), SOURCE, scale)
    _draw_markers(axes, project(geometry.receivers, plane), RECEIVER, scale)
