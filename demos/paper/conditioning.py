"""Measure §4's condition numbers, spectral equivalence and inf-sup constants, in 1D and at degree 2."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.linalg

import rbwave
from paper.output import Output, Row, column, new_panels
from rbwave.truth.quadrature.splines import Splines, gauss_rule
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.paper.matrix_equation import MatrixEquation
from rbwave.truth.very_weak.paper.stability import GeneralPair, inf_sup_constant

PROBLEMS = Path(__file__).parent.parent / "problems"


def _system(cells: int, steps: int, name: str = "smooth_1d") -> MatrixEquation:
    """At c = 1, smooth_1d has the solution t² sin 2πx, and pulse_1d one with jumps. Both have the norm √0.1."""
    return MatrixEquation(
        Discretization(rbwave.load_problem(PROBLEMS / f"{name}.toml").with_mesh(cells, steps)), np.ones(1)
    )


def condition_rows(sizes: list[int]) -> Iterator[Row]:
    for cells in sizes:
        system = _system(cells, cells)
        time = system.time.splines
        pair = GeneralPair(system)
        sparse = {"B": system.assembled(), "M_t": time.gram(0, 0), "N_t": time.gram(2, 0), "Q_t": time.gram(2, 2)}
        sparse |= {f"{name}_h": matrix.assembled for name, matrix in zip("MNQ", system.space, strict=True)}
        matrices = {name: matrix.toarray() for name, matrix in sparse.items()}
        matrices |= {"B~": pair.matrix, "M~_t": pair.time[0], "N~_t": pair.time[2]}
        matrices |= {"M~_h": pair.space[0], "N~_h": pair.space[1]}
        yield {"cells": cells} | {name: float(np.linalg.cond(matrix)) for name, matrix in matrices.items()}


def _equivalence(splines: Splines) -> np.ndarray:
    """Return the extreme eigenvalues of N M⁻¹ Nᵀ relative to Q: squared cosines between splines and curvatures."""
    points, weights = splines.quadrature()
    spaces = (np.linalg.qr(np.sqrt(weights)[:, None] * splines.values(points, d).toarray())[0] for d in (0, 2))
    return scipy.linalg.svdvals(next(spaces).T @ next(spaces))[[-1, 0]] ** 2


def equivalence_rows(sizes: list[int]) -> Iterator[Row]:
    for cells in sizes:
        truth = _system(cells, cells).truth
        values = np.concatenate([_equivalence(truth.splines[0]), _equivalence(truth.time.splines)]).tolist()
        yield {"cells": cells} | dict(zip(("space min", "space max", "time min", "time max"), values, strict=True))


def trial_rows(sizes: list[int]) -> Iterator[Row]:
    for ratio in (2.0, 1.0, 0.5):
        for cells in sizes:
            system = _system(cells, int(ratio * cells))
            truth = system.truth
            pair = GeneralPair(system)
            (t, in_time), (x, in_space) = (gauss_rule(splines.breaks, 6) for splines in pair.trial)
            values = pair.trial[0].values(t) @ pair.solve() @ pair.trial[1].values(x).T
            errors = [
                math.sqrt(in_time @ (wave - np.outer(t**2, np.sin(2 * np.pi * x))) ** 2 @ in_space)
                for wave in (rbwave.solve(truth.problem, c=1.0).field.grid(t, x), values)
            ]
            row: Row = {"cells": cells, "steps": truth.problem.steps, "steps/cells": ratio}
            for trial, error in zip(("optimal", "spline"), errors, strict=True):
                row |= {f"{trial} inf-sup": inf_sup_constant(truth, system.speeds, trial), f"{trial} error": error}
            rough = GeneralPair(_system(cells, int(ratio * cells), "pulse_1d"))
            coefficients = rough.solve().ravel()
            row["optimal jump norm"] = rbwave.solve(rough.equation.truth.problem, c=1.0).norm
            yield row | {"spline jump norm": math.sqrt(coefficients @ rough.trial_gram @ coefficients)}


def run(output: Output, quick: bool) -> None:
    sizes = [4, 8, 16] if quick else [4, 8, 16, 32, 64]
    conditions = output.table("conditions", "§4.2: condition numbers (~ is the general pair)", condition_rows(sizes))
    spectra = output.table("equivalence", "§4.2: eigenvalues of N M^-1 N^T against Q", equivalence_rows(sizes))
    trials = output.table("trial_spaces", "§4.1: the two trial spaces", trial_rows(sizes[:4]))
    figure, ((optimal, general), (spectrum, stability)) = new_panels(2, 2)
    for name in list(conditions[0])[1:]:
        (general if "~" in name else optimal).loglog(sizes, column(conditions, name), ".-", label=name)
    for name in list(spectra[0])[1:]:
        spectrum.loglog(sizes, column(spectra, name), ".-", label=name)
    for ratio in (2.0, 1.0, 0.5):
        where = {"steps/cells": ratio}
        stability.loglog(
            sizes[:4], column(trials, "spline inf-sup", **where), ".-", label=f"spline, steps/cells {ratio:g}"
        )
    stability.loglog(sizes[:4], column(trials, "optimal inf-sup", **where), "k.-", label="optimal")
    titles = "Condition, optimal pair", "Condition, general pair", "N M⁻¹ Nᵀ against Q", "Inf-sup constant"
    for axes, title in zip((optimal, general, spectrum, stability), titles, strict=True):
        axes.set(title=title, xlabel="cells")
        axes.set_xticks(sizes, map(str, sizes))
        axes.set_xticks([], minor=True)
        axes.legend(fontsize=8)
    output.plot("conditioning", figure)
