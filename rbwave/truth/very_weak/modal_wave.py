"""Evaluate a wave on the truth mesh, and its adjoint."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.interpolate import NdBSpline

from rbwave.arrays import Array, along
from rbwave.problem.problem import Problem
from rbwave.truth.contract import Frame
from rbwave.truth.quadrature.tensors import along_each, chunks
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.wave_operator import Order, space_part, wave_values

#: A chunk of times holds about this many numbers in each array, or one time if that is more.
_CHUNK_NUMBERS = 2**18


@dataclass(frozen=True, eq=False)
class ModalWave:
    """This is u = B* w at the layers' ``speeds``. ``columns`` is w on the whole block, or on its ``merged`` modes."""

    truth: Discretization
    speeds: Array
    columns: Array
    merged: bool = False
    components = 1

    def _spread(self, rows: Array) -> Array:
        return self.truth.whole.merged.spread(rows) if self.merged else rows

    @property
    def vector(self) -> Array:
        """Return w in the layout of `Discretization`."""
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
        """Return w_tt and w in the modes, each as (time, width)."""
        splines = self.truth.time.splines
        return self._spread(splines.values(times, 2) @ self.columns), self._spread(splines.values(times) @ self.columns)

    def traces(self, times: Array | None = None) -> Array:
        """Return the traces (receiver, time), by default at the recording's samples."""
        return self.truth.traces(self.speeds, self.columns, times, self.merged)

    def _states(self, times: Array, outputs: int) -> Iterator[tuple[slice, Array, Array]]:
        """Yield chunks of the times, with ``outputs`` values each, and their `state` as arrays (time, mode, …)."""
        shape = self.truth.shape[1:]
        for chunk in chunks(len(times), max(1, _CHUNK_NUMBERS // max(outputs, math.prod(shape)))):
            acceleration, values = self.state(times[chunk])
            yield chunk, acceleration.reshape(-1, *shape), values.reshape(-1, *shape)

    def _squared_speeds(self, depths: Array) -> Array:
        """Return c² along the last axis. Δw jumps at an interface, so both come from the same side of its knot."""
        breaks = self.truth.splines[-1].breaks
        knots = [breaks[np.argmin(np.abs(breaks - layer.start))] for layer in self.truth.problem.layers[1:]]
        return self.speeds[np.searchsorted(knots, depths, side="right")] ** 2

    def frames(self, times: Array, grid: Sequence[Array]) -> Iterator[Array]:
        """Yield the wave on a tensor grid, one time after the other."""
        axes = self.truth.axes
        # The axis that shrinks most goes first, which makes a slice cheap.
        numbers = np.argsort([len(x) / axis.splines.size for axis, x in zip(axes, grid, strict=True)])
        factors = [((axes[n].values(grid[n]), n + 1), (-axes[n].values(grid[n], 2), n + 1)) for n in numbers]
        squared_speeds = self._squared_speeds(grid[-1])

        def apply(tensor: Array, factor: tuple[Array, int]) -> Array:
            return along(factor[0], tensor, factor[1])

        for _, acceleration, values in self._states(times, math.prod(map(len, grid))):
            negative_laplacian = space_part(Order.STIFFNESS, values, factors, apply)
            yield from wave_values(
                space_part(Order.MASS, acceleration, factors, apply), negative_laplacian, squared_speeds
            )

    def at(self, times: Array, points: Array) -> Array:
        """Return the wave (time, point). It goes through B-splines, of which only a few are non-zero at a point."""
        truth = self.truth
        result = np.empty((len(times), len(points)))
        if not result.size:
            return result
        # Modes are differentiated before they are summed, or a thin axis would magnify the sum's round-off.
        factors = [{order: axis.splines.differentiate(axis.vectors, order) for order in (0, 2)} for axis in truth.axes]

        def evaluate(modes: Array, orders: Array) -> Array:
            modes = along_each([factor[order] for factor, order in zip(factors, orders, strict=True)], modes, 1)
            knots = tuple(splines.knots_of(order) for splines, order in zip(truth.splines, orders, strict=True))
            return NdBSpline(knots, np.moveaxis(modes, 0, -1), truth.problem.degree - orders)(points).T

        twice = 2 * np.eye(len(factors), dtype=int)
        squared_speeds = self._squared_speeds(points[:, -1])
        for chunk, acceleration, values in self._states(times, len(points)):
            laplacian = reduce(np.add, (evaluate(values, orders) for orders in twice))
            result[chunk] = wave_values(evaluate(acceleration, 0 * twice[0]), -laplacian, squared_speeds)
        return result


@dataclass(frozen=True, eq=False)
class ModalAdjoint:
    """The adjoint wave of u = B* w is w itself. `rbwave.truth.contract.Adjoint` describes the methods."""

    wave: ModalWave

    def integral(self, times: Array, weights: Array, slope: bool = False) -> Frame:
        truth = self.wave.truth
        in_time = weights @ truth.time.splines.values(times, int(slope)) * (-1) ** slope
        modes = (in_time @ self.wave.vector).reshape(truth.shape[1:])

        return lambda grid: along_each([axis.values(x) for axis, x in zip(truth.axes, grid, strict=True)], modes)

    def initial(self, kind: str) -> Frame:
        return self.integral(np.zeros(1), np.ones(1), slope=kind == "displacement")
