"""Build the very weak space-time discretization of a problem (arXiv:2107.12119, §3 and §4.1).

Its unknown is a test function w, and the wave is u = B* w = w_tt - c² Δw. A vector holds w as an array
(time, width): B-splines in time, and in space the products of the axes' modes, in C order.
"""

import math
from collections.abc import Mapping
from functools import cached_property, reduce
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.machine import require_memory, serial_blas
from rbwave.problem.acquisition.wavelets import CallableWavelet, StoredWavelet
from rbwave.problem.geometry.shapes import CallableShape, StoredShape
from rbwave.problem.problem import Problem
from rbwave.problem.tables.advice import set_key
from rbwave.truth.quadrature.loads import integrate_shape, integrate_wavelet
from rbwave.truth.quadrature.tensors import along_each, outer_sum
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
from rbwave.truth.very_weak.wave_operator import TIME_DERIVATIVES

FEWER_CELLS = (
    "lower discretization.cells or discretization.steps if the problem gives a mesh, and otherwise "
    + set_key("discretization.accuracy", "a larger value")
)
#: The receivers' functionals are cached if each term's holds at most this many numbers.
_MAX_CACHED_NUMBERS = 2**21


def medium_of(problem: Problem) -> Medium:
    layers = [(layer.name, layer.low, layer.high) for layer in problem.layers]
    return Medium(*zip(*layers, strict=True))


class Discretization:
    """This holds the spaces, the operator and the load of a problem that has a mesh.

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
            uniform_axis(splines, self.problem.walls[number])
            if self._sine_modes[number]
            else general_axis(splines, self._stored.get(f"modes_{number}"))
            for number, splines in enumerate(self.splines)
        ]

    @property
    def has_depth(self) -> bool:
        """Return whether the last axis couples its modes, as layers and general splines do."""
        return not self._sine_modes[-1]

    @property
    def portable_modes(self) -> dict[str, Array]:
        """Return the modes that have no closed form. Another machine might choose other signs for them."""
        return {f"modes_{number}": axis.vectors for number, axis in enumerate(self.axes) if not axis.diagonal}

    @cached_property
    def whole(self) -> Block:
        """Return all modes as one block."""
        lateral = self.axes[:-1] if self.has_depth else self.axes
        eigenvalues = outer_sum([axis.eigenvalues for axis in lateral])
        excess = outer_sum([axis.excess for axis in lateral])
        common = self.time, np.arange(len(eigenvalues)), eigenvalues, excess, *self._load()
        if not self.has_depth:
            return SineBlock(*common)
        depth = Depth(self.axes[-1], mesh.layer_windows(self.problem), self.medium.contrast)
        couplings = tuple(axis.couplings for axis in lateral if axis.couplings)
        return CoupledBlock(*common, depth, couplings) if couplings else DepthBlock(*common, depth)

    @cached_property
    def tail(self) -> TailBound:
        """Return the bound on the last of the merged modes."""
        return TailBound(self.whole.merged.block)

    @cached_property
    def receivers(self) -> Receivers:
        return receivers_of(self.problem, self.axes, self.has_depth)

    @property
    def sample_times(self) -> Array:
        return np.linspace(0.0, self.problem.duration, self.problem.samples)

    def along_axes(self, matrices: list[Array], tensor: Array) -> Array:
        """Multiply the space axes of an array (…, width) by one matrix each."""
        return along_each(matrices, tensor.reshape(-1, *self.shape[1:]), 1).reshape(*tensor.shape[:-1], -1)

    def modal_loads(self, loads: Array) -> Array:
        """Convert loads (…, width) on the B-splines in space into loads on the modes."""
        return np.ascontiguousarray(self.along_axes([axis.vectors.T for axis in self.axes], loads))

    def observe(self, terms: tuple[MediumTerm, ...], vector: Array, merged: bool = False) -> Array:
        """Return wave terms at the receivers (time, term, receiver), for w on all modes or the merged ones."""
        whole = self.whole
        receivers = self.receivers
        if len(receivers) * whole.shape[1] <= _MAX_CACHED_NUMBERS:
            if (terms, merged) not in self._functionals:
                rows = np.vstack([receivers.functionals(whole, term) for term in terms])
                self._functionals[terms, merged] = whole.merged.gather(rows) if merged else rows
            with serial_blas():
                observed = vector @ self._functionals[terms, merged][:, : vector.shape[1]].T
            return observed.reshape(len(vector), len(terms), len(receivers))
        vector = whole.merged.spread(vector) if merged else vector
        observed = np.zeros((len(vector), len(terms), len(receivers)))
        for modes in whole.split(None, _MAX_CACHED_NUMBERS * whole.time.size // len(receivers)):
            block = whole.select(modes)
            part = vector[:, whole.columns(modes)]
            observed += np.stack([receivers.observe(block, term, part) for term in terms], axis=1)
        return observed

    def time_values(self, times: Array) -> dict[int, Any]:
        """Return the matrices (time, spline) of the derivatives in time that B* takes."""
        return {derivative: self.time.splines.values(times, derivative) for derivative in TIME_DERIVATIVES.values()}

    @cached_property
    def sampled_splines(self) -> dict[int, Any]:
        """Return the `time_values` at the recording's samples."""
        return self.time_values(self.sample_times)

    def traces(self, speeds: Array, vector: Array, times: Array | None = None, merged: bool = False) -> Array:
        """Return the traces (receiver, time) of the wave B* w, by default at the recording's samples."""
        terms = self.medium.wave_terms
        parts = self.observe(terms, vector, merged) * self.medium.wave_coefficients(speeds)[:, None]
        values = self.sampled_splines if times is None else self.time_values(times)
        return reduce(np.add, (values[term.time_derivative] @ parts[:, n] for n, term in enumerate(terms))).T

    def _load(self) -> tuple[Array, Array]:
        """Return the factors of g(v) = (f, v) + (u_1, v(0)) - (u_0, v_t(0)), one pair per distinct time factor."""
        times: dict[bytes, Array] = {}
        spaces: dict[bytes, Array] = {}
        for number in range(len(self.problem.terms)):
            time = self.time_factor(number)
            space = self._space_factor(number)
            key = time.tobytes()
            times[key] = time
            spaces[key] = spaces.get(key, 0.0) + space
        load_time = np.stack(list(times.values()), axis=1)
        load_space = self.modal_loads(np.stack(list(spaces.values()), axis=1))
        self._check_load(load_time, load_space)
        return load_time, load_space

    def time_factor(self, number: int) -> Array:
        """Return the load of the problem's term with this number on the splines in time."""
        term = self.problem.terms[number]
        key = f"time_{number}"
        if term.wavelet is None:
            return self.time.start[0] if term.kind == "velocity" else -self.time.start[1]
        factor = self._stored[key] if key in self._stored else integrate_wavelet(term.wavelet, self.time.splines)
        if isinstance(term.wavelet, CallableWavelet | StoredWavelet):
            self.portable_loads[key] = factor
        return factor

    def _space_factor(self, number: int) -> Array:
        shape = self.problem.terms[number].shape
        key = f"space_{number}"
        if key in self._stored:
            factor = self._stored[key]
        else:
            windows = mesh.layer_windows(self.problem) if self.problem.layered else [None]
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
