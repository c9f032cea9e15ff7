"""Formulas in the parameters, such as ``2 * c**2 / h``: the coefficients of affine terms.

They become a list of steps on registers, which NumPy runs here and a compiled kernel runs in a query. They are
never run as Python.
"""

import ast
import math
from collections.abc import Iterable, Mapping

import numpy as np

from rbwave.arrays import EPSILON, Array, Indices

#: A step is (operation, left register, right register). An operation of one value ignores the right one.
OPERATIONS = np.add, np.subtract, np.multiply, np.divide, np.power, np.minimum, np.maximum, np.exp, np.log, np.sin
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MINIMUM, MAXIMUM, EXP, LOG, SIN = range(len(OPERATIONS))
_OPERATORS = {ast.Add: ADD, ast.Sub: SUBTRACT, ast.Mult: MULTIPLY, ast.Div: DIVIDE, ast.Pow: POWER}
_FUNCTIONS = {"min": MINIMUM, "max": MAXIMUM, "exp": EXP, "log": LOG, "sin": SIN}
#: A derivative at an end of a range is taken this fraction of its size inside, so that a kink at the end stays outside
#: even if round-off has moved it.
_INSIDE = 64 * EPSILON
#: At an end that is zero, the fraction is of the range's width.
_INSIDE_ZERO = 1e-30


class Coefficients:
    """Raises ValueError, with the cause and the mend, unless each formula is arithmetic in these names.

    The registers are the parameters, then one for each step. A step whose operation is -1 takes a constant.
    ``names`` may map the parameters to their ranges, whose ends `slopes` then respects.
    """

    def __init__(self, formulas: Iterable[str], names: Iterable[str]) -> None:
        self.formulas, self.names = tuple(formulas), tuple(names)
        self._ranges = names if isinstance(names, Mapping) else {}
        self._known: dict[tuple[int, int, int], int] = {}
        self._numbers: dict[float, int] = {}
        try:
            results = [self._register(ast.parse(formula.strip(), mode="eval").body) for formula in self.formulas]
        except (SyntaxError, RecursionError, MemoryError, OverflowError):
            raise ValueError("is not plain arithmetic; write it like 2 * name**2") from None
        self.steps: Indices = np.array(list(self._known), dtype=np.intp).reshape(-1, 3)
        self.constants: Array = np.array(list(self._numbers), dtype=float)
        #: The register of each formula.
        self.results: Indices = np.array(results, dtype=np.intp)

    def _step(self, operation: int, left: int, right: int = 0) -> int:
        return self._known.setdefault((operation, left, right), len(self.names) + len(self._known))

    def _constant(self, value: float) -> int:
        return self._step(-1, self._numbers.setdefault(float(value), len(self._numbers)))

    def _register(self, node: ast.expr) -> int:
        match node:
            case ast.Name(name) if name in self.names:
                return self.names.index(name)
            case ast.Name("pi"):
                return self._constant(math.pi)
            case ast.Name(name):
                raise ValueError(f"uses {name!r}, which is no parameter; use only {', '.join([*self.names, 'pi'])}")
            case ast.Constant(int() | float() as value) if not isinstance(value, bool):
                return self._constant(value)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self._register(operand)
            case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as value)):
                return self._constant(-value)
            case ast.UnaryOp(ast.USub(), operand):
                return self._step(SUBTRACT, self._constant(0), self._register(operand))
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return self._step(_OPERATORS[type(operator)], self._register(left), self._register(right))
            case ast.Call(ast.Name(name), [_, *_] as arguments, []):
                first, *others = map(self._register, arguments)
                if name in ("min", "max"):
                    for other in others:
                        first = self._step(_FUNCTIONS[name], first, other)
                    return first
                if name in _FUNCTIONS and not others:
                    return self._step(_FUNCTIONS[name], first)
                if name == "sqrt" and not others:
                    return self._step(POWER, first, self._constant(0.5))
                if name == "cos" and not others:
                    return self._step(SIN, self._step(ADD, first, self._constant(math.pi / 2)))
                if name == "abs" and not others:
                    return self._step(MAXIMUM, first, self._step(SUBTRACT, self._constant(0), first))
        raise ValueError("is not plain arithmetic; use numbers, + - * / **, sqrt, exp, log, sin, cos, abs, min and max")

    def program(self) -> Array:
        """For the compiled kernel: the steps with their constants in place, then (-2, register, 0) for each result."""
        steps = self.steps.astype(float)
        steps[steps[:, 0] < 0, 1] = self.constants
        return np.vstack([steps, *([-2.0, register, 0.0] for register in self.results)])

    def values(self, points: Array) -> Array:
        """(…, formula) at points (…, parameter)."""
        registers = list(np.moveaxis(points, -1, 0))
        with np.errstate(all="ignore"):
            for operation, left, right in self.steps.tolist():
                if operation < 0:
                    registers.append(self.constants[left])
                else:
                    function = OPERATIONS[operation]
                    registers.append(function(*[registers[at] for at in (left, right)[: function.nin]]))
        values = np.empty((*points.shape[:-1], len(self.results)), np.result_type(points, float))
        for number, register in enumerate(self.results.tolist()):
            values[..., number] = registers[register]
        return values

    def slopes(self, points: Array, ranges: Mapping[str, tuple[float, float]] | None = None) -> Array:
        """Return the derivatives (…, parameter, formula), which a complex step gives to round-off.

        At an end of a parameter's range they are the one-sided ones from inside it, and at any other kink those from
        above. An infinite one, as of sqrt(p) at 0, comes out large and finite. ``ranges`` replaces those of the names.
        """
        ranges = ranges or self._ranges
        low, high = np.reshape([ranges.get(name, (-np.inf, np.inf)) for name in self.names], (-1, 2)).T
        inwards = (points == low).astype(float) - (points == high)
        width = np.where(inwards != 0, high - low, 0.0)
        moves = inwards * np.where(points == 0, _INSIDE_ZERO * width, np.minimum(_INSIDE * np.abs(points), width / 2))
        places = points + moves
        # The step's sign decides a tie in min and max.
        steps = 1e-40 * np.where(places == 0, 1e-15, np.abs(places)) * np.where(inwards < 0, -1.0, 1.0)
        changes = (moves + 1j * steps)[..., :, None] * np.eye(len(self.names))
        return self.values(points[..., None, :] + changes).imag / steps[..., :, None]
