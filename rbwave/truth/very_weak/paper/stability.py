"""Discrete inf-sup constants of small problems, for the optimal trial space and for the spline one of §4.1."""

import math
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from rbwave.arrays import Array
from rbwave.errors import ConvergenceError, InputError, suggest
from rbwave.truth.quadrature.splines import Splines, open_splines, reflected_splines
from rbwave.truth.very_weak.discretization import FEWER_CELLS, Discretization
from rbwave.truth.very_weak.layered_medium import Order
from rbwave.truth.very_weak.paper.kronecker import depth_coefficients
from rbwave.truth.very_weak.paper.matrix_equation import MatrixEquation

MOST_UNKNOWNS = 5000


def mixed_gram(trial: Splines, test: Splines, derivative: int, weight: Any = 1.0) -> Array:
    """∫ weight ξ_j φ_i^(derivative) as (i, j), on one mesh. ``weight`` may be values at the test's Gauss points."""
    points, weights = test.quadrature()
    return (test.values(points, derivative).T @ sp.diags_array(weight * weights) @ trial.values(points)).toarray()


def two_degrees_lower(test: Splines, walls: tuple[str, str] | None = None) -> Splines:
    """Splines that are as many as the test functions. With ``walls`` they are reflected like those."""
    knots = test.knots[test.degree : -test.degree]
    if walls:
        return reflected_splines(knots, test.degree - 2, walls)
    return open_splines(knots, test.degree - 2, ("free", "free"))


def _kron(factors: list[Array]) -> Array:
    return reduce(np.kron, factors)


def least_cosine(form: Array, test_gram: Array, trial_gram: Array) -> float:
    """The inf-sup constant of a matrix (test, trial) in the norms of these Gram matrices."""
    for gram in (test_gram, trial_gram):
        try:
            factor = scipy.linalg.cholesky(gram, lower=True)
        except np.linalg.LinAlgError:
            raise ConvergenceError("a Gram matrix is singular up to round-off; use fewer or more even cells") from None
        form = scipy.linalg.solve_triangular(factor, form, lower=True).T
    return float(scipy.linalg.svdvals(form)[-1])


class GeneralPair:
    """Ñ_t ⊗ M̃_h + M̃_t ⊗ Ñ_h: the truth model's test space, against splines of two degrees less."""

    def __init__(self, equation: MatrixEquation) -> None:
        truth, problem = equation.truth, equation.truth.problem
        self.equation, time = equation, truth.time.splines
        walls = problem.walls if problem.splines == "reflected" else [None] * problem.dimension
        self.trial = [two_degrees_lower(time), *map(two_degrees_lower, truth.splines, walls)]
        self._weights = [1.0] * (problem.dimension - 1) + [depth_coefficients(truth, equation.speeds)[Order.MASS]]
        axes = list(zip(self.trial[1:], truth.splines, strict=True))
        #: M̃_t and Ñ_t.
        self.time = [mixed_gram(self.trial[0], time, derivative) for derivative in (0, 2)]
        laplacian = sum(
            _kron([mixed_gram(*pair, 2 * (number == axis)) for number, pair in enumerate(axes)])
            for axis in range(len(axes))
        )
        #: M̃_h and Ñ_h. The norm's weight times c² is the first layer's c².
        self.space = [
            _kron([mixed_gram(*pair, 0, weight) for pair, weight in zip(axes, self._weights, strict=True)]),
            -(equation.speeds[0] ** 2) * laplacian,
        ]

    @cached_property
    def matrix(self) -> Array:
        return np.kron(self.time[1], self.space[0]) + np.kron(self.time[0], self.space[1])

    @cached_property
    def trial_gram(self) -> Array:
        tests, grams = [self.equation.time.splines, *self.equation.truth.splines], []
        for trial, test, weight in zip(self.trial, tests, [1.0, *self._weights], strict=True):
            points, weights = test.quadrature()
            values = trial.values(points).toarray()
            grams.append(values.T * (weight * weights) @ values)
        return _kron(grams)

    def solve(self) -> Array:
        """The wave's coefficients in the trial splines, as (time, x[, y[, z]])."""
        load = np.matmul(*self.equation.own_load()).ravel()
        return np.linalg.solve(self.matrix, load).reshape(self.equation.truth.shape)


def inf_sup_constant(truth: Discretization, speeds: Array, trial: str) -> float:
    if trial not in ("optimal", "spline"):
        raise InputError(f"unknown trial space {trial!r}; {suggest(str(trial), ('optimal', 'spline'))}")
    if truth.unknowns > MOST_UNKNOWNS:
        raise InputError(
            f"{truth.problem.label}: the inf-sup constant is computed for up to {MOST_UNKNOWNS:,} unknowns, "
            f"not {truth.unknowns:,}; {FEWER_CELLS}"
        )
    equation = MatrixEquation(truth, speeds)
    gram = equation.assembled().toarray()
    if trial == "spline":
        pair = GeneralPair(equation)
        return least_cosine(pair.matrix, gram, pair.trial_gram)
    # The norms come from the B-splines, and the form from the operator that the solvers use, on the modes.
    in_modes = equation.to_modes(np.eye(math.prod(truth.shape[1:])))
    whole, form = truth.whole, np.empty((truth.unknowns, truth.unknowns))
    for column, (step, function) in zip(form, np.ndindex(whole.shape), strict=True):
        vector = np.zeros(whole.shape)
        vector[step] = in_modes[function]
        column[:] = equation.from_modes(whole.apply(speeds, vector)).ravel()
    return least_cosine(form, gram, gram)
