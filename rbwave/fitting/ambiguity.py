"""Data may be ambiguous: other minima may fit them as well, or some parameters may make up for each other."""

from collections.abc import Iterator

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.fitting.discrepancy import DiscrepancyCriterion
from rbwave.fitting.optimum import Optimum
from rbwave.fitting.ranges import inverse_root

#: Noise can make the true minimum look worse than another by at most so many standard deviations, in 99.9% of cases.
_DEVIATIONS = 3.1
#: A minimum is separate from another beyond this many times the interval's reach.
_SEPARATE = 2.0
#: It is so only beyond this fraction of a range, too, since descents stop short of a minimum.
_MIN_DISTANCE = 1e-3
#: A parameter is undetermined if its interval covers this fraction of its range.
_WIDE = 0.25
#: Others are to blame for that if it would be this many times narrower with them known.
_INFLATION = 5.0
#: Two undetermined parameters are linked above the first correlation. Any other joins them above the second.
_LINKED = 0.3
_LOCKED = 0.95
#: Differences of the traces below this fraction of the data's norm separate nothing, even in exact data.
_MIN_RADIUS = 1e-4


def alternatives(criterion: DiscrepancyCriterion, deviation: float, bias: float, box: Array) -> Indices:
    """Return the indices of the separate minima that the data do not rule out. ``box`` holds the best fit's intervals.

    If a minimum is the true one, and its traces lie d from the best fit's, then its cost exceeds the best by at most
    2 d r − d² ≤ r². Here r bounds the noise along that difference, of this ``deviation``, plus the model's error.
    """
    optimum = criterion.optimum
    count = box.shape[1]
    # A trained model's error bound varies over the range. A linearization's does not.
    errors = criterion.assess(optimum.minima).reduction - criterion.best.reduction
    radii = _DEVIATIONS * deviation + bias + np.maximum(errors, 0.0) * criterion.best.norm
    # That bound is relative to the model's samples, and so means nothing where a delay has moved the wave out of them.
    is_admitted = criterion.admits(optimum.minima, criterion.likely_noise())
    radii = np.where(is_admitted, radii, _DEVIATIONS * deviation + bias)
    places = optimum.minima[:, :count]
    low, high = _SEPARATE * (box - places[0]) + _MIN_DISTANCE * np.array([[-1.0], [1.0]])
    kept = [0]
    for index in np.flatnonzero(optimum.costs - optimum.costs[0] <= radii**2):
        offsets = places[index] - places[kept]
        if np.any((offsets < low) | (offsets > high), axis=1).all():
            kept.append(int(index))
    return np.array(kept[1:], dtype=int)


def _components(links: Array) -> Iterator[Indices]:
    """Yield the connected components with more than one node, for a symmetric matrix of links."""
    reach = links | np.eye(len(links), dtype=bool)
    for _ in range(len(links).bit_length()):
        reach = reach @ reach
    for node, row in enumerate(reach):
        members = np.flatnonzero(row)
        if len(members) > 1 and members[0] == node:
            yield members


def inseparable(optimum: Optimum, radius: float) -> tuple[tuple[str, ...], ...]:
    """Return the groups of parameters of which the data fix only a combination.

    The data cannot tell traces apart that differ by less than ``radius``.
    """
    misfit = optimum.misfit
    count = misfit.parameter_count
    # A fitted delay stays as it is, because its own warning says what it can pass for.
    rows = optimum.jacobian[:count].T / max(radius, _MIN_RADIUS)
    root = inverse_root(rows, 1.0)
    covariance = root @ root.T
    half_widths = np.sqrt(np.diag(covariance))
    is_inflated = half_widths * np.sqrt(np.sum(rows**2, axis=0) + 1.0) > _INFLATION
    is_open = is_inflated & (2 * half_widths > _WIDE)
    correlation = np.abs(covariance) / np.outer(half_widths, half_widths)
    links = np.outer(is_open, is_open) & (correlation > _LINKED)
    links |= np.outer(is_open, is_inflated) & (correlation > _LOCKED)
    names = list(misfit.model.box.ranges)
    return tuple(tuple(names[member] for member in members) for members in _components(links | links.T))
