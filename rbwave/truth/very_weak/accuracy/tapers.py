"""Taper a series smoothly below its cutoff, so that it converges away from points and jumps too."""

import numpy as np
from scipy.special import erf, erfc

from rbwave.arrays import Array
from rbwave.problem.geometry.shapes import Point
from rbwave.problem.problem import Problem
from rbwave.truth.quadrature.splines import gauss_rule

#: Three tapers have their middles at these fractions of the cutoff, and this relative width.
_MIDDLES = 0.8 ** np.arange(1, 4)
_WIDTH = 0.085
#: Beyond this many radians of the cutoff, the tapers leave a kink no effect.
_NEAR = 200.0


def tapers(fractions: Array) -> Array:
    """Return the weights (taper, mode) of modes at these fractions of the cutoff. The first taper keeps the most."""
    return erfc((fractions / _MIDDLES[:, None] - 1) / _WIDTH) / 2


def _lost(distances: Array, widths: Array) -> Array:
    """Return ∫ (1 - taper) cos(k distance) exp(-(k width)² / 2) / k² over k > 0, for the cutoff 1."""
    k, weights = gauss_rule(np.linspace(0.25, 1.0, 25), 10)
    waves = np.cos(np.outer(k, distances)) * np.exp(-(np.outer(k, widths) ** 2) / 2)
    low, low_weights = gauss_rule(np.linspace(0.0, 0.25, 9), 10)
    below = (low_weights / low**2) @ (1 - np.cos(np.outer(low, distances)) * np.exp(-(np.outer(low, widths) ** 2) / 2))
    scaled = distances / (np.sqrt(2) * np.maximum(widths, 1e-100))
    mean_distance = distances * erf(scaled) + widths * np.sqrt(2 / np.pi) * np.exp(-(scaled**2))
    # With 1 in place of the waves' factor the whole integral has a closed form, and below 1/4 no taper acts.
    return below + 4 - (tapers(k) * weights / k**2) @ waves - np.pi / 2 * mean_distance


def lost_kink(problem: Problem, point: Point, speeds: Array, top: float, centers: Array, widths: Array) -> Array:
    """Return what each taper removes near a point source in 1D, as a multiple (taper, receiver) of its wavelet.

    The modes above the frequency ``top`` follow the wavelet without inertia, and together form the kink at the source.
    """
    (place,) = point.center
    (length,) = problem.size
    (walls,) = problem.walls
    speed = speeds[np.searchsorted([layer.stop for layer in problem.layers[:-1]], place)]
    left, right = (-1 if wall == "dirichlet" else 1 for wall in walls)
    lost = np.zeros((len(_MIDDLES), len(centers)))
    widths = widths[:, 0] * top / speed
    for image, sign in ((place, 1), (-place, left), (2 * length - place, right)):
        distances = np.abs(centers[:, 0] - image) * top / speed
        near = (distances < _NEAR) & (widths < 20)
        lost[:, near] += sign * _lost(distances[near], widths[near])
    return lost * point.amplitude / (np.pi * speed * top)
