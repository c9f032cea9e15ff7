"""rbwave's solvers as pyMOR solvers."""

from dataclasses import dataclass
from typing import Any

from pymor.solvers.interface import Solver

from rbwave.arrays import Array
from rbwave.errors import ConvergenceError
from rbwave.truth.pymor_terms import FailedInversion, map_vectors, solved_point
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.operators import read_operator
from rbwave.truth.very_weak.solvers.modal import Solved, energy, solve_block
from rbwave.truth.very_weak.wave import ModalWave


@dataclass(frozen=True, eq=False)
class SolvedWave:
    wave: ModalWave
    norm: float
    iterations: int
    residuals: tuple[float, ...]


class TruthSolver(Solver):
    """A solver for the Kronecker operator. Its info has the last vector's ``iterations`` and ``residuals``."""

    def solve_truth(self, truth: Discretization, speeds: Array, load: Array | None) -> Solved:
        """Solve B(speeds) w = load, in the layout of `Discretization`. A load of None is the problem's own."""
        raise NotImplementedError

    def solve_wave(self, truth: Discretization, speeds: Array) -> SolvedWave:
        """Solve for the problem's own load."""
        solved = self.solve_truth(truth, speeds, None)
        norm = energy(truth.whole, speeds, solved.vector) ** 0.5
        return SolvedWave(ModalWave(truth, speeds, solved.vector), norm, solved.iterations, solved.residuals)

    def _solve(self, operator: Any, V: Any, mu: Any, initial_guess: Any) -> tuple[Any, dict[str, Any]]:
        truth, speeds, scale = read_operator(operator, mu)
        info: dict[str, Any] = {}

        def solve(load: Array) -> Array:
            try:
                solved = self.solve_truth(truth, speeds, load)
            except ConvergenceError as error:
                failure = FailedInversion(*error.args)
                vars(failure).update(vars(error))
                raise failure from error
            info.update(iterations=solved.iterations, residuals=solved.residuals)
            return solved.vector if scale == 1.0 else solved.vector / scale

        solutions = map_vectors(solve, V, truth.whole.shape, operator.source)
        solved_point[solutions] = speeds[truth.medium.varies]
        return solutions, info


class DirectSolver(TruthSolver):
    """One banded LDLᵀ per mode. Where modes are coupled, it is the preconditioner of a PCG."""

    def solve_truth(self, truth: Discretization, speeds: Array, load: Array | None) -> Solved:
        return solve_block(truth.whole, speeds, load)
