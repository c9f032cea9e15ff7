"""Solve the truth model once, for users who need no pyMOR model."""

import dataclasses
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from rbwave.errors import InputError
from rbwave.online.traces import Traces
from rbwave.problem.kinds import require_problem
from rbwave.problem.protocol import WaveProblem
from rbwave.truth.affine_terms import AffineTerms
from rbwave.truth.contract import Truth, TruthSolve
from rbwave.truth.mesh_note import mesh_note
from rbwave.truth.results import PdeError
from rbwave.truth.truth_choice import truth_at

if TYPE_CHECKING:
    from pymor.solvers.interface import Solver

    from rbwave.output.views.field import Field
    from rbwave.output.views.state import State
    from rbwave.problem.matrices.matrix_problem import MatrixProblem
    from rbwave.problem.problem import Problem


@dataclasses.dataclass(frozen=True, eq=False)
class Solution:
    """`rbwave.solve` returns the result of one full simulation, the truth solution.

    Attributes
    ----------
    parameters : dict of str to float
        The point that was solved at.
    unknowns : int
        The number of unknowns in space and time.
    norm : float
        The wave's L2 norm over space and time, weighted where the material varies.
    solver : str
        The solver's name.
    iterations : int
        The number of its iterations.
    residuals : tuple of float
        The solver's own relative measure of the residual, step by step.
    seconds : float
        The time of the solve alone, without the set-up.
    """

    parameters: dict[str, float]
    unknowns: int
    norm: float
    solver: str
    iterations: int
    residuals: tuple[float, ...] = dataclasses.field(repr=False)
    seconds: float
    _truth: Truth = dataclasses.field(repr=False)
    _solved: TruthSolve = dataclasses.field(repr=False)

    @property
    def problem(self) -> "Problem | MatrixProblem":
        """This is the problem, with the mesh that was used and with numbers for its non-affine parameters."""
        return cast("Problem | MatrixProblem", self._truth.problem)

    @property
    def field(self) -> "Field | State":
        """This is the wave in space and time, to evaluate, draw or save. A `MatrixProblem` gives a `State`."""
        from rbwave.output.views.field import field_of

        return field_of(self._solved.wave, partial(mesh_note_of, self))

    @property
    def traces(self) -> Traces:
        """These are the truth model's own traces, so their ``error_upper`` is zero. They need receivers."""
        check_receivers(self._truth.problem)
        space = self._truth.trace_space
        return Traces(space.times, space.names, self._solved.wave.traces(), np.zeros(len(space.names)))

    @cached_property
    def _pde_error(self) -> PdeError | None:
        point = [self.parameters[name] for name in self._truth.terms.box.ranges]
        return self._truth.pde_error(np.array([point])) if self._solved.is_truth else None

    @property
    def discretization_error(self) -> float | None:
        """The relative error against the PDE is measured on first use, and is None if that is impossible."""
        return self._pde_error.relative if self._pde_error else None

    @property
    def discretization_error_kind(self) -> str | None:
        """This says how `discretization_error` was found: "series", "lower bound" or "estimate"."""
        return self._pde_error.kind if self._pde_error else None

    @property
    def trace_discretization_error(self) -> dict[str, float] | None:
        """This gives by name the error of each trace against the PDE, relative to the trace's own norm."""
        if not self._pde_error or self._pde_error.traces is None or not self.problem.receivers:
            return None
        return dict(zip(self._truth.trace_space.names, self._pde_error.traces.tolist(), strict=True))


def mesh_note_of(solution: Solution) -> str:
    """Return the solution's `mesh_note`. This measures the discretization error, unless that has been done."""
    error = solution.discretization_error
    return mesh_note(error, solution.discretization_error_kind, solution.trace_discretization_error)


def terms_of(solution: Solution) -> AffineTerms:
    return solution._truth.terms


def check_receivers(problem: WaveProblem) -> None:
    if not problem.receivers:
        raise InputError(f"{problem.label}: there are no receivers to record traces; add a [[receiver]] table")


def solver(name: str, **options: Any) -> "Solver":
    """Make a solver for the very weak model, to pass to `solve` or `discretize`.

    Parameters
    ----------
    name : {"direct", "pcg-kmk", "pcg-sylvester", "galerkin", "sparse", "crank-nicolson"}
        The method. "direct" is the default everywhere, and the others are for study.
    **options
        The method's options, such as ``tolerance`` and ``max_iterations``. docs/paper.md lists them.

    Returns
    -------
    pymor.solvers.interface.Solver
        A pyMOR solver for the operator of that model.

    Raises
    ------
    InputError
        If the name or an option is unknown, or an option's value is invalid.

    Examples
    --------
    >>> solution = rbwave.solve(problem, solver=rbwave.solver("pcg-kmk", tolerance=1e-6), c=0.9)
    """
    from rbwave.truth.very_weak.solvers.registry import make_solver

    return make_solver(name, **options)


def _checked_solver(choice: "str | Solver") -> "str | Solver":
    """Refuse a bad solver before any long work. "direct" stays a name, since every truth model has its own."""
    if isinstance(choice, str):
        return choice if choice == "direct" else solver(choice)
    if not hasattr(choice, "solve_wave"):
        raise InputError("solver must be a name, or come from rbwave.solver")
    return choice


def solve(problem: WaveProblem, /, *, solver: "str | Solver" = "direct", **parameters: float) -> Solution:
    """Run one full simulation: solve the truth model at one parameter point.

    Parameters
    ----------
    problem : Problem or MatrixProblem
        The problem. If it has no mesh, one is chosen for its accuracy.
    solver : str or Solver, default "direct"
        A solver's name, or the result of `rbwave.solver`. Only the very weak method has others than "direct".
    **parameters : float
        One number for each parameter, such as ``c=0.2``. It may lie outside the problem's range.

    Returns
    -------
    Solution
        The wave, its norm and its traces.

    Raises
    ------
    InputError
        If a parameter is missing, unknown or invalid, if the solver does not suit, or if memory does not suffice.
    ConvergenceError
        If the solver does not reach its tolerance.

    Examples
    --------
    >>> problem = rbwave.load_problem("demos/problems/ricker_2d.toml")
    >>> solution = rbwave.solve(problem, c=2000)
    >>> solution.field.save("wave.png")
    """
    solver = _checked_solver(solver)
    require_problem(problem)
    values = problem.box.named(problem.box.point(parameters, problem.label, in_range=False))
    problem.check_placement(values)
    placed = problem.placed(values)
    point = np.array([values[name] for name in placed.parameters])
    truth = truth_at(placed, point)
    solved = truth.solve(point, solver)
    figures = solved.norm, solved.solver, solved.iterations, solved.residuals, solved.seconds
    return Solution(values, truth.unknowns, *figures, truth, solved)
