"""Which material lies at a point, and which way a curved edge faces."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.problem.geometry.shapes import Ball, Box, Polygon
from rbwave.problem.medium.regions import Region
from rbwave.problem.physics import Physics
from rbwave.truth.stepping.space.elements.depth_map import DepthMap

#: It gives the material at points whose coordinates broadcast.
Labels = Callable[[Sequence[Array]], Indices]


def is_curved(region: Region) -> bool:
    """Whether its edges may cut through cells."""
    return not isinstance(region.shape, Box) and len(region.corners[0]) > 1


def thickness_of(region: Region) -> float:
    """A ball's diameter, or twice the width of a strip."""
    if not isinstance(region.shape, Polygon):
        return float(np.ptp(region.corners, axis=0).min())
    x, y = (np.array(region.shape.vertices) - region.shape.vertices[0]).T
    return float(2 * abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / np.hypot(x - np.roll(x, 1), y - np.roll(y, 1)).sum())


def labels_at(problem: Physics, depth: DepthMap, coordinates: Sequence[Array]) -> Indices:
    """The material at points whose coordinates broadcast. Beyond a wall it is that at the wall."""
    inside = [np.clip(x, 1e-10 * end, (1 - 1e-10) * end) for x, end in zip(coordinates, depth.size, strict=True)]
    labels = np.searchsorted(depth.edges[1:-1], inside[-1])
    for label, region in enumerate(problem.regions, len(problem.layers)):
        labels = np.where(region.shape.values(*inside) > 0, label, labels)
    return np.broadcast_to(labels, np.broadcast_shapes(*(x.shape for x in inside)))


def distance_to_edge(region: Region, coordinates: Sequence[Array]) -> Array:
    """Return the distance of points, whose coordinates broadcast, from the edge of a region."""
    points = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
    shape = region.shape
    if isinstance(shape, Ball):
        return np.abs(np.linalg.norm(points - shape.center, axis=-1) - shape.radius)
    if isinstance(shape, Polygon):
        return reduce(np.minimum, (distances for distances, _ in _sides(shape, points)))
    low, high = np.array(region.corners)
    beyond = np.maximum(low - points, points - high)
    return np.linalg.norm(np.maximum(beyond, 0.0), axis=-1) - np.minimum(beyond.max(axis=-1), 0.0)


def _sides(polygon: Polygon, points: Array) -> Iterator[tuple[Array, Array]]:
    """Yield for each side of a polygon the distances of the points (…, axis) from it, and a normal."""
    for start, side in zip(polygon.vertices, np.roll(polygon.vertices, -1, axis=0) - polygon.vertices, strict=True):
        foot = start + np.clip((points - start) @ side / (side @ side), 0, 1)[..., None] * side
        yield np.linalg.norm(points - foot, axis=-1), side[::-1] * [1, -1]


def normals_at(problem: Physics, depth: DepthMap, points: Array, in_box: Array) -> Array:
    """Unit normals (point, axis) of the nearest curved edge. They have no part along an axis that is not ``in_box``."""
    points, normals, nearest = np.clip(points, 0.0, depth.size), np.zeros(points.shape), np.full(len(points), np.inf)

    def offer(distances: Array, directions: Array) -> None:
        nearer = distances < nearest * (1 - 1e-9)
        nearest[nearer], normals[nearer] = distances[nearer], np.broadcast_to(directions, points.shape)[nearer]

    for shape in (region.shape for region in problem.regions):
        if isinstance(shape, Ball):
            offer(np.abs(np.linalg.norm(points - shape.center, axis=1) - shape.radius), points - shape.center)
        elif isinstance(shape, Polygon):
            for distances, normal in _sides(shape, points):
                offer(distances, normal)
    normals *= in_box
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    return normals / np.where(lengths > 1e-12 * max(depth.size), lengths, np.inf)
