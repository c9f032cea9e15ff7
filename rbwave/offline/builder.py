"""Build the enriched space V_M: choose snapshots on a surrogate, then project the whole truth model exactly."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rbwave.arrays import Array
from rbwave.cluster import Mapper
from rbwave.errors import ConvergenceError
from rbwave.offline.checkpoint import NO_PASS_NEEDED, ExactPass, SnapshotSelection
from rbwave.offline.forecast import TimeForecast
from rbwave.offline.greedy import Stop
from rbwave.offline.points import Sampler
from rbwave.offline.projected_basis import ProjectedBasis
from rbwave.offline.settings import snapshot_accuracy
from rbwave.offline.snapshot_greedy import SnapshotGreedy
from rbwave.online.pieces import PiecewiseSystem
from rbwave.online.reduced import ReducedSystem
from rbwave.progress import task, track
from rbwave.truth.contract import ExactWorkspace, Partition, Truth
from rbwave.truth.results import ProjectedOperators, SnapshotPlan

#: The snapshots are chosen at most so often, each time on a surrogate of twice the sketch size.
_MAX_ROUNDS = 4
#: A basis is numerically dependent if the extreme eigenvalues of its Gram matrix have a smaller ratio than this.
_MIN_EIGENVALUE_RATIO = 1e-10


def project_partition(partition: Partition) -> ProjectedOperators:
    """Project one partition. A worker can be sent this function for any truth model."""
    return partition.project()


@dataclass(frozen=True, eq=False)
class EnrichedSpace:
    """The space V_M is known by the truth model's exact projection onto it."""

    #: Its basis is orthonormal in the fixed product.
    projected: ProjectedBasis
    exact_pass: ExactPass
    #: These are the largest relative residual bounds before each snapshot, and in the final validation.
    history: Array
    residual_bound: float
    stop: Stop


@dataclass(eq=False)
class EnrichedSpaceBuilder:
    """It takes up to ``max_size`` snapshots, until the relative residual bound meets the ``goal``."""

    truth: Truth
    goal: float
    max_size: int
    training_set: Array
    sampler: Sampler
    save: Callable[[SnapshotSelection], None]
    #: It sees the greedy's history after each snapshot, and may raise an exception to end the greedy.
    monitor: Callable[[list[float], Callable[[], ReducedSystem] | None], None]

    def build(self, state: SnapshotSelection, mapper: Mapper) -> EnrichedSpace:
        """Continue from the checkpoint ``state``, and return the enriched space.

        Each round chooses snapshots on a surrogate, and then projects the whole truth model onto them, which is called
        the exact pass. If the residual bound then misses the goal, the next round doubles the surrogate's sketch size
        and lowers the greedy's tolerance ``target``.
        """
        target = self.goal
        space = None
        for attempt in range(_MAX_ROUNDS):
            if attempt or not state.exact_pass or state.exact_pass.goal != self.goal:
                state = self._select(state, target, sketch_size=2**attempt)
            space = self._validate(self._run_pass(state, mapper)) or space
            if space is None:
                continue
            if space.residual_bound <= self.goal or space.stop != Stop.GOAL:
                return space
            # Lower the tolerance by the factor of the miss, but by at least 30% and at most tenfold.
            target *= np.clip(self.goal / space.residual_bound, 0.1, 0.7)
        if space is None:
            raise ConvergenceError("round-off made the snapshots linearly dependent; loosen the tolerance")
        return replace(space, stop=Stop.FLOOR)

    def _select(self, state: SnapshotSelection, target: float, sketch_size: int) -> SnapshotSelection:
        """Add snapshots to those of ``state`` until the surrogate meets the target."""
        self.monitor(state.history.tolist(), None)
        accuracy = snapshot_accuracy(self.goal)
        workspace = self.truth.surrogate(state.box, target, sketch_size)
        greedy = SnapshotGreedy(self.truth, workspace, accuracy, self.sampler, self.training_set, self.max_size)
        earlier = list(zip(state.points, state.history, strict=True))[: self.max_size]
        for point, error in track(earlier, "Solving the chosen snapshots again", len(earlier)):
            greedy.take(point, error)
        is_first = sketch_size == 1 and state.box.ranges == self.truth.terms.box.ranges
        forecast = TimeForecast(workspace.pass_cost, announces=is_first)
        target *= workspace.trust
        with task("Choosing snapshots") as report:

            def on_growth(grown: SnapshotGreedy) -> None:
                self.save(SnapshotSelection(state.box, np.array(grown.points), np.array(grown.history)))
                report(*forecast.tick(grown.system, grown.history, target, self.max_size))
                self.monitor(grown.history, lambda: grown.system)

            greedy.on_growth = on_growth
            if not greedy.points:
                greedy.begin()
            stop = greedy.run(target)
        self.training_set = greedy.training_set
        points, norms = np.array(greedy.points), np.array(greedy.norms)
        combination = greedy.basis.projected().combination / norms[:, None]
        current = ExactPass(self.goal, stop.value, SnapshotPlan(points, combination, workspace.modes, accuracy), norms)
        if isinstance(workspace, ExactWorkspace):
            current = replace(current, done=NO_PASS_NEEDED, operators=greedy.basis.exact_operators())
        return SnapshotSelection(state.box, points, np.array(greedy.history), current)

    def _run_pass(self, state: SnapshotSelection, mapper: Mapper) -> SnapshotSelection:
        """Add up the projections of the partitions that are not yet done."""
        current = state.exact_pass
        assert current is not None
        if current.done == NO_PASS_NEEDED:
            return state
        count, partitions = self.truth.partitions(current.snapshot_plan, current.done)
        for part in track(mapper(project_partition, partitions), "Reducing the truth model", count):
            total = current.operators + part if current.operators else part
            current = replace(current, done=current.done + 1, operators=total)
            state = replace(state, exact_pass=current)
            self.save(state)
        return state

    def _validate(self, state: SnapshotSelection) -> EnrichedSpace | None:
        """Search for the largest residual bound. Return None if the basis is numerically dependent."""
        current = state.exact_pass
        assert current is not None and current.operators is not None
        eigenvalues = np.linalg.eigvalsh(current.operators.product)
        if not eigenvalues[0] > _MIN_EIGENVALUE_RATIO * eigenvalues[-1]:
            return None
        plan = current.snapshot_plan
        combination = plan.combination * current.norms[:, None]
        projected = ProjectedBasis.start(self.truth, state.box, current.operators, combination, plan.accuracy)
        projected = projected.orthonormal()
        system = PiecewiseSystem([projected.system(len(combination))])
        errors = self.sampler.search(system.relative_residual_bounds, self.sampler.validation_count(system.size))[1]
        if not np.isfinite(errors[0]):
            return None
        return EnrichedSpace(projected, current, state.history, float(errors[0]), Stop(current.stop))
