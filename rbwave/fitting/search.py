"""The search for a misfit's minima in the unit cube, from many starts at once."""

from collections.abc import Callable
from itertools import product

import numpy as np

from rbwave.arrays import Array

#: As `Misfit.linearize`.
Linearize = Callable[[Array], tuple[Array, Array, Array]]


def scan_points(dimension: int, size: int) -> Array:
    """Many more points than a basis of this size has oscillations to hide a minimum between."""
    if dimension == 1:
        return np.linspace(0.0, 1.0, 200 + 20 * size)[:, None]
    # An additive recurrence with the generalised golden ratio fills a cube of any dimension evenly.
    # scipy.stats.qmc would do too, but its import takes half as long as a whole fit.
    ratio = max(np.roots([1.0, *[0.0] * (dimension - 1), -1.0, -1.0]).real)
    points = np.outer(np.arange(400 * dimension + 30 * size), ratio ** -np.arange(1.0, dimension + 1)) % 1.0
    return np.vstack([points, *([list(product((0.0, 1.0), repeat=dimension))] if dimension <= 6 else [])])


def starts_among(points: Array, costs: Array) -> Array:
    """The numbers of the best points, and of the best that no near neighbour beats."""
    order, dimension = np.argsort(costs), points.shape[1]
    reach, ranks = (2.5 if dimension == 1 else 1.5) * len(points) ** (-1 / dimension), []
    for rank, number in enumerate(order[:2000]):
        if np.all(np.abs(points[order[:rank]] - points[number]).max(axis=1) > reach):
            ranks.append(rank)
            if len(ranks) == 8 * dimension:
                break
    # One parameter may pass many cycles between neighbours, so that these hide each other's minima.
    return order[np.union1d(ranks, np.arange(12 * (dimension - 1))).astype(int)]


def _steps(units: Array, gradients: Array, grams: Array, damping: Array, frozen: Array) -> Array:
    """Marquardt's steps, which leave out the axes whose faces are in the way."""
    sizes = np.sqrt(np.einsum("qii->qi", grams))
    sizes = np.where(sizes > 0, sizes, 1.0)
    steps, held = -gradients, frozen
    for _ in range(3):
        held = held | ((units <= 0) & (steps < 0)) | ((units >= 1) & (steps > 0))
        weights = ~held / sizes
        matrices = grams * weights[:, :, None] * weights[:, None, :] + damping[:, None, None] * np.eye(units.shape[1])
        steps = -weights * np.linalg.solve(matrices, (weights * gradients)[..., None])[..., 0]
    return steps


def _moved(units: Array, steps: Array) -> Array:
    """Stop on the first face, because to slide along it would leave a narrow valley."""
    room = np.where(steps > 0, 1 - units, units)
    over = (np.abs(steps) > room) & (room > 0)
    shares = np.where(over, room / np.where(over, np.abs(steps), 1.0), 1.0)
    return np.clip(units + (1 + 1e-9) * shares.min(axis=1, keepdims=True) * steps, 0.0, 1.0)


def descend(
    linearize: Linearize, starts: Array, tolerance: float, most: int, frozen: Array | None = None
) -> tuple[Array, Array]:
    """Levenberg–Marquardt from all starts together, until a step promises less than ``tolerance`` of the cost.

    It gives the points and their costs. Axes stay as they are where ``frozen`` (start, axis) is true.
    """
    units, frozen = starts.copy(), np.zeros(starts.shape, bool) if frozen is None else frozen
    (costs, gradients, grams), damping = linearize(units), np.full(len(units), 1e-6)
    active = np.arange(len(units))
    for _ in range(most):
        steps = _steps(units[active], gradients[active], grams[active], damping[active], frozen[active])
        going = -np.sum(steps * gradients[active], axis=1) > tolerance * costs[active] + 1e-28
        if not (active := active[going]).size:
            break
        trials = _moved(units[active], steps[going])
        found = linearize(trials)
        better = found[0] < costs[active]
        for old, new in zip((units, costs, gradients, grams), (trials, *found), strict=True):
            old[active[better]] = new[better]
        damping[active] = np.where(better, np.maximum(damping[active] / 10, 1e-12), damping[active] * 100)
    return units, costs
