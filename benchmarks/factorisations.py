"""The stepping solver's factorisation against those that pip can install, on one core.

Each factorises z M + D + K / z for the three shifts of order 6, and solves once for each of 30 steps. Work that all
parameter values share is left out, where the library allows that. Peers that are not installed are skipped:

pip install qdldl py-mkl-pardiso pymetis

MUMPS, UMFPACK and CHOLMOD are missing, because pip had no wheels of them that work with NumPy 2.
"""

import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

from measuring import show
from model_matrices import elastic, spectral
from rbwave.machine import as_worker
from rbwave.truth.stepping.solvers.elimination import Elimination, Tree, fill_reducing
from rbwave.truth.stepping.solvers.pencil import Pencils, shifts_of
from rbwave.truth.stepping.solvers.solver_choice import pattern_of
from rbwave.truth.stepping.solvers.sparse_ldl import Direct
from rbwave.truth.stepping.system import SecondOrderSystem

STEPS = 30
#: From a matrix, a function that factorises it again and gives the function that solves.
Peer = Callable[[Any], Callable[[], Callable[[Any], Any]]]


def superlu(ordering: str) -> Peer:
    options = {"permc_spec": ordering, "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    return lambda matrix: lambda: splu(matrix.tocsc(), **options).solve


def qdldl(matrix: Any) -> Any:
    """It takes only real matrices, so this is the quasi-definite form of twice the size."""
    from qdldl import Solver

    real = sp.csc_matrix(sp.block_array([[matrix.real, -matrix.imag], [-matrix.imag, -matrix.real]]))
    solver = Solver(real)
    return lambda: (solver.update(real), lambda b: solver.solve(np.concatenate([b.real, -b.imag])))[1]


def pardiso(matrix: Any) -> Any:
    from pymklpardiso import MTYPE_COMPLEX_SYM, PardisoSolver

    upper = sp.csr_matrix(sp.triu(matrix))
    upper.sort_indices()
    # Without its own refinement, which rbwave's march would repeat.
    solver = PardisoSolver(upper, MTYPE_COMPLEX_SYM, iparms={7: 0})
    return lambda: (solver.refactor(upper.data), solver.solve)[1]


def metis(pattern: Any) -> Any:
    from pymetis import CSRAdjacency, nested_dissection

    graph = sp.csr_array(sp.triu(pattern, 1) + sp.tril(pattern, -1))
    return np.array(nested_dissection(CSRAdjacency(graph.indptr, graph.indices))[0])


PEERS = (
    ("SuperLU, minimum degree", "scipy", superlu("MMD_AT_PLUS_A")),
    ("SuperLU, COLAMD", "scipy", superlu("COLAMD")),
    ("QDLDL", "qdldl", qdldl),
    ("MKL PARDISO", "pymklpardiso", pardiso),
)


def _cost(factorise: Callable[[], Callable[[], Any]]) -> float:
    """Processor seconds, for the best of two factorisations and of four solves."""
    factoring, solving = [], []
    for _ in range(2):
        start = time.process_time()
        solve = factorise()
        factoring.append(time.process_time() - start)
        for _ in range(2):
            start = time.process_time()
            solve()
            solving.append(time.process_time() - start)
    return min(factoring) + STEPS * min(solving)


def _own(system: SecondOrderSystem, ordering: Callable[[Any], Any]) -> float:
    pattern = pattern_of(system)
    plan = Elimination(pattern, Tree.of(pattern, ordering(pattern)))
    pencil = Pencils(system, ("1", "k"), plan.order).at(np.ones(2))

    def factorise() -> Callable[[], Any]:
        solver = Direct(pencil, plan)
        return lambda: (solver.vector.fill(1.0), solver.solve(0.0))

    return _cost(factorise)


def _peer(system: SecondOrderSystem, peer: Peer) -> float:
    """The shifts cost the same, so one stands for all."""
    shifts, right = shifts_of(system.order).values * system.steps / system.duration, np.ones(system.size, complex)
    factorise = peer(sp.csr_array(shifts[0] * system.mass["1"] + system.stiffness["k"] / shifts[0]))
    return len(shifts) * _cost(lambda: (lambda solve: lambda: solve(right))(factorise()))


def run(folder: Path) -> None:
    systems = {"flat layers": spectral(100, 1, STEPS, modes=200), "2D spectral elements": spectral(40, 2, STEPS)}
    if find_spec("skfem"):
        systems["2D elasticity"] = elastic(78, 2, STEPS)
    for name, system in systems.items():
        with as_worker():
            own = _own(system, fill_reducing)
            show(f"{name}, {system.size:,} unknowns: rbwave's factorisation and solves", own, "s")
            if find_spec("pymetis"):
                show("  in the order of METIS, over that", _own(system, metis) / own, "x")
        pattern = pattern_of(system)
        banded = reverse_cuthill_mckee(sp.csr_matrix(pattern), True)
        entries = [Tree.of(pattern, order).counts.sum() for order in (banded, fill_reducing(pattern))]
        show("  entries of L in reverse Cuthill-McKee order, over rbwave's", entries[0] / entries[1], "x")
        for label, module, peer in PEERS:
            if find_spec(module):
                __import__(module)
                with threadpool_limits(1):
                    show(f"  {label}, over rbwave's time", _peer(system, peer) / own, "x")
