"""`train` builds a certified reduced model."""

import platform
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.cluster import Mapper, mapper_for
from rbwave.errors import warn
from rbwave.files import PathLike, check_writable
from rbwave.models.trained import Model
from rbwave.offline import settings, splitting
from rbwave.offline.checkpoint import (
    Checkpoints,
    SnapshotSelection,
    TrainedPiece,
    TrainingRun,
    fingerprint,
    resumed_run,
    truth_for,
)
from rbwave.offline.error_indicators import error_at_suspects
from rbwave.offline.piece_training import TooWide, TrainingJob
from rbwave.online.container import BULK, digest
from rbwave.online.contents import KeptBasis, ModelData, Piece, TrainingRecord
from rbwave.online.pieces import Pieces
from rbwave.problem.kinds import require_problem
from rbwave.problem.protocol import WaveProblem
from rbwave.progress import announce, duration_text, show_progress, track
from rbwave.truth.contract import Truth
from rbwave.truth.mesh_note import FAR_ABOVE_TOLERANCE, error_text
from rbwave.truth.results import PdeError
from rbwave.truth.truth_choice import needs_refining, truth_of

#: A model is trained at most so often, each time on a mesh that is refined where the last one missed its accuracy.
_MAX_TRAININGS = 3
#: Warnings of several pieces count as one if this many leading characters agree.
_WARNING_PREFIX = 30


@cache
def versions() -> dict[str, str]:
    """Return the versions of the software that results depend on."""
    packages = "rbwave", "pymor", "numpy", "scipy", "numba"
    return {name: version(name) for name in packages} | {"python": platform.python_version()}


def train(
    problem: WaveProblem,
    tol: float | None = None,
    *,
    max_size: int | None = None,
    keep_basis: bool = False,
    one_sided: bool | None = None,
    training_set: Any = None,
    checkpoint: PathLike | None = None,
    resume: Model | PathLike | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Model:
    """Train a reduced model until ``error_upper / norm ≤ tol`` at all validation points of the parameter range.

    A weak greedy on the a posteriori residual bound builds an enriched space, and a second greedy chooses the reduced
    basis within it. A range that is too wide for one basis is split in pieces.

    Parameters
    ----------
    problem : Problem or MatrixProblem
        A problem with at least one parameter range. If it has no mesh, one is chosen for its accuracy.
    tol : float, optional
        The relative tolerance against the truth model, between 0 and 1. It is 1e-3 by default, or that of the run
        which is resumed.
    max_size : int, optional
        A cap on the basis size N. With it, the range is never split.
    keep_basis : bool, default False
        Whether to keep the basis vectors, which `Model.field` needs.
    one_sided : bool, optional
        Whether to give up the lower bound and the upper bound's sharpness for a cheaper training and faster queries.
        It is false by default, or as in the run which is resumed.
    training_set : dict of arrays, sequence of dicts or pyMOR Mu, or array_like (point, parameter), optional
        The first training points for the reduced basis. Validation may still add others.
    checkpoint : str or path-like, optional
        A file to which the state is saved about once a second.
    resume : Model, str or path-like, optional
        A checkpoint to continue from, or a finished model or its file to tighten.
    scheduler : str or distributed.Client, optional
        A Dask cluster to train on. By default the threads of this machine are used.
    progress : bool, default False
        Whether to show the progress.

    Returns
    -------
    Model
        The trained model. Its bounds hold even if it has not `converged`.

    Raises
    ------
    InputError
        If an option is invalid, nothing varies, ``resume`` belongs to another problem, or memory does not suffice.
    ConvergenceError
        If a truth solve fails, or round-off makes the snapshots linearly dependent.

    Warns
    -----
    RbwaveWarning
        If the tolerance is not reached, or the discretization error is far above it.

    Examples
    --------
    >>> problem = rbwave.load_problem("demos/problems/ricker_2d.toml")
    >>> model = rbwave.train(problem, tol=1e-3)
    >>> model.converged
    True
    >>> model.save("shot.h5")
    """
    started = time.perf_counter()
    settings.check_options(tol, max_size)
    require_problem(problem)
    settings.check_trainable(problem)
    if checkpoint is not None:
        check_writable(checkpoint)
    with show_progress(progress), mapper_for(scheduler) as mapper:
        points = None if training_set is None else settings.training_points(problem.box, training_set, problem.label)
        if resume is None:
            run = TrainingRun((SnapshotSelection.fresh(problem.box),), (), settings.DEFAULT_TOL)
            truth = truth_of(problem)
        else:
            run, truth = resumed_run(resume, problem)
        run = run.with_options(tol, keep_basis, one_sided)
        started -= run.seconds
        run, truth, error = _Trainer(problem, max_size, points, checkpoint, started, mapper).train(run, truth)
        pieces = tuple(_with_basis(truth, done.piece) if run.keep_basis else done.piece for done in run.finished)
    training = _summary(run, error, time.perf_counter() - started)
    if not training.converged:
        warn(
            f"{problem.label}: training stopped at an error of {training.max_relative_error:.2g}, "
            f"above the tolerance of {run.tol:g}: {training.stop_reason}"
        )
    return Model(ModelData(truth.problem.to_json(), truth.stored(run.keep_basis), truth.trace_space, training, pieces))


@dataclass(frozen=True, eq=False)
class _Trainer:
    """It holds what stays the same when a run starts again on a finer mesh."""

    problem: WaveProblem
    max_size: int | None
    training_set: Array | None
    checkpoint: PathLike | None
    started: float
    mapper: Mapper

    def train(self, run: TrainingRun, truth: Truth) -> tuple[TrainingRun, Truth, PdeError | None]:
        """Finish the run, and repeat it on a finer mesh where the trained model shows that the chosen one misses.

        The result is the finished run, its truth model, and that model's measured error against the PDE.
        """
        for attempt in range(1, _MAX_TRAININGS + 1):
            checkpoints = Checkpoints(self.checkpoint, truth, self.started)
            checkpoints.update(run)
            known = truth.pde_error()
            if attempt == 1:
                _warn_of_discretization(truth, known, run.tol)
            run = self._finish_on(truth, run, checkpoints)
            if known is None:
                return run, truth, None
            inside = error_at_suspects(truth, _pieces_of(run.finished, truth), known.points)
            if inside is None or not needs_refining(self.problem, known, inside):
                break
            refined = self._refined(run, truth, inside, is_last=attempt == _MAX_TRAININGS)
            if refined is None:
                break
            run, truth = refined
        return run, truth, known and known.joined(inside)

    def _refined(
        self, run: TrainingRun, truth: Truth, error: PdeError, is_last: bool
    ) -> tuple[TrainingRun, Truth] | None:
        """Reopen the run on a mesh that serves the points of ``error`` too, or return None if there is no finer one."""
        problem = self.problem
        miss = f"the mesh's error inside the range is {error_text(error.largest, 'estimate')}"
        if is_last:
            warn(
                f"{problem.label}: discretization.accuracy: {problem.accuracy:g} was not reached, "
                f"and {miss}; narrow the range"
            )
            return None
        refined_at = (*run.refined_at, *map(tuple, error.points.tolist()))
        finer = truth_for(problem, refined_at)
        if fingerprint(finer) == fingerprint(truth):
            return None
        announce(f"{miss}, so the model is trained again on a finer mesh")
        pending = tuple(done.reopened() for done in run.finished)
        return replace(run, pending=pending, finished=(), refined_at=refined_at), finer

    def _finish_on(self, truth: Truth, run: TrainingRun, checkpoints: Checkpoints) -> TrainingRun:
        """Train all that is pending on one mesh. An interruption ends the other threads' jobs, and saves the state."""
        whole_range = SnapshotSelection.fresh(self.problem.box)
        may_split = self.max_size is None
        job = TrainingJob(truth, whole_range, run.tol, run.one_sided, self.max_size, self.training_set, may_split)
        try:
            if len(run.pending) == 1 and not run.finished:
                run = _train_whole(job, run, self.mapper, checkpoints)
            return _train_pieces(job, run, self.mapper, checkpoints)
        finally:
            job.cancellation.set()
            checkpoints.flush()


def _train_whole(job: TrainingJob, run: TrainingRun, mapper: Mapper, checkpoints: Checkpoints) -> TrainingRun:
    """Train one basis, with its projection spread over the workers. If the range is too wide, leave pieces pending."""

    def save(state: SnapshotSelection) -> None:
        checkpoints.update(replace(run, pending=(state,)))

    try:
        trained = replace(job, state=run.pending[0]).run(mapper, save, warn)
    except TooWide as too_wide:
        split = too_wide.split
        announce(
            f"one basis cannot cover this range, so it is split in {len(split.boxes)} pieces of about "
            f"{split.size:.0f} snapshots and {duration_text(split.seconds)} each. A narrower range needs fewer."
        )
        return replace(run, pending=tuple(map(SnapshotSelection.fresh, split.boxes)))
    return replace(run, pending=(), finished=(trained,))


def _train_pieces(job: TrainingJob, run: TrainingRun, mapper: Mapper, checkpoints: Checkpoints) -> TrainingRun:
    """Train each pending piece on one worker, and split those that are still too wide."""
    warned: set[str] = set()
    while run.pending:
        checkpoints.save(run)
        may_split = job.may_split and len(run.pending + run.finished) < splitting.MAX_PIECES
        jobs = [replace(job, state=state, may_split=may_split) for state in run.pending]
        for result, messages in track(mapper(TrainingJob.run_on_worker, jobs), "Training the pieces", len(jobs)):
            if isinstance(result, TrainedPiece):
                run = replace(run, pending=run.pending[1:], finished=(*run.finished, result))
            else:
                run = replace(run, pending=(*run.pending[1:], *map(SnapshotSelection.fresh, result)))
            checkpoints.save(run)
            for message in messages:
                if (kind := message[:_WARNING_PREFIX]) not in warned:
                    warned.add(kind)
                    warn(message)
    return replace(run, finished=tuple(sorted(run.finished, key=lambda done: tuple(done.piece.system.box.ends[0]))))


def _pieces_of(finished: Sequence[TrainedPiece], truth: Truth) -> Pieces:
    systems = [done.piece.system for done in finished]
    return Pieces(systems, [done.piece.outputs for done in finished], truth.trace_space, truth.problem.label)


def _with_basis(truth: Truth, piece: Piece) -> Piece:
    vectors = list(truth.basis(piece.snapshot_plan))
    return replace(piece, basis=KeptBasis(vectors, [digest({BULK: vector}) for vector in vectors]))


def _summary(run: TrainingRun, error: PdeError | None, seconds: float) -> TrainingRecord:
    """Return the worst piece's record, with all pieces' points and the largest of their errors at each size."""
    records = [done.training for done in run.finished]

    def largest(histories: list[list[float]]) -> list[float]:
        length = max(map(len, histories))
        return np.max([np.pad(history, (0, length - len(history)), "edge") for history in histories], axis=0).tolist()

    return replace(
        max(records, key=lambda record: record.max_relative_error),
        tol=run.tol,
        points=[point for record in records for point in record.points],
        errors=largest([record.errors for record in records]),
        loose_bounds=largest([record.loose_bounds for record in records]),
        discretization=_discretization_record(error, run) if error else None,
        seconds=seconds,
        versions=dict(versions()),
    )


def _warn_of_discretization(truth: Truth, error: PdeError | None, tol: float) -> None:
    if error and error.relative > FAR_ABOVE_TOLERANCE * tol:
        warn(
            f"the discretization error ({error.relative:.1e}, {error.kind}) is far above the tolerance ({tol:g}), "
            f"which holds against the truth model only; {truth.advice(error, tol)}"
        )


def _discretization_record(error: PdeError, run: TrainingRun) -> dict[str, Any]:
    """Return the discretization error as a model file holds it."""
    record = {"relative": error.relative} | {name: np.asarray(value).tolist() for name, value in vars(error).items()}
    return record | ({"refined_at": list(map(list, run.refined_at))} if run.refined_at else {})
