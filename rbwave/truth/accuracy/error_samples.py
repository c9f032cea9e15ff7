"""Sample the discretization error over the parameter range, and search for the point where it is largest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from rbwave.arrays import Array
from rbwave.progress import track
from rbwave.truth.results import PdeError

#: These are the kinds of error estimate, from the most to the least trustworthy.
KINDS = ("series", "lower bound", "estimate")
#: The search looks around its worst point if the error there is above this fraction of the target.
_SEARCH_THRESHOLD = 0.25
#: Up to this many parameters, every corner of the range is tried.
_MAX_FULL_FACTORIAL = 3


@dataclass(frozen=True, eq=False)
class PointError:
    """This holds the discretization errors at one point, each relative to the norm of the PDE's wave or trace."""

    wave: float
    #: The error of each receiver's trace.
    traces: Array
    #: One of `KINDS`.
    kind: str = "estimate"
    #: The wave's error may exceed ``wave`` by this safety margin, given what the measurement can miss.
    margin: float = 0.0

    @property
    def cautious(self) -> Array:
        """Return the errors that a mesh is judged by: the wave's with its safety margin, then each trace's."""
        return np.append(self.wave + self.margin, self.traces)


def summary(points: Array, errors: Sequence[PointError]) -> PdeError:
    """Combine the errors at several points. The kind is that of the largest error, unless another may hide one."""
    values = np.array([error.wave for error in errors])
    kind = max((error.kind for error in errors if error.wave >= values.max() / 2), key=KINDS.index)
    return PdeError(points, values, kind, np.max([error.traces for error in errors], axis=0))


def corners_of(ends: Array) -> Array:
    """Return the corners of a range (2, parameter), or so many that any two parameters take all pairs of ends."""
    count = ends.shape[1]
    if count <= _MAX_FULL_FACTORIAL:
        is_high = np.array(list(product((False, True), repeat=count)), dtype=bool)
    else:
        bits = (np.arange(count) >> np.arange((count - 1).bit_length())[:, None]) & 1
        is_high = np.vstack([np.zeros(count), bits, 1 - bits, np.ones(count)]) > 0
    return np.where(is_high, ends[1], ends[0])


def from_unit_cube(ends: Array, unit: Array) -> Array:
    """Map points of the unit cube into a range, by the logarithm of each parameter that is positive throughout."""
    low, high = ends
    is_positive = low > 0
    ratio = np.divide(high, low, out=np.ones(len(low)), where=is_positive)
    return np.clip(np.where(is_positive, low * ratio**unit, low + (high - low) * unit), low, high)


def _to_unit_cube(ends: Array, point: Array) -> Array:
    steps = np.linspace(0.0, 1.0, 257)
    values = from_unit_cube(ends, steps[:, None]).T
    return np.array([np.interp(value, scale, steps) for value, scale in zip(point, values, strict=True)])


def interior_points(ends: Array, count: int) -> Array:
    """Return points that are spread over the inside of a range (2, parameter). A single point lies in its middle."""
    dimension = ends.shape[1]
    if dimension == 0:
        return np.empty((0, 0))
    if dimension == 1:
        return from_unit_cube(ends, np.arange(1, count + 1)[:, None] / (count + 1))
    # This is the additive recurrence of the generalised golden ratio, which has a low discrepancy for every count.
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    return from_unit_cube(ends, (0.5 + np.outer(np.arange(count), ratio ** -np.arange(1.0, dimension + 1))) % 1)


def distinct(*groups: Array) -> Array:
    """Stack groups of points (point, parameter) in their order, without repeating any."""
    return np.array(list(dict.fromkeys(tuple(point) for group in groups for point in group)), dtype=float)


class ErrorSamples:
    """This caches the errors that have been measured on one mesh, so that no point is measured twice."""

    def __init__(self, measure: Callable[[Array], PointError]) -> None:
        self.measure = measure
        self.found: dict[tuple[float, ...], PointError] = {}

    def at(self, points: Array) -> list[PointError]:
        """Return the errors at these points (point, parameter), measuring those that are new."""
        new = [point for point in distinct(points) if tuple(point) not in self.found]
        for point in track(new, "Measuring the discretization error", len(new)) if new else ():
            self.found[tuple(point)] = self.measure(point)
        return [self.found[tuple(point)] for point in points]

    @property
    def errors(self) -> Array:
        """Return the largest `PointError.cautious` error so far of the wave, and of each trace."""
        return np.max([error.cautious for error in self.found.values()], axis=0)

    @property
    def largest(self) -> float:
        """Return the largest of `errors`."""
        return float(self.errors.max())

    @property
    def worst_point(self) -> Array:
        """Return the point at which `largest` was found."""
        return np.array(max(self.found, key=lambda point: self.found[point].cautious.max()))

    @property
    def overall(self) -> PdeError:
        """Return the summary of all points so far."""
        return summary(np.array(list(self.found)), list(self.found.values()))

    def search(self, ends: Array, points: Array, target: float) -> None:
        """Measure at the points, and then around the worst one if it lies inside the range and nears the ``target``.

        A resonance that crosses the wavelet's band gives the error a peak, which the points may only graze.
        """
        self.at(points)
        inner = [point for point in points if np.any((ends[0] < point) & (point < ends[1]))]
        if len(inner) < 2:
            return
        spacing = (len(inner) + 1) ** (-1 / ends.shape[1])
        for step in (spacing / 2, spacing / 4):
            worst = self.worst_point
            is_free = (ends[0] < worst) & (worst < ends[1])
            if self.largest < _SEARCH_THRESHOLD * target or not is_free.any():
                return
            moves = step * np.eye(len(worst))[is_free][:_MAX_FULL_FACTORIAL]
            self.at(from_unit_cube(ends, np.clip(_to_unit_cube(ends, worst) + np.vstack([-moves, moves]), 0.0, 1.0)))
