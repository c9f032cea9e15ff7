"""Functions of space: initial data, the footprints of sources, and regions."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic.dataclasses import dataclass

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.problem.geometry import polygons
from rbwave.problem.geometry.walls import axis_and_end
from rbwave.problem.grids.grid import Grid
from rbwave.problem.parameters.formula import clean_formula, evaluate
from rbwave.problem.parameters.user_functions import call, lost_function, refuse_where
from rbwave.problem.tables.schema import AXES, Amplitude, Position, Positive, validator

#: So many widths from its center, a Gaussian has fallen to 2e-11 of its peak.
GAUSSIAN_WIDTHS = 7.0


@dataclass(frozen=True, kw_only=True)
class _Shape:
    """A function of space.

    Attributes
    ----------
    amplitude : float
        The factor on the shape's profile.
    origin : str
        The file and the key, for messages.
    """

    amplitude: Amplitude = 1.0
    origin: str = dataclasses.field(default="shape", compare=False, repr=False)

    def values(self, *coordinates: ArrayLike) -> Array:
        """Evaluate the shape, with its amplitude.

        Parameters
        ----------
        *coordinates
            An array for each axis x, y, z. They broadcast against each other.

        Returns
        -------
        numpy.ndarray
            The values, in the coordinates' broadcast shape.

        Raises
        ------
        InputError
            If a value is not finite, or the shape has no values, as a point has none.
        """
        named = {axis: np.asarray(grid, dtype=float) for axis, grid in zip(AXES, coordinates, strict=False)}
        with np.errstate(all="ignore"):
            values = np.asarray(self.amplitude * self._profile(named))
        refuse_where(~np.isfinite(values), named, self.origin)
        return values

    def bounding_box(self, size: ArrayLike | None, widths: float = GAUSSIAN_WIDTHS) -> Array:
        """Return the smallest box around the shape, clipped to the domain.

        Parameters
        ----------
        size
            The size of the domain along each axis. With None nothing is clipped, which only a bounded shape allows.
        widths
            A Gaussian ends so many widths from its center.

        Returns
        -------
        numpy.ndarray
            The lower and the upper corner, as (2, axis). A shape without bounds gives the whole domain, and a plane
            wave gives its wall.

        Raises
        ------
        ValueError
            If ``size`` is None and the shape has no bounds.
        """
        corners = self._corners(widths)
        if size is not None:
            upper = np.asarray(size, dtype=float)
            return np.array([0 * upper, upper]) if corners is None else np.clip(corners, 0.0, upper)
        if corners is None:
            raise ValueError(f"{self.origin}: the shape has no bounds of its own; give the size of the domain")
        return corners

    def _corners(self, widths: float) -> Array | None:
        return None

    def _profile(self, coordinates: Mapping[str, Array]) -> Array:
        raise NotImplementedError


def _cube(center: tuple[float, ...], half_side: float) -> Array:
    return np.add(center, [[-half_side], [half_side]])


def _squared_distance(coordinates: Mapping[str, Array], center: tuple[float, ...], unit: float) -> Array:
    squares = (((grid - mid) / unit) ** 2 for grid, mid in zip(coordinates.values(), center, strict=True))
    return np.asarray(sum(squares))


@dataclass(frozen=True)
class Gaussian(_Shape):
    """The profile is exp(-r² / (2 ``width``²)), where r is the distance to ``center``."""

    center: Position
    width: Positive

    def _corners(self, widths: float) -> Array | None:
        return _cube(self.center, widths * self.width)

    def _profile(self, coordinates: Mapping[str, Array]) -> Array:
        return np.exp(-0.5 * _squared_distance(coordinates, self.center, self.width))


@dataclass(frozen=True)
class _RadialShape(_Shape):
    center: Position
    radius: Positive

    def _corners(self, widths: float) -> Array | None:
        return _cube(self.center, self.radius)


@dataclass(frozen=True)
class Ball(_RadialShape):
    """The profile is 1 within ``radius`` of ``center``, and 0 elsewhere."""

    def _profile(self, coordinates: Mapping[str, Array]) -> Array:
        return np.where(_squared_distance(coordinates, self.center, self.radius) < 1, 1.0, 0.0)


@dataclass(frozen=True)
class Cone(_RadialShape):
    """The profile is max(0, 1 - r / ``radius``), where r is the distance to ``center``."""

    def _profile(self, coordinates: Mapping[str, Array]) -> Array:
        return np.maximum(0.0, 1 - np.sqrt(_squared_distance(coordinates, self.center, self.radius)))


@dataclass(frozen=True)
class Box(_Shape):
    """The profile is 1 between the corners ``lower`` and ``upper``, faces included, and 0 elsewhere."""

    lower: Position
    upper: Position

    def __post_init__(self) -> None:
        for axis, low, high in zip(AXES, self.lower, self.upper, strict=False):
            if low >= high:
                raise ValueError(f"lower must be below upper on every axis, but {axis} has {low:g} and {high:g}")

    def _corners(self, widths: float) -> Array | None:
        return np.array([self.lower, self.upper])

    def _profile(self, coordinates: Mapping[str, Array]) -> Array:
        result = np.ones(())
        for grid, low, high in zip(coordinates.values(), self.lower, self.upper, strict=True):
            result = result * ((low <= grid) & (grid <= high))
        return result


@dataclass(frozen=True)
class Point(_Shape):
    """The profile is a Dirac mass at ``center``. It has integrals, but no values."""

    center: Position

    def _corners(self, widths: float) -> Array | None:
        return _cube(self.center, 0.0)

    def _profile(self, coordinates: Mapping[str, Array]) -> Array:
        raise InputError(f"{self.origin}: a point has no values; use a narrow gaussian")


@dataclass(frozen=True)
class Formula(_Shape):
    """The profile is a ``formula`` in x, y, z."""

    formula: Annotated[str, validator(clean_formula, variables=AXES)]

    def _profile(self, coordinates: Mapping[str, Array]) -> Array:
        return evaluate(self.formula, coordinates)


@dataclass(frozen=True)
class CallableShape(_Shape):
    """The profile is a Python ``function`` f(x), f(x, y) or f(x, y, z)."""

    function: Callable[..., Any]

    def _profile(self, coordinates: Mapping[str, Array]) -> Array:
        return call(self.function, coordinates, self.origin)


@dataclass(frozen=True)
class StoredShape(_Shape):
    """This placeholder stands for a Python function in a model file, which holds only its load."""

    def _profile(self, coordinates: Mapping[str, Array]) -> Array:
        raise lost_function(self.origin, "shape")


@dataclass(frozen=True)
class GridShape(_Shape):
    """The profile interpolates the values of a ``grid`` multilinearly."""

    grid: Annotated[Grid, validator(lambda grid: grid)]

    def _profile(self, coordinates: Mapping[str, Array]) -> Array:
        return self.grid.values(*coordinates.values())


@dataclass(frozen=True)
class PlaneWave(_Shape):
    """The wave enters through a ``wall``, where its value is the amplitude times the wavelet."""

    wall: str

    def bounding_box(self, size: ArrayLike | None, widths: float = GAUSSIAN_WIDTHS) -> Array:
        """Return the corners (2, axis) of the wall."""
        corners = super().bounding_box(size)
        axis, end = axis_and_end(self.wall)
        corners[:, axis] = corners[end, axis]
        return corners

    def _profile(self, coordinates: Mapping[str, Array]) -> Array:
        raise InputError(f"{self.origin}: a plane wave has no values inside the box; use a shape")


@dataclass(frozen=True)
class Polygon(_Shape):
    """The profile is 1 inside the simple polygon of ``vertices``. Only regions take this shape."""

    vertices: Annotated[polygons.Vertices, validator(polygons.simple_polygon)]

    def _corners(self, widths: float) -> Array | None:
        return np.array([np.min(self.vertices, axis=0), np.max(self.vertices, axis=0)])

    def _profile(self, coordinates: Mapping[str, Array]) -> Array:
        return polygons.contains(self.vertices, *coordinates.values()).astype(float)


Shape = Gaussian | Ball | Cone | Box | Point | Formula | CallableShape | StoredShape | GridShape | PlaneWave
