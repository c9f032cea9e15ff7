"""At an end of a range, a derivative is the one-sided one from inside."""

import numpy as np
import pytest

import rbwave
from examples import train_quietly
from matrix_examples import rod_matrices
from measurements import fit_quietly
from rbwave.problem.parameters.coefficients import Coefficients

pytestmark = pytest.mark.filterwarnings("ignore::rbwave.RbwaveWarning")


@pytest.mark.parametrize("unit", [1e-12, 1.0, 3e11])
@pytest.mark.parametrize(
    ("formula", "ends", "expected"),
    [
        ("max(p, 2)", (1, 2), (0, 0)),
        ("min(p, 2)", (1, 2), (1, 1)),
        ("max(p, 1)", (1, 2), (1, 1)),
        ("abs(p)", (-1, 0), (-1, -1)),
        ("abs(p)", (0, 1), (1, 1)),
        ("max(1 + p, 1)", (-1, 0), (0, 0)),
        ("abs(p - 1) + abs(p - 2)", (1, 2), (0, 0)),
        ("sqrt((p - 1)**2) + 3 * sqrt((p - 2)**2)", (1, 2), (-2, -2)),
        ("sqrt(p**2)", (-1, 0), (-1, -1)),
        # Round-off puts this kink just inside the range.
        ("max(3 * p, 0.3)", (0, 0.1), (0, 0)),
        ("(2 - p)**1.5", (1, 2), (-1.5, 0)),
        ("1 / p", (1e-6, 1e6), (-1e12, -1e-12)),
    ],
)
def test_formulas(formula, ends, expected, unit):
    ends = unit * np.array(ends, dtype=float)
    compiled = Coefficients([formula.replace("p", f"(p / {unit})")], {"p": tuple(ends)})
    assert unit * compiled.slopes(ends[:, None]).ravel() == pytest.approx(
        expected, rel=1e-12, abs=1e-6 * (0 in expected)
    )


def test_an_infinite_derivative_keeps_its_sign():
    slopes = Coefficients(["sqrt(p)", "sqrt(1 - p)"], {"p": (0, 1)}).slopes(np.array([[0.0], [1.0]]))
    assert np.isfinite(slopes).all() and slopes[0, 0, 0] > 1e6 and slopes[1, 0, 1] < -1e6


def test_each_parameter_has_its_own_side():
    compiled = Coefficients(["max(p, q)"], {"p": (0, 1), "q": (1, 2)})
    assert compiled.slopes(np.array([1.0, 1.0])).ravel().tolist() == [0, 1]


def rod(coefficient):
    mass, near, far = rod_matrices(4)
    return rbwave.MatrixProblem(
        parameters={"p": (0.8, 1.2)},
        mass=mass,
        stiffness=[near, (coefficient, far)],
        duration=2.0,
        source=[{"vector": np.eye(4)[-1], "wavelet": "ricker", "frequency": 1.5}],
        receiver=[{"name": "tip", "vector": np.eye(4)[-1]}],
        discretization={"steps": 12},
    )


#: Both equal p within the range, and have kinks at its ends.
KINKED = ["min(max(p, 0.8), 1.2)", "1.2 - abs(1.2 - p)"]


@pytest.mark.parametrize("coefficient", KINKED)
def test_traces_agree_with_differences_of_full_solves(coefficient):
    model = train_quietly(rod(coefficient), 1e-6)
    found = model.traces(p=[0.8, 1.2], derivatives=True).derivatives["p"]
    for slope, end, step in zip(found, (0.8, 1.2), (1e-5, -1e-5), strict=True):
        at_end, inside = (rbwave.solve(model.problem, p=p).traces.values for p in (end, end + step))
        assert np.linalg.norm(slope - (inside - at_end) / step) < 1e-3 * np.linalg.norm(slope)


def test_pymor_coefficients():
    fom = rbwave.discretize(rod(KINKED[0]))
    (coefficient,) = [each for each in fom.operator.coefficients if hasattr(each, "d_mu")]
    assert coefficient.d_mu("p").evaluate(fom.parameters.parse({"p": 1.2})) == pytest.approx(1)


@pytest.mark.parametrize("true", [1.1999, 1.2])
def test_a_fit_next_to_the_end(true):
    kinked, plain = (train_quietly(rod(coefficient), 1e-6) for coefficient in (KINKED[0], "p"))
    found, expected = (fit_quietly(model, plain.traces(p=true), noise=0.01) for model in (kinked, plain))
    assert found.parameters["p"] == pytest.approx(true, rel=1e-6)
    assert found.std["p"] == pytest.approx(expected.std["p"], rel=1e-2)
