"""The picture of a problem: box, walls, layers, initial shapes, sources and receivers."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch, Rectangle

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.output import planes
from rbwave.output.drawing import BLUE, INK, ORANGE, add_legend, add_title, label_axis, new_figure, verbatim
from rbwave.output.labels import shortened, speed_range
from rbwave.problem.problem import Problem, Term
from rbwave.problem.shapes import Ball, Box, Cone, Gaussian, Point, Shape, StoredShape

_LAYER_COLOURS = ("#f6f1e4", "#dde3ea", "#e2edda", "#eddfdc", "#e6e0ef", "#d9ebec")
_KINDS = {
    "displacement": (BLUE, "initial displacement"),
    "velocity": ("#8746b0", "initial velocity"),
    "source": (ORANGE, "source"),
}
_WALLS: dict[str, tuple[dict[str, Any], str]] = {
    "dirichlet": ({"color": INK, "linewidth": 2.6, "linestyle": "-"}, "Dirichlet wall"),
    "neumann": ({"color": "#0f8fa8", "linewidth": 2.6, "linestyle": (0, (2, 1.2))}, "Neumann wall"),
}
_MOST_NAMES = 12


def sketch_figure(problem: Problem, *, titled: bool = True) -> Figure:
    """In 3D, the box is seen along each of its axes."""
    figure = _line_sketch(problem) if problem.dimension == 1 else _plane_sketch(problem)
    entries = _legend(problem)
    longest = max(len(label) for _, label in entries)
    add_legend(figure, entries, max(1, min(4, int(figure.get_figwidth() / (0.65 + 0.07 * longest)))))
    if titled:
        add_title(figure, problem.name)
    return figure


def _layer_colour(number: int) -> str:
    return _LAYER_COLOURS[number % len(_LAYER_COLOURS)]


def _fill(kind: str) -> dict[str, Any]:
    return {"facecolor": to_rgba(_KINDS[kind][0], 0.25), "edgecolor": _KINDS[kind][0], "linewidth": 1.1}


def _legend(problem: Problem) -> list[tuple[Artist, str]]:
    entries: list[tuple[Artist, str]] = []
    for number, layer in enumerate(problem.layers):
        label = f"{shortened(layer.name, 24)} = {speed_range(layer.low, layer.high)}"
        entries.append((Patch(facecolor=_layer_colour(number), edgecolor="#9aa2ad", linewidth=0.6), label))
    for condition, (style, label) in _WALLS.items():
        if any(condition in pair for pair in problem.walls):
            entries.append((Line2D([], [], **style), label))
    for kind, (_, label) in _KINDS.items():
        shapes = [term.shape for term in problem.terms if term.kind == kind]
        if any(isinstance(shape, StoredShape) for shape in shapes):
            label += " (function not drawn)"
        if kind == "source" and len(planes.source_centres(problem)):
            entries.append((Line2D([], [], **planes.SOURCE), label))
        elif shapes:
            entries.append((Patch(**_fill(kind)), label))
    if count := len(problem.receivers):
        entries.append((Line2D([], [], **planes.RECEIVER), "receiver" if count == 1 else f"{count} receivers"))
    return entries


def _sampled(shape: Shape, grid: list[Array]) -> Array | None:
    """The values over their peak, or None for a shape that has none to show."""
    try:
        values = np.broadcast_to(shape.values(*np.ix_(*grid)), [len(axis) for axis in grid])
    except InputError:
        return None
    return values / np.abs(values).max() if values.any() else None


def _set_walls(axes: Axes, sides: tuple[str, str], conditions: tuple[str, str]) -> None:
    for side, condition in zip(sides, conditions, strict=True):
        axes.spines[side].set(**_WALLS[condition][0], capstyle="butt" if condition == "neumann" else "projecting")


def _name_receivers(axes: Axes, problem: Problem, places: Array) -> None:
    """Name those whose label covers no other, if they are few."""
    if len(places) > _MOST_NAMES:
        return
    shares = axes.transLimits.transform(places) if len(places) else places
    inches = np.multiply(axes.get_position().size, axes.figure.bbox.size) / axes.figure.dpi
    taken: list[Array] = []
    for receiver, place, share in zip(problem.receivers, places, shares, strict=True):
        name, (x, y) = shortened(receiver.name, 20), share * inches
        width = 0.08 * len(name)
        shift = float(np.clip(x, width / 2 + 0.06, inches[0] - width / 2 - 0.06)) - x
        for rise in (0.14, -0.16) if share[1] < 0.9 else (-0.16, -0.32):
            box = np.array([x + shift, y + rise, width])
            if box[1] > 0.06 and all(
                abs(box[0] - b[0]) > (width + b[2]) / 2 or abs(box[1] - b[1]) > 0.14 for b in taken
            ):
                offset = (72 * shift, 72 * rise)
                axes.annotate(
                    name,
                    tuple(place),
                    offset,
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    fontsize=9,
                    color=INK,
                    zorder=6,
                    in_layout=False,
                    **verbatim(name),
                )
                taken.append(box)
                break


def _line_sketch(problem: Problem) -> Figure:
    figure, (length,) = new_figure(7.0, 2.1), problem.size
    axes, x, lowest = figure.subplots(), (np.arange(1500) + 0.5) * (length / 1500), 0.0
    for number, layer in enumerate(problem.layers):
        axes.axvspan(layer.start, layer.stop, facecolor=_layer_colour(number), edgecolor="#9aa2ad", linewidth=0.6)
    axes.axhline(0, color="#9aa2ad", linewidth=0.8)
    for term in problem.terms:
        if isinstance(term.shape, Point):
            axes.vlines(term.shape.center[0], 0, 1, color=_KINDS[term.kind][0], linewidth=1.6)
        elif (values := _sampled(term.shape, [x])) is not None:
            axes.fill_between(
                x,
                values,
                where=list(np.convolve(np.abs(values) > 1e-3, np.ones(3), "same") > 0),
                **_fill(term.kind),
            )
            lowest = min(lowest, values.min())
    axes.set(xlim=(0, length), ylim=(lowest - 0.4, 1.2), yticks=[])
    axes.spines[["top", "bottom"]].set(color="#9aa2ad", linewidth=0.6)
    _set_walls(axes, ("left", "right"), problem.walls[0])
    label_axis(axes.xaxis, "x", length, 8)
    receivers = planes.receiver_centres(problem)
    planes.mark(axes, planes.source_centres(problem), planes.SOURCE)
    planes.mark(axes, receivers, planes.RECEIVER)
    _name_receivers(axes, problem, np.hstack([receivers, 0 * receivers]))
    return figure


def _draw_shape(axes: Axes, problem: Problem, term: Term, plane: planes.Plane) -> None:
    shape, (across, up) = term.shape, plane
    if isinstance(shape, Gaussian | Ball | Cone):
        radius = 2 * shape.width if isinstance(shape, Gaussian) else shape.radius
        axes.add_patch(Circle((shape.center[across], shape.center[up]), radius, **_fill(term.kind)))
    elif isinstance(shape, Box):
        sides = np.subtract(shape.upper, shape.lower)
        axes.add_patch(Rectangle((shape.lower[across], shape.lower[up]), sides[across], sides[up], **_fill(term.kind)))
    else:
        count = 200 if problem.dimension == 2 else 48
        grid = [(np.arange(count) + 0.5) * (length / count) for length in problem.size]
        if (values := _sampled(shape, grid)) is not None:
            shadow = np.abs(values).max(axis=tuple(set(range(problem.dimension)) - set(plane))).T
            colours = np.tile(to_rgba(_KINDS[term.kind][0]), (*shadow.shape, 1))
            colours[..., 3] = 0.6 * shadow
            extent = (0, problem.size[across], 0, problem.size[up])
            axes.imshow(colours, extent=extent, origin="lower", aspect="auto", interpolation="bilinear", zorder=1)


def _plane_sketch(problem: Problem) -> Figure:
    views = planes.planes_of(problem)
    widths = [1 / planes.aspect(problem, plane) for plane in views]
    height = min(3.6, 6.2 / sum(widths))
    figure = new_figure(max(5.2, height * sum(widths) + 0.75 * len(views)), height + 0.65)
    panels = figure.subplots(1, len(views), squeeze=False, width_ratios=widths)[0]
    for axes, plane in zip(panels, views, strict=True):
        if planes.shows_layers(problem, plane):
            for number, layer in enumerate(problem.layers):
                axes.axhspan(
                    layer.start,
                    layer.stop,
                    facecolor=_layer_colour(number),
                    edgecolor="#9aa2ad",
                    linewidth=0.6,
                    zorder=0,
                )
        elif not problem.layered:
            axes.set_facecolor(_layer_colour(0))
        for term in problem.terms:
            _draw_shape(axes, problem, term, plane)
        planes.frame_plane(axes, problem, plane, 5 if len(views) == 1 else 4)
        _set_walls(axes, ("left", "right"), problem.walls[plane[0]])
        ends = ("top", "bottom") if planes.shows_layers(problem, plane) else ("bottom", "top")
        _set_walls(axes, ends, problem.walls[plane[1]])
        receivers = planes.receiver_centres(problem)[:, plane]
        planes.mark(axes, planes.source_centres(problem)[:, plane], planes.SOURCE)
        planes.mark(axes, receivers, planes.RECEIVER)
        _name_receivers(axes, problem, receivers)
    return figure
