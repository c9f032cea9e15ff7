"""Guaranteed bounds of a coefficient over the range, by interval arithmetic with bisection.

Rounding is monotone, so the intervals hold the values that are computed at any point, and an exact zero stays one.
"""

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.parameters import coefficients as step
from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.problem.parameters.formula import PRIMITIVES

#: The bisection of one formula ends after so many boxes, or after so many halvings of each parameter's range.
_MAX_BOXES = 200_000
_MAX_HALVINGS = 50
_MAX_MAGNITUDE = 1e60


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
    """Return intervals (2, box) of the values on boxes (2, box, parameter), or NaN where a step may not be finite."""
    registers = list(np.moveaxis(boxes, -1, 0))
    finite = np.ones(boxes.shape[1], bool)
    steps = dict(enumerate(formula.steps.tolist(), len(registers)))

    def is_magnitude(left: int, right: int) -> bool:
        """Return whether max(left, right) is the expansion of ``abs``."""
        operation, first, second = steps.get(right, (step.CONSTANT, 0, 0))
        return operation == step.SUBTRACT and second == left and not registers[first].any()

    for operation, left, right in steps.values():
        if operation == step.CONSTANT:
            result = np.full(boxes.shape[:2], formula.constants[left])
        elif operation == step.POWER:
            result = _power(registers[left], registers[right])
        elif operation == step.SIN:
            result = _sine(registers[left])
        elif (function := PRIMITIVES[operation]).nin == 1:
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
    """Return the indices of the parameters that the formulas read."""
    read = set(formula.results.tolist())
    for operation, *operands in formula.steps.tolist():
        read.update(operands[: PRIMITIVES[operation].nin] if operation >= 0 else ())
    return [number for number in range(len(formula.names)) if number in read]


def _place(formula: Coefficients, point: Array) -> str:
    return ", ".join(f"{formula.names[axis]} = {point[axis]:.6g}" for axis in used_parameters(formula)) or "every point"


def _sampled_minimum(formula: Coefficients, boxes: Array, signed: bool) -> float:
    """Return the minimum over the boxes' ends and midpoints, and refuse a value there that is not allowed."""
    points = np.vstack([*boxes, boxes.mean(axis=0)])
    values = formula.values(points)[:, 0]
    allowed = (values >= (-_MAX_MAGNITUDE if signed else 0.0)) & (values <= _MAX_MAGNITUDE)
    if allowed.all():
        return float(values.min())
    first = np.argmin(allowed)
    fault = "negative" if abs(values[first]) <= _MAX_MAGNITUDE else "too large"
    fault = fault if np.isfinite(values[first]) else "not finite"
    place = _place(formula, points[first])
    raise ValueError(f"is {fault} ({values[first]:.3g}) at {place}; change it, or narrow the range")


@np.errstate(all="ignore")
def bounds(text: str, box: ParameterBox, *, signed: bool = False) -> tuple[float, float]:
    """Return a lower and an upper bound. Raise ValueError unless the formula is finite and, if not ``signed``, ≥ 0.

    The lower bound is at least half the minimum, as far as the budget of boxes reaches.
    """
    formula = Coefficients([text], box.ranges)
    axes = used_parameters(formula)
    boxes = box.ends[:, None]
    low = minimum = np.inf
    high = -np.inf
    spent = depth = 0
    while boxes.shape[1]:
        minimum = min(minimum, _sampled_minimum(formula, boxes, signed))
        spent += boxes.shape[1]
        interval = enclosure(formula, boxes)
        valid = interval[0] >= (-np.inf if signed else 0.0)
        is_last = not axes or spent > _MAX_BOXES or depth >= _MAX_HALVINGS * len(axes)
        if is_last and not valid.all():
            first = int(np.argmin(valid))
            what = "finite" if np.isnan(interval[0, first]) else "at least 0"
            fix = "narrow the range" if what == "finite" else "write it as a product, or as max(…, 0)"
            place = _place(formula, boxes[:, first].mean(axis=0))
            raise ValueError(f"cannot be shown to stay {what} near {place}; {fix}")
        done = valid & (is_last | signed | (interval[0] >= minimum / 2))
        low = interval[0, done].min(initial=low)
        high = interval[1, done].max(initial=high)
        boxes = np.repeat(boxes[:, ~done], 2, axis=1)
        if boxes.size:
            axis = axes[depth % len(axes)]
            depth += 1
            boxes[1, ::2, axis] = boxes[0, 1::2, axis] = boxes[:, ::2, axis].mean(axis=0)
    return float(low), float(high)
