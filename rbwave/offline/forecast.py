"""Forecast a greedy's size and time from its decay so far. Forecasts only guide, and no bound rests on them."""

import time
from collections.abc import Sequence

import numpy as np

from rbwave.online.reduced import ReducedSystem
from rbwave.progress import announce, duration_text

#: The cost is announced once snapshots have taken so long, if the rest will take at least this long.
_SECONDS_TO_JUDGE = 2.0
_SECONDS_WORTH_SAYING = 10.0
#: This stands for an infinite error, which neither JSON nor an extrapolation can take.
HUGE_ERROR = 1e30


def predicted_size(history: Sequence[float], parameters: int, goal: float) -> float:
    """Predict the size that meets the goal. For analytic dependence, log(error) is linear in size^(1/parameters)."""
    size = len(history)
    if size < 4:
        return np.inf
    envelope = np.log(np.maximum.accumulate(np.minimum(history, HUGE_ERROR)[::-1])[::-1])
    early, late = (size // 2, size - 4) if size >= 16 else (size // 2 - 1, size - 1)
    roots = np.array([early, late]) ** (1 / parameters)
    slope = (envelope[late] - envelope[early]) / (roots[1] - roots[0])
    if slope >= 0:
        return np.inf
    return float(max(0.0, roots[1] + (np.log(goal) - envelope[late]) / slope) ** parameters)


def fastest_parameter(system: ReducedSystem) -> str:
    """Name the parameter across whose range the wave changes most."""
    low, high = system.box.ends
    middle = system.box.middle
    solutions = system.solve(np.vstack([middle, middle + 1e-4 * np.diag(high - low)])).large
    return list(system.box.ranges)[np.argmax(np.linalg.norm(solutions[1:] - solutions[0], axis=1))]


def what_to_narrow(system: ReducedSystem) -> str:
    name = fastest_parameter(system)
    return f"narrow the range of {name!r}, shorten the duration, use smoother data or loosen the tolerance"


class TimeForecast:
    """It times the snapshots, and tells how long the rest should take. ``pass_cost`` is that of `Workspace`."""

    def __init__(self, pass_cost: float, announces: bool) -> None:
        self._pass_cost = pass_cost
        self._times: list[float] = []
        #: The cost is announced again only if it has grown beyond this.
        self._worth_saying = _SECONDS_WORTH_SAYING if announces else np.inf

    def tick(self, system: ReducedSystem, history: Sequence[float], goal: float, limit: int) -> tuple[float, str]:
        """Note a new snapshot, and return the fraction of the work that is done and the state in words."""
        self._times.append(time.monotonic())
        size = len(history)
        state = f"{size} snapshots, bound {history[-1]:.1e} of {goal:.1e}"
        if len(self._times) < 5:
            return 0.0, state
        # The median leaves out the compiling of kernels.
        per_snapshot = float(np.median(np.diff(self._times[-9:])))
        # The first snapshots gain more than those that follow.
        predicted = predicted_size(history, len(system.box), goal) * max(1.0, 3 - size / 12)
        total = float(np.clip(predicted if predicted < np.inf else 4 * size, size + 1, limit))
        left = per_snapshot * (total - size + self._pass_cost * total)
        if size >= 8 and per_snapshot * len(self._times) > _SECONDS_TO_JUDGE and left > self._worth_saying:
            self._worth_saying = 4 * max(left, 1.0)
            announce(
                f"a rough guess is {float(f'{total:.1g}'):.0f} full simulations (snapshots) in all, and "
                f"{duration_text(left)} more. A narrower range of {fastest_parameter(system)!r}, a shorter duration, a "
                "coarser mesh, a looser --tol or --one-sided would make it cheaper. To fit one measurement, "
                "`rbwave fit PROBLEM DATA` needs no training."
            )
        return size / total, f"{state}, about {duration_text(left)} left"
