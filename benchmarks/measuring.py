"""Timers, whole processes, and the printed rows."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import rbwave

PROBLEMS = Path(__file__).resolve().parent.parent / "demos" / "problems"


def problem(name: str) -> rbwave.Problem:
    return rbwave.load_problem(PROBLEMS / f"{name}.toml")


def show(what: str, value: float, unit: str = "", least: float | None = None, most: float | None = None) -> None:
    target = "" if least is None and most is None else f"target {f'>= {least:g}' if most is None else f'<= {most:g}'}"
    missed = (least is not None and value < least) or (most is not None and value > most)
    print(f"{what:<68} {value:>10.5g} {unit:<8} {target} {'MISSED' * bool(missed)}".rstrip(), flush=True)


def seconds(work: Callable[[], Any], budget: float = 1.0) -> float:
    """The shortest time of a call, after one to warm up. Short calls are timed in runs of a millisecond."""
    work()
    times, calls, deadline = [], 1, time.perf_counter() + budget
    while len(times) < 3 or time.perf_counter() < deadline:
        start = time.perf_counter()
        for _ in range(calls):
            work()
        times.append((time.perf_counter() - start) / calls)
        calls = max(1, int(1e-3 / times[-1]))
    return min(times)


@dataclass(frozen=True)
class Process:
    seconds: float
    gigabytes: float
    output: str


#: A child inherits its parent's peak memory on Linux, so a small process starts the one that is measured.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run([sys.executable, *sys.argv[1:]], check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def python(*arguments: Any, **environment: str) -> Process:
    command = [sys.executable, "-c", _LAUNCHER, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    if done.returncode:
        raise RuntimeError(done.stderr)
    output, _, figures = done.stdout.rstrip().rpartition("\n")
    elapsed, peak = map(float, figures.split())
    return Process(elapsed, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024), output)


def command(*arguments: Any) -> Process:
    return python("-m", "rbwave", *arguments)


@cache
def _warm_cache(folder: Path) -> None:
    for name in ("smooth_1d", "layers_1d", "stepped_line"):
        command("train", PROBLEMS / f"{name}.toml", "-o", folder / "warm.h5", "--tol", "0.3")


@cache
def trained(folder: Path, path: Path, tol: float) -> tuple[Path, Process, dict[str, Any]]:
    """The model file, and the process that trained it with the compiled kernels in their cache."""
    _warm_cache(folder)
    model = folder / f"{path.stem}-{tol:g}.h5"
    process = command("train", path, "-o", model, "--tol", tol, "--json")
    return model, process, json.loads(process.output)


def edited(folder: Path, name: str, old: str, new: str) -> Path:
    text = (PROBLEMS / f"{name}.toml").read_text()
    assert old in text
    (folder / f"{name}_edited.toml").write_text(text.replace(old, new))
    return folder / f"{name}_edited.toml"


def largest_effectivity(model: rbwave.Model, share: float, samples: int) -> float:
    """Over the checked points whose true error is at least this share of the tolerance."""
    certificate = rbwave.certify(model, samples)
    assert certificate.passed
    return max(each.effectivity for each in certificate.samples if each.true_error >= share * model.tol * each.norm)
