"""These solvers are matrix-oriented PCG (Algorithm 1) with some preconditioner."""

import math
from abc import abstractmethod

import numpy as np

from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.paper import preconditioners
from rbwave.truth.very_weak.paper.banded import band_numbers, factorize
from rbwave.truth.very_weak.paper.matrix_equation import Factored, MatrixEquation, require_solver_memory
from rbwave.truth.very_weak.paper.stopping import IterativeSolver, Monitor, check_choice, check_count
from rbwave.truth.very_weak.solvers.iterations import Map

#: ``application="auto"`` is exact while the factors hold at most this many numbers, and always in 1D.
_MAX_EXACT_NUMBERS = 5e7


class MatrixPcg(IterativeSolver):
    """Solve by flexible PCG, with the preconditioner of a subclass.

    Each direction is made conjugate to the last one explicitly, and each step is a line search with the true residual.
    So the L2 error falls at every step, whatever the preconditioner does.
    """

    @abstractmethod
    def _preconditioner(self, equation: MatrixEquation) -> Map:
        """Return an approximate inverse of the equation's operator."""

    @abstractmethod
    def _preconditioner_numbers(self, truth: Discretization) -> float:
        """Return how many numbers the preconditioner holds."""

    def require_memory(self, truth: Discretization) -> None:
        """Refuse a solve that cannot fit with its preconditioner. See `IterativeSolver.require_memory`."""
        numbers = 12 * truth.unknowns + self._preconditioner_numbers(truth)
        require_solver_memory(truth, self.name, numbers, "use the direct solver, or ")

    def iterate(self, equation: MatrixEquation, load: Factored, monitor: Monitor) -> tuple[Factored, float]:
        """Take PCG steps until the monitor accepts the solution. See `IterativeSolver.iterate`."""
        precondition = self._preconditioner(equation)
        right_side = load.full()
        solution = np.zeros(right_side.shape)
        residual = right_side
        direction = precondition(residual)
        while True:
            image = equation.apply(direction)
            curvature = np.vdot(direction, image)
            if not 0 < curvature < math.inf:
                raise monitor.failure("broke down")
            solution += np.vdot(direction, residual) / curvature * direction
            residual = right_side - equation.apply(solution)
            norm = math.sqrt(abs(np.vdot(solution, right_side) - np.vdot(solution, residual)))
            if monitor.accepts(Factored(None, solution), Factored(None, residual), norm):
                return Factored(None, solution), norm
            preconditioned = precondition(residual)
            direction = preconditioned - np.vdot(preconditioned, image) / curvature * direction


class SparseSolver(MatrixPcg):
    """Solve by a band Cholesky factorisation of the assembled matrix. Iterations after the first remove round-off.

    Parameters
    ----------
    tolerance, stopping, max_iterations
        As for `IterativeSolver`. By default it takes at most 50 iterations.

    Raises
    ------
    InputError
        If an option has no valid value.
    """

    default_iterations = 50
    patience = 5

    name = "sparse"

    def _preconditioner_numbers(self, truth: Discretization) -> float:
        degree = truth.problem.degree
        return band_numbers(truth.shape, degree) + 8 * _entries(truth.shape, degree)

    def _preconditioner(self, equation: MatrixEquation) -> Map:
        inverse = factorize(equation.assembled(), equation.truth.shape)
        return lambda residual: inverse(residual.ravel()).reshape(residual.shape)


def _entries(shape: tuple[int, ...], degree: int) -> int:
    return math.prod(size * min(size, 2 * degree + 1) for size in shape)


class SylvesterPcg(MatrixPcg):
    """Solve by PCG with Q_t ⊗ M_h + M_t ⊗ Q_h as the preconditioner (§5.1.1).

    Parameters
    ----------
    tolerance, stopping, max_iterations
        As for `IterativeSolver`.
    application
        How the preconditioner is applied: "exact", "low-rank", or "auto", which is exact for small spaces.
    rank
        The rank to which a low-rank application truncates the residual. It is 4 in the paper, and by default follows
        the residual's singular values.

    Raises
    ------
    InputError
        If an option has no valid value.
    """

    name = "pcg-sylvester"
    #: A factorisation in space is as large as this many Cholesky factors.
    _factor_size = 1

    def __init__(
        self,
        tolerance: float | None = None,
        stopping: str = "error",
        max_iterations: int | None = None,
        application: str = "auto",
        rank: int | None = None,
    ) -> None:
        super().__init__(tolerance, stopping, max_iterations)
        self.application = check_choice("application", application, ("auto", "exact", "low-rank"))
        self.rank = check_count("rank", rank)

    def _exact_numbers(self, truth: Discretization) -> int:
        return self._factor_size * truth.time.size * band_numbers(truth.shape[1:], truth.problem.degree)

    def _is_exact(self, truth: Discretization) -> bool:
        if self.application == "auto":
            return self.rank is None and (
                truth.problem.dimension == 1 or self._exact_numbers(truth) <= _MAX_EXACT_NUMBERS
            )
        return self.application == "exact"

    def _preconditioner_numbers(self, truth: Discretization) -> float:
        if self._is_exact(truth):
            return self._exact_numbers(truth) + 12 * _entries(truth.shape[1:], truth.problem.degree)
        width = truth.unknowns // truth.time.size
        return 3 * width * preconditioners.krylov_size(width, self.rank)

    def _preconditioner(self, equation: MatrixEquation) -> Map:
        if self._is_exact(equation.truth):
            return preconditioners.exact_sylvester(equation)
        return preconditioners.low_rank_sylvester(equation, self.rank)


class KmkPcg(SylvesterPcg):
    """Solve by PCG with K M⁻¹ Kᵀ as the preconditioner (§5.1.2), the Gram matrix of a projection of B* v.

    Parameters
    ----------
    tolerance, stopping, max_iterations, application, rank
        As for `SylvesterPcg`.
    variant
        "paper" projects onto the test space, which is numerically singular in time. "mended" is the stabilised
        variant, which projects in space only: it has Q_t in the place of N_t M_t⁻¹ N_tᵀ.

    Raises
    ------
    InputError
        If an option has no valid value.
    """

    name = "pcg-kmk"
    _factor_size = 6

    def __init__(
        self,
        tolerance: float | None = None,
        stopping: str = "error",
        max_iterations: int | None = None,
        application: str = "auto",
        rank: int | None = None,
        variant: str = "mended",
    ) -> None:
        super().__init__(tolerance, stopping, max_iterations, application, rank)
        self.variant = check_choice("variant", variant, ("mended", "paper"))

    def _exact_numbers(self, truth: Discretization) -> int:
        # Conjugate shifts use one factorisation, but the paper's variant has real ones too.
        return super()._exact_numbers(truth) * (1 if self.variant == "mended" else 2)

    def _preconditioner(self, equation: MatrixEquation) -> Map:
        stabilized = self.variant == "mended"
        if self._is_exact(equation.truth):
            return preconditioners.exact_kmk(equation, stabilized)
        return preconditioners.low_rank_kmk(equation, self.rank, stabilized)
