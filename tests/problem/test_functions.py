"""Shapes, wavelets, formulas and Python functions, against closed forms."""

import math

import numpy as np
import pytest
from scipy.integrate import fixed_quad

from rbwave.errors import InputError
from rbwave.problem.acquisition.wavelets import Burst, CallableWavelet, FormulaWavelet, Ricker, SampledWavelet
from rbwave.problem.geometry.shapes import Ball, Box, CallableShape, Cone, Formula, Gaussian, PlaneWave, Point, Polygon
from rbwave.problem.parameters.formula import clean_formula, evaluate


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        (Gaussian((0.5, 0.4), 0.05, amplitude=3), 3 * 2 * np.pi * 0.05**2),
        (Ball((0.5, 0.4), 0.3), np.pi * 0.09),
        (Cone((0.5, 0.4), 0.3, amplitude=-2), -2 * np.pi * 0.09 / 3),
        (Box((0.1, 0.2), (0.4, 0.9)), 0.21),
        (Formula("sin(pi*x)", amplitude=2), 4 / np.pi),
        (CallableShape(lambda x, y: x * y**2, amplitude=6), 1),
    ],
)
def test_shapes_have_their_integrals(shape, area):
    x = (np.arange(400) + 0.5) / 400
    values = shape.values(x[:, None], x)
    assert values.shape == (400, 400)
    assert values.mean() == pytest.approx(area, rel=1e-3)


@pytest.mark.parametrize(
    ("shape", "corners"),
    [
        (Gaussian((0.5, 1.0), 0.125), [[0.25, 0.75], [0.75, 1.25]]),
        (Ball((0.25, 1.0), 0.5), [[0, 0.5], [0.75, 1.5]]),
        (Box((0.5, -1), (3, 1)), [[0.5, 0], [1, 1]]),
        (Point((0.5, 1.5)), [[0.5, 1.5], [0.5, 1.5]]),
        (Polygon([(0.5, 0), (3, 0), (0.5, 1)]), [[0.5, 0], [1, 1]]),
        (Formula("x"), [[0, 0], [1, 2]]),
        (PlaneWave("y_max"), [[0, 2], [1, 2]]),
    ],
)
def test_bounding_boxes_end_at_the_walls(shape, corners):
    assert shape.bounding_box((1, 2), widths=2).tolist() == corners


def test_a_point_has_no_values():
    with pytest.raises(InputError, match="no values"):
        Point((0.5,)).values(0.5)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-x**2 + 1/2", 0.41),
        ("2**-1 + 7 % 4", 3.5),
        ("10**30", 1e30),
        ("(x > 0) + (x < 1) - (x == 2)", 2),
        ("-(0.2 < x < 0.25) + (0.2 < x <= 0.3)", 1),
        ("min(x, 1, 0.1) + max(x, 2)", 2.1),
        ("where(x > 1, sqrt(x - 1), abs(-x))", 0.3),
        ("log(e) * cos(pi)\n + hypot(3, 4)", 4),
    ],
)
def test_formulas_are_arithmetic_in_floats(formula, expected):
    assert evaluate(clean_formula(formula, "x"), {"x": np.array([0.3])}) == pytest.approx([expected])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x^2", r"write \*\*"),
        ("np.sin(x)", "without a prefix"),
        ("x.real", "not plain arithmetic"),
        ("print(x)", "unknown function"),
        ("sine(x)", "did you mean 'sin"),
        ("sin", "call it"),
        ("sin(x, x)", "give it 1"),
        ("sin(x=1)", "not plain arithmetic"),
        ("max(x)", "2 or more"),
        ("y", "use only x, pi, e"),
        ("0,5*x", "decimals"),
        ("2x", "not plain arithmetic"),
        ("", "not plain arithmetic"),
        ("[x][0]", "not plain arithmetic"),
        ("'x'", "not plain arithmetic"),
        ("1j", "not plain arithmetic"),
        ("True", "not plain arithmetic"),
        ("x # note\n + 1", "comments"),
        ("x > 0 and x < 1", "multiply"),
        ("1e999", "not finite"),
        ("9" * 400, "not finite"),
        ("-" * 101 + "x", "more than 100"),
        ("(" * 900 + "x" + ")" * 900, "not plain arithmetic"),
        ("x+" * 1000 + "x", "at most 2000"),
    ],
    ids=lambda value: value[:20],
)
def test_other_formulas_are_refused(formula, message):
    with pytest.raises(ValueError, match=message):
        clean_formula(formula, "x")


@pytest.mark.parametrize("formula", ["9**9**9", "1/0", "(-1)**0.5", "log(x - 1) > 0"])
def test_values_must_be_finite(formula):
    with pytest.raises(InputError, match=r"not finite at x = 0\.5"):
        Formula(formula).values(np.array([0.5]))


def shifts_in_place(x, y):
    x -= 0.5
    return x + y


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: math.hypot(x, y),
        lambda x, y: 1 if x < y else 0.5,
        lambda x, y: np.linalg.norm([x, y]),
        lambda x, y: x < y,
        lambda x, y: 2,
        shifts_in_place,
    ],
)
def test_functions_give_on_arrays_what_they_give_on_numbers(function):
    xs, ys = [0.1, 0.5, 0.9], [0.2, 0.7]
    x = np.array(xs)[:, None]
    expected = np.array([[function(a, b) for b in ys] for a in xs], dtype=float)
    np.testing.assert_allclose(CallableShape(function).values(x, np.array(ys)), expected)
    assert x.ravel().tolist() == xs


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: 1j * x, "complex"),
        (lambda x: x * np.nan, "not finite"),
        (lambda x: None, "one real number"),
        (lambda x: [x, x], "one real number"),
        (lambda x, y: x, r"TypeError.*f\(x\)"),
    ],
)
def test_bad_functions_are_named(function, message):
    with pytest.raises(InputError, match=message):
        CallableShape(function).values(np.linspace(0, 1, 5))


def test_ricker():
    wavelet = Ricker(10)
    assert wavelet.delay == 0.15
    zero = 1 / (math.sqrt(2) * np.pi * 10)
    trough = math.sqrt(3) * zero
    expected = [1, 0, -2 * math.exp(-1.5)]
    np.testing.assert_allclose(wavelet.values([0.15, 0.15 + zero, 0.15 - trough]), expected, atol=1e-14)


@pytest.mark.parametrize(
    ("wavelet", "energy"),
    [
        (Ricker(2e6, delay=1e-5), 3 / (4 * math.sqrt(2 * np.pi) * 2e6)),
        (Burst(2e6, 5, delay=1e-5), 3 / 16 * 5 / 2e6),
        (SampledWavelet((0, 1, 3), (0, 2, 0), delay=5), 4),
    ],
)
def test_a_quadrature_between_the_breaks_sees_the_whole_wavelet(wavelet, energy):
    breaks = wavelet.breaks()
    parts = [fixed_quad(lambda t: wavelet.values(t) ** 2, *breaks[i : i + 2], n=10)[0] for i in range(len(breaks) - 1)]
    assert sum(parts) == pytest.approx(energy, rel=1e-10, abs=0)
    np.testing.assert_allclose(wavelet.values([0.99 * breaks[0], 1.01 * breaks[-1]]), 0, atol=1e-20)


@pytest.mark.parametrize(
    "wavelet",
    [
        FormulaWavelet("1 + sqrt(t)", delay=2),
        CallableWavelet(lambda t: 1 + math.sqrt(t), delay=2),
        SampledWavelet((0, 8), (1, 5), delay=2),
    ],
)
def test_a_delayed_wavelet_is_silent_until_it_starts(wavelet):
    assert wavelet.values([1.9, 2, 6]).tolist() == [0, 1, 3]
    assert wavelet.values(6) == 3
    assert wavelet.breaks()[0] == 2
