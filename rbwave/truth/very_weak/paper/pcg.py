"""Matrix-oriented PCG (Algorithm 1), and the solvers that are PCG with some preconditioner."""

import math

import numpy as np

from rbwave.machine import require_memory
from rbwave.truth.very_weak.discretization import FEWER_CELLS, Discretization
from rbwave.truth.very_weak.paper import preconditioners
from rbwave.truth.very_weak.paper.banded import band_numbers, factorize
from rbwave.truth.very_weak.paper.matrix_equation import Factored, MatrixEquation, setup_numbers
from rbwave.truth.very_weak.paper.stopping import IterativeSolver, Monitor, check_choice, check_count
from rbwave.truth.very_weak.solvers.cg import Map

#: ``application="auto"`` is exact while the factors hold at most this many numbers, and always in 1D.
_SMALL = 5e7


class MatrixPcg(IterativeSolver):
    """Flexible PCG: each direction is made conjugate to the last one explicitly, and each step is a line
    search with the true residual. So the L2 error falls at every step, whatever the preconditioner does.
    """

    def preconditioner(self, equation: MatrixEquation) -> Map:
        raise NotImplementedError

    def preconditioner_numbers(self, truth: Discretization) -> float:
        raise NotImplementedError

    def require_memory(self, truth: Discretization) -> None:
        require_memory(
            12 * truth.unknowns + setup_numbers(truth) + self.preconditioner_numbers(truth),
            f"{truth.problem.label}: {self.name} on {truth.unknowns:,} unknowns",
            f"use the direct solver, or {FEWER_CELLS}",
        )

    def iterate(self, equation: MatrixEquation, load: Factored, monitor: Monitor) -> tuple[Factored, float]:
        precondition, right_side = self.preconditioner(equation), load.full()
        solution, residual = np.zeros(right_side.shape), right_side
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
    """A band Cholesky factorisation of the assembled matrix. Iterations after the first remove round-off."""

    default_iterations = 50
    patience = 5

    name = "sparse"

    def preconditioner_numbers(self, truth: Discretization) -> float:
        degree = truth.problem.degree
        return band_numbers(truth.shape, degree) + 8 * _entries(truth.shape, degree)

    def preconditioner(self, equation: MatrixEquation) -> Map:
        inverse = factorize(equation.assembled(), equation.truth.shape)
        return lambda residual: inverse(residual.ravel()).reshape(residual.shape)


def _entries(shape: tuple[int, ...], degree: int) -> int:
    return math.prod(size * min(size, 2 * degree + 1) for size in shape)


class SylvesterPcg(MatrixPcg):
    """PCG with Q_t ⊗ M_h + M_t ⊗ Q_h as the preconditioner (§5.1.1).

    ``application`` is "exact", "low-rank" or "auto". A low-rank application truncates the residual to
    ``rank``, which is 4 in the paper, and by default follows the residual's singular values.
    """

    #: The size of a factorisation in space, in Cholesky factors.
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

    name = "pcg-sylvester"

    def _exact_numbers(self, truth: Discretization) -> int:
        return self._factor_size * truth.time.size * band_numbers(truth.shape[1:], truth.problem.degree)

    def is_exact(self, truth: Discretization) -> bool:
        if self.application == "auto":
            return self.rank is None and (truth.problem.dimension == 1 or self._exact_numbers(truth) <= _SMALL)
        return self.application == "exact"

    def preconditioner_numbers(self, truth: Discretization) -> float:
        if self.is_exact(truth):
            return self._exact_numbers(truth) + 12 * _entries(truth.shape[1:], truth.problem.degree)
        width = truth.unknowns // truth.time.size
        return 3 * width * preconditioners.krylov_size(width, self.rank)

    def preconditioner(self, equation: MatrixEquation) -> Map:
        if self.is_exact(equation.truth):
            return preconditioners.exact_sylvester(equation)
        return preconditioners.low_rank_sylvester(equation, self.rank)


class KmkPcg(SylvesterPcg):
    """PCG with K M⁻¹ Kᵀ as the preconditioner (§5.1.2), the Gram matrix of a projection of B* v.

    ``variant="paper"`` projects onto the test space, which is numerically singular in time. The default,
    "mended", projects in space only: it has Q_t in the place of N_t M_t⁻¹ N_tᵀ.
    """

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

    name = "pcg-kmk"

    def _exact_numbers(self, truth: Discretization) -> int:
        # Conjugate shifts share a factorisation, but the paper's variant has real ones too.
        return super()._exact_numbers(truth) * (1 if self.variant == "mended" else 2)

    def preconditioner(self, equation: MatrixEquation) -> Map:
        mended = self.variant == "mended"
        if self.is_exact(equation.truth):
            return preconditioners.exact_kmk(equation, mended)
        return preconditioners.low_rank_kmk(equation, self.rank, mended)
