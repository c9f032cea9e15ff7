"""Flat layers, against matched waves and against the very weak model."""

import numpy as np
import pytest

import rbwave
from exact.laplace import relative_errors
from exact.problems import exact_traces
from examples import PROBLEMS, named
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.truth.quadrature.splines import gauss_rule
from rbwave.truth.stepping.space.assembly import assemble
from rbwave.truth.truth_choice import truth_of

RICKER = {"wavelet": "ricker", "frequency": 1.0}


def stack(boundary, source, wave="pressure", losses=({}, {}, {}), size=(), **tables):
    layers = [
        {"name": "a", "thickness": 1.0, "speed": 1.0, "density": 1.0},
        {"name": "b", "thickness": [0.6, 1.0], "speed": [2.0, 3.0], "impedance": [5.0, 9.0]},
        {"name": "c", "speed": 0.7, "density": 0.5},
    ]
    across = [0.3 * length for length in size]
    return rbwave.Problem(
        domain={"size": [*size, 3.0], "duration": 7.0, "boundary": boundary},
        medium={"wave": wave, "layer": [layer | loss for layer, loss in zip(layers, losses, strict=True)]},
        source=[source | RICKER],
        receiver=[{"name": f"R{z}", "center": [*across, z], "width": 0} for z in (0.1, 1.3, 2.9)],
        **{"discretization": {"accuracy": 1e-3}} | tables,
    )


def errors(problem, **values):
    return relative_errors(rbwave.solve(problem, **values).traces.values, exact_traces(problem, values))


POINT, PLANE = {"shape": "point", "center": 0.37}, {"wall": "x_min", "amplitude": -3.0}
LOSSES = {
    "none": ({}, {}, {}),
    "damping": ({"damping": 0.4}, {}, {"damping": 0.1}),
    "q": ({"q": 6}, {"q": 30}, {"q": 9}),
}
VALUES = {"b": 2.1, "b_thickness": 0.95, "b_impedance": 8.0}


@pytest.mark.parametrize("wave", ["pressure", "displacement"])
@pytest.mark.parametrize(
    ("boundary", "source", "losses"),
    [
        ("absorbing", PLANE, "none"),
        ("absorbing", PLANE, "q"),
        ("absorbing", POINT, "damping"),
        ({"x_min": {"impedance": 2.5}, "x_max": "rigid"}, PLANE, "damping"),
        ({"x_min": "free", "x_max": {"impedance": 0.1}}, POINT, "q"),
        ("absorbing", POINT | {"center": 1.0}, "none"),
    ],
)
def test_traces_meet_the_accuracy(wave, boundary, source, losses):
    assert errors(stack(boundary, source, wave, LOSSES[losses]), **VALUES).max() < 1e-3


@pytest.mark.parametrize(("size", "losses"), [((2.0,), "damping"), ((2.0, 1.0), "none")])
@pytest.mark.slow
def test_a_plane_wave_stays_plane(size, losses):
    problem = stack("absorbing", {"wall": f"{'xyz'[len(size)]}_min"}, losses=LOSSES[losses], size=size)
    assert errors(problem, **VALUES).max() < 1e-3
    assert assemble(problem).system.size == assemble(stack("absorbing", PLANE, losses=LOSSES[losses])).system.size


def test_the_stepped_line():
    problem = named("stepped_line")
    for corner in ([120, 15, 140, 120], [180, 40, 210, 60], [144.3, 25.97, 174.4, 88.82]):
        assert errors(problem, **dict(zip(problem.parameters, corner, strict=True))).max() < problem.accuracy


@pytest.mark.slow
def test_the_plate():
    problem = named("plate_1d")
    trace = rbwave.solve(problem, steel_thickness=9.9).traces.values
    exact = np.loadtxt(PROBLEMS / "plate_1d_exact_9.9mm.csv", delimiter=",", skiprows=1)[:, 1]
    assert relative_errors(exact_traces(problem, {"steel_thickness": 9.9}), exact) < 1e-4
    assert relative_errors(trace, exact) < problem.accuracy
    assert trace[0, 2500:].max() == pytest.approx(0.932, rel=5e-3)


@pytest.mark.slow
def test_the_soil():
    assert errors(named("soil_2d"), soil=385.0, soil_thickness=8.9).max() < 1e-2


def test_a_receiver_moves_with_the_last_wall():
    def bar(thickness, size):
        return rbwave.Problem(
            domain={"size": size, "duration": 6.0, "boundary": {"x_min": "absorbing", "x_max": "neumann"}},
            medium={"layer": [{"name": "a", "thickness": 1.0, "speed": 1.0}, {"name": "b", "speed": 2.0} | thickness]},
            source=[POINT | RICKER],
            receiver=[{"name": "end", "center": size, "width": 0}],
        )

    moving = rbwave.solve(bar({"thickness": [1.0, 2.0]}, 3.0), b_thickness=1.2).traces.values
    assert relative_errors(moving, exact_traces(bar({}, 2.2), {})) < 1e-2


def test_the_wave_is_in_true_coordinates_and_its_norm_bounds_plain_l2():
    problem = stack("absorbing", PLANE, losses=LOSSES["damping"])
    assembly, point = assemble(problem), problem.box.point(VALUES, "")
    solved = truth_of(assembly.problem).solve(point)
    assert np.abs(solved.wave.breaks[0] - 1.95).min() < 1e-12
    places, times = np.array([[1.7], [1.94], [2.2]]), np.linspace(0.0, 7.0, problem.samples)
    fixed = stack("absorbing", PLANE, losses=LOSSES["damping"])
    object.__setattr__(fixed, "receivers", [type(problem.receivers[0])("r", x) for x in places])
    assert relative_errors(solved.wave.at(times, places).T, exact_traces(fixed, VALUES)).max() < 2e-3
    (x, dx), (t, dt) = gauss_rule(solved.wave.breaks[0], 4), gauss_rule(solved.wave.time_breaks, 4)
    plain = np.sqrt(dt @ np.array(list(solved.wave.frames(t, [x]))) ** 2 @ dx)
    assert plain <= Coefficients([assembly.system.plain], problem.parameters).values(point)[0] * solved.norm


@pytest.mark.parametrize(
    "walls", [pytest.param("neumann", marks=pytest.mark.slow), {"x_max": "neumann", "y_min": "neumann"}]
)
def test_both_truth_models_agree(walls):
    bump = {"shape": "gaussian", "width": 0.07}
    tables = {
        "domain": {"size": [0.8, 1.0], "duration": 0.6, "boundary": walls},
        "medium": {"layer": [{"name": "a", "thickness": 0.7, "speed": 1.0}, {"name": "b", "speed": 1.5}]},
        "initial": {
            "displacement": bump | {"center": [0.4, 0.35]},
            "velocity": {"formula": "20 * exp(-60 * ((x - 0.45)**2 + (y - 0.4)**2))"},
        },
        "source": [bump | {"center": [0.3, 0.6], "amplitude": 300.0, "wavelet": "ricker", "frequency": 4.0}],
        "receiver": [{"name": f"R{y}", "center": [0.75, y], "width": 0.04} for y in (0.05, 0.72)],
    }
    weak = rbwave.solve(rbwave.Problem(**tables, discretization={"cells": [24, 30], "steps": 30}))
    stepped = rbwave.solve(rbwave.Problem(**tables, discretization={"method": "stepping", "accuracy": 1e-3}))
    assert relative_errors(stepped.traces.values, weak.traces.values).max() < 1e-3
    assert stepped.norm == pytest.approx(weak.norm, rel=1e-3)


def test_a_displacement_leaves_through_absorbing_walls():
    problem = rbwave.Problem(
        domain={"size": 1.0, "duration": 1.0, "boundary": "absorbing"},
        medium={"speed": [1.0, 2.0], "density": 7.0},
        initial={"displacement": {"shape": "gaussian", "center": 0.4, "width": 0.05}},
        receiver=[{"name": "r", "center": 0.9}],
        discretization={"accuracy": 1e-4},
    )
    solution = rbwave.solve(problem, c=1.5)
    exact = np.exp(-(((0.5 - 1.5 * solution.traces.times) / 0.05) ** 2) / 2) / 2
    assert relative_errors(solution.traces.values, exact) < 1e-4
    assert not assemble(problem).weighted


@pytest.mark.parametrize(("name", "terms"), [("plate_1d", 3), ("stepped_line", 5), ("soil_2d", 7), ("lens_2d", 3)])
def test_equal_coefficients_share_a_term(name, terms):
    problem = named(name)
    system = assemble(problem.with_mesh(8, 4, degree=2)).system
    formulas = {*system.mass, *system.damping, *system.stiffness, *(force.coefficient for force in system.forces)}
    assert len(formulas) == terms
    assert Coefficients(formulas, problem.parameters).values(problem.box.middle) == pytest.approx(1.0, rel=1e-15)
