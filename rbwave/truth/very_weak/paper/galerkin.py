"""Project the matrix equation onto rational Krylov spaces in space and in time (§5.2)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg

from rbwave.arrays import Array
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.paper.krylov import Basis, leading_rows, next_shift, solve_projected
from rbwave.truth.very_weak.paper.matrix_equation import Factored, MatrixEquation, require_solver_memory
from rbwave.truth.very_weak.paper.stopping import IterativeSolver, Monitor
from rbwave.truth.very_weak.wave_operator import Order

#: The shifted solves in space have this accuracy, as in the paper.
_INNER_REDUCTION = 1e-8
#: A time basis is dense, so beyond this size the banded B-splines are cheaper.
_MAX_TIME_BASIS = 96
#: Each projected equation is solved to this relative residual. The next iteration corrects the rest.
_PROJECTED_REDUCTION = 1e-4


class _KrylovSpace:
    """This is the Krylov space in space or in time. Each of its vectors in turn gives two more, by shifted solves."""

    def __init__(
        self, basis: Basis, solve: Callable[[Order, float, Array], Array], shifts: tuple[float, float]
    ) -> None:
        self.basis = basis
        self._solve = solve
        self._shifts = shifts
        self._poles: list[float] = []
        self._used = 0

    def grow(self) -> None:
        """Take one step of §5.2. A large space takes several, so that few projected equations are solved."""
        basis = self.basis
        low, high = self._shifts
        ritz = np.linalg.eigvalsh(basis.projections[1])
        for _ in range(max(1, basis.size // 16)):
            if self._used == basis.size:
                return
            pole = next_shift(ritz, self._poles, low**2, high**2)
            load = basis.mass(basis.rows[self._used : self._used + 1])
            self._used += 1
            for order in (Order.BIHARMONIC, Order.STIFFNESS):
                if basis.extend(self._solve(order, math.sqrt(pole), load)):
                    self._poles.append(pole)
                    # Until the Ritz values are computed again, the pole replaces the new one.
                    ritz = np.append(ritz, pole)


def _space_side(equation: MatrixEquation) -> _KrylovSpace:
    def solve(order: Order, shift: float, load: Array) -> Array:
        # An inexact vector only makes the space a little worse.
        return equation.resolvents.solve(order, shift, load, _INNER_REDUCTION)[0]

    basis = Basis(equation.width, equation.space[Order.MASS], equation.space[1:])
    return _KrylovSpace(basis, solve, equation.resolvents.shift_range)


def _time_side(equation: MatrixEquation) -> _KrylovSpace:
    time = equation.time

    def operator(order: Order) -> Callable[[Array], Array]:
        return lambda rows: time.apply(order, rows.T).T

    def solve(order: Order, shift: float, load: Array) -> Array:
        matrix = time.matrices[2 - order] + shift**order * time.matrices[Order.BIHARMONIC]
        return scipy.sparse.linalg.splu(sp.csc_array(matrix)).solve(load.T).T

    basis = Basis(time.size, operator(Order.BIHARMONIC), [operator(Order.STIFFNESS), operator(Order.MASS)])
    return _KrylovSpace(basis, solve, (time.modes.rates[0], 2 * time.modes.rates[-1]))


def _low_rank(load: Factored) -> tuple[Array, Array]:
    """Return the factors of a load. A full one is cut to its numerical rank."""
    if load.time is not None:
        return load.time, load.space
    directions, singular, _ = np.linalg.svd(np.transpose(np.linalg.qr(load.space.T, mode="r")), full_matrices=False)
    time = directions[:, singular > 2e-15 * singular[0] * np.sqrt(max(load.space.shape))]
    return time, time.T @ load.space


class GalerkinSolver(IterativeSolver):
    """Solve for W = (time basis) Y (space basis), where Y solves the Galerkin projection of the matrix equation.

    The solution and the residual stay in factors, until the accepted one is multiplied out for pyMOR.

    Parameters
    ----------
    tolerance, stopping, max_iterations
        As for `IterativeSolver`. By default it takes at most 200 iterations.

    Raises
    ------
    InputError
        If an option has no valid value.
    """

    default_iterations = 200
    patience = 30

    name = "galerkin"

    def require_memory(self, truth: Discretization, basis_size: int = 16) -> None:
        """Refuse a solve that cannot fit with this many basis vectors. See `IterativeSolver.require_memory`."""
        steps = truth.time.size
        rows = 3 * basis_size + 5 * min(steps, 3 * basis_size) + 3 * steps
        projected = basis_size * (8 * basis_size + steps * 20 + min(steps, _MAX_TIME_BASIS) ** 2)
        numbers = rows * (truth.unknowns // steps) + projected
        fix = "use the direct solver, loosen the tolerance, or "
        require_solver_memory(truth, self.name, numbers, fix, f" with {basis_size} basis vectors")

    def iterate(self, equation: MatrixEquation, load: Factored, monitor: Monitor) -> tuple[Factored, float]:
        """Grow both spaces until the monitor accepts the solution. See `IterativeSolver.iterate`."""
        modes = equation.time.modes.vectors
        steps = equation.time.size
        load_time, load_space = _low_rank(load)
        load = Factored(load_time, load_space)
        space = _space_side(equation)
        time = _time_side(equation)
        for row in equation.resolvents.inverse_mass(load_space):
            space.basis.extend(row[None])
        for row in load_time.T @ modes @ modes.T:
            time.basis.extend(row[None])
        residual = load
        coefficients = np.zeros((steps, 0))
        while True:
            # Each Y is found as a correction from the true residual, which removes round-off too.
            rows = space.basis.rows
            assert residual.time is not None
            tested = residual.time @ (residual.space @ rows.T)
            whole_time = time.basis.size >= min(steps, _MAX_TIME_BASIS)
            if whole_time:
                functions: Any = sp.eye_array(steps)
                matrices: Any = equation.time.matrices
            else:
                functions = time.basis.rows
                matrices = [*time.basis.projections[::-1], np.eye(time.basis.size)]
            correction = solve_projected(matrices, space.basis.projections, functions @ tested, _PROJECTED_REDUCTION)
            coefficients = np.pad(coefficients, ((0, 0), (0, len(rows) - coefficients.shape[1])))
            coefficients += functions.T @ correction
            solution = Factored(coefficients, rows) if len(rows) <= steps else Factored(None, coefficients @ rows)
            residual = equation.residual(load, solution)
            if residual.time is None:
                residual = Factored(np.eye(steps), residual.space)
            assert residual.time is not None
            image = load_time @ (load_space @ rows.T) - residual.time @ (residual.space @ rows.T)
            norm = math.sqrt(abs(np.vdot(coefficients, image)))
            if monitor.accepts(solution, residual, norm):
                return solution, norm
            sizes = space.basis.size, time.basis.size
            self.require_memory(equation.truth, sizes[0] + sizes[0] // 8 + 2)
            space.grow()
            if not whole_time:
                time.grow()
            # A space that is invariant, up to round-off, starts again from the residual.
            if space.basis.size == sizes[0] < equation.width:
                space.basis.extend(leading_rows(residual.tested(modes), equation.resolvents.inverse_mass, 4, 1e-3))
            if time.basis.size == sizes[1] and not whole_time:
                time.basis.extend((residual.time @ (residual.space @ residual.space[:1].T)).T @ modes @ modes.T)
