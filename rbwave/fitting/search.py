"""The search finds a misfit's minima in the unit cube, by a scan and by Levenberg–Marquardt from many starts."""

from collections.abc import Callable
from itertools import product

import numpy as np

from rbwave.arrays import Array

#: This is the signature of `Misfit.linearize`.
Linearize = Callable[[Array], tuple[Array, Array, Array]]

#: The scan includes the cube's corners up to this dimension.
_MAX_CORNER_DIMENSION = 6
#: Starts are sought among this many of the best scanned points.
_MAX_CANDIDATES = 2000
#: Each axis gets so many starts that no neighbour beats, and each but the first so many of the very best points.
_LOCAL_STARTS = 8
_BEST_STARTS = 12
#: Marquardt's damping starts at the first value, and never falls below the second.
_FIRST_DAMPING = 1e-6
_MIN_DAMPING = 1e-12


def recurrence(dimension: int, first: int, count: int) -> Array:
    """Return ``count`` positions of a low-discrepancy sequence, from its ``first`` on."""
    # An additive recurrence with the generalised golden ratio fills a cube of any dimension evenly.
    # scipy.stats.qmc would do too, but its import takes half as long as a whole fit.
    ratio = max(np.roots([1.0, *[0.0] * (dimension - 1), -1.0, -1.0]).real)
    return np.outer(np.arange(first, first + count), ratio ** -np.arange(1.0, dimension + 1)) % 1.0


def scan_points(dimension: int, complexity: int) -> Array:
    """Return many more positions than a model of this complexity has oscillations to hide a minimum between."""
    if dimension == 1:
        return np.linspace(0.0, 1.0, 200 + 20 * complexity)[:, None]
    points = recurrence(dimension, 0, 400 * dimension + 30 * complexity)
    if dimension > _MAX_CORNER_DIMENSION:
        return points
    return np.vstack([points, list(product((0.0, 1.0), repeat=dimension))])


def starts_among(points: Array, costs: Array) -> Array:
    """Return the indices of the best points, and of the best that no near neighbour beats."""
    order = np.argsort(costs)
    dimension = points.shape[1]
    radius = (2.5 if dimension == 1 else 1.5) * len(points) ** (-1 / dimension)
    ranks = []
    for rank, index in enumerate(order[:_MAX_CANDIDATES]):
        if np.all(np.abs(points[order[:rank]] - points[index]).max(axis=1) > radius):
            ranks.append(rank)
            if len(ranks) == _LOCAL_STARTS * dimension:
                break
    # One parameter may pass many cycles between neighbours, so that these hide each other's minima.
    return order[np.union1d(ranks, np.arange(min(_BEST_STARTS * (dimension - 1), len(points)))).astype(int)]


def _steps(positions: Array, gradients: Array, grams: Array, damping: Array, frozen: Array) -> Array:
    """Return Marquardt's steps, which leave out the axes whose faces are in the way."""
    scales = np.sqrt(np.einsum("qii->qi", grams))
    scales = np.where(scales > 0, scales, 1.0)
    ridge = damping[:, None, None] * np.eye(positions.shape[1])
    steps = -gradients
    for _ in range(3):
        frozen = frozen | ((positions <= 0) & (steps < 0)) | ((positions >= 1) & (steps > 0))
        weights = ~frozen / scales
        matrices = grams * weights[:, :, None] * weights[:, None, :] + ridge
        steps = -weights * np.linalg.solve(matrices, (weights * gradients)[..., None])[..., 0]
    return steps


def _moved(positions: Array, steps: Array) -> Array:
    """Take the steps, but stop on the first face, because to slide along it would leave a narrow valley."""
    room = np.where(steps > 0, 1 - positions, positions)
    overshoots = (np.abs(steps) > room) & (room > 0)
    fractions = np.divide(room, np.abs(steps), out=np.ones_like(room), where=overshoots)
    return np.clip(positions + (1 + 1e-9) * fractions.min(axis=1, keepdims=True) * steps, 0.0, 1.0)


def descend(
    linearize: Linearize,
    starts: Array,
    tolerance: float,
    max_steps: int,
    frozen: Array | None = None,
    first_damping: float = _FIRST_DAMPING,
    resolution: Array | None = None,
) -> tuple[Array, Array]:
    """Run Levenberg–Marquardt from all starts together, and return the positions and their costs.

    A start is done once its step promises less than ``tolerance`` times its cost. Axes stay as they are where
    ``frozen`` (start, axis) is true. With a ``resolution`` (axis,), a start is also done once a better one is so near.
    """
    if frozen is None:
        frozen = np.zeros(starts.shape, bool)
    positions = starts.copy()
    costs, gradients, grams = linearize(positions)
    damping = np.full(len(positions), first_damping)
    active = np.arange(len(positions))
    for _ in range(max_steps):
        steps = _steps(positions[active], gradients[active], grams[active], damping[active], frozen[active])
        promising = -np.sum(steps * gradients[active], axis=1) > tolerance * costs[active] + 1e-28
        if resolution is not None:
            is_near = np.all(np.abs(positions[active, None] - positions) <= resolution, axis=2)
            promising &= ~np.any(is_near & (costs < costs[active, None]), axis=1)
        active = active[promising]
        if not active.size:
            break
        trials = _moved(positions[active], steps[promising])
        linearized = linearize(trials)
        better = linearized[0] < costs[active]
        for old, new in zip((positions, costs, gradients, grams), (trials, *linearized), strict=True):
            old[active[better]] = new[better]
        damping[active] = np.where(better, np.maximum(damping[active] / 10, _MIN_DAMPING), damping[active] * 100)
    return positions, costs
