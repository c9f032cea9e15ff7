"""The direct solver for decoupled modes: one banded system in time for each."""

import numpy as np

from rbwave.arrays import EPSILON, Array, Indices
from rbwave.discretization.block import Block
from rbwave.machine import parallel_slices
from rbwave.solvers.kernels import solve_modes

_NO_FACTOR = np.empty((0, 0))


def solve_directly(block: Block, speed: float, load: Array | None = None) -> Array:
    """Solve by LDLᵀ alone, for the block's own load unless another is given."""
    load_time, load_space = (block.load_time, block.load_space[0]) if load is None else (_NO_FACTOR, load)
    load_space, bands, out = np.ascontiguousarray(load_space), block.time.bands, np.empty(block.shape)

    def solve(share: slice) -> None:
        arguments = bands, block.eigenvalues, block.excess, float(speed), load_time, load_space, out
        solve_modes(*arguments, share.start, share.stop)

    parallel_slices(solve, block.modes, least=max(16, 2**16 // block.time.size))
    return out


def inaccurate_modes(block: Block, speed: float, tolerance: float) -> Indices:
    """The modes where LDLᵀ may leave a relative error above ``tolerance``.

    The error is up to ε steps⁴ / 20 for the slowest modes, and falls with the square of the frequency.
    """
    worst = EPSILON * block.time.resolution**4 / 2
    if worst <= 2 * tolerance:
        return np.empty(0, dtype=np.intp)
    return np.flatnonzero(worst > tolerance * (2 + (speed * block.time.splines.length) ** 2 * block.eigenvalues))
