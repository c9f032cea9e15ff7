"""Traces and the fit on ricker_2d.toml."""

from pathlib import Path

import numpy as np

import rbwave
from measuring import PROBLEMS, command, seconds, show, trained


def run(folder: Path) -> None:
    path, exact = trained(folder, PROBLEMS / "ricker_2d.toml", 1e-4)[0], PROBLEMS / "ricker_2d_exact_c2000.csv"
    model, far = rbwave.load(path), np.loadtxt(exact, delimiter=",", skiprows=1)[:, 1]
    error = np.linalg.norm(model.traces(c=2000).values[0] - far) / np.linalg.norm(far)
    show("ricker_2d, tol 1e-4: error of the trace far against the PDE", error, most=1.5e-3)
    plain, traces = seconds(lambda: model.query(c=1934.0)), seconds(lambda: model.traces(c=1934.0))
    show("one query with both traces", 1e6 * traces, "us")
    show("  over a plain query", traces / plain, "x", most=3)
    checks = [check for sample in rbwave.certify(model, 40).samples for check in sample.traces]
    show("median trace bound / true error", np.median([each.error_upper / each.true_error for each in checks]), most=3)
    show("rbwave fit, whole process", min(command("fit", path, exact).seconds for _ in range(3)), "s", most=1)
    show("  error of the fitted speed", 100 * abs(model.fit(exact).parameters["c"] / 2000 - 1), "%", most=0.01)
