"""Bound what the last modes of a block add to the wave, so that a solve can stop before them.

Let A = -c²Δ be at least s on a mode, and let z_0 ⊗ f stand for a term of its load. With z_{j+1} = -M_t⁻¹ N_t z_j, the
function Σ_{j<k} z_j ⊗ A^(-j-1) f solves the very weak equations up to the load z_k ⊗ A^(-k) f, which the energy
estimate covers. The truth solution is the smallest function that solves them, so for every k

    ‖u‖ / ‖f‖ ≤ Σ_{j<k} ‖z_j‖ / s^(j+1)  +  (2T/π) ‖z_k‖ / (s^k sqrt(s + (π/2T)²)).

That is sharp for modes above the source's frequencies, which follow it without ringing.
"""

import numpy as np
import scipy.linalg

from rbwave.arrays import Array
from rbwave.truth.very_weak.blocks.block import Block
from rbwave.truth.very_weak.wave_operator import Order

#: The bound is kept for this many bands of modes, and is the best over this many values of k.
_BANDS = 32
_TERMS = 4


class TailBound:
    """This evaluates the bound on bands of a block's modes."""

    def __init__(self, block: Block) -> None:
        time = block.time
        count = min(_BANDS, block.modes) if block.divisible else 1
        #: Band b has the modes from ``edges[b]`` up to the next edge.
        self.edges = np.arange(count + 1) * block.modes // count
        square = time.splines.length**2
        self._lowest = square * np.minimum.reduceat(block.eigenvalues, self.edges[:-1])
        loads = np.hypot.reduceat(np.abs(block.load_space), self.edges[:-1] * block.columns_per_mode, axis=2)
        mixed = square * time.splines.gram(2, 0)
        load = square * block.load_time
        sizes = []
        root = scipy.linalg.cholesky_banded(time.bands[Order.BIHARMONIC].T[::-1])
        for _ in range(_TERMS):
            function = scipy.linalg.cho_solve_banded((root, False), load)
            sizes.append(np.hypot.reduce(time.sample(function, 0)))
            load = mixed @ function
        #: ‖z_j‖ ‖f‖ with T as the unit of time, summed over the load's terms: (j, band, layer).
        self._sizes = np.einsum("jr,lrb->jbl", sizes, loads)

    def at(self, speeds: Array) -> Array:
        """Return for each edge a bound on the L2 norm of the wave on all modes from there on."""
        weights = (speeds[0] / speeds) ** 2
        lowest = np.maximum(speeds.min() ** 2 * self._lowest, 1e-9)
        terms = self._sizes @ (weights / np.sqrt(weights.min())) * (1 / lowest) ** np.arange(_TERMS)[:, None]
        bounds = terms * (2 / np.pi / np.sqrt(lowest + 2.4))
        bounds[1:] += np.cumsum(terms[:-1], axis=0) / lowest
        return np.append(np.hypot.accumulate(bounds.min(axis=0)[::-1])[::-1], 0.0)
