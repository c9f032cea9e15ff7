"""Whether to factorise or to iterate. Operations are counted, not timed, so the choice is the same in every run."""

import math

import numpy as np
import scipy.sparse as sp

from rbwave.machine import require_memory
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.problem.tables.advice import set_key
from rbwave.truth.stepping.solvers.elimination import Elimination, Tree, fill_reducing
from rbwave.truth.stepping.solvers.iterative import Iterative
from rbwave.truth.stepping.solvers.pencil import Pencils
from rbwave.truth.stepping.system import SecondOrderSystem

#: Typical nanoseconds: for an entry of L in a solve, and for an update in the factorisation;
_SOLVE, _UPDATE = 14.0, 2.0
#: for an entry of the matrices and for an unknown, in an iteration; and for calling its kernels.
_ENTRY, _UNKNOWN, _CALLS = 1.6, 30.0, 3e4
#: Entries of L, of 72 bytes each. Above the first, any iteration that converges in `_PATIENCE` is preferred.
_LARGE, _HOPELESS = 2e7, 3e8
_PATIENCE = 500


def pattern_of(system: SecondOrderSystem) -> sp.csr_array:
    matrices = [matrix for part in (system.mass, system.damping, system.stiffness) for matrix in part.values()]
    pattern = sum((sp.csr_array(matrix != 0) for matrix in matrices), sp.eye_array(system.size, dtype=bool))
    return sp.csr_array(pattern + pattern.T)


def _converges(system: SecondOrderSystem, terms: tuple[str, ...], limit: int) -> bool:
    """Whether so many iterations solve for a random right side, in the middle of the range."""
    coefficients = Coefficients(terms, system.box.ranges).values(system.box.middle)
    solver = Iterative(Pencils(system, terms, np.arange(system.size)).at(coefficients), limit)
    solver.vector[:] = np.random.default_rng(0).standard_normal(solver.vector.shape)
    solver.solve(1e-10 * math.sqrt(system.size))
    return solver.iterations < limit


def plan_for(system: SecondOrderSystem, terms: tuple[str, ...], method: str) -> Elimination | None:
    """The plan of a factorisation, or None where iterating is cheaper."""
    if method == "iterative":
        return None
    pattern = pattern_of(system)
    if (tree := Tree.of(pattern, fill_reducing(pattern), _HOPELESS)) is None:
        return None
    entries, updates = float(tree.counts.sum()), float(np.sum(tree.counts**2.0)) / 2
    iteration = _ENTRY * pattern.nnz + _UNKNOWN * system.size + _CALLS
    limit = max((_SOLVE * entries + _UPDATE * updates / system.steps) / iteration, _PATIENCE * (entries > _LARGE))
    if method == "auto" and limit > 30 and _converges(system, terms, int(limit)):
        return None
    require_memory(
        10 * entries,
        f"a factorisation with {system.size:,} unknowns",
        f"use fewer unknowns, or {set_key('discretization.steps', 'a larger number')}",
    )
    return Elimination(pattern, tree)
