"""Initial shapes, sources and receivers in a sketch, and their entries in the legend."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch, Rectangle

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.output.drawing import BLUE, INK, LIGHT_GREY, ORANGE, PURPLE, LegendEntry, verbatim
from rbwave.output.labels import shortened
from rbwave.output.sketches import planes
from rbwave.output.sketches.geometry_at_point import GeometryAtPoint
from rbwave.output.wave_sampling import midpoints
from rbwave.problem.acquisition.sources import Term
from rbwave.problem.geometry.shapes import Ball, Box, Cone, Gaussian, PlaneWave, Point, Shape, StoredShape

_COLOURS = {"displacement": BLUE, "velocity": PURPLE, "source": ORANGE}
_MAX_NAMES = 12
_NAME_STYLE: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 9, "color": INK, "zorder": 6}
#: These give the size of a receiver's name and its distance from the frame, in inches.
_LETTER_WIDTH = 0.08
_LINE_HEIGHT = 0.14
_MARGIN = 0.06
_POINTS_PER_INCH = 72


def _fill_style(kind: str) -> dict[str, Any]:
    return {"facecolor": to_rgba(_COLOURS[kind], 0.25), "edgecolor": _COLOURS[kind], "linewidth": 1.1}


def legend_entries(geometry: GeometryAtPoint) -> list[LegendEntry]:
    problem = geometry.problem
    entries: list[LegendEntry] = []
    inside = [term for term in problem.terms if not isinstance(term.shape, PlaneWave)]
    if len(inside) < len(problem.terms):
        entries.append((Line2D([], [], **planes.PLANE_WAVE), "plane wave"))
    for kind in _COLOURS:
        label = kind if kind == "source" else f"initial {kind}"
        shapes = [term.shape for term in inside if term.kind == kind]
        if any(isinstance(shape, StoredShape) for shape in shapes):
            label += " (function not drawn)"
        if kind == "source" and len(geometry.sources):
            entries.append((Line2D([], [], **planes.SOURCE), label))
        elif shapes:
            entries.append((Patch(**_fill_style(kind)), label))
    if count := len(problem.receivers):
        entries.append((Line2D([], [], **planes.RECEIVER), "receiver" if count == 1 else f"{count} receivers"))
    return entries


def _normalized_values(shape: Shape, grid: list[Array]) -> Array | None:
    """Return the values on a tensor grid over their peak, or None for a shape that has none to show."""
    try:
        values = np.broadcast_to(shape.values(*np.ix_(*grid)), [len(axis) for axis in grid])
    except InputError:
        return None
    return values / np.abs(values).max() if values.any() else None


def name_receivers(axes: Axes, geometry: GeometryAtPoint, plane: planes.Plane, inches: Array) -> None:
    """Name each receiver whose name covers no other, on axes of this size. Of many, name the first and the last."""
    positions = planes.project(geometry.receivers, plane)
    placed: list[tuple[float, float, float]] = []
    for number in (0, -1) if len(positions) > _MAX_NAMES else range(len(positions)):
        name = shortened(geometry.problem.receivers[number].name, 20)
        fractions = axes.transLimits.transform(positions[number])
        marker_x, marker_y = fractions * inches
        reach = _LETTER_WIDTH * len(name) / 2
        x = float(np.clip(marker_x, reach + _MARGIN, inches[0] - reach - _MARGIN))
        # A name stands above its marker if it can, and near the top always below.
        for rise in (0.14, -0.16) if fractions[1] < 0.9 else (-0.16, -0.32):
            y = marker_y + rise
            if y > _MARGIN and all(abs(x - a) > reach + r or abs(y - b) > _LINE_HEIGHT for a, b, r in placed):
                offset = (_POINTS_PER_INCH * (x - marker_x), _POINTS_PER_INCH * rise)
                style = _NAME_STYLE | verbatim(name)
                axes.annotate(name, positions[number], offset, textcoords="offset points", in_layout=False, **style)
                placed.append((x, y, reach))
                break


def draw_profiles(axes: Axes, geometry: GeometryAtPoint) -> None:
    """Draw the shapes of a 1D problem as curves."""
    x = midpoints(geometry.size[0], 1500)
    lowest = 0.0
    axes.axhline(0, color=LIGHT_GREY, linewidth=0.8)
    for term in geometry.problem.terms:
        if isinstance(term.shape, Point):
            axes.vlines(term.shape.center[0], 0, 1, color=_COLOURS[term.kind], linewidth=1.6)
        elif (values := _normalized_values(term.shape, [x])) is not None:
            visible = np.convolve(np.abs(values) > 1e-3, np.ones(3), "same") > 0
            axes.fill_between(x, values, where=list(visible), **_fill_style(term.kind))
            lowest = min(lowest, values.min())
    axes.set(ylim=(lowest - 0.4, 1.2), yticks=[])
    axes.spines[["top", "bottom"]].set(color=LIGHT_GREY, linewidth=0.6)


def draw_shape(axes: Axes, geometry: GeometryAtPoint, term: Term, plane: planes.Plane) -> None:
    """Draw the projection of a term's shape onto the plane. A Gaussian ends at two widths."""
    shape = term.shape
    if isinstance(shape, Gaussian | Ball | Cone | Box):
        lower, upper = shape.bounding_box(None, widths=2)[:, plane]
        width, height = upper - lower
        if isinstance(shape, Box):
            axes.add_patch(Rectangle(lower, width, height, **_fill_style(term.kind)))
        else:
            axes.add_patch(Circle((lower + upper) / 2, width / 2, **_fill_style(term.kind)))
        return
    grid = [midpoints(length, 200 if geometry.dimension == 2 else 48) for length in geometry.size]
    if (values := _normalized_values(shape, grid)) is not None:
        projection = np.abs(values).max(axis=tuple(set(range(geometry.dimension)) - set(plane))).T
        colours = np.tile(to_rgba(_COLOURS[term.kind]), (*projection.shape, 1))
        colours[..., 3] = 0.6 * projection
        extent = (0, geometry.size[plane[0]], 0, geometry.size[plane[1]])
        axes.imshow(colours, extent=extent, origin="lower", aspect="auto", interpolation="bilinear", zorder=1)
