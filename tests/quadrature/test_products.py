import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erf

from rbwave.problem.geometry.shapes import Ball, Box, CallableShape, Cone, Formula, Gaussian
from rbwave.truth.quadrature.loads import square_integral

pytestmark = pytest.mark.filterwarnings("error")

MIDDLE = (0.5, 0.5, 0.5)
BALL = Ball(MIDDLE, 0.2)
VOLUME = 4 * np.pi * 0.2**3 / 3
SHELLS = quad(lambda r: 4 * np.pi * r**2 * (1 - r / 0.2) * np.exp(-(r**2) / (2 * 0.03**2)), 0, 0.2)[0]


@pytest.mark.parametrize(
    ("a", "b", "exact"),
    [
        (BALL, Ball(MIDDLE, 0.3, amplitude=-2), -2 * VOLUME),
        (Cone(MIDDLE, 0.2), Cone(MIDDLE, 0.2), VOLUME / 10),
        (Cone((0, 0.5, 1), 0.2), Cone((0, 0.5, 1), 0.2), VOLUME / 40),
        (BALL, Box((0.5, -1, 0), (2, 2, 0.5)), VOLUME / 4),
        (BALL, Ball((0.6, 0.5, 0.5), 0.2), np.pi * 0.9 * 0.3**2 / 12),
        (BALL, Ball((0.8, 0.8, 0.5), 0.2), 0.0),
        (BALL, Formula("x * y", amplitude=4), VOLUME),
        (Cone(MIDDLE, 0.2), Gaussian(MIDDLE, 0.03), SHELLS),
        (Gaussian(MIDDLE, 0.3), Gaussian(MIDDLE, 0.3), (0.3 * np.sqrt(np.pi) * erf(0.5 / 0.3)) ** 3),
        (Box((0, 0, 0), MIDDLE), Formula("x"), 1 / 32),
        (Box((0, 0, 0), MIDDLE), Box((0.4,) * 3, (2,) * 3), 1e-3),
        (Formula("sin(pi * x) * y"), Formula("sin(pi * x) * y"), 1 / 6),
    ],
)
def test_closed_forms(a, b, exact):
    assert square_integral(a, b, (1, 1, 1)) == pytest.approx(exact, rel=1e-11, abs=0)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize(("first", "second"), [(0, 1), (0, 2), (2, 3), (3, 2), (3, 3), (1, 4)])
def test_pairs_match_the_adaptive_rule(dimension, first, second):
    shapes = [
        Gaussian((0.3, 1.9)[:dimension], 0.2, amplitude=3),
        Gaussian((0.5, 1.6)[:dimension], 0.1),
        Cone((0.45, 1.6)[:dimension], 0.3, amplitude=-2),
        Cone((0.2, 1.7)[:dimension], 0.5),
        Box((0.4, 1.0)[:dimension], (3.0, 1.7)[:dimension]),
    ]
    a, b, size = shapes[first], shapes[second], (1.0, 2.0)[:dimension]
    exact = square_integral(CallableShape(a.values), CallableShape(b.values), size)
    assert square_integral(a, b, size) == pytest.approx(exact, rel=1e-8)
