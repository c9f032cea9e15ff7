"""The Kronecker terms of S, its load, its traces and its solver, for pyMOR."""

from typing import Any

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.operators.constructions import AdjointOperator, LincombOperator, VectorOperator
from pymor.operators.interface import Operator
from pymor.solvers.interface import Solver
from pymor.vectorarrays.numpy import NumpyVectorSpace
from scipy.sparse.linalg import splu

from rbwave.arrays import Array
from rbwave.errors import ConvergenceError
from rbwave.machine import require_memory
from rbwave.truth.pymor_terms import map_vectors
from rbwave.truth.stepping.equation import Equation
from rbwave.truth.stepping.solvers.march import ACCURACY


def _space_of(equation: Equation) -> Any:
    return NumpyVectorSpace(equation.shape[0] * equation.shape[1])


class SteppingTerm(Operator):
    """D_t² ⊗ M + D_t ⊗ D + I ⊗ K, with the matrices under one coefficient. It is never assembled."""

    linear = True

    def __init__(self, equation: Equation, formula: str, solver: Any = None, name: str | None = None) -> None:
        kinds = zip(("D_t² ⊗ M", "D_t ⊗ D", "I ⊗ K"), equation.parts(formula), strict=True)
        self.equation, self.formula, self.solver = equation, formula, solver
        self.name = name or " + ".join(kind for kind, matrix in kinds if matrix is not None)
        self.source = self.range = _space_of(equation)

    def _multiply(self, u: Array) -> Array:
        return self.equation.apply_term(self.formula, u)

    def apply(self, U: Any, mu: Any = None) -> Any:
        assert U in self.source
        return map_vectors(self._multiply, U, self.equation.shape, self.range)

    def apply_adjoint(self, V: Any, mu: Any = None) -> Any:
        assert V in self.range
        backwards = self.equation.time.reversed
        return map_vectors(lambda v: backwards(self._multiply(backwards(v))), V, self.equation.shape, self.source)


class MassProduct(Operator):
    """I ⊗ W: the product in which the basis is orthonormal."""

    linear = True

    def __init__(self, equation: Equation, solver: Any = None, name: str | None = None) -> None:
        system = equation.system
        self.equation, self.solver, self.name = equation, solver, name or "I ⊗ W"
        self.source = self.range = _space_of(equation)
        self.matrix: Any = sum(weight * system.mass[formula] for formula, weight in system.reference.items())

    @property
    def H(self) -> "MassProduct":
        return self

    def apply(self, U: Any, mu: Any = None) -> Any:
        assert U in self.source
        return map_vectors(lambda u: (self.matrix @ u.T).T, U, self.equation.shape, self.range)

    def apply_adjoint(self, V: Any, mu: Any = None) -> Any:
        return self.apply(V)


class MassProductSolver(Solver):
    def _solve(self, operator: Any, V: Any, mu: Any, initial_guess: Any) -> tuple[Any, dict[str, Any]]:
        if not isinstance(operator, MassProduct):
            raise InversionError(f"{operator.name} is not rbwave's product")
        solve = splu(operator.matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
        return map_vectors(lambda v: solve(v.T).T, V, operator.equation.shape, operator.source), {}

    def _solve_adjoint(self, operator: Any, U: Any, mu: Any, initial_guess: Any) -> tuple[Any, dict[str, Any]]:
        return self._solve(operator, U, mu, initial_guess)


class SteppingTraces(Operator):
    """From a solution to its traces at equidistant samples, ordered by receiver and then by sample."""

    linear = True

    def __init__(self, equation: Equation, samples: int, solver: Any = None, name: str | None = None) -> None:
        self.equation, self.samples, self.solver, self.name = equation, samples, solver, name
        self._shape = equation.system.receivers.shape[0], samples
        self._values = equation.time.values(np.linspace(0.0, equation.time.duration, samples))
        self.source, self.range = _space_of(equation), NumpyVectorSpace(self._shape[0] * samples)

    def apply(self, U: Any, mu: Any = None) -> Any:
        assert U in self.source
        return map_vectors(lambda u: (self._values @ self.equation.observe(u)).T, U, self.equation.shape, self.range)

    def apply_adjoint(self, V: Any, mu: Any = None) -> Any:
        assert V in self.range
        fix = "reduce fom.with_(output_functional=None), or use rbwave.Reductor"
        require_memory(3.0 * self.source.dim * len(V), "a truth vector for each trace sample", fix)
        receivers = self.equation.system.receivers
        return map_vectors(lambda traces: (self._values.T @ traces.T) @ receivers, V, self._shape, self.source)


def _summands(operator: Any, mu: Any, adjoint: bool) -> list[tuple[complex, SteppingTerm, bool]]:
    """Each term with its coefficient, and whether it is transposed. pyMOR reorders, wraps and drops terms."""
    if isinstance(operator, SteppingTerm):
        return [(1.0, operator, adjoint)]
    if isinstance(operator, AdjointOperator) and not (operator.source_product or operator.range_product):
        return _summands(operator.operator, mu, not adjoint)
    if isinstance(operator, LincombOperator):
        pairs = zip(operator.evaluate_coefficients(mu), operator.operators, strict=True)
        return [(a * b, term, turned) for a, part in pairs for b, term, turned in _summands(part, mu, adjoint)]
    raise InversionError(f"{operator.name} is no sum of rbwave's Kronecker terms")


class SteppingSolver(Solver):
    """Solves with a sum of one equation's terms, or with its adjoint, if the real coefficients have one sign."""

    def __init__(self, accuracy: float = ACCURACY) -> None:
        self.accuracy = accuracy

    def _march(self, operator: Any, V: Any, mu: Any, adjoint: bool) -> tuple[Any, dict[str, Any]]:
        summands = _summands(operator, mu, adjoint)
        equation, adjoint = summands[0][1].equation, summands[0][2]
        coefficients = np.zeros(len(equation.operator_terms))
        for value, term, turned in summands:
            if term.equation is not equation or turned != adjoint or value.imag:
                raise InversionError(f"{operator.name} is no real sum of one wave equation's terms")
            coefficients[equation.operator_terms.index(term.formula)] += value.real
        sign, turn = -1.0 if (coefficients <= 0).all() else 1.0, equation.time.reversed if adjoint else np.asarray

        def solve(load: Array) -> Array:
            u = turn(equation.marcher.solve(sign * coefficients, turn(load), self.accuracy))
            return np.multiply(u, sign, out=u)

        try:
            return map_vectors(solve, V, equation.shape, operator.source), {}
        except ConvergenceError as error:
            raise InversionError(str(error)) from error

    def _solve(self, operator: Any, V: Any, mu: Any, initial_guess: Any) -> tuple[Any, dict[str, Any]]:
        return self._march(operator, V, mu, False)

    def _solve_adjoint(self, operator: Any, U: Any, mu: Any, initial_guess: Any) -> tuple[Any, dict[str, Any]]:
        return self._march(operator, U, mu, True)


def pymor_operators(equation: Equation, samples: int) -> tuple[list[Any], list[Any], list[Any], Any, Any]:
    """The fields ``operator``, ``load``, ``output``, ``solver`` and ``product`` of `PymorTerms`."""
    space = _space_of(equation)
    require_memory(space.dim * (len(equation.load_terms) + 3.0), "a pyMOR model of this problem", "use rbwave.train")
    loads = [space.make_array(np.matmul(*equation.load(formula)).reshape(-1, 1)) for formula in equation.load_terms]
    return (
        [SteppingTerm(equation, formula) for formula in equation.operator_terms],
        [VectorOperator(load) for load in loads],
        [SteppingTraces(equation, samples)] if equation.system.receivers.shape[0] else [],
        SteppingSolver(),
        MassProduct(equation, MassProductSolver()),
    )
