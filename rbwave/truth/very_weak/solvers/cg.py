"""Preconditioned CG, for the solves inside a solver. It is flexible: the preconditioner may be an iteration too."""

from collections.abc import Callable

import numpy as np

from rbwave.arrays import Array

Map = Callable[[Array], Array]


def conjugate_gradients(
    apply: Map, precondition: Map, load: Array, reduction: float, limit: int = 500
) -> tuple[Array, float, int]:
    """An iterate, its relative residual in the preconditioner's norm, which aims for ``reduction``, and the steps."""
    solution, residual, steps = np.zeros(load.shape), load.copy(), 0
    direction = precondition(residual)
    first = square = np.vdot(residual, direction)
    while steps < limit and square > reduction**2 * first:
        image = apply(direction)
        curvature = np.vdot(direction, image)
        if not curvature > 0:
            break
        length = np.vdot(direction, residual) / curvature
        solution += length * direction
        residual -= length * image
        preconditioned = precondition(residual)
        square, steps = np.vdot(residual, preconditioned), steps + 1
        direction = preconditioned - np.vdot(preconditioned, image) / curvature * direction
    return solution, float(np.sqrt(np.abs(square / first))) if first else 0.0, steps
