"""Sources in a medium without walls, and pressure waves around a disc or a ball in it."""

import numpy as np
from scipy import special

from .laplace import Array


def free_response(s: Array, source: Array, receivers: Array, speed: float, width: float = 0.0) -> Array:
    """(receiver, s) in 2D or 3D, for a point, or for a Gaussian that ends before the receivers."""
    dimension, rate = len(source), s / speed
    distances = np.linalg.norm(receivers - source, axis=1)[:, None]
    if dimension == 2:
        green = special.kv(0, rate * distances) / (2 * np.pi)
    else:
        green = np.exp(-rate * distances) / (4 * np.pi * distances)
    strength = (2 * np.pi * width**2) ** (dimension / 2) * np.exp((rate * width) ** 2 / 2) if width else 1.0
    return strength * green / speed**2


def scattered_response(
    s: Array, source: Array, receivers: Array, speed: float, radius: float, contrasts: tuple[float, float]
) -> Array:
    """What a disc or ball around the origin adds outside itself to a point's `free_response`.

    ``contrasts`` are its speed and density, over those around it.
    """
    half, rate = (len(source) - 2) / 2, s / speed
    near, far = np.linalg.norm(source), np.linalg.norm(receivers, axis=1)[:, None]
    cosines = np.clip(receivers @ source / (near * far[:, 0]), -1.0, 1.0)[:, None]
    outer, inner = rate * radius, rate * radius / contrasts[0]
    total = np.zeros((len(receivers), len(s)), dtype=complex)
    for n in range(int(np.abs(outer).max()) + 20):
        order = n + half
        slope = (inner * special.ivp(order, inner) / special.iv(order, inner) - half) / contrasts[1] + half
        echo = slope * special.iv(order, outer) - outer * special.ivp(order, outer)
        echo /= outer * special.kvp(order, outer) - slope * special.kv(order, outer)
        if half:
            angular = order * special.eval_legendre(n, cosines) / np.sqrt(near * far)
        else:
            angular = (2 if n else 1) * np.cos(n * np.arccos(cosines))
        total += angular * (echo * special.kv(order, rate * near)) * special.kv(order, rate * far)
    return total / (2 * np.pi * speed**2)
