"""The greedy for the larger space V_M, driven by the loose bound Δ."""

from collections.abc import Callable

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.offline.greedy import Surrogate
from rbwave.offline.points import Sampler
from rbwave.offline.projection import GrowingBasis
from rbwave.online.pieces import PiecewiseSystem
from rbwave.online.reduced import ReducedSystem

#: Multiplications that one step may spend on evaluating all training points.
_EAGER_WORK = 3e8
_BATCH = 48
#: Below this norm, the squares of a wave's errors underflow, and its bounds with them.
_LEAST_NORM = 1e-130


def relative_loose_bounds(system: ReducedSystem, points: Array) -> Array:
    """Δ / ‖u_M‖, and infinity where the reduced matrix is not positive definite."""
    return PiecewiseSystem([system]).relative_residual_bounds(points)


class SnapshotGreedy(Surrogate):
    def __init__(self, projection: GrowingBasis, sampler: Sampler, training: Array, most: int) -> None:
        super().__init__(sampler, training, most)
        self.projection = projection
        #: The norm of each snapshot. The projection gets them divided by it.
        self.norms: list[float] = []
        #: It gets the greedy as an argument, since a closure would keep the basis alive in a cycle.
        self.on_growth: Callable[[SnapshotGreedy], None] | None = None
        self._known = np.empty(0)
        self._system: ReducedSystem | None = None

    @property
    def system(self) -> ReducedSystem:
        if self._system is None or self._system.enclosure_size != len(self.projection):
            self._system = self.projection.projected().system(len(self.projection))
        return self._system

    def begin(self) -> None:
        """Take the first snapshot: in the middle, unless the load vanishes there."""
        if not any(self.take(point, np.inf) for point in (self.projection.box.middle, *self.training)):
            raise self._refusal(self.projection.box.middle, "there is no wave", "give a source that does not vanish")

    def _refusal(self, point: Array, cause: str, fix: str) -> InputError:
        place = ", ".join(f"{name}={value:g}" for name, value in self.projection.box.named(point).items())
        return InputError(f"{self.projection.truth.problem.label}: around {place}, {cause}; {fix}")

    def errors(self, points: Array) -> Array:
        return relative_loose_bounds(self.system, points)

    def training_errors(self) -> Array:
        """With a large basis, only the points that were worst when last seen are evaluated again."""
        size, count = len(self.projection), len(self.training)
        if count * (size**3 / 6 + self.system.residual.size / 4) < _EAGER_WORK:
            self._known = self.errors(self.training)
            return self._known
        self._known = np.append(self._known, np.full(count - len(self._known), np.inf))
        fresh, order = np.zeros(count), np.argsort(-self._known, kind="stable")
        for start in range(0, count, _BATCH):
            batch = order[start : start + _BATCH]
            if fresh.max() > max(self.aim, 0.1 * min(self._known[batch[0]], self.history[-1])):
                break
            fresh[batch] = self._known[batch] = self.errors(self.training[batch])
        return fresh

    def add(self, point: Array) -> bool:
        size = len(self.projection)
        # A snapshot should cancel the bound at its own point. Where that fails, round-off is all that is left.
        if any(np.array_equal(point, earlier) for earlier in self.points):
            return False
        snapshot, norm = self.projection.workspace.snapshot(point, self.projection.accuracy)
        if not snapshot.any():
            return False
        if not _LEAST_NORM < norm < 1 / _LEAST_NORM:
            cause = f"the wave's norm is not from {_LEAST_NORM:g} to {1 / _LEAST_NORM:g}"
            raise self._refusal(point, cause, "choose other units, or narrow the range")
        self.projection.append(snapshot / norm)
        if len(self.projection) > size:
            self.norms.append(norm)
        return len(self.projection) > size

    def grown(self) -> None:
        if self.on_growth:
            self.on_growth(self)
