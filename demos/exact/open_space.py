"""Sources in a medium without walls, and pressure waves around a disc or a ball in it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .laplace import Array


class Shell(NamedTuple):
    """A material up to a radius. Its speed and density are relative to those of the open medium."""

    radius: float
    speed: float
    density: float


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


def _slope_outside(order: float, half: float, rate: Array, shells: Sequence[Shell]) -> Array:
    """Return r u' / u + half just outside the outermost shell, for the wave of this order that is regular within."""
    flux = None
    for number, shell in enumerate(shells):
        outer = rate * shell.radius / shell.speed
        value, slope = special.iv(order, outer), special.ivp(order, outer)
        if flux is not None:
            inner = rate * shells[number - 1].radius / shell.speed
            echo = _echo(order, inner, flux * shell.density + half)
            value, slope = value + echo * special.kv(order, outer), slope + echo * special.kvp(order, outer)
        flux = (outer * slope / value - half) / shell.density
    return flux + half


def _echo(order: float, argument: Array, slope: Array) -> Array:
    """Return the factor of K for which I + factor × K has this logarithmic slope."""
    regular = slope * special.iv(order, argument) - argument * special.ivp(order, argument)
    return regular / (argument * special.kvp(order, argument) - slope * special.kv(order, argument))


def scattered_response(s: Array, source: Array, receivers: Array, speed: float, shells: Sequence[Shell]) -> Array:
    """What concentric discs or balls around the origin add outside themselves to a point's `free_response`.

    The ``shells`` are listed from the center outwards.
    """
    half, rate = (len(source) - 2) / 2, s / speed
    near, far = np.linalg.norm(source), np.linalg.norm(receivers, axis=1)[:, None]
    cosines = np.clip(receivers @ source / (near * far[:, 0]), -1.0, 1.0)[:, None]
    outer = rate * shells[-1].radius
    total = np.zeros((len(receivers), len(s)), dtype=complex)
    for n in range(int(np.abs(outer).max()) + 20):
        order = n + half
        echo = _echo(order, outer, _slope_outside(order, half, rate, shells))
        if half:
            angular = order * special.eval_legendre(n, cosines) / np.sqrt(near * far)
        else:
            angular = (2 if n else 1) * np.cos(n * np.arccos(cosines))
        total += angular * (echo * special.kv(order, rate * near)) * special.kv(order, rate * far)
    return total / (2 * np.pi * speed**2)
