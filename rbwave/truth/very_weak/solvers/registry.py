"""Look up solvers by name."""

import inspect
from importlib import import_module
from typing import Any

from rbwave.errors import InputError, suggest
from rbwave.truth.very_weak.solvers.solver_interface import TruthSolver

#: This gives each solver's module and class. A module is imported on first use.
_SOLVERS = {
    "direct": ("solvers.solver_interface", "DirectSolver"),
    "pcg-sylvester": ("paper.pcg", "SylvesterPcg"),
    "pcg-kmk": ("paper.pcg", "KmkPcg"),
    "galerkin": ("paper.galerkin", "GalerkinSolver"),
    "sparse": ("paper.pcg", "SparseSolver"),
    "crank-nicolson": ("paper.crank_nicolson", "CrankNicolson"),
}


def make_solver(name: str, **options: Any) -> TruthSolver:
    """Return the pyMOR solver of this name, with these options."""
    if not isinstance(name, str) or name not in _SOLVERS:
        raise InputError(f"unknown solver {name!r}; {suggest(str(name), _SOLVERS)}")
    module, class_name = _SOLVERS[name]
    solver = getattr(import_module(f"rbwave.truth.very_weak.{module}"), class_name)
    parameters = inspect.signature(solver.__init__).parameters.values()
    known = [parameter.name for parameter in parameters if parameter.default is not parameter.empty]
    for option in options:
        if option not in known:
            raise InputError(f"solver {name!r} has no option {option!r}; {suggest(option, known)}")
    return solver(**options)
