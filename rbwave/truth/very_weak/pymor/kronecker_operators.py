"""The truth model's Kronecker terms and receivers as pyMOR operators."""

from typing import Any

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.operators.constructions import AdjointOperator, LincombOperator
from pymor.operators.interface import Operator
from pymor.vectorarrays.numpy import NumpyVectorSpace

from rbwave.arrays import Array
from rbwave.machine import require_memory
from rbwave.truth.pymor_terms import map_vectors
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.layered_medium import MediumTerm, Order, layer_coefficients


class SymmetricOperator(Operator):
    """A symmetric operator on the truth space."""

    linear = True

    def __init__(self, truth: Discretization, solver: Any = None, name: str | None = None) -> None:
        self.truth, self.solver, self.name = truth, solver, name
        self.source = self.range = NumpyVectorSpace(truth.unknowns)

    @property
    def H(self) -> "SymmetricOperator":
        return self

    def multiply(self, vector: Array) -> Array:
        raise NotImplementedError

    def apply(self, U: Any, mu: Any = None) -> Any:
        assert U in self.source
        return map_vectors(self.multiply, U, self.truth.whole.shape, self.range)

    def apply_adjoint(self, V: Any, mu: Any = None) -> Any:
        return self.apply(V)


class KroneckerOperator(SymmetricOperator):
    """One term of B: a banded matrix in time ⊗ a matrix on the modes in space. It is never assembled."""

    def __init__(self, truth: Discretization, term: MediumTerm, solver: Any = None, name: str | None = None) -> None:
        super().__init__(truth, solver, name or ("Q_t ⊗ M_h", "(N_t + N_tᵀ) ⊗ N_h", "M_t ⊗ Q_h")[term.order])
        self.term = term

    def multiply(self, vector: Array) -> Array:
        order = self.term.order
        return self.truth.whole.apply_space(order, self.term.weights, self.truth.time.apply(order, vector))


class TraceOperator(Operator):
    """One term of the map from w to the traces, which are ordered by receiver, then by sample."""

    linear = True

    def __init__(self, truth: Discretization, term: MediumTerm, solver: Any = None, name: str | None = None) -> None:
        self.truth, self.term, self.solver, self.name = truth, term, solver, name
        self.source = NumpyVectorSpace(truth.unknowns)
        self.range = NumpyVectorSpace(len(truth.receivers) * truth.problem.samples)

    @property
    def H(self) -> "_TraceAdjoint":
        return _TraceAdjoint(self)

    def apply(self, U: Any, mu: Any = None) -> Any:
        assert U in self.source
        truth, samples = self.truth, self.truth.sampled_splines[self.term.time_derivative]
        return map_vectors(
            lambda w: (samples @ truth.observe((self.term,), w)[:, 0]).T, U, truth.whole.shape, self.range
        )

    def apply_adjoint(self, V: Any, mu: Any = None) -> Any:
        assert V in self.range
        truth, samples = self.truth, self.truth.sampled_splines[self.term.time_derivative]
        functionals = truth.receivers.functionals(truth.whole, self.term)
        shape = len(truth.receivers), truth.problem.samples
        return map_vectors(lambda traces: (samples.T @ traces.T) @ functionals, V, shape, self.source)


class _TraceAdjoint(AdjointOperator):
    def as_range_array(self, mu: Any = None) -> Any:
        """pyMOR's coercive reductor wants a vector for each sample, and its own method stops at 100."""
        fix = "reduce fom.with_(output_functional=None), or use rbwave.Reductor"
        require_memory(4.0 * self.source.dim * self.range.dim, "a truth vector for each trace sample", fix)
        return self.apply(self.source.from_numpy(np.eye(self.source.dim)))


def _kronecker_terms(operator: Any, mu: Any) -> list[tuple[float, KroneckerOperator]]:
    if isinstance(operator, KroneckerOperator):
        return [(1.0, operator)]
    if isinstance(operator, AdjointOperator) and not (operator.source_product or operator.range_product):
        return _kronecker_terms(operator.operator, mu)
    if isinstance(operator, LincombOperator):
        pairs = zip(operator.evaluate_coefficients(mu), operator.operators, strict=True)
        return [(outer * inner, term) for outer, part in pairs for inner, term in _kronecker_terms(part, mu)]
    raise InversionError(f"{operator.name} is no sum of rbwave's Kronecker terms")


def read_operator(operator: Any, mu: Any) -> tuple[Discretization, Array, float]:
    """The truth model, the layers' speeds and the scale for which ``operator`` is scale · B(speeds).

    pyMOR reorders, wraps and drops terms, so each is known by what it is, not by its position.
    """
    terms = _kronecker_terms(operator, mu)
    truth = terms[0][1].truth
    found = np.zeros((len(Order), len(truth.medium.low)))
    for coefficient, term in terms:
        found[term.term.order] += coefficient * term.term.weights
    scale = found[Order.MASS, 0]
    if all(term.truth is truth for _, term in terms) and np.all(found * scale > 0):
        speeds = np.sqrt(found[Order.STIFFNESS] / found[Order.MASS])
        if np.allclose(found, scale * layer_coefficients(speeds), rtol=1e-13, atol=0):
            return truth, speeds, float(scale)
    raise InversionError(f"{operator.name} is not the wave operator at any speed")
