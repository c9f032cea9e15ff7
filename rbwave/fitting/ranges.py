"""The box around the points that the data cannot rule out."""

import numpy as np

from rbwave.arrays import Array
from rbwave.fitting.allowance import Allowance
from rbwave.fitting.optimum import Optimum
from rbwave.fitting.search import descend

#: Places that each end tries in one round.
_TRIALS = 6
#: An end is found once its bracket is this share of its distance from the best fit.
_PRECISION = 4e-3


def profile(optimum: Optimum, axis: int, count: int) -> Array:
    """Points of least misfit along one axis. They are densest around the best fit."""
    misfit, best = optimum.misfit, optimum.minima[0]
    near = best[axis] + np.outer([-1, 1], np.geomspace(1e-5, 2 / count, 8)).ravel()
    places = np.unique(np.clip([*np.linspace(0, 1, count), *near, best[axis]], 0, 1))
    if misfit.dimension == 1:
        return places[:, None]
    # Each place starts from the best fit, and from the best point that is known nearby.
    known = np.vstack([optimum.minima, optimum.scanned])
    known = known[np.argsort(misfit.measure(known)[0])]
    nearby = known[np.argmax(np.abs(known[:, axis] - places[:, None]) < 1 / count, axis=1)]
    starts = np.vstack([nearby, np.tile(best, (len(places), 1))])
    starts[:, axis], frozen = np.tile(places, 2), np.tile(np.arange(len(best)) == axis, (len(starts), 1))
    units, costs = descend(misfit.linearize, starts, 1e-3, 12, frozen)
    return units.reshape(2, len(places), -1)[costs.reshape(2, -1).argmin(axis=0), np.arange(len(places))]


def extent(allowance: Allowance, noise: float, axes: int) -> Array:
    """The box's corners (2, axis) in the unit cube, for its first ``axes``. They err outwards.

    Each end moves out from the furthest known member, with the other axes fitted anew at each place, so that it
    follows a curved valley, or one along a face.
    """
    misfit, optimum = allowance.misfit, allowance.optimum
    best, others = optimum.minima[0], np.vstack([optimum.minima, optimum.scanned])
    members = np.vstack([best, others[allowance.admits(others, noise)]])
    slopes = optimum.slopes[: misfit.dimension].reshape(misfit.dimension, -1)
    room = max(allowance.allowed(allowance.best, noise)[0] ** 2 - allowance.least**2, 1e-24)
    # The region is this ellipsoid if the residual is linear.
    root = np.linalg.inv(np.linalg.qr(np.vstack([slopes.T / np.sqrt(room), np.eye(len(slopes))]), mode="r"))
    aims = np.vstack([-np.eye(misfit.dimension)[:axes], np.eye(misfit.dimension)[:axes]])
    directions = aims @ root @ root.T
    variances = np.sum(directions * aims, axis=1)
    directions, inner = directions / variances[:, None], members[np.argmax(members @ aims.T, axis=0)]
    # How far to look beyond the inner point, and whether that place was outside.
    reach, bracketed = 2 * np.sqrt(variances), np.zeros(len(aims), bool)
    for _ in range(40):
        left = np.sum(aims * ((aims > 0) - inner), axis=1)
        reach = np.minimum(reach, left)
        found = bracketed & (reach < _PRECISION * np.sum(aims * (inner - best), axis=1) + 1e-13)
        if not (going := np.flatnonzero(~found & (left > 0))).size:
            break
        lengths = reach[going, None] * np.arange(1, _TRIALS + 1) / _TRIALS
        trials = np.clip(inner[going, None] + (1 + 1e-12) * lengths[..., None] * directions[going, None], 0, 1)
        flat = trials.reshape(-1, misfit.dimension)
        if misfit.dimension > 1:
            flat[:] = descend(misfit.linearize, flat, 1e-5, 6, np.repeat(aims[going] != 0, _TRIALS, axis=0))[0]
        for end, tried, inside in zip(going, trials, allowance.admits(flat, noise).reshape(lengths.shape), strict=True):
            inner[end] = tried[inside][-1] if inside.any() else inner[end]
            reach[end], bracketed[end] = reach[end] * (_TRIALS if inside[-1] else 1 / _TRIALS), not inside[-1]
    ends = np.sum(np.abs(aims) * inner, axis=1) + aims.sum(axis=1) * np.where(bracketed, reach, 1.0)
    return np.clip(ends.reshape(2, axes), 0.0, 1.0)
