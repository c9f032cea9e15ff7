"""Solve decoupled modes directly, with one banded system in time for each."""

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.machine import parallel_slices
from rbwave.truth.very_weak.blocks.block import Block
from rbwave.truth.very_weak.solvers.band_kernels import solve_modes

_NO_FACTOR = np.empty((0, 0))
#: Weighing more modes than this by their part of the solution would take longer than refining the worst.
_MAX_WEIGHED = 512


def solve_directly(block: Block, speed: float, load: Array | None = None) -> Array:
    """Solve by LDLᵀ alone, for the block's own load unless another is given."""
    load_time, load_space = (block.load_time, block.load_space[0]) if load is None else (_NO_FACTOR, load)
    load_space = np.ascontiguousarray(load_space)
    bands = block.time.bands
    out = np.empty(block.shape)

    def solve(columns: slice) -> None:
        arguments = bands, block.time.band, block.eigenvalues, block.excess, float(speed), load_time, load_space, out
        solve_modes(*arguments, columns.start, columns.stop)

    parallel_slices(solve, block.modes, max(16, 2**16 // block.time.size))
    return out


def inaccurate_modes(block: Block, speed: float, tolerance: float) -> tuple[Indices, Array]:
    """Return the modes where LDLᵀ may leave a relative error above ``tolerance``, and that error.

    The formula envelops errors that were measured at degrees 2 to 8, and tests/truth checks it. The error
    grows like steps⁴, is larger for the end splines of high degrees, and falls with the square of the frequency.
    """
    worst = block.time.round_off
    travel = (speed * block.time.splines.length) ** 2
    modes = np.flatnonzero(block.eigenvalues < (worst / tolerance - 2) / travel)
    return modes, worst / (2 + travel * block.eigenvalues[modes])


def modes_to_refine(block: Block, speed: float, load: Array | None, vector: Array, tolerance: float) -> Indices:
    """Return the inaccurate modes, unless they hold too little of the solution ``vector`` to matter."""
    modes, errors = inaccurate_modes(block, speed, tolerance / 16)
    if not 0 < len(modes) <= _MAX_WEIGHED:
        return modes[errors > tolerance]
    loads = block.load_time @ block.load_space[0][:, modes] if load is None else load[:, modes]
    energies = np.abs(np.einsum("tm,tm->m", loads, vector[:, modes]))
    return modes[errors > tolerance] if errors**2 @ energies > tolerance**2 * energies.sum() else modes[:0]
