"""Either kind of problem: from a model file, or from a caller."""

from collections.abc import Mapping
from typing import Any

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.problem.problem import Problem


def stored_problem(text: str, label: str, stored: Mapping[str, Array]) -> Any:
    return Problem.from_json(text, label)


def require_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {type(problem).__name__}; read a file with rbwave.load_problem")
