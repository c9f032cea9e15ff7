"""The modes of a space axis are the basis in which its mass is the identity and its stiffness diagonal."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.interpolate import BSpline

from rbwave.arrays import Array
from rbwave.truth.quadrature.splines import Splines, gauss_rule


class Couplings(NamedTuple):
    """Computed modes have N with off-diagonal entries from round-off, and a ``defect`` D with DᵀD = Q - N²."""

    stiffness: Array
    defect: Array


@dataclass(frozen=True, eq=False)
class Axis:
    """This holds the splines of one axis and their modes."""

    splines: Splines
    #: B-spline coefficients, one column per mode.
    vectors: Array
    #: λ_i, the diagonal of N.
    eigenvalues: Array
    #: q_i - λ_i², the diagonal of Q - N².
    excess: Array
    #: This is None where the modes diagonalise N and Q exactly.
    couplings: Couplings | None = None

    @property
    def diagonal(self) -> bool:
        return self.couplings is None

    def values(self, x: Array, derivative: int = 0) -> Array:
        """Return the modes' values or derivatives, one row per point."""
        return self.splines.evaluate(self.vectors, x, derivative)


def uniform_axis(splines: Splines, walls: tuple[str, str]) -> Axis:
    """Return the modes of reflected splines on a uniform mesh, which are sampled sines or cosines."""
    degree = splines.degree
    cells = len(splines.breaks) - 1
    odd_start = walls[0] == "dirichlet"
    doubled = 2 * np.arange(splines.size) + sum(wall == "dirichlet" for wall in walls)
    angles = np.pi * doubled / (2 * cells)
    # This is twice each function's centre, in cells. Phases are reduced as integers, so they stay exact.
    centres = 2 * np.arange(splines.size) + (1 if degree % 2 == 0 else 2 * odd_start)
    phases = np.outer(centres, doubled) % (8 * cells) * (np.pi / (4 * cells))
    vectors = np.sin(phases) if odd_start else np.cos(phases)

    points, weights = gauss_rule(np.array([0.0, 1.0]), degree + 1)
    value, slope, curvature = (_bloch_wave(degree, derivative, angles, points) for derivative in range(3))
    mass = weights @ np.abs(value) ** 2
    eigenvalues = weights @ np.abs(slope) ** 2 / mass
    excess = weights @ np.abs(curvature + eigenvalues * value) ** 2 / mass
    real = doubled % (2 * cells) == 0
    vectors /= np.sqrt(splines.length * mass * np.where(real, 1.0, 0.5))
    step = splines.length / cells
    return Axis(splines, vectors, eigenvalues / step**2, excess / step**4)


def _bloch_wave(degree: int, derivative: int, angles: Array, points: Array) -> np.ndarray:
    """Return a derivative of Σ_j exp(i angle centre_j) B_j on the unit cell, as (point, angle)."""
    lower = degree - derivative
    values = BSpline.design_matrix(points, np.arange(-lower, lower + 2.0), lower).toarray()
    centres = np.arange(lower + 1) - (lower - 1) / 2
    return (2j * np.sin(angles / 2)) ** derivative * (values @ np.exp(1j * np.outer(centres, angles)))


def _orthonormal(splines: Splines, vectors: Array) -> Array:
    """Apply Gram-Schmidt from the lowest mode up. Between Neumann walls, that one becomes exactly constant.

    The second derivative of its mere rounding would be eps / cell², which on a thin axis outweighs all others.
    """
    if splines.has_constants:
        vectors = np.column_stack([np.full(splines.size, np.sign(vectors[0, 0])), vectors[:, 1:]])
    return vectors @ scipy.linalg.lapack.dtrtri(scipy.linalg.cholesky(vectors.T @ (splines.gram() @ vectors)))[0]


def general_axis(splines: Splines, vectors: Array | None = None) -> Axis:
    """Return the modes of any spline space. They are computed, unless they are given as ``vectors``."""
    points, weights = splines.quadrature()

    def sample(vectors: Array, derivative: int) -> Array:
        return np.sqrt(weights)[:, None] * splines.evaluate(vectors, points, derivative)

    if vectors is None:
        # An SVD of the stiffness's factor loses half as many digits in the low modes as an eigensolver.
        basis = scipy.linalg.lapack.dtrtri(scipy.linalg.cholesky(splines.gram().toarray()))[0]
        vectors = _orthonormal(splines, basis @ np.linalg.svd(np.linalg.qr(sample(basis, 1), mode="r"))[2][::-1].T)
    elif splines.has_constants and np.ptp(vectors[:, 0]):
        vectors = _orthonormal(splines, vectors)
    values = sample(vectors, 0)
    curvatures = -sample(vectors, 2)
    eigenvalues = np.sum(sample(vectors, 1) ** 2, axis=0)
    projected = values.T @ curvatures
    # Each entry is taken from the lower mode's curvature, whose round-off is the smaller.
    below = np.tril(projected, -1)
    defect = np.asarray(np.linalg.qr(curvatures - values @ projected, mode="r"))
    couplings = Couplings(np.diag(eigenvalues) + below + below.T, defect)
    return Axis(splines, vectors, eigenvalues, np.sum(defect**2, axis=0), couplings)
