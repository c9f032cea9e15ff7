"""From a problem to its truth model."""

from typing import Any

from rbwave.arrays import Array
from rbwave.errors import InputError, warn
from rbwave.online.traces import Recording
from rbwave.problem.problem import Problem
from rbwave.progress import task
from rbwave.truth.very_weak.accuracy.estimate import advice, discretization_error
from rbwave.truth.very_weak.accuracy.resolution import choose_mesh
from rbwave.truth.very_weak.discretization import Discretization

#: A discretization error of this many tolerances deserves a warning.
_FAR_ABOVE = 10


def checked(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {type(problem).__name__}; read a file with rbwave.load_problem")
    return problem


def truth_for(problem: Problem, vectors: float = 0) -> Discretization:
    """The truth model with its load, on the problem's mesh or on one that is chosen for its accuracy.

    It is refused before any work if it cannot fit in memory beside this many whole vectors.
    """
    if not checked(problem).has_mesh:
        problem = choose_mesh(problem).problem
    truth = Discretization(problem)
    truth.require_memory(vectors)
    with task("Integrating the data"):
        _ = truth.whole
    return truth


def measure_discretization(truth: Discretization, tol: float) -> dict[str, Any] | None:
    """The truth model's error against the PDE as a model records it, with a warning if it dwarfs ``tol``."""
    with task("Measuring the discretization error"):
        error = discretization_error(truth)
        if error is None:
            return None
        if error.relative > _FAR_ABOVE * tol:
            warn(
                f"the discretization error ({error.relative:.1e}, {error.kind}) is far above the tolerance ({tol:g}), "
                f"which holds against the truth model only; {advice(truth, error, tol)}"
            )
    return {
        "relative": error.relative,
        "kind": error.kind,
        "points": error.points.tolist(),
        "values": error.values.tolist(),
    }


def recording_of(truth: Discretization, outputs: Array) -> Recording:
    problem = truth.problem
    names = tuple(receiver.name for receiver in problem.receivers)
    return Recording(
        names, problem.samples, truth.time.splines.breaks, problem.degree, outputs, truth.receivers.footprints
    )
