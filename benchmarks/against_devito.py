"""Devito at its cheapest grid for the same trace error, against our truth solve and our queries."""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import rbwave
from devito_lens import LensShot
from devito_solver import FRAMES, CompiledShot, Shot
from finite_differences import with_noise
from measuring import problem, seconds, show
from rbwave.models.trained import evaluator_of

#: Devito may use all of this, or our own mesh's error if that is larger.
TRACE_ERROR = 1.3e-3
POINTS = {
    "ricker_2d": {"c": 2000.0},
    "layers_2d": {"sediment": 2000.0, "bedrock": 3000.0},
    "lens_2d": {"sediment": 1983.0, "lens": 1730.0},
}
GOALS = {
    "ricker_2d": {"truth": 10, "query": 500, "batch": 5000, "break_even": 100},
    "layers_2d": {"truth": 2, "query": 500},
    "lens_2d": {"query": 1000},
}


def _error(traces: np.ndarray, reference: np.ndarray) -> float:
    return float(np.max(np.linalg.norm(traces - reference, axis=1) / np.linalg.norm(reference, axis=1)))


def _candidates(name: str, setting: rbwave.Problem) -> Iterator[Callable[[str], CompiledShot]]:
    """From the cheapest grid on. Each takes Devito's language."""
    if name == "lens_2d":
        for cells in (100, 120, 130, 140, 150, 160, 200):
            yield partial(LensShot, setting, POINTS[name], cells)
    else:
        for cells in (47, 55, 63, 71) if name == "ricker_2d" else (100, 150, 200, 250):
            yield partial(Shot, setting, POINTS[name], cells)


def fastest_shot(
    name: str, setting: rbwave.Problem, reference: np.ndarray, target: float
) -> tuple[CompiledShot, float]:
    """For each grid the fewest steps that reach the target, on one thread and on all."""
    found = []
    for make in _candidates(name, setting):
        shot = make("C")

        def error(steps: int, shot: CompiledShot = shot) -> float:
            shot.prepare(steps)
            with np.errstate(all="ignore"):
                return _error(shot.sampled(), reference)

        # The errors in space and time partly cancel, so more steps are not always better.
        if name == "lens_2d" and not error(16 * FRAMES) < 1.3 * target:
            continue
        steps = next((steps for steps in range(7 * FRAMES, 21 * FRAMES, FRAMES) if error(steps) <= target), None)
        if steps:
            threaded = make("openmp")
            threaded.prepare(steps)
            found += [(seconds(each.traces), steps, each) for each in (shot, threaded)]
            if len(found) == 4:
                break
    elapsed, steps, shot = min(found, key=lambda entry: entry[0])
    grid = " x ".join(map(str, shot.grid.shape))
    show(f"  Devito: {grid} nodes, {steps} steps, {shot.language}; trace error", _error(shot.sampled(), reference))
    return shot, elapsed


def _trained(name: str, one_sided: bool) -> tuple[rbwave.Model, float]:
    """In a process that has its kernels loaded, as Devito's has. A short training is the best of three."""
    times = []
    while len(times) < 3 and sum(times) < 8:
        start = time.perf_counter()
        model = rbwave.train(problem(name), 1e-3, one_sided=one_sided)
        times.append(time.perf_counter() - start)
    return model, min(times)


def _queries(model: rbwave.Model, training: float, name: str, peer: float) -> dict[str, float]:
    point, goals, count = POINTS[name], GOALS[name], 500 if name == "lens_2d" else 5000
    batch = {key: np.linspace(*ends, count) for key, ends in model.parameters.items()}
    one, each = seconds(lambda: model.traces(**point)), seconds(lambda: model.traces(**batch)) / count
    figures = {"query": peer / one, "batch": peer / each, "break_even": math.ceil(training / (peer - one))}
    show(f"    one query with traces, {1e6 * one:.3g} us, is faster by", figures["query"], "x", goals.get("query"))
    show(f"    one in a batch, {1e6 * each:.3g} us, is faster by", figures["batch"], "x", goals.get("batch"))
    show(
        f"    queries from which {training:.3g} s of training pay off",
        figures["break_even"],
        most=goals.get("break_even"),
    )
    return figures


def _compare(name: str) -> dict[str, Any]:
    point, (model, training) = POINTS[name], _trained(name, one_sided=False)
    if name == "lens_2d":
        finer = model.problem.with_mesh([2 * count for count in model.problem.cells], 2 * model.problem.steps)
    else:
        finer = model.problem.with_mesh(160, 160)
    reference, truth = rbwave.solve(finer, **point).traces.values, evaluator_of(model).truth

    # The very weak solver stops where the mesh's error takes over, and the trace error is measured with that.
    sufficient = "direct" if name == "lens_2d" else rbwave.solver("direct", tolerance=3e-3)

    def solve(solver: Any = sufficient) -> np.ndarray:
        return truth.solve(np.array(list(point.values())), solver).wave.traces()

    error = _error(solve(), reference)
    show(f"{name}: trace error of our truth solve", error)
    show("  and of our query", _error(model.traces(**point).values, reference))
    shot, peer = fastest_shot(name, model.problem, reference, max(error, TRACE_ERROR))
    show("  Devito's compiled kernel", 1e3 * peer, "ms")
    show("  Devito through Operator.apply", 1e3 * seconds(lambda: shot.traces(through_apply=True)), "ms")
    ours = seconds(solve)
    show(
        f"  our truth solve with traces, {1e3 * ours:.3g} ms, is faster by", peer / ours, "x", GOALS[name].get("truth")
    )
    show("    at the default solver tolerance", peer / seconds(lambda: solve("direct")), "x")
    show("  two-sided: M", model.info()["enclosure_size"])
    figures = {"truth": peer / ours} | _queries(model, training, name, peer)
    if name == "lens_2d":
        show("    one query is faster than our own solve by", figures["query"] / figures["truth"], "x", least=1000)
        columns = {"t": model.traces(**point).times} | dict(zip(model.info()["receivers"], shot.sampled(), strict=True))
        for key, value in model.fit(with_noise(columns, 0.05)).parameters.items():
            show(
                f"    fit of Devito's traces with 5% noise: error of {key}",
                100 * abs(value / point[key] - 1),
                "%",
                most=0.2,
            )
    model, training = _trained(name, one_sided=True)
    show(f"  one-sided: M = {model.size}; trace error of our query", _error(model.traces(**point).values, reference))
    return figures | {"one_sided": _queries(model, training, name, peer)}


def run(folder: Path) -> dict[str, Any]:
    return {name: _compare(name) for name in POINTS}
