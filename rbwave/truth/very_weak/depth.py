"""The last axis where its modes do not decouple: across layers, or on general splines."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbwave.arrays import Array
from rbwave.truth.very_weak.axis import Axis

_MILD_CONTRAST = 5.0


@dataclass(frozen=True, eq=False)
class Depth:
    """Per layer, a factor [F, C] of the Gram matrix of the modes φ and of -φ''.

    So ‖F a + C b‖ is the L2 norm of Σ a_i φ_i - Σ b_i φ_i'' over that layer.
    """

    values: tuple[Array, ...]
    curvatures: tuple[Array, ...]
    #: Whether the speeds differ so much that one layer's round-off in an assembled matrix would swamp another.
    contrasting: bool

    @property
    def size(self) -> int:
        return self.values[0].shape[1]

    @cached_property
    def mass(self) -> Array:
        """M^l, as (layer, mode, mode)."""
        return np.array([values.T @ values for values in self.values])

    @cached_property
    def mixed(self) -> Array:
        """The symmetric part of -∫ φ_i'' φ_j over each layer. Summed over the layers it is N."""
        products = np.array([v.T @ c for v, c in zip(self.values, self.curvatures, strict=True)])
        return (products + products.transpose(0, 2, 1)) / 2

    @cached_property
    def biharmonic(self) -> Array:
        """Q^l."""
        return np.array([curvatures.T @ curvatures for curvatures in self.curvatures])


def depth_of(axis: Axis, windows: Sequence[tuple[float, float]], contrast: float) -> Depth:
    factors = []
    for window in windows:
        points, weights = axis.splines.quadrature(window)
        samples = np.sqrt(weights)[:, None] * np.hstack([axis.values(points), -axis.values(points, 2)])
        factors.append(np.hsplit(np.linalg.qr(samples, mode="r"), 2))
    values, curvatures = zip(*factors, strict=True)
    return Depth(
        tuple(map(np.ascontiguousarray, values)),
        tuple(map(np.ascontiguousarray, curvatures)),
        contrast > _MILD_CONTRAST,
    )
