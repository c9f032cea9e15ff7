"""What must keep its place and shape along the last axis while interfaces move."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rbwave.problem.geometry.shapes import Ball, Box, Cone, Gaussian, GridShape, PlaneWave, Point, Shape
from rbwave.problem.physics import Physics
from rbwave.problem.tables.schema import AXES, THINNEST, BadKey, show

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


def _support(shape: Shape) -> tuple[float, float]:
    match shape:
        case Box():
            return shape.lower[-1], shape.upper[-1]
        case Gaussian():
            return shape.center[-1] - SUPPORT_WIDTHS * shape.width, shape.center[-1] + SUPPORT_WIDTHS * shape.width
        case Ball() | Cone():
            return shape.center[-1] - shape.radius, shape.center[-1] + shape.radius
        case Point():
            return shape.center[-1], shape.center[-1]
        case GridShape(grid=grid):
            levels = np.abs(grid.array).reshape(-1, grid.array.shape[-1]).max(axis=0)
            rows = np.flatnonzero(levels >= math.exp(-(SUPPORT_WIDTHS**2) / 2) * levels.max())
            spacing = grid.size[-1] / (len(levels) - 1)
            return (rows[0] - 1) * spacing, (rows[-1] + 1) * spacing
    return -math.inf, math.inf


def anchors(problem: Physics) -> list[Anchor]:
    """Those of shapes, receivers, regions and layers with a grid. They may overlap each other.

    In a checked problem, no interface that moves against an anchor ever touches it.
    """
    depth, moves = problem.size[-1], problem.last_wall_moves
    spans = [
        (term.key, *_support(term.shape), False) for term in problem.terms if not isinstance(term.shape, PlaneWave)
    ]
    for receiver in problem.receivers:
        place, reach = receiver.center[-1], SUPPORT_WIDTHS * (receiver.width or 0.0)
        spans.append(
            (f"{receiver.key} ({show(receiver.name)})", place - reach, place + reach, moves and place == depth)
        )
    spans += [(region.key, region.corners[0][-1], region.corners[1][-1], False) for region in problem.regions]
    spans += [
        (f"the grid of {each.key}", each.start, each.stop, False) for each in problem.layers if each.material.grids
    ]
    return [Anchor(key, float(max(low, 0)), float(min(high, depth)), rides) for key, low, high, rides in spans]


def _sweeps(problem: Physics, from_last_wall: bool) -> Iterator[tuple[str, str, float, float]]:
    """The key to blame, the name and the range of each edge that moves against the first or the last wall."""
    layers, depth = problem.layers, problem.size[-1]
    extremes = [problem.interfaces({name: ends[end] for name, ends in problem.parameters.items()}) for end in (0, 1)]
    places = np.sort([each + (depth - each[-1]) * from_last_wall for each in extremes], axis=0)
    for number, (low, high) in enumerate(places.T):
        counted_back = from_last_wall or any(layer.thickness is None for layer in layers[:number])
        causes = layers[number:] if counted_back else layers[:number][::-1]
        if cause := next((layer for layer in causes if isinstance(layer.thickness, str)), None):
            inner = 0 < number < len(layers)
            name = (
                f"the interface before {layers[number].name}" if inner else f"the {'last' if number else 'first'} wall"
            )
            yield f"{cause.key}.thickness", name, low, high


def check_sweeps(problem: Physics) -> None:
    """A map of the last axis could not both follow an interface and leave in place what it passes."""
    if not any(isinstance(layer.thickness, str) for layer in problem.layers):
        return
    depth, axis, everything = problem.size[-1], AXES[problem.dimension - 1], anchors(problem)
    fixed, carried = ([each for each in everything if each.on_last_wall == rides] for rides in (False, True))
    sweeps = list(_sweeps(problem, False))
    if carried:
        widest, (key, _, low, high) = min(carried, key=lambda each: each.low), sweeps[-1]
        sweeps.append((key, f"{widest.key} on the last wall", low - (depth - widest.low), high))
    for group, moving in [(fixed, sweeps), (carried, list(_sweeps(problem, True)))]:
        for key, name, low, high in moving:
            for anchor in group:
                if max(low - anchor.high, anchor.low - high) < THINNEST * depth / 2:
                    raise BadKey(key, f"{name} {_passing(anchor, axis, low, high, depth)}")


def _passing(anchor: Anchor, axis: str, low: float, high: float, depth: float) -> str:
    if anchor.on_last_wall:
        return (
            f"comes within {depth - high:.6g} of the last wall, and so sweeps over {anchor.key}, which reaches "
            f"{depth - anchor.low:.6g} from it; narrow the range or the receiver"
        )
    place = f"at {axis} = {anchor.low:.6g}" + f" to {anchor.high:.6g}" * (anchor.high > anchor.low)
    fix = "narrow the range, or move that clear of it"
    if anchor.key.startswith("the grid"):
        fix = "fix this thickness, or give that layer a plain material"
    elif anchor.high - anchor.low == depth:
        fix = "fix the thickness, or use a shape that ends before it (a formula or function counts as everywhere)"
    return f"sweeps from {axis} = {low:.6g} to {high:.6g}, over {anchor.key} {place}; {fix}"
