"""The time-stepping baseline of §6 is Crank–Nicolson on the same splines in space, with the same steps."""

from dataclasses import dataclass

import numpy as np
from pymor.core.exceptions import InversionError

from rbwave.arrays import Array
from rbwave.truth.contract import TruthSolve
from rbwave.truth.quadrature.loads import integrate_wavelet
from rbwave.truth.quadrature.splines import Splines, open_splines
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.modal_wave import ModalWave
from rbwave.truth.very_weak.paper.matrix_equation import MatrixEquation, require_solver_memory
from rbwave.truth.very_weak.paper.stopping import NotConverged
from rbwave.truth.very_weak.solvers.modal import VectorSolve, solve_block
from rbwave.truth.very_weak.solvers.solver_interface import TruthSolver
from rbwave.truth.very_weak.wave_operator import TIME_DERIVATIVES, Order

#: By default each step's PCG reaches this relative residual.
_STEP_TOLERANCE = 1e-10


def _time_basis(truth: Discretization, degree: int) -> Splines:
    return open_splines(truth.time.splines.breaks, degree, ("free", "free"))


@dataclass(frozen=True, eq=False)
class CrankNicolsonWave(ModalWave):
    """This wave is linear between the steps. Its ``vector`` holds u itself, one row per time level."""

    def state(self, times: Array) -> tuple[Array, Array]:
        values = _time_basis(self.truth, 1).values(times) @ self.vector
        return values, np.zeros(values.shape)

    def traces(self, times: Array | None = None) -> Array:
        truth = self.truth
        observed = truth.observe(truth.medium.wave_terms[:1], self.vector)[:, 0]
        return (_time_basis(truth, 1).values(truth.sample_times if times is None else times) @ observed).T


def _data(truth: Discretization) -> Array:
    """Return each space factor's weight in u_0, in u_1, and in the integral of f over each step, as columns."""
    load_time = truth.whole.load_time
    weights = np.zeros((1 + len(truth.time.splines.breaks), load_time.shape[1]))
    for number, term in enumerate(truth.problem.terms):
        # Terms with the same time factor have one space factor.
        column = weights[:, np.argmin(np.abs(load_time - truth.time_factor(number)[:, None]).max(axis=0))]
        column[:] = 0.0
        if term.wavelet is None:
            column[1 if term.kind == "velocity" else 0] = 1.0
        else:
            column[2:] = integrate_wavelet(term.wavelet, _time_basis(truth, 0))
    return weights


class CrankNicolson(TruthSolver):
    """Step u and u_t by the trapezoidal rule, with L2-projected initial data and exactly integrated sources.

    `rbwave.solve` gives this method's own wave. It is no B* w, so as a pyMOR solver this returns the w whose wave is
    nearest to it in L2, at the cost of a direct solve. That is as close to the truth solution as Crank–Nicolson is to
    the PDE's, or closer. Other right-hand sides than the problem's own have no meaning for time stepping, and raise
    ``InversionError``.

    Parameters
    ----------
    tolerance
        The relative residual of each step's PCG, by default 1e-10.

    Raises
    ------
    InputError
        If the tolerance is not between 0 and 1.
    """

    name = "crank-nicolson"

    def _march(self, truth: Discretization, speeds: Array) -> tuple[MatrixEquation, Array, tuple[float, ...]]:
        """Return the equation, the B-spline coefficients of u at each time level, and each step's residual."""
        require_solver_memory(truth, self.name, 4 * truth.unknowns)
        equation = MatrixEquation(truth, speeds)
        mass, stiffness, _ = equation.space
        resolvents = equation.resolvents
        tolerance = self.tolerance or _STEP_TOLERANCE
        weights = _data(truth)
        space = equation.own_load()[1]
        steps = np.diff(truth.time.splines.breaks)
        levels = np.empty((len(steps) + 1, equation.width))
        levels[:1] = resolvents.inverse_mass(weights[:1] @ space)
        momentum = weights[1:2] @ space
        residuals: list[float] = []
        for number, step in enumerate(steps):
            if number == 0 or abs(step / steps[number - 1] - 1) > 1e-9:
                inverse = resolvents.approximate(Order.STIFFNESS, 4 / step**2)
            load = 4 / step * momentum - 2 * stiffness(levels[number : number + 1])
            load += 2 / step * weights[2 + number] @ space
            change, reached = resolvents.solve(Order.STIFFNESS, 4 / step**2, load, tolerance, inverse)
            residuals.append(reached)
            if not reached <= tolerance:
                raise NotConverged(
                    f"crank-nicolson did not converge in step {number + 1}: its relative residual is "
                    f"{reached:.1e}, not {tolerance:.1e}; loosen the tolerance or take more steps "
                    "(add cells and steps under [discretization] if it has no mesh)",
                    tuple(residuals),
                )
            levels[number + 1] = levels[number] + change[0]
            momentum = 2 / step * mass(change) - momentum
        return equation, levels, tuple(residuals)

    def solve_wave(self, truth: Discretization, speeds: Array) -> TruthSolve:
        """Step through time, and return that wave. See `TruthSolver.solve_wave`."""
        equation, levels, residuals = self._march(truth, speeds)
        square = np.vdot(_time_basis(truth, 1).gram() @ levels, equation.space[Order.MASS](levels))
        wave = CrankNicolsonWave(truth, speeds, equation.to_modes(levels))
        return TruthSolve(wave, float(np.sqrt(square)), self.name, len(residuals), residuals, is_truth=False)

    def solve_truth(self, truth: Discretization, speeds: Array, load: Array | None) -> VectorSolve:
        """Step through time, and project that wave onto the trial space. See `TruthSolver.solve_truth`."""
        if load is not None:
            expected = truth.whole.load(speeds)
            if not np.abs(load - expected).max() <= 1e-12 * np.abs(expected).max():
                raise InversionError(
                    "crank-nicolson solves for the problem's own load only; use another solver for this one"
                )
        equation, levels, residuals = self._march(truth, speeds)
        tested = sum(
            truth.time.splines.gram(derivative, other=_time_basis(truth, 1)) @ equation.space[order](levels)
            for order, derivative in TIME_DERIVATIVES.items()
        )
        vector = solve_block(truth.whole, speeds, truth.modal_loads(np.asarray(tested))).vector
        return VectorSolve(vector, len(residuals), residuals)
