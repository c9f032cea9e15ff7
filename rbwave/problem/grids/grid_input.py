"""From what a user gives for a grid to an array with the box's axes."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.grids import grid_coordinates as tables
from rbwave.problem.grids.grid_files import MAX_VALUES, binary_type, is_array_file, is_text_file, read_array, read_raw
from rbwave.problem.tables.advice import show
from rbwave.problem.tables.provenance import Provenance
from rbwave.problem.tables.schema import AXES, BadKey, check_at, count, is_list, per_axis, text

OPTION_KEYS = ("variable", "axes", "coordinates", "shape", "dtype")
#: Cells whose sides differ by less than this ratio are square, up to a rounded box size.
_SQUARE = 1.002
#: Cells are nearly square below the first ratio, and oblong from the second.
_NEARLY_SQUARE = 1.15
_OBLONG = 1.7
#: With fewer values along an axis, square cells may well be chance.
_MIN_TO_TELL = 4


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, not {show(value)}")
    return value


def _shape(value: Any) -> tuple[int, ...]:
    shape = tuple(count(entry, 1, MAX_VALUES) for entry in per_axis(value))
    _check_count(math.prod(shape))
    return shape


def _check_count(values: int) -> None:
    if values > MAX_VALUES:
        raise ValueError(f"the grid has {values:,} values; thin it to at most {MAX_VALUES:,}")


def _axes(value: Any, dimension: int) -> list[int]:
    names = [text(name).lower() for name in value] if is_list(value) else re.findall(r"depth|\w", text(value).lower())
    axes = [axis for name in names if (axis := tables.axis_named(name, dimension)) is not None]
    if len(names) != dimension or sorted(axes) != list(range(dimension)):
        raise ValueError(f'must name each axis once, such as "{AXES[:dimension][::-1]}", not {show(value)}')
    return axes


def _numbers(value: Any) -> Array:
    """Return a copy in double precision, with NaN for masked values."""
    if hasattr(value, "toarray"):
        _check_count(math.prod(value.shape))
        value = value.toarray()
    try:
        array = np.ma.asanyarray(value)
    except (ValueError, TypeError):
        raise ValueError("the grid's rows differ in length; give a full rectangular array") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"the grid must hold real numbers, not {show(array.dtype.name)}; convert it")
    _check_count(array.size)
    with np.errstate(all="ignore"):
        return np.array(array.astype(float).filled(np.nan))


def _oblongness(shape: tuple[int, ...], size: tuple[float, ...]) -> float:
    """Return the ratio of a cell's longest to its shortest side. The box may have been sized by cells or by values."""
    sides = [np.divide(size, np.subtract(shape, ends)) for ends in (0, 1)]
    return min(float(cell.max() / cell.min()) for cell in sides)


@dataclass
class GridInput:
    """The options of one grid, and the steps that apply them. Steps raise ValueError, and add warnings to ``notes``."""

    size: tuple[float, ...]
    #: A material is positive, so a column that starts at zero cannot hold its values.
    is_material: bool
    variable: str | None = None
    #: For each axis of the user's array, that of the box.
    axes: list[int] | None = None
    coordinates: bool | None = None
    shape: tuple[int, ...] | None = None
    dtype: np.dtype[Any] | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, table: Mapping[str, Any], key: str, size: tuple[float, ...], is_material: bool) -> "GridInput":
        checks = {
            "variable": text,
            "axes": lambda value: _axes(value, len(size)),
            "coordinates": _flag,
            "shape": _shape,
            "dtype": binary_type,
        }
        return cls(size, is_material, **{name: check_at(f"{key}.{name}", checks[name], table[name]) for name in table})

    @property
    def _lengths(self) -> tuple[float, ...]:
        """Return the box's size along each axis of the user's array."""
        return tuple(self.size[axis] for axis in self.axes or range(len(self.size)))

    def from_values(self, value: Any, key: str) -> Array:
        for name in ("variable", "dtype"):
            if getattr(self, name) is not None:
                raise BadKey(f"{key}.{name}", "applies only to a file; remove it")
        return check_at(key, self._arranged, value)

    def from_file(self, path: Path, source: Provenance) -> Array:
        if is_array_file(path):
            if self.dtype is not None:
                raise ValueError(f"{path}: states the type of its numbers; remove the key dtype")
            return self._arranged(read_array(path, self.variable))
        if self.dtype is None and is_text_file(path):
            return self._from_text(path, source)
        self._refuse_variable(path)
        return self._arranged(read_raw(path, self.shape, self.dtype))

    def _refuse_variable(self, path: Path) -> None:
        if self.variable is not None:
            raise ValueError(f"{path}: has no named arrays; remove the key variable")

    def _from_text(self, path: Path, source: Provenance) -> Array:
        # Imported here, so that opening a model does not pay for the table reader.
        from rbwave.problem.tables.number_tables import read_numbers

        table = read_numbers(path, MAX_VALUES)
        values = table.values
        if not table.titles:
            self._refuse_variable(path)
        elif self.coordinates is not False and (
            titled := tables.titled_columns(table.titles, len(self.size), self.variable)
        ):
            columns, column = titled
            self._check_unit(table.titles[column], source)
            if columns:
                return self._gridded({axis: values[:, place] for axis, place in columns.items()}, values[:, column])
            values = values[:, [column]]
        if self.shape is None and self._coordinate_axes(values) is None:
            rows, width = values.shape
            if table.empty_column:
                self._empty_edge(path, "column", values.shape, (rows, width + 1))
            if table.empty_row and rows > 1:
                self._empty_edge(path, "row", values.shape, (rows + 1, width))
        return self._arranged(values)

    def _check_unit(self, title: str, source: Provenance) -> None:
        stated = re.search(r"\b(k?m|[cmuµ]m|ft|in)/[mµun]?s\b", title.replace("_", " "))
        if stated and stated[0].replace("µ", "u") != source.speed_unit:
            self.notes.append(
                f"its values are in {stated[0]}, and are not converted; if that is the problem's unit, "
                "add length and time under [units] to say so, and otherwise convert them"
            )

    def _empty_edge(self, path: Path, name: str, shape: tuple[int, ...], full: tuple[int, ...]) -> None:
        """Warn of an empty last row or column, or refuse it. A separator may end each line, or values may be lost."""
        message = f"the last {name} of {path} is empty; fill it in, or add shape = {list(shape)} to leave it out"
        size = self._lengths
        can_tell = len(size) == 2 and min(shape) >= _MIN_TO_TELL
        if can_tell and _oblongness(full, size) < _SQUARE < _oblongness(shape, size):
            raise ValueError(message)
        self.notes.append(message)

    def _gridded(self, coordinates: dict[int, Array], values: Array) -> Array:
        array, notes = tables.gridded(coordinates, values, self.size)
        self.notes += notes
        return array

    def _coordinate_axes(self, table: Array) -> list[int] | None:
        """Return the axes whose coordinates are in the first columns, or None if all numbers are values."""
        dimension = len(self.size)
        width = table.shape[1] if table.ndim == 2 else 0
        if self.coordinates is False or width not in (2, dimension + 1):
            if self.coordinates:
                raise ValueError(f"has the shape {table.shape}; give a column for each axis, and one of values")
            return None
        axes = [dimension - 1] if width == 2 else self.axes or list(range(dimension))
        if self.coordinates or (dimension != 2 and len(table) > 1):
            return axes
        if width > 2:
            return axes if tables.is_like_points(table[:, :-1], self._lengths) else None
        if dimension == 2 and len(table) > 4 and tables.is_like_points(table, self._lengths):
            raise ValueError(f"its two columns look like x and y; add a column of values, or {tables.NO_COORDINATES}")
        depths = table[:, 0]
        if dimension == 2 and len(table) > 2 and tables.is_like_axis(depths, self.size):
            if self.is_material and depths.min() == 0:
                return axes
            raise ValueError(
                f"its first column runs from {depths[0]:g} to {depths[-1]:g}, like depths; "
                f"add coordinates = true beside it if they are, or {tables.NO_COORDINATES}"
            )
        return None

    def _arranged(self, value: Any) -> Array:
        """Return the values as a grid with the box's axes, whether they are an array or a table with coordinates."""
        array = _numbers(value)
        dimension = len(self.size)
        if self.shape is not None:
            if array.size != math.prod(self.shape) or (array.shape != self.shape and array.squeeze().ndim > 1):
                raise ValueError(f"the grid has the shape {list(array.shape)}; correct the key shape, or remove it")
            array = array.reshape(self.shape)
        if axes := self._coordinate_axes(array):
            return self._gridded(dict(zip(axes, array.T, strict=False)), array[:, -1])
        if array.ndim > dimension:
            # MATLAB and tables have no arrays of one axis.
            array = array.squeeze() if array.squeeze().ndim == dimension else array
        if array.ndim != dimension or min(array.shape) < 2:
            raise ValueError(
                f"the grid has the shape {array.shape}, but the box is {dimension}D; "
                f"give an array with the axes {', '.join(AXES[:dimension])}, and 2 or more values along each"
            )
        if dimension == 2 and self.coordinates is None:
            tables.check_margins(array, self.size)
        if self.axes is not None:
            return array.transpose(np.argsort(self.axes))
        self._check_order(array.shape)
        return array

    def _check_order(self, shape: tuple[int, ...]) -> None:
        """Refuse or warn if the cells would be square with the axes in another order, as when depth comes first."""
        # Shapes are often given by a few values, but materials come from models that have depth first.
        if min(shape) < (3 if self.is_material else _MIN_TO_TELL):
            return
        # Of orders that fit equally well, the reverse one is the most common.
        orders = list(itertools.permutations(range(len(shape))))[::-1]
        ratios = {order: _oblongness(shape, tuple(self.size[axis] for axis in order)) for order in orders}
        best = min(ratios, key=ratios.__getitem__)
        given = ratios[orders[-1]]
        message = (
            f"the grid has {' × '.join(map(str, shape))} values, but the box is "
            f"{' × '.join(f'{length:g}' for length in self.size)}, so its axes seem to be in another order; "
            f'add axes = "{"".join(AXES[axis] for axis in best)}" beside it if they are, '
            f'or axes = "{AXES[: len(shape)]}" if not'
        )
        if ratios[best] < _SQUARE < given and min(shape) >= _MIN_TO_TELL:
            raise ValueError(message)
        if ratios[best] < _SQUARE < given or (ratios[best] < _NEARLY_SQUARE and given >= _OBLONG):
            self.notes.append(message)
