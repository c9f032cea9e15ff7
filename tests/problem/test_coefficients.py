"""Coefficients share the parser and the functions of formulas in space."""

import math

import numpy as np
import pytest

from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.problem.parameters.formula import FUNCTIONS, evaluate
from rbwave.problem.parameters.intervals import bounds

SMOOTH = "abs", "sqrt", "exp", "log", "log2", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh"
FORMULAS = [*(f"{name}(x)" for name in SMOOTH), "hypot(x, 2, -x)", "min(x, 1, 2)", "max(x, 0.75)", "-e**+x"]


@pytest.mark.parametrize("formula", FORMULAS)
def test_values_slopes_and_bounds_agree_with_numpy(formula):
    box = ParameterBox({"x": (0.1, 1.4)})
    x = np.linspace(0.1, 1.4, 8)
    compiled = Coefficients([formula], box.ranges)
    values = compiled.values(x[:, None])[:, 0]
    np.testing.assert_allclose(values, evaluate(formula, {"x": x}), rtol=1e-14)
    differences = (evaluate(formula, {"x": x + 1e-6}) - evaluate(formula, {"x": x - 1e-6})) / 2e-6
    np.testing.assert_allclose(compiled.slopes(x[:, None]).ravel(), differences, rtol=1e-7)
    low, high = bounds(formula, box, signed=True)
    assert low <= values.min() and values.max() <= high


def test_every_function_of_coefficients_is_tested():
    names = {name for name, function in FUNCTIONS.items() if function.suits_coefficients}
    assert names == {formula.partition("(")[0] for formula in FORMULAS[:-1]}


def test_tanh_saturates():
    assert Coefficients(["tanh(x)"], "x").values(np.array([[-1e4], [1e4]])).ravel().tolist() == [-1, 1]


@pytest.mark.parametrize("formula", ["floor(x)", "atan(x)", "x % 2", "x > 1", "where(x, 1, 2)"])
def test_what_has_no_interval_rule_is_refused(formula):
    with pytest.raises(ValueError, match=r"in a coefficient use numbers, .*tanh"):
        Coefficients([formula], "x")


def test_parameters_hide_constants_and_functions():
    compiled = Coefficients(["e * sin(sin)", "max(pi)"], ["e", "sin", "pi"])
    assert compiled.values(np.array([2.0, 1.0, 3.0])) == pytest.approx([2 * math.sin(1), 3])
