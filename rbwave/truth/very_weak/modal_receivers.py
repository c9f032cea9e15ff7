"""Receivers as functionals of the modes. Each averages the wave under a Gaussian ψ, normalised over the box."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from rbwave.arrays import Array
from rbwave.problem.problem import Problem
from rbwave.truth.quadrature.cells import breaks_within
from rbwave.truth.quadrature.separable import gaussian_rule
from rbwave.truth.very_weak.blocks.block import Block
from rbwave.truth.very_weak.layered_medium import MediumTerm, Order
from rbwave.truth.very_weak.spaces.axis import Axis


@dataclass(frozen=True, eq=False)
class Receivers:
    """∫ φ ψ and -∫ φ'' ψ for the modes φ of each axis."""

    #: For each axis that numbers the modes, an array (2, receiver, mode).
    lateral: tuple[Array, ...]
    #: For the depth axis, (2, layer, receiver, mode). Without one, it is 1 and 0.
    depth: Array
    #: ∫ ψ² over each layer, as (receiver, layer).
    footprints: Array

    def __len__(self) -> int:
        return len(self.footprints)

    def observe(self, block: Block, term: MediumTerm, vectors: Array) -> Array:
        """One term of the wave's space part under each receiver: (…, width) becomes (…, receiver)."""
        return vectors @ self.functionals(block, term).T

    def functionals(self, block: Block, term: MediumTerm) -> Array:
        value, laplacian = np.ones((len(self), block.modes)), np.zeros((len(self), block.modes))
        if self.lateral:
            numbers = np.unravel_index(block.indices, [factor.shape[-1] for factor in self.lateral])
            for (plain, second), modes in zip(self.lateral, numbers, strict=True):
                value, laplacian = (
                    value * plain[:, modes],
                    laplacian * plain[:, modes] + value * second[:, modes],
                )
        plain, second = np.tensordot(self.depth, term.weights, (1, 0))[:, :, None, :]
        if term.order == Order.MASS:
            return (value[..., None] * plain).reshape(len(self), block.shape[1])
        return (laplacian[..., None] * plain + value[..., None] * second).reshape(len(self), block.shape[1])


def _gaussian_mass(center: float, width: float, window: tuple[float, float]) -> float:
    low, high = ((end - center) / (np.sqrt(2) * width) for end in window)
    return float(width * np.sqrt(np.pi / 2) * (erf(high) - erf(low)))


def receivers_of(problem: Problem, axes: Sequence[Axis], has_depth: bool) -> Receivers:
    count, layers = len(problem.receivers), len(problem.layers)
    factors, footprints = [], np.ones((count, layers))
    for number, axis in enumerate(axes):
        whole = (0.0, axis.splines.length)
        is_last = number == len(axes) - 1
        windows = [(layer.start, layer.stop) for layer in problem.layers] if is_last else [whole]
        # The modes are differentiated first. The other way round, a constant's curvature would be eps / cell².
        splines = axis.splines
        derivatives = splines.differentiate(axis.vectors, 0), -splines.differentiate(axis.vectors, 2)
        loads = [np.empty((len(windows), count, len(each))) for each in derivatives]
        for index, receiver in enumerate(problem.receivers):
            center = receiver.center[number]
            width = receiver.width or axis.splines.length / (len(axis.splines.breaks) - 1)
            mass = _gaussian_mass(center, width, whole)
            for layer, window in enumerate(windows):
                points, weights = gaussian_rule(center, width, breaks_within(splines, window), splines.degree)
                for load, order in zip(loads, (0, 2), strict=True):
                    load[layer, index] = weights @ splines.b_splines(points, order) / mass
            footprints[index] *= [_gaussian_mass(center, width / np.sqrt(2), part) / mass**2 for part in windows]
        factors.append(np.array([load @ each for load, each in zip(loads, derivatives, strict=True)]))
    depth = factors.pop() if has_depth else np.stack([np.ones((1, count, 1)), np.zeros((1, count, 1))])
    return Receivers(tuple(factor[:, 0] for factor in factors), depth, footprints)
