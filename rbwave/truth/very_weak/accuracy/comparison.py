"""Measure a truth model against the PDE, in the whole wave and in each trace.

The truth solution is the orthogonal projection of the PDE's, so error² = ‖u_pde‖² - ‖u‖².
"""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.machine import serial_blas
from rbwave.progress import track
from rbwave.truth.accuracy.error_samples import PointError, summary
from rbwave.truth.results import PdeError
from rbwave.truth.very_weak.accuracy.nested_mesh import WORK, FinerMesh, refinable
from rbwave.truth.very_weak.accuracy.recorded import Recorded, record
from rbwave.truth.very_weak.accuracy.reference import Reference, is_measurable
from rbwave.truth.very_weak.accuracy.widths import cell_widths, warn_of_default_widths
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.solvers.modal import TOLERANCE, solution_norm

# This fraction of error² may be uncertain in a result of the kind "series", and in an "estimate".
_RESOLVED = 0.02
_ROUGH = 0.4
# These are the relative accuracies of a tight solve for the norm, and of a first PCG solve.
_TIGHT_TOLERANCE = 1e-10
_LOOSE_TOLERANCE = 1e-8
#: A layered problem is checked on a finer mesh too, if that has at most this many unknowns.
_MAX_CHECKED_UNKNOWNS = 100_000
#: A lower bound that reaches this fraction of the series' result confirms it.
_CONFIRMED = 0.98
#: For data that a finer mesh can see, the error is at most about this times the distance to it. Jumps come near.
_SAFETY_FACTOR = 2.0
#: The uncertainty of a trace's error is negligible below this fraction of the problem's accuracy.
_NEGLIGIBLE = 1e-3

#: This holds an absolute error, its kind, and the error with its safety margin.
WaveError = tuple[float, str, float]


class PdeComparison:
    """This measures a truth model against the PDE, with one set-up for all speeds.

    Candidate meshes of one problem can use one ``reference``. Such a mesh is measured with less work, gives no
    warning, and its traces may be judged against those of other receiver ``widths``.
    """

    def __init__(self, truth: Discretization, reference: Reference | None = None, widths: Array | None = None) -> None:
        self.truth = truth
        self._is_candidate = reference is not None
        self.reference = reference or (Reference(truth.problem) if is_measurable(truth.problem) else None)
        self._widths = cell_widths(truth.problem) if widths is None else widths
        self._widths_checked = self._is_candidate
        self._small = truth.unknowns * 2 ** len(truth.shape) <= _MAX_CHECKED_UNKNOWNS
        self._sampling: dict[int, tuple] = {}
        self._cache: dict[tuple[float, ...], PointError | None] = {}

    def at(self, speeds: Array) -> PointError | None:
        """Return the errors at these speeds of all layers, or None if they cannot be measured."""
        if self.reference is None:
            return None
        speeds = np.asarray(speeds, dtype=float)
        tolerance = _LOOSE_TOLERANCE if self.truth.has_depth else TOLERANCE
        with serial_blas():
            recorded = record(self.truth, speeds, tolerance)
            if (wave_error := self._wave(speeds, recorded.norm, tolerance)) is None:
                return None
            error, kind, with_margin = wave_error
            traces = self._traces(speeds, recorded, math.hypot(recorded.norm, error))
        relative, with_margin = (value / (math.hypot(value, recorded.norm) or 1.0) for value in (error, with_margin))
        return PointError(relative, traces, kind, with_margin - relative)

    def over(self, points: Array) -> PdeError | None:
        """Return the errors at these parameter points (point, parameter), or None if none can be measured."""
        all_speeds = track(self.truth.medium.speeds(points), "Measuring the discretization error", len(points))
        errors = {}
        for number, speeds in enumerate(all_speeds):
            if (key := tuple(speeds)) not in self._cache:
                self._cache[key] = self.at(speeds)
            if error := self._cache[key]:
                errors[number] = error
        return summary(points[list(errors)], list(errors.values())) if errors else None

    def pde_norm(self, speeds: Array) -> tuple[float, float] | None:
        """Return the norm of the PDE's solution from the series, without and with a wide margin for its tail."""
        if self.reference is None or not self.reference.series.affordable:
            return None
        for exact in self.reference.series.squared_norms(speeds):
            if (uncertainty := 4 * (exact.tail_error + exact.floor)) <= 1e-3 * exact.value:
                break
        return (math.sqrt(exact.value), math.sqrt(exact.value + uncertainty)) if uncertainty < exact.value else None

    def _traces(self, speeds: Array, recorded: Recorded, norm: float) -> Array:
        problem = self.truth.problem
        reference = self.reference
        if not (problem.receivers and reference):
            return np.zeros(0)
        size = norm / math.sqrt(math.prod(problem.size))
        negligible = _NEGLIGIBLE * problem.accuracy
        # An error far below the accuracy decides nothing about a candidate mesh.
        negligible *= 20 if self._is_candidate else 1
        if not self._widths_checked:
            self._widths_checked = True
            warn_of_default_widths(problem, reference, speeds, size)
        return reference.errors(recorded.candidate(self._sampling), speeds, self._widths, size, negligible)[1]

    def _wave(self, speeds: Array, norm: float, accuracy: float) -> WaveError | None:
        wave_error, max_error = self._from_series(speeds, norm, accuracy)
        if wave_error and not (self.truth.medium.layered and self._small and not self._is_candidate):
            return wave_error
        distance = self._finer.compare(speeds)[1] if self._finer else math.nan
        # Across a very thin box, round-off in carrying the solution over can exceed the error.
        if not (self._finer and distance <= max_error and math.isfinite(distance)):
            return wave_error or ((max_error, "estimate", max_error) if math.isfinite(max_error) else None)
        kind = "estimate" if self._finer.sampled else "lower bound"
        if wave_error:
            return (distance, kind, max_error) if distance >= _CONFIRMED * wave_error[0] else wave_error
        # The series gave only ``max_error``. What both meshes miss shows in the data's spectrum.
        unresolved = 0.0 if max_error < 1e-4 * norm else self._unresolved(speeds, norm)
        with_margin = min(math.hypot(_SAFETY_FACTOR * distance, unresolved), max_error)
        if unresolved > distance / 3:
            return min(math.hypot(distance, unresolved), with_margin), "estimate", with_margin
        return distance, kind, with_margin

    def _unresolved(self, speeds: Array, norm: float) -> float:
        """Estimate the norm of the waves that are too short for the finer mesh, from the finest term alone."""
        assert self.reference
        truth = self.truth
        steps = np.diff(self.truth.time.splines.breaks)
        *lateral, depth = (splines.breaks for splines in truth.splines)
        owners = np.searchsorted(self.reference.expansion.edges[1:-1], (depth[:-1] + depth[1:]) / 2)
        crossings = [steps, np.diff(depth) / speeds[owners], *(np.diff(breaks) / speeds.min() for breaks in lateral)]
        fraction = self.reference.expansion.content.above(2 * np.pi / max(map(np.max, crossings)), speeds).max()
        return float(norm * fraction / math.sqrt(max(1 - fraction**2, 1e-6)))

    def _from_series(self, speeds: Array, norm: float, accuracy: float) -> tuple[WaveError | None, float]:
        """Return the error, if cancellation leaves one, and the largest error that the series allows."""
        if self.reference is None or not (series := self.reference.series).affordable:
            return None, math.inf
        truth = self.truth
        tight = max(_TIGHT_TOLERANCE, self.truth.time.noise)
        accuracy = max(accuracy, tight)
        # More modes across layers are too costly for an error so small, which a finer mesh can measure.
        tiny = (1e-3 * truth.problem.accuracy * norm) ** 2 * truth.medium.layered
        try:
            for exact in series.squared_norms(speeds):
                if accuracy > tight and abs(exact.value - norm**2) * _RESOLVED < 2 * accuracy * norm**2:
                    norm = solution_norm(truth.whole, speeds, tight)
                    accuracy = tight
                square = exact.value - norm**2
                floor = exact.floor + accuracy * norm**2
                uncertainty = exact.tail_error + floor
                if uncertainty <= _RESOLVED * square or exact.tail_error <= max(floor / 4, tiny):
                    break
        except InputError:
            # A shape or a wavelet can be integrable when its square is not.
            series.affordable = False
            return None, math.inf
        max_error = math.sqrt(max(square, 0.0) + uncertainty)
        if uncertainty <= _RESOLVED * square:
            return (math.sqrt(square), "series", max_error), max_error
        # Where the tail is uncertain the data are rough, and a finer mesh would show only part of the error.
        if floor <= exact.tail_error and uncertainty <= (1 if truth.medium.layered else _ROUGH) * square:
            return (math.sqrt(square), "estimate", max_error), max_error
        if len(self._directions) < len(truth.shape) and uncertainty <= max(square, 2 * floor):
            return (math.sqrt(max(square, uncertainty)), "estimate", max_error), max_error
        return None, max_error

    @cached_property
    def _directions(self) -> list[int]:
        return refinable(self.truth)

    @cached_property
    def _finer(self) -> FinerMesh | None:
        if self._directions:
            # The finer mesh may not fit in memory.
            with suppress(InputError):
                return FinerMesh(self.truth, self._directions, WORK / 4 if self._is_candidate else WORK)
        return None
