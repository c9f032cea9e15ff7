"""Solve §3.2's -u'' = f in the very weak form, with trial order / test order 1*/3, 1/3 and 2/4."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from paper.output import Output, Row, column, new_panels
from rbwave.truth.quadrature.splines import gauss_rule, open_splines
from rbwave.truth.very_weak.paper.stability import min_cosine, two_degrees_lower

PAIRS = {"1*/3": 2, "1/3": 2, "2/4": 3}
TEST_ENDS = {"boundary": ("dirichlet", "dirichlet"), "initial": ("free", "clamped")}


def rows(sizes: list[int]) -> Iterator[Row]:
    """u = sin²(πx) meets both kinds of condition."""
    for (conditions, ends), (pair, degree), cells in product(TEST_ENDS.items(), PAIRS.items(), sizes):
        test = open_splines(np.linspace(0, 1, cells + 1), degree, ends)
        x, weights = gauss_rule(test.breaks, 8)
        roots = np.sqrt(weights)
        images = -roots[:, None] * test.values(x, 2).toarray()
        trial = images if "*" in pair else roots[:, None] * two_degrees_lower(test).values(x).toarray()
        matrix = images.T @ trial
        load = test.values(x).T @ (weights * -2 * np.pi**2 * np.cos(2 * np.pi * x))
        yield {
            "conditions": conditions,
            "pair": pair,
            "cells": cells,
            "error": float(np.linalg.norm(trial @ np.linalg.solve(matrix, load) - roots * np.sin(np.pi * x) ** 2)),
            "condition": float(np.linalg.cond(matrix)),
            "inf-sup": min_cosine(matrix, images.T @ images, trial.T @ trial),
        }


def run(output: Output, quick: bool) -> None:
    sizes = [8, 16, 32] if quick else [4, 8, 16, 32, 64, 128, 256]
    table = output.table("ode", "§3.2: the ODE", rows(sizes))
    figure, panels = new_panels(2, 3)
    for line, conditions in zip(panels, TEST_ENDS, strict=True):
        for axes, name in zip(line, ("error", "condition", "inf-sup"), strict=True):
            for pair, style in zip(PAIRS, ("o-", "x--", "^:"), strict=True):
                axes.loglog(sizes, column(table, name, conditions=conditions, pair=pair), style, label=pair)
            axes.set(title=f"{conditions} values", xlabel="cells", ylabel=name)
            axes.legend()
        line[2].set(yscale="linear", ylim=(0, 1.1))
    output.plot("ode", figure)
