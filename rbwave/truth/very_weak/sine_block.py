"""Modes that are sines or cosines on every axis: each is one banded system in time."""

from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array
from rbwave.truth.very_weak.block import Block, DiagonalBounds, Inverse
from rbwave.truth.very_weak.medium import Order
from rbwave.truth.very_weak.solvers.direct import inaccurate_modes, solve_directly


@dataclass(frozen=True, eq=False)
class SineBlock(Block):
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
