"""Training a certified reduced model."""

import platform
import time
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import warn
from rbwave.files import PathLike, check_writable
from rbwave.models.trained import Model
from rbwave.offline import settings
from rbwave.offline.basis_greedy import BasisGreedy
from rbwave.offline.builder import Builder, Built
from rbwave.offline.checkpoint import Checkpoints, Run, State, fingerprint, resumed_run
from rbwave.offline.cluster import mapper_for
from rbwave.offline.greedy import Stop
from rbwave.offline.outlook import what_to_narrow
from rbwave.offline.points import Sampler
from rbwave.online.container import BULK, digest
from rbwave.online.contents import Contents, KeptBasis, Piece, Training
from rbwave.problem.stored import require_problem
from rbwave.progress import show_progress, task
from rbwave.truth.choice import truth_of
from rbwave.truth.contract import Truth

#: A discretization error of this many tolerances deserves a warning.
_FAR_ABOVE = 10


def versions() -> dict[str, str]:
    packages = "rbwave", "pymor", "numpy", "scipy", "numba"
    return {name: version(name) for name in packages} | {"python": platform.python_version()}


def train(
    problem: Any,
    tol: float | None = None,
    *,
    max_size: int | None = None,
    keep_basis: bool = False,
    training_set: Any = None,
    checkpoint: PathLike | None = None,
    resume: Model | PathLike | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Model:
    """Train until ``error_upper / norm ≤ tol`` over the whole range, or say in ``stop_reason`` why not.

    ``tol`` is 1e-3 by default, or that of the run which is resumed. ``max_size`` caps N.
    ``keep_basis`` keeps what `Model.field` needs. ``training_set`` replaces the first
    training points; validation may still add others. The state is saved to ``checkpoint`` as it goes, and
    ``resume`` continues from such a file or from a finished model. ``scheduler`` is a Dask address or client.
    """
    started = time.perf_counter()
    settings.check_options(tol, max_size)
    require_problem(problem)
    settings.check_trainable(problem)
    if checkpoint is not None:
        check_writable(checkpoint)
    with show_progress(progress), mapper_for(scheduler) as mapper:
        truth = truth_of(problem)
        box, sampler = truth.terms.box, Sampler(truth.terms.box)
        points = sampler.draw(500 * min(sampler.dimension, 4))
        chosen = points if training_set is None else settings.training_points(box, training_set, problem.label)
        identity = fingerprint(truth.problem.to_json(), truth.stored(with_basis=False))
        fresh = Run(State(points[:0], np.empty(0)), settings.DEFAULT_TOL, keep_basis=False, seconds=0.0)
        run = fresh if resume is None else resumed_run(resume, identity)
        run = replace(run, tol=float(tol or run.tol), keep_basis=bool(keep_basis or run.keep_basis))
        checkpoints = Checkpoints(checkpoint, run, identity, started)
        checkpoints.update(run.state)
        discretization = _measure_discretization(truth, run.tol)
        goal, most = run.tol * settings.loose_share(truth), settings.most_snapshots(truth, max_size)
        try:
            built = Builder(truth, box, goal, most, points, sampler, checkpoints).build(run.state, mapper)
        finally:
            checkpoints.flush()
        piece, training = _reduce(truth, built, sampler, chosen, run.tol, max_size)
        if run.keep_basis:
            vectors = list(truth.basis(piece.recipe))
            piece = replace(piece, basis=KeptBasis(vectors, [digest({BULK: vector}) for vector in vectors]))
    training = replace(training, discretization=discretization, seconds=checkpoints.seconds)
    return Model(Contents(truth.problem.to_json(), truth.stored(run.keep_basis), truth.recorder, training, (piece,)))


def _measure_discretization(truth: Truth, tol: float) -> dict[str, Any] | None:
    """The truth model's error against the PDE as a model records it, with a warning if it dwarfs ``tol``."""
    with task("Measuring the discretization error"):
        if (error := truth.pde_error()) is None:
            return None
        if error.relative > _FAR_ABOVE * tol:
            warn(
                f"the discretization error ({error.relative:.1e}, {error.kind}) is far above the tolerance ({tol:g}), "
                f"which holds against the truth model only; {truth.advice(error, tol)}"
            )
    return {"relative": error.relative} | {name: np.asarray(value).tolist() for name, value in vars(error).items()}


def _after_each(history: Any, last: float) -> list[float]:
    """The greedy notes its error before each extension, and a model after it. JSON has no infinity."""
    return np.minimum([*history[1:], last], 1e30).tolist()


def _reduce(
    truth: Truth, built: Built, sampler: Sampler, points: Array, tol: float, max_size: int | None
) -> tuple[Piece, Training]:
    """Choose V_N within V_M, and validate the finished system."""
    with task("Choosing the reduced basis"):
        space = BasisGreedy(built.projected, sampler, points, max_size or settings.MOST_SNAPSHOTS)
        box = built.projected.box
        space.take(points[np.argmin(np.abs((points - box.middle) / np.ptp(box.ends, axis=0)).sum(axis=1))], np.inf)
        stop, margin = Stop.GOAL, 0.98 if sampler.dimension == 1 else 0.93
        # Where V_M fell short, aiming below its own bound would only make N as large as M.
        goal = tol if built.loose_bound < 0.9 * tol else 1.2 * built.loose_bound
        while True:
            stop = space.run(goal, margin)
            worst, errors = sampler.search(space.errors, 2 * sampler.validation_count(len(space.points)))
            if errors[0] <= goal or stop != Stop.GOAL:
                break
            space.training = np.vstack([space.training, worst[:20]])
    projected, size, error = space.projected, len(space.points), min(float(errors[0]), 1e30)
    system, exact = projected.system(size), built.exact_pass
    if error <= tol:
        reason = "tolerance reached"
        if built.loose_bound > exact.goal:
            warn(
                f"the bounds hold, but may overshoot by {built.loose_bound:.1e} of the norm; "
                "loosen tol for sharper ones"
            )
    elif stop == Stop.CAP and max_size:
        reason = (
            f"size cap reached: N = {size} leaves a relative error of {error:.1e}; raise --max-size or loosen --tol"
        )
    elif built.stop == Stop.CAP:
        reason = (
            f"size cap reached: {system.enclosure_size} snapshots bound the error by {error:.1e} only; "
            f"{what_to_narrow(system)}"
        )
    else:
        reason = f"round-off floor reached at a relative error of {error:.1e}; loosen --tol, or use fewer steps"
    training = Training(
        unknowns=truth.unknowns,
        tol=tol,
        max_relative_error=error,
        worst_point=worst[0].tolist(),
        converged=error <= tol,
        stop_reason=reason,
        points=np.array(space.points).tolist(),
        errors=_after_each(space.history, error),
        loose_bounds=_after_each(built.history, built.loose_bound),
        discretization=None,
        seconds=0.0,
        versions=versions(),
    )
    recipe = replace(exact.recipe, combination=projected.combination[:, :size] / exact.norms[:, None])
    return Piece(system, projected.sums.outputs, recipe, None), training
