from functools import reduce
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad_vec

from rbwave.errors import InputError, RbwaveWarning
from rbwave.problem.acquisition.wavelets import Burst, FormulaWavelet, Ricker, SampledWavelet
from rbwave.problem.geometry.shapes import Ball, Box, CallableShape, Cone, Formula, Gaussian, Point
from rbwave.truth.quadrature import adaptive_box
from rbwave.truth.quadrature.loads import integrate_gaussian, integrate_shape, integrate_wavelet
from rbwave.truth.quadrature.splines import open_splines, reflected_splines

pytestmark = pytest.mark.filterwarnings("error")

KNOTS = np.array([0, 0.13, 0.4, 0.4, 0.55, 0.81, 1])


def uneven(degree=3, unit=1.0):
    return reflected_splines(unit * KNOTS, degree, ("dirichlet", "neumann"))


def free(cells, degree=2):
    return open_splines(np.linspace(0, 1, cells + 1), degree, ("free", "free"))


def error(load, exact):
    return np.linalg.norm(load - exact) / np.linalg.norm(exact)


def by_scipy(function, axis, points=(), derivative=0):
    basis = axis.differentiate(np.eye(axis.size), derivative)

    def integrand(x):
        return function(x) * (axis.b_splines([x], derivative) @ basis)[0]

    return quad_vec(integrand, 0, 1, points=[*axis.breaks, *points], epsrel=1e-13)[0]


@pytest.mark.parametrize(("center", "width"), [(0.3, 0.1), (0.41, 0.004), (0.5, 3.0), (1.6, 0.05)])
@pytest.mark.parametrize(("degree", "derivative"), [(2, 0), (8, 0), (3, 1), (6, 2)])
def test_gaussian_matches_scipy(center, width, degree, derivative):
    axis = uneven(degree)
    exact = by_scipy(Gaussian((center,), width).values, axis, [center], derivative)
    assert error(integrate_gaussian(center, width, axis, derivative), exact) < 1e-12


@pytest.mark.parametrize(
    ("shape", "points"),
    [
        (Box((0.2,), (1.6,), amplitude=-3), [0.2]),
        (Ball((0.3,), 0.01), [0.29, 0.31]),
        (Cone((0.1,), 0.5, amplitude=2), [0.1, 0.6]),
        (Formula("abs(x - 0.3)"), [0.3]),
        (Formula("x > 0.37"), [0.37]),
        (Formula("x > 0.40001"), [0.40001]),
        (Formula("exp(-((x - 0.7) / 2e-5)**2)"), [0.6998, 0.7, 0.7002]),
        (CallableShape(lambda x: np.floor(7 * x)), np.arange(7) / 7),
    ],
)
def test_line_matches_scipy(shape, points):
    assert error(integrate_shape(shape, [uneven()]), by_scipy(shape.values, uneven(), points)) < 1e-11


@pytest.mark.parametrize(
    "wavelet",
    [
        Ricker(4.0),
        Ricker(1e4, delay=0.3),
        Burst(7.0, 2.5, delay=0.1),
        FormulaWavelet("cos(t)", delay=0.21),
        SampledWavelet((0.1, 0.3, 0.35), (1.0, -2.0, 0.5)),
    ],
)
def test_wavelet_matches_scipy(wavelet):
    axis = uneven()
    exact = sum(
        quad_vec(lambda t: wavelet.values(t) * axis.values([t]).toarray()[0], a, b, epsabs=1e-15)[0]
        for a, b in pairwise(np.unique([*axis.breaks, *np.clip(wavelet.breaks(), 0, 1)]))
    )
    # A short Ricker wavelet's load nearly cancels, so the scale is that of ∫|wavelet|.
    assert np.linalg.norm(integrate_wavelet(wavelet, axis) - exact) < 1e-12 * np.ptp(wavelet.breaks()) + 1e-14


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("radius", [1e-4, 0.3])
@pytest.mark.parametrize("walls", [0, 1, 2])
def test_round_volumes(dimension, radius, walls):
    center = (0.0,) * walls + (0.43,) * (dimension - walls)
    volume = (np.pi if dimension == 2 else 4 * np.pi / 3) * radius**dimension / 2**walls
    for kind, exact in ((Ball, volume), (Cone, volume / (dimension + 1))):
        load = integrate_shape(kind(center, radius), [free(5)] * dimension)
        assert load.sum() == pytest.approx(exact, rel=1e-11, abs=0)


@pytest.mark.parametrize("axis", range(3))
def test_cap_of_a_ball_outside_the_box(axis):
    load = integrate_shape(Ball(tuple(np.roll([1.2, 0.5, 0.45], axis)), 0.3), [free(3)] * 3)
    assert load.sum() == pytest.approx(np.pi * 0.1**2 * (0.9 - 0.1) / 3, rel=1e-11)


def test_shapes_around_or_beside_the_box():
    axes = [uneven(), free(2), uneven(4)]
    everywhere = integrate_shape(Box((-1,) * 3, (2,) * 3), axes)
    assert error(integrate_shape(Ball((0.3, 0.2, 1.4), 1e3), axes), everywhere) < 1e-11
    for shape in Ball((1.3,) * 3, 0.5), Box((2,) * 3, (3,) * 3), Point((0.5, 1.1, 0.5)), Formula("0 * x"):
        assert not integrate_shape(shape, axes).any()


@pytest.mark.parametrize("kind", [Ball, Cone])
@pytest.mark.parametrize("axes", [[uneven(), free(7), uneven(6)], [free(24)] * 3, [uneven(8), free(40)]])
def test_round_load_does_not_depend_on_the_order_of_axes(kind, axes):
    """The rule treats the last axis differently, so this compares two different rules."""
    center = (0.37, 0.12, 0.8)[: len(axes)]
    turned = integrate_shape(kind(center[::-1], 0.45), axes[::-1])
    assert error(integrate_shape(kind(center, 0.45), axes), turned.T) < 1e-8


def test_centred_ball_is_mirror_symmetric():
    load = integrate_shape(Ball((0.5,) * 3, 0.2), [free(16), free(15), free(20)])
    assert max(error(np.flip(load, axis), load) for axis in range(3)) < 1e-14


@pytest.mark.parametrize(
    "shape",
    [
        Gaussian((0.3, 0.5, 0.45), 0.1),
        Ball((0.3, 0.5, 0.45), 0.35),
        Cone((0.3, 0.5, 0.4), 0.2),
        Box((0.1,) * 3, (0.5,) * 3),
        Formula("x * exp(y - z)"),
        *(Point((0.3, 0.5, z)) for z in (0.0, 0.2, 0.4, 0.1 + 0.3 + 1e-16, 1.0)),
    ],
)
def test_windows_sum_to_the_whole(shape):
    axes = [free(3), free(2), open_splines(KNOTS, 3, ("free", "free"))]
    parts = [integrate_shape(shape, axes, window) for window in pairwise([0, 0.4, 0.81, 1])]
    assert error(sum(parts), integrate_shape(shape, axes)) < 1e-11
    assert not parts[0][:, :, 5:].any()


def test_point_on_an_interface_gives_half_to_each_side():
    axes, center = [free(3), uneven()], (0.0, 0.4)
    values = reduce(np.outer, [axis.values([x]).toarray() for axis, x in zip(axes, center, strict=True)])
    assert error(integrate_shape(Point(center, amplitude=2), axes, (0.4, 1.0)), values) < 1e-15


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "tolerance"),
    [
        (Gaussian((0.4, 0.6), 0.03), 1e-12),
        (Gaussian((0.4, 0.6, 0.1), 0.1), 1e-8),
        (Box((0.21, 0.33), (0.7, 0.9)), 1e-9),
        (Box((0.21, 0.33, 0.4), (0.7, 0.9, 0.77)), 1e-7),
        (Ball((0.4, 0.2), 0.3), 1e-6),
        (Cone((0.4, 0.2), 0.3), 1e-8),
        (Ball((0.4, 0.2, 0.5), 0.3), 2e-5),
    ],
)
def test_callable_matches_the_built_in_shape(shape, tolerance):
    axes = [uneven(), free(6), uneven(2)][: len(shape.lower if isinstance(shape, Box) else shape.center)]
    assert error(integrate_shape(CallableShape(shape.values), axes), integrate_shape(shape, axes)) < tolerance


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("unit", [1e-6, 3e3])
def test_units_and_amplitudes_do_not_matter(dimension, unit):
    def loads(unit, amplitude):
        cone = Cone((0.3 * unit,) * dimension, 0.25 * unit, amplitude=amplitude)
        axes = [uneven(3, unit)] * dimension
        return np.array([integrate_shape(shape, axes) for shape in (cone, CallableShape(cone.values))])

    assert error(loads(unit, 1e-15) / (1e-15 * unit**dimension), loads(1.0, 1.0)) < 1e-11


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("formula", ["1 / x", "1 / (x - 0.3)", "1 + 1e-6 / (1 - x)"])
def test_pole_is_refused(dimension, formula):
    with pytest.raises(InputError, match=r"a\.toml: source is not integrable near"):
        integrate_shape(Formula(formula, origin="a.toml: source"), [free(4)] * dimension)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize(("formula", "exact"), [("1 / sqrt(x)", 2), ("log(x)", -1), ("(x - 0.5) / (x - 0.5)", 1)])
def test_weak_singularity_is_integrated(dimension, formula, exact):
    assert integrate_shape(Formula(formula), [free(3)] * dimension).sum() == pytest.approx(exact, rel=1e-6)


def test_exhausted_budget_warns_or_finds_the_pole(monkeypatch):
    monkeypatch.setattr(adaptive_box, "BUDGET", 20_000)
    with pytest.warns(RbwaveWarning, match="too rough"):
        integrate_shape(Formula("sin(300 * (x + y**2)) > 0"), [free(4)] * 2)
    with pytest.raises(InputError, match="not integrable"):
        integrate_shape(Formula("1 / (x - 0.7 * y - 0.123)"), [free(4)] * 2)
