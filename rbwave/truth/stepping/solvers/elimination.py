"""The symbolic factorisation finds the ordering and the pattern of L, which all shifts and parameter values share."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from rbwave.arrays import Array, Indices
from rbwave.simd import kernel

#: This many columns are factorised together.
PANEL = 4
#: The elimination has this many independent parts. The number is fixed, so that no result depends on the cores.
PARTITIONS = 2
#: A matrix with at most this half bandwidth keeps its ordering.
_NARROW_BAND = 16
#: A factor with fewer entries is not partitioned.
_MIN_PARALLEL_ENTRIES = 100_000
#: The whole work over each of these is tried as the largest subtree that goes to one partition.
_SUBTREE_DIVISORS = (1.8, 2, 3, 4, 6, 10, 20)


def fill_reducing(pattern: sp.csr_array) -> Indices:
    """Return the given ordering for a narrow band, and otherwise SuperLU's multiple minimum degree ordering."""
    rows, columns = pattern.tocoo().coords
    if np.abs(rows - columns).max() <= _NARROW_BAND:
        return np.arange(pattern.shape[0])
    # SciPy gives the order only with a factorisation, so ask for one that drops everything.
    dominant = sp.csc_array((np.where(rows == columns, 1.0, 1e-9), (rows, columns)), shape=pattern.shape)
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    return np.argsort(spilu(dominant, drop_tol=0.5, fill_factor=1, panel_size=1, relax=1, **options).perm_c)


@kernel
def _tree(starts: Array, columns: Array, limit: float, ends: Array, rows: Array) -> tuple[Array, Array]:
    """Return each column's parent in the elimination tree, and its number of entries below the diagonal.

    The search gives up beyond ``limit`` entries. If ``rows`` is not empty, it receives the row indices of L, whose
    columns start at ``ends``.
    """
    size = len(starts) - 1
    total = 0
    parents = np.full(size, -1)
    visited = np.full(size, -1)
    counts = np.zeros(size, np.int64)
    for row in range(size):
        visited[row] = row
        for column in columns[starts[row] : starts[row + 1]]:
            node = np.int64(column)
            while node < row and visited[node] != row:
                if len(rows):
                    rows[ends[node] + counts[node]] = row
                if parents[node] < 0:
                    parents[node] = row
                visited[node] = row
                counts[node] += 1
                total += 1
                node = parents[node]
        if total > limit:
            break
    return parents, counts


@kernel
def _subtree_sums(parents: Array, weights: Array) -> Array:
    sums = weights.copy()
    for node, parent in enumerate(parents):
        if parent >= 0:
            sums[parent] += sums[node]
    return sums


@kernel
def _postorder(parents: Array, sizes: Array) -> Array:
    """Return each column's position in an ordering in which every subtree is contiguous."""
    places = np.empty_like(parents)
    free = np.full(len(parents) + 1, len(parents) - 1)
    for node in range(len(parents) - 1, -1, -1):
        places[node] = free[parents[node]]
        free[parents[node]] -= sizes[node]
        free[node] = places[node] - 1
    return places


@kernel
def _assign_subtrees(parents: Array, work: Array, limit: float) -> Array:
    """Return each column's partition, keeping subtrees of at most ``limit`` whole. Others get `PARTITIONS`."""
    partitions = np.full(len(parents), PARTITIONS)
    loads = np.zeros(PARTITIONS)
    for node in range(len(parents) - 1, -1, -1):
        if parents[node] >= 0 and work[parents[node]] <= limit:
            partitions[node] = partitions[parents[node]]
        elif work[node] <= limit:
            partitions[node] = loads.argmin()
            loads[partitions[node]] += work[node]
    return partitions


def _partitions(parents: Array, counts: Array) -> Array:
    def critical_path(partitions: Array) -> float:
        loads = np.bincount(partitions, counts + 1, PARTITIONS + 1)
        return loads[:-1].max() + loads[-1]

    if counts.sum() < _MIN_PARALLEL_ENTRIES:
        return np.full(len(parents), PARTITIONS)
    work = _subtree_sums(parents, counts + 1)
    candidates = (_assign_subtrees(parents, work, (counts + 1).sum() / divisor) for divisor in _SUBTREE_DIVISORS)
    return min(candidates, key=critical_path)


@kernel
def _first_entries(ends: Array, rows: Array, panel_of: Array) -> Array:
    """Return (panel, column, position in ``rows``) for a column's first entry in the rows of each later panel."""
    count = 0
    # The first pass only counts.
    for filling in (False, True):
        entries = np.empty((count, 3), np.int64)
        count = 0
        for column in range(len(ends) - 1):
            last = panel_of[column]
            for at in range(ends[column], ends[column + 1]):
                if panel_of[rows[at]] != last:
                    last = panel_of[rows[at]]
                    if filling:
                        entries[count, 0], entries[count, 1], entries[count, 2] = last, column, at
                    count += 1
    return entries


@dataclass(frozen=True, eq=False)
class EliminationTree:
    """This holds an ordering of the unknowns with its tree and column counts, which give the cost of factorising."""

    order: Indices
    parents: Array
    counts: Array

    @classmethod
    def of(cls, pattern: sp.csr_array, order: Indices, limit: float = np.inf) -> "EliminationTree | None":
        """Return the tree for an ordering, or None if L has more than ``limit`` entries."""
        parents, counts = _tree(*_permuted(pattern, order), float(limit), np.empty(0, np.int64), np.empty(0, np.int32))
        return cls(order, parents, counts) if counts.sum() <= limit else None


def _permuted(pattern: sp.csr_array, order: Indices) -> tuple[Array, Array]:
    permuted = pattern[order][:, order]
    return permuted.indptr.astype(np.int64), permuted.indices.astype(np.int32)


class Elimination:
    """This is the pattern of L by columns, in the `order` of the unknowns: each partition's, then their separator's."""

    def __init__(self, pattern: sp.csr_array, tree: EliminationTree) -> None:
        size = len(tree.order)
        partitions = _partitions(tree.parents, tree.counts)
        subtree_sizes = _subtree_sums(tree.parents, np.ones(size, np.int64))
        sequence = np.lexsort((_postorder(tree.parents, subtree_sizes), partitions))
        self.order = tree.order[sequence]
        #: These are the first columns of each partition and of the separator, and then the size.
        self.edges = np.searchsorted(partitions[sequence], np.arange(PARTITIONS + 2))
        self.ends = np.concatenate([[0], np.cumsum(tree.counts[sequence])])
        self.rows = np.empty(self.ends[-1], np.int32)
        _tree(*_permuted(pattern, self.order), np.inf, self.ends, self.rows)
        self.longest = int(tree.counts.max())
        # A panel is known by its first column.
        offsets = np.arange(size) - self.edges[partitions[sequence]]
        entries = _first_entries(self.ends, self.rows, np.arange(size) - offsets % PANEL)
        entries = entries[np.argsort(entries[:, 0], kind="stable")]
        #: From ``source_starts[panel]`` on, these are the columns that update a panel, each with its first position.
        self.sources = entries[:, 1:].copy()
        self.source_starts = np.searchsorted(entries[:, 0], np.arange(size + 1))
