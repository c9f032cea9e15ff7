"""Compute the traces of the reduced wave, their error bounds and their derivatives."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbwave.arrays import Array, slices
from rbwave.online.layout import padded_factor
from rbwave.online.reduced import ErrorBounds, ReducedSystem, without_caches
from rbwave.truth.results import TraceSpace

#: The Gram matrices of this many receivers are factorised at a time, which bounds the memory.
_RECEIVERS_PER_BLOCK = 16


@dataclass(frozen=True, eq=False, init=False)
class Traces:
    """Traces are the signals that the receivers record. Leading axes, if any, are those of the query.

    Attributes
    ----------
    times : ndarray, shape (sample,)
        Evenly spaced times from 0 to the duration, in the problem's unit.
    names : tuple of str
        The receivers' names.
    values : ndarray, shape (..., receiver, sample)
        The signals.
    error_upper : ndarray, shape (..., receiver)
        A bound on each trace's error against the truth model's trace, in L2 over the whole duration. Single samples
        have no bound.
    derivatives : dict of str to ndarray, or None
        The derivative of ``values`` by each parameter, if it was asked for.
    """

    times: Array
    names: tuple[str, ...]
    values: Array
    error_upper: Array
    derivatives: dict[str, Array] | None

    def __init__(
        self, times: Array, names: tuple[str, ...], values: Array, error_upper: Array, derivatives: Any = None
    ) -> None:
        # The generated __init__ of a frozen dataclass would take a sixth of a query's time.
        members = self.__dict__
        members["times"] = times
        members["names"] = names
        members["values"] = values
        members["error_upper"] = error_upper
        members["derivatives"] = derivatives


def _lift(coefficients: Array, vectors: Array) -> Array:
    """Return the Kronecker product along the last axis."""
    products = coefficients[..., :, None] * vectors[..., None, :]
    return products.reshape(*products.shape[:-2], products.shape[-2] * products.shape[-1])


@dataclass(frozen=True, eq=False)
class Observer:
    """An observer evaluates the traces of one reduced system. Results have the query first."""

    system: ReducedSystem
    trace_space: TraceSpace
    #: These are `ProjectedOperators.outputs`.
    outputs: Array

    __getstate__ = without_caches

    def sampler(self, times: Array, size: int | None = None, receivers: Any = slice(None)) -> Array:
        """Return the traces (term · size, receiver, time) of each wave term of ``size`` basis vectors, by default N."""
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

    def lifted(self, solved: ErrorBounds) -> Array:
        """Return the weights (query, term · N) that turn a `sampler` into traces."""
        return _lift(solved.wave, solved.small)

    def lifted_derivatives(self, points: Array, solved: ErrorBounds) -> Array:
        """Return the derivatives (query, parameter, term · N) of `lifted`, given the points that were solved at."""
        equations = self.system.equations
        size = self.system.size
        y = solved.small
        matrices = equations.matrices[:, :size, :size]
        # The basis knows only its own piece of the range, so derivatives at the piece's ends come from inside it.
        ranges = self.system.box.ranges
        residuals = equations.loads[:, :size] - np.tensordot(y, matrices, (1, 2))
        change = equations.coefficients.slopes(points, ranges) @ residuals
        y_slopes = np.linalg.solve(np.tensordot(solved.equation, matrices, 1), change.mT).mT
        wave_slopes = self.system.terms.wave_coefficients.slopes(points, ranges)
        return _lift(solved.wave[:, None, :], y_slopes) + _lift(wave_slopes, y[:, None, :])

    def error_upper(self, solved: ErrorBounds) -> Array:
        """Return the bounds ‖trace_M - trace_N‖ + ‖receiver‖ Δ, as (query, receiver)."""
        bounds = (
            np.sqrt(solved.reach @ self.trace_space.footprints.T) * (solved.residual_bound + solved.allowance)[:, None]
        )
        change = solved.large.copy()
        change[:, : self.system.size] -= solved.small
        change = _lift(solved.wave, change)
        for receiver, factor in enumerate(self._factors):
            gaps = change @ factor.T
            bounds[:, receiver] += np.sqrt(np.einsum("qk,qk->q", gaps, gaps))
        return bounds

    def observe_one(self, point: list[float]) -> tuple[Array, Array]:
        """Return the traces and their bounds at one point, with as little overhead as possible."""
        answer, data, length, traces, shape, bounds = self._single
        out = np.empty(length)
        for number, value in enumerate(point):
            out[number] = value
        answer(data, out)
        return out[traces].reshape(shape), out[bounds]

    @cached_property
    def _factors(self) -> Array:
        """Each receiver has a triangular factor of the basis traces' Gram matrix in L2(0, T)."""
        if self.system.size == self.system.enclosure_size:
            return np.empty((len(self.trace_space.names), 0, len(self.outputs) * self.system.size))
        times, weights = self.trace_space.splines.quadrature()
        factors = []
        for receivers in slices(len(self.trace_space.names), _RECEIVERS_PER_BLOCK):
            values = self.sampler(times, self.system.enclosure_size, receivers)
            factors.append(np.linalg.qr((values * np.sqrt(weights)).transpose(1, 2, 0), mode="r"))
        return np.concatenate(factors)

    def _spline_blocks(self, lanes: int) -> tuple[Array, Array]:
        """Return the nonzero B-splines' values on each block of ``lanes`` samples, and the kernel's table of blocks."""
        values = self.trace_space.splines.values(self.trace_space.times)
        rows = []
        blocks = []
        for samples in slices(self.trace_space.samples, lanes):
            block = values[samples]
            first, last = block.indices.min(initial=block.shape[1] - 1), block.indices.max(initial=0)
            rows.append(np.pad(block[:, first : last + 1].toarray().T, ((0, 0), (0, lanes - block.shape[0]))))
            blocks.append([first, len(rows[-1])])
        firsts, counts = np.transpose(blocks)
        return np.vstack(rows), np.column_stack([np.cumsum(counts) - counts, firsts, counts])

    @cached_property
    def _single(self) -> tuple[Any, ...]:
        from rbwave.online.single_kernel import compiled_answer
        from rbwave.simd import LANES

        trace_space = self.trace_space
        system = self.system
        receivers = len(trace_space.names)
        # Where the samples are many, the basis traces fit in the cache better as splines.
        by_splines = trace_space.derivatives == (0,) and 2 * trace_space.size < trace_space.samples
        vectors = self.outputs[0, :, :, : system.size].transpose(2, 0, 1) if by_splines else self.samples
        vectors = vectors.reshape(len(vectors), -1)
        vectors = np.pad(vectors, ((0, 0), (0, -vectors.shape[1] % (2 * LANES))))
        data = system.packed_with(
            np.concatenate(padded_factor(self._factors)),
            trace_space.footprints,
            vectors.reshape(len(vectors), -1, 2 * LANES).swapaxes(0, 1),
            *(self._spline_blocks(LANES) if by_splines else [[[]], [[]]]),
            [[len(self.outputs), trace_space.samples, trace_space.size if by_splines else 0]],
        )
        start = system.width + receivers
        traces = slice(start, start + receivers * trace_space.samples)
        shape = receivers, trace_space.samples
        return compiled_answer(), data, traces.stop + 2 * LANES, traces, shape, slice(system.width, start)
