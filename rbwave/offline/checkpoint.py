"""The state of a training run, saved as it goes."""

import hashlib
import json
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import PathLike
from rbwave.models.trained import Model, evaluator_of, load
from rbwave.online.container import Container, digest, document, parse_document
from rbwave.online.contents import Piece, TrainingRecord
from rbwave.online.model_file import (
    MODEL_FILE,
    piece_arrays,
    piece_from,
    prefixed,
    snapshot_plan_arrays,
    snapshot_plan_from,
)
from rbwave.problem.parameters.box import ParameterBox
from rbwave.truth.contract import Truth
from rbwave.truth.results import ProjectedOperators, SnapshotPlan
from rbwave.truth.truth_choice import truth_of

CHECKPOINT_FILE = Container("checkpoint", 2, "delete it, and train again")
_SECONDS_BETWEEN_WRITES = 1.0


@dataclass(frozen=True, eq=False)
class ExactPass:
    """An exact pass, of which ``done`` shares have been added to ``sums``. None is left if ``done`` is -1."""

    goal: float
    #: Why the selection of snapshots ended: the value of a `Stop`.
    stop: str
    snapshot_plan: SnapshotPlan
    norms: Array
    done: int = 0
    sums: ProjectedOperators | None = None


@dataclass(frozen=True, eq=False)
class SnapshotSelection:
    """The snapshots that were chosen in a box, the largest loose bound before each, and the pass if it has begun."""

    box: ParameterBox
    points: Array
    history: Array
    exact_pass: ExactPass | None = None

    @classmethod
    def fresh(cls, box: ParameterBox) -> "SnapshotSelection":
        return cls(box, box.ends[:0], np.empty(0))


@dataclass(frozen=True, eq=False)
class TrainedPiece:
    piece: Piece
    training: TrainingRecord

    def reopened(self) -> SnapshotSelection:
        points = self.piece.snapshot_plan.points
        return SnapshotSelection(
            self.piece.system.box, points, np.array([np.inf, *self.training.loose_bounds][: len(points)])
        )


@dataclass(frozen=True, eq=False)
class TrainingRun:
    """A training run, with the options that it keeps when it is resumed. Its boxes tile the range."""

    pending: tuple[SnapshotSelection, ...]
    finished: tuple[TrainedPiece, ...]
    tol: float
    keep_basis: bool = False
    one_sided: bool = False
    #: The time spent on it before this process.
    seconds: float = 0.0
    #: The points at which an earlier mesh missed the accuracy, and for which this run's mesh was refined.
    refined_at: tuple[tuple[float, ...], ...] = ()

    def with_options(self, tol: float | None, keep_basis: bool, one_sided: bool | None) -> "TrainingRun":
        """Finished pieces are trained again only if they fall short of these options."""
        tol, one_sided = float(tol or self.tol), self.one_sided if one_sided is None else bool(one_sided)
        alike = len(self.pending + self.finished) > 1 and tol >= self.tol and one_sided == self.one_sided
        kept = tuple(each for each in self.finished if alike and each.training.max_relative_error <= tol)
        pending = self.pending + tuple(each.reopened() for each in self.finished if each not in kept)
        return TrainingRun(
            pending, kept, tol, bool(keep_basis or self.keep_basis), one_sided, self.seconds, self.refined_at
        )


def _fingerprint(problem_json: str, stored: dict[str, Array]) -> str:
    """Equal for equal problems, whatever their titles, and whether or not a basis is kept."""
    tables = {key: value for key, value in json.loads(problem_json).items() if key != "name"}
    loads = {name: array for name, array in stored.items() if not name.startswith("modes_")}
    return hashlib.sha256((json.dumps(tables, sort_keys=True) + digest(loads)).encode()).hexdigest()


def fingerprint(truth: Truth) -> str:
    return _fingerprint(truth.problem.to_json(), truth.stored(with_basis=False))


def _state_arrays(state: SnapshotSelection) -> dict[str, Array]:
    arrays = {"ends": state.box.ends, "points": state.points, "history": state.history}
    if (current := state.exact_pass) and current.sums:
        arrays["pass"] = document([current.goal, current.stop, current.done])
        arrays |= snapshot_plan_arrays(current.snapshot_plan) | {"norms": current.norms} | vars(current.sums)
    return arrays


def _state_from(arrays: dict[str, Array], box: ParameterBox) -> SnapshotSelection:
    current = None
    if "pass" in arrays:
        goal, stop, done = parse_document(arrays["pass"])
        sums = ProjectedOperators(*(arrays[field.name] for field in fields(ProjectedOperators)))
        current = ExactPass(goal, stop, snapshot_plan_from(arrays), arrays["norms"], done, sums)
    return SnapshotSelection(box.part(arrays["ends"]), arrays["points"], arrays["history"], current)


def truth_for(problem: Any, refined_at: Sequence[Sequence[float]]) -> Truth:
    """Build a run's truth model. Points that cannot belong to this problem are left to the fingerprint to refuse."""
    low, high = problem.box.ends
    points = [point for point in refined_at if len(point) == len(low) and np.all((low <= point) & (point <= high))]
    return truth_of(problem, points=np.array(points) if points else None)


def resumed_run(source: Model | PathLike, problem: Any) -> tuple[TrainingRun, Truth]:
    """Return the run in a checkpoint file, or behind a finished model or its file, and its truth model."""

    def matching(found: str | None, label: object, refined_at: Sequence[Sequence[float]]) -> Truth:
        truth = truth_for(problem, refined_at)
        if found != fingerprint(truth):
            raise InputError(f"{label}: belongs to another problem or mesh; train without --resume, or to another file")
        return truth

    if isinstance(source, Model) or MODEL_FILE.recognises(source):
        evaluator = evaluator_of(source if isinstance(source, Model) else load(source))
        contents, training = evaluator.contents, evaluator.contents.training
        refined_at = tuple(map(tuple, (training.discretization or {}).get("refined_at", ())))
        truth = matching(_fingerprint(contents.problem_json, contents.stored), evaluator.label, refined_at)
        shares = [training] + [replace(training, points=[])] * (len(contents.pieces) - 1)
        finished = tuple(map(TrainedPiece, (replace(piece, basis=None) for piece in contents.pieces), shares))
        kept = contents.pieces[0].basis is not None
        return TrainingRun((), finished, training.tol, kept, training.one_sided, training.seconds, refined_at), truth
    arrays = CHECKPOINT_FILE.read(source)
    header = parse_document(arrays["header"])
    if "pending" not in header:
        raise InputError(f"{source}: was written by an earlier release; delete it, and train again")
    refined_at = tuple(map(tuple, header.get("refined_at", ())))
    truth = matching(header["fingerprint"], source, refined_at)
    pending = tuple(_state_from(prefixed(arrays, f"state_{n}_"), truth.terms.box) for n in range(header["pending"]))
    finished = tuple(
        TrainedPiece(piece_from(prefixed(arrays, f"piece_{number}_"), truth.terms, None), TrainingRecord(**training))
        for number, training in enumerate(header["finished"])
    )
    options = header["tol"], header["keep_basis"], header["one_sided"], header["seconds"]
    return TrainingRun(pending, finished, *options, refined_at), truth


class Checkpoints:
    """Writes the latest run about once a second, and when told to."""

    def __init__(self, path: PathLike | None, truth: Truth, started: float) -> None:
        self._path, self._started, self._due = path, started, 0.0
        self._fingerprint = path and fingerprint(truth)
        self._unsaved: TrainingRun | None = None

    @property
    def seconds(self) -> float:
        """The time spent on the run, in all processes."""
        return time.perf_counter() - self._started

    def update(self, run: TrainingRun) -> None:
        self._unsaved = run
        if self.seconds >= self._due:
            self.flush()

    def flush(self) -> None:
        if self._path is None or self._unsaved is None:
            return
        run, before, self._unsaved = self._unsaved, self.seconds, None
        header = {"tol": run.tol, "keep_basis": run.keep_basis, "one_sided": run.one_sided, "seconds": before}
        counts = {"pending": len(run.pending), "finished": [asdict(each.training) for each in run.finished]}
        arrays = {
            "header": document(header | counts | {"fingerprint": self._fingerprint, "refined_at": run.refined_at})
        }
        for number, state in enumerate(run.pending):
            arrays |= {f"state_{number}_{name}": array for name, array in _state_arrays(state).items()}
        for number, trained in enumerate(run.finished):
            arrays |= {f"piece_{number}_{name}": array for name, array in piece_arrays(trained.piece).items()}
        CHECKPOINT_FILE.write(self._path, arrays)
        self._due = self.seconds + max(_SECONDS_BETWEEN_WRITES, 20 * (self.seconds - before))
