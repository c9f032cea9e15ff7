"""These classes present the Kronecker terms of S, its traces and its solver to pyMOR."""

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
from rbwave.truth.stepping.system import fixed_mass


def _space_of(equation: Equation) -> Any:
    return NumpyVectorSpace(equation.system.unknowns)


class SteppingTerm(Operator):
    """This is D_t² ⊗ M + D_t ⊗ D + I ⊗ K, with the matrices under one coefficient. It is never assembled."""

    linear = True

    def __init__(self, equation: Equation, formula: str, solver: Any = None, name: str | None = None) -> None:
        kinds = zip(("D_t² ⊗ M", "D_t ⊗ D", "I ⊗ K"), equation.parts(formula), strict=True)
        self.equation = equation
        self.formula = formula
        self.solver = solver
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
    """This is I ⊗ W, the product in which the basis is orthonormal."""

    linear = True

    def __init__(self, equation: Equation, solver: Any = None, name: str | None = None) -> None:
        self.equation = equation
        self.solver = solver
        self.name = name or "I ⊗ W"
        self.source = self.range = _space_of(equation)
        self.matrix: Any = fixed_mass(equation.system.mass, equation.system.reference)

    @property
    def H(self) -> "MassProduct":
        return self

    def apply(self, U: Any, mu: Any = None) -> Any:
        assert U in self.source
        return map_vectors(lambda u: (self.matrix @ u.T).T, U, self.equation.shape, self.range)

    def apply_adjoint(self, V: Any, mu: Any = None) -> Any:
        return self.apply(V)


class MassProductSolver(Solver):
    """This solver inverts a `MassProduct` by a sparse factorisation of W."""

    def _solve(self, operator: Any, V: Any, mu: Any, initial_guess: Any) -> tuple[Any, dict[str, Any]]:
        if not isinstance(operator, MassProduct):
            raise InversionError(f"{operator.name} is not rbwave's product")
        solve = splu(operator.matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
        return map_vectors(lambda v: solve(v.T).T, V, operator.equation.shape, operator.source), {}

    def _solve_adjoint(self, operator: Any, U: Any, mu: Any, initial_guess: Any) -> tuple[Any, dict[str, Any]]:
        return self._solve(operator, U, mu, initial_guess)


class SteppingTraces(Operator):
    """This maps a solution to its traces at equidistant samples, ordered by receiver and then by sample."""

    linear = True

    def __init__(self, equation: Equation, samples: int, solver: Any = None, name: str | None = None) -> None:
        self.equation = equation
        self.samples = samples
        self.solver = solver
        self.name = name
        self._shape = equation.system.receivers.shape[0], samples
        self._values = equation.time.values(np.linspace(0.0, equation.time.duration, samples))
        self.source = _space_of(equation)
        self.range = NumpyVectorSpace(self._shape[0] * samples)

    def apply(self, U: Any, mu: Any = None) -> Any:
        assert U in self.source
        system = self.equation.system
        return map_vectors(lambda u: (self._values @ system.observe(u)).T, U, system.shape, self.range)

    def apply_adjoint(self, V: Any, mu: Any = None) -> Any:
        assert V in self.range
        fix = "reduce fom.with_(output_functional=None), or use rbwave.Reductor"
        require_memory(3.0 * self.source.dim * len(V), "a truth vector for each trace sample", fix)
        receivers = self.equation.system.receivers
        return map_vectors(lambda traces: (self._values.T @ traces.T) @ receivers, V, self._shape, self.source)


def _summands(operator: Any, mu: Any, adjoint: bool) -> list[tuple[complex, SteppingTerm, bool]]:
    """List each term with its coefficient, and whether it is transposed. pyMOR reorders, wraps and drops terms."""
    if isinstance(operator, SteppingTerm):
        return [(1.0, operator, adjoint)]
    if isinstance(operator, AdjointOperator) and not (operator.source_product or operator.range_product):
        return _summands(operator.operator, mu, not adjoint)
    if isinstance(operator, LincombOperator):
        pairs = zip(operator.evaluate_coefficients(mu), operator.operators, strict=True)
        return [(a * b, term, flag) for a, part in pairs for b, term, flag in _summands(part, mu, adjoint)]
    raise InversionError(f"{operator.name} is no sum of rbwave's Kronecker terms")


class SteppingSolver(Solver):
    """This solves with a sum of one equation's terms, or its adjoint, if the real coefficients have one sign."""

    def __init__(self, accuracy: float = ACCURACY) -> None:
        self.accuracy = accuracy

    def _march(self, operator: Any, V: Any, mu: Any, adjoint: bool) -> tuple[Any, dict[str, Any]]:
        summands = _summands(operator, mu, adjoint)
        _, first, adjoint = summands[0]
        equation = first.equation
        coefficients = np.zeros(len(equation.operator_terms))
        for value, term, transposed in summands:
            if term.equation is not equation or transposed != adjoint or value.imag:
                raise InversionError(f"{operator.name} is no real sum of one wave equation's terms")
            coefficients[equation.operator_terms.index(term.formula)] += value.real
        sign = -1.0 if (coefficients <= 0).all() else 1.0
        orient = equation.time.reversed if adjoint else np.asarray

        def solve(load: Array) -> Array:
            u = orient(equation.marcher.solve(sign * coefficients, orient(load), self.accuracy))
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
    """Return the fields ``operator``, ``load``, ``output``, ``solver`` and ``product`` of `PymorTerms`."""
    space = _space_of(equation)
    require_memory(space.dim * (len(equation.load_terms) + 3.0), "a pyMOR model of this problem", "use rbwave.train")
    loads = [space.make_array((time @ vectors).reshape(-1, 1)) for time, vectors in equation.loads.values()]
    return (
        [SteppingTerm(equation, formula) for formula in equation.operator_terms],
        [VectorOperator(load) for load in loads],
        [SteppingTraces(equation, samples)] if equation.system.receivers.shape[0] else [],
        SteppingSolver(),
        MassProduct(equation, MassProductSolver()),
    )
