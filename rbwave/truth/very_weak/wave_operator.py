"""This module states the wave operator B* = ∂tt + c² (-Δ) once, for everything that applies it.

B* has two terms, with -Δ to the `Order` 0 and 1. The normal operator B, with vᵀ B w = (B* w, B* v), has three. With
c_1 the first layer's speed, L2 is weighted by (c_1/c_l)² in layer l, and

    B = Σ_l (c_1/c_l)² Q_t ⊗ M^l  +  c_1² (N_t + N_tᵀ) ⊗ N_h  +  Σ_l c_1² c_l² M_t ⊗ Q^l.

For speed, the compiled `solve_modes` forms these coefficients itself, for a single layer.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum
from itertools import pairwise
from typing import Any

import numpy as np

from rbwave.arrays import Array


class Order(IntEnum):
    """This is a term's power of -Δ. In B it pairs Q_t with M_h, N_t + N_tᵀ with N_h, or M_t with Q_h."""

    MASS = 0
    STIFFNESS = 1
    BIHARMONIC = 2


#: Each term of B* differentiates this often in time.
TIME_DERIVATIVES = {Order.MASS: 2, Order.STIFFNESS: 0}


def wave_values(acceleration: Array, negative_laplacian: Array, squared_speeds: Array | float) -> Array:
    """Return B* w from w_tt and -Δw."""
    return acceleration + squared_speeds * negative_laplacian


def space_part(
    order: Order, tensor: Array, factors: Sequence[Any], apply: Callable[[Array, Any], Array] = np.multiply
) -> Array:
    """Apply (-Δ)^order to a tensor product by the product rule, for an order of 0 or 1.

    Each axis has a pair of ``factors``, for its functions φ and for -φ''. ``apply(tensor, factor)`` applies one.
    """
    if order == Order.MASS:
        for value, _ in factors:
            tensor = apply(tensor, value)
        return tensor
    result = apply(tensor, factors[0][1])
    for (previous, _), (value, curvature) in pairwise(factors):
        tensor = apply(tensor, previous)
        result = apply(result, value) + apply(tensor, curvature)
    return result


def layer_coefficients(speeds: Array) -> Array:
    """Return the coefficients (order, layer) of B. Those of the order 0 are the weights of the norm."""
    first = speeds[0] ** 2
    return np.array([first / speeds**2, np.full(len(speeds), first), first * speeds**2])
