"""Building V_M: choose snapshots on a stand-in for the truth model, then reduce exactly on all of it."""

from dataclasses import dataclass, replace

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import ConvergenceError, warn
from rbwave.offline.checkpoint import Checkpoints, Pass, State
from rbwave.offline.cluster import Mapper
from rbwave.offline.greedy import Stop
from rbwave.offline.outlook import predicted_size, what_to_narrow
from rbwave.offline.points import Sampler
from rbwave.offline.projected_basis import ProjectedBasis
from rbwave.offline.projection import Projection
from rbwave.offline.snapshot_greedy import SnapshotGreedy, relative_loose_bounds
from rbwave.problem.parameters import ParameterBox
from rbwave.progress import task, track
from rbwave.truth.contract import Share, Truth
from rbwave.truth.results import Recipe, Sums

_MOST_ROUNDS = 4


def snapshot_accuracy(goal: float) -> float:
    """The loose bound magnifies a snapshot's error some hundred times."""
    return float(np.clip(2e-4 * goal, 1e-13, 1e-8))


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


class Builder:
    def __init__(
        self,
        truth: Truth,
        box: ParameterBox,
        goal: float,
        most: int,
        training: Array,
        sampler: Sampler,
        checkpoints: Checkpoints,
    ) -> None:
        self.truth, self.goal, self.most, self.training = truth, goal, most, training
        self.box, self.sampler, self.checkpoints = box, sampler, checkpoints
        self._warned = False

    def build(self, state: State, mapper: Mapper) -> Built:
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

    def _select(self, state: State, aim: float, richness: int) -> State:
        accuracy, workspace = snapshot_accuracy(self.goal), self.truth.stand_in(self.box, aim, richness)
        projection = Projection(self.truth, self.box, workspace, accuracy)
        space = SnapshotGreedy(projection, self.sampler, self.training, self.most)
        with task("Choosing snapshots") as report:

            def on_growth() -> None:
                self.checkpoints.update(State(np.array(space.points), np.array(space.history)))
                report(float(np.log(np.clip(space.history[-1] / 100, aim / 100, 1)) / np.log(aim / 100)))
                self._forecast(space, aim)

            for point, error in list(zip(state.points, state.history, strict=True))[: self.most]:
                space.take(point, error)
            space.on_growth = on_growth
            if not space.points:
                space.take(self.box.middle, np.inf)
            stop = space.run(aim * workspace.trust, margin=0.7)
        self.training, points, norms = space.training, np.array(space.points), np.array(space.norms)
        recipe = Recipe(points, projection.projected().combination / norms[:, None], workspace.modes, accuracy)
        return State(points, np.array(space.history), Pass(self.goal, stop.value, recipe, norms))

    def _forecast(self, space: SnapshotGreedy, aim: float) -> None:
        size, parameters = len(space.points), self.sampler.dimension
        if self._warned or size % 32 or size < (192 if parameters == 1 else 96):
            return
        if predicted_size(space.history, parameters, aim) > 2 * self.most:
            self._warned = True
            warn(
                f"the tolerance looks out of reach: after {size} of at most {self.most} snapshots the bound "
                f"falls too slowly; {what_to_narrow(space.system)}"
            )

    def _run_pass(self, state: State, mapper: Mapper) -> State:
        current = state.exact_pass
        assert current is not None
        count, shares = self.truth.shares(current.recipe, current.done)
        for sums in track(mapper(share_sums, shares), "Reducing the truth model", count):
            current = replace(current, done=current.done + 1, sums=current.sums + sums if current.sums else sums)
            state = replace(state, exact_pass=current)
            self.checkpoints.update(state)
        return state

    def _check(self, state: State) -> Built | None:
        """None if the stand-in missed so much that the basis is numerically dependent."""
        current, truth = state.exact_pass, self.truth
        assert current is not None and current.sums is not None
        recipe, eigenvalues = current.recipe, np.linalg.eigvalsh(current.sums.product)
        if not eigenvalues[0] > 1e-10 * eigenvalues[-1]:
            return None
        combination = recipe.combination * current.norms[:, None]
        projected = ProjectedBasis.start(truth, self.box, current.sums, combination, recipe.accuracy).orthonormal()
        system = projected.system(len(combination))
        count = self.sampler.validation_count(system.size)
        errors = self.sampler.search(lambda points: relative_loose_bounds(system, points), count)[1]
        if not np.isfinite(errors[0]):
            return None
        return Built(projected, current, state.history, float(errors[0]), Stop(current.stop))
