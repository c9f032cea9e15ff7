"""The paper's largest case, from the truth solve to the report."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
from pymor.reductors.coercive import CoerciveRBReductor

import rbwave
from measuring import PROBLEMS, command, largest_effectivity, problem, seconds, show, trained
from rbwave.truth.very_weak.blocks.block import Block
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.solvers.modal import solve_block


def numpy_solve(block: Block, speed: float, chunk: int) -> np.ndarray:
    """The same LDLᵀ recurrence at degree 2, vectorised across ``chunk`` modes."""
    bands, out = block.time.bands, np.empty(block.shape)
    for columns in (slice(start, start + chunk) for start in range(0, block.modes, chunk)):
        linear = speed**2 * block.eigenvalues[columns]
        weights = np.array([np.ones(len(linear)), linear, linear**2 + speed**4 * block.excess[columns]])
        pivots, first, second = (bands[:, :, distance].T @ weights for distance in range(3))
        w = block.load_time @ block.load_space[0][:, columns]
        for row in range(1, len(w)):
            if row > 1:
                entry = second[row].copy()
                second[row] /= pivots[row - 2]
                first[row] -= entry * first[row - 1]
                pivots[row] -= entry * second[row]
                w[row] -= second[row] * w[row - 2]
            multiplier = first[row] / pivots[row - 1]
            pivots[row] -= first[row] * multiplier
            first[row] = multiplier
            w[row] -= multiplier * w[row - 1]
        w /= pivots
        for row in range(len(w) - 2, -1, -1):
            w[row] -= first[row + 1] * w[row + 1]
            if row + 2 < len(w):
                w[row] -= second[row + 2] * w[row + 2]
        out[:, columns] = w
    return out


def pymor_estimate_seconds(size: int) -> float:
    """Its cost depends on N alone, so a small problem of the same form provides the reduced model."""
    fom = rbwave.discretize(problem("pulse_1d").with_mesh(64, 64))
    reductor = CoerciveRBReductor(fom, product=fom.energy_product, coercivity_estimator=lambda mu: 1.0)
    for speed in np.linspace(0.5, 1.5, size):
        reductor.extend_basis(fom.solve(speed))
    rom, mu = reductor.reduce(), fom.parameters.parse(0.9)
    assert rom.solution_space.dim == size
    return seconds(lambda: rom.estimate_error(mu))


def run(folder: Path) -> None:
    block, speeds = Discretization(problem("ball_3d")).whole, np.array([0.2])
    ours, theirs = solve_block(block, speeds).vector, numpy_solve(block, 0.2, 4096)
    assert np.abs(ours - theirs).max() < 1e-8 * np.abs(ours).max()
    del ours, theirs
    solve = seconds(lambda: solve_block(block, speeds))
    plain = min(seconds(lambda chunk=chunk: numpy_solve(block, 0.2, chunk)) for chunk in (1024, 4096, 16384))
    show("ball_3d: truth solve", 1e3 * solve, "ms")
    show("  faster than the recurrence in NumPy", plain / solve, "x", least=5)

    path, process, info = trained(folder, PROBLEMS / "ball_3d.toml", 1e-3)
    show("rbwave train, whole process", process.seconds, "s", most=20)
    show("  memory", process.gigabytes, "GB", most=2)
    show("  N", info["size"], most=18)
    show("  M", info["enclosure_size"])
    show("  file", path.stat().st_size / 1e6, "MB", most=2)
    model, batch = rbwave.load(path), np.linspace(0.1, 0.3, 100_000)
    show("  largest upper / true, where the error is above tol/10", largest_effectivity(model, 0.1, 20), most=1.01)

    peer = pymor_estimate_seconds(model.size)
    one, each = seconds(lambda: model.query(c=0.21)), seconds(lambda: model.query(c=batch)) / len(batch)
    show("pyMOR's estimate_error at the same N", 1e6 * peer, "us")
    show("one query with its enclosure", 1e6 * one, "us")
    show("  faster than pyMOR's", peer / one, "x", least=20)
    show("a query in a batch of 100,000", 1e6 * each, "us")
    show("  faster than pyMOR's", peer / each, "x", least=200)
    tracemalloc.start()
    model.query(c=batch)
    show("  memory, with its results", tracemalloc.get_traced_memory()[1] / 1e6, "MB")
    tracemalloc.stop()
    show("rbwave query, whole process", min(command("query", path, "c=0.2").seconds for _ in range(3)), "s", most=1)
    show("rbwave certify with a report", command("certify", path, "-o", folder / "ball.html").seconds, "s", most=30)
    show("  report", (folder / "ball.html").stat().st_size / 1e6, "MB", most=2)

    solving = "solve", PROBLEMS / "ball_3d.toml", "c=0.2"
    writing = command(*solving, "--field", folder / "ball.pvd")
    show("memory of solve --field ball.pvd over that of solve", writing.gigabytes / command(*solving).gigabytes, "x")
    for rule, options in (
        ("the paper's rule", ("--stopping", "backward")),
        ("--solver-tol 0.1", ("--solver-tol", 0.1)),
    ):
        galerkin = command(*solving, "--solver", "galerkin", *options, "--json")
        show(f"galerkin with {rule}, whole process", galerkin.seconds, "s", most=179)
        show("  memory", galerkin.gigabytes, "GB", most=4)
        # A Galerkin solution is a projection, and 0.12944173 is the norm of the radial solution.
        show("  L2 error (direct solver: 0.032939)", np.sqrt(0.12944173**2 - json.loads(galerkin.output)["norm"] ** 2))
