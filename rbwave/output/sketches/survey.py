"""Initial shapes, sources and receivers in a sketch, and their entries in the legend."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch, Rectangle

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.output.drawing import (
    BLUE,
    INK,
    ORANGE,
    verbatim,
)
from rbwave.output.labels import shortened
from rbwave.output.sketches import media, planes
from rbwave.output.sketches.geometry_at_point import GeometryAtPoint
from rbwave.problem.geometry.shapes import Ball, Box, Cone, Gaussian, PlaneWave, Point, Shape, StoredShape
from rbwave.problem.problem import Problem, Term

_KINDS = {
    "displacement": (BLUE, "initial displacement"),
    "velocity": ("#8746b0", "initial velocity"),
    "source": (ORANGE, "source"),
}
_MOST_NAMES = 12


def _fill(kind: str) -> dict[str, Any]:
    return {"facecolor": to_rgba(_KINDS[kind][0], 0.25), "edgecolor": _KINDS[kind][0], "linewidth": 1.1}


def legend_entries(stage: GeometryAtPoint) -> list[media.Entry]:
    problem, entries = stage.problem, list[media.Entry]()
    inside = [term for term in problem.terms if not isinstance(term.shape, PlaneWave)]
    if len(inside) < len(problem.terms):
        entries.append((Line2D([], [], **planes.PLANE_WAVE), "plane wave"))
    for kind, (_, label) in _KINDS.items():
        shapes = [term.shape for term in inside if term.kind == kind]
        if any(isinstance(shape, StoredShape) for shape in shapes):
            label += " (function not drawn)"
        if kind == "source" and len(stage.sources):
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


def name_receivers_at(axes: Axes, problem: Problem, places: Array, inches: Array) -> None:
    """Name those whose label covers no other, on axes of this size. Of many, name the first and the last."""
    named = [0, -1] if len(places) > _MOST_NAMES else list(range(len(places)))
    receivers, places = [problem.receivers[number] for number in named], places[named]
    shares = axes.transLimits.transform(places) if len(places) else places
    taken: list[Array] = []
    for receiver, place, share in zip(receivers, places, shares, strict=True):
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


def draw_profiles(axes: Axes, stage: GeometryAtPoint) -> None:
    """The shapes in 1D."""
    problem, x, lowest = stage.problem, (np.arange(1500) + 0.5) * (stage.size[0] / 1500), 0.0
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
    axes.set(ylim=(lowest - 0.4, 1.2), yticks=[])
    axes.spines[["top", "bottom"]].set(color="#9aa2ad", linewidth=0.6)


def draw_shape(axes: Axes, stage: GeometryAtPoint, term: Term, plane: planes.Plane) -> None:
    shape, (across, up) = term.shape, plane
    if isinstance(shape, Gaussian | Ball | Cone):
        radius = 2 * shape.width if isinstance(shape, Gaussian) else shape.radius
        axes.add_patch(Circle((shape.center[across], shape.center[up]), radius, **_fill(term.kind)))
    elif isinstance(shape, Box):
        sides = np.subtract(shape.upper, shape.lower)
        axes.add_patch(Rectangle((shape.lower[across], shape.lower[up]), sides[across], sides[up], **_fill(term.kind)))
    else:
        count = 200 if len(stage.size) == 2 else 48
        grid = [(np.arange(count) + 0.5) * (length / count) for length in stage.size]
        if (values := _sampled(shape, grid)) is not None:
            shadow = np.abs(values).max(axis=tuple(set(range(len(stage.size))) - set(plane))).T
            colours = np.tile(to_rgba(_KINDS[term.kind][0]), (*shadow.shape, 1))
            colours[..., 3] = 0.6 * shadow
            extent = (0, stage.size[across], 0, stage.size[up])
            axes.imshow(colours, extent=extent, origin="lower", aspect="auto", interpolation="bilinear", zorder=1)
