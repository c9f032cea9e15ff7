"""Where the modes are sines or cosines on every axis, each is one banded system in time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rbwave.arrays import Array
from rbwave.truth.very_weak.blocks.block import Block, DiagonalBounds, Inverse, Merged
from rbwave.truth.very_weak.solvers.direct import inaccurate_modes, solve_directly
from rbwave.truth.very_weak.wave_operator import Order


@dataclass(frozen=True, eq=False)
class SineBlock(Block):
    """The space matrices are diagonal, so each mode is one column."""

    direct = True
    columns_per_mode = 1

    def apply_space(self, order: Order, weights: Array, vectors: Array) -> Array:
        diagonal = self.eigenvalues ** int(order)
        return vectors * (weights[0] * (diagonal + self.excess if order == Order.BIHARMONIC else diagonal))

    def inverse(self, speeds: Array) -> Inverse:
        return lambda load, reduction: solve_directly(self, speeds[0], load)

    def needs_refinement(self, speeds: Array, tolerance: float) -> bool:
        return self.time.noise >= tolerance or len(inaccurate_modes(self, speeds[0], tolerance)[0]) > 0

    def diagonal_bounds(self, weights: Array) -> DiagonalBounds:
        return DiagonalBounds(np.full(self.modes, weights[0]), self.eigenvalues / weights[0], self.excess, None)

    @cached_property
    def merged(self) -> Merged:
        """Merge the equal modes of equal axes. With one time factor, all their loads are proportional."""
        if self.load_time.shape[1] > 1:
            return Merged(self)
        order = np.argsort(self.eigenvalues)
        load = self.load_space[0, 0]
        first = np.append(True, (np.diff(self.eigenvalues[order]) != 0) | (np.diff(self.excess[order]) != 0))
        if first.mean() > 0.9:
            return Merged(self)
        sizes = np.hypot.reduceat(np.abs(load[order]), np.flatnonzero(first))
        families = np.empty_like(order)
        families[order] = np.cumsum(first) - 1
        # A family is no mode of the box, so it has no number.
        block = replace(self.select(order[first]), indices=np.full(len(sizes), -1), load_space=sizes[None, None])
        return Merged(block, families, load / np.where(sizes > 0, sizes, 1.0)[families])
