"""This measures fits straight from a problem file: six whole commands, and the search on random stacks of layers.

None of the data come from rbwave's own solvers.
"""

import json
import multiprocessing
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import rbwave
from exact.laplace import ricker, traces_of
from exact.layers import Slab, Stack
from measuring import PROBLEMS, command, show


class Case(NamedTuple):
    """A case has its true values, and its targets in seconds, gigabytes and percent."""

    truth: dict[str, float]
    seconds: float
    gigabytes: float | None
    percent: float
    shots: tuple[str, ...] = ()


CASES = {
    "wall_1d": Case({"paint_thickness": 0.27, "steel_thickness": 7.3}, 10, 1, 1),
    "pile_1d": Case({"upper_thickness": 6.2, "c": 3.9, "neck_thickness": 0.8, "neck_density": 1.5}, 10, 1, 1),
    "radar_1d": Case({"asphalt_thickness": 0.13, "asphalt": 0.1267, "base_thickness": 0.24, "base": 0.1028}, 10, 1, 1),
    "cable_1d": Case({"cable_thickness": 37.4, "x_max_impedance": 35.29}, 10, 1, 1),
    "blocks_2d": Case({"c00": 0.95, "c01": 1.06, "c10": 1.03, "c11": 0.92, "c20": 1.08, "c21": 0.98}, 20, None, 3),
    "locate_2d": Case({"x": 562, "y": 287, "radius": 83, "body": 1710}, 90, 2, 2, ("west", "east")),
}
NECK_PERCENT = 3

STACKS = 200
NOISE = 0.03
FREQUENCY = 2.0
TIMES = np.linspace(0.0, 11.0, 551)
#: Each interface may reflect with either sign, or hardly at all, and each echo may move by many periods.
RANGES = {
    "upper_thickness": (0.5, 2.0),
    "upper": (1.0, 2.5),
    "lower_thickness": (0.5, 2.0),
    "lower": (1.0, 3.0),
    "bottom": (1.0, 4.0),
}
#: A fit has found the global minimum if its misfit is at most this many times that of the true values.
MISFIT_MARGIN = 1.001


def commands() -> None:
    # This fills the cache of compiled kernels.
    command("fit", PROBLEMS / "cable_1d.toml", PROBLEMS / "cable_1d.csv", "--json")
    command("solve", PROBLEMS / "blocks_2d.toml", *(f"{name}=1" for name in CASES["blocks_2d"].truth), "--json")
    for name, case in CASES.items():
        data = [f"{shot}={PROBLEMS / f'{name}_{shot}.csv'}" for shot in case.shots] or [PROBLEMS / f"{name}.csv"]
        process = command("fit", PROBLEMS / f"{name}.toml", *data, "--json")
        fit = json.loads(process.output)
        show(f"{name}, {fit['solves']:,} solves ({fit['forward_model']})", process.seconds, "s", most=case.seconds)
        show("  memory", process.gigabytes, "GB", most=case.gigabytes)
        for parameter, value in case.truth.items():
            target = NECK_PERCENT if parameter.startswith("neck") else case.percent
            show(f"  error of {parameter}", 100 * abs(fit["parameters"][parameter] / value - 1), "%", most=target)
        held = sum(fit["intervals"][key][0] <= value <= fit["intervals"][key][1] for key, value in case.truth.items())
        show(f"  intervals that hold the truth, of {len(case.truth)}", held)


def stack_problem() -> rbwave.Problem:
    layers = [
        {"name": "top", "thickness": 1.0, "speed": 1.5, "density": 1.0},
        {"name": "upper", "thickness": RANGES["upper_thickness"], "speed": RANGES["upper"], "density": 1.3},
        {"name": "lower", "thickness": RANGES["lower_thickness"], "speed": RANGES["lower"], "density": 1.6},
        {"name": "bottom", "speed": RANGES["bottom"], "density": 2.0},
    ]
    return rbwave.Problem(
        domain={"size": 6.0, "duration": TIMES[-1], "boundary": "absorbing"},
        medium={"layer": layers},
        source=[{"wall": "x_min", "wavelet": "ricker", "frequency": FREQUENCY}],
        receiver=[{"name": "probe", "center": 0.0, "width": 0.0}],
    )


def exact_trace(values: dict[str, float]) -> np.ndarray:
    slabs = [
        Slab(1.0, 1.5, 1.0),
        Slab(values["upper_thickness"], values["upper"], 1.3),
        Slab(values["lower_thickness"], values["lower"], 1.6),
        Slab(1.0, values["bottom"], 2.0),
    ]
    return traces_of(lambda s: Stack(slabs).response(s, [0.0], None), ricker(FREQUENCY), TIMES, 4.5 * FREQUENCY)[0]


class Trial(NamedTuple):
    """A trial is the fit of one random stack."""

    is_global: bool
    #: For each parameter, whether its interval holds the truth.
    held: list[bool]
    covered: bool
    solves: int


def trial(seed: int) -> Trial:
    random = np.random.default_rng(seed)
    truth = {name: random.uniform(*ends) for name, ends in RANGES.items()}
    clean = exact_trace(truth)
    data = clean + NOISE * np.sqrt(np.mean(clean**2)) * random.normal(size=len(TIMES))
    with warnings.catch_warnings(action="ignore", category=rbwave.RbwaveWarning):
        fit = rbwave.fit(stack_problem(), {"t": TIMES, "probe": data})
    true_misfit = np.linalg.norm(data - clean) / np.linalg.norm(data)
    held = [fit.intervals[name][0] <= value <= fit.intervals[name][1] for name, value in truth.items()]
    return Trial(bool(fit.relative_misfit <= MISFIT_MARGIN * true_misfit), held, fit.range_covered, fit.solves)


def random_stacks(seeds: range = range(STACKS)) -> None:
    start = time.perf_counter()
    # Each core fits its own stacks, on one thread.
    with (
        patch.dict(os.environ, OMP_NUM_THREADS="1", NUMBA_NUM_THREADS="1"),
        ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool,
    ):
        trials = list(pool.map(trial, seeds))
    held = np.array([each.held for each in trials])
    show(f"{len(trials)} random stacks with five unknowns", time.perf_counter() - start, "s")
    show("  global minimum found", 100 * np.mean([each.is_global for each in trials]), "%", least=99)
    show("  wrong minima without a warning", sum(each.covered and not each.is_global for each in trials))
    show("  range reported as covered", 100 * np.mean([each.covered for each in trials]), "%")
    show("  intervals that hold the truth", 100 * held.mean(), "%", least=90)
    show("  the same, against the upper target", 100 * held.mean(), "%", most=99)
    show("  stacks whose five intervals all hold it", 100 * held.all(axis=1).mean(), "%")
    show("  median number of solves", float(np.median([each.solves for each in trials])))


def run(folder: Path) -> None:
    commands()
    random_stacks()
