"""Anchors: what must keep its place and shape along the last axis while interfaces move."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rbwave.problem.geometry.shapes import Ball, Box, Cone, Gaussian, GridShape, PlaneWave, Point, Polygon, Shape
from rbwave.problem.physics import Physics
from rbwave.problem.tables.advice import show
from rbwave.problem.tables.schema import AXES, THINNEST, BadKey

#: So many widths from its center, a Gaussian ends. Less than 1e-6 of its integral and of its norm lie beyond.
SUPPORT_WIDTHS = 5.0


@dataclass(frozen=True)
class Anchor:
    """An interval of the last axis, within the box. It has no length for a point."""

    key: str
    low: float
    high: float
    #: Whether it moves with the last wall. Its ends are then those at ``size[-1]``.
    on_last_wall: bool = False


def _support(shape: Shape | Polygon) -> tuple[float, float]:
    if isinstance(shape, Box | Gaussian | Ball | Cone | Point | Polygon):
        low, high = shape.bounding_box(None, SUPPORT_WIDTHS)[:, -1]
        return low, high
    if not isinstance(shape, GridShape):
        return -math.inf, math.inf
    grid = shape.grid
    levels = np.abs(grid.array).reshape(-1, grid.array.shape[-1]).max(axis=0)
    rows = np.flatnonzero(levels >= math.exp(-(SUPPORT_WIDTHS**2) / 2) * levels.max())
    spacing = grid.size[-1] / (len(levels) - 1)
    return (rows[0] - 1) * spacing, (rows[-1] + 1) * spacing


def anchors(problem: Physics) -> list[Anchor]:
    """Return the anchors of shapes, receivers, regions and layers with a grid. They may overlap each other.

    In a problem without non-affine parameters, no interface that moves against an anchor ever touches it.
    """
    depth = problem.size[-1]
    moves = problem.last_wall_moves
    terms = [term for term in problem.terms if not isinstance(term.shape, PlaneWave)]
    spans = [(term.key, *_support(term.shape), False) for term in terms]
    for receiver in problem.receivers:
        place = receiver.center[-1]
        reach = SUPPORT_WIDTHS * (receiver.width or 0.0)
        spans.append(
            (f"{receiver.key} ({show(receiver.name)})", place - reach, place + reach, moves and place == depth)
        )
    spans += [(region.key, *_support(region.shape), False) for region in problem.regions]
    gridded = [layer for layer in problem.layers if layer.material.grids]
    spans += [(f"the grid of {layer.key}", layer.start, layer.stop, False) for layer in gridded]
    return [Anchor(key, float(max(low, 0)), float(min(high, depth)), carried) for key, low, high, carried in spans]


def _sweeps(problem: Physics, from_last_wall: bool) -> Iterator[tuple[str, str, float, float]]:
    """Yield the thickness's key, the name and the range of each edge that moves against the first or the last wall."""
    layers = problem.layers
    depth = problem.size[-1]
    extremes = [problem.interfaces({name: ends[end] for name, ends in problem.parameters.items()}) for end in (0, 1)]
    places = np.sort([edges + (depth - edges[-1]) * from_last_wall for edges in extremes], axis=0)
    for number, (low, high) in enumerate(places.T):
        counted_back = from_last_wall or any(layer.thickness is None for layer in layers[:number])
        causes = layers[number:] if counted_back else layers[:number][::-1]
        if cause := next((layer for layer in causes if isinstance(layer.thickness, str)), None):
            inner = 0 < number < len(layers)
            name = (
                f"the interface before {layers[number].name}" if inner else f"the {'last' if number else 'first'} wall"
            )
            yield f"{cause.key}.thickness", name, low, high


def first_sweep(problem: Physics) -> str | None:
    """Say with its key where an interface sweeps over an anchor: no map of the last axis could follow only the one."""
    return next((f"{key}: {message}" for key, message, _ in _collisions(problem)), None)


def check_sweeps(problem: Physics) -> None:
    """Refuse an interface that sweeps over a layer's grid, whose speeds are known only within that layer."""
    for key, message, anchor in _collisions(problem):
        if anchor.key.startswith("the grid"):
            raise BadKey(key, message)


def _collisions(problem: Physics) -> Iterator[tuple[str, str, Anchor]]:
    """Yield the thickness's key, a message and the anchor, for each edge that sweeps over one."""
    if not any(isinstance(layer.thickness, str) for layer in problem.layers):
        return
    depth = problem.size[-1]
    axis = AXES[problem.dimension - 1]
    everything = anchors(problem)
    fixed = [anchor for anchor in everything if not anchor.on_last_wall]
    carried = [anchor for anchor in everything if anchor.on_last_wall]
    sweeps = list(_sweeps(problem, False))
    if carried:
        widest = min(carried, key=lambda anchor: anchor.low)
        (key, _, low, high) = sweeps[-1]
        sweeps.append((key, f"{widest.key} on the last wall", low - (depth - widest.low), high))
    for group, moving in [(fixed, sweeps), (carried, list(_sweeps(problem, True)))]:
        for key, name, low, high in moving:
            for anchor in group:
                if max(low - anchor.high, anchor.low - high) < THINNEST * depth / 2:
                    yield key, f"{name} {_passing(anchor, axis, low, high, depth)}", anchor


def _passing(anchor: Anchor, axis: str, low: float, high: float, depth: float) -> str:
    if anchor.on_last_wall:
        return (
            f"comes within {depth - high:.6g} of the last wall, and so sweeps over {anchor.key}, which reaches "
            f"{depth - anchor.low:.6g} from it; narrow the range or the receiver"
        )
    place = f"at {axis} = {anchor.low:.6g}"
    if anchor.high > anchor.low:
        place += f" to {anchor.high:.6g}"
    fix = "narrow the range, or move that clear of it"
    if anchor.key.startswith("the grid"):
        fix = "fix this thickness, or give that layer a plain material"
    elif anchor.high - anchor.low == depth:
        fix = "fix the thickness, or use a shape that ends before it (a formula or function counts as everywhere)"
    return f"sweeps from {axis} = {low:.6g} to {high:.6g}, over {anchor.key} {place}; {fix}"
