"""A step decouples into one system z M + D + K / z for each shift z. This module lays those out for the kernels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array, Indices
from rbwave.machine import parallel_slices
from rbwave.truth.stepping.solvers.octets import WIDTH
from rbwave.truth.stepping.system import SecondOrderSystem
from rbwave.truth.stepping.time_steps import TimeSteps

#: Kernels add up over this many rows at a time, so that no sum depends on the number of threads.
CHUNK = 1024


def in_chunks(kernel: Callable[..., None], size: int, *arguments: Any) -> None:
    """Call ``kernel(first row, end, …)`` on all cores."""
    if size < 8 * CHUNK:
        kernel(0, size, *arguments)
    else:
        chunks = -(-size // CHUNK)
        parallel_slices(lambda part: kernel(CHUNK * part.start, min(CHUNK * part.stop, size), *arguments), chunks, 4)


def by_columns(matrix: Array) -> Array:
    """Pad a small matrix to 8 × 8, and store it by columns, as `matvec` takes it."""
    columns = np.zeros((WIDTH, WIDTH))
    columns[: matrix.shape[1], : matrix.shape[0]] = matrix.T
    return columns


@dataclass(frozen=True, eq=False)
class Shifts:
    """The shifts are the eigenvalues of d, one of each conjugate pair. Spare lanes repeat them, and get no load."""

    values: Array
    #: These are the octets z, 1 and 1 / z.
    weights: Array
    #: These map a step's coefficients to those of the eigenvectors, and back.
    to_eigen: Array
    from_eigen: Array


@cache
def shifts_of(order: int) -> Shifts:
    """Diagonalise the derivative within a step that has ``order`` polynomials."""
    values, vectors = np.linalg.eig(TimeSteps(1.0, 1, order).d)
    kept = values.imag >= 0
    values = values[kept].astype(complex)
    vectors = vectors[:, kept]
    from_eigen = np.stack([vectors.real, -vectors.imag], axis=-1).reshape(order, -1)
    used = from_eigen.any(axis=0)
    to_eigen = np.zeros(from_eigen.T.shape)
    to_eigen[used] = np.linalg.inv(from_eigen[:, used])
    lanes = np.resize(values, WIDTH // 2)
    weights = np.array([lanes, np.ones_like(lanes), 1 / lanes]).view(float)
    return Shifts(values, weights, by_columns(to_eigen), by_columns(from_eigen))


@dataclass(frozen=True, eq=False)
class Pencil:
    """A pencil holds the matrices at one parameter point."""

    size: int
    #: These are the CSR arrays of a matrix whose rows 3i, 3i + 1 and 3i + 2 are the rows i of M, D and K.
    matrices: tuple[Array, Array, Array]
    #: These are the diagonals (unknown, 3) of M, D and K.
    diagonals: Array
    shifts: Shifts


class Pencils:
    """This holds the affine terms in another ``order``, in units in which a step and the lumped masses are 1."""

    def __init__(self, system: SecondOrderSystem, terms: tuple[str, ...], order: Indices) -> None:
        self.size = system.size
        self.shifts = shifts_of(system.order)
        #: This is each unknown's position in the order.
        self.places = np.argsort(order)
        #: These factors turn the scaled unknowns into the system's.
        self.scales = 1 / np.sqrt(system.lumped)
        keys, values, owners = [], [], []
        for kind, matrices in enumerate(system.matrices):
            for formula, matrix in matrices.items():
                entries = sp.coo_array(matrix)
                kept = entries.data != 0
                rows, columns = entries.row[kept], entries.col[kept]
                keys.append((3 * self.places[rows] + kind) * self.size + self.places[columns])
                factors = self.scales[rows] * self.scales[columns] * system.time.step**kind
                values.append(entries.data[kept] * factors)
                owners.append(np.full(len(rows), terms.index(formula), np.int32))
        distinct, positions = np.unique(np.concatenate(keys), return_inverse=True)
        coordinates = positions, np.concatenate(owners)
        self._terms = sp.csc_array((np.concatenate(values), coordinates), shape=(len(distinct), len(terms)))
        rows, columns = np.divmod(distinct, self.size)
        self._pattern = np.searchsorted(rows, np.arange(3 * self.size + 1)), columns.astype(np.int32)
        self._on_diagonal = np.flatnonzero(rows // 3 == columns)
        self._diagonal_rows = rows[self._on_diagonal]

    def at(self, coefficients: Array) -> Pencil:
        """Add up the terms with these coefficients."""
        values = self._terms @ coefficients
        diagonals = np.zeros(3 * self.size)
        diagonals[self._diagonal_rows] = values[self._on_diagonal]
        return Pencil(self.size, (*self._pattern, values), diagonals.reshape(-1, 3), self.shifts)
