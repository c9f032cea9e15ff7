"""Building W_M: choose snapshots on a sample of the modes, then reduce exactly on all of them."""

from dataclasses import dataclass, replace

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import ConvergenceError, warn
from rbwave.offline.blocks import Mapper, job_modes, job_sums, jobs
from rbwave.offline.checkpoint import Checkpoints, Pass, State
from rbwave.offline.enclosure_space import EnclosureSpace, relative_loose_bounds
from rbwave.offline.greedy import Stop
from rbwave.offline.outlook import predicted_size, what_to_narrow
from rbwave.offline.points import Sampler
from rbwave.offline.projection import Projection
from rbwave.offline.sums import Reduction
from rbwave.online.records import Recipe
from rbwave.progress import task, track
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.frame import Frame
from rbwave.truth.very_weak.modes import ModeSurvey

_MOST_ROUNDS = 4


def snapshot_accuracy(goal: float) -> float:
    """The loose bound magnifies a snapshot's error some hundred times."""
    return float(np.clip(2e-4 * goal, 1e-13, 1e-8))


@dataclass(frozen=True, eq=False)
class Built:
    #: In a basis that is orthonormal in X.
    reduction: Reduction
    exact_pass: Pass
    history: Array
    #: The largest relative loose bound that validation found.
    loose_bound: float
    stop: Stop


class Builder:
    def __init__(
        self,
        truth: Discretization,
        goal: float,
        most: int,
        training: Array,
        sampler: Sampler,
        checkpoints: Checkpoints,
    ) -> None:
        self.truth, self.goal, self.most, self.training = truth, goal, most, training
        self.sampler, self.checkpoints = sampler, checkpoints
        with task("Surveying the modes"):
            self.survey = ModeSurvey(truth.whole, truth.medium)
        self._warned = False

    def build(self, state: State, mapper: Mapper) -> Built:
        """The sample only guides the choice. If the exact pass misses the goal, it gets richer and the aim lower."""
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
        truth, accuracy = self.truth, snapshot_accuracy(self.goal)
        modes = self.survey.loaded(0.05 * aim * self.survey.norm)
        sample = self.survey.sample(modes, richness)
        space = EnclosureSpace(
            Projection(Frame(sample, truth.medium), accuracy), self.sampler, self.training, self.most
        )
        with task("Choosing snapshots") as report:

            def on_growth() -> None:
                self.checkpoints.update(State(np.array(space.points), np.array(space.history)))
                report(float(np.log(np.clip(space.history[-1] / 100, aim / 100, 1)) / np.log(aim / 100)))
                self._forecast(space, aim)

            for point, error in list(zip(state.points, state.history, strict=True))[: self.most]:
                space.take(point, error)
            space.on_growth = on_growth
            if not space.points:
                space.take(truth.medium.box.mean(axis=0), np.inf)
            stop = space.run(aim * (0.9 if sample.modes == len(modes) else 0.5), margin=0.7)
        self.training, points, norms = space.training, np.array(space.points), np.array(space.norms)
        recipe = Recipe(points, space.projection.reduction().combination / norms[:, None], modes, accuracy)
        return State(points, np.array(space.history), Pass(self.goal, stop.value, recipe, norms))

    def _forecast(self, space: EnclosureSpace, aim: float) -> None:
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
        shares = job_modes(self.truth.whole, current.recipe.modes)[current.done :]
        for sums in track(
            mapper(job_sums, jobs(self.truth, current.recipe, shares)), "Reducing all modes", len(shares)
        ):
            current = replace(current, done=current.done + 1, sums=current.sums + sums if current.sums else sums)
            state = replace(state, exact_pass=current)
            self.checkpoints.update(state)
        return state

    def _check(self, state: State) -> Built | None:
        """None if the sample missed so much that the basis is numerically dependent on all modes."""
        current, truth = state.exact_pass, self.truth
        assert current is not None and current.sums is not None
        recipe, eigenvalues = current.recipe, np.linalg.eigvalsh(current.sums.product)
        if not eigenvalues[0] > 1e-10 * eigenvalues[-1]:
            return None
        sums = current.sums.with_unreached_load(self.survey.unreached_load(recipe.modes))
        combination = recipe.combination * current.norms[:, None]
        reduction = Reduction.start(truth.medium, truth.time, sums, combination, recipe.accuracy).orthonormal()
        system = reduction.system(len(combination))
        count = self.sampler.validation_count(system.size)
        errors = self.sampler.search(lambda points: relative_loose_bounds(system, points), count)[1]
        if not np.isfinite(errors[0]):
            return None
        return Built(reduction, current, state.history, float(errors[0]), Stop(current.stop))
