"""Norms from a separate implementation with exact integration, and closed forms."""

import numpy as np
import pytest

import rbwave
from examples import PROBLEMS, layers, named, string


@pytest.mark.parametrize(
    ("name", "cells", "speed", "norm", "tolerance"),
    [
        ("pulse_1d", 16, 1, 0.25634948, 1e-7),
        ("pulse_1d", 64, 1, 0.29166637, 1e-7),
        ("pulse_1d", 256, 1, 0.30474361, 1e-7),
        ("smooth_1d", 16, 1, 0.30526916, 1e-7),
        ("smooth_1d", 64, 1, 0.31548509, 1e-7),
        ("cone_3d", 8, 0.2, 0.0387911, 1e-5),
        ("cone_3d", 32, 0.2, 0.0406763, 1e-5),
        ("ball_3d", 8, 0.2, 0.1144075, 1e-5),
        ("ball_3d", 64, 0.2, 0.1251805, 1e-5),
    ],
)
def test_norm(name, cells, speed, norm, tolerance):
    assert rbwave.solve(named(name).with_mesh(cells, cells), c=speed).norm == pytest.approx(norm, rel=tolerance)


def test_layered_norm():
    assert rbwave.solve(named("layers_1d"), middle=1.6, bottom=0.8).norm == pytest.approx(0.18713845, rel=1e-7)


def test_trace_against_the_sine_series():
    exact = np.loadtxt(PROBLEMS / "ricker_2d_exact_c2000.csv", delimiter=",", skiprows=1)[:, 1]
    trace = rbwave.solve(named("ricker_2d"), c=2000).traces.values[0]
    assert np.linalg.norm(trace - exact) / np.linalg.norm(exact) == pytest.approx(8.1e-4, rel=0.02)


@pytest.mark.parametrize("degree", range(2, 9))
@pytest.mark.parametrize(
    ("boundary", "wavenumber", "shape"),
    [
        ("dirichlet", 3, np.sin),
        ("neumann", 3, np.cos),
        ({"x_max": "neumann"}, 2.5, np.sin),
        ({"x_min": "neumann"}, 2.5, np.cos),
    ],
)
@pytest.mark.slow
def test_a_standing_wave_converges_at_the_full_rate(degree, boundary, wavenumber, shape):
    k, (t, x) = wavenumber * np.pi, np.random.default_rng(0).random((2, 60))
    exact = np.outer(np.cos(k * t) + np.sin(k * t) / k, shape(k * x))
    initial = dict.fromkeys(("displacement", "velocity"), lambda x: shape(k * x))
    problem = string(domain={"size": [1], "duration": 1, "boundary": boundary}, initial=initial)
    fields = (rbwave.solve(problem.with_mesh(n, n, degree=degree), c=1).field for n in (20, 40))
    coarse, fine = (np.linalg.norm(field.at(x, t) - exact) for field in fields)
    assert np.log2(coarse / fine) > degree - 1.5


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.slow
def test_equal_speeds_give_the_constant_speed_answer(dimension):
    tables = {
        "domain": {"size": [1.0] * dimension, "duration": 0.5, "boundary": {"x_min": "neumann"}},
        "initial": {"velocity": {"shape": "ball", "center": [0.45] * dimension, "radius": 0.3}},
        "receiver": [{"name": "a", "center": [0.4] * dimension}],
        "discretization": {"cells": 8, "steps": 8, "degree": 2},
    }
    constant = rbwave.solve(string(**tables), c=1.1)
    layered = rbwave.solve(string(medium=layers(("a1", 0.375, 1.1), ("b", 0.625, [1, 2])), **tables), b=1.1)
    assert layered.norm == pytest.approx(constant.norm, rel=1e-8)
    np.testing.assert_allclose(layered.traces.values, constant.traces.values, atol=1e-8 * constant.traces.values.max())


@pytest.mark.parametrize("second", [0.6, 2.0, 17.0])
def test_reflection_and_transmission(second):
    problem = string(
        domain={"size": [1 + second], "duration": 0.7},
        medium=layers(("near", 1.0, 1.0), ("far", second, second)),
        initial={"displacement": {"shape": "gaussian", "center": [0.6], "width": 0.05, "amplitude": 2}},
        receiver=[],
        discretization={"knots": [*np.linspace(0, 1, 49), *np.linspace(1, 1 + second, 49)[1:]], "steps": 48},
    )
    reflected, transmitted = rbwave.solve(problem).field.at([0.7, 1 + 0.3 * second], [0.7])[0]
    assert reflected == pytest.approx((second - 1) / (second + 1), abs=1e-3)
    assert transmitted == pytest.approx(2 * second / (second + 1), abs=1e-3)


@pytest.mark.parametrize("thickness", [1e-2, 1e-3, 1e-4, 1e-5])
def test_a_thin_layer_matters_as_little_as_it_is_thick(thickness):
    mesh = {"cells": 48, "steps": 48}
    medium = layers(("a", 0.7, 1.0), ("film", thickness, 2.0), ("b", 0.3 - thickness, 1.0))
    plain, filmed = (
        rbwave.solve(string(discretization=mesh), c=1),
        rbwave.solve(string(medium=medium, discretization=mesh)),
    )
    assert filmed.norm == pytest.approx(plain.norm, rel=thickness)


def test_steel_against_air():
    """The pulse starts in the air, and the steel acts as a rigid wall."""
    tables = {"receiver": [], "discretization": {"cells": 64, "steps": 48}}
    both = string(
        domain={"size": [2], "duration": 1 / 343},
        medium=layers(("air", 1, 343), ("steel", 1, 5900)),
        **tables,
    )
    rigid = string(
        domain={"size": [1], "duration": 1 / 343, "boundary": {"x_max": "neumann"}},
        medium={"speed": 343},
        **tables,
    )
    x, t = np.linspace(0, 1, 21), [0.5 / 343]
    np.testing.assert_allclose(rbwave.solve(both).field.at(x, t), rbwave.solve(rigid).field.at(x, t), atol=0.02)
