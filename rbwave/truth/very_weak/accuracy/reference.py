"""The PDE's own traces, from the series in the medium's modes, and the errors of other traces against them.

The series fades out below its cutoff. Its doubt is extrapolated from the effect of fading it out earlier, and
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
from rbwave.truth.very_weak.accuracy.tapers import fades, lost_kink
from rbwave.truth.very_weak.accuracy.time_pieces import TIME_NODES

#: More modes are taken while the doubt adds more than this share to an error.
_DOUBT = 0.2
_KEPT_NUMBERS = 2**23


def is_measurable(problem: Problem) -> bool:
    """A model file keeps only the loads of Python functions, which say nothing about any other mesh."""
    return not any(isinstance(t.shape, StoredShape) or isinstance(t.wavelet, StoredWavelet) for t in problem.terms)


@dataclass(frozen=True, eq=False)
class ModalTraces:
    #: As (receiver, time), at the Gauss nodes of equal pieces, and those nodes' weights.
    values: Array
    weights: Array
    #: The norm of what each trace may lack.
    doubt: Array
    #: Where a term lies wholly above the cutoff, the share of it that each receiver would record.
    blind: Array


#: From a level's cutoff and its traces to the traces to be judged, the reference's at the same times, and weights.
Candidate = Callable[[float, ModalTraces], tuple[Array, Array, Array]]


class Reference:
    """The PDE's solution for one problem. It does not depend on the mesh or on the receivers' widths."""

    def __init__(self, problem: Problem) -> None:
        self.expansion = Expansion(problem)
        self.series = Series(self.expansion)
        self.centers = np.reshape([receiver.center for receiver in problem.receivers], (-1, problem.dimension))
        ends = np.abs(self.centers[..., None] / np.array(problem.size)[:, None] - [0, 1]) <= SAME_PLACE
        #: Whether each receiver lies on a Dirichlet wall.
        self.on_wall = np.any(ends & (np.array(problem.walls) == "dirichlet"), axis=(1, 2))
        self._known: dict[tuple[float, bytes, bytes], ModalTraces] = {}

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
        """For ``widths`` (receiver, axis), of which zero is a point."""
        key = cutoff, speeds.tobytes(), widths.tobytes()
        found = self._known.get(key) or self._traces(cutoff, speeds, widths)
        if sum(known.values.size for known in (*self._known.values(), found)) <= _KEPT_NUMBERS:
            self._known[key] = found
        return found

    def errors(
        self, candidate: Candidate, speeds: Array, widths: Array, size: float, negligible: float
    ) -> tuple[Array, Array]:
        """Each trace's relative error as it was found, and with the doubt. ``size`` is a typical trace's norm."""
        arrival = self.arrival(speeds)
        for cutoff in self.expansion.cutoffs(speeds, self.expansion.responses.trace_reach):
            exact = self.traces(cutoff, speeds, widths)
            compared = candidate(cutoff, exact)
            found = trace_errors(*compared, arrival, size)
            most = np.maximum(trace_errors(*compared, arrival, size, exact.doubt), exact.blind)
            if np.all(most <= (1 + _DOUBT) * found + negligible):
                break
        return np.minimum(found, most), most

    def _traces(self, cutoff: float, speeds: Array, widths: Array) -> ModalTraces:
        expansion, problem, count = self.expansion, self.expansion.problem, len(widths)
        level = expansion.level(cutoff, speeds)
        nodes, heard = level.heard(self.centers, widths)
        omega, top = nodes * speeds.min(), level.modes.cutoff * speeds.min()
        kept = fades(omega / top)[:, None]
        pieces = expansion.responses.pieces(top, 1e-3 * problem.accuracy**2)
        weights = np.tile(unit_gauss(TIME_NODES)[1] * problem.duration / pieces, pieces)
        faded, unseen = np.zeros((3 * count, len(weights))), np.zeros(count)
        above = expansion.content.above(top, speeds)
        for number, group in enumerate(expansion.groups):
            part = expansion.responses.superpose(number, omega, np.vstack(kept * heard[number]), pieces)
            for shape in group.shapes if problem.dimension == 1 and not isinstance(group.drive, str) else ():
                if isinstance(shape, Point):
                    lost = lost_kink(problem, shape, speeds, top, self.centers, widths)
                    part += np.outer(lost, expansion.responses.wavelet(number, pieces))
            share = min(above[group.terms].max(), 0.99)
            faded += part
            unseen += trace_norms(part[:count], weights) * share / np.sqrt(1 - share**2)
        passed = np.exp(-((top / speeds.max() * widths.min(axis=1)) ** 2) / 2)
        last, earlier = trace_norms(np.diff(faded.reshape(3, count, -1), axis=0), weights)
        # Twice the rest of a geometric series, and at most what is left of one that converges like 1 / cutoff.
        ratio = np.clip(last / np.where(earlier > 0, earlier, 1.0), 0.25, 2 / 3)
        doubt = np.hypot(2 * last * ratio / (1 - ratio), passed * unseen)
        return ModalTraces(faded[:count].copy(), weights, doubt, passed * (above.max() > 0.99))
