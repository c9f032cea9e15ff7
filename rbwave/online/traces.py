"""Traces of the reduced wave, their error bounds and their derivatives."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rbwave.arrays import Array
from rbwave.online.reduced import PADDING, ReducedSystem, Solutions
from rbwave.truth.very_weak.medium import MediumTerm, Order, exponents_of, monomials

if TYPE_CHECKING:
    from rbwave.truth.quadrature.splines import Splines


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


@dataclass(frozen=True, eq=False)
class Recording:
    """The basis vectors as the receivers see them."""

    names: tuple[str, ...]
    samples: int
    time_breaks: Array
    degree: int
    #: Spline coefficients in time for each of the medium's wave terms, as (term, receiver, time, M).
    outputs: Array
    #: ∫ ψ² over each layer, as (receiver, layer).
    footprints: Array

    @cached_property
    def times(self) -> Array:
        times = np.linspace(0.0, self.time_breaks[-1], self.samples)
        times.flags.writeable = False
        return times

    @cached_property
    def splines(self) -> "Splines":
        # SciPy takes longer to import than a plain query may.
        from rbwave.truth.quadrature.splines import open_splines

        return open_splines(self.time_breaks, self.degree, ("free", "clamped"))


def _slopes(terms: tuple[MediumTerm, ...], points: Array) -> Array:
    """The derivatives (query, parameter, term) of the terms' coefficients."""
    return monomials(terms, points)[:, None, :] * exponents_of(terms).T / points[:, :, None]


def _lift(coefficients: Array, vectors: Array) -> Array:
    products = coefficients[..., :, None] * vectors[..., None, :]
    return products.reshape(*products.shape[:-2], products.shape[-2] * products.shape[-1])


@dataclass(frozen=True, eq=False)
class Observer:
    """Evaluates traces. Points are arrays (query, parameter), and results have the query first."""

    system: ReducedSystem
    recording: Recording

    def sampler(self, times: Array, size: int | None = None, receivers: Any = slice(None)) -> Array:
        """The traces at ``times`` of each wave term of the first N basis vectors, as (term · N, receiver, time)."""
        size = self.system.size if size is None else size
        parts = []
        for term, outputs in zip(self.system.medium.wave_terms, self.recording.outputs, strict=True):
            columns = outputs[receivers, :, :size].transpose(1, 2, 0)
            values = self.recording.splines.evaluate(columns.reshape(len(columns), -1), times, term.time_derivative)
            parts.append(values.T.reshape(*columns.shape[1:], len(times)))
        return np.ascontiguousarray(np.concatenate(parts))

    @cached_property
    def samples(self) -> Array:
        return self.sampler(self.recording.times)

    def lifted(self, points: Array, solutions: Solutions) -> Array:
        """The weights (query, term · N) that turn a `sampler` into traces."""
        return _lift(monomials(self.system.medium.wave_terms, points), solutions.small)

    def lifted_derivatives(self, points: Array, solutions: Solutions) -> Array:
        """The derivatives (query, parameter, term · N) of `lifted`."""
        system, medium, y = self.system, self.system.medium, solutions.small
        slopes, size = _slopes(medium.operator_terms, points), self.system.size
        change = slopes[..., : len(system.load)] @ system.load[:, :size]
        change -= slopes @ np.tensordot(y, system.operator[:, :size, :size], (1, 2))
        y_slopes = np.linalg.solve(system.matrices(monomials(medium.operator_terms, points)), change.mT).mT
        coefficients = monomials(medium.wave_terms, points)[:, None, :]
        return _lift(coefficients, y_slopes) + _lift(_slopes(medium.wave_terms, points), y[:, None, :])

    def error_upper(self, points: Array, solutions: Solutions) -> Array:
        """‖trace_M - trace_N‖ + ‖ψ‖ Δ, as (query, receiver)."""
        change, coefficients = solutions.large.copy(), monomials(self.system.medium.wave_terms, points)
        change[:, : solutions.size] -= solutions.small
        change, reach = _lift(coefficients, change), coefficients @ self._reach
        gaps = np.array([np.linalg.norm(change @ factor.T, axis=1) for factor in self._factors]).T
        return gaps + np.sqrt(reach[:, 1:] / reach[:, :1]) * (solutions.loose + solutions.allowance)[:, None]

    def observe_one(self, point: Array, row: Array) -> tuple[Array, Array]:
        """The traces and their bounds for one row of `Solutions`, with as little overhead as can be."""
        observe, exponents, samples, factors, length, shape = self._single
        values, bounds = np.empty(length), np.empty(shape[0])
        observe(point, exponents, row, self.system.size, samples, factors, self._reach, values, bounds)
        return values[: shape[0] * shape[1]].reshape(shape), bounds

    @cached_property
    def _reach(self) -> Array:
        """By wave term, c_1² and then each receiver's ∫ c² ψ².

        Their ratio is the square of the most that a wave of weighted norm 1 can add to that trace's norm.
        """
        weights = np.array([term.weights * (term.order == Order.STIFFNESS) for term in self.system.medium.wave_terms])
        return np.column_stack([weights[:, 0], weights @ self.recording.footprints.T])

    @cached_property
    def _factors(self) -> Array:
        """Per receiver, the triangular factor of the traces' Gram matrix in L2(0, T)."""
        times, weights = self.recording.splines.quadrature()
        factors = []
        for start in range(0, len(self.recording.names), 16):
            values = self.sampler(times, self.system.enclosure_size, slice(start, start + 16))
            factors.append(np.linalg.qr((values * np.sqrt(weights)).transpose(1, 2, 0), mode="r"))
        return np.concatenate(factors)

    @cached_property
    def _single(self) -> tuple[Any, ...]:
        from rbwave.online.kernels import observe
        from rbwave.simd import LANES

        factors = np.concatenate(np.pad(self._factors, ((0, 0), (0, self._factors.shape[1] % 2), (0, PADDING))))
        samples = self.samples.reshape(len(self.samples), -1)
        samples = np.pad(samples, ((0, 0), (0, -samples.shape[1] % LANES)))
        blocks = np.ascontiguousarray(samples.reshape(len(samples), -1, LANES).swapaxes(0, 1))
        exponents = exponents_of(self.system.medium.wave_terms)
        return observe, exponents, blocks, np.ascontiguousarray(factors), samples.shape[1], self.samples.shape[1:]
