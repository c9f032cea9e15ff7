"""These functions tell which material lies at a point, and which way a curved edge faces."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.problem.geometry.shapes import Ball, Box, Polygon
from rbwave.problem.medium.regions import Region
from rbwave.problem.physics import Physics
from rbwave.truth.stepping.space.elements.depth_map import DepthMap

#: Such a function gives the material at points whose coordinates broadcast.
Labels = Callable[[Sequence[Array]], Indices]


def is_curved(region: Region) -> bool:
    """Tell whether a region's edges may cut through cells."""
    return not isinstance(region.shape, Box) and len(region.corners[0]) > 1


def thickness_of(region: Region) -> float:
    """Return a ball's diameter, or twice the width of a strip."""
    if not isinstance(region.shape, Polygon):
        return float(np.ptp(region.corners, axis=0).min())
    x, y = (np.array(region.shape.vertices) - region.shape.vertices[0]).T
    return float(2 * abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / np.hypot(x - np.roll(x, 1), y - np.roll(y, 1)).sum())


def labels_at(problem: Physics, depth: DepthMap, coordinates: Sequence[Array]) -> Indices:
    """Return the material at points whose coordinates broadcast. Beyond a wall it is that at the wall."""
    inside = [np.clip(x, 1e-10 * end, (1 - 1e-10) * end) for x, end in zip(coordinates, depth.size, strict=True)]
    labels = np.searchsorted(depth.edges[1:-1], inside[-1])
    for label, region in enumerate(problem.regions, len(problem.layers)):
        labels = np.where(region.shape.values(*inside) > 0, label, labels)
    return np.broadcast_to(labels, np.broadcast_shapes(*(x.shape for x in inside)))


def distance_to_edge(region: Region, coordinates: Sequence[Array]) -> Array:
    """Return the distance of points, whose coordinates broadcast, from the edge of a region."""
    points = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
    if not isinstance(region.shape, Box):
        return reduce(np.minimum, (distances for distances, _ in _curved_sides(region, points)))
    low, high = region.corners
    beyond = np.maximum(low - points, points - high)
    return np.linalg.norm(np.maximum(beyond, 0.0), axis=-1) - np.minimum(beyond.max(axis=-1), 0.0)


def _curved_sides(region: Region, points: Array) -> Iterator[tuple[Array, Array]]:
    """Yield for a ball, or each side of a polygon, the distances of the points (…, axis) from it, and normals."""
    shape = region.shape
    if isinstance(shape, Ball):
        yield np.abs(np.linalg.norm(points - shape.center, axis=-1) - shape.radius), points - shape.center
    elif isinstance(shape, Polygon):
        for start, side in zip(shape.vertices, np.roll(shape.vertices, -1, axis=0) - shape.vertices, strict=True):
            foot = start + np.clip((points - start) @ side / (side @ side), 0, 1)[..., None] * side
            yield np.linalg.norm(points - foot, axis=-1), side[::-1] * [1, -1]


def normals_at(problem: Physics, depth: DepthMap, points: Array, in_box: Array) -> Array:
    """Return unit normals (point, axis) of the nearest curved edge, with no part along an axis not ``in_box``."""
    points = np.clip(points, 0.0, depth.size)
    normals = np.zeros(points.shape)
    nearest = np.full(len(points), np.inf)
    for region in problem.regions:
        for distances, directions in _curved_sides(region, points):
            nearer = distances < nearest * (1 - 1e-9)
            nearest[nearer] = distances[nearer]
            normals[nearer] = np.broadcast_to(directions, points.shape)[nearer]
    normals *= in_box
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    return normals / np.where(lengths > 1e-12 * max(depth.size), lengths, np.inf)
