"""Fading a series out smoothly below its cutoff, so that it converges away from points and jumps too."""

import numpy as np
from scipy.special import erf, erfc

from rbwave.arrays import Array
from rbwave.problem.geometry.shapes import Point
from rbwave.problem.problem import Problem
from rbwave.truth.quadrature.splines import gauss_rule

#: The middles of three fades as shares of the cutoff, and their relative width.
_MIDDLES = 0.8 ** np.arange(1, 4)
_WIDTH = 0.085
#: Beyond this many radians of the cutoff, the fades leave a kink no effect.
_NEAR = 200.0


def fades(shares: Array) -> Array:
    """The weights (fade, mode) of modes at these shares of the cutoff. The first fade keeps the most."""
    return erfc((shares / _MIDDLES[:, None] - 1) / _WIDTH) / 2


def _lost(distances: Array, widths: Array) -> Array:
    """∫ (1 - fade) cos(k distance) exp(-(k width)² / 2) / k² over k > 0, for the cutoff 1."""
    k, weights = gauss_rule(np.linspace(0.25, 1.0, 25), 10)
    waves = np.cos(np.outer(k, distances)) * np.exp(-(np.outer(k, widths) ** 2) / 2)
    low, low_weights = gauss_rule(np.linspace(0.0, 0.25, 9), 10)
    below = (low_weights / low**2) @ (1 - np.cos(np.outer(low, distances)) * np.exp(-(np.outer(low, widths) ** 2) / 2))
    scaled = distances / (np.sqrt(2) * np.maximum(widths, 1e-100))
    mean_distance = distances * erf(scaled) + widths * np.sqrt(2 / np.pi) * np.exp(-(scaled**2))
    # With 1 in place of the waves' factor the whole integral has a closed form, and below 1/4 no fade acts.
    return below + 4 - (fades(k) * weights / k**2) @ waves - np.pi / 2 * mean_distance


def lost_kink(problem: Problem, point: Point, speeds: Array, top: float, centers: Array, widths: Array) -> Array:
    """What each fade takes from the receivers near a point source in 1D, as a multiple (fade, receiver) of its wavelet.

    The modes above the frequency ``top`` follow the wavelet without inertia, and together form the kink at the source.
    """
    (place,), (length,), (walls,) = point.center, problem.size, problem.walls
    speed = speeds[np.searchsorted([layer.stop for layer in problem.layers[:-1]], place)]
    images = zip(
        (place, -place, 2 * length - place), (1, *(-1 if wall == "dirichlet" else 1 for wall in walls)), strict=True
    )
    lost, widths = np.zeros((len(_MIDDLES), len(centers))), widths[:, 0] * top / speed
    for image, sign in images:
        distances = np.abs(centers[:, 0] - image) * top / speed
        near = (distances < _NEAR) & (widths < 20)
        lost[:, near] += sign * _lost(distances[near], widths[near])
    return lost * point.amplitude / (np.pi * speed * top)
