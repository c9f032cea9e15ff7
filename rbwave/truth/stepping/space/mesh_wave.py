"""A solution on a mesh is evaluated in physical coordinates here."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from rbwave.arrays import Array, slices
from rbwave.problem.problem import Problem
from rbwave.truth.stepping.space.elements.axes import Elements
from rbwave.truth.stepping.space.elements.spatial_discretization import SpatialDiscretization
from rbwave.truth.stepping.system import SteppedWave

#: About this many numbers are evaluated at a time.
_CHUNK = 2**22


@dataclass(frozen=True, eq=False)
class MeshWave(SteppedWave):
    """This `BoxWave` is NaN beyond a last wall that has moved in."""

    discrete: SpatialDiscretization

    components = 1

    def of_shot(self, shot: str) -> Self:
        """Return the wave of one shot, whose pictures show only that shot's sources."""
        return replace(self, shot=shot, problem=cast(Problem, self.problem).of_shot(shot))

    @cached_property
    def _knots(self) -> Array:
        return self.discrete.depth.true_knots(self.parameters)

    @property
    def breaks(self) -> list[Array]:
        axes = self.discrete.space.axes
        *lateral, last = (_split(axis.box_breaks, axis.degree if isinstance(axis, Elements) else 1) for axis in axes)
        return [*lateral, np.interp(last, self.discrete.depth.knots, self._knots)]

    def _values(self, coordinates: Sequence[Array]) -> tuple[list[Any], Array]:
        """Return each axis's functions at physical coordinates, and a mask that is 1, or NaN beyond the last wall."""
        *lateral, last = coordinates
        places = [*lateral, np.interp(last, self._knots, self.discrete.depth.knots)]
        values = [axis.values(np.asarray(x, float)) for axis, x in zip(self.discrete.space.axes, places, strict=True)]
        return values, np.where(np.asarray(last) > self._knots[-1] * (1 + 1e-6), np.nan, 1.0)

    def _states(self, times: Array, width: int) -> Iterator[Array]:
        count = max(1, _CHUNK // max(width, math.prod(self.discrete.space.shape)))
        vector = np.ascontiguousarray(self.vector[:, self.shot_unknowns])
        return (self.system.time.values(times[chunk]) @ vector for chunk in slices(len(times), count))

    def frames(self, times: Array, grid: Sequence[Array]) -> Iterator[Array]:
        values, mask = self._values(grid)
        for states in self._states(times, math.prod(map(len, grid))):
            yield from self.discrete.space.on_grid(states, values) * mask

    def at(self, times: Array, points: Array) -> Array:
        space = self.discrete.space
        result = np.empty((len(times), len(points)))
        for chunk in slices(len(points), max(1, _CHUNK // (math.prod(space.shape[:-1]) * (space.mesh.degree + 1)))):
            values, mask = self._values(list(points[chunk].T))
            rows = space.row_products(values)
            parts = [rows @ states.T for states in self._states(times, len(mask))]
            result[:, chunk] = np.hstack([np.empty((len(mask), 0)), *parts]).T * mask
        return result


def _split(breaks: Array, parts: int) -> Array:
    return np.interp(np.arange(parts * (len(breaks) - 1) + 1) / parts, np.arange(len(breaks)), breaks)
