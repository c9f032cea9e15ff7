"""Traces of the reduced wave, their error bounds and their derivatives."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.online.reduced import Enclosures, ReducedSystem, padded_factor, without_caches
from rbwave.truth.results import Recorder


@dataclass(frozen=True, eq=False, slots=True)
class Traces:
    """What the receivers record. Leading axes, if any, are those of the query."""

    times: Array
    names: tuple[str, ...]
    #: (…, receiver, sample).
    values: Array
    #: (…, receiver): a bound on the error against the truth model's trace, in L2 over the whole duration.
    error_upper: Array
    #: By parameter, the derivative of ``values``, if it was asked for.
    derivatives: dict[str, Array] | None = None


def _lift(coefficients: Array, vectors: Array) -> Array:
    products = coefficients[..., :, None] * vectors[..., None, :]
    return products.reshape(*products.shape[:-2], products.shape[-2] * products.shape[-1])


@dataclass(frozen=True, eq=False)
class Observer:
    """Evaluates the traces of one reduced system. Results have the query first."""

    system: ReducedSystem
    recorder: Recorder
    #: As in `Sums`.
    outputs: Array

    def __getstate__(self) -> dict[str, Any]:
        return without_caches(self)

    def sampler(self, times: Array, size: int | None = None, receivers: Any = slice(None)) -> Array:
        """The traces at ``times`` of each wave term of the first N basis vectors, as (term · N, receiver, time)."""
        size = self.system.size if size is None else size
        parts = []
        for derivative, outputs in zip(self.recorder.derivatives, self.outputs, strict=True):
            columns = outputs[receivers, :, :size].transpose(1, 2, 0)
            values = self.recorder.splines.evaluate(columns.reshape(len(columns), -1), times, derivative)
            parts.append(values.T.reshape(*columns.shape[1:], len(times)))
        return np.ascontiguousarray(np.concatenate(parts))

    @cached_property
    def samples(self) -> Array:
        return self.sampler(self.recorder.times)

    def lifted(self, found: Enclosures) -> Array:
        """The weights (query, term · N) that turn a `sampler` into traces."""
        return _lift(found.wave, found.small)

    def lifted_derivatives(self, points: Array, found: Enclosures) -> Array:
        """The derivatives (query, parameter, term · N) of `lifted`, at the points (query, parameter) it is for."""
        equations, size, y = self.system.equations, self.system.size, found.small
        matrices = equations.matrices[:, :size, :size]
        change = equations.coefficients.slopes(points) @ (equations.loads[:, :size] - np.tensordot(y, matrices, (1, 2)))
        y_slopes = np.linalg.solve(np.tensordot(found.equation, matrices, 1), change.mT).mT
        wave_slopes = self.system.terms.wave_coefficients.slopes(points)
        return _lift(found.wave[:, None, :], y_slopes) + _lift(wave_slopes, y[:, None, :])

    def error_upper(self, found: Enclosures) -> Array:
        """‖trace_M - trace_N‖ + ‖receiver‖ Δ, as (query, receiver)."""
        change = found.large.copy()
        change[:, : self.system.size] -= found.small
        change = _lift(found.wave, change)
        gaps = np.array([np.linalg.norm(change @ factor.T, axis=1) for factor in self._factors]).T
        return gaps + np.sqrt(found.reach @ self.recorder.footprints.T) * (found.loose + found.allowance)[:, None]

    def observe_one(self, row: Array) -> tuple[Array, Array]:
        """The traces and their bounds for one row of `Enclosures`, with as little overhead as can be."""
        observe, arguments, length, shape = self._single
        values, bounds = np.empty(length), np.empty(shape[0])
        observe(row, *arguments, values, bounds)
        return values[: shape[0] * shape[1]].reshape(shape), bounds

    @cached_property
    def _factors(self) -> Array:
        """Per receiver, the triangular factor of the traces' Gram matrix in L2(0, T)."""
        times, weights = self.recorder.splines.quadrature()
        factors = []
        for start in range(0, len(self.recorder.names), 16):
            values = self.sampler(times, self.system.enclosure_size, slice(start, start + 16))
            factors.append(np.linalg.qr((values * np.sqrt(weights)).transpose(1, 2, 0), mode="r"))
        return np.concatenate(factors)

    @cached_property
    def _single(self) -> tuple[Any, ...]:
        from rbwave.online.kernels import observe
        from rbwave.simd import LANES

        samples = self.samples.reshape(len(self.samples), -1)
        samples = np.pad(samples, ((0, 0), (0, -samples.shape[1] % LANES)))
        blocks = np.ascontiguousarray(samples.reshape(len(samples), -1, LANES).swapaxes(0, 1))
        factors, footprints = np.concatenate(padded_factor(self._factors)), self.recorder.footprints.copy()
        arguments = self.system.enclosure_size, self.system.size, len(self.outputs), blocks, factors, footprints
        return observe, arguments, samples.shape[1], self.samples.shape[1:]
