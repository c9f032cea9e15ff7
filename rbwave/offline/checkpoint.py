"""Save the state of a training run as it goes, and resume from it."""

import hashlib
import json
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace

import numpy as np

from rbwave.arrays import Array, within
from rbwave.errors import InputError
from rbwave.files import PathLike
from rbwave.models.trained import Model, evaluator_of, load
from rbwave.online.container import Container, digest, document, parse_document
from rbwave.online.contents import Piece, TrainingRecord
from rbwave.online.model_file import (
    MODEL_FILE,
    add_prefix,
    piece_arrays,
    piece_from,
    prefixed,
    snapshot_plan_arrays,
    snapshot_plan_from,
)
from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.protocol import WaveProblem
from rbwave.truth.contract import Truth
from rbwave.truth.results import ProjectedOperators, SnapshotPlan
from rbwave.truth.truth_choice import truth_of

CHECKPOINT_FILE = Container("checkpoint", 2, "delete it, and train again")
#: `ExactPass.done` has this value if the greedy's workspace was exact, and so gave the whole projection itself.
NO_PASS_NEEDED = -1
_SECONDS_BETWEEN_WRITES = 1.0
#: After a slow write, the next waits this many times as long as it took.
_PAUSE_PER_WRITE = 20


@dataclass(frozen=True, eq=False)
class ExactPass:
    """The exact pass projects the truth model by partitions, of which ``done`` have been added to ``operators``."""

    goal: float
    #: This value of a `Stop` says why the selection of snapshots ended.
    stop: str
    snapshot_plan: SnapshotPlan
    #: These are the snapshots' norms.
    norms: Array
    done: int = 0
    operators: ProjectedOperators | None = None


@dataclass(frozen=True, eq=False)
class SnapshotSelection:
    """It holds the snapshots' points in a box, the largest residual bound before each, and the pass once begun."""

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
        """Return the state from which training continues with this piece's snapshots."""
        points = self.piece.snapshot_plan.points
        history = np.array([np.inf, *self.training.loose_bounds][: len(points)])
        return SnapshotSelection(self.piece.system.box, points, history)


@dataclass(frozen=True, eq=False)
class TrainingRun:
    """A training run keeps these options when it is resumed. Its boxes tile the range."""

    pending: tuple[SnapshotSelection, ...]
    finished: tuple[TrainedPiece, ...]
    tol: float
    keep_basis: bool = False
    one_sided: bool = False
    #: Earlier processes spent this time on it.
    seconds: float = 0.0
    #: An earlier mesh missed the accuracy at these points, so this run's mesh was refined for them.
    refined_at: tuple[tuple[float, ...], ...] = ()

    def with_options(self, tol: float | None, keep_basis: bool, one_sided: bool | None) -> "TrainingRun":
        """Apply the options that are given. Finished pieces are reopened only if they fall short of them."""
        tol = float(tol or self.tol)
        keep_basis = bool(keep_basis or self.keep_basis)
        one_sided = self.one_sided if one_sided is None else bool(one_sided)
        may_keep = len(self.pending + self.finished) > 1 and tol >= self.tol and one_sided == self.one_sided
        kept = tuple(trained for trained in self.finished if may_keep and trained.training.max_relative_error <= tol)
        pending = self.pending + tuple(trained.reopened() for trained in self.finished if trained not in kept)
        return replace(self, pending=pending, finished=kept, tol=tol, keep_basis=keep_basis, one_sided=one_sided)


def _fingerprint(problem_json: str, stored: dict[str, Array]) -> str:
    """Hash a problem with its mesh. Neither its title nor a kept basis changes the result."""
    tables = {key: value for key, value in json.loads(problem_json).items() if key != "name"}
    loads = {name: array for name, array in stored.items() if not name.startswith("modes_")}
    return hashlib.sha256((json.dumps(tables, sort_keys=True) + digest(loads)).encode()).hexdigest()


def fingerprint(truth: Truth) -> str:
    return _fingerprint(truth.problem.to_json(), truth.stored(with_basis=False))


def _state_arrays(state: SnapshotSelection) -> dict[str, Array]:
    arrays = {"ends": state.box.ends, "points": state.points, "history": state.history}
    if (current := state.exact_pass) and current.operators:
        arrays["pass"] = document([current.goal, current.stop, current.done])
        arrays |= snapshot_plan_arrays(current.snapshot_plan) | {"norms": current.norms} | vars(current.operators)
    return arrays


def _state_from(arrays: dict[str, Array], box: ParameterBox) -> SnapshotSelection:
    current = None
    if "pass" in arrays:
        goal, stop, done = parse_document(arrays["pass"])
        operators = ProjectedOperators(*(arrays[field.name] for field in fields(ProjectedOperators)))
        current = ExactPass(goal, stop, snapshot_plan_from(arrays), arrays["norms"], done, operators)
    return SnapshotSelection(box.part(arrays["ends"]), arrays["points"], arrays["history"], current)


def truth_for(problem: WaveProblem, refined_at: Sequence[Sequence[float]]) -> Truth:
    """Build a run's truth model. Points that cannot belong to this problem are left to the fingerprint to refuse."""
    points = [point for point in refined_at if len(point) == len(problem.box) and within(problem.box.ends, point)]
    return truth_of(problem, points=np.array(points) if points else None)


def resumed_run(source: Model | PathLike, problem: WaveProblem) -> tuple[TrainingRun, Truth]:
    """Return the run in a checkpoint file, or behind a finished model or its file, and its truth model."""

    def matching(expected: str | None, label: object, refined_at: Sequence[Sequence[float]]) -> Truth:
        truth = truth_for(problem, refined_at)
        if expected != fingerprint(truth):
            raise InputError(f"{label}: belongs to another problem or mesh; train without --resume, or to another file")
        return truth

    if isinstance(source, Model) or MODEL_FILE.recognises(source):
        evaluator = evaluator_of(source if isinstance(source, Model) else load(source))
        contents = evaluator.contents
        training = contents.training
        refined_at = tuple(map(tuple, (training.discretization or {}).get("refined_at", ())))
        truth = matching(_fingerprint(contents.problem_json, contents.stored), evaluator.label, refined_at)
        # A model has one record for all pieces, so only the first gets its points.
        finished = tuple(
            TrainedPiece(replace(piece, basis=None), replace(training, points=[]) if number else training)
            for number, piece in enumerate(contents.pieces)
        )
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
    """It writes the latest state of a run about once a second, and when told to."""

    def __init__(self, path: PathLike | None, truth: Truth, started: float) -> None:
        self._path = path
        self._started = started
        self._due = 0.0
        self._fingerprint = path and fingerprint(truth)
        self._unsaved: TrainingRun | None = None

    @property
    def seconds(self) -> float:
        """All processes together have spent this time on the run."""
        return time.perf_counter() - self._started

    def update(self, run: TrainingRun) -> None:
        self._unsaved = run
        if self.seconds >= self._due:
            self.flush()

    def save(self, run: TrainingRun) -> None:
        """Write this state now."""
        self._unsaved = run
        self.flush()

    def flush(self) -> None:
        if self._path is None or self._unsaved is None:
            return
        run = self._unsaved
        self._unsaved = None
        before = self.seconds
        header = {"tol": run.tol, "keep_basis": run.keep_basis, "one_sided": run.one_sided, "seconds": before}
        counts = {"pending": len(run.pending), "finished": [asdict(trained.training) for trained in run.finished]}
        mesh = {"fingerprint": self._fingerprint, "refined_at": run.refined_at}
        arrays = {"header": document(header | counts | mesh)}
        for number, state in enumerate(run.pending):
            arrays |= add_prefix(_state_arrays(state), f"state_{number}_")
        for number, trained in enumerate(run.finished):
            arrays |= add_prefix(piece_arrays(trained.piece), f"piece_{number}_")
        CHECKPOINT_FILE.write(self._path, arrays)
        self._due = self.seconds + max(_SECONDS_BETWEEN_WRITES, _PAUSE_PER_WRITE * (self.seconds - before))
