"""rbwave's solvers implement pyMOR's ``Solver`` interface."""

from abc import abstractmethod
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


class TruthSolver(Solver):
    """This is a pyMOR solver for the operator B. Its info has the last vector's ``iterations`` and ``residuals``.

    Parameters
    ----------
    tolerance
        The accuracy at which to stop, between 0 and 1. With None, each solver has its own default.

    Raises
    ------
    InputError
        If the tolerance is not between 0 and 1.
    """

    def __init__(self, tolerance: float | None = None) -> None:
        if tolerance is not None and not (isinstance(tolerance, Real) and 0.0 < float(tolerance) < 1.0):
            raise InputError(f"solver option tolerance: {tolerance!r} is no tolerance; give a number between 0 and 1")
        self.tolerance = None if tolerance is None else float(tolerance)

    @abstractmethod
    def solve_truth(self, truth: Discretization, speeds: Array, load: Array | None) -> VectorSolve:
        """Solve B(speeds) w = load.

        Parameters
        ----------
        truth
            The discretization.
        speeds
            The speed of each layer.
        load
            An array (time, width) in the layout of `Discretization`, or None for the problem's own load.

        Returns
        -------
        VectorSolve
            w in the same layout, with the history of the iteration.

        Raises
        ------
        ConvergenceError
            If the tolerance cannot be reached.
        InputError
            If the solve cannot fit in memory.
        """

    def solve_wave(self, truth: Discretization, speeds: Array) -> TruthSolve:
        """Solve for the problem's own load.

        Parameters
        ----------
        truth
            The discretization.
        speeds
            The speed of each layer.

        Returns
        -------
        TruthSolve
            The wave and its L2 norm, with the history of the iteration.

        Raises
        ------
        ConvergenceError, InputError
            As for `solve_truth`.
        """
        solved = self.solve_truth(truth, speeds, None)
        wave = ModalWave(truth, speeds, solved.vector)
        return TruthSolve(wave, solved.norm, self.name, solved.iterations, solved.residuals)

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
    """Solve by one banded LDLᵀ per mode. Where modes are coupled, that is the preconditioner of a PCG.

    Parameters
    ----------
    tolerance
        The relative L2 error of the wave, by default 4e-10.

    Raises
    ------
    InputError
        If the tolerance is not between 0 and 1.

    Examples
    --------
    >>> solution = rbwave.solve(problem, solver=rbwave.solver("direct", tolerance=1e-3), c=1.0)  # doctest: +SKIP
    """

    name = "direct"

    def solve_truth(self, truth: Discretization, speeds: Array, load: Array | None) -> VectorSolve:
        """Solve on every mode. See `TruthSolver.solve_truth`."""
        return solve_block(truth.whole, speeds, load, self.tolerance or TOLERANCE)

    def solve_wave(self, truth: Discretization, speeds: Array) -> TruthSolve:
        """Solve on the merged modes, up to those that are provably negligible. See `TruthSolver.solve_wave`."""
        block = truth.whole.merged.block
        solved = solve_loaded(block, truth.tail, speeds, self.tolerance or TOLERANCE)
        wave = ModalWave(truth, speeds, solved.vector, merged=True)
        name = self.name if block.direct else "pcg-modal"
        return TruthSolve(wave, solved.norm, name, solved.iterations, solved.residuals)
