"""A forecast, from the greedy's decay so far, of whether it will reach its goal."""

import numpy as np

from rbwave.online.reduced import ReducedSystem


def predicted_size(history: list[float], parameters: int, goal: float) -> float:
    """Extrapolate log(error) linearly in size^(1/parameters), the rate of analytic dependence."""
    size = len(history)
    envelope = np.log(np.maximum.accumulate(np.minimum(history, 1e30)[::-1])[::-1])
    early, late = size // 2, size - 4
    roots = np.array([early, late]) ** (1 / parameters)
    slope = (envelope[late] - envelope[early]) / (roots[1] - roots[0])
    if slope >= 0:
        return np.inf
    return float(max(0.0, roots[1] + (np.log(goal) - envelope[late]) / slope) ** parameters)


def what_to_narrow(system: ReducedSystem) -> str:
    """Name the parameter across whose range the wave changes most."""
    (low, high), names = system.box.ends, list(system.box.ranges)
    middle = (low + high) / 2
    solutions = system.solve(np.vstack([middle, middle + 1e-4 * np.diag(high - low)])).large
    name = names[np.argmax(np.linalg.norm(solutions[1:] - solutions[0], axis=1))]
    return f"narrow the range of {name!r}, shorten the duration, use smoother data or loosen the tolerance"
