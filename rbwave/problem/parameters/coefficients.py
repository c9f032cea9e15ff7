"""Formulas in the parameters, such as ``2 * c**2 / h``: the coefficients of affine terms.

They become a list of steps on registers, which NumPy runs here and a compiled kernel runs in a query. They are
never run as Python.
"""

import math
from collections.abc import Iterable, Mapping
from functools import partial, reduce

import numpy as np

from rbwave.arrays import EPSILON, Array, Indices
from rbwave.problem.parameters.formula import PRIMITIVES, Application, Expression, FormulaFunction, parse

#: A step is (operation, left register, right register). These operations are the indices of `PRIMITIVES`, and one of
#: a single value ignores the right register.
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MINIMUM, MAXIMUM, EXP, LOG, SIN = range(len(PRIMITIVES))
#: These mark a step that loads a constant, and a row of `Coefficients.program` that hands out a result.
CONSTANT = -1
RESULT = -2
#: A derivative at an end of a range is taken this fraction of its size inside, so that a kink at the end stays outside
#: even if round-off has moved it.
_INSIDE = 64 * EPSILON
#: At an end that is zero, the fraction is of the range's width.
_INSIDE_ZERO = 1e-30
#: The imaginary step is this fraction of the parameter. Its truncation error is of the order of its square.
_COMPLEX_STEP = 1e-40


class Coefficients:
    """Formulas in the parameters, compiled to steps on registers.

    The registers are the parameters, and then one for each step. ``names`` may map the parameters to their ranges,
    whose ends `slopes` then respects. A formula that is not arithmetic in these names raises a ValueError that gives
    the cause and the fix.
    """

    def __init__(self, formulas: Iterable[str], names: Iterable[str]) -> None:
        self.formulas = tuple(formulas)
        self.names = tuple(names)
        self._ranges = names if isinstance(names, Mapping) else {}
        self._step_registers: dict[tuple[int, int, int], int] = {}
        self._constant_indices: dict[float, int] = {}
        parameters = {name: register for register, name in enumerate(self.names)}
        try:
            results = [self._compile(formula, parameters) for formula in self.formulas]
        except RecursionError:
            raise ValueError("nests too many operations; split it into several terms") from None
        self.steps: Indices = np.array(list(self._step_registers), dtype=np.intp).reshape(-1, 3)
        self.constants: Array = np.array(list(self._constant_indices), dtype=float)
        #: The register of each formula.
        self.results: Indices = np.array(results, dtype=np.intp)

    def _step(self, operation: int, left: int, right: int = 0) -> int:
        return self._step_registers.setdefault((operation, left, right), len(self.names) + len(self._step_registers))

    def _constant(self, value: float) -> int:
        return self._step(CONSTANT, self._constant_indices.setdefault(float(value), len(self._constant_indices)))

    def _compile(self, formula: str, registers: Mapping[str, int]) -> int:
        """Add a formula's steps and return the register of its value. ``registers`` are those of its variables."""
        return self._register(parse(formula, tuple(registers), math.inf, is_coefficient=True), registers)

    def _register(self, expression: Expression, registers: Mapping[str, int]) -> int:
        if not isinstance(expression, Application):
            return registers[expression] if isinstance(expression, str) else self._constant(expression + 0.0)
        function = expression.function
        operands = [self._register(operand, registers) for operand in expression.operands]
        return self._apply(function, *operands) if function.arity else reduce(partial(self._apply, function), operands)

    def _apply(self, function: FormulaFunction, *operands: int) -> int:
        if function.expansion is None:
            return self._step(PRIMITIVES.index(function.evaluate), *operands)
        return self._compile(function.expansion, dict(zip("ab", operands, strict=False)))

    def program(self) -> Array:
        """Return the kernel's rows (row, 3): the steps with their constants in place, then (RESULT, register, 0)."""
        steps = self.steps.astype(float)
        steps[steps[:, 0] == CONSTANT, 1] = self.constants
        return np.vstack([steps, *([RESULT, register, 0.0] for register in self.results)])

    def values(self, points: Array) -> Array:
        """Return the values (…, formula) at the points (…, parameter)."""
        registers = list(np.moveaxis(points, -1, 0))
        with np.errstate(all="ignore"):
            for operation, left, right in self.steps.tolist():
                if operation == CONSTANT:
                    registers.append(self.constants[left])
                else:
                    function = PRIMITIVES[operation]
                    registers.append(function(*[registers[operand] for operand in (left, right)[: function.nin]]))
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
        steps = _COMPLEX_STEP * np.where(places == 0, 1e-15, np.abs(places)) * np.where(inwards < 0, -1.0, 1.0)
        changes = (moves + 1j * steps)[..., :, None] * np.eye(len(self.names))
        return self.values(points[..., None, :] + changes).imag / steps[..., :, None]
