"""Arithmetic formulas. They are parsed into a tree of NumPy calls on floats, and never run as Python."""

import ast
import math
import warnings
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import suggest
from rbwave.problem.tables.schema import show

MAX_LENGTH = 2000
MAX_DEPTH = 100

Evaluator = Callable[[Mapping[str, Array]], Any]

CONSTANTS = {"pi": math.pi, "e": math.e}
_UNARY = "abs sqrt exp log log2 log10 sin cos tan sinh cosh tanh arcsin arccos arctan sign floor ceil sinc"
#: Each function with its number of arguments. None stands for two or more.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    "asin": (np.arcsin, 1),
    "acos": (np.arccos, 1),
    "atan": (np.arctan, 1),
    "atan2": (np.arctan2, 2),
    "arctan2": (np.arctan2, 2),
    "min": (lambda *values: reduce(np.minimum, values), None),
    "max": (lambda *values: reduce(np.maximum, values), None),
    "hypot": (lambda *values: reduce(np.hypot, values), None),
    "where": (lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test, yes, no)), 3),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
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


def _refusal(node: ast.AST) -> ValueError:
    hint = _HINTS.get(type(getattr(node, "op", node)), "use numbers, + - * / **, comparisons and functions")
    return ValueError(f"is not plain arithmetic; {hint}")


def _comparison(tests: list[Callable[..., Any]]) -> Callable[..., Any]:
    """A chain such as a < b < c, as 0 or 1. It does not hide an operand that is not a number."""

    def compare(*operands: Any) -> Any:
        result = np.ones(())
        for test, left, right in zip(tests, operands, operands[1:], strict=False):
            result = result * np.where(np.isnan(left) | np.isnan(right), np.nan, test(left, right))
        return result

    return compare


def _call(node: ast.Call) -> Callable[..., Any]:
    if not isinstance(node.func, ast.Name) or node.keywords:
        raise _refusal(node.func)
    name, given = node.func.id, len(node.args)
    if name not in FUNCTIONS:
        raise ValueError(f"calls the unknown function {show(name)}; {suggest(name, FUNCTIONS)}")
    function, needed = FUNCTIONS[name]
    if given != needed and (needed is not None or given < 2):
        raise ValueError(f"calls {name} with {given} arguments; give it {needed or '2 or more'}")
    return function


def _operation(node: ast.expr) -> tuple[Callable[..., Any], list[ast.expr]]:
    match node:
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], [left, right]
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], [operand]
        case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
            return _comparison([_OPERATORS[type(op)] for op in ops]), [left, *others]
        case ast.Call():
            return _call(node), node.args
    raise _refusal(node)


def _compile(node: ast.expr, variables: str, depth: int) -> Evaluator:
    if depth > MAX_DEPTH:
        raise ValueError(f"nests more than {MAX_DEPTH} operations; split it into several terms")
    match node:
        case ast.Constant(int() | float() as value) if not isinstance(value, bool):
            if value > np.finfo(float).max.item():
                raise ValueError("holds a number that is not finite; keep numbers below 1e308")
            return lambda _: float(value)
        case ast.Name(name) if name in CONSTANTS:
            return lambda _: CONSTANTS[name]
        case ast.Name(name) if name in set(variables):
            return lambda values: values[name]
        case ast.Name(name):
            known = ", ".join([*variables, *CONSTANTS])
            fix = f"call it, as in {name}({variables[0]})" if name in FUNCTIONS else f"use only {known}"
            raise ValueError(f"uses {show(name)}, which is not a variable here; {fix}")
    function, children = _operation(node)
    operands = [_compile(child, variables, depth + 1) for child in children]
    return lambda values: function(*[operand(values) for operand in operands])


@lru_cache(maxsize=256)
def _parse(formula: str, variables: str) -> Evaluator:
    if "#" in formula:
        raise ValueError("is not plain arithmetic; put comments outside the quotes")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(formula, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        cause = getattr(error, "msg", "too deeply nested").partition(". ")[0]
        raise ValueError(f"is not plain arithmetic ({cause}); write it like 2*sin(pi*{variables[0]})") from None
    return _compile(tree.body, variables, 0)


def clean_formula(formula: Any, variables: str) -> str:
    """The formula on one line. Raises ValueError unless it is arithmetic in the letters of ``variables``."""
    if not isinstance(formula, str):
        raise ValueError(f"must be a formula in quotes, not {show(formula)}")
    formula = " ".join(formula.split())
    if len(formula) > MAX_LENGTH:
        raise ValueError(f"has {len(formula)} characters; use at most {MAX_LENGTH}")
    try:
        _parse(formula, variables)
    except ValueError as error:
        raise ValueError(f"{show(formula)} {error}") from None
    return formula


def evaluate(formula: str, coordinates: Mapping[str, Array]) -> Array:
    """The formula's values, in the coordinates' broadcast shape. They need not be finite."""
    with np.errstate(all="ignore"):
        values = _parse(formula, "".join(coordinates))(coordinates)
    return np.broadcast_to(values, np.broadcast_shapes(*map(np.shape, coordinates.values())))
