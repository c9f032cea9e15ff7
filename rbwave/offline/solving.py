"""One truth solve, for users who need no pyMOR model."""

import dataclasses
import time
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rbwave.errors import InputError
from rbwave.offline.setup import checked, truth_for
from rbwave.online.traces import Traces
from rbwave.problem.problem import Problem
from rbwave.truth.very_weak.discretization import medium_of
from rbwave.truth.very_weak.solvers.interface import DirectSolver, TruthSolver
from rbwave.truth.very_weak.solvers.modal import solver_name
from rbwave.truth.very_weak.solvers.registry import make_solver
from rbwave.truth.very_weak.wave import Wave

if TYPE_CHECKING:
    from rbwave.output.field import Field
    from rbwave.truth.very_weak.accuracy.estimate import Discrepancy


@dataclasses.dataclass(frozen=True, eq=False)
class Solution:
    """A truth solution."""

    parameters: dict[str, float]
    unknowns: int
    norm: float
    solver: str
    iterations: int
    #: The solver's own relative measure of the residual, step by step.
    residuals: tuple[float, ...] = dataclasses.field(repr=False)
    #: The time of the solve alone, without the set-up.
    seconds: float
    _wave: Wave = dataclasses.field(repr=False)

    @property
    def problem(self) -> Problem:
        """The problem, with the mesh that was used."""
        return self._wave.truth.problem

    @property
    def field(self) -> "Field":
        from rbwave.output.field import Field

        return Field(self._wave)

    @property
    def traces(self) -> Traces:
        """The receivers' traces. They are the truth model's own, so their ``error_upper`` is zero."""
        truth = self._wave.truth
        check_receivers(truth.problem)
        names = tuple(receiver.name for receiver in truth.problem.receivers)
        return Traces(truth.sample_times, names, self._wave.traces(), np.zeros(len(names)))

    @cached_property
    def _discrepancy(self) -> "Discrepancy | None":
        from rbwave.truth.very_weak.accuracy.estimate import PdeComparison

        # A time stepper's wave is no projection of the PDE's, so the truth model's error is not its error.
        return PdeComparison(self._wave.truth).at(self._wave.speeds) if type(self._wave) is Wave else None

    @property
    def discretization_error(self) -> float | None:
        """The relative error against the PDE, measured on first use. None if it cannot be measured."""
        return self._discrepancy.relative if self._discrepancy else None

    @property
    def discretization_error_kind(self) -> str | None:
        return self._discrepancy.kind if self._discrepancy else None


def check_receivers(problem: Problem) -> None:
    if not problem.receivers:
        raise InputError(f"{problem.label}: there are no receivers to record traces; add a [[receiver]] table")


def solver(name: str, **options: Any) -> TruthSolver:
    """A pyMOR ``Solver`` for the truth model's operator, by name."""
    return make_solver(name, **options)


def solve(problem: Problem, /, *, solver: str | TruthSolver = "direct", **parameters: float) -> Solution:
    """Solve the truth model at parameters such as ``c=0.2``, which may lie outside the problem's range."""
    chosen = make_solver(solver) if isinstance(solver, str) else solver
    if not isinstance(chosen, TruthSolver):
        raise InputError("solver must be a name, or come from rbwave.solver")
    medium = medium_of(checked(problem))
    point = medium.point(parameters, problem.label, in_range=False)
    truth = truth_for(problem, vectors=1.5)
    start = time.perf_counter()
    solved = chosen.solve_wave(truth, medium.speeds(point))
    seconds = time.perf_counter() - start
    name = solver_name(truth.whole) if isinstance(chosen, DirectSolver) else chosen.name
    return Solution(
        medium.named(point),
        truth.unknowns,
        solved.norm,
        name,
        solved.iterations,
        solved.residuals,
        seconds,
        solved.wave,
    )
