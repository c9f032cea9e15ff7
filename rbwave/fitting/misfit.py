"""The distance from the model's traces to the data, as a function on a unit cube.

The cube's axes are the parameters and, if the model may move in time, a last one for that delay. All else that is
fitted enters linearly, and is eliminated at each point.
"""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rbwave.arrays import Array
from rbwave.fitting.options import Options
from rbwave.fitting.projection import Projection, project, squares
from rbwave.fitting.samples import Samples
from rbwave.fitting.waveforms import BLOCK_NUMBERS, Waveforms
from rbwave.online.reduced import ErrorBounds

#: Of differences, as a share of a parameter's range, and of the model's spacing in time.
_STEP = 1e-6


class Run(NamedTuple):
    """Points of one piece."""

    piece: int
    rows: Any
    points: Array
    delays: Array
    found: ErrorBounds
    weights: Array


class Misfit:
    def __init__(self, waveforms: Waveforms, samples: Samples, options: Options, lags: Array, reach: float) -> None:
        """``lags`` are those of the filter's taps, and the model may be delayed by up to ± ``reach``."""
        self.waveforms, self.samples, self.options, self.lags, self.reach = waveforms, samples, options, lags, reach
        self.parameters, ends = len(waveforms.evaluator.box), waveforms.evaluator.box.ends
        self.low, self.high = np.hstack([ends, [[-reach], [reach]]]) if reach else ends
        channels, self.dimension = len(samples.values), len(self.low)
        self.scale = None if options.scale is None else options.scale / samples.norm
        gains = (options.scale is None) * (channels if options.own_gains else 1)
        #: All that is fitted.
        self.unknowns = self.dimension + gains + len(lags) - 1 + options.offset * channels
        #: The data, and any probes, as (vector, channel, row).
        self._vectors = samples.values[None]
        self._factors: dict[int, Array] = {}

    def probed(self, probes: Array) -> "Misfit":
        """A copy whose `measure` gives the residual's products with these vectors."""
        other = copy(self)
        other._vectors, other._factors = np.vstack([self._vectors, probes]), {}
        return other

    def place(self, units: Array) -> Array:
        return np.clip(self.low * (1 - units) + self.high * units, self.low, self.high)

    def unit(self, places: Array) -> Array:
        return np.clip((places - self.low) / (self.high - self.low), 0.0, 1.0)

    def runs(self, units: Array, copies: int = 1) -> Iterator[Run]:
        places, waveforms = self.place(units), self.waveforms
        points, delays = places[:, : self.parameters], places[:, -1] * bool(self.reach)
        compressed = 4 * len(waveforms.names) * waveforms.evaluator.size
        numbers = waveforms.numbers(self.samples.nodes.size * len(self.lags)) if self.reach else compressed
        for piece, rows, found, weights in waveforms.solved(points, copies * numbers):
            yield Run(piece, rows, points[rows], delays[rows], found, weights)

    def _as_rows(self, values: Array) -> Array:
        """Values (…, node, row) become what the data's rows are."""
        samples = self.samples
        rows = values[..., 0, :] if len(samples.nodes) == 1 else values.mean(axis=-2) * samples.roots
        if self.options.offset:
            rows = rows - (rows @ samples.roots / samples.counts.sum())[..., None] * samples.roots
        return rows

    @cached_property
    def _times(self) -> tuple[Array, Array]:
        """The different times that the taps need, and their numbers (tap, node, row). Even samples share most."""
        times = self.samples.nodes - self.lags[:, None, None]
        _, first, numbers = np.unique(np.rint(times.ravel() / (_STEP * self.waveforms.spacing)), True, True)
        return times.ravel()[first], numbers.reshape(times.shape)

    def sampled(self, piece: int, weights: Array, delays: Array) -> tuple[Array, Array]:
        """The model (query, channel, tap, row) and the data with the probes (vector, channel, row)."""
        times, numbers = self._times
        values = self.waveforms.at(piece, weights, times - delays[:, None])
        return self._as_rows(values.take(numbers, axis=-1)), self._vectors

    def _factor(self, piece: int) -> Array:
        """The triangular factors of the basis traces and the data: one for each gain, as (gain, column, row)."""
        if piece not in self._factors:
            observer, nodes, factors = self.waveforms.evaluator.observers[piece], self.samples.nodes, list[Array]()
            step = max(1, BLOCK_NUMBERS // (len(observer.outputs) * observer.system.size * nodes.size))
            for start in range(0, len(self.samples.values), step):
                basis = observer.sampler(nodes.ravel(), receivers=self.waveforms.receivers[start : start + step])
                basis = self._as_rows(basis.reshape(*basis.shape[:2], *nodes.shape))
                rows = np.vstack([basis, self._vectors[:, start : start + step]]).transpose(1, 2, 0)
                if not self.options.own_gains:
                    rows, factors = np.vstack([*factors, rows.reshape(-1, rows.shape[-1])])[None], []
                factors.extend(np.linalg.qr(rows, mode="r"))
            self._factors[piece] = np.ascontiguousarray(np.array(factors).mT)
        return self._factors[piece]

    def columns(self, piece: int, weights: Array, delays: Array) -> tuple[Array, Array]:
        """`sampled`, or an orthogonal transform of it to few rows, where the times are the same for all queries."""
        if self.reach:
            return self.sampled(piece, weights, delays)
        basis, vectors = np.split(self._factor(piece), [weights.shape[1]], axis=1)
        return (weights @ basis).swapaxes(0, 1)[:, :, None], vectors.swapaxes(0, 1)

    def projected(self, columns: Array, vectors: Array) -> Projection:
        return project(columns, vectors[0], self.options.own_gains, self.scale)

    def measure(self, units: Array) -> tuple[Array, Array]:
        """The squared misfits, and the residuals' products (point, probe)."""
        costs, products = np.empty(len(units)), np.empty((len(units), len(self._vectors) - 1))
        for run in self.runs(units):
            columns, vectors = self.columns(run.piece, run.weights, run.delays)
            residual = self.projected(columns, vectors).residual
            costs[run.rows] = squares(residual).sum(axis=1)
            products[run.rows] = np.tensordot(residual, vectors[1:], ((1, 2), (1, 2)))
        return costs, products

    def _differences(self, run: Run, columns: Any, axes: int) -> tuple[Array, Array]:
        """Residuals (query, number), and their derivatives by the parameters' axes and by the delay itself.

        The weights' derivatives are exact, so only the projection is differenced, which is smooth to round-off.
        """
        count, step = self.parameters, _STEP * self.waveforms.spacing
        slopes = self.waveforms.evaluator.observers[run.piece].lifted_derivatives(run.points, run.found)
        weights, delays = (np.repeat(each[:, None], 1 + axes, axis=1) for each in (run.weights, run.delays))
        weights[:, 1 : 1 + count] += _STEP * (self.high - self.low)[:count, None] * slopes
        delays[:, 1 + count :] += step
        model, vectors = columns(run.piece, weights.reshape(-1, weights.shape[-1]), delays.ravel())
        residuals = self.projected(model, vectors).residual.reshape(*delays.shape, -1)
        steps = np.append(np.full(count, _STEP), step / (2 * self.reach or 1.0))[:axes, None]
        return residuals[:, 0], (residuals[:, 1:] - residuals[:, :1]) / steps

    def linearize(self, units: Array) -> tuple[Array, Array, Array]:
        """For the residual r and its Jacobian J at each point: r·r, Jᵀr and JᵀJ."""
        costs, gradients, grams = np.empty(len(units)), np.empty(units.shape), np.empty((*units.shape, self.dimension))
        for run in self.runs(units, 1 + self.dimension + self.waveforms.evaluator.size // 16):
            residual, slopes = self._differences(run, self.columns, self.dimension)
            costs[run.rows], grams[run.rows] = squares(residual), slopes @ slopes.mT
            gradients[run.rows] = (slopes @ residual[..., None])[..., 0]
        return costs, gradients, grams

    def slopes(self, unit: Array) -> Array:
        """The residual's derivatives (axis, channel, row) at one point. The last is by the delay, fitted or not."""
        slopes = self._differences(next(self.runs(unit[None])), self.sampled, self.parameters + 1)[1]
        return slopes.reshape(-1, *self.samples.values.shape)
