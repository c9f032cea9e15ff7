"""A block of modes is a part of the truth model that is a whole problem by itself.

All of its algebra follows from one statement of the wave, B* w = w_tt + c² (-Δ w). In each layer, the part of -Δ w
that lies in the lateral splines is `Block.laplacian`. The rest is orthogonal to that and to w_tt, and its Gram matrix
is `Block.outside`.

M, N and Q are the Gram matrices of values, of second derivatives against values, and of second derivatives. The index
t marks time, h space, and l a layer, whose speed is c_l. `rbwave.truth.very_weak.wave_operator` builds the normal
operator B from them. The kinds of block differ only in space:

    `SineBlock`     sines and cosines on every axis        one column per mode    solved directly
    `DepthBlock`    layers or open splines on the last     coupled along it       PCG in each mode
    `CoupledBlock`  general splines on every axis          all coupled            CG around that
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.truth.quadrature.tensors import chunks
from rbwave.truth.very_weak.spaces.time_space import TimeSpace
from rbwave.truth.very_weak.wave_operator import Order, layer_coefficients, wave_values

#: This solves for a load, or for the block's own, to about a relative error, without iterative refinement.
Inverse = Callable[[Array | None, float], Array]


class DiagonalBounds(NamedTuple):
    """These are lower bounds per column, in the basis ``rotations`` (mode, column, column) or else the block's own.

    The weighted mass is at least ``mass``, and `Block.outside` with that weight at least ``mass · excess``. The energy
    K_t ⊗ weighted mass + M_t ⊗ N_h is at least ``mass · (rates + floor · eigenvalues)``, as `TimeModes` has them.
    """

    mass: Array
    eigenvalues: Array
    excess: Array
    rotations: Array | None


@dataclass(frozen=True, eq=False)
class Block(ABC):
    """This holds the operator and the load on some modes. A vector is (time, width), with a mode's columns adjacent."""

    #: This is true if the block is solved without iterations.
    direct: ClassVar[bool] = False
    #: This is true if the modes are decoupled, so that any subset of them can be solved alone.
    divisible: ClassVar[bool] = True

    time: TimeSpace
    #: The modes' numbers in the whole model.
    indices: Indices
    #: Each mode has this eigenvalue λ of N, the discrete -Δ on the axes that number the modes.
    eigenvalues: Array
    #: This is the diagonal of Q - N² on those axes: the squared norm of the part of -Δ of a mode outside the splines.
    excess: Array
    #: The load is Σ_r load_time[:, r] ⊗ Σ_l (c_1/c_l)² load_space[l, r].
    load_time: Array
    load_space: Array

    @property
    @abstractmethod
    def columns_per_mode(self) -> int: ...

    @abstractmethod
    def apply_space(self, order: Order, weights: Array, vectors: Array) -> Array:
        """Multiply the last axis by Σ_l weights[l] times M^l, the layer's part of N_h, or Q^l."""

    @abstractmethod
    def inverse(self, speeds: Array) -> Inverse:
        """Return an approximate inverse of B at these speeds of all layers."""

    @abstractmethod
    def needs_refinement(self, speeds: Array, tolerance: float) -> bool:
        """Return whether `inverse` may miss this relative error."""

    @abstractmethod
    def diagonal_bounds(self, weights: Array) -> DiagonalBounds:
        """Return the bounds for the mass with these weights of the layers."""

    @cached_property
    def merged(self) -> "Merged":
        """Return the same problem on fewer modes, where there is one."""
        return Merged(self)

    def values(self, layer: int, vectors: Array) -> Array:
        """Map an array (…, mode, column) to coordinates whose 2-norm is the L2 norm over a layer."""
        return vectors

    def laplacian(self, layer: int, vectors: Array, values: Array) -> Array:
        """Return -Δ of the vectors in the coordinates of `values`, given their ``values``."""
        return self.lateral(values)

    def lateral(self, vectors: Array) -> Array:
        """Multiply an array (…, mode, column) by N on the axes that number the modes."""
        return self.eigenvalues[:, None] * vectors

    def outside(self, vectors: Array) -> Array:
        """Multiply an array (…, mode, column) by Q - N² on the axes that number the modes."""
        return self.excess[:, None] * vectors

    @property
    def modes(self) -> int:
        return len(self.eigenvalues)

    @property
    def shape(self) -> tuple[int, int]:
        return self.time.size, self.modes * self.columns_per_mode

    def by_mode(self, vectors: Array) -> Array:
        return vectors.reshape(-1, self.modes, self.columns_per_mode)

    def columns(self, modes: Indices) -> Indices:
        """Return the columns of a vector that belong to these modes."""
        return (modes[:, None] * self.columns_per_mode + np.arange(self.columns_per_mode)).ravel()

    def select(self, modes: Indices, scales: Array | None = None) -> Self:
        """Return the block of some of these modes, with each one's load times its scale."""
        if not self.divisible:
            assert len(modes) == self.modes
            return self
        load = self.load_space.take(self.columns(modes), axis=2)
        return replace(
            self,
            indices=self.indices[modes],
            eigenvalues=self.eigenvalues[modes],
            excess=self.excess[modes],
            load_space=load if scales is None else load * np.repeat(scales, self.columns_per_mode),
        )

    def split(self, modes: Indices | None, unknowns: int) -> list[Indices]:
        """Cut a list of modes, or with None all of them, into chunks of about this many unknowns."""
        modes = np.arange(self.modes) if modes is None else modes
        length = max(1, unknowns // (self.time.size * self.columns_per_mode)) if self.divisible else self.modes
        return [modes[chunk] for chunk in chunks(len(modes), length)]

    def weighted_load(self, weights: Array) -> Array:
        """Return the load's space factors (rank, width) for these weights of the layers."""
        if len(weights) == 1 and weights[0] == 1.0:
            return self.load_space[0]
        return np.tensordot(weights, self.load_space, 1)

    def space_load(self, speeds: Array) -> Array:
        """Return the load's space factors (rank, width) at these speeds."""
        return self.weighted_load(layer_coefficients(speeds)[Order.MASS])

    def load(self, speeds: Array) -> Array:
        return self.load_time @ self.space_load(speeds)

    def apply(self, speeds: Array, vector: Array, in_time: Callable[[Order, Array], Array] | None = None) -> Array:
        """Return B w. For another basis in time than B-splines, ``in_time`` applies each order's time factor."""
        result = np.zeros(self.shape)
        in_time = in_time or self.time.apply
        for order, weights in zip(Order, layer_coefficients(speeds), strict=True):
            # Time comes first, while the vector still has no fresh round-off for its differences to amplify.
            result += self.apply_space(order, weights, in_time(order, vector))
        return result

    def wave_norm_squared(self, speeds: Array, vector: Array) -> float:
        """Return ‖B* w‖² by quadrature of the wave itself, which does not use the operator's matrices."""
        samples, accelerations = (self.by_mode(self.time.sample(vector, derivative)) for derivative in (0, 2))
        total = 0.0
        for layer, speed in enumerate(speeds):
            values = self.values(layer, samples)
            wave = wave_values(self.values(layer, accelerations), self.laplacian(layer, samples, values), speed**2)
            total += (speeds[0] / speed) ** 2 * (np.vdot(wave, wave) + speed**4 * np.vdot(values, self.outside(values)))
        return float(total)


@dataclass(frozen=True, eq=False)
class Merged:
    """Modes with equal operators and proportional loads have proportional solutions, so one stands for the family.

    Column j of a solution is ``scales[j]`` times column ``families[j]`` of the ``block``'s. That keeps all norms.
    """

    block: Block
    families: Indices | None = None
    scales: Array | float = 1.0

    def spread(self, vectors: Array) -> Array:
        """Expand families into their members, along the last axis. Columns that are missing at its end are zero."""
        if missing := self.block.shape[1] - vectors.shape[-1]:
            vectors = np.concatenate([vectors, np.zeros((*vectors.shape[:-1], missing))], axis=-1)
        return vectors if self.families is None else vectors.take(self.families, axis=-1) * self.scales

    def gather(self, functionals: Array) -> Array:
        """Apply the transpose of `spread` to an array (functional, width)."""
        if self.families is None:
            return functionals
        rows = [np.bincount(self.families, row * self.scales) for row in functionals]
        return np.reshape(rows, (len(functionals), self.block.modes))
