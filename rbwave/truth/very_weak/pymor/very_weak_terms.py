"""Collect the very weak model's terms for pyMOR."""

from functools import partial
from typing import Any

from pymor.operators.constructions import VectorOperator

from rbwave.arrays import Array
from rbwave.truth.pymor_terms import PymorTerms, map_vectors
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.modal_wave import ModalWave
from rbwave.truth.very_weak.paper import stability
from rbwave.truth.very_weak.pymor.kronecker_operators import KroneckerOperator, SymmetricOperator, TraceOperator
from rbwave.truth.very_weak.reduction.mode_workspace import exact_workspace
from rbwave.truth.very_weak.reduction.training_coordinates import TrainingCoordinates
from rbwave.truth.very_weak.solvers.registry import make_solver


class EnergyProduct(SymmetricOperator):
    """This is the fixed product X. Over the problem's range, the operator's coercivity constant in it is at least 1.

    Parameters
    ----------
    truth
        The discretization.
    solver, name
        As for any pyMOR operator. Its inverse needs no solver.
    """

    _coordinates: TrainingCoordinates | None = None

    @property
    def coordinates(self) -> TrainingCoordinates:
        if self._coordinates is None:
            self._coordinates = TrainingCoordinates(self.truth.whole, self.truth.medium)
        return self._coordinates

    def multiply(self, vector: Array) -> Array:
        return self.coordinates.modes.inverse.T @ self.coordinates.apply_product(self.coordinates.enter(vector))

    def _apply_inverse(self, V: Any, mu: Any, initial_guess: Any) -> tuple[Any, dict[str, Any]]:
        def solve(load: Array) -> Array:
            return self.coordinates.leave(self.coordinates.solve_product(self.coordinates.modes.vectors.T @ load))

        return map_vectors(solve, V, self.truth.whole.shape, self.source), {}

    _apply_inverse_adjoint = _apply_inverse


def _wave(truth: Discretization, point: Array, column: Array) -> ModalWave:
    return ModalWave(truth, truth.medium.speeds(point), column.reshape(truth.whole.shape))


def _norm(truth: Discretization, point: Array, column: Array) -> float:
    return truth.whole.wave_norm_squared(truth.medium.speeds(point), column.reshape(truth.whole.shape)) ** 0.5


def _inf_sup_constant(truth: Discretization, point: Array, trial: str) -> float:
    return stability.inf_sup_constant(truth, truth.medium.speeds(point), trial)


def pymor_terms(truth: Discretization, solver: Any) -> PymorTerms:
    """Return the affine terms as pyMOR operators, with this solver or the one of this name."""
    medium = truth.medium
    whole = truth.whole
    terms = [KroneckerOperator(truth, term) for term in medium.operator_terms]
    loads = [whole.load_time @ whole.weighted_load(term.weights) for term in medium.load_terms]
    return PymorTerms(
        operator=terms,
        load=[VectorOperator(terms[0].range.make_array(load.reshape(-1, 1)), name="g") for load in loads],
        output=[TraceOperator(truth, term) for term in medium.wave_terms if truth.problem.receivers],
        solver=make_solver(solver) if isinstance(solver, str) else solver,
        exact_solver=make_solver("direct"),
        product=EnergyProduct(truth, name="X"),
        wave=partial(_wave, truth),
        norm=partial(_norm, truth),
        workspace=partial(exact_workspace, truth),
        inf_sup_constant=partial(_inf_sup_constant, truth),
    )
