"""The layered solver against closed forms, transfer matrices in NumPy, and Devito."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np

from against_simple import transfer_matrices
from exact.laplace import relative_errors
from exact.problems import exact_traces, open_box
from measuring import problem, seconds, show
from rbwave.truth.layered.layered_solver import LayeredSolver

_BATCH = 200


def _closed_forms() -> None:
    for dimension in (2, 3):
        receivers = [[2.5, *[1.0] * (dimension - 1)], [*[1.0] * (dimension - 1), 1.6]]
        box = open_box([3.0, 2.0, 2.0][:dimension], 5.0, [1.0] * dimension, receivers)
        traces = LayeredSolver(box, 1e-4).traces(np.zeros((1, 0)))[0]
        show(
            f"a point in open {dimension}D space, asked for 1e-4",
            relative_errors(traces, exact_traces(box, {})).max(),
            most=1e-4,
        )


def _in_1d(name: str) -> None:
    setting = problem(name)
    values = {key: 0.6 * low + 0.4 * high for key, (low, high) in setting.parameters.items()}
    point = np.array([list(values.values())])
    peer = transfer_matrices(setting, values)
    exact = exact_traces(setting, values)
    solver = LayeredSolver(setting, 1e-3)
    show(f"{name}: trace error of transfer matrices in NumPy", relative_errors(peer(), exact).max())
    show("  and of the layered solver", relative_errors(solver.traces(point)[0], exact).max())
    theirs = seconds(peer)
    one = seconds(lambda: solver.traces(point))
    each = seconds(lambda: solver.traces(np.repeat(point, _BATCH, axis=0))) / _BATCH
    show(f"  their {1e6 * theirs:.3g} us over our {1e6 * one:.3g} us", theirs / one, "x", least=1)
    show(f"  and over our {1e6 * each:.3g} us in a batch", theirs / each, "x", least=1)


def _against_devito() -> None:
    from against_devito import POINTS, TRACE_ERROR, fastest_shot

    setting = problem("layers_2d")
    point = np.array([list(POINTS["layers_2d"].values())])
    reference = LayeredSolver(setting, 1e-6).traces(point)[0]
    solver = LayeredSolver(setting, 4e-3)
    show(
        "layers_2d: trace error of the layered solver",
        relative_errors(solver.traces(point)[0], reference).max(),
        most=TRACE_ERROR,
    )
    theirs = fastest_shot("layers_2d", setting, reference, TRACE_ERROR)[1]
    ours = seconds(lambda: solver.traces(point))
    show(f"  Devito's kernel, {1e3 * theirs:.3g} ms, over our {1e3 * ours:.3g} ms", theirs / ours, "x", least=10)


def run(folder: Path) -> None:
    _closed_forms()
    for name in ("stepped_line", "plate_1d"):
        _in_1d(name)
    if find_spec("devito"):
        _against_devito()
