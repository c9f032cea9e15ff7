"""Solve Cases 1 and 2 of §6, with each solver as far as it can go."""

import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import rbwave
from paper.output import Output, Row, column, new_panels
from paper.radial import Radial

PROBLEMS = Path(__file__).parent.parent / "problems"
CASES = {1: "cone", 2: "ball"}
SPEED = 0.2
#: A solver that took longer than this gets no finer mesh, which would have 16 times the unknowns.
SECONDS = 4.0
#: The band factorisation's time grows a thousandfold with each refinement, and its memory a hundredfold.
MAX_SPARSE_CELLS = 8
SOLVERS: dict[str, tuple[str, dict[str, Any]]] = {
    "direct": ("direct", {}),
    "sparse": ("sparse", {}),
    "pcg-sylvester": ("pcg-sylvester", {}),
    "pcg-kmk": ("pcg-kmk", {}),
    "pcg-kmk paper variant": ("pcg-kmk", {"variant": "paper", "max_iterations": 400}),
    "galerkin": ("galerkin", {}),
    "galerkin backward": ("galerkin", {"stopping": "backward"}),
    "crank-nicolson": ("crank-nicolson", {}),
}


def _refinements(case: int, degree: int, label: str, sizes: list[int]) -> Iterator[Row]:
    problem = rbwave.load_problem(PROBLEMS / f"{CASES[case]}_3d.toml")
    exact = Radial(CASES[case], SPEED)
    name, options = SOLVERS[label]
    for cells in sizes:
        row = {"case": case, "degree": degree, "solver": label, "cells": cells}
        mesh = problem.with_mesh(cells, cells, degree=degree)
        try:
            solution = rbwave.solve(mesh, solver=rbwave.solver(name, **options), c=SPEED)
        except (rbwave.ConvergenceError, rbwave.InputError) as error:
            reason = "no convergence" if isinstance(error, rbwave.ConvergenceError) else "out of memory"
            yield row | {"error": None, "iterations": None, "seconds": None, "stopped": reason}
            return
        distance = exact.distance_by_quadrature if name == "crank-nicolson" else exact.distance_by_duality
        slow = cells < sizes[-1] and (solution.seconds > SECONDS or (name == "sparse" and cells == MAX_SPARSE_CELLS))
        row |= {"error": distance(solution), "iterations": solution.iterations, "seconds": solution.seconds}
        yield row | {"stopped": "too slow" if slow else ""}
        if slow:
            return


def run(output: Output, quick: bool) -> None:
    sizes = {2: [4, 8], 6: [4]} if quick else {degree: [4, 8, 16, 32, 64] for degree in (2, 6)}
    warnings.filterwarnings("ignore", "galerkin met the backward error")
    # Load the compiled solver, so that no row pays for that.
    list(_refinements(1, 2, "direct", [4]))
    runs = product(CASES, sizes, SOLVERS)
    rows = (row for case, degree, label in runs for row in _refinements(case, degree, label, sizes[degree]))
    table = [row for row in output.table("cases", "§6: Cases 1 and 2", rows) if row["error"]]
    for name, title in (("error", "L2 error"), ("seconds", "seconds"), ("iterations", "iterations")):
        figure, panels = new_panels(2, 2)
        for axes, (case, degree) in zip(panels.flat, product(CASES, sizes), strict=True):
            for label, marker in zip(SOLVERS, "osx+1^vD", strict=True):
                x, y = (column(table, key, case=case, degree=degree, solver=label) for key in ("cells", name))
                axes.plot(x, [value or None for value in y], marker=marker, fillstyle="none", label=label)
            axes.set(title=f"Case {case}, degree {degree}", xlabel="cells", ylabel=title, xscale="log", yscale="log")
            axes.set_xticks(sizes[2], map(str, sizes[2]))
            axes.set_xticks([], minor=True)
        figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
        output.plot(f"cases_{name}", figure)
