"""The layered solver serves as a forward model."""

import copy
import math
from dataclasses import replace

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.forward.direct import DirectModel
from rbwave.forward.protocol import ErrorEstimate, ForwardModel, TraceBasis, TraceBatch, Wording
from rbwave.forward.sampled import SampledBasis
from rbwave.problem.physics import Physics
from rbwave.truth.layered.laplace import LaplaceGrid
from rbwave.truth.layered.layered_error import LayeredCheck
from rbwave.truth.layered.layered_solver import LayeredSolver

#: Traces are interpolated between this many samples for each period at the top of the band, where nothing is left.
_SAMPLES_PER_PERIOD = 5
#: The band's filter changes a frequency by less than 1% if the band ends this many times higher.
_BAND_MARGIN = 1.85
#: A low-pass version needs no smaller tolerance than this.
_LOW_PASS_TOLERANCE = 3e-3
#: These are rough costs in seconds: of the solver's work, of a trace's frequency, and of placing sources anew.
_SECONDS_PER_WORK = 4e-8
_SECONDS_PER_FREQUENCY = 1e-7
_SECONDS_TO_PLACE = 2e-3


class _SpectralBasis(TraceBasis):
    """The coefficients are spectra (point, receiver, s)."""

    def __init__(self, grid: LaplaceGrid) -> None:
        self._grid = grid
        self._samples = grid.fast_samples(_SAMPLES_PER_PERIOD * (2 if grid.tolerance < 1e-4 else 1))
        self._sampled = SampledBasis(grid.duration)

    def evaluate(self, coefficients: Array, times: Array) -> Array:
        return self._sampled.evaluate(self._grid.evenly(coefficients, self._samples), times)


class LayeredModel(DirectModel):
    """It aims at a relative ``tolerance`` in each trace, over the range and at ``points`` that may lie outside it."""

    kind = "layered"
    wording = Wording(mesh="layered solver")

    def __init__(self, problem: Physics, tolerance: float, points: Array | None = None) -> None:
        solver = LayeredSolver(problem, tolerance, points)
        super().__init__(problem, math.pi / solver.grid.top)  # type: ignore[arg-type]
        self._use(solver)

    def _use(self, solver: LayeredSolver) -> None:
        self.solver = solver
        self._basis = _SpectralBasis(solver.grid)
        self.resolve(math.pi / solver.grid.top)
        self.seconds_per_point = (
            _SECONDS_PER_WORK * solver.work
            + _SECONDS_PER_FREQUENCY * solver.grid.count * len(self.names)
            + _SECONDS_TO_PLACE * bool(solver.problem.acquisition_parameters)
        )

    @property
    def trace_floats(self) -> int:
        return 3 * _SAMPLES_PER_PERIOD * self.solver.grid.count

    def solve(self, points: Array, receivers: Indices) -> TraceBatch:
        self.counter.count += len(points)
        return TraceBatch(points, receivers, self._basis, self.solver.spectra(points)[:, receivers])

    def samples(self, coefficients: Array) -> Array:
        return self.solver.grid.evenly(coefficients, self.problem.samples)

    def measure_error(self, point: Array) -> ErrorEstimate:
        """The solver gives no field, so its worst trace stands for the wave."""
        errors = LayeredCheck(self.solver).errors(point)
        return ErrorEstimate(float(errors.max()), dict(zip(self.names, errors.tolist(), strict=True)))

    def low_pass(self, cutoff: float) -> ForwardModel:
        solver = self.solver
        grid = replace(solver.grid, tolerance=max(solver.tolerance, _LOW_PASS_TOLERANCE))
        grid = grid.ending_at(2 * np.pi * _BAND_MARGIN * cutoff)
        if grid.count >= solver.grid.count:
            return self
        other = copy.copy(self)
        other._use(LayeredSolver(solver.problem, grid.tolerance, solver.extremes, grid))
        return other
