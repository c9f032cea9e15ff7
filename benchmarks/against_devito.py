"""Devito at its cheapest grid for the same trace error, against our truth solve and our queries."""

import math
from pathlib import Path

import numpy as np

import rbwave
from devito_solver import FRAMES, Shot
from measuring import PROBLEMS, seconds, show, trained
from rbwave.truth.very_weak.solvers.modal import solve_block

#: Devito may use all of this. It is no less than the error of our own meshes.
TRACE_ERROR = 1.3e-3
CASES = {
    "ricker_2d": ({"c": 2000.0}, (47, 55, 63, 71)),
    "layers_2d": ({"sediment": 2000.0, "bedrock": 3000.0}, (100, 150, 200, 250)),
}


def _error(traces: np.ndarray, reference: np.ndarray) -> float:
    return float(np.max(np.linalg.norm(traces - reference, axis=1) / np.linalg.norm(reference, axis=1)))


def _fastest_shot(problem: rbwave.Problem, name: str, reference: np.ndarray, target: float) -> tuple[Shot, float]:
    """For each grid the fewest steps that reach the target, on one thread and on all."""
    (speeds, grids), found = CASES[name], []
    for cells in grids:
        shot = Shot(problem, speeds, cells)

        def reaches(steps: int, shot: Shot = shot) -> bool:
            shot.prepare(steps)
            with np.errstate(all="ignore"):
                return _error(shot.sampled(), reference) <= target

        # The errors in space and time partly cancel, so more steps are not always better.
        steps = next((steps for steps in range(7 * FRAMES, 21 * FRAMES, FRAMES) if reaches(steps)), None)
        if steps:
            threaded = Shot(problem, speeds, cells, "openmp")
            threaded.prepare(steps)
            found += [(seconds(each.traces), steps, each) for each in (shot, threaded)]
            if len(found) == 4:
                break
    time, steps, shot = min(found, key=lambda entry: entry[0])
    show(
        f"  Devito: {shot.cells} cells, {steps} steps, {shot.language}; trace error", _error(shot.sampled(), reference)
    )
    return shot, time


def _compare(folder: Path, name: str) -> None:
    speeds, targets = CASES[name][0], name == "ricker_2d"
    path, _, info = trained(folder, PROBLEMS / f"{name}.toml", 1e-3)
    model = rbwave.load(path)
    truth, point = model._truth, np.array(list(speeds.values()))
    reference = rbwave.solve(model.problem.with_mesh(160, 160), **speeds).traces.values

    def solve() -> np.ndarray:
        return truth.traces(point, solve_block(truth.whole, point).vector)

    error = _error(solve(), reference)
    show(f"{name}: trace error of our truth solve", error)
    show("  and of our query", _error(model.traces(**speeds).values, reference))
    ours, one = seconds(solve), seconds(lambda: model.traces(**speeds))
    batch = {key: np.linspace(*ends, 5000) for key, ends in model.parameters.items()}
    each = seconds(lambda: model.traces(**batch)) / 5000
    shot, peer = _fastest_shot(model.problem, name, reference, max(error, TRACE_ERROR))
    show("  Devito's compiled kernel", 1e3 * peer, "ms")
    show("  Devito through Operator.apply", 1e3 * seconds(lambda: shot.traces(through_apply=True)), "ms")
    show("  our truth solve with traces", 1e3 * ours, "ms")
    show("    faster than the kernel", peer / ours, "x", least=10 if targets else None)
    show("  one query with traces", 1e6 * one, "us")
    show("    faster than the kernel", peer / one, "x", least=500)
    show("  a query with traces in a batch", 1e6 * each, "us")
    show("    faster than the kernel", peer / each, "x", least=3000)
    show(f"  queries from which {info['seconds']:.1f} s of training pay off", math.ceil(info["seconds"] / (peer - one)))


def run(folder: Path) -> None:
    for name in CASES:
        _compare(folder, name)
