"""Training on one box of parameters: the whole range, or a piece of it."""

import copy
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.offline import settings, splitting
from rbwave.offline.basis_greedy import BasisGreedy, relative_errors
from rbwave.offline.builder import Builder, EnrichedSpace
from rbwave.offline.checkpoint import SnapshotSelection, TrainedPiece
from rbwave.offline.cluster import Mapper
from rbwave.offline.greedy import Stop
from rbwave.offline.outlook import predicted_size, what_to_narrow
from rbwave.offline.points import Sampler
from rbwave.online.contents import Piece, TrainingRecord
from rbwave.online.reduced import ReducedSystem
from rbwave.problem.parameters.box import ParameterBox
from rbwave.progress import task
from rbwave.truth.contract import Truth


class Cancellation(threading.Event):
    """Ends the jobs on this machine's threads. A copy on a worker is never set."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Cancellation, ()


class TooWide(Exception):
    """The box must be split in these ``boxes``, of about ``size`` snapshots and so many ``seconds`` each."""

    def __init__(self, boxes: list[ParameterBox], size: float, seconds: float) -> None:
        self.boxes, self.size, self.seconds = boxes, size, seconds


@dataclass(frozen=True, eq=False)
class TrainingJob:
    """It can be sent to a worker."""

    truth: Truth
    state: SnapshotSelection
    tol: float
    one_sided: bool
    max_size: int | None
    #: The user's first training points, if any.
    training: Array | None
    may_split: bool
    cancellation: Cancellation = field(default_factory=Cancellation)

    def run(
        self, mapper: Mapper, save: Callable[[SnapshotSelection], None], warn: Callable[[str], None]
    ) -> TrainedPiece:
        """Raises `TooWide` where pieces will do what one space cannot."""
        truth, box, sampler = self.truth, self.state.box, Sampler(self.state.box)
        goal = self.tol * (0.9 if self.one_sided else settings.loose_share(truth))
        most, points = settings.most_snapshots(truth, self.max_size), sampler.draw(500 * min(len(box), 4))
        most = min(most, self.max_size or most) if self.one_sided else most
        watch = _Watch(self, goal, most, warn)
        built = Builder(truth, goal, most, points, sampler, save, watch).build(self.state, mapper)
        if self.training is not None:
            inside = self.training[np.all((box.ends[0] <= self.training) & (self.training <= box.ends[1]), axis=1)]
            points = inside if len(inside) else points
        return self._finish(built, sampler, points, warn)

    def run_aside(self) -> tuple[TrainedPiece | list[ParameterBox], list[str]]:
        """On a thread or a worker, beside other jobs: the result or the boxes to train instead, and the warnings."""
        messages: list[str] = []
        try:
            return replace(self, truth=copy.copy(self.truth)).run(map, lambda state: None, messages.append), messages
        except TooWide as split:
            return split.boxes, messages

    def _choose_basis(
        self, built: EnrichedSpace, sampler: Sampler, points: Array
    ) -> tuple[BasisGreedy, Stop, Array, Array]:
        """V_N within V_M, why the choice ended, and the validation points with their errors, the worst first."""
        box, greedy = (
            self.state.box,
            BasisGreedy(built.projected, sampler, points, self.max_size or settings.MOST_SNAPSHOTS),
        )
        greedy.take(points[np.argmin(np.abs((points - box.middle) / np.ptp(box.ends, axis=0)).sum(axis=1))], np.inf)
        # Where V_M fell short, aiming below its own bound would only make N as large as M.
        goal = self.tol if built.loose_bound < 0.9 * self.tol else 1.2 * built.loose_bound
        while True:
            stop = greedy.run(goal, 0.98 if len(box) == 1 else 0.93)
            worst, errors = sampler.search(greedy.errors, 2 * sampler.validation_count(len(greedy.points)))
            if errors[0] <= goal or stop != Stop.GOAL:
                return greedy, stop, worst, errors
            greedy.training = np.vstack([greedy.training, worst[:20]])

    def _finish(
        self, built: EnrichedSpace, sampler: Sampler, points: Array, warn: Callable[[str], None]
    ) -> TrainedPiece:
        exact, tol = built.exact_pass, self.tol
        with task("Choosing the reduced basis"):
            if self.one_sided:
                projected, stop, chosen, history = (
                    built.projected,
                    built.stop,
                    exact.snapshot_plan.points,
                    built.history,
                )
                measure = partial(relative_errors, projected.system(len(projected)))
                worst, errors = sampler.search(measure, sampler.validation_count(len(projected)))
            else:
                greedy, stop, worst, errors = self._choose_basis(built, sampler, points)
                projected, chosen, history = greedy.projected, np.array(greedy.points), np.array(greedy.history)
        size, error = len(chosen), min(float(errors[0]), 1e30)
        system = projected.system(size)
        if error <= tol:
            reason = "tolerance reached"
            if built.loose_bound > exact.goal and not self.one_sided:
                overshoot = f"{built.loose_bound:.1e} of the norm"
                warn(f"the bounds hold, but may overshoot by {overshoot}; loosen tol for sharper ones")
        elif stop == Stop.CAP and self.max_size:
            reason = (
                f"size cap reached: N = {size} leaves a relative error of {error:.1e}; raise --max-size or loosen --tol"
            )
        elif built.stop == Stop.CAP:
            reached = f"{system.enclosure_size} snapshots bound the error by {error:.1e} only"
            reason = f"size cap reached: {reached}; {what_to_narrow(system)}"
        else:
            fix = "loosen --tol, or use a coarser mesh without tiny cells"
            reason = f"round-off floor reached at a relative error of {error:.1e}; {fix}"
        training = TrainingRecord(
            unknowns=self.truth.unknowns,
            tol=tol,
            max_relative_error=error,
            worst_point=worst[0].tolist(),
            converged=error <= tol,
            stop_reason=reason,
            points=chosen.tolist(),
            errors=_after_each(history, error),
            loose_bounds=_after_each(built.history, built.loose_bound),
            one_sided=self.one_sided,
        )
        snapshot_plan = replace(exact.snapshot_plan, combination=projected.combination[:, :size] / exact.norms[:, None])
        return TrainedPiece(Piece(system, projected.sums.outputs, snapshot_plan, None), training)


class _Watch:
    """Follows the greedy's decay, and acts once it looks too slow."""

    def __init__(self, job: TrainingJob, goal: float, most: int, warn: Callable[[str], None]) -> None:
        self._job, self._goal, self._most, self._warn = job, goal, most, warn
        box = job.state.box
        is_whole = np.array_equal(box.ends, job.truth.terms.box.ends)
        #: The size from which the decay is judged.
        self._patience = (32 if len(box) == 1 else 96) if is_whole else 2 * splitting.piece_size(len(box), most)
        self._may_split, self._reassured, self._warned = job.may_split, False, False

    def __call__(self, history: list[float], system: Callable[[], ReducedSystem] | None) -> None:
        """Without a ``system``, the history is that of a resumed run, whose snapshots are not yet solved again."""
        if self._job.cancellation.is_set():
            raise KeyboardInterrupt
        size, box, most = len(history), self._job.state.box, self._most
        if size < most and (self._reassured or size < self._patience or (system and size % 16)):
            return
        predicted = predicted_size(history, len(box), self._goal)
        if self._may_split and history[-1] > self._goal and (size >= most or predicted > most * min(len(box) / 2, 2)):
            found = splitting.plan(self._job.truth, box, self._goal, most, size >= most)
            if found and len(found[0]) > 1:
                raise TooWide(*found)
            self._may_split = self._reassured = found is not None
        late = (192 if len(box) == 1 else 96) <= size < most
        if system and late and predicted > 2 * most and not (self._reassured or self._warned):
            self._warned = True
            self._warn(
                f"the tolerance looks out of reach: after {size} of at most {most} snapshots the bound "
                f"falls too slowly; {what_to_narrow(system())}"
            )


def _after_each(history: Array, last: float) -> list[float]:
    """The greedy notes its error before each extension, and a model after it. JSON has no infinity."""
    return np.minimum([*history[1:], last], 1e30).tolist()
