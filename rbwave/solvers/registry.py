"""Solvers by name."""

from typing import Any

from rbwave.errors import InputError, suggest
from rbwave.solvers.interface import DirectSolver, TruthSolver

_SOLVERS: dict[str, type[TruthSolver]] = {"direct": DirectSolver}


def make_solver(name: str, **options: Any) -> TruthSolver:
    """The pyMOR solver of this name."""
    if name not in _SOLVERS:
        raise InputError(f"unknown solver {name!r}; {suggest(name, _SOLVERS)}")
    return _SOLVERS[name](**options)
