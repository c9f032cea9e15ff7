"""Receivers are functionals of the modes. Each averages the wave under a Gaussian ψ, normalised over the box."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.problem import Problem
from rbwave.truth.quadrature.cells import breaks_within
from rbwave.truth.quadrature.separable import gaussian_mass, gaussian_rule
from rbwave.truth.very_weak.blocks.block import Block
from rbwave.truth.very_weak.layered_medium import MediumTerm
from rbwave.truth.very_weak.spaces.axis import Axis
from rbwave.truth.very_weak.spaces.spline_spaces import layer_windows
from rbwave.truth.very_weak.wave_operator import space_part


@dataclass(frozen=True, eq=False)
class Receivers:
    """This holds ∫ φ ψ and -∫ φ'' ψ for the modes φ of each axis."""

    #: Each axis that numbers the modes has an array (2, receiver, mode).
    lateral: tuple[Array, ...]
    #: The depth axis has an array (2, layer, receiver, mode). Without that axis, the two parts are 1 and 0.
    depth: Array
    #: ∫ ψ² over each layer, as (receiver, layer).
    footprints: Array

    def __len__(self) -> int:
        return len(self.footprints)

    def observe(self, block: Block, term: MediumTerm, vectors: Array) -> Array:
        """Apply the space part of one wave term and each receiver: (…, width) becomes (…, receiver)."""
        return vectors @ self.functionals(block, term).T

    def functionals(self, block: Block, term: MediumTerm) -> Array:
        """Return the matrix (receiver, width) that `observe` applies."""
        numbers = np.unravel_index(block.indices, [axis.shape[-1] for axis in self.lateral]) if self.lateral else ()
        factors = [axis[:, :, modes, None] for axis, modes in zip(self.lateral, numbers, strict=True)]
        factors.append(np.tensordot(self.depth, term.weights, (1, 0))[:, :, None, :])
        return space_part(term.order, np.ones((len(self), block.modes, 1)), factors).reshape(len(self), block.shape[1])


def receivers_of(problem: Problem, axes: Sequence[Axis], has_depth: bool) -> Receivers:
    """Integrate the problem's receivers against the modes of these axes."""
    count = len(problem.receivers)
    layers = len(problem.layers)
    factors = []
    footprints = np.ones((count, layers))
    for number, axis in enumerate(axes):
        whole = (0.0, axis.splines.length)
        windows = layer_windows(problem) if number == len(axes) - 1 else [whole]
        # The modes are differentiated first. The other way round, a constant's curvature would be eps / cell².
        splines = axis.splines
        derivatives = splines.differentiate(axis.vectors, 0), -splines.differentiate(axis.vectors, 2)
        loads = [np.empty((len(windows), count, len(derivative))) for derivative in derivatives]
        for index, receiver in enumerate(problem.receivers):
            center = receiver.center[number]
            width = receiver.width or axis.splines.length / (len(axis.splines.breaks) - 1)
            mass = gaussian_mass(center, width, whole)
            for layer, window in enumerate(windows):
                points, weights = gaussian_rule(center, width, breaks_within(splines, window), splines.degree)
                for load, order in zip(loads, (0, 2), strict=True):
                    load[layer, index] = weights @ splines.b_splines(points, order) / mass
            footprints[index] *= [gaussian_mass(center, width / np.sqrt(2), part) / mass**2 for part in windows]
        factors.append(np.array([load @ derivative for load, derivative in zip(loads, derivatives, strict=True)]))
    depth = factors.pop() if has_depth else np.stack([np.ones((1, count, 1)), np.zeros((1, count, 1))])
    return Receivers(tuple(factor[:, 0] for factor in factors), depth, footprints)
