"""The stepping model on the meshes that it chooses, against exact traces. Times include the choice."""

import time
from pathlib import Path

import numpy as np

import rbwave
from exact.laplace import relative_errors
from exact.problems import exact_traces, open_box, round_body
from measuring import PROBLEMS, problem, show
from rbwave.models.solution import Solution


def compare(title: str, case: rbwave.Problem, seconds: float | None = None, **values: float) -> Solution:
    start = time.perf_counter()
    solution = rbwave.solve(case, **values)
    show(f"{title}: {solution.unknowns:,} unknowns", time.perf_counter() - start, "s", most=seconds)
    error = relative_errors(solution.traces.values, exact_traces(case, values)).max()
    show("  the worst trace's error", error, most=case.accuracy)
    show("  its estimate over that error", max(solution.trace_discretization_error.values()) / error, "x")
    return solution


def widened_soil(folder: Path) -> rbwave.Problem:
    text = (PROBLEMS / "soil_2d.toml").read_text().replace("[100.0, 30.0]", "[700.0, 330.0]")
    for x in (20.0, 24.0, 81.5):
        text = text.replace(f"[{x},", f"[{x + 300},")
    (folder / "wide_soil.toml").write_text(text)
    return rbwave.load_problem(folder / "wide_soil.toml")


def run(folder: Path) -> None:
    line = {"wide": 144.3, "wide_impedance": 25.97, "narrow": 174.4, "narrow_impedance": 88.82}
    compare("stepped_line", problem("stepped_line"), None, **line)
    plate = compare("plate_1d", problem("plate_1d"), 10, steel_thickness=9.9).traces.values[0]
    exact = np.loadtxt(PROBLEMS / "plate_1d_exact_9.9mm.csv", delimiter=",", skiprows=1)[:, 1]
    show("  the error of the front echo's peak", abs(plate[2500:].max() / exact[2500:].max() - 1), most=5e-3)
    values = {"soil": 385.0, "soil_thickness": 8.9}
    soil = compare("soil_2d", problem("soil_2d"), None, **values).traces.values
    wide = rbwave.solve(widened_soil(folder), **values).traces.values
    show(
        "  the largest change with its absorbing walls 300 m farther out", relative_errors(soil, wide).max(), most=1e-2
    )
    compare("a point in a tight 2D box", open_box([1.0, 0.6], 4.5, [0.2, 0.2], [[0.0, 0.0], [0.5, 0.2], [1.0, 0.6]]))
    corners = [[1.5, 0.6, 0.6], [0.0, 0.0, 0.0], [0.6, 0.6, 1.2]]
    compare("a Gaussian in 3D", open_box([1.5, 1.2, 1.2], 4.0, [0.6] * 3, corners, width=0.1))
    compare("a disc, 1.4 in speed, 1.2 in density", round_body(2, 1.0, 1.4, 1.2))
    compare("a disc, at 1.2 of [1.2, 1.6] in speed", round_body(2, 1.0, [1.2, 1.6], 1.2), None, body=1.2)
    compare("a disc of steel in water", round_body(2, 1.0, 4.0, 7.85))
