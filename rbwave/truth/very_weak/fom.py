"""The truth model as a pyMOR model."""

from pathlib import Path
from typing import Any

import numpy as np
from pymor.models.basic import StationaryModel
from pymor.operators.constructions import VectorOperator
from pymor.parameters.base import Parameters

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.offline.setup import checked, truth_for
from rbwave.problem.problem import Problem
from rbwave.truth.very_weak.coefficients import affine_sum, point_of
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.frame import Frame
from rbwave.truth.very_weak.operators import KroneckerOperator, SymmetricOperator, TraceOperator, map_vectors
from rbwave.truth.very_weak.paper import stability
from rbwave.truth.very_weak.solvers.interface import speeds_solved_for
from rbwave.truth.very_weak.solvers.modal import solve_block
from rbwave.truth.very_weak.solvers.registry import make_solver
from rbwave.truth.very_weak.wave import Wave


class EnergyProduct(SymmetricOperator):
    """The fixed product X. Over the problem's range, the operator's coercivity constant in it is at least 1."""

    _frame: Frame | None = None

    @property
    def frame(self) -> Frame:
        if self._frame is None:
            self._frame = Frame(self.truth.whole, self.truth.medium)
        return self._frame

    def multiply(self, vector: Array) -> Array:
        return self.frame.modes.inverse.T @ self.frame.apply_product(self.frame.enter(vector))

    def _apply_inverse(self, V: Any, mu: Any, initial_guess: Any) -> tuple[Any, dict[str, Any]]:
        def solve(load: Array) -> Array:
            return self.frame.leave(self.frame.solve_product(self.frame.modes.vectors.T @ load))

        return map_vectors(solve, V, self.truth.whole.shape, self.source), {}

    _apply_inverse_adjoint = _apply_inverse


class WaveVisualizer:
    def __init__(self, truth: Discretization) -> None:
        self.truth = truth

    def visualize(self, U: Any, mu: Any = None, filename: str | Path | None = None) -> Any:
        """Show the wave u = B* w of the vector w, or write it to a file.

        The wave depends on the speeds too. Without ``mu``, ``U`` must come straight from ``solve``.
        """
        from rbwave.output.field import Field

        truth = self.truth
        if len(U) != 1:
            raise InputError(f"visualize takes one vector, not {len(U)}; index the array")
        speeds = speeds_solved_for(U) if mu is None and truth.medium.ranges else speeds_of(truth, mu)
        if speeds is None:
            raise InputError("the wave of a vector depends on the speed; pass mu= to visualize")
        field = Field(Wave(truth, speeds, U.to_numpy().reshape(truth.whole.shape)))
        return field.show() if filename is None else field.save(filename)


def speeds_of(truth: Discretization, mu: Any) -> Array:
    """The layers' speeds for anything that pyMOR takes as ``mu``."""
    parsed = Parameters(dict.fromkeys(truth.medium.ranges, 1)).parse(mu)
    return truth.medium.speeds(point_of(truth.medium, parsed, truth.problem.label, in_range=False))


def truth_of(fom: Any) -> Discretization:
    terms = getattr(getattr(fom, "operator", None), "operators", [None])
    if not isinstance(terms[0], KroneckerOperator):
        raise InputError("this is no truth model of rbwave; pass the result of rbwave.discretize")
    return terms[0].truth


def discretize(problem: Problem, solver: Any = "direct") -> StationaryModel:
    """The truth model B(mu) w = g(mu), whose wave is u = B* w and whose outputs are the traces.

    ``solver`` is a solver's name or a pyMOR solver. The product ``energy`` is the fixed product X.
    """
    solver = make_solver(solver) if isinstance(solver, str) else solver
    truth = truth_for(problem, vectors=2 + len(checked(problem).layers))
    medium = truth.medium
    terms = [KroneckerOperator(truth, term) for term in medium.operator_terms]
    loads = [truth.whole.load_time @ truth.whole.weighted_load(term.weights) for term in medium.load_terms]
    vectors = [VectorOperator(terms[0].range.make_array(load.reshape(-1, 1)), name="g") for load in loads]
    traces = [TraceOperator(truth, term) for term in medium.wave_terms] if problem.receivers else None
    fom = StationaryModel(
        affine_sum(medium, medium.operator_terms, terms, solver=solver, name="B"),
        affine_sum(medium, medium.load_terms, vectors) if medium.layered else vectors[0],
        output_functional=traces and affine_sum(medium, medium.wave_terms, traces),
        products={"energy": EnergyProduct(truth, name="X")},
        visualizer=WaveVisualizer(truth),
        output_d_mu_use_adjoint=False,
        name=problem.name or "wave model",
    )
    fom.disable_logging()
    return fom


def residual_norm(fom: StationaryModel, U: Any, mu: Any = None) -> Array:
    """The exact dual norm of g - B w for each vector w in ``U``, at one truth solve each.

    The inf-sup constant is 1, so this is the L2 distance from the wave B* w to the truth solution.
    """
    truth = truth_of(fom)
    speeds, block = speeds_of(truth, mu), truth.whole
    if U not in fom.solution_space:
        raise InputError("U is not in the truth model's solution space; reconstruct a reduced vector first")
    norms = []
    for vector in U.to_numpy().T:
        residual = block.load(speeds) - block.apply(speeds, vector.reshape(block.shape))
        norms.append(np.sqrt(np.abs(np.vdot(residual, solve_block(block, speeds, residual).vector))))
    return np.array(norms)


def inf_sup_constant(fom: StationaryModel, mu: Any = None, trial: str = "optimal") -> float:
    """The discrete inf-sup constant of a small problem, computed from its spaces.

    ``trial`` is "optimal", the truth model's B* V, or "spline", the paper's general Petrov-Galerkin pair.
    """
    truth = truth_of(fom)
    return stability.inf_sup_constant(truth, speeds_of(truth, mu), trial)
