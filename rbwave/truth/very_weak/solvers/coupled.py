"""Solve by PCG where the depth axis couples the modes: across layers, and on general splines.

In each lateral mode, the eigenbasis of (N_h, weighted M_h) leaves only Q_h with entries off the diagonal.
Without them the direct solver applies, and that is the preconditioner.
"""

from functools import partial

import numpy as np

from rbwave.arrays import Array
from rbwave.machine import parallel_map, serial_blas
from rbwave.simd import padded
from rbwave.truth.very_weak.blocks.block import Block
from rbwave.truth.very_weak.solvers.band_kernels import solve_coupled
from rbwave.truth.very_weak.solvers.iterations import conjugate_gradients
from rbwave.truth.very_weak.spaces.depth import Depth
from rbwave.truth.very_weak.wave_operator import layer_coefficients

_MAX_ITERATIONS = 3000
#: As a preconditioner, the solve in each mode reduces the residual by this factor.
_INNER_REDUCTION = 0.05


class InverseByMode:
    """This is an `Inverse` that takes the lateral modes as independent."""

    def __init__(self, block: Block, depth: Depth, speeds: Array) -> None:
        self.block = block
        self.speeds = speeds
        self.iterations = 0
        mass_weights, stiffness_weights, weights = layer_coefficients(speeds)
        size = depth.size
        lateral = block.eigenvalues
        powers = np.stack([lateral**2 + block.excess, 2 * lateral, np.ones(block.modes)], axis=1)
        self._couplings = np.zeros((block.modes, padded(size), padded(size)))
        self._linear = np.zeros(self._couplings.shape[:2])
        with serial_blas():
            values, self._vectors = depth.eigenbases(lateral, mass_weights)
            space = (powers @ depth.weighted(weights).reshape(3, -1)).reshape(-1, size, size)
            np.matmul(self._vectors.mT, space @ self._vectors, out=self._couplings[:, :size, :size])
        self._linear[:, :size] = stiffness_weights[0] * values
        diagonals = np.einsum("mii->mi", self._couplings)
        # Q ≥ N² keeps the preconditioner definite, and round-off must not undo that.
        self._quadratic = np.maximum(diagonals, self._linear**2)
        diagonals[:] = 0.0

    def __call__(self, load: Array | None, reduction: float) -> Array:
        solution, iterations = self._solve(self.block.load(self.speeds) if load is None else load, reduction)
        self.iterations += iterations
        return solution

    def _solve(self, load: Array, reduction: float) -> tuple[Array, int]:
        block = self.block
        time = self.block.time
        size = self.block.columns_per_mode
        loads = block.by_mode(load)
        solution = block.by_mode(np.empty(block.shape))

        def solve(mode: int) -> int:
            residual = np.zeros((time.size, padded(size)))
            np.matmul(loads[:, mode], self._vectors[mode], out=residual[:, :size])
            operator = time.bands, time.band, self._linear[mode], self._quadratic[mode], self._couplings[mode]
            result, count = solve_coupled(*operator, residual, reduction, _MAX_ITERATIONS)
            np.matmul(result[:, :size], self._vectors[mode].T, out=solution[:, mode])
            return int(count)

        with serial_blas():
            return solution.reshape(block.shape), max(parallel_map(solve, range(block.modes)))


class InverseAcrossModes(InverseByMode):
    """This `Inverse` runs CG on the lateral couplings, preconditioned by inexact solves in each mode."""

    def _solve(self, load: Array, reduction: float) -> tuple[Array, int]:
        def precondition(residual: Array) -> Array:
            return InverseByMode._solve(self, residual, _INNER_REDUCTION)[0]

        apply = partial(self.block.apply, self.speeds)
        solution, _, iterations = conjugate_gradients(apply, precondition, load, reduction, _MAX_ITERATIONS)
        return solution, iterations
