"""M, D and K as the kernels take them, and the shifts z for which a step falls apart into z M + D + K / z."""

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
    """A small matrix, as `mapped` takes it."""
    columns = np.zeros((WIDTH, WIDTH))
    columns[: matrix.shape[1], : matrix.shape[0]] = matrix.T
    return columns


@dataclass(frozen=True, eq=False)
class Shifts:
    """The eigenvalues of d, one of each conjugate pair. Spare lanes repeat them, and get no load."""

    values: Array
    #: The octets z, 1 and 1 / z.
    weights: Array
    #: From a step's coefficients to those of the eigenvectors, and back.
    enter: Array
    leave: Array


@cache
def shifts_of(order: int) -> Shifts:
    values, vectors = np.linalg.eig(TimeSteps(1.0, 1, order).d)
    kept = values.imag >= 0
    values, vectors = values[kept].astype(complex), vectors[:, kept]
    leave = np.stack([vectors.real, -vectors.imag], axis=-1).reshape(order, -1)
    used = leave.any(axis=0)
    enter = np.zeros(leave.T.shape)
    enter[used] = np.linalg.inv(leave[:, used])
    lanes = np.resize(values, WIDTH // 2)
    weights = np.array([lanes, np.ones_like(lanes), 1 / lanes]).view(float)
    return Shifts(values, weights, by_columns(enter), by_columns(leave))


@dataclass(frozen=True, eq=False)
class Pencil:
    """The matrices at one point."""

    #: (starts, columns, values) of a matrix whose rows 3i, 3i + 1 and 3i + 2 are the rows i of M, D and K.
    matrices: tuple[Array, Array, Array]
    #: (unknown, 3).
    diagonals: Array
    shifts: Shifts


class Pencils:
    """The matrices with the unknowns in another ``order``, in units in which a step and the lumped masses are 1."""

    def __init__(self, system: SecondOrderSystem, terms: tuple[str, ...], order: Indices) -> None:
        self.size, self.shifts = system.size, shifts_of(system.order)
        #: Each unknown's place in the order, and what its scaled value is to be multiplied by.
        self.places, self.scales = np.argsort(order), 1 / np.sqrt(system.lumped)
        keys, values, owners = [], [], []
        for kind, matrices in enumerate((system.mass, system.damping, system.stiffness)):
            for formula, matrix in matrices.items():
                entries = sp.coo_array(matrix)
                kept = entries.data != 0
                rows, columns = entries.row[kept], entries.col[kept]
                keys.append((3 * self.places[rows] + kind) * self.size + self.places[columns])
                factors = self.scales[rows] * self.scales[columns] * (system.duration / system.steps) ** kind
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
        values, diagonals = self._terms @ coefficients, np.zeros(3 * self.size)
        diagonals[self._diagonal_rows] = values[self._on_diagonal]
        return Pencil((*self._pattern, values), diagonals.reshape(-1, 3), self.shifts)
