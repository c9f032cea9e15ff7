"""The ranges are the box around the positions that the data cannot rule out. The model's own errors may widen it."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from rbwave.arrays import Array
from rbwave.fitting.discrepancy import DiscrepancyCriterion
from rbwave.fitting.optimum import Optimum
from rbwave.fitting.search import descend

#: Each end tries this many places in a round, for up to so many rounds.
_TRIALS = 6
_MAX_ROUNDS = 40
#: An end is found once its bracket is this fraction of its distance from the best fit.
_PRECISION = 4e-3
#: A range is wide if it covers this fraction of the searched one.
_WIDE = 0.25
#: The model's errors are to blame for a range that they widen by this factor.
_WIDENED = 3.0
#: One of the two errors is a cause if it is at least this fraction of the other.
_COMPARABLE = 1 / 3
#: Any range is wide for what it could be, if the model's errors are above this.
LARGE_ERROR = 0.05


def inverse_root(rows: Array, precision: float) -> Array:
    """Return S with S Sᵀ = (rowsᵀ rows + precision I)⁻¹."""
    return np.linalg.inv(np.linalg.qr(np.vstack([rows, np.sqrt(precision) * np.eye(rows.shape[1])]), mode="r"))


def profile(optimum: Optimum, axis: int, count: int) -> Array:
    """Return the positions of minimum misfit for values along one axis. They are densest around the best fit."""
    misfit = optimum.misfit
    best = optimum.minima[0]
    near = best[axis] + np.outer([-1, 1], np.geomspace(1e-5, 2 / count, 8)).ravel()
    places = np.unique(np.clip([*np.linspace(0, 1, count), *near, best[axis]], 0, 1))
    if misfit.dimension == 1:
        return places[:, None]
    # Each place starts from the best fit, and from the best position that is known nearby.
    known = np.vstack([optimum.minima, optimum.scanned])
    known = known[np.argsort(misfit.measure(known)[0])]
    nearby = known[np.argmax(np.abs(known[:, axis] - places[:, None]) < 1 / count, axis=1)]
    starts = np.vstack([nearby, np.tile(best, (len(places), 1))])
    starts[:, axis] = np.tile(places, 2)
    frozen = np.tile(np.arange(len(best)) == axis, (len(starts), 1))
    positions, costs = descend(misfit.linearize, starts, 1e-3, 12, frozen)
    return positions.reshape(2, len(places), -1)[costs.reshape(2, -1).argmin(axis=0), np.arange(len(places))]


def extent(criterion: DiscrepancyCriterion, noise: float, axes: int) -> Array:
    """Return the box's corners (2, axis) in the unit cube, for its first ``axes``. They err outwards.

    Each end moves out from the furthest position that is known to be admitted, with the other axes fitted anew at each
    place, so that it follows a curved valley, or one along a face.
    """
    optimum = criterion.optimum
    dimension = optimum.misfit.dimension
    best = optimum.minima[0]
    known = np.vstack([optimum.minima, optimum.scanned])
    admitted = np.vstack([best, known[criterion.admits(known, noise)]])
    # Each end has an outward normal. The admitted region is an ellipsoid if the residual is linear.
    normals = np.vstack([-np.eye(dimension)[:axes], np.eye(dimension)[:axes]])
    room = max(criterion.allowed(criterion.best, noise)[0] ** 2 - criterion.min_misfit**2, 1e-24)
    root = inverse_root(optimum.jacobian[:dimension].T / np.sqrt(room), 1.0)
    directions = normals @ root @ root.T
    variances = np.sum(directions * normals, axis=1)
    directions /= variances[:, None]
    inner = admitted[np.argmax(admitted @ normals.T, axis=0)]
    # An end looks this far beyond its inner position, and is bracketed if that place was ruled out.
    reach = 2 * np.sqrt(variances)
    bracketed = np.zeros(len(normals), bool)
    for _ in range(_MAX_ROUNDS):
        to_face = np.sum(normals * ((normals > 0) - inner), axis=1)
        reach = np.minimum(reach, to_face)
        converged = bracketed & (reach < _PRECISION * np.sum(normals * (inner - best), axis=1) + 1e-13)
        active = np.flatnonzero(~converged & (to_face > 0))
        if not active.size:
            break
        lengths = reach[active, None] * np.arange(1, _TRIALS + 1) / _TRIALS
        trials = np.clip(inner[active, None] + (1 + 1e-12) * lengths[..., None] * directions[active, None], 0, 1)
        flat = trials.reshape(-1, dimension)
        if dimension > 1:
            frozen = np.repeat(normals[active] != 0, _TRIALS, axis=0)
            flat[:] = descend(optimum.misfit.linearize, flat, 1e-5, 6, frozen)[0]
        verdicts = criterion.admits(flat, noise).reshape(lengths.shape)
        for end, tried, inside in zip(active, trials, verdicts, strict=True):
            if inside.any():
                inner[end] = tried[inside][-1]
            reach[end] *= _TRIALS if inside[-1] else 1 / _TRIALS
            bracketed[end] = not inside[-1]
    ends = np.sum(np.abs(normals) * inner, axis=1) + normals.sum(axis=1) * np.where(bracketed, reach, 1.0)
    return np.clip(ends.reshape(2, axes), 0.0, 1.0)


@dataclass(frozen=True)
class Widening:
    """It names the parameters whose ranges the model's errors make wide, and which of its two errors do so."""

    names: tuple[str, ...] = ()
    by_reduction: bool = False
    by_mesh: bool = False
    #: The largest relative bound on the traces' reduction error, at the best fit and towards the ranges' ends.
    bound: float = 0.0


def _towards_ends(best: Array, ends: Array) -> Array:
    """Return the best fit, and positions on the way from it to each end of each range."""
    positions = [best]
    for (_, axis), end in np.ndenumerate(ends):
        for fraction in (0.25, 0.5, 0.75, 1.0):
            position = best.copy()
            position[axis] += fraction * (end - best[axis])
            positions.append(position)
    return np.array(positions)


def widening(criterion: DiscrepancyCriterion, noise: float, ends: Array) -> Widening:
    """If a range is wide, find the ranges again without the model's errors. ``ends`` are the parameters' `extent`."""
    widths = ends[1] - ends[0]
    wide = (widths >= _WIDE) | (criterion.best.error[0] > LARGE_ERROR)
    if not wide.any():
        return Widening()
    low, high = extent(criterion.only(reduction=False, mesh=False), noise, len(widths))
    widened = widths > _WIDENED * (high - low)
    if not np.any(wide & widened):
        return Widening()
    # The bound may nearly vanish at a point, so the best fit alone may not show it.
    positions = _towards_ends(criterion.optimum.minima[0], ends)
    bound = float(criterion.only(reduction=True, mesh=False).assess(positions).error.max())
    mesh = float(criterion.only(reduction=False, mesh=True).assess(positions).error.max())
    return Widening(
        names=tuple(compress(criterion.misfit.model.box.ranges, widened)),
        by_reduction=min(bound, 1.0) >= _COMPARABLE * min(mesh, 1.0),
        by_mesh=min(mesh, 1.0) >= _COMPARABLE * min(bound, 1.0),
        bound=bound,
    )
