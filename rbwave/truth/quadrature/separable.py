"""The loads of Gaussians, boxes and points are products of one factor for each axis."""

import numpy as np
from scipy.special import erf

from rbwave.arrays import EPSILON, Array
from rbwave.truth.quadrature.cells import Window, breaks_between, breaks_within, gauss_between
from rbwave.truth.quadrature.splines import Splines

# Beyond this many widths, a Gaussian is below round-off.
REACH = 9


def gaussian_rule(center: float, width: float, breaks: Array, degree: int) -> tuple[Array, Array]:
    """Return points and weights for a Gaussian times piecewise polynomials, exact to round-off."""
    scaled = (breaks - center) / width
    # Steps count from the largest value on the interval, so that a far tail keeps its digits too.
    steps = np.hypot(np.clip(0.0, scaled[0], scaled[-1]), np.arange(REACH + 1))
    pieces = breaks_between(max(scaled[0], -steps[-1]), min(scaled[-1], steps[-1]), scaled, steps, -steps)
    points, weights = gauss_between(pieces[:-1], pieces[1:], 11 + degree // 2)
    return (center + width * points).ravel(), (width * weights * np.exp(-(points**2) / 2)).ravel()


def gaussian_mass(center: float, width: float, window: Window) -> float:
    """Return ∫ exp(-(x - center)² / (2 width²)) over the window."""
    low, high = ((end - center) / (np.sqrt(2) * width) for end in window)
    return float(width * np.sqrt(np.pi / 2) * (erf(high) - erf(low)))


def _apply_rule(axis: Splines, points: Array, weights: Array, derivative: int = 0) -> Array:
    """Return ``weights @ axis.values(points, derivative)``, without products of sparse matrices."""
    load = weights @ axis.b_splines(points, derivative)
    for order in range(derivative, 0, -1):
        load = -np.diff(load * axis.difference_scale(order), prepend=0.0, append=0.0)
    return load @ axis.extraction


def integrate_gaussian(
    center: float, width: float, axis: Splines, derivative: int = 0, window: Window | None = None
) -> Array:
    """Return ∫ exp(-(x - center)² / (2 width²)) φ_i^(derivative) over the axis, or over ``window``."""
    points, weights = gaussian_rule(center, width, breaks_within(axis, window), axis.degree)
    return _apply_rule(axis, points, weights, derivative)


def integrate_interval(lower: float, upper: float, axis: Splines, window: Window | None) -> Array:
    """Return ∫ φ_i from ``lower`` to ``upper``."""
    pieces = np.unique(np.clip(breaks_within(axis, window), lower, upper))
    if len(pieces) < 2:
        return np.zeros(axis.size)
    points, weights = gauss_between(pieces[:-1], pieces[1:], axis.degree // 2 + 1)
    return _apply_rule(axis, points.ravel(), weights.ravel())


def integrate_point(center: float, axis: Splines, window: Window | None) -> Array:
    """Return φ_i(center). Each of two windows gets half of a point on their interface; a wall takes nothing."""
    breaks = breaks_within(axis, window)
    slack = 8 * EPSILON * axis.length
    fraction = 1.0
    for depth, end in ((center - breaks[0], breaks[0]), (breaks[-1] - center, breaks[-1])):
        if depth < -slack:
            fraction = 0.0
        elif depth <= slack and axis.breaks[0] < end < axis.breaks[-1]:
            fraction /= 2
    return _apply_rule(axis, np.clip([center], breaks[0], breaks[-1]), np.array([fraction]))
