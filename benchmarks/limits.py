"""The truth solve against memory bandwidth, and the batched query against the floating-point rate."""

from pathlib import Path

import numpy as np

import rbwave
from measuring import PROBLEMS, problem, seconds, show, trained
from rbwave.machine import parallel_slices
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.solvers.modal import solve_block


def run(folder: Path) -> None:
    truth, speeds = Discretization(problem("offcentre_3d")), np.array([0.2])

    def fill(array: np.ndarray) -> None:
        parallel_slices(lambda share: array[share].fill(1.0), len(array), 1)

    solve, mapped = seconds(lambda: solve_block(truth.whole, speeds)), np.ones(truth.unknowns)
    fresh, again = seconds(lambda: fill(np.empty(truth.unknowns))), seconds(lambda: fill(mapped))
    show("offcentre_3d: truth solve", 1e3 * solve, "ms")
    show("writing to memory on all cores", mapped.nbytes / again / 1e9, "GB/s")
    show("  the solve over filling a new array of its size", solve / fresh, "x", most=4)
    show("  the solve over filling an array that is already mapped", solve / again, "x", most=4)

    model, batch = rbwave.load(trained(folder, PROBLEMS / "ball_3d.toml", 1e-3)[0]), np.linspace(0.1, 0.3, 100_000)
    size, whole, square = model.size, model.info()["enclosure_size"], np.ones((2000, 2000))
    # Assembly, Cholesky with the load, two back substitutions, and the residual's triangular factor.
    flops = 3 * whole**2 + whole**3 / 3 + 2 * whole**2 + size**2 + (3 * whole + 1) ** 2
    peak, rate = (
        2 * 2000**3 / seconds(lambda: square @ square),
        flops * len(batch) / seconds(lambda: model.query(c=batch)),
    )
    show("a large matrix product on all cores", peak / 1e9, "Gflop/s")
    show("ball_3d: batched queries, as a share of that", 100 * rate / peak, "%")
