"""In these blocks the modes are those of the lateral axes, and each mode has the whole last axis."""

from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array, along
from rbwave.errors import ConvergenceError
from rbwave.truth.very_weak.blocks.block import Block, DiagonalBounds, Inverse
from rbwave.truth.very_weak.solvers.coupled import InverseAcrossModes, InverseByMode
from rbwave.truth.very_weak.spaces.axis import Couplings
from rbwave.truth.very_weak.spaces.depth import Depth
from rbwave.truth.very_weak.spaces.time_space import off_diagonal_fraction
from rbwave.truth.very_weak.wave_operator import Order


def _times(vectors: Array, matrix: Array) -> Array:
    """Multiply the last axis by a matrix, in one call of BLAS."""
    return (vectors.reshape(-1, len(matrix)) @ matrix).reshape(*vectors.shape[:-1], -1)


def _kept(fractions: Array) -> Array:
    """Return the fraction of a diagonal that is left after these fractions have covered the off-diagonal entries."""
    if not np.max(fractions) < 0.5:
        raise ConvergenceError("the cells or speeds differ too much to certify; use thicker layers or more even cells")
    return 1 - fractions


@dataclass(frozen=True, eq=False)
class DepthBlock(Block):
    """The lateral modes are sines or cosines, so they decouple."""

    last_axis: Depth

    @property
    def columns_per_mode(self) -> int:
        return self.last_axis.size

    def values(self, layer: int, vectors: Array) -> Array:
        return _times(vectors, self.last_axis.values[layer].T)

    def laplacian(self, layer: int, vectors: Array, values: Array) -> Array:
        return self.lateral(values) + _times(vectors, self.last_axis.curvatures[layer].T)

    def apply_space(self, order: Order, weights: Array, vectors: Array) -> Array:
        depth = self.last_axis
        rows = self.by_mode(vectors)
        if not depth.mild and order != Order.STIFFNESS:
            parts = (
                weight * self._through_factor(order, layer, rows) for layer, weight in enumerate(weights) if weight
            )
            return sum(parts, np.zeros(rows.shape)).reshape(vectors.shape)
        # Form (lateral + depth)^order by Horner's scheme.
        grams = depth.weighted(weights)
        result = plain = _times(rows, grams[0])
        if order != Order.MASS:
            result = self.lateral(plain) + _times(rows, order * grams[1])
        if order == Order.BIHARMONIC:
            result = self.lateral(result) + _times(rows, grams[2]) + self.outside(plain)
        return result.reshape(vectors.shape)

    def _through_factor(self, order: Order, layer: int, rows: Array) -> Array:
        """Apply a layer's term in factors. That is slower than assembled, but keeps its round-off on that layer."""
        depth = self.last_axis
        values = self.values(layer, rows)
        if order == Order.MASS:
            return _times(values, depth.values[layer])
        laplacian = self.laplacian(layer, rows, values)
        tested = self.lateral(laplacian) + self.outside(values)
        return _times(tested, depth.values[layer]) + _times(laplacian, depth.curvatures[layer])

    def inverse(self, speeds: Array) -> Inverse:
        return InverseByMode(self, self.last_axis, speeds)

    def needs_refinement(self, speeds: Array, tolerance: float) -> bool:
        return not (self.divisible and self.last_axis.mild and tolerance > max(1e-6, 100 * self.time.round_off))

    def diagonal_bounds(self, weights: Array) -> DiagonalBounds:
        """Return bounds that allow for an inexact eigenbasis."""
        depth = self.last_axis
        rate = self.time.modes.rates[0]
        floor = self.time.modes.floor
        eigenvalues, rotations = depth.eigenbases(self.eigenvalues, weights)
        weighted = depth.weighted(weights)[0]
        plain, stiffness, _ = depth.grams.sum(axis=0)
        fractions = np.empty(self.modes)
        for mode, vectors in enumerate(rotations):
            energy = rate * weighted + floor * (stiffness + self.eigenvalues[mode] * plain)
            fractions[mode] = max(
                off_diagonal_fraction(vectors.T @ weighted @ vectors, np.ones(depth.size)),
                off_diagonal_fraction(vectors.T @ energy @ vectors, rate + floor * eigenvalues[mode]),
            )
        mass, excess = np.repeat([_kept(fractions), self.excess], depth.size, axis=1)
        return DiagonalBounds(mass, eigenvalues.ravel(), excess, rotations)


@dataclass(frozen=True, eq=False)
class CoupledBlock(DepthBlock):
    """The lateral modes are computed, so they diagonalise N only nearly, and Q not at all. Nothing is dropped."""

    divisible = False

    lateral_axes: tuple[Couplings, ...]

    def _sum_over_axes(self, vectors: Array, chains: list[tuple[Array, ...]]) -> Array:
        """Apply a chain of matrices along each lateral axis, and add the results."""
        shape = -1, *(len(axis.stiffness) for axis in self.lateral_axes), vectors.shape[-1]
        result = np.zeros(vectors.shape)
        for number, chain in enumerate(chains, 1):
            tensor = vectors.reshape(shape)
            for matrix in chain:
                tensor = along(matrix, tensor, number)
            result += tensor.reshape(vectors.shape)
        return result

    def lateral(self, vectors: Array) -> Array:
        return self._sum_over_axes(vectors, [(axis.stiffness,) for axis in self.lateral_axes])

    def outside(self, vectors: Array) -> Array:
        return self._sum_over_axes(vectors, [(axis.defect, axis.defect.T) for axis in self.lateral_axes])

    def inverse(self, speeds: Array) -> Inverse:
        return InverseAcrossModes(self, self.last_axis, speeds)

    def diagonal_bounds(self, weights: Array) -> DiagonalBounds:
        shift = self.time.modes.rates[0] * weights.min()
        shifted = (axis.stiffness + shift * np.eye(len(axis.stiffness)) for axis in self.lateral_axes)
        fraction = sum(off_diagonal_fraction(matrix, np.diag(matrix)) for matrix in shifted)
        mass, eigenvalues, excess, rotations = super().diagonal_bounds(weights)
        return DiagonalBounds(_kept(1 - mass + fraction), eigenvalues, np.zeros_like(excess), rotations)
