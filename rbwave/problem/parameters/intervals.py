"""Certain bounds of a coefficient over the range, by interval arithmetic with bisection.

Rounding is monotone, so the intervals hold the values that are computed at any point, and an exact zero stays one.
"""

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.parameters import coefficients as step
from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.parameters.coefficients import Coefficients

#: The boxes that one formula may take.
_BUDGET = 200_000
_LARGEST = 1e60


def _hull(function: np.ufunc, left: Array, right: Array) -> Array:
    corners = function(left[:, None], right[None]).reshape(4, -1)
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def _holds_zero(interval: Array) -> Array:
    return (interval[0] <= 0) & (interval[1] >= 0)


def _power(base: Array, exponent: Array) -> Array:
    # NumPy rounds some constant powers in a way of their own.
    is_constant = (exponent == exponent[0, 0]).all()
    result = np.sort(np.power(base, exponent[0, 0]), axis=0) if is_constant else _hull(np.power, base, exponent)
    whole = (exponent[0] == exponent[1]) & (exponent[0] % 1 == 0)
    result[0] = np.where(_holds_zero(base) & (exponent[0] > 0), np.minimum(result[0], 0), result[0])
    return np.where(((base[0] < 0) & ~whole) | (_holds_zero(base) & (exponent[0] < 0)), np.nan, result)


def _sine(angle: Array) -> Array:
    result = np.sort(np.sin(angle), axis=0)
    for end, peak in enumerate((-1, 1)):
        turns = angle / (2 * np.pi) - peak / 4
        margin = 1e-15 * (1 + np.abs(turns))
        result[end] = np.where(np.floor(turns[1] + margin[1]) >= turns[0] - margin[0], peak, result[end])
    return result


def enclosure(formula: Coefficients, boxes: Array) -> Array:
    """From boxes (2, box, parameter), the intervals (2, box). They are NaN where a step may not be finite."""
    registers, finite = list(np.moveaxis(boxes, -1, 0)), np.ones(boxes.shape[1], bool)
    steps = dict(enumerate(formula.steps.tolist(), len(registers)))

    def is_magnitude(left: int, right: int) -> bool:
        """Whether max(left, right) is how ``abs`` is written."""
        operation, first, second = steps.get(right, (-1, 0, 0))
        return operation == step.SUBTRACT and second == left and not registers[first].any()

    for operation, left, right in steps.values():
        if operation < 0:
            result = np.full(boxes.shape[:2], formula.constants[left])
        elif operation == step.POWER:
            result = _power(registers[left], registers[right])
        elif operation == step.SIN:
            result = _sine(registers[left])
        elif (function := step.OPERATIONS[operation]).nin == 1:
            result = function(registers[left])
        else:
            result = _hull(function, registers[left], registers[right])
        if operation == step.DIVIDE:
            finite &= ~_holds_zero(registers[right])
        if (operation == step.MULTIPLY and left == right) or (operation == step.MAXIMUM and is_magnitude(left, right)):
            result = np.maximum(result, 0.0)
        finite &= np.isfinite(result).all(axis=0)
        registers.append(result)
    return np.where(finite, registers[formula.results[0]], np.nan)


def used_parameters(formula: Coefficients) -> list[int]:
    read = set(formula.results.tolist())
    for operation, *operands in formula.steps.tolist():
        read.update(operands[: step.OPERATIONS[operation].nin] if operation >= 0 else ())
    return [number for number in range(len(formula.names)) if number in read]


@np.errstate(all="ignore")
def bounds(text: str, box: ParameterBox, *, signed: bool = False) -> tuple[float, float]:
    """Two bounds. Raises ValueError unless the formula is finite and, if not ``signed``, never negative.

    The lower bound is at least half the least value, as far as the budget reaches.
    """
    formula = Coefficients([text], box.ranges)
    axes = used_parameters(formula)

    def place(point: Array) -> str:
        return ", ".join(f"{formula.names[axis]} = {point[axis]:.6g}" for axis in axes) or "every point"

    boxes, low, high, least, spent, depth = box.ends[:, None], np.inf, -np.inf, np.inf, 0, 0
    while boxes.shape[1]:
        points = np.vstack([*boxes, boxes.mean(axis=0)])
        values = formula.values(points)[:, 0]
        for at in np.flatnonzero(~(np.abs(values) <= _LARGEST) | ((values < 0) & (not signed)))[:1]:
            what = (
                "negative" if -_LARGEST <= values[at] < 0 else "too large" if np.isfinite(values[at]) else "not finite"
            )
            raise ValueError(f"is {what} ({values[at]:.3g}) at {place(points[at])}; change it, or narrow the range")
        least, spent, interval = min(least, values.min()), spent + boxes.shape[1], enclosure(formula, boxes)
        valid = interval[0] >= (-np.inf if signed else 0.0)
        last = not axes or spent > _BUDGET or depth >= 50 * len(axes)
        if last and not valid.all():
            at = int(np.argmin(valid))
            what = "finite" if np.isnan(interval[0, at]) else "at least 0"
            fix = "narrow the range" if what == "finite" else "write it as a product, or as max(…, 0)"
            raise ValueError(f"cannot be shown to stay {what} near {place(boxes[:, at].mean(axis=0))}; {fix}")
        done = valid & (last | signed | (interval[0] >= least / 2))
        low, high = interval[0, done].min(initial=low), interval[1, done].max(initial=high)
        boxes = np.repeat(boxes[:, ~done], 2, axis=1)
        if boxes.size:
            axis, depth = axes[depth % len(axes)], depth + 1
            boxes[1, ::2, axis] = boxes[0, 1::2, axis] = boxes[:, ::2, axis].mean(axis=0)
    return float(low), float(high)
