"""One truth solve, for users who need no pyMOR model."""

import dataclasses
from functools import cached_property, partial
from typing import Any

import numpy as np

from rbwave.errors import InputError
from rbwave.online.traces import Traces
from rbwave.problem.kinds import require_problem
from rbwave.truth.affine_terms import AffineTerms
from rbwave.truth.contract import PdeError, Truth, TruthSolve
from rbwave.truth.mesh_note import mesh_note
from rbwave.truth.truth_choice import truth_at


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
    _truth: Truth = dataclasses.field(repr=False)
    _solved: TruthSolve = dataclasses.field(repr=False)

    @property
    def problem(self) -> Any:
        """The problem, with the mesh that was used."""
        return self._truth.problem

    @property
    def field(self) -> Any:
        from rbwave.output.views.field import field_of

        return field_of(self._solved.wave, partial(mesh_note_of, self))

    @property
    def traces(self) -> Traces:
        """The receivers' traces. They are the truth model's own, so their ``error_upper`` is zero."""
        check_receivers(self.problem)
        trace_space = self._truth.trace_space
        return Traces(
            trace_space.times, trace_space.names, self._solved.wave.traces(), np.zeros(len(trace_space.names))
        )

    @cached_property
    def _pde_error(self) -> PdeError | None:
        return self._truth.pde_error(np.array([list(self.parameters.values())])) if self._solved.is_truth else None

    @property
    def discretization_error(self) -> float | None:
        """The relative error against the PDE, measured on first use. None if it cannot be measured."""
        return self._pde_error.relative if self._pde_error else None

    @property
    def discretization_error_kind(self) -> str | None:
        return self._pde_error.kind if self._pde_error else None

    @property
    def trace_discretization_error(self) -> dict[str, float] | None:
        """The same for each receiver's trace, relative to its own norm."""
        if not self._pde_error or self._pde_error.traces is None or not self.problem.receivers:
            return None
        return dict(zip(self._truth.trace_space.names, self._pde_error.traces.tolist(), strict=True))


def mesh_note_of(solution: Solution) -> str:
    """This measures the error, if nobody has yet."""
    kind, traces = solution.discretization_error_kind, solution.trace_discretization_error
    return mesh_note(solution.discretization_error, kind, traces)


def terms_of(solution: Solution) -> AffineTerms:
    return solution._truth.terms


def check_receivers(problem: Any) -> None:
    if not problem.receivers:
        raise InputError(f"{problem.label}: there are no receivers to record traces; add a [[receiver]] table")


def solver(name: str, **options: Any) -> Any:
    """A pyMOR ``Solver`` for the very weak model's operator, by name."""
    from rbwave.truth.very_weak.solvers.registry import make_solver

    return make_solver(name, **options)


_solver = solver


def solve(problem: Any, /, *, solver: Any = "direct", **parameters: float) -> Solution:
    """Solve the truth model at parameters such as ``c=0.2``, which may lie outside the problem's range."""
    if solver != "direct" and not hasattr(
        solver := _solver(solver) if isinstance(solver, str) else solver, "solve_wave"
    ):
        raise InputError("solver must be a name, or come from rbwave.solver")
    require_problem(problem)
    point = problem.box.point(parameters, problem.label, in_range=False)
    truth = truth_at(problem, point)
    found = truth.solve(point, solver)
    figures = found.norm, found.solver, found.iterations, found.residuals, found.seconds
    return Solution(problem.box.named(point), truth.unknowns, *figures, truth, found)
