"""Training a certified reduced model."""

import platform
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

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
from rbwave.offline.cluster import Mapper, mapper_for
from rbwave.offline.error_indicators import error_at_suspects
from rbwave.offline.piece_training import Cancellation, TooWide, TrainingJob
from rbwave.online.container import BULK, digest
from rbwave.online.contents import KeptBasis, ModelData, Piece, TrainingRecord
from rbwave.online.pieces import Pieces
from rbwave.problem.kinds import require_problem
from rbwave.progress import announce, duration_text, show_progress, track
from rbwave.truth.contract import PdeError, Truth
from rbwave.truth.mesh_note import error_text
from rbwave.truth.truth_choice import needs_refining, truth_of

#: A discretization error of this many tolerances deserves a warning.
_FAR_ABOVE = 10
#: A model is trained at most so often, each time on a mesh that is refined where the last one missed its accuracy.
_MAX_TRAININGS = 3


@cache
def versions() -> dict[str, str]:
    packages = "rbwave", "pymor", "numpy", "scipy", "numba"
    return {name: version(name) for name in packages} | {"python": platform.python_version()}


def train(
    problem: Any,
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
    """Train until ``error_upper / norm ≤ tol`` over the whole range, or say in ``stop_reason`` why not.

    ``tol`` is 1e-3 by default, or that of the run which is resumed. ``max_size`` caps N.
    ``keep_basis`` keeps what `Model.field` needs. ``one_sided`` gives up the lower bound and sharpness for
    a smaller model. ``training_set`` replaces the first training points;
    validation may still add others. The state is saved to ``checkpoint`` as it goes, and
    ``resume`` continues from such a file or from a finished model. ``scheduler`` is a Dask address or client.
    """
    started = time.perf_counter()
    settings.check_options(tol, max_size)
    require_problem(problem)
    settings.check_trainable(problem)
    if checkpoint is not None:
        check_writable(checkpoint)
    with show_progress(progress), mapper_for(scheduler) as mapper:
        box = problem.box
        points = None if training_set is None else settings.training_points(box, training_set, problem.label)
        if resume is None:
            run = TrainingRun((SnapshotSelection.fresh(box),), (), settings.DEFAULT_TOL)
            truth = truth_of(problem)
        else:
            run, truth = resumed_run(resume, problem)
        run = run.with_options(tol, keep_basis, one_sided)
        started -= run.seconds
        for attempt in range(_MAX_TRAININGS):
            checkpoints = Checkpoints(checkpoint, truth, started)
            checkpoints.update(run)
            known = truth.pde_error()
            if not attempt:
                _warn_of_discretization(truth, known, run.tol)
            job = TrainingJob(
                truth,
                SnapshotSelection.fresh(box),
                run.tol,
                run.one_sided,
                max_size,
                points,
                max_size is None,
                Cancellation(),
            )
            try:
                finished = _train_pieces(job, run, mapper, checkpoints)
            finally:
                job.cancellation.set()
                checkpoints.flush()
            found = known and error_at_suspects(truth, _pieces_of(finished, truth), known.points)
            if not (found and needs_refining(problem, known, found)):
                break
            miss = f"the mesh's error inside the range is {error_text(found.largest, 'estimate')}"
            if attempt == _MAX_TRAININGS - 1:
                warn(
                    f"{problem.label}: discretization.accuracy: {problem.accuracy:g} was not reached, "
                    f"and {miss}; narrow the range"
                )
                break
            refined_at = (*run.refined_at, *map(tuple, found.points.tolist()))
            finer = truth_for(problem, refined_at)
            if fingerprint(finer) == fingerprint(truth):
                break
            announce(f"{miss}, so the model is trained again on a finer mesh")
            truth = finer
            run = replace(run, pending=tuple(each.reopened() for each in finished), finished=(), refined_at=refined_at)
        pieces = tuple(_with_basis(truth, each.piece) if run.keep_basis else each.piece for each in finished)
    discretization = _record(known.joined(found), run) if known else None
    training = replace(_summary(finished, run.tol), discretization=discretization, seconds=checkpoints.seconds)
    if not training.converged:
        warn(
            f"{problem.label}: training stopped at an error of {training.max_relative_error:.2g}, "
            f"above the tolerance of {run.tol:g}: {training.stop_reason}"
        )
    return Model(ModelData(truth.problem.to_json(), truth.stored(run.keep_basis), truth.trace_space, training, pieces))


def _pieces_of(finished: Sequence[TrainedPiece], truth: Truth) -> Pieces:
    systems = [each.piece.system for each in finished]
    return Pieces(systems, [each.piece.outputs for each in finished], truth.trace_space, truth.problem.label)


def _train_pieces(job: TrainingJob, run: TrainingRun, mapper: Mapper, checkpoints: Checkpoints) -> list[TrainedPiece]:
    """A whole range spreads its exact pass over the workers. Pieces go to one worker each."""
    if len(run.pending) == 1 and not run.finished:
        whole = run

        def save(state: SnapshotSelection) -> None:
            checkpoints.update(replace(whole, pending=(state,)))

        try:
            return [replace(job, state=run.pending[0]).run(mapper, save, warn)]
        except TooWide as split:
            run = replace(run, pending=tuple(map(SnapshotSelection.fresh, split.boxes)))
            announce(
                f"one basis cannot cover this range, so it is split in {len(split.boxes)} pieces of about "
                f"{split.size:.0f} snapshots and {duration_text(split.seconds)} each. A narrower range needs fewer."
            )
    said: set[str] = set()
    while run.pending:
        checkpoints.update(run)
        checkpoints.flush()
        may_split = job.may_split and len(run.pending + run.finished) < splitting.MOST_PIECES
        jobs = [replace(job, state=state, may_split=may_split) for state in run.pending]
        for result, messages in track(mapper(TrainingJob.run_aside, jobs), "Training the pieces", len(jobs)):
            if isinstance(result, TrainedPiece):
                run = replace(run, pending=run.pending[1:], finished=(*run.finished, result))
            else:
                run = replace(run, pending=(*run.pending[1:], *map(SnapshotSelection.fresh, result)))
            checkpoints.update(run)
            checkpoints.flush()
            for message in messages:
                if (kind := message[:30]) not in said:
                    said.add(kind)
                    warn(message)
    return sorted(run.finished, key=lambda each: tuple(each.piece.system.box.ends[0]))


def _with_basis(truth: Truth, piece: Piece) -> Piece:
    vectors = list(truth.basis(piece.snapshot_plan))
    return replace(piece, basis=KeptBasis(vectors, [digest({BULK: vector}) for vector in vectors]))


def _summary(finished: Sequence[TrainedPiece], tol: float) -> TrainingRecord:
    """The worst piece's record, with all pieces' points and the largest of their errors at each size."""
    records = [each.training for each in finished]

    def largest(histories: list[list[float]]) -> list[float]:
        length = max(map(len, histories))
        return np.max([np.pad(history, (0, length - len(history)), "edge") for history in histories], axis=0).tolist()

    return replace(
        max(records, key=lambda record: record.max_relative_error),
        tol=tol,
        points=[point for record in records for point in record.points],
        errors=largest([record.errors for record in records]),
        loose_bounds=largest([record.loose_bounds for record in records]),
        versions=dict(versions()),
    )


def _warn_of_discretization(truth: Truth, error: PdeError | None, tol: float) -> None:
    if error and error.relative > _FAR_ABOVE * tol:
        warn(
            f"the discretization error ({error.relative:.1e}, {error.kind}) is far above the tolerance ({tol:g}), "
            f"which holds against the truth model only; {truth.advice(error, tol)}"
        )


def _record(error: PdeError, run: TrainingRun) -> dict[str, Any]:
    """Return the discretization error as a model file holds it."""
    record = {"relative": error.relative} | {name: np.asarray(value).tolist() for name, value in vars(error).items()}
    return record | ({"refined_at": list(map(list, run.refined_at))} if run.refined_at else {})
