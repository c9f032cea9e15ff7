"""Integrate arbitrary functions of one variable against splines. Bisection locates their jumps and kinks."""

import numpy as np
from numpy.typing import ArrayLike

from rbwave.arrays import Array
from rbwave.truth.quadrature.cells import Cells, breaks_between, gauss_between, subdivide
from rbwave.truth.quadrature.sampling import RESOLUTION, Integrand, lobatto

# The first samples are at most 1/30,000 of the interval apart. A narrower pulse can be missed.
PIECES = 4096
NODES = 13
# Each piece may have this error, relative to ∫|f| over the whole interval.
TOLERANCE = 1e-14
# Bisection may create this many pieces, and halve one this many times.
BUDGET = 400_000
DEPTH = 80


def _diverges(integrand: Integrand, point: float, ends: Array) -> bool:
    """Return whether ∫|f| over the distances d to 2d from ``point`` fails to shrink with d."""
    distances = np.abs(ends).max() * np.array([1e-11, 1e-8])
    offsets, weights = gauss_between(distances, 2 * distances, 4)
    sides = [x for x in (point - offsets, point + offsets) if ends[0] < x.min() and x.max() < ends[1]]
    near, far = sum(((np.abs(integrand(x)) * weights).sum(axis=1) for x in sides), np.zeros(2))
    return bool(near > 0.9 * far)


def _bisect(integrand: Integrand, cells: Cells, known_breaks: ArrayLike) -> tuple[Array, float, float | None]:
    """Return the load, its estimated relative error, and a point where the integral diverges, if there is one."""
    stencil = lobatto(NODES)
    ends = cells.breaks[[0, -1]]
    breaks = breaks_between(*ends, cells.breaks, known_breaks)
    breaks = subdivide(breaks, PIECES)
    lower, upper = breaks[:-1], breaks[1:]
    load = np.zeros(cells.size)
    mass = 0.0
    error = 0.0
    work = 0
    worst = 0.0
    suspect = 0.0
    for depth in range(DEPTH + 1):
        values = integrand(stencil.points(lower, upper))
        widths = upper - lower
        masses = np.abs(values) @ stencil.weights * widths
        errors = np.abs(values @ stencil.to_legendre[-3:].T).sum(axis=1) * widths
        rough = errors > TOLERANCE * (mass + masses.sum())
        split = rough & (widths > RESOLUTION * np.abs(upper))
        work += 2 * int(split.sum())
        if depth == DEPTH or work > BUDGET:
            split[:] = False
        left_over = errors * (rough & ~split)
        if left_over.max() > worst:
            worst = left_over.max()
            suspect = lower[left_over.argmax()]
        mass = mass + masses[~split].sum()
        error = error + left_over.sum()
        indices, weights = stencil.moments(cells, lower[~split], upper[~split])
        parts = np.einsum("in,inf->if", values[~split], weights)
        load += np.bincount(indices.ravel(), parts.ravel(), cells.size)
        if not split.any():
            break
        middle = (lower[split] + upper[split]) / 2
        lower, upper = np.concatenate([lower[split], middle]), np.concatenate([middle, upper[split]])
    if error == 0:
        return load, 0.0, None
    return load, error / mass, suspect if _diverges(integrand, suspect, ends) else None


def find_pole(integrand: Integrand, lower: float, upper: float) -> float | None:
    """Return a point of the interval near which the function is not integrable, or None."""
    return _bisect(integrand, Cells.constant(lower, upper), ())[2]


def integrate_line(integrand: Integrand, cells: Cells, known_breaks: ArrayLike = ()) -> Array:
    """Return the load of a function that is smooth, except at ``known_breaks`` and at a few unknown points."""
    load, error, pole = _bisect(integrand, cells, known_breaks)
    if pole is not None:
        raise integrand.not_integrable(np.array([pole]))
    integrand.report(error)
    return load
