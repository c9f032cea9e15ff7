"""Either kind of problem: from a model file, or from a caller."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.problem.problem import Problem


def _matrix_problem() -> Any:
    """Imported late, so that other problems do not wait for SciPy's solvers."""
    from rbwave.problem.matrices.matrix_problem import MatrixProblem

    return MatrixProblem


def stored_problem(text: str, label: str, stored: Mapping[str, Array]) -> Any:
    has_matrices = False
    with suppress(ValueError, TypeError, RecursionError):
        has_matrices = "matrices" in json.loads(text)
    return _matrix_problem().from_json(text, label, stored) if has_matrices else Problem.from_json(text, label)


def require_problem(problem: Any) -> None:
    if not isinstance(problem, Problem) and not isinstance(problem, _matrix_problem()):
        raise InputError(f"expected a Problem, not {type(problem).__name__}; read a file with rbwave.load_problem")
