"""These pyMOR operators apply the truth model's Kronecker terms and receivers."""

from abc import abstractmethod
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
from rbwave.truth.very_weak.layered_medium import MediumTerm
from rbwave.truth.very_weak.wave_operator import Order, layer_coefficients


class SymmetricOperator(Operator):
    """This is a symmetric operator on the truth space. Its methods are those of pyMOR's ``Operator``.

    Parameters
    ----------
    truth
        The discretization.
    solver, name
        As for any pyMOR operator.
    """

    linear = True

    def __init__(self, truth: Discretization, solver: Any = None, name: str | None = None) -> None:
        self.truth = truth
        self.solver = solver
        self.name = name
        self.source = self.range = NumpyVectorSpace(truth.unknowns)

    @property
    def H(self) -> "SymmetricOperator":
        return self

    @abstractmethod
    def multiply(self, vector: Array) -> Array:
        """Apply the operator to one vector.

        Parameters
        ----------
        vector
            An array (time, width), in the layout of `Discretization`.

        Returns
        -------
        numpy.ndarray
            Its image, in the same layout.
        """

    def apply(self, U: Any, mu: Any = None) -> Any:
        assert U in self.source
        return map_vectors(self.multiply, U, self.truth.whole.shape, self.range)

    def apply_adjoint(self, V: Any, mu: Any = None) -> Any:
        return self.apply(V)


class KroneckerOperator(SymmetricOperator):
    """This is one term of B: a banded matrix in time ⊗ a matrix on the modes in space. It is never assembled.

    Parameters
    ----------
    truth
        The discretization.
    term
        One of its medium's ``operator_terms``.
    solver, name
        As for any pyMOR operator. The name is by default the term's formula.
    """

    def __init__(self, truth: Discretization, term: MediumTerm, solver: Any = None, name: str | None = None) -> None:
        super().__init__(truth, solver, name or ("Q_t ⊗ M_h", "(N_t + N_tᵀ) ⊗ N_h", "M_t ⊗ Q_h")[term.order])
        self.term = term

    def multiply(self, vector: Array) -> Array:
        order = self.term.order
        return self.truth.whole.apply_space(order, self.term.weights, self.truth.time.apply(order, vector))


class TraceOperator(Operator):
    """This is one term of the map from w to the traces, which are ordered by receiver, then by sample.

    Parameters
    ----------
    truth
        The discretization.
    term
        One of its medium's ``wave_terms``.
    solver, name
        As for any pyMOR operator.
    """

    linear = True

    def __init__(self, truth: Discretization, term: MediumTerm, solver: Any = None, name: str | None = None) -> None:
        self.truth = truth
        self.term = term
        self.solver = solver
        self.name = name
        self.source = NumpyVectorSpace(truth.unknowns)
        self.range = NumpyVectorSpace(len(truth.receivers) * truth.problem.samples)

    @property
    def H(self) -> "_TraceAdjoint":
        return _TraceAdjoint(self)

    def apply(self, U: Any, mu: Any = None) -> Any:
        assert U in self.source
        truth = self.truth
        samples = self.truth.sampled_splines[self.term.time_derivative]
        return map_vectors(
            lambda w: (samples @ truth.observe((self.term,), w)[:, 0]).T, U, truth.whole.shape, self.range
        )

    def apply_adjoint(self, V: Any, mu: Any = None) -> Any:
        assert V in self.range
        truth = self.truth
        samples = self.truth.sampled_splines[self.term.time_derivative]
        functionals = truth.receivers.functionals(truth.whole, self.term)
        shape = len(truth.receivers), truth.problem.samples
        return map_vectors(lambda traces: (samples.T @ traces.T) @ functionals, V, shape, self.source)


class _TraceAdjoint(AdjointOperator):
    def as_range_array(self, mu: Any = None) -> Any:
        """Return a vector for each sample, as pyMOR's coercive reductor wants. pyMOR's own method stops at 100."""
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
    """Return the truth model, the layers' speeds and the scale for which ``operator`` is scale · B(speeds).

    pyMOR reorders, wraps and drops terms, so each is known by what it is, not by its position.
    """
    terms = _kronecker_terms(operator, mu)
    truth = terms[0][1].truth
    coefficients = np.zeros((len(Order), len(truth.medium.low)))
    for coefficient, term in terms:
        coefficients[term.term.order] += coefficient * term.term.weights
    scale = coefficients[Order.MASS, 0]
    if all(term.truth is truth for _, term in terms) and np.all(coefficients * scale > 0):
        speeds = np.sqrt(coefficients[Order.STIFFNESS] / coefficients[Order.MASS])
        if np.allclose(coefficients, scale * layer_coefficients(speeds), rtol=1e-13, atol=0):
            return truth, speeds, float(scale)
    raise InversionError(f"{operator.name} is not the wave operator at any speed")
