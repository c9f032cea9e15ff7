"""rbwave's solvers as pyMOR solvers."""

from numbers import Real
from typing import Any

from pymor.solvers.interface import Solver

from rbwave.arrays import Array
from rbwave.errors import ConvergenceError, InputError
from rbwave.truth.contract import TruthSolve
from rbwave.truth.pymor_terms import FailedInversion, map_vectors, solved_point
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.modal_wave import ModalWave
from rbwave.truth.very_weak.pymor.kronecker_operators import read_operator
from rbwave.truth.very_weak.solvers.modal import TOLERANCE, VectorSolve, solve_block, solve_loaded


def check_tolerance(value: Any) -> float | None:
    if value is not None and not (isinstance(value, Real) and 0.0 < float(value) < 1.0):
        raise InputError(f"solver option tolerance: {value!r} is no tolerance; give a number between 0 and 1")
    return None if value is None else float(value)


class TruthSolver(Solver):
    """A solver for the Kronecker operator. Its info has the last vector's ``iterations`` and ``residuals``."""

    def __init__(self, tolerance: float | None = None) -> None:
        self.tolerance = check_tolerance(tolerance)

    def solve_truth(self, truth: Discretization, speeds: Array, load: Array | None) -> VectorSolve:
        """Solve B(speeds) w = load, in the layout of `Discretization`. A load of None is the problem's own."""
        raise NotImplementedError

    def solve_wave(self, truth: Discretization, speeds: Array) -> TruthSolve:
        """Solve for the problem's own load."""
        raise NotImplementedError

    def _solve(self, operator: Any, V: Any, mu: Any, initial_guess: Any) -> tuple[Any, dict[str, Any]]:
        truth, speeds, scale = read_operator(operator, mu)
        info: dict[str, Any] = {}

        def solve(load: Array) -> Array:
            try:
                solved = self.solve_truth(truth, speeds, load)
            except ConvergenceError as error:
                failure = FailedInversion(*error.args)
                failure.__dict__.update(vars(error))
                raise failure from error
            info.update(iterations=solved.iterations, residuals=solved.residuals)
            return solved.vector if scale == 1.0 else solved.vector / scale

        solutions = map_vectors(solve, V, truth.whole.shape, operator.source)
        solved_point[solutions] = speeds[truth.medium.varies]
        return solutions, info


class DirectSolver(TruthSolver):
    """One banded LDLᵀ per mode. Where modes are coupled, it is the preconditioner of a PCG.

    ``tolerance`` is the relative L2 error to aim for.
    """

    name = "direct"

    def solve_truth(self, truth: Discretization, speeds: Array, load: Array | None) -> VectorSolve:
        return solve_block(truth.whole, speeds, load, self.tolerance or TOLERANCE)

    def solve_wave(self, truth: Discretization, speeds: Array) -> TruthSolve:
        block = truth.whole.merged.block
        solved = solve_loaded(block, truth.tail, speeds, self.tolerance or TOLERANCE)
        wave, name = ModalWave(truth, speeds, solved.vector, merged=True), self.name if block.direct else "pcg-modal"
        return TruthSolve(wave, solved.norm, name, solved.iterations, solved.residuals)
