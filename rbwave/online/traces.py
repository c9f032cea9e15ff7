"""Traces of the reduced wave, their error bounds and their derivatives."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.online.layout import padded_factor
from rbwave.online.reduced import ErrorBounds, ReducedSystem, without_caches
from rbwave.truth.results import TraceSpace


@dataclass(frozen=True, eq=False, init=False)
class Traces:
    """What the receivers record. Leading axes, if any, are those of the query."""

    times: Array
    names: tuple[str, ...]
    #: (…, receiver, sample).
    values: Array
    #: (…, receiver): a bound on the error against the truth model's trace, in L2 over the whole duration.
    error_upper: Array
    #: By parameter, the derivative of ``values``, if it was asked for.
    derivatives: dict[str, Array] | None

    def __init__(
        self, times: Array, names: tuple[str, ...], values: Array, error_upper: Array, derivatives: Any = None
    ) -> None:
        # A frozen dataclass's own way would take a sixth of a query's time.
        own = self.__dict__
        own["times"], own["names"], own["values"] = times, names, values
        own["error_upper"], own["derivatives"] = error_upper, derivatives


def _lift(coefficients: Array, vectors: Array) -> Array:
    products = coefficients[..., :, None] * vectors[..., None, :]
    return products.reshape(*products.shape[:-2], products.shape[-2] * products.shape[-1])


@dataclass(frozen=True, eq=False)
class Observer:
    """Evaluates the traces of one reduced system. Results have the query first."""

    system: ReducedSystem
    trace_space: TraceSpace
    #: As in `ProjectedOperators`.
    outputs: Array

    def __getstate__(self) -> dict[str, Any]:
        return without_caches(self)

    def sampler(self, times: Array, size: int | None = None, receivers: Any = slice(None)) -> Array:
        """The traces at ``times`` of each wave term of the first N basis vectors, as (term · N, receiver, time)."""
        size = self.system.size if size is None else size
        parts = []
        for derivative, outputs in zip(self.trace_space.derivatives, self.outputs, strict=True):
            columns = outputs[receivers, :, :size].transpose(1, 2, 0)
            values = self.trace_space.splines.evaluate(columns.reshape(len(columns), -1), times, derivative)
            parts.append(values.T.reshape(*columns.shape[1:], len(times)))
        return np.ascontiguousarray(np.concatenate(parts))

    @cached_property
    def samples(self) -> Array:
        return self.sampler(self.trace_space.times)

    def lifted(self, found: ErrorBounds) -> Array:
        """The weights (query, term · N) that turn a `sampler` into traces."""
        return _lift(found.wave, found.small)

    def lifted_derivatives(self, points: Array, found: ErrorBounds) -> Array:
        """The derivatives (query, parameter, term · N) of `lifted`, at the points (query, parameter) it is for."""
        equations, size, y = self.system.equations, self.system.size, found.small
        matrices = equations.matrices[:, :size, :size]
        # The basis knows only its own piece of the range, so derivatives at the piece's ends come from inside it.
        ranges = self.system.box.ranges
        residuals = equations.loads[:, :size] - np.tensordot(y, matrices, (1, 2))
        change = equations.coefficients.slopes(points, ranges) @ residuals
        y_slopes = np.linalg.solve(np.tensordot(found.equation, matrices, 1), change.mT).mT
        wave_slopes = self.system.terms.wave_coefficients.slopes(points, ranges)
        return _lift(found.wave[:, None, :], y_slopes) + _lift(wave_slopes, y[:, None, :])

    def error_upper(self, found: ErrorBounds) -> Array:
        """‖trace_M - trace_N‖ + ‖receiver‖ Δ, as (query, receiver)."""
        bounds = np.sqrt(found.reach @ self.trace_space.footprints.T) * (found.loose + found.allowance)[:, None]
        change = found.large.copy()
        change[:, : self.system.size] -= found.small
        change = _lift(found.wave, change)
        for receiver, factor in enumerate(self._factors):
            gaps = change @ factor.T
            bounds[:, receiver] += np.sqrt(np.einsum("qk,qk->q", gaps, gaps))
        return bounds

    def observe_one(self, point: list[float]) -> tuple[Array, Array]:
        """The traces and their bounds at one point, with as little overhead as can be."""
        answer, data, length, traces, shape, bounds = self._single
        out = np.empty(length)
        for number, value in enumerate(point):
            out[number] = value
        answer(data, out)
        return out[traces].reshape(shape), out[bounds]

    @cached_property
    def _factors(self) -> Array:
        """Per receiver, the triangular factor of the traces' Gram matrix in L2(0, T)."""
        if self.system.size == self.system.enclosure_size:
            return np.empty((len(self.trace_space.names), 0, len(self.outputs) * self.system.size))
        times, weights = self.trace_space.splines.quadrature()
        factors = []
        for start in range(0, len(self.trace_space.names), 16):
            values = self.sampler(times, self.system.enclosure_size, slice(start, start + 16))
            factors.append(np.linalg.qr((values * np.sqrt(weights)).transpose(1, 2, 0), mode="r"))
        return np.concatenate(factors)

    def _spline_runs(self, lanes: int) -> tuple[Array, Array]:
        """For each run of so many samples, the values of the B-splines that are not zero there, and their places."""
        values, rows, runs = self.trace_space.splines.values(self.trace_space.times), [], []
        for start in range(0, self.trace_space.samples, lanes):
            run = values[start : start + lanes]
            first, last = run.indices.min(initial=run.shape[1] - 1), run.indices.max(initial=0)
            rows.append(np.pad(run[:, first : last + 1].toarray().T, ((0, 0), (0, lanes - run.shape[0]))))
            runs.append([first, len(rows[-1])])
        firsts, counts = np.transpose(runs)
        return np.vstack(rows), np.column_stack([np.cumsum(counts) - counts, firsts, counts])

    @cached_property
    def _single(self) -> tuple[Any, ...]:
        from rbwave.online.single_kernel import compiled_answer
        from rbwave.simd import LANES

        trace_space, system, receivers = self.trace_space, self.system, len(self.trace_space.names)
        # Where the samples are many, the basis traces fit in the cache better as splines.
        by_splines = trace_space.derivatives == (0,) and 2 * trace_space.size < trace_space.samples
        vectors = self.outputs[0, :, :, : system.size].transpose(2, 0, 1) if by_splines else self.samples
        vectors = vectors.reshape(len(vectors), -1)
        vectors = np.pad(vectors, ((0, 0), (0, -vectors.shape[1] % (2 * LANES))))
        data = system.packed_with(
            np.concatenate(padded_factor(self._factors)),
            trace_space.footprints,
            vectors.reshape(len(vectors), -1, 2 * LANES).swapaxes(0, 1),
            *(self._spline_runs(LANES) if by_splines else [[[]], [[]]]),
            [[len(self.outputs), trace_space.samples, by_splines * trace_space.size]],
        )
        start = system.width + receivers
        traces, shape = slice(start, start + receivers * trace_space.samples), (receivers, trace_space.samples)
        return compiled_answer(), data, traces.stop + 2 * LANES, traces, shape, slice(system.width, start)
