"""A parameter's 95% interval allows for the noise and for the forward model's error.

Near a minimum, an error e of the data or the model moves parameter i in proportion to w·e, for a unit vector w. Noise
makes that product normal, and the model's error adds a bias of at most its norm. The radius that holds their sum with
95% probability gives the bias-aware interval. Its ends lie where the parameter's profile of the squared misfit has
risen by the square of that radius, which carries it over to curved valleys and to the faces of the box.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chndtrix, ndtri

from rbwave.arrays import Array
from rbwave.fitting.discrepancy import DiscrepancyCriterion
from rbwave.fitting.misfit import Misfit
from rbwave.fitting.optimum import Optimum
from rbwave.fitting.posterior import Posterior
from rbwave.fitting.projection import TINY
from rbwave.fitting.ranges import inverse_root
from rbwave.fitting.search import descend

CONFIDENCE = 0.95
#: Beyond a bias of this many standard deviations, only one tail of the noise matters.
_ONE_SIDED = 5.0
#: No radius is smaller than this round-off, for data of norm 1.
_ROUND_OFF = 1e-10
#: An end is found once its misfit has risen by the radius up to this fraction, or after so many rounds.
_PRECISION = 0.02
_MAX_ROUNDS = 12
#: In one round, an end's distance from the best fit changes by at most this factor.
_MAX_FACTOR = 3.0
#: These are the tolerance, as a fraction of the squared radius, and the maximum steps of the descent at each end.
_TOLERANCE = 0.02
_MAX_STEPS = 6
#: Real solves are repeated, at most so often, for an end that they have moved by more than this factor.
_MAX_CONFIRMATIONS = 3
_CONFIRMED = 1.25


def model_error(criterion: DiscrepancyCriterion) -> float:
    """Return the norm of the model's error that is allowed for, relative to the data's.

    Signal in the residual shows an error whose other part has moved the parameters. That part is taken to be as large.
    """
    optimum = criterion.optimum
    known = float(criterion.best.error[0] * criterion.best.norm[0])
    return max(known, optimum.signal if optimum.leaves_signal else 0.0)


def bias_aware_radius(deviations: Array, bias: float) -> Array:
    """Return the 95% quantile of |normal + bias|, for normal numbers with these standard deviations."""
    deviations = np.maximum(deviations, _ROUND_OFF)
    ratios = bias / deviations
    folded = deviations * np.sqrt(chndtrix(CONFIDENCE, 1, np.minimum(ratios, _ONE_SIDED) ** 2))
    return np.where(ratios < _ONE_SIDED, folded, bias + ndtri(CONFIDENCE) * deviations)


class LocalShape(NamedTuple):
    """It describes the valley of the best fit to first order. Each array has a row for each parameter."""

    #: The rise in the residual's norm at which the parameter's interval ends.
    radii: Array
    #: The position's change, with all else fitted anew, that takes the parameter to the upper end of its interval.
    steps: Array


def local_shape(optimum: Optimum, posterior: Posterior, bias: float) -> LocalShape:
    """Find each parameter's radius, and the way to its ends."""
    misfit = optimum.misfit
    count = misfit.parameter_count
    jacobian = optimum.jacobian[: misfit.dimension]
    # The ridge only keeps a direction finite along which the traces do not change at all.
    root = inverse_root(jacobian.T, bias_aware_radius(np.array(posterior.deviation), bias) ** 2 / 100)
    inverse = (root @ root.T)[:count]
    radii = bias_aware_radius(posterior.deviations_along(inverse @ jacobian), bias)
    return LocalShape(radii, inverse * (radii / np.sqrt(np.diag(inverse)))[:, None])


def _axes(count: int) -> tuple[Array, Array]:
    """Return the axis and the outward sign of each end. The lower ends come first."""
    return np.tile(np.arange(count), 2), np.repeat([-1.0, 1.0], count)


def profile_ends(misfit: Misfit, best: Array, cost: float, shape: LocalShape) -> Array:
    """Return the positions (end, axis) at which each profile has risen by its radius, or has reached a face."""
    axes, signs = _axes(len(shape.radii))
    ends = np.arange(len(axes))
    radii = shape.radii[axes]
    room = np.where(signs > 0, 1 - best[axes], best[axes])
    offsets = signs[:, None] * shape.steps[axes]
    distances = np.minimum(np.abs(offsets[ends, axes]), room)
    # These distances from the best fit are known to lie inside the interval, and outside it.
    inside = np.zeros(len(ends))
    outside = np.full(len(ends), np.inf)
    positions = np.tile(best, (len(ends), 1))
    active = ends[room > 0]
    for _ in range(_MAX_ROUNDS):
        if not active.size:
            break
        stretch = distances[active] / (np.abs(offsets[active, axes[active]]) + TINY)
        trials = np.clip(best + stretch[:, None] * offsets[active], 0.0, 1.0)
        frozen = np.arange(len(best)) == axes[active, None]
        trials[frozen] = np.clip(best[axes[active]] + signs[active] * distances[active], 0.0, 1.0)
        tolerance = _TOLERANCE * radii.min() ** 2 / (cost + radii.max() ** 2)
        positions[active], costs = descend(misfit.linearize, trials, tolerance, _MAX_STEPS, frozen)
        rises = np.sqrt(np.maximum(costs - cost, TINY)) / radii[active]
        # A trial far outside may have left the valley, and its direction would lead the next ones astray.
        near = active[rises < _MAX_FACTOR]
        offsets[near] = positions[near] - best
        now = distances[active]
        inside[active] = np.where(rises < 1, now, inside[active])
        outside[active] = np.where(rises < 1, outside[active], now)
        guesses = now * np.clip(1 / rises, 1 / _MAX_FACTOR, _MAX_FACTOR)
        is_bracketed = (inside[active] < guesses) & (guesses < outside[active])
        guesses = np.minimum(np.where(is_bracketed, guesses, (inside + outside)[active] / 2), room[active])
        distances[active] = guesses
        active = active[np.abs(guesses - now) > _PRECISION * now]
    # An end that has not settled errs outwards.
    distances[active] = np.minimum(outside[active], room[active])
    positions[ends, axes] = np.where(distances >= room, signs > 0, best[axes] + signs * distances)
    return positions


def _residuals(misfit: Misfit, positions: Array) -> Array:
    """Return the residuals (position, channel · row)."""
    residuals: dict[int, Array] = {}
    for rows, traces, delays in misfit.batches(positions):
        residual = misfit.projected(*misfit.sampled(traces.basis, traces.coefficients, delays)).residual
        residuals.update(zip(np.arange(len(positions))[rows], residual.reshape(len(residual), -1), strict=True))
    return np.array([residuals[row] for row in range(len(positions))])


def confirmed_ends(optimum: Optimum, exact: Misfit, positions: Array) -> Array:
    """Solve the ``exact`` model at the linearization's ends, and move out each where its traces have changed less.

    What the other axes could make up for is projected out of each change, so that a curved valley needs no descent.
    """
    best = optimum.minima[0]
    axes, signs = _axes(len(positions) // 2)
    jacobian = optimum.jacobian[: len(best)]

    def unexplained(changes: Array, ends: Array) -> Array:
        norms = []
        for change, axis in zip(changes, axes[ends], strict=True):
            others = np.delete(jacobian, axis, axis=0).T
            norms.append(np.linalg.norm(change - others @ np.linalg.lstsq(others, change, rcond=1e-10)[0]))
        return np.array(norms)

    positions = positions.copy()
    active = np.arange(len(positions))
    targets = unexplained((positions - best) @ jacobian, active)
    for _ in range(_MAX_CONFIRMATIONS):
        active = active[positions[active, axes[active]] != (signs[active] > 0)]
        if not active.size:
            break
        reached = unexplained(_residuals(exact, positions[active]) - optimum.linear.residual.ravel(), active)
        factors = np.clip(targets[active] / (reached + TINY), 1.0, _MAX_FACTOR)
        positions[active] = np.clip(best + factors[:, None] * (positions[active] - best), 0.0, 1.0)
        active = active[factors > _CONFIRMED]
    # The misfit hardly rises towards an end that is still moving, so nothing is ruled out on that side.
    positions[active, axes[active]] = signs[active] > 0
    return positions


def corners(positions: Array) -> Array:
    """Return the box (2, parameter) whose faces hold these ends (end, axis)."""
    axes, _ = _axes(len(positions) // 2)
    return positions[np.arange(len(axes)), axes].reshape(2, -1)
