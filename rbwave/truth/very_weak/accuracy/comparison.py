"""Measuring a truth model against the PDE: the whole wave, and each trace.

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

# The share of error² that may be uncertain in a figure of the kind "series", and in an "estimate".
_RESOLVED = 0.02
_ROUGH = 0.4
# The relative accuracy of a norm that is solved for with care, and of a first PCG solve.
_CAREFUL = 1e-10
_LOOSE = 1e-8
#: A lower bound that has this share of the series' figure confirms it.
_CONFIRMED = 0.98
#: For data that a finer mesh can see, the error is at most about this times the distance to it. Jumps come near.
_ALLOWANCE = 2.0
#: The doubt that may stay in a trace's error, as a share of the problem's accuracy.
_NEGLIGIBLE = 1e-3

#: An error, its kind, and the error with an allowance.
Figure = tuple[float, str, float]


class PdeComparison:
    """Measures a truth model against the PDE. The set-up is shared between speeds.

    Meshes of one problem can share a ``reference``. Such a mesh is on trial: it is measured with less work, gives
    no warning, and its traces may be judged against those of other receiver ``widths``.
    """

    def __init__(self, truth: Discretization, reference: Reference | None = None, widths: Array | None = None) -> None:
        self.truth, self._on_trial = truth, reference is not None
        self.reference = reference or (Reference(truth.problem) if is_measurable(truth.problem) else None)
        self._widths = cell_widths(truth.problem) if widths is None else widths
        self._widths_checked = self._on_trial
        self._small = truth.unknowns * 2 ** len(truth.shape) <= 100_000
        self._sampling: dict[int, tuple] = {}
        self._known: dict[tuple[float, ...], PointError | None] = {}

    def at(self, speeds: Array) -> PointError | None:
        """Return the errors at these speeds of all layers, or None if they cannot be measured."""
        if self.reference is None:
            return None
        speeds = np.asarray(speeds, dtype=float)
        tolerance = _LOOSE if self.truth.has_depth else TOLERANCE
        with serial_blas():
            recorded = record(self.truth, speeds, tolerance)
            if (figure := self._wave(speeds, recorded.norm, tolerance)) is None:
                return None
            error, kind, cautious = figure
            traces = self._traces(speeds, recorded, math.hypot(recorded.norm, error))
        relative, cautious = (value / (math.hypot(value, recorded.norm) or 1.0) for value in (error, cautious))
        return PointError(relative, traces, kind, cautious - relative)

    def over(self, points: Array) -> PdeError | None:
        """The errors at these parameter points."""
        speeds = track(self.truth.medium.speeds(points), "Measuring the discretization error", len(points))
        found = {}
        for number, own in enumerate(speeds):
            if (key := tuple(own)) not in self._known:
                self._known[key] = self.at(own)
            if error := self._known[key]:
                found[number] = error
        return summary(points[list(found)], list(found.values())) if found else None

    def pde_norm(self, speeds: Array) -> tuple[float, float] | None:
        """From the series alone: the norm of the PDE's solution, and that with a wide allowance for its tail."""
        if self.reference is None or not self.reference.series.affordable:
            return None
        for exact in self.reference.series.squared_norms(speeds):
            if (doubt := 4 * (exact.tail_error + exact.floor)) <= 1e-3 * exact.value:
                break
        return (math.sqrt(exact.value), math.sqrt(exact.value + doubt)) if doubt < exact.value else None

    def _traces(self, speeds: Array, recorded: Recorded, norm: float) -> Array:
        problem, reference = self.truth.problem, self.reference
        if not (problem.receivers and reference):
            return np.zeros(0)
        size, negligible = norm / math.sqrt(math.prod(problem.size)), _NEGLIGIBLE * problem.accuracy
        # An error far below the accuracy decides nothing about a mesh on trial.
        negligible *= 20 if self._on_trial else 1
        if not self._widths_checked:
            self._widths_checked = True
            warn_of_default_widths(problem, reference, speeds, size)
        return reference.errors(recorded.beside(self._sampling), speeds, self._widths, size, negligible)[1]

    def _wave(self, speeds: Array, norm: float, accuracy: float) -> Figure | None:
        figure, most = self._from_series(speeds, norm, accuracy)
        if figure and not (self.truth.medium.layered and self._small and not self._on_trial):
            return figure
        distance = self._finer.compare(speeds)[1] if self._finer else math.nan
        # Across a very thin box, round-off in carrying the solution over can exceed the error.
        if not (self._finer and distance <= most and math.isfinite(distance)):
            return figure or ((most, "estimate", most) if math.isfinite(most) else None)
        kind = "estimate" if self._finer.sampled else "lower bound"
        if figure:
            return (distance, kind, most) if distance >= _CONFIRMED * figure[0] else figure
        # The series has said only that the error is below ``most``. What both meshes miss is in the data's spectrum.
        unseen = 0.0 if most < 1e-4 * norm else self._unseen(speeds, norm)
        cautious = min(math.hypot(_ALLOWANCE * distance, unseen), most)
        if unseen > distance / 3:
            return min(math.hypot(distance, unseen), cautious), "estimate", cautious
        return distance, kind, cautious

    def _unseen(self, speeds: Array, norm: float) -> float:
        """The norm of the waves that are too short for the finer mesh, if the finest term were the only one."""
        assert self.reference
        truth, steps = self.truth, np.diff(self.truth.time.splines.breaks)
        *lateral, depth = (splines.breaks for splines in truth.splines)
        owners = np.searchsorted(self.reference.expansion.edges[1:-1], (depth[:-1] + depth[1:]) / 2)
        crossings = [steps, np.diff(depth) / speeds[owners], *(np.diff(breaks) / speeds.min() for breaks in lateral)]
        share = self.reference.expansion.content.above(2 * np.pi / max(map(np.max, crossings)), speeds).max()
        return float(norm * share / math.sqrt(max(1 - share**2, 1e-6)))

    def _from_series(self, speeds: Array, norm: float, accuracy: float) -> tuple[Figure | None, float]:
        """The figure, if the subtraction leaves one; and the largest error that the series allows."""
        if self.reference is None or not (series := self.reference.series).affordable:
            return None, math.inf
        truth, careful = self.truth, max(_CAREFUL, self.truth.time.noise)
        accuracy = max(accuracy, careful)
        # More modes across layers are too costly for an error so small, which a finer mesh can measure.
        tiny = (1e-3 * truth.problem.accuracy * norm) ** 2 * truth.medium.layered
        try:
            for exact in series.squared_norms(speeds):
                if accuracy > careful and abs(exact.value - norm**2) * _RESOLVED < 2 * accuracy * norm**2:
                    norm, accuracy = solution_norm(truth.whole, speeds, careful), careful
                square, floor = exact.value - norm**2, exact.floor + accuracy * norm**2
                doubt = exact.tail_error + floor
                if doubt <= _RESOLVED * square or exact.tail_error <= max(floor / 4, tiny):
                    break
        except InputError:
            # A shape or a wavelet can be integrable when its square is not.
            series.affordable = False
            return None, math.inf
        most = math.sqrt(max(square, 0.0) + doubt)
        if doubt <= _RESOLVED * square:
            return (math.sqrt(square), "series", most), most
        # Where the tail is in doubt the data are rough, and a finer mesh would show only part of the error.
        if floor <= exact.tail_error and doubt <= (1 if truth.medium.layered else _ROUGH) * square:
            return (math.sqrt(square), "estimate", most), most
        if len(self._directions) < len(truth.shape) and doubt <= max(square, 2 * floor):
            return (math.sqrt(max(square, doubt)), "estimate", most), most
        return None, most

    @cached_property
    def _directions(self) -> list[int]:
        return refinable(self.truth)

    @cached_property
    def _finer(self) -> FinerMesh | None:
        if self._directions:
            # The finer mesh may not fit in memory.
            with suppress(InputError):
                return FinerMesh(self.truth, self._directions, WORK / 4 if self._on_trial else WORK)
        return None
