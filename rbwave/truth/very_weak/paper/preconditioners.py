"""Apply the preconditioners of §5.1, exactly or in a rational Krylov space.

The exact applications are the method of Bartels and Stewart with a Schur form in time only, and one banded
factorisation in space for each of its eigenvalues.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from rbwave.arrays import Array
from rbwave.truth.very_weak.paper.banded import factorize
from rbwave.truth.very_weak.paper.krylov import Basis, leading_rows, solve_projected
from rbwave.truth.very_weak.paper.matrix_equation import MatrixEquation
from rbwave.truth.very_weak.solvers.iterations import Map
from rbwave.truth.very_weak.wave_operator import Order

#: Without a given rank, singular values of the residual below this fraction of the largest are dropped.
_TRUNCATION = 1e-2
_MAX_RANK = 32
#: Each pole of the Krylov space is this many times the last.
_POLE_RATIO = 6.0


def krylov_size(width: int, rank: int | None) -> int:
    """Return the maximum size of the basis of a low-rank application."""
    return min(width, 10 * (rank or _MAX_RANK))


def _time_pencil(equation: MatrixEquation) -> tuple[Array, Array]:
    """Return the eigenvalues and vectors of (Q_t, M_t), from an SVD, which keeps the small ones accurate."""
    modes = equation.time.modes.vectors
    _, singular, directions = np.linalg.svd(equation.time.sample(modes, 2), full_matrices=False)
    return singular**2, modes @ directions.T


def exact_sylvester(equation: MatrixEquation) -> Map:
    """Return the inverse of Q_t ⊗ M_h + M_t ⊗ Q_h."""
    rates, modes = _time_pencil(equation)
    mass = equation.space[Order.MASS].assembled
    biharmonic = equation.space[Order.BIHARMONIC].assembled
    inverses = [factorize(biharmonic + rate * mass, equation.truth.shape[1:]) for rate in rates]
    return lambda residual: modes @ [f(row) for f, row in zip(inverses, modes.T @ residual, strict=True)]


def _projected_derivative(equation: MatrixEquation) -> tuple[Array, Array]:
    """Return N_t and Q_t - N_t M_t⁻¹ N_tᵀ in the time modes, where M_t is the identity."""
    value, curvature = (equation.time.sample(equation.time.modes.vectors, order) for order in (0, 2))
    mixed = curvature.T @ value
    lost = curvature - value @ mixed.T
    return mixed, lost.T @ lost


def exact_kmk(equation: MatrixEquation, stabilized: bool) -> Map:
    """Return the inverse of K M⁻¹ Kᵀ, to which stabilisation adds E ⊗ M_h with E = Q_t - N_t M_t⁻¹ N_tᵀ.

    With y = M⁻¹ Kᵀ z, the pair (z, y) solves a Sylvester equation of twice the size in time.
    """
    modes = equation.time.modes.vectors
    steps = equation.time.size
    mixed, lost = _projected_derivative(equation)
    scale = np.linalg.norm(mixed, 1)
    pair = np.block([[mixed.T, -scale * np.eye(steps)], [stabilized * lost / scale, mixed]])
    triangle, vectors = scipy.linalg.rsf2csf(*scipy.linalg.schur(pair))
    mass = equation.space[Order.MASS].assembled
    stiffness = equation.space[Order.STIFFNESS].assembled
    inverses: list[Callable[[Any], Any]] = []
    for row, shift in enumerate(np.diag(triangle)):
        if row and abs(shift.conjugate() - triangle[row - 1, row - 1]) <= 1e-14 * abs(shift):
            inverses.append(_conjugated(inverses[-1]))
        else:
            inverses.append(factorize(stiffness + shift * mass, equation.truth.shape[1:]))
    enter = vectors[steps:].conj().T @ modes.T / scale
    leave = modes @ vectors[:steps]

    def apply(residual: Array) -> Array:
        unknown = enter @ residual
        for row in reversed(range(2 * steps)):
            unknown[row] = inverses[row](unknown[row] - mass @ (triangle[row, row + 1 :] @ unknown[row + 1 :]))
        return np.ascontiguousarray((leave @ unknown).real)

    return apply


def _conjugated(inverse: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda load: inverse(load.conj()).conj()


def _krylov_basis(
    equation: MatrixEquation, order: Order, operators: list[Map], rank: int | None
) -> Callable[..., Basis]:
    """Return a function from a residual to the rational Krylov space of its truncation."""
    resolvents = equation.resolvents
    modes = equation.time.modes
    low, high = resolvents.shift_range
    poles = np.geomspace(low, high, min(9, 1 + int(np.ceil(np.log(high / low) / np.log(_POLE_RATIO)))))
    inverses = [resolvents.approximate(order, pole) for pole in poles]
    # The truncation is taken in a dual norm in time, so that it keeps what matters for the L2 error.
    weighted = (modes.vectors / np.sqrt(modes.rates + np.sqrt(low * high))).T

    def build(residual: Array) -> Basis:
        basis = Basis(equation.width, equation.space[Order.MASS], operators)
        block = leading_rows(
            weighted @ residual, resolvents.inverse_mass, rank or _MAX_RANK, 1e-7 if rank else _TRUNCATION
        )
        added = basis.extend(block)
        for inverse in inverses:
            if added:
                added = basis.extend(inverse(basis.mass(basis.rows[-added:])))
        return basis

    return build


def low_rank_sylvester(equation: MatrixEquation, rank: int | None) -> Map:
    """Approximate `exact_sylvester` in a Krylov space of the residual, truncated to ``rank``."""
    rates, modes = _time_pencil(equation)
    build = _krylov_basis(equation, Order.BIHARMONIC, [equation.space[Order.BIHARMONIC]], rank)

    def apply(residual: Array) -> Array:
        basis = build(residual)
        ritz, vectors = np.linalg.eigh(basis.projections[0])
        small = modes.T @ (residual @ basis.rows.T) @ vectors / (rates[:, None] + np.abs(ritz))
        return modes @ small @ vectors.T @ basis.rows

    return apply


def low_rank_kmk(equation: MatrixEquation, rank: int | None, stabilized: bool) -> Map:
    """Approximate `exact_kmk` in a Krylov space of the residual, truncated to ``rank``."""
    stiffness = equation.space[Order.STIFFNESS]

    def squared(rows: Array) -> Array:
        return stiffness(equation.resolvents.inverse_mass(stiffness(rows)))

    build = _krylov_basis(equation, Order.STIFFNESS, [stiffness, squared], rank)
    time = list(equation.time.matrices)
    if not stabilized:
        mixed = equation.time.modes.inverse.T @ _projected_derivative(equation)[0]
        time[0] = mixed @ mixed.T

    def apply(residual: Array) -> Array:
        basis = build(residual)
        return solve_projected(time, basis.projections, residual @ basis.rows.T, 1e-2) @ basis.rows

    return apply
