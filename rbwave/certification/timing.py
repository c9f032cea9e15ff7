"""How long a truth solve and a query take on this machine."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.certification.certification_findings import Timings
from rbwave.errors import InputError
from rbwave.models.trained import Model, evaluator_of


def _best_time(work: Callable[[], Any], seconds: float) -> float:
    """Repeat the work for about so many seconds, but run it at least once. Return its shortest time."""
    best = math.inf
    deadline = time.perf_counter() + seconds
    while True:
        start = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - start)
        if time.perf_counter() > deadline:
            return best


def measure_timings(model: Model, point: Array) -> Timings:
    evaluator = evaluator_of(model)
    offline = evaluator.contents.training.seconds
    parameters = evaluator.box.named(point)
    solve = _best_time(lambda: evaluator.truth.norm(point), 0.1)
    # The faster way counts, of those that fit in memory.
    with suppress(InputError):
        solve = min(solve, _best_time(lambda: evaluator.truth.solve(point), 0.1))
    try:
        # The first query loads the compiled code.
        model.query(**parameters)
        query = _best_time(lambda: model.query(**parameters), 0.02)
        count = int(np.clip(0.03 / query, 10, 5000))
        batch = {name: np.full(count, value) for name, value in parameters.items()}
        in_batch = _best_time(lambda: model.query(**batch), 0.05) / count
    except InputError:
        query = in_batch = math.nan
    return Timings(offline, solve, query, in_batch, math.ceil(offline / (solve - query)) if query < solve else None)
