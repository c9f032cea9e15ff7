"""Plain preconditioned CG, for the solves inside a solver."""

from collections.abc import Callable

import numpy as np

from rbwave.arrays import Array

Map = Callable[[Array], Array]


def conjugate_gradients(
    apply: Map, precondition: Map, load: Array, reduction: float, limit: int = 500
) -> tuple[Array, float]:
    """An iterate and its relative residual, in the preconditioner's norm. The aim for that is ``reduction``."""
    solution, residual = np.zeros(load.shape), load.copy()
    direction = precondition(residual)
    first = square = np.vdot(residual, direction)
    for _ in range(limit):
        if square <= reduction**2 * first:
            break
        image = apply(direction)
        curvature = np.vdot(direction, image)
        if not curvature > 0:
            break
        solution += square / curvature * direction
        residual -= square / curvature * image
        preconditioned = precondition(residual)
        previous, square = square, np.vdot(residual, preconditioned)
        direction = preconditioned + square / previous * direction
    return solution, float(np.sqrt(np.abs(square / first))) if first else 0.0
