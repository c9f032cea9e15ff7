"""Echoes from walls that the user may not have meant to close, by image receivers."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from rbwave.problem.acquisition.sources import Term
from rbwave.problem.geometry.shapes import Box, PlaneWave
from rbwave.problem.geometry.walls import wall_names
from rbwave.problem.medium.layers import Layer
from rbwave.problem.parameters.ranges import value_at
from rbwave.problem.physics import Physics
from rbwave.truth.accuracy.arrivals import Arrivals


def _with_body(term: Term, size: tuple[float, ...]) -> Term:
    """A plane wave starts in a sheet at its wall."""
    if not isinstance(term.shape, PlaneWave):
        return term
    axis, end = divmod(wall_names(len(size)).index(term.shape.wall), 2)
    corners = np.array([np.zeros(len(size)), size])
    corners[1 - end, axis] = size[axis] * abs(end - 1e-9)
    return replace(term, shape=Box(*corners.tolist(), amplitude=term.shape.amplitude))


def _top_speed(problem: Physics, layer: Layer, point: Mapping[str, float] | None) -> float:
    speed = layer.material.speed
    return layer.high * (1.0 if point is None else value_at(speed, point) / problem.range_of(speed)[1])


def echoing_walls(problem: Physics, point: Mapping[str, float] | None = None) -> Iterator[str]:
    """The default walls whose echo gets to a receiver in time: at the point, or somewhere in the range.

    Rays go through the layers at their top speeds, and take no notice of regions.
    """
    if not (problem.dimension and problem.default_walls and problem.receivers):
        return
    ends = [{name: span[end] for name, span in problem.parameters.items()} for end in (0, 1)]
    depths = np.unique([problem.interfaces(values) for values in (ends if point is None else [point])], axis=0)
    speeds = np.array([_top_speed(problem, layer, point) for layer in problem.layers])

    def echoes(wall: str, edges: np.ndarray) -> bool:
        (axis, end), size = divmod(wall_names(problem.dimension).index(wall), 2), (*problem.size[:-1], edges[-1])
        images, layers = np.minimum([receiver.center for receiver in problem.receivers], size), speeds
        images[:, axis] = 2 * end * size[axis] - images[:, axis]
        if axis == problem.dimension - 1:
            edges = (
                np.concatenate([-edges[:0:-1], edges]) if not end else np.append(edges, 2 * size[-1] - edges[-2::-1])
            )
            layers = np.append(speeds, speeds[::-1]) if end else np.append(speeds[::-1], speeds)
        terms = [_with_body(term, size) for term in problem.terms]
        return bool(Arrivals(terms, size, problem.duration, images).at(edges, layers).body.any())

    yield from (wall for wall in problem.default_walls if any(echoes(wall, edges) for edges in depths))
