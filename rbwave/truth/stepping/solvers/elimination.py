"""The order of elimination and the pattern of the factor L, which all shifts and all parameter values share."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from rbwave.arrays import Array, Indices
from rbwave.simd import kernel

#: The number of columns that are factorised together.
PANEL = 4
#: The number of independent parts of the elimination. It is fixed, so that no result depends on the machine's cores.
SHARES = 2
_NARROW_BAND = 16
_WORTH_SHARING = 100_000


def fill_reducing(pattern: sp.csr_array) -> Indices:
    """The given order for a narrow band, and otherwise SuperLU's multiple minimum degree."""
    rows, columns = pattern.tocoo().coords
    if np.abs(rows - columns).max() <= _NARROW_BAND:
        return np.arange(pattern.shape[0])
    # SciPy gives the order only with a factorisation, so ask for one that drops everything.
    dominant = sp.csc_array((np.where(rows == columns, 1.0, 1e-9), (rows, columns)), shape=pattern.shape)
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    return np.argsort(spilu(dominant, drop_tol=0.5, fill_factor=1, panel_size=1, relax=1, **options).perm_c)


@kernel
def _tree(starts: Array, columns: Array, limit: float, ends: Array, rows: Array) -> tuple[Array, Array]:
    """Each column's parent, and its number of entries below the diagonal. It gives up beyond ``limit`` entries.

    If there are ``rows``, it fills them in, for columns that start at ``ends``.
    """
    size, total = len(starts) - 1, 0
    parents, seen, counts = np.full(size, -1), np.full(size, -1), np.zeros(size, np.int64)
    for row in range(size):
        seen[row] = row
        for column in columns[starts[row] : starts[row + 1]]:
            node = np.int64(column)
            while node < row and seen[node] != row:
                if len(rows):
                    rows[ends[node] + counts[node]] = row
                if parents[node] < 0:
                    parents[node] = row
                seen[node] = row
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
    """Each column's place in an order in which every subtree is contiguous."""
    places, free = np.empty_like(parents), np.full(len(parents) + 1, len(parents) - 1)
    for node in range(len(parents) - 1, -1, -1):
        places[node] = free[parents[node]]
        free[parents[node]] -= sizes[node]
        free[node] = places[node] - 1
    return places


@kernel
def _deal(parents: Array, work: Array, limit: float) -> Array:
    """Each column's share, with whole subtrees of at most ``limit`` in each. The columns above them get `SHARES`."""
    shares, loads = np.full(len(parents), SHARES), np.zeros(SHARES)
    for node in range(len(parents) - 1, -1, -1):
        if parents[node] >= 0 and work[parents[node]] <= limit:
            shares[node] = shares[parents[node]]
        elif work[node] <= limit:
            shares[node] = loads.argmin()
            loads[shares[node]] += work[node]
    return shares


def _shares(parents: Array, counts: Array) -> Array:
    def span(shares: Array) -> float:
        loads = np.bincount(shares, counts + 1, SHARES + 1)
        return loads[:-1].max() + loads[-1]

    if counts.sum() < _WORTH_SHARING:
        return np.full(len(parents), SHARES)
    work = _subtree_sums(parents, counts + 1)
    return min((_deal(parents, work, (counts + 1).sum() / parts) for parts in (1.8, 2, 3, 4, 6, 10, 20)), key=span)


@kernel
def _first_entries(ends: Array, rows: Array, panel_of: Array) -> Array:
    """(panel, column, position in ``rows``) for the first entry that a column has in the rows of each later panel."""
    found, count = np.empty((0, 3), np.int64), 0
    for filling in (False, True):
        found, count = np.empty((count, 3), np.int64), 0
        for column in range(len(ends) - 1):
            last = panel_of[column]
            for at in range(ends[column], ends[column + 1]):
                if panel_of[rows[at]] != last:
                    last = panel_of[rows[at]]
                    if filling:
                        found[count, 0], found[count, 1], found[count, 2] = last, column, at
                    count += 1
    return found


@dataclass(frozen=True, eq=False)
class Tree:
    """An order of the unknowns with its elimination tree, which tells what a factorisation would cost."""

    order: Indices
    parents: Array
    counts: Array

    @classmethod
    def of(cls, pattern: sp.csr_array, order: Indices, limit: float = np.inf) -> "Tree | None":
        """None if L has more than ``limit`` entries."""
        parents, counts = _tree(*_permuted(pattern, order), float(limit), np.empty(0, np.int64), np.empty(0, np.int32))
        return cls(order, parents, counts) if counts.sum() <= limit else None


def _permuted(pattern: sp.csr_array, order: Indices) -> tuple[Array, Array]:
    permuted = pattern[order][:, order]
    return permuted.indptr.astype(np.int64), permuted.indices.astype(np.int32)


class Elimination:
    """L by columns, in the `order` of the unknowns: first each share's, then those that depend on several shares."""

    def __init__(self, pattern: sp.csr_array, tree: Tree) -> None:
        size, shares = len(tree.order), _shares(tree.parents, tree.counts)
        sequence = np.lexsort((_postorder(tree.parents, _subtree_sums(tree.parents, np.ones(size, np.int64))), shares))
        self.order = tree.order[sequence]
        #: The first column of each share and of the rest, and then the size.
        self.edges = np.searchsorted(shares[sequence], np.arange(SHARES + 2))
        self.ends = np.concatenate([[0], np.cumsum(tree.counts[sequence])])
        self.rows = np.empty(self.ends[-1], np.int32)
        _tree(*_permuted(pattern, self.order), np.inf, self.ends, self.rows)
        self.longest = int(tree.counts.max())
        # A panel is known by its first column.
        offsets = np.arange(size) - self.edges[shares[sequence]]
        found = _first_entries(self.ends, self.rows, np.arange(size) - offsets % PANEL)
        found = found[np.argsort(found[:, 0], kind="stable")]
        #: From ``source_starts[panel]`` on, the columns that update a panel, each with its first position that counts.
        self.source_starts, self.sources = np.searchsorted(found[:, 0], np.arange(size + 1)), found[:, 1:].copy()
