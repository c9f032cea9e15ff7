"""Compute discrete inf-sup constants of small problems, for the optimal trial space and the spline one of §4.1."""

import math
from functools import cached_property, reduce

import numpy as np
import scipy.linalg

from rbwave.arrays import Array
from rbwave.errors import ConvergenceError, InputError, suggest
from rbwave.truth.quadrature.splines import Splines, open_splines, reflected_splines
from rbwave.truth.very_weak.discretization import FEWER_CELLS, Discretization
from rbwave.truth.very_weak.paper.kronecker import depth_coefficients
from rbwave.truth.very_weak.paper.matrix_equation import MatrixEquation
from rbwave.truth.very_weak.wave_operator import TIME_DERIVATIVES, Order, space_part

#: The dense matrices limit the size.
MAX_UNKNOWNS = 5000


def two_degrees_lower(test: Splines, walls: tuple[str, str] | None = None) -> Splines:
    """Return as many splines as there are test functions. With ``walls`` they are reflected like those."""
    knots = test.knots[test.degree : -test.degree]
    if walls:
        return reflected_splines(knots, test.degree - 2, walls)
    return open_splines(knots, test.degree - 2, ("free", "free"))


def min_cosine(form: Array, test_gram: Array, trial_gram: Array) -> float:
    """Return the inf-sup constant of a matrix (test, trial) in the norms of these Gram matrices."""
    for gram in (test_gram, trial_gram):
        try:
            factor = scipy.linalg.cholesky(gram, lower=True)
        except np.linalg.LinAlgError:
            raise ConvergenceError("a Gram matrix is singular up to round-off; use fewer or more even cells") from None
        form = scipy.linalg.solve_triangular(factor, form, lower=True).T
    return float(scipy.linalg.svdvals(form)[-1])


class GeneralPair:
    """This pairs the truth model's test space with splines of two degrees less: Ñ_t ⊗ M̃_h + M̃_t ⊗ Ñ_h."""

    def __init__(self, equation: MatrixEquation) -> None:
        truth = equation.truth
        problem = equation.truth.problem
        self.equation = equation
        time = truth.time.splines
        walls = problem.walls if problem.splines == "reflected" else [None] * problem.dimension
        self.trial = [two_degrees_lower(time), *map(two_degrees_lower, truth.splines, walls)]
        self._weights = [1.0] * (problem.dimension - 1) + [depth_coefficients(truth, equation.speeds)[Order.MASS]]
        axes = list(zip(self.trial[1:], truth.splines, self._weights, strict=True))
        #: M̃_t and Ñ_t, by their derivative in time.
        self.time = {derivative: time.gram(derivative, other=self.trial[0]).toarray() for derivative in (0, 2)}
        factors = [(test.gram(other=trial).toarray(), -test.gram(2, other=trial).toarray()) for trial, test, _ in axes]
        #: M̃_h and Ñ_h. The norm's weight times c² is the first layer's c².
        self.space = [
            reduce(np.kron, [test.gram(other=trial, weight=weight).toarray() for trial, test, weight in axes]),
            equation.speeds[0] ** 2 * space_part(Order.STIFFNESS, np.ones((1, 1)), factors, np.kron),
        ]

    @cached_property
    def matrix(self) -> Array:
        return reduce(np.add, (np.kron(self.time[n], self.space[order]) for order, n in TIME_DERIVATIVES.items()))

    @cached_property
    def trial_gram(self) -> Array:
        tests = [self.equation.time.splines, *self.equation.truth.splines]
        grams = []
        for trial, test, weight in zip(self.trial, tests, [1.0, *self._weights], strict=True):
            points, weights = test.quadrature()
            values = trial.values(points).toarray()
            grams.append(values.T * (weight * weights) @ values)
        return reduce(np.kron, grams)

    def solve(self) -> Array:
        """Return the wave's coefficients in the trial splines, as (time, x[, y[, z]])."""
        load = np.matmul(*self.equation.own_load()).ravel()
        return np.linalg.solve(self.matrix, load).reshape(self.equation.truth.shape)


def inf_sup_constant(truth: Discretization, speeds: Array, trial: str) -> float:
    """Return the discrete inf-sup constant at these speeds, for the ``trial`` space "optimal" or "spline"."""
    if trial not in ("optimal", "spline"):
        raise InputError(f"unknown trial space {trial!r}; {suggest(str(trial), ('optimal', 'spline'))}")
    if truth.unknowns > MAX_UNKNOWNS:
        raise InputError(
            f"{truth.problem.label}: the inf-sup constant is computed for up to {MAX_UNKNOWNS:,} unknowns, "
            f"not {truth.unknowns:,}; {FEWER_CELLS}"
        )
    equation = MatrixEquation(truth, speeds)
    gram = equation.assembled().toarray()
    if trial == "spline":
        pair = GeneralPair(equation)
        return min_cosine(pair.matrix, gram, pair.trial_gram)
    # The norms come from the B-splines, and the form from the operator that the solvers use, on the modes.
    in_modes = equation.to_modes(np.eye(math.prod(truth.shape[1:])))
    whole = truth.whole
    form = np.empty((truth.unknowns, truth.unknowns))
    for column, (step, function) in zip(form, np.ndindex(whole.shape), strict=True):
        vector = np.zeros(whole.shape)
        vector[step] = in_modes[function]
        column[:] = equation.from_modes(whole.apply(speeds, vector)).ravel()
    return min_cosine(form, gram, gram)
