"""The one parser of arithmetic formulas, and its table of functions. A formula is never run as Python.

Formulas in space and time are evaluated here. `rbwave.problem.parameters.coefficients` compiles those in the
parameters. A query imports this module, so it must not import pydantic or SciPy.
"""

import ast
import math
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple, cast

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import suggest
from rbwave.problem.tables.advice import show

#: These limit a formula in space or time: its characters, and its nested operations.
MAX_LENGTH = 2000
MAX_DEPTH = 100

#: A coefficient is compiled to these operations alone. Each has a rule in interval arithmetic and in the query kernel.
PRIMITIVES = np.add, np.subtract, np.multiply, np.divide, np.power, np.minimum, np.maximum, np.exp, np.log, np.sin


class FormulaFunction(NamedTuple):
    """A function or an operator that formulas may use."""

    evaluate: Callable[..., Any]
    #: None stands for two or more arguments, which are folded from the left.
    arity: int | None = 1
    #: This formula in the arguments a and b reduces the function to `PRIMITIVES`, where that is possible.
    expansion: str | None = None

    @property
    def suits_coefficients(self) -> bool:
        return self.evaluate in PRIMITIVES or self.expansion is not None


class Application(NamedTuple):
    """A function with its operands, as an inner node of a formula's tree."""

    function: FormulaFunction
    operands: Sequence["Expression"]


#: A formula's tree has numbers and the names of variables as its leaves.
Expression = float | str | Application

CONSTANTS = {"pi": math.pi, "e": math.e}
FUNCTIONS = {
    "abs": FormulaFunction(np.abs, 1, "max(a, 0 - a)"),
    "sqrt": FormulaFunction(np.sqrt, 1, "a**0.5"),
    "exp": FormulaFunction(np.exp),
    "log": FormulaFunction(np.log),
    "log2": FormulaFunction(np.log2, 1, "log(a) / log(2)"),
    "log10": FormulaFunction(np.log10, 1, "log(a) / log(10)"),
    "sin": FormulaFunction(np.sin),
    "cos": FormulaFunction(np.cos, 1, f"sin(a + {math.pi / 2!r})"),
    "tan": FormulaFunction(np.tan, 1, "sin(a) / cos(a)"),
    "sinh": FormulaFunction(np.sinh, 1, "(exp(a) - exp(-a)) / 2"),
    "cosh": FormulaFunction(np.cosh, 1, "(exp(a) + exp(-a)) / 2"),
    # From 20 on, tanh rounds to 1. The cap keeps exp finite.
    "tanh": FormulaFunction(np.tanh, 1, "1 - 2 / (exp(2 * min(a, 20)) + 1)"),
    "min": FormulaFunction(np.minimum, None),
    "max": FormulaFunction(np.maximum, None),
    "hypot": FormulaFunction(np.hypot, None, "sqrt(a * a + b * b)"),
    **{name: FormulaFunction(getattr(np, name)) for name in ("sign", "floor", "ceil", "sinc")},
    **dict.fromkeys(("asin", "arcsin"), FormulaFunction(np.arcsin)),
    **dict.fromkeys(("acos", "arccos"), FormulaFunction(np.arccos)),
    **dict.fromkeys(("atan", "arctan"), FormulaFunction(np.arctan)),
    **dict.fromkeys(("atan2", "arctan2"), FormulaFunction(np.arctan2, 2)),
    "where": FormulaFunction(lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test, yes, no)), 3),
}
_OPERATORS: dict[type, FormulaFunction] = {
    ast.Add: FormulaFunction(np.add, 2),
    ast.Sub: FormulaFunction(np.subtract, 2),
    ast.Mult: FormulaFunction(np.multiply, 2),
    ast.Div: FormulaFunction(np.divide, 2),
    ast.Pow: FormulaFunction(np.power, 2),
    ast.Mod: FormulaFunction(np.mod, 2),
    ast.USub: FormulaFunction(np.negative, 1, "0 - a"),
    ast.UAdd: FormulaFunction(np.positive, 1, "a"),
}
_COMPARISONS: dict[type, np.ufunc] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_HINTS: dict[type, str] = {
    ast.BitXor: "write ** for a power, not ^",
    **dict.fromkeys([ast.BitAnd, ast.And], "multiply conditions, as in (x > 0.2) * (x < 0.4)"),
    **dict.fromkeys([ast.BitOr, ast.Or], "join conditions with max, as in max(x < 0.2, x > 0.4)"),
    ast.IfExp: "write where(condition, a, b)",
    ast.Tuple: "write decimals with a point, not a comma",
    ast.Attribute: "write functions and constants without a prefix, as in sin(pi*x)",
}


def _compare(tests: list[np.ufunc], *operands: Any) -> Any:
    """Evaluate a chain such as a < b < c to 0 or 1, or to NaN where an operand is NaN."""
    result = np.ones(())
    for test, left, right in zip(tests, operands, operands[1:], strict=False):
        result = result * np.where(np.isnan(left) | np.isnan(right), np.nan, test(left, right))
    return result


class _Parser(NamedTuple):
    variables: tuple[str, ...]
    max_depth: float
    is_coefficient: bool

    def expression(self, node: ast.expr, depth: int) -> Expression:
        if depth > self.max_depth:
            raise ValueError(f"nests more than {self.max_depth} operations; split it into several terms")
        match node:
            case ast.Constant(int() | float() as value) if not isinstance(value, bool):
                if value > sys.float_info.max:
                    raise ValueError("holds a number that is not finite; keep numbers below 1e308")
                return float(value)
            case ast.Name(name):
                return self._leaf(name)
            case ast.UnaryOp(ast.USub(), ast.Constant(int() | float()) as number):
                return -cast(float, self.expression(number, depth + 1))
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                function = _OPERATORS[type(operator)]
                children = [operand]
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                function = _OPERATORS[type(operator)]
                children = [left, right]
            case ast.Compare(left, tests, others) if all(type(test) in _COMPARISONS for test in tests):
                children = [left, *others]
                chain = partial(_compare, [_COMPARISONS[type(test)] for test in tests])
                function = FormulaFunction(chain, len(children))
            case ast.Call(ast.Name(name), children, []):
                function = self._function(name, len(children))
            case _:
                raise self._refusal(node.func if isinstance(node, ast.Call) else node)
        if self.is_coefficient and not function.suits_coefficients:
            raise self._refusal(node)
        return Application(function, [self.expression(child, depth + 1) for child in children])

    def _leaf(self, name: str) -> str | float:
        if name in self.variables:
            return name
        if name in CONSTANTS:
            return CONSTANTS[name]
        known = [*self.variables, *CONSTANTS]
        fix = f"call it, as in {name}({known[0]})" if name in FUNCTIONS else f"use only {', '.join(known)}"
        role = "no parameter" if self.is_coefficient else "not a variable here"
        raise ValueError(f"uses {show(name)}, which is {role}; {fix}")

    def _function(self, name: str, count: int) -> FormulaFunction:
        if name not in FUNCTIONS:
            fix = suggest(name, self._function_names())
            raise ValueError(f"is not plain arithmetic: it calls the unknown function {show(name)}; {fix}")
        function = FUNCTIONS[name]
        # In space or time, max(x) most likely means the maximum over all x.
        min_count = 1 if self.is_coefficient and name in ("min", "max") else 2
        if count != function.arity and (function.arity is not None or count < min_count):
            raise ValueError(f"calls {name} with {count} arguments; give it {function.arity or '2 or more'}")
        return function

    def _function_names(self) -> list[str]:
        return [name for name, function in FUNCTIONS.items() if function.suits_coefficients or not self.is_coefficient]

    def _refusal(self, node: ast.expr) -> ValueError:
        if self.is_coefficient:
            fix = f"in a coefficient use numbers, + - * / **, {', '.join(self._function_names())}"
        else:
            fix = _HINTS.get(type(getattr(node, "op", node)), "use numbers, + - * / **, comparisons and functions")
        return ValueError(f"is not plain arithmetic; {fix}")


@lru_cache(maxsize=1024)
def parse(
    formula: str, variables: tuple[str, ...], max_depth: float = MAX_DEPTH, *, is_coefficient: bool = False
) -> Expression:
    """Return the tree of a formula, or raise a ValueError that gives the cause and the fix.

    A variable hides a constant of the same name. A coefficient may use only functions that reduce to `PRIMITIVES`.
    """
    try:
        tree = ast.parse(formula.strip(), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        cause = getattr(error, "msg", "too deeply nested").partition(". ")[0]
        example = "2 * name**2" if is_coefficient else f"2*sin(pi*{variables[0]})"
        raise ValueError(f"is not plain arithmetic ({cause}); write it like {example}") from None
    return _Parser(variables, max_depth, is_coefficient).expression(tree.body, 0)


def clean_formula(formula: Any, variables: str) -> str:
    """Return the formula on one line. Raise ValueError unless it is arithmetic in the letters of ``variables``."""
    if not isinstance(formula, str):
        raise ValueError(f"must be a formula in quotes, not {show(formula)}")
    formula = " ".join(formula.split())
    if len(formula) > MAX_LENGTH:
        raise ValueError(f"has {len(formula)} characters; use at most {MAX_LENGTH}")
    if "#" in formula:
        raise ValueError(f"{show(formula)} is not plain arithmetic; put comments outside the quotes")
    try:
        with warnings.catch_warnings(action="ignore"):
            parse(formula, tuple(variables))
    except ValueError as error:
        raise ValueError(f"{show(formula)} {error}") from None
    return formula


def _value(expression: Expression, coordinates: Mapping[str, Array]) -> Any:
    if not isinstance(expression, Application):
        return coordinates[expression] if isinstance(expression, str) else expression
    function = expression.function
    operands = [_value(operand, coordinates) for operand in expression.operands]
    return function.evaluate(*operands) if function.arity else reduce(function.evaluate, operands)


def evaluate(formula: str, coordinates: Mapping[str, Array]) -> Array:
    """Return the formula's values, in the coordinates' broadcast shape. They need not be finite."""
    with np.errstate(all="ignore"):
        values = _value(parse(formula, tuple(coordinates)), coordinates)
    return np.broadcast_to(values, np.broadcast_shapes(*map(np.shape, coordinates.values())))
