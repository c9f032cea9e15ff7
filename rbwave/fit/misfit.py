"""The distance from the model's traces to the data, at a cost per query that does not depend on their length."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array
from rbwave.online.traces import Observer
from rbwave.records.traces import MeasuredTraces

_BLOCK_NUMBERS = 2**21
_TINY = float(np.finfo(float).tiny)


def sampling_gain(breaks: Array, degree: int, times: Array) -> float:
    """The largest 2-norm of the samples at ``times`` of a piecewise polynomial whose L2 norm is 1."""
    cells = np.clip(np.searchsorted(breaks, times, side="right") - 1, 0, len(breaks) - 2)
    widths = np.diff(breaks)[cells]
    values = np.polynomial.legendre.legvander(2 * (times - breaks[cells]) / widths - 1, degree)
    values *= np.sqrt((2 * np.arange(degree + 1) + 1) / widths[:, None])
    grams = np.zeros((len(breaks) - 1, degree + 1, degree + 1))
    np.add.at(grams, cells, values[:, :, None] * values[:, None, :])
    return float(np.sqrt(np.linalg.eigvalsh(grams).max()))


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Per point, for data of norm 1."""

    misfit: Array
    #: The norm of the model's traces, and the factor on them.
    norm: Array
    scale: Array
    #: A bound on their error against the truth model's samples, over their norm.
    error: Array


class Misfit:
    """The data are scaled to norm 1, and one QR factorisation takes them and all basis traces to few rows."""

    def __init__(self, observer: Observer, data: MeasuredTraces, scale: float | None, compiled: bool) -> None:
        self.observer, self.data, self._compiled = observer, data, compiled
        peak = np.abs(data.values).max()
        self.data_norm = float(peak * np.linalg.norm(data.values / peak))
        self.fixed_scale = None if scale is None else scale / self.data_norm
        recording = observer.recorder
        numbers = {name: number for number, name in enumerate(recording.names)}
        self._receivers = np.array([numbers[name] for name in data.names])
        self._gain = sampling_gain(recording.splines.breaks, recording.degree, data.times)
        self._columns = len(observer.system.terms.wave) * observer.system.size
        factor = np.zeros((0, self._columns + 1))
        for sampler, values in self._blocks():
            rows = np.column_stack([sampler.reshape(self._columns, -1).T, values.ravel()])
            factor = np.asarray(np.linalg.qr(np.vstack([factor, rows]), mode="r"))
        self._traces, self._target = factor[:, :-1], factor[:, -1]

    def _blocks(self) -> Iterator[tuple[Array, Array]]:
        """The basis traces and the data, for a few receivers at a time."""
        step = max(1, _BLOCK_NUMBERS // (self._columns * len(self.data.times)))
        for rows in (slice(start, start + step) for start in range(0, len(self._receivers), step)):
            sampler = self.observer.sampler(self.data.times, receivers=self._receivers[rows])
            yield sampler, self.data.values[rows] / self.data_norm

    def _scales(self, traces: Array) -> tuple[Array, Array]:
        """The norms of compressed traces (point, row), and their best factors."""
        norms = np.maximum(np.linalg.norm(traces, axis=1), _TINY)
        if self.fixed_scale is not None:
            return norms, np.full(len(norms), self.fixed_scale)
        return norms, traces @ self._target / norms / norms

    def evaluate(self, points: Array) -> Evaluation:
        observer, figures = self.observer, np.empty((4, len(points)))
        extra = self._columns + len(observer.recorder.names)
        length = observer.system.chunk_length(extra)
        for rows in (slice(start, start + length) for start in range(0, len(points), length)):
            solutions = observer.system.solve(points[rows], self._compiled)
            traces = observer.lifted(solutions) @ self._traces.T
            norms, scales = self._scales(traces)
            bounds = np.linalg.norm(observer.error_upper(solutions)[:, self._receivers], axis=1)
            misfits = np.linalg.norm(scales[:, None] * traces - self._target, axis=1)
            figures[:, rows] = misfits, norms, scales, self._gain * bounds / norms
        return Evaluation(*figures)

    def linearize(self, point: Array) -> tuple[Array, Array]:
        """The compressed residual, and its derivatives (row, parameter) with a free scale eliminated."""
        observer, points = self.observer, point[None]
        solutions = observer.system.solve(points, self._compiled)
        traces = observer.lifted(solutions) @ self._traces.T
        (norm,), (scale,) = self._scales(traces)
        slopes = scale * self._traces @ observer.lifted_derivatives(points, solutions)[0].T
        if self.fixed_scale is None:
            slopes -= np.outer(traces[0] / norm, traces[0] / norm @ slopes)
        return scale * traces[0] - self._target, slopes

    def residual(self, point: Array, scale: float) -> Array:
        """At the samples themselves, as (receiver, sample)."""
        weights = scale * self.observer.lifted(self.observer.system.solve(point[None], self._compiled))[0]
        return np.vstack([np.tensordot(weights, sampler, 1) - values for sampler, values in self._blocks()])
