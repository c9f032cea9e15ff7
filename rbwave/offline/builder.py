"""Building V_M: choose snapshots on a stand-in for the truth model, then reduce exactly on all of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import ConvergenceError
from rbwave.offline.checkpoint import ExactPass, SnapshotSelection
from rbwave.offline.cluster import Mapper
from rbwave.offline.greedy import Stop
from rbwave.offline.outlook import Clock
from rbwave.offline.points import Sampler
from rbwave.offline.projected_basis import ProjectedBasis
from rbwave.offline.projection import GrowingBasis
from rbwave.offline.settings import snapshot_accuracy
from rbwave.offline.snapshot_greedy import SnapshotGreedy, relative_loose_bounds
from rbwave.online.reduced import ReducedSystem
from rbwave.progress import task, track
from rbwave.truth.contract import ExactWorkspace, Partition, Truth
from rbwave.truth.results import ProjectedOperators, SnapshotPlan

_MOST_ROUNDS = 4


def project_partition(share: Partition) -> ProjectedOperators:
    return share.sums()


@dataclass(frozen=True, eq=False)
class EnrichedSpace:
    #: In a basis that is orthonormal in the fixed product.
    projected: ProjectedBasis
    exact_pass: ExactPass
    history: Array
    #: The largest relative loose bound that validation found.
    loose_bound: float
    stop: Stop


@dataclass(eq=False)
class Builder:
    truth: Truth
    goal: float
    most: int
    training: Array
    sampler: Sampler
    save: Callable[[SnapshotSelection], None]
    #: Sees the greedy's history after each snapshot, and may raise to end it.
    watch: Callable[[list[float], Callable[[], ReducedSystem] | None], None]

    def build(self, state: SnapshotSelection, mapper: Mapper) -> EnrichedSpace:
        """The stand-in only guides the choice. If the exact pass misses the goal, it gets richer and the aim lower."""
        aim, built = self.goal, None
        for attempt in range(_MOST_ROUNDS):
            if attempt or not state.exact_pass or state.exact_pass.goal != self.goal:
                state = self._select(state, aim, sketch_size=2**attempt)
            built = self._check(self._run_pass(state, mapper)) or built
            if built and (built.loose_bound <= self.goal or built.stop != Stop.GOAL):
                return built
            aim *= np.clip(self.goal / built.loose_bound, 0.1, 0.7) if built else 1.0
        if built is None:
            raise ConvergenceError("round-off made the snapshots linearly dependent; loosen the tolerance")
        return replace(built, stop=Stop.FLOOR)

    def _select(self, state: SnapshotSelection, aim: float, sketch_size: int) -> SnapshotSelection:
        self.watch(state.history.tolist(), None)
        accuracy, workspace = snapshot_accuracy(self.goal), self.truth.surrogate(state.box, aim, sketch_size)
        projection = GrowingBasis(self.truth, state.box, workspace, accuracy)
        space = SnapshotGreedy(projection, self.sampler, self.training, self.most)
        earlier = list(zip(state.points, state.history, strict=True))[: self.most]
        for point, error in track(earlier, "Solving the chosen snapshots again", len(earlier)):
            space.take(point, error)
        is_first = sketch_size == 1 and state.box.ranges == self.truth.terms.box.ranges
        clock, aim = Clock(workspace.pass_cost, announces=is_first), aim * workspace.trust
        with task("Choosing snapshots") as report:

            def on_growth(space: SnapshotGreedy) -> None:
                self.save(SnapshotSelection(state.box, np.array(space.points), np.array(space.history)))
                report(*clock.tick(space.system, space.history, aim, self.most))
                self.watch(space.history, lambda: space.system)

            space.on_growth = on_growth
            if not space.points:
                space.begin()
            stop = space.run(aim, margin=0.7)
        self.training, points, norms = space.training, np.array(space.points), np.array(space.norms)
        snapshot_plan = SnapshotPlan(
            points, projection.projected().combination / norms[:, None], workspace.modes, accuracy
        )
        current = ExactPass(self.goal, stop.value, snapshot_plan, norms)
        if isinstance(workspace, ExactWorkspace):
            current = replace(current, done=-1, sums=projection.exact_sums())
        return SnapshotSelection(state.box, points, np.array(space.history), current)

    def _run_pass(self, state: SnapshotSelection, mapper: Mapper) -> SnapshotSelection:
        current = state.exact_pass
        assert current is not None
        if current.done < 0:
            return state
        count, shares = self.truth.shares(current.snapshot_plan, current.done)
        for sums in track(mapper(project_partition, shares), "Reducing the truth model", count):
            current = replace(current, done=current.done + 1, sums=current.sums + sums if current.sums else sums)
            state = replace(state, exact_pass=current)
            self.save(state)
        return state

    def _check(self, state: SnapshotSelection) -> EnrichedSpace | None:
        """None if the stand-in missed so much that the basis is numerically dependent."""
        current, truth = state.exact_pass, self.truth
        assert current is not None and current.sums is not None
        snapshot_plan, eigenvalues = current.snapshot_plan, np.linalg.eigvalsh(current.sums.product)
        if not eigenvalues[0] > 1e-10 * eigenvalues[-1]:
            return None
        combination = snapshot_plan.combination * current.norms[:, None]
        projected = ProjectedBasis.start(
            truth, state.box, current.sums, combination, snapshot_plan.accuracy
        ).orthonormal()
        system = projected.system(len(combination))
        count = self.sampler.validation_count(system.size)
        errors = self.sampler.search(lambda points: relative_loose_bounds(system, points), count)[1]
        if not np.isfinite(errors[0]):
            return None
        return EnrichedSpace(projected, current, state.history, float(errors[0]), Stop(current.stop))
