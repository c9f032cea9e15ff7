"""The very weak space-time discretization of a problem (arXiv:2107.12119, §3 and §4.1).

Its unknown is a test function w, and the wave is u = B* w = w_tt - c² Δw. A vector holds w as an array
(time, width): B-splines in time, and in space the products of the axes' modes, in C order.
"""

import math
from collections.abc import Mapping
from functools import cached_property, reduce
from typing import Any

import numpy as np

from rbwave.arrays import Array, along
from rbwave.errors import InputError
from rbwave.machine import require_memory, serial_blas
from rbwave.problem.acquisition.wavelets import CallableWavelet, StoredWavelet
from rbwave.problem.geometry.shapes import CallableShape, StoredShape
from rbwave.problem.problem import Problem
from rbwave.problem.tables.advice import set_key
from rbwave.truth.quadrature.loads import integrate_shape, integrate_wavelet
from rbwave.truth.very_weak.blocks.block import Block
from rbwave.truth.very_weak.blocks.depth_block import CoupledBlock, DepthBlock
from rbwave.truth.very_weak.blocks.sine_block import SineBlock
from rbwave.truth.very_weak.layered_medium import Medium, MediumTerm
from rbwave.truth.very_weak.modal_receivers import Receivers, receivers_of
from rbwave.truth.very_weak.solvers.tail import TailBound
from rbwave.truth.very_weak.spaces import spline_spaces as mesh
from rbwave.truth.very_weak.spaces.axis import Axis, general_axis, uniform_axis
from rbwave.truth.very_weak.spaces.depth import Depth
from rbwave.truth.very_weak.spaces.time_space import TimeSpace

FEWER_CELLS = (
    "lower discretization.cells or discretization.steps if the problem gives a mesh, and otherwise "
    + set_key("discretization.accuracy", "a larger value")
)
_KEPT_NUMBERS = 2**21


def medium_of(problem: Problem) -> Medium:
    return Medium(*zip(*((layer.name, layer.low, layer.high) for layer in problem.layers), strict=True))


class Discretization:
    """The spaces, the operator and the load of a problem that has a mesh.

    ``stored`` holds what an earlier `Discretization` of this problem gave as `portable_loads` or `portable_modes`.
    """

    def __init__(self, problem: Problem, stored: Mapping[str, Array] | None = None) -> None:
        self.problem = problem
        self.medium = medium_of(problem)
        self.time = TimeSpace(mesh.time_splines(problem))
        self.splines = mesh.space_splines(problem)
        #: The numbers of functions in time and on each axis.
        self.shape = (self.time.size, *(splines.size for splines in self.splines))
        self.unknowns = math.prod(self.shape)
        #: The integrals of Python callables, which a model file must hold in their place.
        self.portable_loads: dict[str, Array] = {}
        self._stored = stored or {}
        self._functionals: dict[tuple[tuple[MediumTerm, ...], bool], Array] = {}
        self._sine_modes = [
            mesh.has_sine_modes(problem, axis) and f"modes_{axis}" not in self._stored
            for axis in range(problem.dimension)
        ]
        self.require_memory(0)

    def require_memory(self, vectors: float) -> None:
        """Refuse at once if the set-up and this many whole vectors cannot fit."""
        problem = self.problem
        per_mode = 8 + 2 * len(problem.layers) * len(problem.terms)
        dense = sum(
            size**2 * (3 if sines else 6 * (problem.degree + len(problem.layers)))
            for size, sines in zip(self.shape[1:], self._sine_modes, strict=True)
        )
        numbers = vectors * self.unknowns + per_mode * math.prod(self.shape[1:]) + dense
        require_memory(numbers, f"{problem.label}: a mesh of {self.unknowns:,} unknowns", FEWER_CELLS)

    @cached_property
    def axes(self) -> list[Axis]:
        return [
            uniform_axis(splines, walls) if sines else general_axis(splines, self._stored.get(f"modes_{number}"))
            for number, (splines, walls, sines) in enumerate(
                zip(self.splines, self.problem.walls, self._sine_modes, strict=True)
            )
        ]

    @property
    def has_depth(self) -> bool:
        return not self._sine_modes[-1]

    @property
    def windows(self) -> list[tuple[float, float]]:
        return [(layer.start, layer.stop) for layer in self.problem.layers]

    @property
    def portable_modes(self) -> dict[str, Array]:
        """The modes that have no closed form. Another machine might choose other signs for them."""
        return {f"modes_{number}": axis.vectors for number, axis in enumerate(self.axes) if not axis.diagonal}

    @cached_property
    def whole(self) -> Block:
        """All modes as one block."""
        lateral = self.axes[:-1] if self.has_depth else self.axes
        eigenvalues = _outer_sum([axis.eigenvalues for axis in lateral])
        excess = _outer_sum([axis.excess for axis in lateral])
        common = self.time, np.arange(len(eigenvalues)), eigenvalues, excess, *self._load()
        if not self.has_depth:
            return SineBlock(*common)
        depth = Depth(self.axes[-1], self.windows, self.medium.contrast)
        couplings = tuple(axis.couplings for axis in lateral if axis.couplings)
        return CoupledBlock(*common, depth, couplings) if couplings else DepthBlock(*common, depth)

    @cached_property
    def tail(self) -> TailBound:
        """That of the merged modes."""
        return TailBound(self.whole.merged.block)

    @cached_property
    def receivers(self) -> Receivers:
        return receivers_of(self.problem, self.axes, self.has_depth)

    @property
    def sample_times(self) -> Array:
        return np.linspace(0.0, self.problem.duration, self.problem.samples)

    def along_axes(self, matrices: list[Array], tensor: Array) -> Array:
        """Multiply the space axes of an array (…, width) by one matrix each."""
        result = tensor.reshape(-1, *self.shape[1:])
        for number, matrix in enumerate(matrices, 1):
            result = along(matrix, result, number)
        return result.reshape(*tensor.shape[:-1], -1)

    def observe(self, terms: tuple[MediumTerm, ...], vector: Array, merged: bool = False) -> Array:
        """Wave terms under the receivers, as (time, term, receiver), for w on the whole block or its merged modes."""
        whole, receivers = self.whole, self.receivers
        if len(receivers) * whole.shape[1] <= _KEPT_NUMBERS:
            if (terms, merged) not in self._functionals:
                rows = np.vstack([receivers.functionals(whole, term) for term in terms])
                self._functionals[terms, merged] = whole.merged.gather(rows) if merged else rows
            with serial_blas():
                observed = vector @ self._functionals[terms, merged][:, : vector.shape[1]].T
            return observed.reshape(len(vector), len(terms), len(receivers))
        vector = whole.merged.spread(vector) if merged else vector
        observed = np.zeros((len(vector), len(terms), len(receivers)))
        for modes in whole.split(np.arange(whole.modes), _KEPT_NUMBERS * whole.time.size // len(receivers)):
            block, part = whole.select(modes), vector[:, whole.columns(modes)]
            observed += np.stack([receivers.observe(block, term, part) for term in terms], axis=1)
        return observed

    @cached_property
    def sampled_splines(self) -> dict[int, Any]:
        """The time splines' values and second derivatives at the recording's samples."""
        return {order: self.time.splines.values(self.sample_times, order) for order in (0, 2)}

    def traces(self, speeds: Array, vector: Array, times: Array | None = None, merged: bool = False) -> Array:
        """The receivers' traces (receiver, time) of the wave B* w, by default at the recording's samples."""
        terms = self.medium.wave_terms
        coefficients = self.medium.terms.wave_coefficients.values(speeds[self.medium.varies])
        parts = self.observe(terms, vector, merged) * coefficients[:, None]
        values = self.sampled_splines if times is None else {k: self.time.splines.values(times, k) for k in (0, 2)}
        return reduce(np.add, (values[term.time_derivative] @ parts[:, n] for n, term in enumerate(terms))).T

    def _load(self) -> tuple[Array, Array]:
        """g(v) = (f, v) + (u_1, v(0)) - (u_0, v_t(0)), with terms that share a time factor summed."""
        times: dict[bytes, Array] = {}
        spaces: dict[bytes, Array] = {}
        for number in range(len(self.problem.terms)):
            time, space = self._time_factor(number), self._space_factor(number)
            key = time.tobytes()
            times[key], spaces[key] = time, spaces.get(key, 0.0) + space
        load_time = np.stack(list(times.values()), axis=1)
        load_space = self.along_axes([axis.vectors.T for axis in self.axes], np.stack(list(spaces.values()), axis=1))
        self._check_load(load_time, load_space)
        return load_time, np.ascontiguousarray(load_space)

    def _time_factor(self, number: int) -> Array:
        term, key = self.problem.terms[number], f"time_{number}"
        if term.wavelet is None:
            return self.time.start[0] if term.kind == "velocity" else -self.time.start[1]
        factor = self._stored[key] if key in self._stored else integrate_wavelet(term.wavelet, self.time.splines)
        if isinstance(term.wavelet, CallableWavelet | StoredWavelet):
            self.portable_loads[key] = factor
        return factor

    def _space_factor(self, number: int) -> Array:
        shape, key = self.problem.terms[number].shape, f"space_{number}"
        if key in self._stored:
            factor = self._stored[key]
        else:
            windows = self.windows if self.problem.layered else [None]
            factor = np.array([integrate_shape(shape, self.splines, window).ravel() for window in windows])
        if isinstance(shape, CallableShape | StoredShape):
            self.portable_loads[key] = factor
        return factor

    def _check_load(self, load_time: Array, load_space: Array) -> None:
        largest = np.abs(load_time).max(axis=0) * np.abs(load_space).max(axis=(0, 2))
        label = self.problem.label
        if not largest.any():
            raise InputError(f"{label}: the initial data and the sources are all zero; give a shape that is not")
        # Squares of the solution must neither overflow nor underflow.
        if not 1e-110 < largest.max() * self.problem.duration**1.5 < 1e110:
            raise InputError(f"{label}: the wave's size is outside 1e-110 to 1e110; rescale the amplitudes")


def _outer_sum(vectors: list[Array]) -> Array:
    return reduce(np.add.outer, vectors, np.zeros(1)).ravel()
