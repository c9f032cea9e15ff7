"""The modes of the last axis do not decouple across layers, or on general splines."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dtrtri

from rbwave.arrays import Array
from rbwave.truth.very_weak.spaces.axis import Axis

#: Up to these ratios of speeds, and of cells, no part's round-off in an assembled matrix swamps another part.
_MILD_CONTRAST = 5.0
_MILD_GRADING = 30.0


class Depth:
    """This holds for each layer a factor [F, C] of the Gram matrix of the modes φ and of -φ''.

    So ‖F a + C b‖ is the L2 norm of Σ a_i φ_i - Σ b_i φ_i'' over that layer. F is ``values`` and C ``curvatures``.
    """

    def __init__(self, axis: Axis, windows: Sequence[tuple[float, float]], contrast: float) -> None:
        self.size = axis.splines.size
        cells = np.diff(axis.splines.breaks)
        self.mild = contrast <= _MILD_CONTRAST and cells.max() <= _MILD_GRADING * cells.min()
        self.values = []
        self.curvatures = []
        grams = []
        for window in windows:
            points, weights = axis.splines.quadrature(window)
            samples = np.sqrt(weights)[:, None] * np.hstack([axis.values(points), -axis.values(points, 2)])
            values, curvatures = map(np.ascontiguousarray, np.hsplit(np.linalg.qr(samples, mode="r"), 2))
            self.values.append(values)
            self.curvatures.append(curvatures)
            mixed = values.T @ curvatures
            grams.append([values.T @ values, (mixed + mixed.T) / 2, curvatures.T @ curvatures])
        #: (layer, order, mode, mode): M^l, the symmetric part of -∫ φ_i'' φ_j, whose sum over the layers is N, and Q^l.
        self.grams = np.array(grams)

    def weighted(self, weights: Array) -> Array:
        """Return the weighted sum of `grams` over the layers."""
        return (weights @ self.grams.reshape(len(weights), -1)).reshape(self.grams.shape[1:])

    def eigenbases(self, lateral: Array, weights: Array) -> tuple[Array, Array]:
        """Return for each lateral eigenvalue the eigenpairs of N_h relative to Σ_l weights[l] M^l."""
        mass, stiffness = self.grams[:, :2].sum(axis=0)
        if not stiffness[0, 0]:
            stiffness[0] = stiffness[:, 0] = 0.0  # A constant's entries are only what the layers' round-off leaves.
        if len(weights) == 1:
            vectors = np.broadcast_to(np.eye(self.size) / np.sqrt(weights[0]), (len(lateral), self.size, self.size))
            return np.maximum(lateral[:, None] + np.diag(stiffness), 0.0) / weights[0], vectors
        # With the weighted mass equal to U Uᵀ for an upper triangular U, U⁻¹ N U⁻ᵀ would mix the huge eigenvalues
        # of a thin layer into the low modes. A lower triangular factor keeps N graded.
        inverse = dtrtri(np.linalg.cholesky(self.weighted(weights)[0]), lower=True)[0][::-1].copy()
        matrices = inverse @ stiffness @ inverse.T + lateral[:, None, None] * (inverse @ mass @ inverse.T)
        values, vectors = np.linalg.eigh(matrices)
        return np.maximum(values, 0.0), inverse.T @ vectors
