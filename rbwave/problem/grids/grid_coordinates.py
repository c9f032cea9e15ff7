"""Tables that list coordinates beside their values, such as depth and speed, or x, y and speed."""

import math
import re
from collections.abc import Sequence

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import suggest
from rbwave.problem.grids.grid_files import MAX_VALUES
from rbwave.problem.tables.advice import show
from rbwave.problem.tables.schema import AXES

#: Printed coordinates are rounded. Each may be off by this fraction of their mean distance, and so may their span.
_ROUNDING = 1e-3
#: Uneven coordinates are placed on an even grid of up to so many cells.
_MAX_CELLS = 20_000
#: A line of coordinates differs from the first line of values by so many times more than that does from the second.
_UNLIKE = 3
#: A table with gaps or repeats is still one of points if this fraction is in order. It then gets a refusal of its own.
_MIN_ORDERED_FRACTION = 0.75
_MIN_SCATTERED = 10

NO_COORDINATES = "add coordinates = false beside it if all its numbers are values"


def title_name(title: str) -> str:
    """Return the first word of a title such as "Depth (m)", in lower case."""
    return re.split(r"[\s(\[/,]|_(?=k?m$|ft$)", title.lower())[0]


def axis_named(name: str, dimension: int) -> int | None:
    """Return the number of an axis. Depth is the last one, and so is z in any box."""
    if name in ("z", "depth"):
        return dimension - 1
    return AXES.index(name) if name in list(AXES[:dimension]) else None


def titled_columns(titles: Sequence[str], dimension: int, variable: str | None) -> tuple[dict[int, int], int] | None:
    """Return the column of each axis that the header names, and that of the values. None if it names no axis."""
    names = [title_name(title) for title in titles]
    columns: dict[int, int] = {}
    for column, name in sorted(enumerate(names), key=lambda pair: pair[1] == "z"):
        if (axis := axis_named(name, dimension)) is not None:
            columns.setdefault(axis, column)
    others = [column for column in range(len(titles)) if column not in columns.values()]
    if not others:
        raise ValueError(f"the table has only the coordinates {show(list(titles))}; add a column of values")
    if variable is not None:
        chosen = [column for column in others if variable.lower() in (names[column], titles[column].lower())]
        if len(chosen) != 1:
            fix = suggest(variable, [titles[column] for column in others])
            raise ValueError(f"the table has no single column {show(variable)}; {fix}")
        return columns, chosen[0]
    if columns and len(others) > 1:
        choices = show([titles[column] for column in others])
        raise ValueError(f'the table has the columns {choices}; choose one by adding variable = "NAME"')
    return (columns, others[0]) if columns else None


def _spans(coordinates: Array, length: float) -> bool:
    return bool(abs(np.ptp(coordinates) - length) <= _ROUNDING * length)


def is_like_axis(line: Array, size: tuple[float, ...]) -> bool:
    """Return whether the numbers run one way, and start near zero or span the box."""
    steps = np.diff(line)
    if len(line) < 2 or not ((steps > 0).all() or (steps < 0).all()):
        return False
    return bool(np.abs(line).min() <= 1.5 * np.abs(steps).max()) or any(_spans(line, length) for length in size)


def is_like_points(points: Array, size: tuple[float, ...]) -> bool:
    """Return whether the rows are about all combinations of a few values in each column, or lie all over the box."""
    spans = np.ptp(points, axis=0) / size
    if len(points) >= _MIN_SCATTERED and ((spans > _MIN_ORDERED_FRACTION) & (spans < 1 + _ROUNDING)).all():
        return True
    counts = [len(np.unique(column)) for column in points.T]
    if min(counts) < 2 or _MIN_ORDERED_FRACTION * math.prod(counts) > len(points):
        return False
    return len(np.unique(points, axis=0)) > _MIN_ORDERED_FRACTION * len(points)


def check_margins(array: Array, size: tuple[float, ...]) -> None:
    """Refuse a 2D array whose first row or column holds an index or coordinates."""
    for name, lines in [("row", array), ("column", array.T)] if min(array.shape) > 2 else ():
        if np.array_equal(lines[0], np.arange(len(lines[0]))):
            raise ValueError(f"the first {name} counts 0, 1, 2, …, like an index; remove it, or {NO_COORDINATES}")
        # The corner may hold anything.
        first, second, third = lines[:3, int(lines.shape[1] > 3) :]
        steps = np.diff(first)
        is_even = np.ptp(steps) <= 10 * _ROUNDING * abs(steps[0])
        is_unlike = np.median(np.abs(first - second)) > _UNLIKE * np.abs(second - third).max()
        if is_even and is_unlike and (is_like_axis(first, size) or is_like_axis(lines[0], size)):
            start = f"{first[0]:g}, {first[1]:g}, …"
            raise ValueError(f"the first {name} runs {start}, like coordinates; remove it, or {NO_COORDINATES}")


def _even_places(nodes: Array, name: str) -> Array:
    """Return the indices of the nodes on the coarsest even grid that has them all."""
    fractions = (nodes - nodes[0]) / np.ptp(nodes)
    min_cells = len(nodes) - 1
    for cells in range(min_cells, max(min_cells, min(_MAX_CELLS, MAX_VALUES * 10 // len(nodes))) + 1):
        places = np.rint(fractions * cells)
        if np.abs(fractions * cells - places).max() <= _ROUNDING * cells / min_cells and np.diff(places).all():
            return places
    raise ValueError(f"its {name} is too uneven to be placed on an even grid; resample it evenly")


def _refined(array: Array, axis: int, places: Array) -> Array:
    """Fill in the values between ``places`` along straight lines."""
    if places[-1] == len(places) - 1:
        return array
    if array.size / len(places) * (places[-1] + 1) > MAX_VALUES:
        raise ValueError(f"an even grid through its points has over {MAX_VALUES:,} values; resample it evenly")
    wanted = np.arange(places[-1] + 1)
    return np.apply_along_axis(lambda line: np.interp(wanted, places, line), axis, array)


def gridded(coordinates: dict[int, Array], values: Array, size: tuple[float, ...]) -> tuple[Array, list[str]]:
    """Return the grid through the values, and warnings. It is constant along an axis without ``coordinates``."""
    nodes = [np.array([0.0, length]) for length in size]
    indices: list[Array | int] = [0] * len(size)
    notes = []
    for axis, column in coordinates.items():
        if not np.isfinite(column).all():
            raise ValueError(f"its {AXES[axis]} is missing in row {np.argmin(np.isfinite(column)) + 1}; fill it in")
        nodes[axis], indices[axis] = np.unique(column, return_inverse=True)
        low, high = nodes[axis][[0, -1]]
        extent = f"its coordinate {AXES[axis]} runs from {low:.8g} to {high:.8g}"
        if not _spans(column, size[axis]):
            raise ValueError(
                f"{extent}, but the box from 0 to {size[axis]:.8g}; make domain.size agree, or {NO_COORDINATES}"
            )
        if abs(low) > _ROUNDING * size[axis]:
            notes.append(f"{extent}, so {low:.8g} is taken as the wall {AXES[axis]} = 0; subtract it, if that is meant")
    shape = [len(nodes[axis]) if axis in coordinates else 1 for axis in range(len(size))]
    if math.prod(shape) != len(values) or len(np.unique(np.ravel_multi_index(indices, shape))) != len(values):
        raise ValueError(
            f"its {len(values):,} rows are not the {' × '.join(map(str, shape))} points of its coordinates; "
            f"give each point of a full grid once (a jump needs two close together), or {NO_COORDINATES}"
        )
    array = np.empty(shape)
    array[tuple(indices)] = values
    array = np.broadcast_to(array, [len(axis_nodes) for axis_nodes in nodes])
    for axis in coordinates:
        array = _refined(array, axis, _even_places(nodes[axis], f"coordinate {AXES[axis]}"))
    return array, notes
