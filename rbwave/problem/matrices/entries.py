"""Matrices and vectors as lists of entries: by row and column, or by node and degree of freedom."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array, Indices
from rbwave.problem.tables.schema import is_scaled_well

MAX_UNKNOWNS = 20_000_000
#: An unknown's label is its node times this, plus its degree of freedom. Abaqus counts those to below 200.
_LABEL_BASE = 1000
_MAX_NODE = 10**12


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The rows of the user's matrices."""

    size: int
    #: Where the files name nodes, each row's label. They increase.
    labels: Indices | None = None


@dataclass(frozen=True, eq=False)
class NodalEntries:
    """A matrix whose rows and columns are labels. It may cover only a part of the mesh."""

    rows: Indices
    columns: Indices
    data: Array

    @property
    def labels(self) -> Indices:
        return np.union1d(self.rows, self.columns)

    def matrix(self, unknowns: Unknowns) -> sp.coo_array:
        assert unknowns.labels is not None
        places = [np.searchsorted(unknowns.labels, labels) for labels in (self.rows, self.columns)]
        return _completed(sp.coo_array((self.data, places), shape=(unknowns.size, unknowns.size)))


def check_shape(height: int, width: int, *, is_symmetric: bool = False) -> None:
    if not 0 < min(height, width) <= max(height, width) <= MAX_UNKNOWNS or (is_symmetric and height != width):
        raise ValueError(f"cannot be {height} × {width}; give 1 to {MAX_UNKNOWNS:,} rows, and as many if symmetric")


def has_both_triangles(matrix: sp.coo_array) -> bool:
    """Return whether some entry is given on both sides of the diagonal."""
    rows, columns = (index.astype(np.int64) for index in matrix.coords)
    width = matrix.shape[1]
    return bool(np.isin((rows * width + columns)[rows > columns], (columns * width + rows)[rows < columns]).any())


def mirrored_matrix(triangle: sp.coo_array) -> sp.coo_array:
    """Return the symmetric matrix of which this is one triangle."""
    rows, columns = triangle.coords
    off = rows != columns
    places = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
    return sp.coo_array((np.r_[triangle.data, triangle.data[off]], places), shape=triangle.shape)


def _completed(matrix: sp.coo_array) -> sp.coo_array:
    """Mirror a list of entries unless it holds both triangles, which it does not state."""
    return matrix if has_both_triangles(matrix) else mirrored_matrix(matrix)


def is_whole(values: Array) -> bool:
    return bool(((values == np.rint(values)) & (np.abs(values) < _MAX_NODE)).all())


def _from_one(indices: Array) -> Indices:
    if not is_whole(indices) or indices.min() < 1:
        raise ValueError("has a row or column that is not 1, 2, 3, …; count from 1, and give each line its value")
    return indices.astype(np.int64) - 1


def _labels(pairs: Array) -> Indices:
    """Return the labels of pairs of a node and a degree of freedom. Abaqus's internal nodes are negative."""
    if not is_whole(pairs) or not 1 <= pairs[:, 1].min() <= pairs[:, 1].max() < _LABEL_BASE:
        raise ValueError("has a node or a degree of freedom that is no such number; count the latter from 1")
    return pairs.astype(np.int64) @ np.array([_LABEL_BASE, 1])


def nodal_entries(table: Array) -> NodalEntries:
    """Read rows of a node and a degree of freedom, another such pair, and a value."""
    return NodalEntries(_labels(table[:, :2]), _labels(table[:, 2:4]), table[:, 4])


def indexed_entries(table: Array, *, is_square: bool) -> sp.coo_array:
    """Read rows of a row, a column and a value. Entries at the same place add up."""
    places = _from_one(table[:, :2])
    height, width = [int(places.max()) + 1] * 2 if is_square else (places.max(axis=0) + 1).tolist()
    check_shape(height, width)
    repeats = (places[1:] == places[0]).all(axis=1).any()
    is_count = table[0, 2] == len(table) - 1 or (repeats and table[0, 2] and is_whole(table[0, 2:]))
    if len(table) > 1 and table[0, :2].tolist() == [height, width] and is_count:
        raise ValueError(
            'seems to start with its size; delete that line, or put "%%MatrixMarket matrix coordinate real '
            'general" above it'
        )
    matrix = sp.coo_array((table[:, 2], tuple(places.T)), shape=(height, width))
    return _completed(matrix) if is_square else matrix


def load_vector(table: Array, unknowns: Unknowns) -> sp.coo_array:
    """Read the lines under Abaqus's ``*CLOAD``: a node and a degree of freedom, or a row; and then a value."""
    if table.shape[1] != (2 if unknowns.labels is None else 3):
        wanted = "a row" if unknowns.labels is None else "a node, a degree of freedom"
        raise ValueError(f"is not in the matrices' format; write {wanted} and a value on each line")
    if unknowns.labels is None:
        rows = _from_one(table[:, 0])
        absent = rows >= unknowns.size
    else:
        labels = _labels(table[:, :2])
        rows = np.searchsorted(unknowns.labels, labels)
        absent = ~np.isin(labels, unknowns.labels)
    if absent.any():
        place = ", ".join(f"{number:.0f}" for number in table[np.argmax(absent), :-1])
        raise ValueError(f"has an entry for the unknown {place}, which no matrix has; export all from one model")
    return sp.coo_array((table[:, -1], (0 * rows, rows)), shape=(1, unknowns.size))


def real_entries(value: Any) -> sp.coo_array:
    """Return the entries of an array. A vector becomes a row."""
    if not sp.issparse(value):
        try:
            value = np.ma.filled(value, np.nan) if np.ma.is_masked(value) else np.asarray(value)
        except (ValueError, TypeError):
            raise ValueError("is no full array of numbers; give a SciPy sparse or NumPy array") from None
    if value.dtype.kind not in "iuf":
        kind = "is complex" if value.dtype.kind == "c" else f"holds {value.dtype.name}, not numbers"
        raise ValueError(f"{kind}; give a real SciPy sparse or NumPy array")
    if value.ndim not in (1, 2) or 0 in value.shape:
        raise ValueError(f"has the shape {value.shape}; give a matrix or a vector with an entry for each unknown")
    check_shape(value.shape[0], value.shape[-1])
    return sp.coo_array(value.reshape(1, -1) if value.ndim == 1 else value, dtype=float)


def scaled_entries(given: sp.coo_array, factor: float) -> sp.csr_array:
    """Return a private and finite copy, times ``factor``."""
    entries = given.tocsr(copy=True)
    if not np.isfinite(entries.data).all():
        listed = entries.tocoo()
        first = int(np.argmin(np.isfinite(listed.data)))
        place = [int(index[first]) for index in listed.coords][int(entries.shape[0] == 1) :]
        raise ValueError(f"is not finite: its entry {place} is {listed.data[first]}; give finite numbers")
    entries.eliminate_zeros()
    with np.errstate(over="ignore"):
        entries = entries * factor
    if not is_scaled_well(size := np.abs(entries.data).max(initial=0.0)):
        raise ValueError(f"its largest entry is {size:.3g}; choose units in which that is from 1e-60 to 1e60")
    return entries
