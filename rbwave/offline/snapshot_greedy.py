"""This greedy builds the enriched space V_M from truth solves, driven by the a posteriori residual bound Δ."""

import numpy as np

from rbwave.arrays import Array, slices
from rbwave.errors import InputError
from rbwave.offline.greedy import GreedySurrogate
from rbwave.offline.points import Sampler
from rbwave.offline.projection import GrowingBasis
from rbwave.online.pieces import MIN_NORM, PiecewiseSystem
from rbwave.online.reduced import ReducedSystem
from rbwave.truth.contract import Truth, Workspace

#: One step may spend this many multiplications on all training points. Beyond that, it takes them in batches.
_EAGER_WORK = 3e8
_BATCH = 48
#: Snapshots stay well above the smallest norm that a query accepts, since the wave may be weaker between them.
_MIN_SNAPSHOT_NORM = 1e10 * MIN_NORM


class SnapshotGreedy(GreedySurrogate):
    """It solves snapshots in the ``workspace`` to a relative ``accuracy``, on the box of the ``sampler``."""

    def __init__(
        self, truth: Truth, workspace: Workspace, accuracy: float, sampler: Sampler, training_set: Array, max_size: int
    ) -> None:
        super().__init__(sampler, training_set, max_size)
        self.basis = GrowingBasis(truth, sampler.box, workspace, accuracy)
        #: The basis gets each snapshot divided by its norm.
        self.norms: list[float] = []
        self._last_errors = np.empty(0)
        self._system: ReducedSystem | None = None

    @property
    def system(self) -> ReducedSystem:
        """This is the reduced system on the present basis, with N = M."""
        if self._system is None or self._system.enclosure_size != len(self.basis):
            self._system = self.basis.projected().system(len(self.basis))
        return self._system

    def begin(self) -> None:
        """Take the first snapshot: in the middle, unless the load vanishes there."""
        middle = self.basis.box.middle
        if not any(self.take(point, np.inf) for point in (middle, *self.training_set)):
            raise self._refusal(middle, "there is no wave", "give a source that does not vanish")

    def _refusal(self, point: Array, cause: str, fix: str) -> InputError:
        place = ", ".join(f"{name}={value:g}" for name, value in self.basis.box.named(point).items())
        return InputError(f"{self.basis.truth.problem.label}: around {place}, {cause}; {fix}")

    def errors(self, points: Array) -> Array:
        return PiecewiseSystem([self.system]).relative_residual_bounds(points)

    def training_errors(self) -> Array:
        """With a large basis, evaluate only the points that were worst when last seen, and give the others zero."""
        count = len(self.training_set)
        # Each point takes one Cholesky factorisation, and one product with the residual's triangular factor.
        work_per_point = len(self.basis) ** 3 / 6 + self.system.residual.size / 4
        if count * work_per_point < _EAGER_WORK:
            self._last_errors = self.errors(self.training_set)
            return self._last_errors
        self._last_errors = np.append(self._last_errors, np.full(count - len(self._last_errors), np.inf))
        order = np.argsort(-self._last_errors, kind="stable")
        errors = np.zeros(count)
        for part in slices(count, _BATCH):
            batch = order[part]
            # A weak greedy needs only a point within a factor of the worst.
            if errors.max() > max(self.target, 0.1 * min(self._last_errors[batch[0]], self.history[-1])):
                break
            errors[batch] = self._last_errors[batch] = self.errors(self.training_set[batch])
        return errors

    def add(self, point: Array) -> bool:
        # A snapshot should cancel the bound at its own point. Where that fails, round-off is all that is left.
        if any(np.array_equal(point, earlier) for earlier in self.points):
            return False
        snapshot, norm = self.basis.workspace.snapshot(point, self.basis.accuracy)
        if not snapshot.any():
            return False
        if not _MIN_SNAPSHOT_NORM < norm < 1 / _MIN_SNAPSHOT_NORM:
            cause = f"the wave's norm is not from {_MIN_SNAPSHOT_NORM:g} to {1 / _MIN_SNAPSHOT_NORM:g}"
            raise self._refusal(point, cause, "choose other units, or narrow the range")
        size = len(self.basis)
        self.basis.append(snapshot / norm)
        if len(self.basis) > size:
            self.norms.append(norm)
        return len(self.basis) > size
