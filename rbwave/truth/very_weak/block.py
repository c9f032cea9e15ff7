"""A block of modes: a part of the truth model that is a whole problem by itself."""

from dataclasses import dataclass, replace

import numpy as np

from rbwave.arrays import Array, Indices, along
from rbwave.truth.very_weak.depth import Depth
from rbwave.truth.very_weak.medium import Order, layer_coefficients
from rbwave.truth.very_weak.time_space import TimeSpace


@dataclass(frozen=True, eq=False)
class Block:
    """The operator and the load on some modes.

    A vector is an array (time, width). Without ``depth``, the modes are those of the box and each is one
    column. With it, they are those of the lateral axes and each has ``depth.size`` columns in a row.
    """

    time: TimeSpace
    depth: Depth | None
    #: The modes' numbers in the whole model.
    indices: Indices
    #: λ, and the diagonal of q - λ², for each mode.
    eigenvalues: Array
    excess: Array
    #: The rest of q - λ² on each lateral axis. Empty unless their splines are general; then the block is whole.
    couplings: tuple[Array, ...]
    #: The load is Σ_r load_time[:, r] ⊗ Σ_l (c_1/c_l)² load_space[l, r].
    load_time: Array
    load_space: Array

    @property
    def modes(self) -> int:
        return len(self.eigenvalues)

    @property
    def columns_per_mode(self) -> int:
        return self.depth.size if self.depth else 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.time.size, self.modes * self.columns_per_mode

    def columns(self, modes: Indices) -> Indices:
        """The columns of a vector that belong to these modes."""
        return (modes[:, None] * self.columns_per_mode + np.arange(self.columns_per_mode)).ravel()

    def select(self, modes: Indices, scales: Array | None = None) -> "Block":
        """The block of some of these modes, with each one's load times its scale."""
        if self.couplings:
            assert len(modes) == self.modes
            return self
        load = self.load_space[:, :, self.columns(modes)]
        if scales is not None:
            load = load * np.repeat(scales, self.columns_per_mode)
        return replace(
            self,
            indices=self.indices[modes],
            eigenvalues=self.eigenvalues[modes],
            excess=self.excess[modes],
            load_space=np.ascontiguousarray(load),
        )

    def split(self, modes: Indices, unknowns: int) -> list[Indices]:
        """Cut a list of modes into runs of about this many unknowns."""
        length = self.modes if self.couplings else max(1, unknowns // (self.time.size * self.columns_per_mode))
        return [modes[start : start + length] for start in range(0, len(modes), length)]

    def weighted_load(self, weights: Array) -> Array:
        """The load's space factors (rank, width) for these weights of the layers."""
        if len(weights) == 1 and weights[0] == 1.0:
            return self.load_space[0]
        return np.tensordot(weights, self.load_space, 1)

    def load(self, speeds: Array) -> Array:
        return self.load_time @ self.weighted_load(layer_coefficients(speeds)[Order.MASS])

    def apply_excess(self, vectors: Array) -> Array:
        """Multiply an array (…, mode, column) by the lateral part of Q - N²."""
        result = self.excess[:, None] * vectors
        tensor = vectors.reshape(-1, *map(len, self.couplings), vectors.shape[-1]) if self.couplings else vectors
        for axis, coupling in enumerate(self.couplings, 1):
            result += along(coupling, tensor, axis).reshape(result.shape)
        return result

    def apply_space(self, order: Order, weights: Array, vectors: Array) -> Array:
        """Multiply the last axis by Σ_l weights[l] times M^l, the layer's share of N_h, or Q^l."""
        lateral = self.eigenvalues
        if self.depth is None:
            diagonal = (1.0, lateral, lateral**2 + self.excess)[order]
            return vectors * (weights[0] * diagonal)
        if self.depth.contrasting and order != Order.STIFFNESS:
            return self._apply_by_layer(order, weights, vectors)

        def times(matrices: Array) -> Array:
            product = vectors.reshape(-1, self.columns_per_mode) @ np.tensordot(weights, matrices, 1)
            return product.reshape(-1, self.modes, self.columns_per_mode)

        result = times(self.depth.mass)
        if order == Order.STIFFNESS:
            result = lateral[:, None] * result + times(self.depth.mixed)
        elif order == Order.BIHARMONIC:
            mixed = lateral[:, None] * (lateral[:, None] * result + 2 * times(self.depth.mixed))
            result = self.apply_excess(result) + mixed + times(self.depth.biharmonic)
        return result.reshape(vectors.shape)

    def _apply_by_layer(self, order: Order, weights: Array, vectors: Array) -> Array:
        """Through each layer's factor, so that its round-off stays a load on that layer."""
        assert self.depth is not None
        rows, result = vectors.reshape(-1, self.columns_per_mode), np.zeros(vectors.shape)
        for layer in np.flatnonzero(weights):
            values, curvatures = self.depth.values[layer], self.depth.curvatures[layer]
            plain, image = rows @ values.T, 0.0
            if order == Order.BIHARMONIC:
                by_mode, lateral = plain.reshape(-1, self.modes, len(values)), self.eigenvalues[:, None]
                laplacian = lateral * by_mode + (rows @ curvatures.T).reshape(by_mode.shape)
                image = laplacian.reshape(plain.shape) @ curvatures
                plain = (lateral * laplacian + self.apply_excess(by_mode)).reshape(plain.shape)
            result += weights[layer] * (image + plain @ values).reshape(vectors.shape)
        return result

    def apply(self, speeds: Array, vector: Array) -> Array:
        """B w."""
        result = np.zeros(self.shape)
        for order, weights in zip(Order, layer_coefficients(speeds), strict=True):
            # Time comes first, while the vector still has no fresh round-off for its differences to amplify.
            result += self.apply_space(order, weights, self.time.apply(order, vector))
        return result

    def wave_norm_squared(self, speeds: Array, vector: Array) -> float:
        """‖B* w‖² by quadrature of the wave itself, which does not use the operator's matrices."""
        value, curvature = (
            self.time.sample(vector, derivative).reshape(-1, self.columns_per_mode) for derivative in (0, 2)
        )
        by_mode = (-1, self.modes, self.columns_per_mode)
        lateral = (value.reshape(by_mode) * self.eigenvalues[:, None]).reshape(value.shape)
        total = 0.0
        for layer, speed in enumerate(speeds):
            wave, plain = curvature + speed**2 * lateral, value
            if self.depth:
                wave = wave @ self.depth.values[layer].T + speed**2 * (value @ self.depth.curvatures[layer].T)
                plain = value @ self.depth.values[layer].T
            split = plain.reshape(-1, self.modes, plain.shape[-1])
            squared = np.vdot(wave, wave) + speed**4 * np.vdot(split, self.apply_excess(split))
            total += (speeds[0] / speed) ** 2 * squared
        return float(total)
