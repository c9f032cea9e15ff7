"""PCG for modes that the depth axis couples: layers, and general splines.

In each lateral mode, the eigenbasis of (N_h, weighted M_h) leaves only Q_h with entries off the diagonal.
Without them the direct solver applies, and that is the preconditioner.
"""

import numpy as np

from rbwave.arrays import Array
from rbwave.machine import parallel_map, serial_blas
from rbwave.simd import padded
from rbwave.truth.very_weak.block import Block
from rbwave.truth.very_weak.medium import layer_coefficients
from rbwave.truth.very_weak.solvers.kernels import solve_coupled

_MOST_ITERATIONS = 3000


def depth_eigenbases(block: Block, weights: Array) -> tuple[Array, Array]:
    """Per lateral mode, the eigenvalues and eigenvectors of N_h relative to Σ_l weights[l] M^l."""
    assert block.depth is not None
    stiffness, mass = block.depth.mixed.sum(axis=0), block.depth.mass.sum(axis=0)
    lateral, size = block.eigenvalues[:, None], block.depth.size
    if len(weights) == 1:
        vectors = np.broadcast_to(np.eye(size) / np.sqrt(weights[0]), (block.modes, size, size))
        return (lateral + np.diag(stiffness)) / weights[0], vectors
    # With the weighted mass equal to U Uᵀ for an upper triangular U, U⁻¹ N U⁻ᵀ would mix the huge eigenvalues
    # of a thin layer into the low modes. A lower triangular factor keeps N graded.
    inverse = np.linalg.inv(np.linalg.cholesky(np.tensordot(weights, block.depth.mass, 1)))
    matrices = inverse @ stiffness @ inverse.T + lateral[..., None] * (inverse @ mass @ inverse.T)
    values, vectors = np.linalg.eigh(matrices[:, ::-1, ::-1])
    return np.maximum(values, 0.0), inverse.T @ vectors[:, ::-1]


class CoupledInverse:
    """An approximate inverse of the operator at fixed speeds."""

    def __init__(self, block: Block, speeds: Array) -> None:
        assert block.depth is not None
        self.block, self.speeds, self.iterations = block, speeds, 0
        mass_weights, stiffness_weights, weights = layer_coefficients(speeds)
        with serial_blas():
            values, self._vectors = depth_eigenbases(block, mass_weights)
        self._linear = stiffness_weights[0] * values
        depth = block.depth
        self._parts = [np.tensordot(weights, part, 1) for part in (depth.mass, depth.mixed, depth.biharmonic)]

    def __call__(self, residual: Array, reduction: float) -> Array:
        if self.block.couplings:
            return self._solve_across_modes(residual, reduction)
        solution, iterations = self._solve_each_mode(residual, reduction)
        self.iterations += iterations
        return solution

    def _solve_each_mode(self, residual: Array, reduction: float) -> tuple[Array, int]:
        block, size = self.block, self.block.columns_per_mode
        rows, width, bands = block.time.size, padded(size), block.time.bands
        by_mode, solution = residual.reshape(rows, -1, size), np.empty((rows, block.modes, size))

        def solve(mode: int) -> int:
            vectors, lateral = self._vectors[mode], block.eigenvalues[mode]
            mass, mixed, biharmonic = self._parts
            space = (lateral**2 + block.excess[mode]) * mass + 2 * lateral * mixed + biharmonic
            coupling, linear, load = np.zeros((width, width)), np.zeros(width), np.zeros((rows, width))
            coupling[:size, :size] = vectors.T @ space @ vectors
            linear[:size], load[:, :size] = self._linear[mode], by_mode[:, mode] @ vectors
            # Q ≥ N² keeps the preconditioner definite, and round-off must not undo that.
            quadratic = np.maximum(np.diag(coupling), linear**2)
            np.fill_diagonal(coupling, 0.0)
            result, count = solve_coupled(
                bands, block.time.band, linear, quadratic, coupling, load, reduction, _MOST_ITERATIONS
            )
            solution[:, mode] = result[:, :size] @ vectors.T
            return int(count)

        with serial_blas():
            counts = list(parallel_map(solve, range(block.modes)))
        return solution.reshape(block.shape), max(counts)

    def _solve_across_modes(self, residual: Array, reduction: float) -> Array:
        """Flexible CG on the lateral couplings, around loose solves in each mode."""
        solution, residual = np.zeros(self.block.shape), residual.copy()
        direction, image, curvature, enough = solution, solution, 1.0, None
        for _ in range(_MOST_ITERATIONS):
            step = self._solve_each_mode(residual, 0.05)[0]
            size = np.vdot(residual, step)
            enough = reduction**2 * size if enough is None else enough
            if not size > enough:
                break
            direction = step - np.vdot(step, image) / curvature * direction
            image = self.block.apply(self.speeds, direction)
            curvature = float(np.vdot(direction, image))
            length = np.vdot(residual, direction) / curvature
            solution = solution + length * direction
            residual -= length * image
            self.iterations += 1
        return solution
