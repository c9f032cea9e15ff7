"""rbwave builds certified reduced basis models of the wave equation.

The names in ``__all__`` are the public interface, and the modules are private. Each name is imported on
first use, so that a query does not wait for pyMOR.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rbwave.certification.certify import certify
    from rbwave.errors import ConvergenceError, InputError, RbwaveWarning
    from rbwave.models.direct_fit import fit
    from rbwave.models.fom import discretize, inf_sup_constant, residual_norm
    from rbwave.models.simulation_result import simulate
    from rbwave.models.solution import solve, solver
    from rbwave.models.trained import Model, load
    from rbwave.offline.reductor import Reductor
    from rbwave.offline.training import train
    from rbwave.problem.matrices.matrix_problem import MatrixProblem
    from rbwave.problem.problem import Problem
    from rbwave.problem.problem_file import load_problem
    from rbwave.records.reading import read_traces

__all__ = [
    "ConvergenceError",
    "InputError",
    "MatrixProblem",
    "Model",
    "Problem",
    "RbwaveWarning",
    "Reductor",
    "certify",
    "discretize",
    "fit",
    "inf_sup_constant",
    "load",
    "load_problem",
    "read_traces",
    "residual_norm",
    "simulate",
    "solve",
    "solver",
    "train",
]

_MODULES = {
    "certification.certify": ("certify",),
    "errors": ("ConvergenceError", "InputError", "RbwaveWarning"),
    "models.direct_fit": ("fit",),
    "models.simulation_result": ("simulate",),
    "models.fom": ("discretize", "inf_sup_constant", "residual_norm"),
    "offline.reductor": ("Reductor",),
    "models.solution": ("solve", "solver"),
    "offline.training": ("train",),
    "models.trained": ("Model", "load"),
    "problem.matrices.matrix_problem": ("MatrixProblem",),
    "problem.problem": ("Problem",),
    "problem.problem_file": ("load_problem",),
    "records.reading": ("read_traces",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("rbwave")
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"rbwave.{module}"), name)
    raise AttributeError(f"module 'rbwave' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
