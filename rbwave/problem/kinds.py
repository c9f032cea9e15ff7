"""Either kind of problem: from a model file, or from a caller.

`MatrixProblem` is imported late, so that other problems do not wait for SciPy's solvers.
"""

import json
from collections.abc import Mapping
from contextlib import suppress

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.problem.problem import Problem
from rbwave.problem.protocol import WaveProblem


def stored_problem(text: str, label: str, stored: Mapping[str, Array]) -> WaveProblem:
    """Rebuild the problem of a model file from its JSON ``text`` and the ``stored`` arrays."""
    has_matrices = False
    with suppress(ValueError, TypeError, RecursionError):
        has_matrices = "matrices" in json.loads(text)
    if not has_matrices:
        return Problem.from_json(text, label)
    from rbwave.problem.matrices.matrix_problem import MatrixProblem

    return MatrixProblem.from_json(text, label, stored)


def require_problem(problem: object) -> None:
    """Raise `InputError` unless a caller's argument is a `Problem` or a `MatrixProblem`."""
    if isinstance(problem, Problem):
        return
    from rbwave.problem.matrices.matrix_problem import MatrixProblem

    if not isinstance(problem, MatrixProblem):
        raise InputError(f"expected a Problem, not {type(problem).__name__}; read a file with rbwave.load_problem")
