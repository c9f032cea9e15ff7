"""Find echoes from walls that the user may not have meant to close, by the method of images."""

from collections.abc import Iterator, Mapping
from typing import cast

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.geometry.interface import BoxGeometry
from rbwave.problem.geometry.walls import wall_names
from rbwave.problem.medium.layers import Layer
from rbwave.problem.parameters.ranges import value_at
from rbwave.problem.physics import Physics
from rbwave.problem.protocol import WaveProblem
from rbwave.truth.accuracy.arrivals import Arrivals


def _top_speed(problem: Physics, layer: Layer, point: Mapping[str, float] | None) -> float:
    speed = layer.material.speed
    return layer.high * (1.0 if point is None else value_at(speed, point) / problem.range_of(speed)[1])


def _has_echo(problem: Physics, wall: str, edges: Array, speeds: Array) -> bool:
    """Return whether a wave reaches the mirror image of a receiver behind this wall, in time."""
    axis, end = divmod(wall_names(problem.dimension).index(wall), 2)
    size = (*problem.size[:-1], edges[-1])
    images = np.minimum([receiver.center for receiver in problem.receivers], size)
    images[:, axis] = 2 * end * size[axis] - images[:, axis]
    if axis == problem.dimension - 1:
        edges = np.append(edges, 2 * size[-1] - edges[-2::-1]) if end else np.append(-edges[:0:-1], edges)
        speeds = np.append(speeds, speeds[::-1]) if end else np.append(speeds[::-1], speeds)
    return bool(Arrivals(problem.terms, size, problem.duration, images).at(edges, speeds).body.any())


def echoing_walls(problem: WaveProblem, point: Mapping[str, float] | None = None) -> Iterator[str]:
    """Yield the default walls whose echo reaches a receiver in time: at the point, or somewhere in the range.

    Rays go through the layers at their top speeds, and take no notice of regions. Only a box has walls.
    """
    if not isinstance(problem.geometry, BoxGeometry):
        return
    physics = cast(Physics, problem)
    if not (physics.default_walls and physics.receivers):
        return
    ends = [{name: span[end] for name, span in physics.parameters.items()} for end in (0, 1)]
    depths = np.unique([physics.interfaces(values) for values in (ends if point is None else [point])], axis=0)
    speeds = np.array([_top_speed(physics, layer, point) for layer in physics.layers])
    for wall in physics.default_walls:
        if any(_has_echo(physics, wall, edges, speeds) for edges in depths):
            yield wall
