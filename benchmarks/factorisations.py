"""Compare the stepping solver's factorisation with those that pip can install, on one core.

Each factorises z M + D + K / z for all three shifts of order 6, and solves with all of them once for each of 30 steps.
The ordering and the symbolic factorisation, which all parameter values share, are not timed where the library can
reuse them, as all but SuperLU can. Every solution is checked. Peers that are not installed are skipped:

pip install qdldl py-mkl-pardiso pymetis
"""

import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

from measuring import show
from model_matrices import elastic, spectral
from rbwave.machine import as_worker
from rbwave.truth.stepping.solvers.elimination import Elimination, EliminationTree, fill_reducing
from rbwave.truth.stepping.solvers.pencil import Pencils, shifts_of
from rbwave.truth.stepping.solvers.solver_choice import pattern_of
from rbwave.truth.stepping.solvers.sparse_ldl import Direct
from rbwave.truth.stepping.system import SecondOrderSystem

STEPS = 30
#: Factorisations and solves are repeated for about so many seconds, and the best time counts.
REPEAT_SECONDS = 0.3
#: A peer takes a matrix, and returns a function that factorises it again and returns the function that solves.
Peer = Callable[[Any], Callable[[], Callable[[Any], Any]]]


def superlu(matrix: Any) -> Any:
    """SuperLU gets its symmetric mode, without pivoting."""
    return lambda: splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve


def qdldl(matrix: Any) -> Any:
    """QDLDL takes only real matrices, so it gets the quasi-definite form of twice the size."""
    from qdldl import Solver

    real = sp.csc_matrix(sp.block_array([[matrix.real, -matrix.imag], [-matrix.imag, -matrix.real]]))
    upper = sp.triu(real, format="csc")
    solver = Solver(upper, upper=True)

    def solve(right: Any) -> Any:
        x, y = solver.solve(np.concatenate([right.real, -right.imag])).reshape(2, -1)
        return x + 1j * y

    return lambda: (solver.update(upper, upper=True), solve)[1]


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
    ("SuperLU", "scipy", superlu),
    ("QDLDL", "qdldl", qdldl),
    ("MKL PARDISO", "pymklpardiso", pardiso),
)


def _best(work: Callable[[], Any]) -> tuple[float, Any]:
    """Return the shortest processor time of a call, and its result."""
    times: list[float] = []
    while sum(times) < REPEAT_SECONDS:
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def _shifted(system: SecondOrderSystem) -> list[Any]:
    """Return the matrices for all shifts, scaled as rbwave scales them."""
    scales = sp.diags_array(system.lumped**-0.5)
    mass, stiffness = system.mass["1"], system.time.step**2 * system.stiffness["k"]
    return [sp.csc_array(scales @ (z * mass + stiffness / z) @ scales) for z in shifts_of(system.order).values]


def _check(system: SecondOrderSystem, solutions: Any) -> None:
    for matrix, solution in zip(_shifted(system), solutions, strict=False):
        if not np.abs(matrix @ solution - 1).max() < 1e-8:
            raise RuntimeError("a solver left a large residual")


def _own(system: SecondOrderSystem, ordering: Callable[[Any], Any]) -> tuple[float, float]:
    """Return the seconds of rbwave's factorisation, and of one solve."""
    pattern = pattern_of(system)
    plan = Elimination(pattern, EliminationTree.of(pattern, ordering(pattern)))
    pencils = Pencils(system, ("1", "k"), plan.order)
    pencil = pencils.at(np.ones(2))
    factorising, solver = _best(lambda: Direct(pencil, plan))

    def solve() -> None:
        solver.vector.view(complex).fill(1.0)
        solver.solve(0.0)

    solving, _ = _best(solve)
    _check(system, solver.vector.view(complex)[pencils.places].T)
    return factorising, solving


def _peer(system: SecondOrderSystem, peer: Peer) -> tuple[float, float]:
    """Return the seconds of a peer's factorisations, and of one solve with each."""
    factorisers = [peer(matrix) for matrix in _shifted(system)]
    right = np.ones(system.size, complex)
    factorising, solvers = _best(lambda: [factorise() for factorise in factorisers])
    solving, solutions = _best(lambda: [solve(right) for solve in solvers])
    _check(system, solutions)
    return factorising, solving


def _show(label: str, factorising: float, solving: float, reference: float) -> None:
    what = f"  {label}: {1e3 * factorising:.3g} ms + {STEPS} x {1e3 * solving:.3g} ms, over rbwave's"
    show(what, (factorising + STEPS * solving) / reference, "x")


def run(folder: Path) -> None:
    systems = {"1D": spectral(100, 1, STEPS), "2D": spectral(20, 2, STEPS), "3D": spectral(2, 3, STEPS)}
    if find_spec("skfem"):
        systems["3D elasticity"] = elastic(9, 3, STEPS)
    peers = {label: peer for label, module, peer in PEERS if find_spec(module) and __import__(module)}
    print(f"Not installed: {', '.join(label for label, *_ in PEERS if label not in peers) or 'none'}.")
    with as_worker(), threadpool_limits(1):
        # This compiles the kernels.
        _own(systems["3D"], fill_reducing)
        for name, system in systems.items():
            factorising, solving = _own(system, fill_reducing)
            total = factorising + STEPS * solving
            show(f"{name}, {system.size:,} unknowns: rbwave's factorisation and solves", 1e3 * total, "ms")
            _show("rbwave", factorising, solving, total)
            if find_spec("pymetis"):
                _show("rbwave, METIS order", *_own(system, metis), total)
            for label, peer in peers.items():
                _show(label, *_peer(system, peer), total)
