"""Building V_M: choose snapshots on a stand-in for the truth model, then reduce exactly on all of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import ConvergenceError
from rbwave.offline.checkpoint import Pass, Selection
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
from rbwave.truth.contract import ExactWorkspace, Share, Truth
from rbwave.truth.results import Recipe, Sums

_MOST_ROUNDS = 4


def share_sums(share: Share) -> Sums:
    return share.sums()


@dataclass(frozen=True, eq=False)
class Built:
    #: In a basis that is orthonormal in the fixed product.
    projected: ProjectedBasis
    exact_pass: Pass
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
    save: Callable[[Selection], None]
    #: Sees the greedy's history after each snapshot, and may raise to end it.
    watch: Callable[[list[float], Callable[[], ReducedSystem] | None], None]

    def build(self, state: Selection, mapper: Mapper) -> Built:
        """The stand-in only guides the choice. If the exact pass misses the goal, it gets richer and the aim lower."""
        aim, built = self.goal, None
        for attempt in range(_MOST_ROUNDS):
            if attempt or not state.exact_pass or state.exact_pass.goal != self.goal:
                state = self._select(state, aim, richness=2**attempt)
            built = self._check(self._run_pass(state, mapper)) or built
            if built and (built.loose_bound <= self.goal or built.stop != Stop.GOAL):
                return built
            aim *= np.clip(self.goal / built.loose_bound, 0.1, 0.7) if built else 1.0
        if built is None:
            raise ConvergenceError("round-off made the snapshots linearly dependent; loosen the tolerance")
        return replace(built, stop=Stop.FLOOR)

    def _select(self, state: Selection, aim: float, richness: int) -> Selection:
        self.watch(state.history.tolist(), None)
        accuracy, workspace = snapshot_accuracy(self.goal), self.truth.stand_in(state.box, aim, richness)
        projection = GrowingBasis(self.truth, state.box, workspace, accuracy)
        space = SnapshotGreedy(projection, self.sampler, self.training, self.most)
        earlier = list(zip(state.points, state.history, strict=True))[: self.most]
        for point, error in track(earlier, "Solving the chosen snapshots again", len(earlier)):
            space.take(point, error)
        is_first = richness == 1 and state.box.ranges == self.truth.terms.box.ranges
        clock, aim = Clock(workspace.pass_cost, announces=is_first), aim * workspace.trust
        with task("Choosing snapshots") as report:

            def on_growth(space: SnapshotGreedy) -> None:
                self.save(Selection(state.box, np.array(space.points), np.array(space.history)))
                report(*clock.tick(space.system, space.history, aim, self.most))
                self.watch(space.history, lambda: space.system)

            space.on_growth = on_growth
            if not space.points:
                space.begin()
            stop = space.run(aim, margin=0.7)
        self.training, points, norms = space.training, np.array(space.points), np.array(space.norms)
        recipe = Recipe(points, projection.projected().combination / norms[:, None], workspace.modes, accuracy)
        current = Pass(self.goal, stop.value, recipe, norms)
        if isinstance(workspace, ExactWorkspace):
            current = replace(current, done=-1, sums=projection.exact_sums())
        return Selection(state.box, points, np.array(space.history), current)

    def _run_pass(self, state: Selection, mapper: Mapper) -> Selection:
        current = state.exact_pass
        assert current is not None
        if current.done < 0:
            return state
        count, shares = self.truth.shares(current.recipe, current.done)
        for sums in track(mapper(share_sums, shares), "Reducing the truth model", count):
            current = replace(current, done=current.done + 1, sums=current.sums + sums if current.sums else sums)
            state = replace(state, exact_pass=current)
            self.save(state)
        return state

    def _check(self, state: Selection) -> Built | None:
        """None if the stand-in missed so much that the basis is numerically dependent."""
        current, truth = state.exact_pass, self.truth
        assert current is not None and current.sums is not None
        recipe, eigenvalues = current.recipe, np.linalg.eigvalsh(current.sums.product)
        if not eigenvalues[0] > 1e-10 * eigenvalues[-1]:
            return None
        combination = recipe.combination * current.norms[:, None]
        projected = ProjectedBasis.start(truth, state.box, current.sums, combination, recipe.accuracy).orthonormal()
        system = projected.system(len(combination))
        count = self.sampler.validation_count(system.size)
        errors = self.sampler.search(lambda points: relative_loose_bounds(system, points), count)[1]
        if not np.isfinite(errors[0]):
            return None
        return Built(projected, current, state.history, float(errors[0]), Stop(current.stop))
