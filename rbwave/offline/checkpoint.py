"""The state of a training run, saved as it goes."""

import hashlib
import json
import time
from dataclasses import dataclass, fields

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import PathLike
from rbwave.models.trained import Model, evaluator_of, load
from rbwave.online.container import Container, digest, document, parse_document
from rbwave.online.model_file import MODEL_FILE, recipe_arrays, recipe_from
from rbwave.truth.results import Recipe, Sums

CHECKPOINT_FILE = Container("checkpoint", 2, "delete it, and train again")

_SECONDS_BETWEEN_WRITES = 1.0


@dataclass(frozen=True, eq=False)
class Pass:
    """An exact pass, of which ``done`` shares have been added to ``sums``."""

    goal: float
    #: Why the selection of snapshots ended: the value of a `Stop`.
    stop: str
    recipe: Recipe
    norms: Array
    done: int = 0
    sums: Sums | None = None


@dataclass(frozen=True, eq=False)
class State:
    """The snapshots that were chosen, the largest loose bound before each, and the pass if it has begun."""

    points: Array
    history: Array
    exact_pass: Pass | None = None


@dataclass(frozen=True, eq=False)
class Run:
    """A training run, with the options that it keeps when it is resumed."""

    state: State
    tol: float
    keep_basis: bool
    #: The time spent on it before this process.
    seconds: float


def fingerprint(problem_json: str, portable_loads: dict[str, Array]) -> str:
    """Equal for equal problems, whatever their titles."""
    tables = {key: value for key, value in json.loads(problem_json).items() if key != "name"}
    return hashlib.sha256((json.dumps(tables, sort_keys=True) + digest(portable_loads)).encode()).hexdigest()


def resumed_run(source: Model | PathLike, expected: str) -> Run:
    """The run in a checkpoint file or behind a finished model, if its problem has the ``expected`` fingerprint."""
    if not isinstance(source, Model) and MODEL_FILE.recognises(source):
        source = load(source)
    if isinstance(source, Model):
        contents, label = evaluator_of(source).contents, evaluator_of(source).label
        training, (piece, *_) = contents.training, contents.pieces
        loads = {name: array for name, array in contents.stored.items() if not name.startswith("modes_")}
        found = fingerprint(contents.problem_json, loads)
        state = State(piece.recipe.points, np.array([np.inf, *training.loose_bounds[:-1]]))
        run = Run(state, training.tol, piece.basis is not None, training.seconds)
    else:
        arrays, current = CHECKPOINT_FILE.read(source), None
        header = parse_document(arrays["header"])
        if "done" in header:
            sums = Sums(*(arrays[field.name] for field in fields(Sums)))
            current = Pass(header["goal"], header["stop"], recipe_from(arrays), arrays["norms"], header["done"], sums)
        found, label = header["fingerprint"], str(source)
        state = State(arrays["points"], arrays["history"], current)
        run = Run(state, header["tol"], header["keep_basis"], header["seconds"])
    if found != expected:
        raise InputError(f"{label}: belongs to another problem or mesh; train without --resume, or to another file")
    return run


class Checkpoints:
    """Writes the latest state about once a second, and when told to."""

    def __init__(self, path: PathLike | None, run: Run, problem_fingerprint: str, started: float) -> None:
        self._path, self._started, self._due = path, started - run.seconds, 0.0
        self._header = {"fingerprint": problem_fingerprint, "tol": run.tol, "keep_basis": run.keep_basis}
        self._unsaved: State | None = None

    @property
    def seconds(self) -> float:
        """The time spent on the run, in all processes."""
        return time.perf_counter() - self._started

    def update(self, state: State) -> None:
        self._unsaved = state
        if self.seconds >= self._due:
            self.flush()

    def flush(self) -> None:
        if self._path is None or self._unsaved is None:
            return
        state, before, self._unsaved = self._unsaved, self.seconds, None
        header = self._header | {"seconds": before}
        arrays = {"points": state.points, "history": state.history}
        if (current := state.exact_pass) and current.sums:
            header |= {"goal": current.goal, "stop": current.stop, "done": current.done}
            arrays |= recipe_arrays(current.recipe) | {"norms": current.norms} | vars(current.sums)
        CHECKPOINT_FILE.write(self._path, arrays | {"header": document(header)})
        self._due = self.seconds + max(_SECONDS_BETWEEN_WRITES, 20 * (self.seconds - before))
