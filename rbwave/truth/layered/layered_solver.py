"""The layered solver: a problem's traces at batches of parameter points."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.errors import InputError
from rbwave.machine import parallel_slices, require_memory
from rbwave.problem.acquisition.receivers import Receiver
from rbwave.problem.acquisition.sources import Term
from rbwave.problem.geometry.shapes import Gaussian, PlaneWave, Point
from rbwave.problem.physics import Physics
from rbwave.truth.layered import depth_kernel
from rbwave.truth.layered.depth_kernel import FRICTION, MASS, VISCOSITY
from rbwave.truth.layered.laplace import LaplaceGrid, grid_for
from rbwave.truth.layered.lateral import Footprints, LateralSum, Sides, lateral_sum
from rbwave.truth.layered.stack import StackBuilder, Stacks

#: The most frequencies: for one wavenumber, and for a sum over many. Only wavelets with jumps reach these.
_MAX_FREQUENCIES = 2**15
_MAX_FREQUENCIES_IN_SUMS = 2**11
#: By dimension, the most wavenumbers along an axis that the near field may ask for.
_MAX_WAVENUMBERS = {2: 2**14, 3: 2**12}
#: A thread is worth waking for so many responses.
_RESPONSES_PER_THREAD = 600
#: Waves propagate, and matter, up to this fraction of the band's top, where the filter has nearly ended.
_PASSED = 0.95
#: No echo of a wall that stands for an open side returns within this many durations.
_PATH_MARGIN = 1.1

#: A Gaussian takes 1 station or about 20, and this stands for both in the estimate of the cost.
_STATIONS_PER_GAUSSIAN = 8

_gauss_table = cache(depth_kernel.gauss_table)


@dataclass(frozen=True, eq=False)
class _Survey:
    """The pairs of sources and receivers that share one sum over wavenumbers."""

    #: The distinct profiles in depth, and each pair's two.
    sources: Array
    receivers: Array
    pairs: Indices
    lateral: LateralSum
    #: The source's amplitude and spectrum, with the receiver's derivatives, as (source, receiver, s).
    drives: Array
    #: The shot of each source.
    shots: Indices


def _profile(term: Term) -> tuple[float, float]:
    shape = term.shape
    if isinstance(shape, PlaneWave):
        return (math.inf if shape.wall.endswith("max") else 0.0), depth_kernel.PLANE
    assert isinstance(shape, Point | Gaussian)
    return shape.center[-1], shape.width if isinstance(shape, Gaussian) else 0.0


class LayeredSolver:
    """It aims at a relative ``tolerance`` in each trace, over the range and at ``points`` that may lie outside it.

    A ``grid`` replaces the band that the wavelets need. ``limits`` multiplies the most frequencies and wavenumbers.
    """

    def __init__(
        self,
        problem: Physics,
        tolerance: float,
        points: Array | None = None,
        grid: LaplaceGrid | None = None,
        limits: int = 1,
    ) -> None:
        self.problem = problem
        self.tolerance = tolerance
        self.limits = limits
        self.builder = StackBuilder(problem)
        self._moving = [list(problem.parameters).index(name) for name in problem.acquisition_parameters]
        self.extremes = problem.box.ends if points is None else np.vstack([problem.box.ends, points])
        self._known: tuple[bytes, list[_Survey]] | None = None
        self.grid = grid or self._grid()

    def _acquisition(self, point: Array) -> tuple[list[Term], Sequence[Receiver]]:
        terms, receivers = self.problem.acquisition_at(self.problem.box.named(point))
        return [term for term in terms if term.shape.amplitude], receivers

    def _grid(self) -> LaplaceGrid:
        problem = self.problem
        derivatives = max(receiver.derivative for receiver in problem.receivers)
        drives = []
        for point in self.extremes if self._moving else self.extremes[:1]:
            terms = self._acquisition(point)[0]
            for term in terms:
                # Far from a source in the volume, the wave is its wavelet, integrated once in 1D and half in 2D.
                integrals = 0.0 if isinstance(term.shape, PlaneWave) else (3 - problem.dimension) / 2
                assert term.wavelet is not None
                drives.append((term.wavelet, derivatives - integrals))
        return grid_for(drives, problem.duration, self.tolerance, self._max_frequencies)

    @property
    def _max_frequencies(self) -> int:
        is_plane = self.problem.dimension == 1 or all(isinstance(term.shape, PlaneWave) for term in self.problem.terms)
        return self.limits * (_MAX_FREQUENCIES if is_plane else _MAX_FREQUENCIES_IN_SUMS)

    @property
    def is_at_limit(self) -> bool:
        """This says whether a wavelet needs more frequencies than the limit allows."""
        return self.grid.count >= self._max_frequencies

    @cached_property
    def _extreme_stacks(self) -> Stacks:
        return self.builder.at(self.extremes)

    @cached_property
    def _propagating(self) -> float:
        """The largest wavenumber of a wave in the band."""
        stacks = self._extreme_stacks
        top = _PASSED * self.grid.top
        friction = stacks.materials[..., FRICTION].max()
        return math.sqrt(top * math.hypot(top, friction)) / stacks.speeds.min()

    @cached_property
    def _sides(self) -> Sides:
        problem = self.problem
        stacks = self._extreme_stacks
        # Viscosity spreads a front like diffusion, ahead of its speed.
        spreading = math.sqrt(
            2 * math.log(1 / self.tolerance) * stacks.materials[..., VISCOSITY].max() * problem.duration
        )
        path = stacks.speeds.max() * (problem.duration + spreading) * _PATH_MARGIN
        size = np.array(problem.size[:-1])
        return Sides(
            size,
            problem.walls[:-1],
            path,
            self._propagating,
            self.tolerance,
            self.limits * _MAX_WAVENUMBERS[problem.dimension],
        )

    @cached_property
    def _reach(self) -> float:
        """How many widths from its center a Gaussian ends. Its tail may lie in a much heavier layer."""
        masses = self._extreme_stacks.materials[..., MASS]
        return math.sqrt(2 * math.log(3 / self.tolerance * masses.max() / masses.min()))

    def _lateral(self, terms: Sequence[Term], receivers: Sequence[Receiver], depths: Array) -> LateralSum:
        """Return the sum for all pairs, source by source. ``depths`` are the receivers' own."""
        problem = self.problem
        if problem.dimension == 1 or isinstance(terms[0].shape, PlaneWave):
            return LateralSum(np.zeros(1), np.ones((1, len(terms) * len(receivers))))
        centers = np.repeat([getattr(term.shape, "center", ()) for term in terms], len(receivers), axis=0)
        widths = np.repeat([_profile(term)[1] for term in terms], len(receivers))
        places = np.tile([receiver.center for receiver in receivers], (len(terms), 1))
        spreads = np.tile([receiver.width or 0.0 for receiver in receivers], len(terms))
        # A receiver on a wall that moves is at least as far away as that wall ever is.
        depths = np.tile(np.where(np.isinf(depths), self._extreme_stacks.edges[:, -1].min(), depths), len(terms))
        gaps = np.abs(centers[:, -1] - depths)
        distances = np.linalg.norm(np.column_stack([(centers - places)[:, :-1], gaps, widths, spreads]), axis=1)
        if distances.min() < 1e-9 * max(problem.size):
            source, number = divmod(int(distances.argmin()), len(receivers))
            raise InputError(
                f"{problem.label}: {receivers[number].key}: {receivers[number].name!r} lies on the point "
                f"{terms[source].key}, where the wave is infinite; move it, or give one of them a width"
            )
        modes = self._sides.propagating * (self._sides.path + max(problem.size)) / math.pi
        require_memory(
            8 * modes * (len(widths) + modes * (problem.dimension == 3) / 4),
            f"{problem.label}: the sum over {modes:.2g} wavenumbers",
            "lower the frequency, or shorten domain.duration",
        )
        return lateral_sum(self._sides, Footprints(centers[:, :-1], widths), Footprints(places[:, :-1], spreads), gaps)

    def _survey(self, terms: Sequence[Term], receivers: Sequence[Receiver]) -> _Survey:
        problem = self.problem
        depths = np.array([receiver.center[-1] for receiver in receivers])
        if problem.last_wall_moves:
            depths = np.where(depths == problem.size[-1], np.inf, depths)
        profiles = np.column_stack([depths, [receiver.width or 0.0 for receiver in receivers]])
        sources, source_numbers = np.unique([_profile(term) for term in terms], axis=0, return_inverse=True)
        profiles, receiver_numbers = np.unique(profiles, axis=0, return_inverse=True)
        pairs = np.stack(np.meshgrid(source_numbers, receiver_numbers, indexing="ij"), axis=-1).reshape(-1, 2)
        spectra = {wavelet: self.grid.spectrum(wavelet) for wavelet in {term.wavelet for term in terms} if wavelet}
        derivatives = self.grid.s ** np.array([[receiver.derivative] for receiver in receivers])
        drives = np.array(
            [term.shape.amplitude * spectra[term.wavelet] * derivatives for term in terms if term.wavelet]
        )
        shots = np.array([problem.shots.index(term.shot) if term.shot else 0 for term in terms])
        return _Survey(sources, profiles, pairs, self._lateral(terms, receivers, depths), drives, shots)

    def _surveys(self, point: Array) -> list[_Survey]:
        """Return the plane waves, and the other sources. The last result is kept, since most batches share it."""
        key = point[self._moving].tobytes()
        known = self._known
        if known is None or known[0] != key:
            terms, receivers = self._acquisition(point)
            groups = ([term for term in terms if isinstance(term.shape, PlaneWave) == plane] for plane in (True, False))
            self._known = known = key, [self._survey(group, receivers) for group in groups if group]
        return known[1]

    def _responses(self, survey: _Survey, stacks: Stacks) -> Array:
        """Return the responses (point, source, receiver, s) to wavelets that are impulses."""
        s = self.grid.s
        wavenumbers = survey.lateral.wavenumbers
        out = np.zeros((len(stacks.edges), len(s), len(survey.pairs)), dtype=complex)
        quadrature = (
            self._reach,
            max(self._propagating, float(wavenumbers.max())),
            survey.lateral.is_round,
            _gauss_table(),
        )
        medium = stacks.edges, stacks.materials, stacks.conditions, stacks.wall_weights
        places = survey.sources, survey.receivers, quadrature, survey.pairs, survey.lateral.weights

        def run(tasks: slice) -> None:
            depth_kernel.respond((tasks.start, tasks.stop), s, wavenumbers, *medium, *places, out)

        parallel_slices(run, len(out) * len(s), math.ceil(_RESPONSES_PER_THREAD / len(wavenumbers)))
        return out.mT.reshape(len(out), *survey.drives.shape)

    def _groups(self, points: Array) -> Iterator[Indices | slice]:
        """Yield the rows of the points that have the same sources and receivers."""
        if not self._moving:
            yield slice(None)
            return
        numbers = np.unique(points[:, self._moving], axis=0, return_inverse=True)[1].ravel()
        order = np.argsort(numbers, kind="stable")
        yield from np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)

    @property
    def work(self) -> int:
        """One point costs about this many passages of a wave through a layer or a station, or sums for a pair."""
        total = 0
        for survey in self._surveys(self.problem.box.middle):
            widths = np.append(survey.sources[:, 1], survey.receivers[:, 1])
            stations = np.where(widths > 0, _STATIONS_PER_GAUSSIAN, 1).sum()
            passages = 2 * len(self.problem.layers) + stations * (1 + len(survey.sources) / 4) + len(survey.pairs) / 20
            total += int(len(survey.lateral.wavenumbers) * passages)
        return self.grid.count * total

    def spectra(self, points: Array) -> Array:
        """Return the traces' spectra (point, trace, s) at points (point, parameter). `grid` turns them into traces."""
        problem = self.problem
        shape = len(points), max(len(problem.shots), 1), len(problem.receivers), self.grid.count
        spectra = np.zeros(shape, dtype=complex)
        for rows in self._groups(points):
            own = points[rows]
            stacks = self.builder.at(own)
            for survey in self._surveys(own[0]):
                responses = self._responses(survey, stacks)
                for source, shot in enumerate(survey.shots):
                    spectra[rows, shot] += responses[:, source] * survey.drives[source]
        return spectra.reshape(len(points), -1, self.grid.count)

    def traces(self, points: Array) -> Array:
        """Return the traces (point, trace, sample) at the recording's samples."""
        return self.grid.evenly(self.spectra(points), self.problem.samples)
