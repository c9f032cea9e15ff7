"""The paper's iterative solvers have these stopping rules and this base class."""

import math
from abc import abstractmethod
from numbers import Integral
from typing import Any

import numpy as np

from rbwave.arrays import EPSILON, Array
from rbwave.errors import ConvergenceError, InputError, suggest, warn
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.paper.matrix_equation import Factored, MatrixEquation
from rbwave.truth.very_weak.solvers.modal import VectorSolve
from rbwave.truth.very_weak.solvers.solver_interface import TruthSolver

_DEFAULT_TOLERANCES = {"error": 1e-8, "backward": 1e-5}
#: Where round-off keeps the bound above the default tolerance, it must still fall below this.
_MAX_TOLERANCE = 1e-4
#: An iterate that the backward error accepts gets a warning if its relative bound is above this.
_WARNING_BOUND = 0.1


def check_choice(option: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"solver option {option}: unknown value {value!r}; {suggest(str(value), choices)}")
    return value


def check_count(option: str, value: Any) -> int | None:
    if value is not None and (isinstance(value, bool) or not isinstance(value, Integral) or value < 1):
        raise InputError(f"solver option {option}: {value!r} is no count; give a whole number, 1 or more")
    return None if value is None else int(value)


class NotConverged(ConvergenceError):
    """An iterative solver has not reached its tolerance.

    Attributes
    ----------
    residuals
        The stopping rule's measure after each iteration.
    """

    def __init__(self, message: str, residuals: tuple[float, ...] = ()) -> None:
        super().__init__(message)
        self.residuals = residuals


class Monitor:
    """This judges each iterate by its true residual, and raises on breakdown, stagnation or too many iterations."""

    def __init__(self, solver: "IterativeSolver", equation: MatrixEquation, load: Factored) -> None:
        self.solver = solver
        self.equation = equation
        self.history: list[float] = []
        self._load_size = load.frobenius()
        self._tolerance = solver.tolerance or _DEFAULT_TOLERANCES[solver.stopping]
        self._allow_for_noise = solver.tolerance is None and solver.stopping == "error"

    def accepts(self, solution: Factored, residual: Factored, norm: float) -> bool:
        """Return whether the iterate meets the tolerance. ``norm`` is the L2 norm of its wave."""
        solver = self.solver
        equation = self.equation
        history = self.history
        if solver.stopping == "backward":
            measure = residual.frobenius() / (self._load_size + solution.frobenius() * equation.frobenius)
        else:
            measure = equation.error_bound(residual) / norm if norm > 0 else math.inf
        history.append(measure)
        if self._allow_for_noise and self._tolerance < measure <= _MAX_TOLERANCE:
            self._allow_for_noise = False
            self._tolerance = max(self._tolerance, min(_MAX_TOLERANCE, 10 * self._noise(solution) / norm))
        if measure <= self._tolerance:
            if solver.stopping == "backward" and (bound := equation.error_bound(residual)) > _WARNING_BOUND * norm:
                warn(
                    f"{solver.name} met the backward error, which does not control the L2 error: that may be "
                    f"{bound / norm:.2g} times the norm; lower the tolerance, or use the default stopping rule"
                )
            return True
        if not math.isfinite(measure):
            raise self.failure("broke down")
        if len(history) >= (solver.max_iterations or solver.default_iterations):
            raise self.failure("reached max_iterations", "raise that, ")
        half = len(history) // 2
        if half >= solver.patience and min(history[half:]) > 0.9 * min(history[:half]):
            raise self.failure("stagnated")
        return False

    def _noise(self, solution: Factored) -> float:
        """Return the error bound of a mere rounding of this solution."""
        full = solution.full()
        rounding = EPSILON * full * np.random.default_rng(0).uniform(-1, 1, full.shape)
        return self.equation.error_bound(Factored(None, self.equation.apply(rounding)))

    def failure(self, how: str, fix: str = "") -> NotConverged:
        what = "backward error" if self.solver.stopping == "backward" else "bound on the relative L2 error"
        state = f": its {what} is {self.history[-1]:.1e}, not {self._tolerance:.1e}" if self.history else ""
        return NotConverged(
            f"{self.solver.name} did not converge, and {how} after {len(self.history)} iterations{state}; "
            f"{fix}loosen the tolerance or use the direct solver",
            tuple(self.history),
        )


class IterativeSolver(TruthSolver):
    """This is the base of the paper's iterative solvers. Their ``residuals`` are the stopping rule's measures.

    Parameters
    ----------
    tolerance
        The measure at which to stop. By default it is 1e-8 for "error", or what round-off allows, and 1e-5 for
        "backward".
    stopping
        "error" measures a bound on the relative L2 error against the exact discrete solution. "backward" measures the
        backward error of §6, which does not control the L2 error.
    max_iterations
        The number of iterations after which a solve raises ``ConvergenceError``, by default 5000.

    Raises
    ------
    InputError
        If an option has no valid value.
    """

    default_iterations = 5000
    #: It has stagnated once the later half of its iterations, at least this many, gained under a tenth.
    patience = 150

    def __init__(
        self, tolerance: float | None = None, stopping: str = "error", max_iterations: int | None = None
    ) -> None:
        super().__init__(tolerance)
        self.stopping = check_choice("stopping", stopping, tuple(_DEFAULT_TOLERANCES))
        self.max_iterations = check_count("max_iterations", max_iterations)

    @abstractmethod
    def require_memory(self, truth: Discretization) -> None:
        """Refuse a solve that cannot fit in memory.

        Parameters
        ----------
        truth
            The discretization.

        Raises
        ------
        InputError
            If the memory does not suffice.
        """

    @abstractmethod
    def iterate(self, equation: MatrixEquation, load: Factored, monitor: Monitor) -> tuple[Factored, float]:
        """Iterate until the stopping rule is met.

        Parameters
        ----------
        equation, load
            The operator and the right-hand side, on B-splines.
        monitor
            The stopping rule.

        Returns
        -------
        tuple
            The first iterate that ``monitor`` accepts, and the L2 norm of its wave.

        Raises
        ------
        ConvergenceError
            If the iteration breaks down, stagnates or reaches ``max_iterations``.
        """

    def solve_truth(self, truth: Discretization, speeds: Array, load: Array | None) -> VectorSolve:
        """Scale the load and iterate on B-splines. See `TruthSolver.solve_truth`."""
        self.require_memory(truth)
        if load is not None and not np.isfinite(load).all():
            raise InputError(f"{self.name}: the right-hand side is not finite; pass one that is")
        equation = MatrixEquation(truth, speeds)
        time, space = equation.own_load() if load is None else (None, equation.from_modes(load))
        scale = float(np.abs(space).max())
        if scale == 0.0:
            return VectorSolve(np.zeros(truth.whole.shape), 0, ())
        if time is not None:
            sizes = np.maximum(np.abs(time).max(axis=0), np.finfo(float).tiny)
            time = time / sizes
            space = space * sizes[:, None]
            scale = float(np.abs(space).max())
        scaled = Factored(time, space / scale)
        monitor = Monitor(self, equation, scaled)
        solution, norm = self.iterate(equation, scaled, monitor)
        vector = Factored(solution.time, scale * equation.to_modes(solution.space)).full()
        return VectorSolve(vector, len(monitor.history), tuple(monitor.history), scale * norm)
