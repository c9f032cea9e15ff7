"""Train a reduced model on one box of parameters: the whole range, or a piece of it."""

import copy
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rbwave.arrays import Array, within
from rbwave.cluster import Mapper
from rbwave.offline import settings, splitting
from rbwave.offline.basis_greedy import BasisGreedy
from rbwave.offline.builder import EnrichedSpace, EnrichedSpaceBuilder
from rbwave.offline.checkpoint import SnapshotSelection, TrainedPiece
from rbwave.offline.forecast import HUGE_ERROR, predicted_size, what_to_narrow
from rbwave.offline.greedy import Stop
from rbwave.offline.points import Sampler
from rbwave.offline.projected_basis import ProjectedBasis
from rbwave.online.contents import Piece, TrainingRecord
from rbwave.online.pieces import PiecewiseSystem
from rbwave.online.reduced import ReducedSystem
from rbwave.problem.parameters.box import ParameterBox
from rbwave.progress import task
from rbwave.truth.contract import Truth

#: The residual bound alone meets the tolerance if it stays below this fraction of it, which leaves room for round-off.
_ONE_SIDED_FRACTION = 0.9
#: The first training set has this many points for each of the first four parameters.
_POINTS_PER_PARAMETER = 500
#: A failed final validation adds this many of its worst points to the training set.
_ADDED_POINTS = 20
#: The greedy's decay is judged again after this many snapshots.
_SNAPSHOTS_BETWEEN_CHECKS = 16


class Cancellation(threading.Event):
    """Setting this event ends the jobs on this machine's threads. A copy on a worker is never set."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Cancellation, ()


class TooWide(Exception):
    """One basis cannot cover the box, which must be split."""

    def __init__(self, split: splitting.Split) -> None:
        self.split = split


@dataclass(frozen=True, eq=False)
class _ReducedSpace:
    """The first basis vectors of ``projected`` span V_N. Each has its point, and the largest error before it."""

    projected: ProjectedBasis
    points: Array
    history: Array
    stop: Stop
    #: Validation found this largest relative error, at this point.
    error: float
    worst_point: Array


@dataclass(frozen=True, eq=False)
class TrainingJob:
    """A job trains on ``state.box``. It can be sent to a worker."""

    truth: Truth
    state: SnapshotSelection
    tol: float
    one_sided: bool
    max_size: int | None
    #: These are the user's first training points, if any.
    training_set: Array | None
    may_split: bool
    cancellation: Cancellation = field(default_factory=Cancellation)

    def run(
        self, mapper: Mapper, save: Callable[[SnapshotSelection], None], warn: Callable[[str], None]
    ) -> TrainedPiece:
        """Build V_M and then V_N. Raise `TooWide` if pieces can reach the tolerance, but one space cannot."""
        box = self.state.box
        sampler = Sampler(box)
        points = sampler.draw(_POINTS_PER_PARAMETER * min(len(box), 4))
        fraction = self.truth.terms.residual_fraction(bool(self.truth.problem.receivers))
        goal = self.tol * (_ONE_SIDED_FRACTION if self.one_sided else fraction)
        limit = settings.max_snapshots(self.truth, self.max_size)
        if self.one_sided and self.max_size:
            limit = min(limit, self.max_size)
        monitor = _DecayMonitor(self, goal, limit, warn)
        builder = EnrichedSpaceBuilder(self.truth, goal, limit, points, sampler, save, monitor)
        enriched = builder.build(self.state, mapper)
        if self.training_set is not None and (inside := within(box.ends, self.training_set)).any():
            points = self.training_set[inside]
        with task("Choosing the reduced basis"):
            reduced = _keep_all(enriched, sampler) if self.one_sided else self._choose_basis(enriched, sampler, points)
        if reduced.error <= self.tol and enriched.residual_bound > enriched.exact_pass.goal and not self.one_sided:
            overshoot = f"{enriched.residual_bound:.1e} of the norm"
            warn(f"the bounds hold, but may overshoot by {overshoot}; loosen tol for sharper ones")
        return self._piece(enriched, reduced)

    def run_on_worker(self) -> tuple[TrainedPiece | list[ParameterBox], list[str]]:
        """Run beside other jobs. Return the piece, or the boxes to train in its place, and the warnings."""
        messages: list[str] = []
        try:
            return replace(self, truth=copy.copy(self.truth)).run(map, lambda state: None, messages.append), messages
        except TooWide as too_wide:
            return too_wide.split.boxes, messages

    def _choose_basis(self, enriched: EnrichedSpace, sampler: Sampler, points: Array) -> _ReducedSpace:
        """Choose V_N within V_M by a greedy that starts at the training point nearest the middle."""
        box = self.state.box
        greedy = BasisGreedy(enriched.projected, sampler, points, self.max_size or settings.MAX_SNAPSHOTS)
        distances = np.abs((points - box.middle) / np.ptp(box.ends, axis=0)).sum(axis=1)
        greedy.take(points[np.argmin(distances)], np.inf)
        # Where V_M fell short, a goal below its own bound would only make N as large as M.
        bound = enriched.residual_bound
        goal = self.tol if bound < _ONE_SIDED_FRACTION * self.tol else 1.2 * bound
        while True:
            stop = greedy.run(goal, margin=0.98 if len(box) == 1 else 0.93)
            worst, errors = sampler.search(greedy.errors, 2 * sampler.validation_count(len(greedy.points)))
            if errors[0] <= goal or stop != Stop.GOAL:
                break
            greedy.training_set = np.vstack([greedy.training_set, worst[:_ADDED_POINTS]])
        chosen, history = np.array(greedy.points), np.array(greedy.history)
        return _ReducedSpace(greedy.projected, chosen, history, stop, float(errors[0]), worst[0])

    def _piece(self, enriched: EnrichedSpace, reduced: _ReducedSpace) -> TrainedPiece:
        size = len(reduced.points)
        error = min(reduced.error, HUGE_ERROR)
        system = reduced.projected.system(size)
        training = TrainingRecord(
            unknowns=self.truth.unknowns,
            tol=self.tol,
            max_relative_error=error,
            worst_point=reduced.worst_point.tolist(),
            converged=error <= self.tol,
            stop_reason=self._stop_reason(system, error, enriched.stop, reduced.stop),
            points=reduced.points.tolist(),
            errors=_errors_after_extensions(reduced.history, error),
            loose_bounds=_errors_after_extensions(enriched.history, enriched.residual_bound),
            one_sided=self.one_sided,
        )
        combination = reduced.projected.combination[:, :size] / enriched.exact_pass.norms[:, None]
        snapshot_plan = replace(enriched.exact_pass.snapshot_plan, combination=combination)
        return TrainedPiece(Piece(system, reduced.projected.operators.outputs, snapshot_plan, None), training)

    def _stop_reason(self, system: ReducedSystem, error: float, enriched: Stop, reduced: Stop) -> str:
        if error <= self.tol:
            return "tolerance reached"
        if reduced == Stop.CAP and self.max_size:
            reached = f"N = {system.size} leaves a relative error of {error:.1e}"
            return f"size cap reached: {reached}; raise --max-size or loosen --tol"
        if enriched == Stop.CAP:
            reached = f"{system.enclosure_size} snapshots bound the error by {error:.1e} only"
            return f"size cap reached: {reached}; {what_to_narrow(system)}"
        fix = "loosen --tol, or use a coarser mesh without tiny cells"
        return f"round-off floor reached at a relative error of {error:.1e}; {fix}"


def _keep_all(enriched: EnrichedSpace, sampler: Sampler) -> _ReducedSpace:
    """Take V_N = V_M, as a one-sided model does."""
    projected = enriched.projected
    system = PiecewiseSystem([projected.system(len(projected))])
    worst, errors = sampler.search(system.relative_upper_bounds, sampler.validation_count(len(projected)))
    points = enriched.exact_pass.snapshot_plan.points
    return _ReducedSpace(projected, points, enriched.history, enriched.stop, float(errors[0]), worst[0])


class _DecayMonitor:
    """It follows the snapshot greedy's decay, and splits the box or warns once that looks too slow."""

    def __init__(self, job: TrainingJob, goal: float, limit: int, warn: Callable[[str], None]) -> None:
        self._job = job
        self._goal = goal
        self._limit = limit
        self._warn = warn
        box = job.state.box
        #: The decay is judged from this size on, since it starts with a plateau.
        self._first_check = 32 if len(box) == 1 else 96
        if not np.array_equal(box.ends, job.truth.terms.box.ends):
            self._first_check = 2 * splitting.piece_size(len(box), limit)
        self._first_warning = 192 if len(box) == 1 else 96
        self._may_split = job.may_split
        #: It is true once a pilot greedy has predicted that one space suffices.
        self._suffices = False
        self._warned = False

    def __call__(self, history: list[float], system: Callable[[], ReducedSystem] | None) -> None:
        """Judge the history. Without a ``system`` it is that of a resumed run, whose snapshots are not yet solved."""
        if self._job.cancellation.is_set():
            raise KeyboardInterrupt
        size = len(history)
        box = self._job.state.box
        limit = self._limit
        exhausted = size >= limit
        is_due = size >= self._first_check and not (system and size % _SNAPSHOTS_BETWEEN_CHECKS)
        if not exhausted and (self._suffices or not is_due):
            return
        predicted = predicted_size(history, len(box), self._goal)
        if self._may_split and history[-1] > self._goal and (exhausted or predicted > limit * min(len(box) / 2, 2)):
            split = splitting.plan(self._job.truth, box, self._goal, limit, exhausted)
            if split and len(split.boxes) > 1:
                raise TooWide(split)
            self._may_split = self._suffices = split is not None
        is_hopeless = self._first_warning <= size < limit and predicted > 2 * limit
        if system and is_hopeless and not (self._suffices or self._warned):
            self._warned = True
            self._warn(
                f"the tolerance looks out of reach: after {size} of at most {limit} snapshots the bound "
                f"falls too slowly; {what_to_narrow(system())}"
            )


def _errors_after_extensions(history: Array, last: float) -> list[float]:
    """Shift a history, since the greedy notes its error before each extension and a model file after it."""
    return np.minimum([*history[1:], last], HUGE_ERROR).tolist()
