"""Checks over the whole range of the parameters that move sources, receivers, regions or the last wall."""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.geometry.shapes import Ball, Box, Shape
from rbwave.problem.medium.regions import Outline, Region
from rbwave.problem.parameters.bindings import point_text
from rbwave.problem.physics import Physics
from rbwave.problem.tables.advice import show
from rbwave.problem.tables.schema import AXES, SAME_PLACE, BadKey

#: A polygon is also tried at so many random points inside its ranges, since it need not be convex.
_INNER_POINTS = 200

#: A spot is the name of a source or a receiver, a corner of its ranges, and its center there.
_Spot = tuple[str, dict[str, float], tuple[float, ...]]


def _center(shape: Shape) -> tuple[float, ...] | None:
    return tuple(shape.bounding_box(None).mean(axis=0)) if isinstance(shape, Box) else getattr(shape, "center", None)


def _spots(problem: Physics) -> Iterator[tuple[str, _Spot]]:
    """Yield the key and the spot of each source and receiver that has a center, at each corner of its own ranges."""
    middle = problem.box.named(problem.box.middle)
    bindings = problem.bindings
    regions = {region.key for region in problem.regions}
    groups = [(key, corner) for key, binding in bindings.items() if key not in regions for corner in binding.corners()]
    for moving, corner in [(None, {}), *groups]:
        terms, receivers = problem.acquisition_at(middle | corner)
        centers = [(term.key, term.key, _center(term.shape)) for term in terms]
        centers += [(each.key, f"the receiver {show(each.name)}", each.center) for each in receivers]
        for key, name, center in centers:
            if center is not None and (key == moving if moving else key not in bindings):
                yield key, (name, corner, center)


def _check_in_box(problem: Physics, key: str, spot: _Spot) -> None:
    """Refuse a center that its own parameters, or the last wall's, take out of the box."""
    name, corner, center = spot
    lowest = {parameter: low for parameter, (low, _) in problem.parameters.items()}
    size = (*problem.size[:-1], float(problem.interfaces(lowest | corner)[-1]))
    is_carried = key.startswith("receiver") and center[-1] == problem.size[-1] and not _moves_down(problem, key)
    for axis, (place, length, largest) in enumerate(zip(center, size, problem.size, strict=True)):
        margin = SAME_PLACE * largest
        is_in_largest = -margin <= place <= largest + margin
        where = f"{AXES[axis]} = {place:g}"
        if corner and not is_in_largest:
            raise BadKey(
                key,
                f"{name if name != key else 'its center'} leaves the box [0, {largest:g}] along {AXES[axis]}, at "
                f"{point_text(corner)}; narrow the range of {' or '.join(corner)} in [parameters], or enlarge the box",
            )
        if is_in_largest and place > length + margin and not is_carried:
            raise BadKey(
                key,
                f"{name if name != key else 'its center'} at {where} is outside the box when the thicknesses put the "
                f"last wall at {length:g}; narrow their ranges, or move it in",
            )


def _moves_down(problem: Physics, key: str) -> bool:
    """Tell whether a name stands for a coordinate on the last axis, in the table at ``key``."""
    entries = problem.bindings[key].entries if key in problem.bindings else {}
    return any(isinstance(entries[word][-1], str) for word in ("center", "first", "last") if word in entries)


def _outlines(problem: Physics, region: Region) -> list[Outline]:
    binding = problem.bindings[region.key]
    points: list[Mapping[str, float]] = list(binding.corners())
    if not isinstance(region.shape, Ball | Box):
        low, high = np.transpose(list(binding.ranges.values()))
        inner = np.random.default_rng(0).uniform(low, high, (_INNER_POINTS, len(low)))
        points += [dict(zip(binding.ranges, point, strict=True)) for point in inner]
    return [binding.applied(region.shape, point) for point in points]


def _edge_passes(outlines: list[Outline], hulls: Array) -> Array:
    """Tell for each hull (spot, 2, axis) whether some of the outlines cover some of it, but not all cover all."""
    dimension = hulls.shape[2]
    corners = np.stack([hulls[:, ends, range(dimension)] for ends in product((0, 1), repeat=dimension)])
    inside = np.array([outline.values(*np.moveaxis(corners, -1, 0)) > 0 for outline in outlines])
    reached = inside.any(axis=(0, 1))
    if balls := [outline for outline in outlines if isinstance(outline, Ball)]:
        centers = np.array([ball.center for ball in balls])
        gaps = np.maximum(np.maximum(centers.min(axis=0) - hulls[:, 1], hulls[:, 0] - centers.max(axis=0)), 0.0)
        reached = np.linalg.norm(gaps, axis=1) < max(ball.radius for ball in balls)
    elif isinstance(outlines[0], Box):
        faces = np.concatenate([outline.bounding_box(None) for outline in outlines])
        reached = ((faces.min(axis=0) <= hulls[:, 1]) & (hulls[:, 0] <= faces.max(axis=0))).all(axis=1)
    return np.asarray(reached & ~inside.all(axis=(0, 1)))


def _check_clear(problem: Physics, region: Region, hulls: Mapping[str, Array]) -> None:
    """Refuse a region whose edge passes over a source or a receiver, where the traces would jump."""
    passed = _edge_passes(_outlines(problem, region), np.array(list(hulls.values())))
    for name in (name for name, is_passed in zip(hulls, passed, strict=True) if is_passed):
        place = ", ".join(f"{x:g}" for x in hulls[name].mean(axis=0))
        raise BadKey(
            region.key,
            f"within its range, {region.name!r} covers {name} at ({place}); narrow the range of "
            f"{' or '.join(problem.bindings[region.key].ranges)} in [parameters], or move that clear of it",
        )


def check_ranges(problem: Physics) -> None:
    """Refuse ranges in which a center leaves the box, or a region moves over one."""
    if not problem.non_affine_parameters:
        return
    centers: dict[str, list[tuple[float, ...]]] = {}
    for key, spot in _spots(problem):
        _check_in_box(problem, key, spot)
        centers.setdefault(spot[0], []).append(spot[2])
    hulls = {name: np.array([np.min(places, axis=0), np.max(places, axis=0)]) for name, places in centers.items()}
    lowest = {parameter: low for parameter, (low, _) in problem.parameters.items()}
    for region in problem.regions:
        binding = problem.bindings.get(region.key)
        if binding and hulls:
            _check_clear(problem, region, hulls)
        for corner in binding.corners() if binding else [{}]:
            top = (binding.applied(region.shape, corner) if binding else region.shape).bounding_box(None)[0, -1]
            if top >= (wall := problem.interfaces(lowest | corner)[-1]):
                message = f"{region.name!r} is outside the box when the thicknesses put the last wall at {wall:g}"
                raise BadKey(region.key, f"{message}; narrow their ranges, or move it in")
