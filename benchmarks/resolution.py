"""Compare the automatic mesh with the best uniform one that a search finds."""

import time
from pathlib import Path

import rbwave
from measuring import edited, show
from rbwave.truth.very_weak.accuracy.comparison import PdeComparison
from rbwave.truth.very_weak.accuracy.estimate import range_points
from rbwave.truth.very_weak.accuracy.mesh_search import choose_mesh
from rbwave.truth.very_weak.accuracy.reference import Reference
from rbwave.truth.very_weak.discretization import Discretization


def run(folder: Path) -> None:
    problem = rbwave.load_problem(edited(folder, "ricker_2d", "cells = 64\nsteps = 64", "accuracy = 1e-3"))
    start = time.perf_counter()
    choice = choose_mesh(problem)
    show(
        f"ricker_2d: choosing {choice.problem.cells} cells, {choice.problem.steps} steps",
        time.perf_counter() - start,
        "s",
    )
    show("  its error against the PDE", choice.error.relative, most=1e-3)
    show("  and that of its worst trace", choice.error.traces.max(), most=1e-3)
    reference = Reference(problem)

    def passes(cells: int, steps: int) -> bool:
        truth = Discretization(problem.with_mesh(cells, steps))
        error = PdeComparison(truth, reference).over(range_points(truth, reference))
        return max(error.relative, *error.traces) <= 1e-3

    # Walk down the staircase of meshes that just pass.
    passing = []
    steps = 128
    for cells in range(40, 100):
        if passing or passes(cells, steps):
            while passes(cells, steps - 1):
                steps -= 1
            passing.append((Discretization(problem.with_mesh(cells, steps)).unknowns, cells, steps))
    unknowns, cells, steps = min(passing)
    show(
        f"  unknowns over the best ({cells} cells, {steps} steps)",
        Discretization(choice.problem).unknowns / unknowns,
        "x",
        most=2,
    )
