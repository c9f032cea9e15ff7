"""Arrays of values over the box."""

import base64
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbwave.arrays import Array
from rbwave.errors import warn
from rbwave.problem.grids.grid_input import OPTION_KEYS, GridInput
from rbwave.problem.tables.provenance import Provenance
from rbwave.problem.tables.schema import as_table, check_at, take_kind

GRID_KEYS = ("file", "values", *OPTION_KEYS)
_TYPES = ("<f4", "<f8")


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """Evenly spaced samples over a box, with both walls included.

    Attributes
    ----------
    array : numpy.ndarray
        The samples, with the axes in the order x, y, z. It is read-only.
    size : tuple of float
        The length of each axis of the box.
    """

    array: Array
    size: tuple[float, ...]

    @cached_property
    def low(self) -> float:
        """Return the minimum sample."""
        return float(self.array.min())

    @cached_property
    def high(self) -> float:
        """Return the maximum sample."""
        return float(self.array.max())

    def nodes(self, axis: int) -> Array:
        """Return the coordinates of the samples along an axis."""
        return np.linspace(0, self.size[axis], self.array.shape[axis])

    def extremes(self, start: float, stop: float) -> tuple[float, float]:
        """Return the minimum and the maximum of the samples that bear on this part of the last axis."""
        nodes = self.nodes(-1)
        rows = self.array[..., max(0, np.searchsorted(nodes, start, "right") - 1) : np.searchsorted(nodes, stop) + 1]
        return float(rows.min()), float(rows.max())

    def values(self, *coordinates: ArrayLike) -> Array:
        """Interpolate multilinearly. Outside the box, the value is that at the nearest wall.

        Parameters
        ----------
        *coordinates
            An array for each axis. They broadcast against each other.

        Returns
        -------
        numpy.ndarray
            The values, in the coordinates' broadcast shape.
        """
        neighbours = []
        for coordinate, length, count in zip(coordinates, self.size, self.array.shape, strict=True):
            place = np.clip(np.asarray(coordinate, dtype=float) / length, 0, 1) * (count - 1)
            index = np.minimum(place.astype(np.intp), count - 2)
            neighbours.append([(index, index + 1 - place), (index + 1, place - index)])
        corners = (tuple(zip(*corner, strict=True)) for corner in itertools.product(*neighbours))
        return np.asarray(sum(math.prod(weights) * self.array[indices] for indices, weights in corners))

    @property
    def table(self) -> dict[str, Any]:
        """Return the grid as a model file holds it: in single precision where that loses nothing."""
        with np.errstate(over="ignore"):
            kind = next(kind for kind in _TYPES if np.array_equal(self.array.astype(kind), self.array))
        data = base64.b64encode(self.array.astype(kind).tobytes()).decode()
        return {"values": {"shape": self.array.shape, "type": kind, "base64": data}}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self.size == other.size and np.array_equal(self.array, other.array)

    def __hash__(self) -> int:
        return hash((self.size, self.array.shape))

    def __repr__(self) -> str:
        return f"Grid({' x '.join(map(str, self.array.shape))} values from {self.low:g} to {self.high:g})"


def _decoded(table: Mapping[str, Any]) -> Array:
    try:
        kind = _TYPES[_TYPES.index(table["type"])]
        return np.frombuffer(base64.b64decode(table["base64"]), kind).reshape(table["shape"])
    except (KeyError, TypeError, ValueError):
        raise ValueError("the stored grid is damaged; train the model again") from None


def first_index(where: Array) -> str:
    """Return the index of the first true entry, for a message."""
    return str([int(index) for index in np.unravel_index(np.argmax(where), where.shape)])


def _samples(array: Array, dimension: int) -> Array:
    if array.ndim != dimension or min(array.shape) < 2:
        raise ValueError("the stored grid is damaged; train the model again")
    samples = np.array(array, float, order="C") + 0.0
    if (holes := ~np.isfinite(samples)).any():
        raise ValueError(
            f"the grid has holes: {holes.sum()} missing or infinite value(s), the first at {first_index(holes)}; "
            "fill them in"
        )
    samples.flags.writeable = False
    return samples


def read_grid(value: Any, key: str, size: tuple[float, ...], source: Provenance, *, is_material: bool = False) -> Grid:
    """Read a grid from an array, or from a table of `GRID_KEYS`."""
    table = as_table(value, key, GRID_KEYS) if isinstance(value, Mapping) else {"values": value}
    kind, value = take_kind(table, ("file", "values"), key)
    given = GridInput.of(table, key, size, is_material)
    if kind == "file":
        array = check_at(f"{key}.file", given.from_file, source.path(value, f"{key}.file"), source)
    elif source.is_model and isinstance(value, Mapping):
        array = check_at(key, _decoded, value)
    else:
        array = given.from_values(value, key)
    grid = Grid(check_at(key, _samples, array, len(size)), size)
    for note in given.notes:
        warn(f"{source.label}: {key}: {note}")
    return grid
