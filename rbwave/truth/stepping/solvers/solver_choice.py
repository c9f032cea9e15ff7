"""This module chooses between factorising and iterating. It counts operations, so every run chooses the same."""

import math

import numpy as np
import scipy.sparse as sp

from rbwave.machine import require_memory
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.truth.stepping.solvers.elimination import Elimination, EliminationTree, fill_reducing
from rbwave.truth.stepping.solvers.iterative import Iterative
from rbwave.truth.stepping.solvers.pencil import Pencils
from rbwave.truth.stepping.system import MORE_STEPS, SecondOrderSystem

#: These are typical nanoseconds for an entry of L in a solve, and for an update in the factorisation.
_SOLVE_COST = 14.0
_UPDATE_COST = 2.0
#: These are the same in an iteration: for an entry of the matrices, for an unknown, and for calling the kernels.
_ENTRY_COST = 1.6
_UNKNOWN_COST = 30.0
_CALL_COST = 3e4
#: An entry of L takes 72 bytes. For a large factor, an iteration that converges in `_MAX_ITERATIONS` is preferred.
_LARGE_ENTRIES = 2e7
_MAX_ENTRIES = 3e8
_MAX_ITERATIONS = 500
#: Iterating is not tried where the factorisation costs no more than this many iterations.
_MIN_ITERATIONS = 30


def pattern_of(system: SecondOrderSystem) -> sp.csr_array:
    """Return the symmetric sparsity pattern of all terms together."""
    matrices = [matrix for part in system.matrices for matrix in part.values()]
    pattern = sum((sp.csr_array(matrix != 0) for matrix in matrices), sp.eye_array(system.size, dtype=bool))
    return sp.csr_array(pattern + pattern.T)


def _converges(system: SecondOrderSystem, terms: tuple[str, ...], limit: int) -> bool:
    """Tell whether ``limit`` iterations solve for a random right side, in the middle of the range."""
    coefficients = Coefficients(terms, system.box.ranges).values(system.box.middle)
    solver = Iterative(Pencils(system, terms, np.arange(system.size)).at(coefficients), limit)
    solver.vector[:] = np.random.default_rng(0).standard_normal(solver.vector.shape)
    solver.solve(1e-10 * math.sqrt(system.size))
    return solver.iterations < limit


def plan_for(system: SecondOrderSystem, terms: tuple[str, ...], method: str) -> Elimination | None:
    """Return the symbolic factorisation, or None where iterating is cheaper."""
    if method == "iterative":
        return None
    pattern = pattern_of(system)
    tree = EliminationTree.of(pattern, fill_reducing(pattern), _MAX_ENTRIES)
    if tree is None:
        return None
    entries = float(tree.counts.sum())
    updates = float(np.sum(tree.counts**2.0)) / 2
    iteration_cost = _ENTRY_COST * pattern.nnz + _UNKNOWN_COST * system.size + _CALL_COST
    break_even = (_SOLVE_COST * entries + _UPDATE_COST * updates / system.steps) / iteration_cost
    limit = max(break_even, _MAX_ITERATIONS) if entries > _LARGE_ENTRIES else break_even
    if method == "auto" and limit > _MIN_ITERATIONS and _converges(system, terms, int(limit)):
        return None
    fix = f"use fewer unknowns, or {MORE_STEPS}"
    require_memory(10 * entries, f"a factorisation with {system.size:,} unknowns", fix)
    return Elimination(pattern, tree)
