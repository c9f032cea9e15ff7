"""The plane geometry of polygons."""

from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.tables.advice import show
from rbwave.problem.tables.schema import is_list, within

MAX_VERTICES = 1000

Vertices = tuple[tuple[float, float], ...]


def _side(start: Array, stop: Array, point: Array) -> Array:
    """Return 1 where the point is left of the line from start to stop, -1 right of it, and 0 on it."""
    along = stop - start
    to = point - start
    return np.sign(along[..., 0] * to[..., 1] - along[..., 1] * to[..., 0])


def _crossings(points: Array) -> Array:
    """Return the pairs of edges that meet, other than neighbours at their common vertex."""
    starts = points
    stops = np.roll(points, -1, axis=0)
    straddles = _side(starts[:, None], stops[:, None], starts) * _side(starts[:, None], stops[:, None], stops) <= 0
    near = (np.minimum(starts, stops)[:, None] <= np.maximum(starts, stops)).all(axis=-1)
    meet = np.triu(straddles & straddles.T & near & near.T, 2)
    meet[0, -1] = False
    return np.argwhere(meet)


def simple_polygon(value: Any) -> Vertices:
    """Check vertices, and drop repeats of the one before, such as a last one that closes the line."""
    if (
        not is_list(value)
        or len(value) > MAX_VERTICES
        or not all(is_list(point) and len(point) == 2 for point in value)
    ):
        raise ValueError(f"must be a list of 3 to {MAX_VERTICES} points [x, y], not {show(value)}")
    given = [(within(x, -1e15, 1e15), within(y, -1e15, 1e15)) for x, y in value]
    numbers = [number for number, vertex in enumerate(given) if vertex != given[(number + 1) % len(given)]]
    if len(numbers) < 3:
        raise ValueError(f"has {len(set(given))} different points; give at least 3")
    vertices = tuple(given[number] for number in numbers)
    for first, second in _crossings(np.array(vertices))[:1]:
        raise ValueError(
            f"the polygon crosses itself, where the edges from vertices {numbers[first] + 1} and "
            f"{numbers[second] + 1} meet; list the vertices in order around it"
        )
    return vertices


def contains(vertices: Vertices, x: Array, y: Array) -> Array:
    """Return whether the points lie inside, by the parity of the edges to the right of each."""
    inside = np.zeros(np.broadcast_shapes(x.shape, y.shape), dtype=bool)
    for (x0, y0), (x1, y1) in zip(vertices, (*vertices[1:], vertices[0]), strict=True):
        if y0 != y1:
            inside ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) / (y1 - y0) * (x1 - x0))
    return inside


def area_within(vertices: Vertices, size: tuple[float, ...]) -> float:
    """Return the area of the part in the box, by the shoelace formula on the outline projected onto the box."""
    starts = np.array(vertices)
    edges = np.roll(starts, -1, axis=0) - starts
    with np.errstate(all="ignore"):
        bends = np.hstack([np.zeros((len(starts), 1)), -starts / edges, (size - starts) / edges])
    fractions = np.sort(np.clip(np.nan_to_num(bends), 0, 1), axis=1)
    outline = np.clip(starts[:, None] + fractions[..., None] * edges[:, None], 0, size).reshape(-1, 2)
    x, y = (outline - outline[0]).T
    return abs(float(x @ np.roll(y, -1) - y @ np.roll(x, -1))) / 2
