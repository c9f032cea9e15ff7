"""Training loses few digits in these coordinates, which also define the product X of the residual bound.

A vector here is an array (time, width) in the basis of `TimeModes`. X is the energy product

    X = c_1² (π/2T)² (K_t ⊗ Σ_l M^l / high_l²  +  M_t ⊗ N_h),    with c_1 at its lowest,

plus c_1² min(low_l high_l)² M_t ⊗ (q - λ²) ⊗ Σ_l M^l / high_l² on the axes whose modes are sines.
So B ≥ X · (c_1 / lowest c_1)² over the whole range.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from itertools import groupby

import numpy as np

from rbwave.arrays import Array
from rbwave.truth.results import SnapshotPlan
from rbwave.truth.very_weak.blocks.block import Block
from rbwave.truth.very_weak.layered_medium import Medium
from rbwave.truth.very_weak.solvers.iterations import refine
from rbwave.truth.very_weak.wave_operator import Order


class TrainingCoordinates:
    """This applies a block's terms, loads and product X to vectors in the basis of `TimeModes`."""

    def __init__(self, block: Block, medium: Medium) -> None:
        self.block = block
        self.medium = medium
        self.modes = block.time.modes
        self.load_time = self.modes.vectors.T @ block.load_time
        low, high = np.array(medium.low), np.array(medium.high)
        mass, eigenvalues, excess, self._rotations = block.diagonal_bounds(high**-2)
        energy = (np.pi / (2 * block.time.splines.length)) ** 2
        floor = self.modes.floor
        in_space = floor * (energy * eigenvalues + np.min(low * high) ** 2 * excess)
        self._roots = low[0] * np.sqrt(mass * (energy * self.modes.rates[:, None] + in_space))
        self._inverse_roots = 1 / self._roots

    def _rotate(self, vectors: Array, matrices: Array) -> Array:
        return (self.block.by_mode(vectors).swapaxes(0, 1) @ matrices).swapaxes(0, 1).reshape(vectors.shape)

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
        """Return X w."""
        result = self.colour(vectors) * self._roots
        return result if self._rotations is None else self._rotate(result, self._inverse_rotations)

    def solve_product(self, functionals: Array) -> Array:
        """Return X⁻¹ r."""
        result = self.whiten(functionals) * self._inverse_roots
        return result if self._rotations is None else self._rotate(result, self._rotations.mT)

    @cached_property
    def _inverse_rotations(self) -> Array:
        assert self._rotations is not None
        return np.linalg.inv(self._rotations)

    def enter(self, vector: Array) -> Array:
        """Convert from B-splines in time into these coordinates."""
        return self.modes.inverse @ vector

    def leave(self, vectors: Array) -> Array:
        """Convert from these coordinates into B-splines in time."""
        return self.modes.vectors @ vectors

    def loads(self) -> Array:
        """Return the load's terms, as (term, time, width)."""
        return np.array([self.load_time @ self.block.weighted_load(term.weights) for term in self.medium.load_terms])

    def _apply_time(self, order: Order, vectors: Array) -> Array:
        return vectors if order == Order.BIHARMONIC else self.modes.matrices[order] @ vectors

    def terms(self, vectors: Array) -> Iterator[Array]:
        """Yield each of the operator's terms, applied to vectors (…, time, width)."""
        for order, terms in groupby(self.medium.operator_terms, key=lambda term: term.order):
            in_time = self._apply_time(order, vectors)
            for term in terms:
                yield self.block.apply_space(order, term.weights, in_time)

    def snapshot(self, speeds: Array, accuracy: float) -> Array:
        """Return the truth solution, to a relative L2 error of ``accuracy`` or as near as round-off allows."""
        block = self.block
        inverse = self.block.inverse(speeds)
        start = self.enter(inverse(None, max(0.1 * accuracy, 1e-12)))
        # The allowance for round-off counts on this accuracy, so an iteration's own word is not enough.
        if block.direct and not block.needs_refinement(speeds, accuracy):
            return start

        def approximate(residual: Array, reduction: float) -> Array:
            return self.enter(inverse(self.modes.inverse.T @ residual, reduction))

        load = self.load_time @ block.space_load(speeds)
        apply = partial(block.apply, speeds, in_time=self._apply_time)
        return refine(apply, approximate, load, start, accuracy, max(accuracy, 1e-9))[0]

    def combine(self, plan: SnapshotPlan) -> Array:
        """Solve for the plan's snapshots, and combine them into basis vectors (vector, time, width)."""
        snapshots = np.empty((len(plan.points), *self.block.shape))
        for snapshot, speeds in zip(snapshots, self.medium.speeds(plan.points), strict=True):
            snapshot[:] = self.snapshot(speeds, plan.accuracy)
        return np.tensordot(plan.combination.T, snapshots, 1)
