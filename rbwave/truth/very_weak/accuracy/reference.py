"""Compute the PDE's own traces from the series in the medium's modes, and the errors of other traces against them.

The series is tapered below its cutoff. Its uncertainty is extrapolated from the effect of tapering it earlier, and
includes what the data's spectrum shows above the cutoff.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.acquisition.wavelets import StoredWavelet
from rbwave.problem.geometry.shapes import Point, StoredShape
from rbwave.problem.problem import Problem
from rbwave.problem.tables.schema import SAME_PLACE
from rbwave.truth.accuracy.arrivals import Arrival, Arrivals
from rbwave.truth.accuracy.trace_errors import trace_errors, trace_norms
from rbwave.truth.quadrature.cells import unit_gauss
from rbwave.truth.very_weak.accuracy.expansion import Expansion
from rbwave.truth.very_weak.accuracy.series import Series
from rbwave.truth.very_weak.accuracy.tapers import lost_kink, tapers
from rbwave.truth.very_weak.accuracy.time_pieces import TIME_NODES

#: More modes are taken while the uncertainty adds more than this fraction to an error.
_MAX_UNCERTAINTY = 0.2
#: The cached traces hold at most this many numbers.
_MAX_CACHED_NUMBERS = 2**23


def is_measurable(problem: Problem) -> bool:
    """Return False if a model file has kept only the loads of Python functions, which serve no other mesh."""
    return not any(isinstance(t.shape, StoredShape) or isinstance(t.wavelet, StoredWavelet) for t in problem.terms)


@dataclass(frozen=True, eq=False)
class ModalTraces:
    """This holds the traces of the series up to one cutoff."""

    #: The values (receiver, time) are at the Gauss nodes of equal pieces, which have these weights.
    values: Array
    weights: Array
    #: Each trace may be wrong by this norm.
    uncertainty: Array
    #: Where a term lies wholly above the cutoff, each receiver would record this fraction of it.
    unresolved: Array


#: This maps a level's cutoff and traces to the traces to be judged, the reference's at the same times, and weights.
Candidate = Callable[[float, ModalTraces], tuple[Array, Array, Array]]


class Reference:
    """This is the PDE's solution for one problem. It does not depend on the mesh or on the receivers' widths."""

    def __init__(self, problem: Problem) -> None:
        self.expansion = Expansion(problem)
        self.series = Series(self.expansion)
        self.centers = np.reshape([receiver.center for receiver in problem.receivers], (-1, problem.dimension))
        ends = np.abs(self.centers[..., None] / np.array(problem.size)[:, None] - [0, 1]) <= SAME_PLACE
        #: Whether each receiver lies on a Dirichlet wall.
        self.on_wall = np.any(ends & (np.array(problem.walls) == "dirichlet"), axis=(1, 2))
        self._cache: dict[tuple[float, bytes, bytes], ModalTraces] = {}

    def arrival(self, speeds: Array) -> Arrival:
        """Return what has reached each receiver. Nothing reaches one on a Dirichlet wall."""
        return Arrival(*(part & ~self.on_wall for part in self._arrivals.at(self.expansion.edges, speeds)))

    def reached(self, speeds: Array) -> Array:
        return self.arrival(speeds).body

    @cached_property
    def _arrivals(self) -> Arrivals:
        problem = self.expansion.problem
        return Arrivals(problem.terms, problem.size, problem.duration, self.centers)

    def traces(self, cutoff: float, speeds: Array, widths: Array) -> ModalTraces:
        """Return the traces for ``widths`` (receiver, axis), where zero means a point."""
        key = cutoff, speeds.tobytes(), widths.tobytes()
        result = self._cache.get(key) or self._traces(cutoff, speeds, widths)
        if sum(known.values.size for known in (*self._cache.values(), result)) <= _MAX_CACHED_NUMBERS:
            self._cache[key] = result
        return result

    def errors(
        self, candidate: Candidate, speeds: Array, widths: Array, size: float, negligible: float
    ) -> tuple[Array, Array]:
        """Return each trace's relative error, without and with the uncertainty. ``size`` is a typical trace's norm."""
        arrival = self.arrival(speeds)
        for cutoff in self.expansion.cutoffs(speeds, self.expansion.responses.trace_reach):
            exact = self.traces(cutoff, speeds, widths)
            compared = candidate(cutoff, exact)
            measured = trace_errors(*compared, arrival, size)
            maximum = np.maximum(trace_errors(*compared, arrival, size, exact.uncertainty), exact.unresolved)
            if np.all(maximum <= (1 + _MAX_UNCERTAINTY) * measured + negligible):
                break
        return np.minimum(measured, maximum), maximum

    def _traces(self, cutoff: float, speeds: Array, widths: Array) -> ModalTraces:
        expansion = self.expansion
        problem = self.expansion.problem
        count = len(widths)
        level = expansion.level(cutoff, speeds)
        nodes, amplitudes = level.trace_rule(self.centers, widths)
        omega = nodes * speeds.min()
        top = level.modes.cutoff * speeds.min()
        kept = tapers(omega / top)[:, None]
        pieces = expansion.responses.pieces(top, 1e-3 * problem.accuracy**2)
        weights = np.tile(unit_gauss(TIME_NODES)[1] * problem.duration / pieces, pieces)
        tapered = np.zeros((3 * count, len(weights)))
        truncated = np.zeros(count)
        above = expansion.content.above(top, speeds)
        for number, group in enumerate(expansion.groups):
            part = expansion.responses.superpose(number, omega, np.vstack(kept * amplitudes[number]), pieces)
            for shape in group.shapes if problem.dimension == 1 and not isinstance(group.excitation, str) else ():
                if isinstance(shape, Point):
                    lost = lost_kink(problem, shape, speeds, top, self.centers, widths)
                    part += np.outer(lost, expansion.responses.wavelet(number, pieces))
            fraction = min(above[group.terms].max(), 0.99)
            tapered += part
            truncated += trace_norms(part[:count], weights) * fraction / np.sqrt(1 - fraction**2)
        passed = np.exp(-((top / speeds.max() * widths.min(axis=1)) ** 2) / 2)
        last, earlier = trace_norms(np.diff(tapered.reshape(3, count, -1), axis=0), weights)
        # Take twice the rest of a geometric series, and at most what is left of one that converges like 1 / cutoff.
        ratio = np.clip(last / np.where(earlier > 0, earlier, 1.0), 0.25, 2 / 3)
        uncertainty = np.hypot(2 * last * ratio / (1 - ratio), passed * truncated)
        return ModalTraces(tapered[:count].copy(), weights, uncertainty, passed * (above.max() > 0.99))
