"""Axes that show a plane of the box, and the marks on them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rbwave.arrays import Array
from rbwave.output.drawing import INK, label_axis
from rbwave.problem.problem import Problem
from rbwave.problem.schema import AXES
from rbwave.problem.shapes import Box, Shape

#: The axes that run across and up a picture.
Plane = tuple[int, int]

SOURCE: dict[str, Any] = {
    "marker": "*",
    "markersize": 13,
    "color": "#ffc933",
    "markeredgecolor": INK,
    "markeredgewidth": 0.7,
    "linestyle": "",
}
RECEIVER: dict[str, Any] = {
    "marker": "v",
    "markersize": 7,
    "color": "#2bb37f",
    "markeredgecolor": INK,
    "markeredgewidth": 0.7,
    "linestyle": "",
}
#: A box that is longer than this many times its height is stretched.
_SLENDEREST = 6.0


def planes_of(problem: Problem) -> list[Plane]:
    return [(0, 1)] if problem.dimension == 2 else [(0, 1), (0, 2), (1, 2)]


def aspect(problem: Problem, plane: Plane) -> float:
    """A picture's height over its width."""
    return float(np.clip(problem.size[plane[1]] / problem.size[plane[0]], 1 / _SLENDEREST, _SLENDEREST))


def shows_layers(problem: Problem, plane: Plane) -> bool:
    return problem.layered and plane[1] == problem.dimension - 1


def frame_plane(axes: Axes, problem: Problem, plane: Plane, ticks: int = 5) -> None:
    """To scale. With layers the last axis points down, so that the first layer is on top."""
    ratio, (width, height) = aspect(problem, plane), (problem.size[number] for number in plane)
    axes.set_xlim(0, width)
    axes.set_ylim(*((height, 0) if shows_layers(problem, plane) else (0, height)))
    axes.set_box_aspect(ratio)
    for axis, number, share in zip((axes.xaxis, axes.yaxis), plane, (1 / ratio, ratio), strict=True):
        label_axis(axis, AXES[number], max(problem.size), max(2, round(ticks * min(1, share))))


def centre_of(shape: Shape) -> Array | None:
    if isinstance(shape, Box):
        return (np.array(shape.lower) + shape.upper) / 2
    return np.array(shape.center) if hasattr(shape, "center") else None


def source_centres(problem: Problem) -> Array:
    centres = (centre_of(term.shape) for term in problem.terms if term.kind == "source")
    return np.reshape([centre for centre in centres if centre is not None], (-1, problem.dimension))


def receiver_centres(problem: Problem) -> Array:
    return np.reshape([receiver.center for receiver in problem.receivers], (-1, problem.dimension))


def mark(axes: Axes, places: Array, style: dict[str, Any], scale: float = 1.0) -> None:
    """Markers, which shrink when they are many. Places with one coordinate lie on the horizontal axis."""
    x, y = np.pad(places, ((0, 0), (0, 2 - places.shape[1]))).T
    scale *= max(0.4, min(1.0, (12 / max(len(x), 1)) ** 0.35))
    sizes = {key: scale * style[key] for key in ("markersize", "markeredgewidth")}
    axes.plot(x, y, **(style | sizes), clip_on=False, zorder=5, scalex=False, scaley=False, in_layout=False)
