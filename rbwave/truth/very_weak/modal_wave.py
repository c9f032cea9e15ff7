"""A wave on the truth mesh, ready to be evaluated."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import NdBSpline

from rbwave.arrays import Array, along
from rbwave.problem.problem import Problem
from rbwave.truth.very_weak.discretization import Discretization

#: A run of times holds about this many numbers in each array, or one time if that is more.
_RUN_NUMBERS = 2**18


@dataclass(frozen=True, eq=False)
class ModalWave:
    """u = B* w at the layers' ``speeds``. ``columns`` is w on the whole block, or on its ``merged`` modes."""

    truth: Discretization
    speeds: Array
    columns: Array
    merged: bool = False

    def _spread(self, rows: Array) -> Array:
        return self.truth.whole.merged.spread(rows) if self.merged else rows

    @property
    def vector(self) -> Array:
        """w in the layout of `Discretization`."""
        return self._spread(self.columns)

    @property
    def problem(self) -> Problem:
        return self.truth.problem

    @property
    def parameters(self) -> dict[str, float]:
        return self.truth.medium.terms.box.named(self.speeds[self.truth.medium.varies])

    @property
    def time_breaks(self) -> Array:
        return self.truth.time.splines.breaks

    @property
    def breaks(self) -> list[Array]:
        return [splines.breaks for splines in self.truth.splines]

    def state(self, times: Array) -> tuple[Array, Array]:
        """Arrays a and b (time, width) with u = Σ_j a_j φ_j - c² Σ_j b_j Δφ_j over the modes φ_j."""
        splines = self.truth.time.splines
        return self._spread(splines.values(times, 2) @ self.columns), self._spread(splines.values(times) @ self.columns)

    def traces(self, times: Array | None = None) -> Array:
        """The receivers' traces (receiver, time), by default at the recording's samples."""
        return self.truth.traces(self.speeds, self.columns, times, self.merged)

    def _states(self, times: Array, outputs: int) -> Iterator[tuple[Array, Array]]:
        """`state` as arrays (time, mode, …), for runs of times with ``outputs`` values each."""
        shape = self.truth.shape[1:]
        length = max(1, _RUN_NUMBERS // max(outputs, math.prod(shape)))
        for start in range(0, len(times), length):
            plain, curved = self.state(times[start : start + length])
            yield plain.reshape(-1, *shape), curved.reshape(-1, *shape)

    def _squared_speeds(self, depths: Array) -> Array:
        """c² along the last axis. Δw jumps at an interface, so both must be taken from the same side of its knot."""
        breaks = self.truth.splines[-1].breaks
        knots = [breaks[np.argmin(np.abs(breaks - layer.start))] for layer in self.truth.problem.layers[1:]]
        return self.speeds[np.searchsorted(knots, depths, side="right")] ** 2

    def frames(self, times: Array, grid: Sequence[Array]) -> Iterator[Array]:
        """The wave on a tensor grid, one time after the other."""
        axes = self.truth.axes
        factors = [(axis.values(x), axis.values(x, 2)) for axis, x in zip(axes, grid, strict=True)]
        # The axis that shrinks most goes first, which makes a slice cheap.
        order = np.argsort([len(x) / axis.splines.size for axis, x in zip(axes, grid, strict=True)])
        squared_speeds = self._squared_speeds(grid[-1])
        for plain, curved in self._states(times, math.prod(map(len, grid))):
            laplacian = None
            for number in order:
                values, curvatures = factors[number]
                earlier = 0.0 if laplacian is None else along(values, laplacian, number + 1)
                laplacian = earlier + along(curvatures, curved, number + 1)
                plain = along(values, plain, number + 1)
                if number != order[-1]:
                    curved = along(values, curved, number + 1)
            assert laplacian is not None
            yield from plain - squared_speeds * laplacian

    def at(self, times: Array, points: Array) -> Array:
        """The wave (time, point). It goes through B-splines, of which only a few are non-zero at a point."""
        truth, result = self.truth, np.empty((len(times), len(points)))
        if not result.size:
            return result
        # Modes are differentiated before they are summed, or a thin axis would magnify the sum's round-off.
        factors = [{order: axis.splines.differentiate(axis.vectors, order) for order in (0, 2)} for axis in truth.axes]

        def evaluate(modes: Array, orders: Array) -> Array:
            for number, order in enumerate(orders):
                modes = along(factors[number][order], modes, number + 1)
            knots = tuple(splines.knots_of(order) for splines, order in zip(truth.splines, orders, strict=True))
            return NdBSpline(knots, np.moveaxis(modes, 0, -1), truth.problem.degree - orders)(points).T

        twice = 2 * np.eye(len(factors), dtype=int)
        squared_speeds, start = self._squared_speeds(points[:, -1]), 0
        for plain, curved in self._states(times, len(points)):
            laplacian = sum(evaluate(curved, orders) for orders in twice)
            result[start : start + len(plain)] = evaluate(plain, 0 * twice[0]) - squared_speeds * laplacian
            start += len(plain)
        return result
