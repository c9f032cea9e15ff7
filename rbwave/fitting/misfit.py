"""The misfit is the distance from the model's traces to the data, as a function on a unit cube.

The cube's axes are the parameters and, if the model may move in time, a last one for that delay. A position is a point
of this cube. All else that is fitted enters linearly, and is eliminated at each position.
"""

import math
from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.fitting.free_wavelet import project_free
from rbwave.fitting.options import Options
from rbwave.fitting.projection import Projection, project, squares
from rbwave.fitting.samples import Samples, weighted
from rbwave.fitting.shots import shot_channels
from rbwave.fitting.waveforms import Waveforms
from rbwave.forward.protocol import BLOCK_FLOATS, SharedBasis, TraceBasis, TraceBatch

#: Differences take this fraction of a parameter's range, and of the model's spacing in time.
_STEP = 1e-6
#: For a band, the model may be evaluated at so many times for each of its spacings, and interpolated from so many.
_GRID_PER_SPACING = 2.5
_STENCIL = 8
#: One dense product then gives the rows. That pays up to so many of its multiplications for each time that it saves.
_MULTIPLICATIONS_PER_TIME = 300


def _interpolation_matrix(grid: Array, times: Array) -> Array:
    """Return the weights (grid point, time) of local Lagrange interpolation from an even grid."""
    places = (times - grid[0]) / (grid[1] - grid[0])
    first = np.clip(places.astype(int) - _STENCIL // 2 + 1, 0, len(grid) - _STENCIL)
    stencil = np.arange(_STENCIL)
    matrix = np.zeros((len(grid), len(times)))
    for node in stencil:
        others = np.delete(stencil, node)[:, None]
        matrix[first + node, np.arange(len(times))] = np.prod((places - first - others) / (node - others), axis=0)
    return matrix


class DelayedBatch(NamedTuple):
    """It holds the model's traces at some rows of an array of positions, and the delay of each."""

    rows: slice | Indices
    traces: TraceBatch
    delays: Array


class Misfit:
    """It compares a model with samples. The filter's taps have these ``lags``, and a delay is at most ``max_delay``.

    It applies the options' band and balance itself, so its own ``samples`` may have other rows than those it is given.
    """

    def __init__(self, waveforms: Waveforms, samples: Samples, options: Options, lags: Array, max_delay: float) -> None:
        self.waveforms = waveforms
        self.model = waveforms.model
        self.samples = samples = weighted(samples, waveforms, options)
        self.options = options
        self.lags = lags
        self.max_delay = max_delay
        ends = self.model.box.ends
        self.low, self.high = np.column_stack([ends, [-max_delay, max_delay]]) if max_delay else ends
        self.widths = self.high - self.low
        self.dimension = len(self.low)
        self.parameter_count = len(self.model.box)
        #: The fixed gain, for data of norm 1.
        self.scale = None if options.scale is None else options.scale / samples.norm
        channels = len(samples.values)
        gains = channels if options.separate_gains else int(options.scale is None)
        #: The channels of each shot that has a free wavelet.
        self.shots = shot_channels(self.model, waveforms.names) if options.free_wavelet else {}
        #: Each free wavelet takes as many numbers as a channel has rows, but for its size, which is a gain.
        self.wavelet_unknowns = len(self.shots) * (samples.values.shape[1] - 2)
        if self.shots and not options.separate_gains:
            gains = len(self.shots)
        #: The number of all that is fitted.
        self.unknowns = self.dimension + gains + len(lags) - 1 + (channels if options.offset else 0)
        self.unknowns += self.wavelet_unknowns
        #: The model is evaluated at these times (node, row). They are the samples' nodes, unless there is a shortcut.
        self._nodes = samples.nodes
        self._shortcut: Array | None = None
        if samples.band and not self.model.shared_size:
            self._take_shortcut()
        #: (vector, channel, row): the data, and then any probes.
        self._vectors = samples.values[None]
        self._factors: dict[SharedBasis, Array] = {}

    def _take_shortcut(self) -> None:
        """Evaluate a smooth model on a grid that is coarser than the samples, from which one matrix gives the rows."""
        nodes = self.samples.nodes
        count = _STENCIL + math.ceil(_GRID_PER_SPACING * np.ptp(nodes) / self.model.spacing)
        pays = count * len(self.samples.row_times) < _MULTIPLICATIONS_PER_TIME * (nodes.size - count)
        if pays and count * nodes.size < 2 * BLOCK_FLOATS:
            grid = np.linspace(nodes.min(), nodes.max(), count)
            self._shortcut = self._as_rows(_interpolation_matrix(grid, nodes.ravel()).reshape(count, *nodes.shape))
            self._nodes = grid[None]

    def probed(self, probes: Array) -> "Misfit":
        """Return a copy whose `measure` gives the residual's products with ``probes`` (probe, channel, row)."""
        other = copy(self)
        other._vectors = np.vstack([self._vectors, probes])
        other._factors = {}
        return other

    def to_values(self, positions: Array) -> Array:
        """Map positions to the parameters' values and the delay."""
        return np.clip(self.low * (1 - positions) + self.high * positions, self.low, self.high)

    def to_positions(self, values: Array) -> Array:
        """Invert `to_values`."""
        return np.clip((values - self.low) / self.widths, 0.0, 1.0)

    def batches(self, positions: Array, derivatives: bool = False) -> Iterator[DelayedBatch]:
        """Solve the model at positions (position, axis), with room for derivatives if they will be taken."""
        values = self.to_values(positions)
        delays = values[:, -1] if self.max_delay else np.zeros(len(values))
        if self.model.shared_size and not self.max_delay:
            rows = 2 * self.samples.values.shape[1] if self.shots else self.model.shared_size
            workspace = 4 * len(self.waveforms.names) * rows
        else:
            workspace = self.waveforms.workspace(self._nodes.size * len(self.lags))
        if derivatives:
            workspace *= 1 + self.dimension
        for part, traces in self.waveforms.batches(values[:, : self.parameter_count], workspace, derivatives):
            yield DelayedBatch(part, traces, delays[part])

    def _as_rows(self, values: Array) -> Array:
        """Treat values (…, node, row) like the data: bin them, remove their mean for an offset, and filter them."""
        if self._shortcut is not None:
            return (values.reshape(-1, values.shape[-1]) @ self._shortcut).reshape(*values.shape[:-2], -1)
        samples = self.samples
        rows = values.mean(axis=-2) * samples.weights if len(samples.nodes) > 1 else values[..., 0, :]
        if self.options.offset:
            rows = rows - (rows @ samples.weights / samples.counts.sum())[..., None] * samples.weights
        return samples.band.rows(rows) if samples.band else rows

    @cached_property
    def _tap_times(self) -> tuple[Array, Array]:
        """These are the distinct times that the taps need, and indices (tap, node, row) into them."""
        times = self._nodes - self.lags[:, None, None]
        ticks = np.rint(times.ravel() / (_STEP * self.model.spacing))
        _, first, indices = np.unique(ticks, return_index=True, return_inverse=True)
        return times.ravel()[first], indices.reshape(times.shape)

    def sampled(self, basis: TraceBasis, coefficients: Array, delays: Array) -> tuple[Array, Array]:
        """Return the model (point, channel, tap, row), and the data with the probes (vector, channel, row)."""
        # Without a delay, all points share their times, which a basis evaluates faster.
        delays = delays[:, None] if delays.any() else np.zeros((1, 1))
        if len(self.lags) == 1:
            values = self.waveforms.at(basis, coefficients, self._nodes - self.lags[0] - delays[..., None])[:, :, None]
        else:
            times, indices = self._tap_times
            values = self.waveforms.at(basis, coefficients, times - delays).take(indices, axis=-1)
        rows = self._as_rows(values)
        if self.samples.balance is not None:
            rows *= self.samples.balance[..., None]
        return rows, self._vectors

    def _basis_rows(self, basis: SharedBasis) -> Iterator[Array]:
        """Yield the basis traces over the vectors, as (column, channel, row), for a few channels at a time."""
        nodes = self._nodes
        step = max(1, BLOCK_FLOATS // (basis.size * nodes.size))
        for start in range(0, len(self.samples.values), step):
            channels = slice(start, start + step)
            traces = basis.sample(nodes.ravel(), channels)
            traces = self._as_rows(traces.reshape(*traces.shape[:2], *nodes.shape))
            if self.samples.balance is not None:
                traces = traces * self.samples.balance[channels]
            yield np.vstack([traces, self._vectors[:, channels]])

    def _triangular_factors(self, basis: SharedBasis) -> Array:
        """Return Rᵀ (gain, column, row) of the QR factorization of the basis traces and the vectors, for each gain."""
        if self.shots:
            # A free wavelet needs the rows themselves, for their frequencies.
            return np.ascontiguousarray(np.hstack(list(self._basis_rows(basis))).swapaxes(0, 1))
        factors: list[Array] = []
        for block in self._basis_rows(basis):
            matrices = block.transpose(1, 2, 0)
            if not self.options.separate_gains:
                # Channels with one gain form one tall matrix, whose factor is updated block by block.
                matrices = np.vstack([*factors, matrices.reshape(-1, matrices.shape[-1])])[None]
                factors.clear()
            factors.extend(np.linalg.qr(matrices, mode="r"))
        return np.ascontiguousarray(np.array(factors).mT)

    def compressed(self, basis: TraceBasis, coefficients: Array, delays: Array) -> tuple[Array, Array]:
        """Return `sampled`, or an orthogonal transform of it to few rows if all points share their basis and times."""
        if self.max_delay or not isinstance(basis, SharedBasis):
            return self.sampled(basis, coefficients, delays)
        if basis not in self._factors:
            self._factors[basis] = self._triangular_factors(basis)
        traces, vectors = np.split(self._factors[basis], [basis.size], axis=1)
        return (coefficients @ traces).swapaxes(0, 1)[:, :, None], vectors.swapaxes(0, 1)

    def projected(self, columns: Array, vectors: Array) -> Projection:
        """Fit the linear unknowns to a result of `sampled` or `compressed`."""
        if self.shots:
            return project_free(columns[:, :, 0], vectors[0], list(self.shots.values()), self.options.separate_gains)
        return project(columns, vectors[0], self.options.separate_gains, self.scale)

    def measure(self, positions: Array) -> tuple[Array, Array]:
        """Return the costs, which are the squared misfits, and the residuals' products (position, probe)."""
        costs = np.empty(len(positions))
        products = np.empty((len(positions), len(self._vectors) - 1))
        for rows, traces, delays in self.batches(positions):
            columns, vectors = self.compressed(traces.basis, traces.coefficients, delays)
            residual = self.projected(columns, vectors).residual
            costs[rows] = squares(residual).sum(axis=1)
            products[rows] = np.tensordot(residual, vectors[1:], ((1, 2), (1, 2)))
        return costs, products

    def _differences(
        self, batch: DelayedBatch, sample: Callable[..., tuple[Array, Array]], axes: int
    ) -> tuple[Array, Array]:
        """Return residuals (point, row) and their derivatives (point, axis, row), by the parameters and the delay.

        The model gives its coefficients' derivatives, so only the projection is differenced here, which is smooth to
        round-off. ``sample`` is `sampled` or `compressed`.
        """
        count = self.parameter_count
        changes = np.einsum("p,qp...->qp...", _STEP * self.widths[:count], self.model.derivatives(batch.traces))
        coefficients = np.repeat(batch.traces.coefficients[:, None], 1 + axes, axis=1)
        coefficients[:, 1 : 1 + count] += changes
        delay_step = _STEP * self.model.spacing
        delays = np.repeat(batch.delays[:, None], 1 + axes, axis=1)
        delays[:, 1 + count :] += delay_step
        columns, vectors = sample(batch.traces.basis, coefficients.reshape(-1, *changes.shape[2:]), delays.ravel())
        residuals = self.projected(columns, vectors).residual.reshape(*delays.shape, -1)
        steps = np.append(np.full(count, _STEP), delay_step / (2 * self.max_delay or 1.0))[:axes, None]
        return residuals[:, 0], (residuals[:, 1:] - residuals[:, :1]) / steps

    def linearize(self, positions: Array) -> tuple[Array, Array, Array]:
        """Return r·r, Jᵀr and JᵀJ at each position, for the residual r and its Jacobian J."""
        costs = np.empty(len(positions))
        gradients = np.empty(positions.shape)
        grams = np.empty((*positions.shape, self.dimension))
        for batch in self.batches(positions, derivatives=True):
            residual, jacobian = self._differences(batch, self.compressed, self.dimension)
            costs[batch.rows] = squares(residual)
            gradients[batch.rows] = (jacobian @ residual[..., None])[..., 0]
            grams[batch.rows] = jacobian @ jacobian.mT
        return costs, gradients, grams

    def jacobian(self, batch: DelayedBatch) -> Array:
        """Return the residual's derivatives (axis, channel · row) for a batch of one point.

        The last is by the delay, whether that is fitted or not.
        """
        return self._differences(batch, self.sampled, self.parameter_count + 1)[1][0]
