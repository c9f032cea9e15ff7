"""Build rational Krylov bases, and solve the small matrix equations that they project onto."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array
from rbwave.truth.very_weak.paper.banded import cholesky
from rbwave.truth.very_weak.solvers.iterations import Map, conjugate_gradients


class Basis:
    """This holds rows that are orthonormal in the product ``mass``, and the projections of symmetric ``operators``."""

    def __init__(self, width: int, mass: Map, operators: Sequence[Map]) -> None:
        self.mass = mass
        self._operators = operators
        self._storage = np.empty((0, width))
        self.size = 0
        self.projections = [np.empty((0, 0)) for _ in operators]

    @property
    def rows(self) -> Array:
        return self._storage[: self.size]

    def _orthonormal(self, block: Array) -> Array:
        """Orthonormalise these rows against the basis. It takes two passes, as one leaves dependent rows askew."""
        block = block[block.any(axis=1)]
        block = block / np.abs(block).max(axis=1, keepdims=True)
        for min_square in (1e-22, 0.1):
            if not len(block):
                break
            weighted = self.mass(block)
            sizes = np.sqrt(np.einsum("ij,ij->i", block, weighted))[:, None]
            block = (block - (weighted @ self.rows.T) @ self.rows) / sizes
            squares, directions = np.linalg.eigh(block @ self.mass(block).T)
            new = np.flatnonzero(squares > max(min_square, 1e-13 * squares[-1]))[::-1]
            block = (directions[:, new] / np.sqrt(squares[new])).T @ block
        return block

    def extend(self, block: Array) -> int:
        """Add what is new in these rows, and return how many that gave."""
        new = self._orthonormal(block)
        old = self.size
        if not len(new):
            return 0
        if old + len(new) > len(self._storage):
            storage = np.empty((max(16, 3 * (old + len(new)) // 2), new.shape[1]))
            storage[:old] = self.rows
            self._storage = storage
        self.size += len(new)
        self._storage[old : self.size] = new
        for number, operator in enumerate(self._operators):
            border = operator(new) @ self.rows.T
            corner = (border[:, old:] + border[:, old:].T) / 2
            self.projections[number] = np.block(
                [[self.projections[number], border[:, :old].T], [border[:, :old], corner]]
            )
        return len(new)


def next_shift(ritz: Array, poles: Sequence[float], low: float, high: float) -> float:
    """Return the adaptive shift of Druskin and Simoncini, which lies where the rational function so far is worst."""
    candidates = np.geomspace(low, high, 1000)[:, None]
    zeros = np.log(np.maximum(np.abs(candidates - np.array(poles)), 1e-3 * candidates) / low).sum(axis=1)
    return float(candidates[np.argmax(zeros - np.log((candidates + np.abs(ritz)) / low).sum(axis=1)), 0])


def leading_rows(rows: Array, inverse_mass: Map, rank: int | None, fraction: float) -> Array:
    """Return M⁻¹ times the leading right singular vectors of some loads, in the dual norm of the mass.

    There are at most ``rank``, and none with a singular value below ``fraction`` of the largest.
    """
    functions = inverse_mass(rows)
    squares, directions = np.linalg.eigh(rows @ functions.T)
    return directions[:, np.flatnonzero(squares > fraction**2 * squares[-1])[::-1][:rank]].T @ functions


def solve_projected(time: Sequence[Array], space: Sequence[Array], load: Array, reduction: float) -> Array:
    """Solve time[0] Y + time[1] Y space[0] + time[2] Y space[1] = load, where ``time`` may be sparse.

    CG is preconditioned by the equation's diagonal blocks in the Ritz vectors of ``space[0]``.
    """
    ritz, vectors = np.linalg.eigh(space[0])
    biharmonic = vectors.T @ space[1] @ vectors
    steps, size = load.shape
    entries = [sp.tril(sp.coo_array(matrix), format="coo") for matrix in time]
    bands = np.zeros((3, steps, max(int((e.row - e.col).max(initial=0)) for e in entries) + 1))
    for band, lower in zip(bands, entries, strict=True):
        band[lower.col, lower.row - lower.col] = lower.data
    # The margin keeps the blocks definite despite round-off.
    bands[:, :, 0] += 2e-15 * np.abs(bands[:, :, 0])
    weights = np.stack([np.ones(size), ritz, np.maximum(np.diag(biharmonic), ritz**2)], axis=1)
    inverse = cholesky(np.tensordot(weights, bands, 1).reshape(size * steps, -1).T)

    def apply(matrix: Array) -> Array:
        return time[0] @ matrix + (time[1] @ matrix) * ritz + (time[2] @ matrix) @ biharmonic

    def precondition(matrix: Array) -> Array:
        return inverse(matrix.T.ravel()).reshape(size, steps).T

    return conjugate_gradients(apply, precondition, load @ vectors, reduction, 200)[0] @ vectors.T
