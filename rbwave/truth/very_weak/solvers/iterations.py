"""These iterations turn an approximate inverse of B into an accurate solution."""

from collections.abc import Callable

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import ConvergenceError

Map = Callable[[Array], Array]

_MAX_CORRECTIONS = 40
#: Refinement has stalled once a correction is not below this fraction of the last.
_STALLED = 0.7


def conjugate_gradients(
    apply: Map, precondition: Map, load: Array, reduction: float, limit: int = 500
) -> tuple[Array, float, int]:
    """Return the iterate, its relative residual in the preconditioner's norm, and the number of steps.

    It stops once that residual is below ``reduction``. It is flexible: the preconditioner may be an iteration too.
    """
    solution = np.zeros(load.shape)
    residual = load.copy()
    steps = 0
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
        square = np.vdot(residual, preconditioned)
        steps += 1
        direction = preconditioned - np.vdot(preconditioned, image) / curvature * direction
    return solution, float(np.sqrt(np.abs(square / first))) if first else 0.0, steps


def refine(
    apply: Map,
    approximate: Callable[[Array, float], Array],
    load: Array,
    solution: Array,
    tolerance: float,
    floor: float,
) -> tuple[Array, list[float]]:
    """Refine ``solution`` until the relative L2 error is below ``tolerance``, and return those errors too.

    ``approximate(residual, reduction)`` should reduce the error by about that factor. The error is
    sqrt(rᵀB⁻¹r), so each correction measures it. If round-off stops the progress, an error below
    ``floor`` is accepted.
    """
    errors: list[float] = []
    if not load.any():
        return solution, errors
    reduction = 1e-2
    for _ in range(_MAX_CORRECTIONS):
        residual = load - apply(solution)
        correction = approximate(residual, reduction)
        solution = solution + correction
        errors.append(float(np.sqrt(np.abs(np.vdot(residual, correction) / np.vdot(load, solution)))))
        if errors[-1] <= tolerance:
            return solution, errors
        if len(errors) > 1 and not errors[-1] < _STALLED * errors[-2]:
            break
        reduction = min(1e-2, 10 * tolerance / errors[-1])
    if errors[-1] <= floor:
        return solution, errors
    raise ConvergenceError(
        f"the truth solve stalled at a relative error of {errors[-1]:.1e}, because the operator is too "
        "ill-conditioned; use thicker layers, a smaller contrast in speed, or fewer or more even steps "
        "(add cells and steps under [discretization] if it has no mesh)"
    )
