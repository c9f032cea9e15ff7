"""Coordinates in which training loses few digits, and the fixed product X of the loose bound.

A vector here is an array (time, width) in the basis of `TimeModes`. X is the energy product

    X = c_1² (π/2T)² (K_t ⊗ Σ_l M^l / high_l²  +  M_t ⊗ N_h),    with c_1 at its lowest,

plus the share of Q_h - N_h² that every speed has. So B ≥ X · (c_1 / lowest c_1)² over the whole range.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from itertools import groupby

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import ConvergenceError
from rbwave.truth.very_weak.block import Block
from rbwave.truth.very_weak.medium import Medium, Order, layer_coefficients
from rbwave.truth.very_weak.solvers.coupled import depth_eigenbases
from rbwave.truth.very_weak.solvers.direct import inaccurate_modes, solve_directly
from rbwave.truth.very_weak.solvers.modal import approximate_inverse
from rbwave.truth.very_weak.solvers.refinement import refine
from rbwave.truth.very_weak.time_space import off_diagonal_share


class Frame:
    def __init__(self, block: Block, medium: Medium) -> None:
        self.block, self.medium, self.modes = block, medium, block.time.modes
        self.load_time = self.modes.vectors.T @ block.load_time
        low, high = np.array(medium.low), np.array(medium.high)
        self._rotations: Array | None = None
        if block.depth is None:
            mass, stiffness = np.full(block.modes, high[0] ** -2), block.eigenvalues
            diagonal = self.modes.rates[:, None] * mass + self.modes.floor * stiffness
        else:
            mass, diagonal = self._diagonalise_depth(high**-2)
        diagonal *= (np.pi / (2 * block.time.splines.length)) ** 2
        if not block.couplings:
            diagonal += (
                self.modes.floor * np.min(low * high) ** 2 * np.repeat(block.excess, block.columns_per_mode) * mass
            )
        self._roots = low[0] * np.sqrt(diagonal)
        self._inverse_roots = 1 / self._roots

    def _diagonalise_depth(self, weights: Array) -> tuple[Array, Array]:
        """Diagonal lower bounds of the weighted mass and of the energy, which allow for an inexact eigenbasis."""
        block, rates, floor = self.block, self.modes.rates, self.modes.floor
        assert block.depth is not None
        values, self._rotations = depth_eigenbases(block, weights)
        weighted, plain = np.tensordot(weights, block.depth.mass, 1), block.depth.mass.sum(axis=0)
        slowest = rates[0] * weighted + floor * block.depth.mixed.sum(axis=0)
        shares = np.empty(block.modes)
        for mode, vectors in enumerate(self._rotations):
            energy = vectors.T @ (slowest + floor * block.eigenvalues[mode] * plain) @ vectors
            shares[mode] = max(
                off_diagonal_share(vectors.T @ weighted @ vectors, np.ones(len(vectors))),
                off_diagonal_share(energy, rates[0] + floor * values[mode]),
            )
        if not shares.max() < 0.5:
            raise ConvergenceError(
                "the cells or speeds differ too much to certify; use thicker layers or more even cells"
            )
        kept = np.repeat(1 - shares, block.columns_per_mode)
        return kept, kept * (rates[:, None] + floor * values.ravel())

    def _rotate(self, vectors: Array, matrices: Array) -> Array:
        by_mode = vectors.reshape(-1, self.block.modes, self.block.columns_per_mode).swapaxes(0, 1)
        return (by_mode @ matrices).swapaxes(0, 1).reshape(vectors.shape)

    def whiten(self, functionals: Array, out: Array | None = None) -> Array:
        """Map functionals (…, time, width) to arrays whose 2-norm is their norm in X⁻¹."""
        if self._rotations is not None:
            functionals = self._rotate(functionals, self._rotations)
        return np.multiply(functionals, self._inverse_roots, out=out)

    def colour(self, vectors: Array) -> Array:
        """Map vectors to arrays whose 2-norm is their norm in X."""
        if self._rotations is not None:
            vectors = self._rotate(vectors, self._inverse_rotations.mT)
        return vectors * self._roots

    def apply_product(self, vectors: Array) -> Array:
        """X w."""
        result = self.colour(vectors) * self._roots
        return result if self._rotations is None else self._rotate(result, self._inverse_rotations)

    def solve_product(self, functionals: Array) -> Array:
        """X⁻¹ r."""
        result = self.whiten(functionals) * self._inverse_roots
        return result if self._rotations is None else self._rotate(result, self._rotations.mT)

    @cached_property
    def _inverse_rotations(self) -> Array:
        assert self._rotations is not None
        return np.linalg.inv(self._rotations)

    def enter(self, vector: Array) -> Array:
        """From B-splines in time to this frame."""
        return self.modes.inverse @ vector

    def leave(self, vectors: Array) -> Array:
        return self.modes.vectors @ vectors

    def loads(self) -> Array:
        """The load's terms, as (term, time, width)."""
        return np.array([self.load_time @ self.block.weighted_load(term.weights) for term in self.medium.load_terms])

    def _apply_time(self, order: Order, vectors: Array) -> Array:
        return vectors if order == Order.BIHARMONIC else self.modes.matrices[order] @ vectors

    def terms(self, vectors: Array) -> Iterator[Array]:
        """Each of the operator's terms, applied to vectors (…, time, width)."""
        for order, terms in groupby(self.medium.operator_terms, key=lambda term: term.order):
            in_time = self._apply_time(order, vectors)
            for term in terms:
                yield self.block.apply_space(order, term.weights, in_time)

    def _apply(self, coefficients: Array, vector: Array) -> Array:
        parts = [self.block.apply_space(order, coefficients[order], self._apply_time(order, vector)) for order in Order]
        return parts[0] + parts[1] + parts[2]

    def snapshot(self, speeds: Array, accuracy: float) -> Array:
        """The truth solution, to a relative L2 error of ``accuracy`` or as near as round-off allows."""
        block = self.block
        if block.depth is None:
            start = self.enter(solve_directly(block, speeds[0]))
            if block.time.noise < accuracy and not len(inaccurate_modes(block, speeds[0], accuracy)[0]):
                return start
        inverse, coefficients = approximate_inverse(block, speeds), layer_coefficients(speeds)
        if block.depth is not None:
            start = self.enter(inverse(block.load(speeds), max(0.1 * accuracy, 1e-12)))

        def approximate(residual: Array, reduction: float) -> Array:
            return self.enter(inverse(self.modes.inverse.T @ residual, reduction))

        load = self.load_time @ block.weighted_load(coefficients[Order.MASS])
        return refine(partial(self._apply, coefficients), approximate, load, start, accuracy, max(accuracy, 1e-9))[0]

    def combine(self, points: Array, combination: Array, accuracy: float) -> Array:
        """Basis vectors (vector, time, width) from the snapshots at ``points``, one for each column."""
        snapshots = np.empty((len(points), *self.block.shape))
        for snapshot, speeds in zip(snapshots, self.medium.speeds(points), strict=True):
            snapshot[:] = self.snapshot(speeds, accuracy)
        return np.tensordot(combination.T, snapshots, 1)
