"""Iterative refinement, which turns an approximate inverse of B into a solution of known accuracy."""

from collections.abc import Callable

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import ConvergenceError

_MOST_STEPS = 40


def refine(
    apply: Callable[[Array], Array],
    approximate: Callable[[Array, float], Array],
    load: Array,
    solution: Array,
    tolerance: float,
    floor: float,
) -> tuple[Array, list[float]]:
    """Improve ``solution`` until the relative L2 error is below ``tolerance``, and return those errors too.

    ``approximate(residual, reduction)`` should reduce the error by about that factor. The error is
    sqrt(rᵀB⁻¹r), so each correction measures it. If round-off stops the progress, an error below
    ``floor`` is accepted.
    """
    errors: list[float] = []
    if not load.any():
        return solution, errors
    reduction = 1e-2
    for _ in range(_MOST_STEPS):
        residual = load - apply(solution)
        correction = approximate(residual, reduction)
        solution = solution + correction
        errors.append(float(np.sqrt(np.abs(np.vdot(residual, correction) / np.vdot(load, solution)))))
        if errors[-1] <= tolerance:
            return solution, errors
        if len(errors) > 1 and not errors[-1] < 0.7 * errors[-2]:
            break
        reduction = min(1e-2, 10 * tolerance / errors[-1])
    if errors[-1] <= floor:
        return solution, errors
    raise ConvergenceError(
        f"the truth solve stalled at a relative error of {errors[-1]:.1e}, because the operator is too "
        "ill-conditioned; use thicker layers, a smaller contrast in speed, or fewer or more even steps "
        "(add cells and steps under [discretization] if it has no mesh)"
    )
