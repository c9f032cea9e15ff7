"""A solution in true coordinates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.problem import Problem
from rbwave.truth.stepping.space.elements.axes import Elements
from rbwave.truth.stepping.space.elements.spatial_discretization import SpatialDiscretization
from rbwave.truth.stepping.time_steps import TimeSteps

_CHUNK = 2**22


@dataclass(frozen=True, eq=False)
class MeshWave:
    """A `SpatialWave`. Beyond a last wall that has moved in, it is NaN."""

    problem: Problem
    discrete: SpatialDiscretization
    parameters: dict[str, float]
    vector: Array

    @cached_property
    def _time(self) -> TimeSteps:
        system = self.discrete.system
        return TimeSteps(system.duration, system.steps, system.order)

    @cached_property
    def _knots(self) -> Array:
        return self.discrete.depth.true_knots(self.parameters)

    @cached_property
    def _observed(self) -> Array:
        runs = (self.vector[at : at + 64].T for at in range(0, len(self.vector), 64))
        return np.concatenate([(self.discrete.system.receivers @ run).T for run in runs])

    @property
    def time_breaks(self) -> Array:
        return _split(self._time.breaks, self._time.order)

    @property
    def breaks(self) -> list[Array]:
        axes = self.discrete.space.axes
        *lateral, last = (_split(axis.box_breaks, axis.degree if isinstance(axis, Elements) else 1) for axis in axes)
        return [*lateral, np.interp(last, self.discrete.depth.knots, self._knots)]

    def traces(self, times: Array | None = None) -> Array:
        times = np.linspace(0.0, self.problem.duration, self.problem.samples) if times is None else times
        return (self._time.values(times) @ self._observed).T

    def _values(self, coordinates: Sequence[Array]) -> tuple[list[Any], Array]:
        """Each axis's functions at true coordinates, and along the last axis 1, or NaN beyond the wall."""
        *lateral, last = coordinates
        places = [*lateral, np.interp(last, self._knots, self.discrete.depth.knots)]
        values = [axis.values(np.asarray(x, float)) for axis, x in zip(self.discrete.space.axes, places, strict=True)]
        return values, np.where(np.asarray(last) > self._knots[-1] * (1 + 1e-6), np.nan, 1.0)

    def _states(self, times: Array, width: int) -> Iterator[Array]:
        count = max(1, _CHUNK // max(width, int(np.prod(self.discrete.space.shape))))
        return (self._time.values(times[at : at + count]) @ self.vector for at in range(0, len(times), count))

    def frames(self, times: Array, grid: Sequence[Array]) -> Iterator[Array]:
        values, there = self._values(grid)
        for states in self._states(times, int(np.prod([len(x) for x in grid]))):
            yield from self.discrete.space.on_grid(states, values) * there

    def at(self, times: Array, points: Array) -> Array:
        space, result = self.discrete.space, np.empty((len(times), len(points)))
        count = max(1, _CHUNK // (int(np.prod(space.shape[:-1])) * (space.mesh.degree + 1)))
        for start in range(0, len(points), count):
            values, there = self._values(list(points[start : start + count].T))
            rows = space.row_products(values)
            seen = [rows @ states.T for states in self._states(times, len(there))]
            result[:, start : start + count] = np.hstack([np.empty((len(there), 0)), *seen]).T * there
        return result


def _split(breaks: Array, parts: int) -> Array:
    return np.interp(np.arange(parts * (len(breaks) - 1) + 1) / parts, np.arange(len(breaks)), breaks)
