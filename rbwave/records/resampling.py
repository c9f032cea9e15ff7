"""One set of times for channels that have their own. Nothing is interpolated across a gap."""

from collections.abc import Sequence

import numpy as np

from rbwave.arrays import EPSILON, Array, Indices
from rbwave.errors import InputError

#: A step is a gap if it is so many times the median of the steps around it: among even steps, where one lost sample
#: doubles it, and among uneven ones.
_GAP_IF_EVEN = 1.5
_GAP_IF_UNEVEN = 5.0
_NEIGHBORS = 9
#: Steps that differ by less than this fraction are even.
_EVEN = 0.02
_DEGREE = 5
#: Samples that are interpolated at once, for the memory. A spline's dependence on a sample dies out within the margin.
_BLOCK = 2**17
_MARGIN = 100


def _slack(times: Array) -> float:
    return 8 * EPSILON * max(abs(times[0]), abs(times[-1]))


def find_gaps(times: Array) -> Indices:
    """Return the index of the last sample before axis gap."""
    steps = np.diff(times)
    if not len(steps) or steps.max() < _GAP_IF_EVEN * steps.min():
        return np.empty(0, dtype=int)
    from scipy.ndimage import median_filter, minimum_filter

    usual = median_filter(steps, _NEIGHBORS, mode="mirror")
    is_even = minimum_filter(steps, _NEIGHBORS, mode="mirror") > (1 - _EVEN) * usual
    return np.flatnonzero(steps > usual * np.where(is_even, _GAP_IF_EVEN, _GAP_IF_UNEVEN))


def common_span(times: Sequence[Array], label: str) -> Array:
    """Return the densest of the channels' times, from the latest start to the earliest end."""
    start = max(axis[0] for axis in times)
    end = min(axis[-1] for axis in times)
    slack = _slack(np.array([start, end]))
    inside = [axis[axis.searchsorted(start - slack) : axis.searchsorted(end + slack, "right")] for axis in times]
    # One sample more or less at an end is no reason to pass over the first channel.
    count = max(map(len, inside))
    if not count:
        raise InputError(f"{label}: the channels' times do not overlap; keep channels of one recording")
    return next(axis for axis in inside if len(axis) >= max(1, count - 1))


def in_gaps(times: Array, common: Array) -> Array:
    """Return whether axis of the ``common`` times lies in a gap of ``times``."""
    gaps = find_gaps(times)
    slack = _slack(common)
    edges = np.column_stack([times[gaps] + slack, times[gaps + 1] - slack]).ravel()
    return np.searchsorted(edges, common) % 2 == 1


def _interpolated(times: Array, values: Array, wanted: Array) -> Array:
    from scipy.interpolate import make_interp_spline

    if len(times) == 1:
        return np.full(len(wanted), values[0])
    result = np.empty(len(wanted))
    for start in range(0, len(wanted), _BLOCK):
        block = wanted[start : start + _BLOCK]
        low, high = np.searchsorted(times, block[[0, -1]])
        near = slice(max(0, low - _MARGIN), high + _MARGIN)
        steps = np.diff(times[near])
        # Between very uneven samples, a polynomial of high degree would swing far.
        degree = _DEGREE if len(steps) > _DEGREE and steps.max() < 3 * steps.min() else 1
        result[start : start + _BLOCK] = make_interp_spline(times[near], values[near], degree)(block)
    return result


def resampled(times: Array, values: Array, common: Array) -> tuple[Array, bool]:
    """Return the values at the ``common`` times, which lie in no gap, and whether they had to be interpolated."""
    slack = _slack(common)
    nearest = np.minimum(np.searchsorted(times, common - slack), len(times) - 1)
    if np.abs(times[nearest] - common).max() <= slack:
        return values[nearest], False
    starts = find_gaps(times) + 1
    wanted = np.split(common, np.searchsorted(common, (times[starts - 1] + times[starts]) / 2))
    pieces = zip(np.split(times, starts), np.split(values, starts), wanted, strict=True)
    return np.concatenate([_interpolated(*piece) for piece in pieces]), True
