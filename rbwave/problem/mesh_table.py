"""The table ``discretization``: a mesh, or the accuracy for which one is to be chosen."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any

from pydantic.dataclasses import dataclass

from rbwave.problem.medium.layers import Layer
from rbwave.problem.tables import schema
from rbwave.problem.tables.advice import show
from rbwave.problem.tables.schema import AXES, SAME_PLACE, BadKey, count, is_list, number, optional, per_axis, validator

MAX_CELLS = 4096
DEFAULT_ACCURACY = 1e-2
DEFAULT_DEGREE = 6
VERY_WEAK = "very-weak"
STEPPING = "stepping"
#: Each method takes from so few to so many cells on an axis, or steps.
_COUNTS = {VERY_WEAK: (2, MAX_CELLS), STEPPING: (1, 1_000_000)}

Knots = tuple[float, ...]


def _cell_count(value: Any) -> int:
    """Let a count above the limit pass, so that the whole mesh can be refused with its size."""
    return int(value) if isinstance(value, int) and MAX_CELLS < value < 10**12 else count(value, 1, 1_000_000)


def _cell_counts(value: Any) -> tuple[int, ...]:
    return tuple(map(_cell_count, per_axis(value)))


def _check_size(cells: tuple[int, ...], steps: int, method: str) -> None:
    minimum, maximum = _COUNTS[method]
    for name, value in [("steps", steps), *(("cells", axis_cells) for axis_cells in cells)]:
        key = f"discretization.{name}"
        message = f"must be {minimum} to {maximum}, not {value}"
        if value < minimum:
            raise BadKey(key, f"{message}; use more")
        if value > maximum:
            memory = 8e-9 * steps * math.prod(cells)
            raise BadKey(
                key, f"{message}, and a solution on this mesh would need about {memory:.3g} GB of memory; use fewer"
            )


def _knots(value: Any) -> Knots:
    if not is_list(value) or not 3 <= len(value) <= MAX_CELLS + 1:
        raise ValueError(f"must be a list of 3 to {MAX_CELLS + 1} cell boundaries, not {show(value)}")
    return tuple(map(number, value))


def _knots_per_axis(value: Any) -> tuple[Knots, ...]:
    nested = is_list(value) and len(value) > 0 and is_list(value[0])
    return tuple(map(_knots, per_axis(value) if nested else [value]))


def relative_error(value: Any) -> float:
    if not 0 < (result := number(value)) < 1:
        raise ValueError(f"must be a relative error between 0 and 1, such as 1e-2, not {show(value)}")
    return result


@dataclass(frozen=True)
class MeshTable:
    """The table as the user wrote it. `read_resolution` fills in the method."""

    method: Annotated[str | None, optional(lambda value: schema.choice(value, _COUNTS))] = None
    degree: Annotated[int | None, optional(lambda value: count(value, 2, 8))] = None
    splines: Annotated[str | None, optional(lambda value: schema.choice(value, ("reflected", "open")))] = None
    cells: Annotated[tuple[int, ...] | None, optional(_cell_counts)] = None
    steps: Annotated[int | None, optional(_cell_count)] = None
    knots: Annotated[tuple[Knots, ...] | None, optional(_knots_per_axis)] = None
    time_knots: Annotated[Knots | None, optional(_knots)] = None
    accuracy: Annotated[float | None, optional(relative_error)] = None


def _fit_knots(knots: Knots, length: float, layers: Sequence[Layer], key: str, axis: str) -> Knots:
    """Move the knots that are within round-off of an end or an interface exactly onto it."""
    if max(abs(knots[0]), abs(knots[-1] - length)) > SAME_PLACE * length:
        raise BadKey(key, f"must run from 0 to {length:.12g} in {axis}, not {knots[0]:.12g} to {knots[-1]:.12g}")
    fitted = [0.0, *knots[1:-1], length]
    for layer in layers[1:]:
        distances = [abs(knot - layer.start) for knot in fitted]
        if min(distances) > SAME_PLACE * length:
            raise BadKey(key, f"layer {layer.name} starts at {axis} = {layer.start:.12g}; add a knot there")
        fitted[distances.index(min(distances))] = layer.start
    for earlier, later in pairwise(fitted):
        if later - earlier <= SAME_PLACE * length:
            raise BadKey(key, f"{axis} = {later:.12g} follows {earlier:.12g}; give strictly increasing knots")
    return tuple(fitted)


def _check_combination(given: MeshTable) -> None:
    space = [name for name in ("cells", "knots") if getattr(given, name)]
    time = [name for name in ("steps", "time_knots") if getattr(given, name)]
    schema.at_most_one(space, ("cells", "knots"), "discretization")
    schema.at_most_one(time, ("steps", "time_knots"), "discretization")
    if given.accuracy and (space or time):
        raise BadKey("discretization", f"has both accuracy and {(space + time)[0]}; give a mesh or an accuracy")
    if bool(space) != bool(time):
        missing = "steps" if space else "cells"
        raise BadKey("discretization", f"has {(space + time)[0]} but no {missing}; give both, or only accuracy")


def _method(given: MeshTable, feature: str | None) -> str:
    if feature and given.method == VERY_WEAK:
        raise BadKey("discretization.method", f'"{VERY_WEAK}" cannot do {feature}; set method = "{STEPPING}"')
    method = given.method or (STEPPING if feature else VERY_WEAK)
    for name in ("splines", "knots", "time_knots"):
        if method == STEPPING and getattr(given, name):
            cause = f", which {feature} needs" if feature else ""
            message = (
                f'does not apply to the method "{STEPPING}"{cause}; remove it, and give cells and steps or accuracy'
            )
            raise BadKey(f"discretization.{name}", message)
    return method


def read_resolution(
    value: Any, size: tuple[float, ...], duration: float, layers: Sequence[Layer], stepping_feature: str | None
) -> MeshTable:
    """Read and check the table. ``stepping_feature`` names something that the very weak model cannot treat."""
    result = schema.build(MeshTable, value, "discretization")
    method = _method(result, stepping_feature)
    result = replace(result, method=method)
    _check_combination(result)
    dimension = len(size)
    if result.cells:
        key = "discretization.cells"
        cells = result.cells if is_list(value["cells"]) else result.cells * dimension
        if len(cells) != dimension:
            raise BadKey(key, f"has length {len(cells)} in a {dimension}D box; give one number, or one per axis")
        if cells[-1] < len(layers):
            raise BadKey(key, f"each of the {len(layers)} layers needs a cell; give the last axis that many")
        result = replace(result, cells=cells)
    _check_size(result.cells or (2,), result.steps or 2, method)
    if result.knots:
        key = "discretization.knots"
        if len(result.knots) != dimension:
            raise BadKey(key, f"has knots for {len(result.knots)} of {dimension} axes; give one list per axis")
        knots = tuple(
            _fit_knots(result.knots[axis], size[axis], layers if axis == dimension - 1 else (), key, AXES[axis])
            for axis in range(dimension)
        )
        result = replace(result, knots=knots)
    if result.time_knots:
        times = _fit_knots(result.time_knots, duration, (), "discretization.time_knots", "t")
        result = replace(result, time_knots=times)
    return result


def _stored_table(value: Any) -> dict[str, Any]:
    """Return a private copy, as it will be after a round trip through JSON."""
    if not isinstance(value, Mapping):
        raise ValueError(f"must be a table, not {show(value)}")
    return json.loads(json.dumps(dict(value), allow_nan=False))


@dataclass(frozen=True)
class ChosenMesh:
    """A mesh that the stepping model has laid out. Only that model reads ``table``."""

    table: Annotated[dict[str, Any], validator(_stored_table)]
    cells: Annotated[tuple[int, ...], validator(_cell_counts)]
    steps: Annotated[int, validator(_cell_count)]
    degree: Annotated[int, validator(count, low=1, high=32)]
