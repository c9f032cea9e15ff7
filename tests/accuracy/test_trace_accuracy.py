"""The accuracy holds for the wave and for each trace, and the reported errors are the true ones."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import rbwave
from examples import PROBLEMS, ROOT, layers, named, string
from rbwave.truth.very_weak.discretization import Discretization

pytestmark = pytest.mark.filterwarnings("error::rbwave.RbwaveWarning")
RICKER = {"wavelet": "ricker", "frequency": 6.0}


def case(name):
    return rbwave.load_problem(ROOT / "tests" / "data" / "cases" / f"{name}.toml")


def line(medium, places, duration=1.0, boundary="dirichlet", **tables):
    receivers = [{"name": f"r{number}", "center": place} for number, place in enumerate(places)]
    domain = {"size": 1.0, "duration": duration, "boundary": boundary}
    return rbwave.Problem(domain=domain, medium=medium, **{"receiver": receivers} | tables)


def gaussian(center, width=0.03, **more):
    return {"shape": "gaussian", "center": center, "width": width} | more


def ripple(cycles, depth=1.0):
    return {"displacement": {"formula": f"exp(-((x-0.25)/0.07)**2) * (1 + {depth} * sin(2*pi*{cycles}*x))"}}


def distances(values, exact):
    return np.linalg.norm(values - exact, axis=-1) / np.linalg.norm(exact, axis=-1)


def ricker_integral(t):
    late = t - 1.5 / RICKER["frequency"]
    return late * np.exp(-((np.pi * RICKER["frequency"] * late) ** 2))


@pytest.mark.slow
def test_a_ripple_that_no_mesh_sees_is_counted():
    assert rbwave.solve(case("ripple").with_mesh(28, 28)).discretization_error == pytest.approx(0.57, abs=0.01)
    receivers = [{"name": "point", "center": 0.6, "width": 1e-7}, {"name": "wide", "center": 0.6, "width": 0.01}]
    medium, mesh = layers(("a", 0.5, 1), ("b", 0.5, 1.5)), {"cells": 40, "steps": 40}
    solution = rbwave.solve(line(medium, [], initial=ripple(8192, 0.1), receiver=receivers, discretization=mesh))
    # The ripple has 0.1² / 2 of the pulse's energy, and the wide receiver averages it away.
    assert solution.discretization_error == pytest.approx(0.07, rel=0.05)
    assert 0.07 <= solution.trace_discretization_error["point"] < 0.1
    assert solution.trace_discretization_error["wide"] < 1e-3


@pytest.mark.slow
def test_the_chosen_mesh_resolves_a_ripple():
    problem = line(layers(("a", 0.5, 1), ("b", 0.5, 1.5)), [0.35], duration=0.15, initial=ripple(60))
    solution = rbwave.solve(problem)
    shape, t = problem.terms[0].shape.values, solution.traces.times
    assert distances(solution.traces.values, (shape(0.35 - t) + shape(0.35 + t)) / 2) <= 1e-2


@pytest.mark.slow
def test_the_ripple_case():
    solution = rbwave.solve(case("ripple"))
    shape, x = solution.problem.terms[0].shape.values, np.linspace(0, 0.5, 2001)
    assert distances(solution.field.grid([0.05], x)[0], (shape(x - 0.05) + shape(x + 0.05)) / 2) <= 1e-2
    assert solution.discretization_error <= 1e-2


def test_cells_are_shared_by_wavelength():
    solution = rbwave.solve(case("steel_air"), steel=5.9)
    knots = np.array(solution.problem.knots[0])
    assert np.diff(knots)[0] > 5 * np.diff(knots)[-1]
    assert max(solution.discretization_error, solution.trace_discretization_error["a"]) <= 1e-2


def test_a_weak_trace_is_judged_by_its_own_norm():
    problem = case("weak_trace")
    exact = rbwave.solve(problem.with_mesh(256, 256), c=1).traces.values
    assert distances(rbwave.solve(problem, c=1).traces.values, exact) <= 1e-2
    for cells in (24, 40):
        solution = rbwave.solve(problem.with_mesh(cells, cells), c=1)
        true = distances(solution.traces.values, exact)[0]
        assert solution.trace_discretization_error["r"] == pytest.approx(true, rel=0.05)
        assert true > 10 * solution.discretization_error


@pytest.mark.parametrize(("degree", "cells"), [(4, 64), (6, 64)])
@pytest.mark.slow
def test_the_reported_error_of_a_trace_in_2d(degree, cells):
    exact = np.loadtxt(PROBLEMS / "ricker_2d_exact_c2000.csv", delimiter=",", skiprows=1)[:, 1]
    solution = rbwave.solve(named("ricker_2d").with_mesh(cells, cells, degree=degree), c=2000)
    assert 0.97 <= solution.trace_discretization_error["far"] / distances(solution.traces.values[0], exact) <= 1.25


def test_a_point_trace_beyond_an_interface():
    medium = layers(("slow", 0.6, 0.8), ("fast", 0.4, [0.9, 1.0]))
    problem = line(medium, [0.65], 0.85, source=[{"shape": "point", "center": 0.45} | RICKER])
    traces = rbwave.solve(problem, fast=0.95).traces
    exact = ricker_integral(traces.times - 0.15 / 0.8 - 0.05 / 0.95) / (2 * 0.8) * 2 * 0.95 / (0.8 + 0.95)
    assert distances(traces.values, exact) <= 1e-2


def test_a_receiver_on_a_point_source():
    source = [{"shape": "point", "center": 0.0} | RICKER]
    solution = rbwave.solve(line({"speed": 1}, [0.0], 0.6, "neumann", source=source, discretization={"accuracy": 0.03}))
    assert distances(solution.traces.values, ricker_integral(solution.traces.times)) <= 0.03
    plane = {"domain": {"size": [1, 1], "duration": 0.4}, "medium": {"speed": 1}, "discretization": {"accuracy": 0.2}}
    at = {"center": [0.5, 0.5]}
    with pytest.warns(rbwave.RbwaveWarning, match="'r' lies on a point source"):
        rbwave.solve(rbwave.Problem(**plane, source=[{"shape": "point"} | at | RICKER], receiver=[{"name": "r"} | at]))


def test_silent_traces_ask_for_no_finer_mesh():
    sources = [gaussian(0.2, **RICKER), gaussian(0.3, amplitude=-1, **RICKER)]
    heard = rbwave.solve(line({"speed": 0.5}, [0.4], 0.6, source=sources))
    with pytest.warns(rbwave.RbwaveWarning, match="Dirichlet wall"):
        problem = line({"speed": 0.5}, [0.4, 0.95, 1.0, 0.0], 0.6, source=sources)
    mirrored = line(
        {"speed": 0.5}, [0.6, 0.5], 0.6, source=[gaussian(0.45, **RICKER), gaussian(0.55, amplitude=-1, **RICKER)]
    )
    for solution in map(rbwave.solve, (problem, mirrored)):
        assert solution.unknowns <= 2 * heard.unknowns
        assert max(solution.trace_discretization_error.values()) <= 1e-2


def test_a_receiver_without_a_width_records_its_point():
    solution = rbwave.solve(case("default_width"))
    assert distances(*solution.traces.values) <= 1e-2
    assert solution.traces.values[0].max() == pytest.approx(2.14e-5, rel=0.01)


def test_a_given_mesh_warns_where_the_default_width_matters():
    with pytest.warns(rbwave.RbwaveWarning, match=r"receiver\[1\].*default width.*'default' by 3\d\.\d%"):
        assert rbwave.solve(case("default_width").with_mesh(40, 40)).discretization_error < 0.1
    assert rbwave.solve(string(discretization={"cells": 200, "steps": 50}), c=1).discretization_error < 1e-2


def test_the_mesh_serves_a_speed_outside_the_range():
    solution = rbwave.solve(line({"speed": [0.9, 1.1]}, [0.45], source=[gaussian(0.3, 0.005, **RICKER)]), c=0.4)
    assert max(solution.discretization_error, *solution.trace_discretization_error.values()) <= 1e-2


@pytest.mark.slow
def test_a_thin_layered_box_has_the_errors_of_a_line():
    found = []
    for width in (1e-2, 1e-7):
        problem = rbwave.Problem(
            domain={"size": [1, width], "duration": 0.5, "boundary": "neumann"},
            medium=layers(("a", width / 2, 1), ("b", width / 2, 1)),
            initial={"displacement": gaussian([0.4, width / 2], 0.07)},
            receiver=[{"name": "r", "center": [0.6, 0], "width": 0.01}],
            discretization={"cells": [18, 2], "steps": 12},
        )
        solution = rbwave.solve(problem)
        found.append((solution.discretization_error, solution.trace_discretization_error["r"]))
    assert found[0] == pytest.approx(found[1], rel=0.05)


def test_even_lateral_knots_have_sine_modes_unless_a_model_stored_others():
    problem, even = named("layers_2d"), np.linspace(0, 1000, 7)
    knots, nudged = ([own.tolist(), [0, 300, 530, 1000]] for own in (even, even + 1e-10 * (even == 500)))
    meshes = [problem.with_mesh(knots=own, steps=6) for own in (knots, nudged)]
    stored = Discretization(meshes[1]).portable_modes
    assert Discretization(meshes[0]).axes[0].diagonal
    assert np.array_equal(Discretization(meshes[0], stored).axes[0].vectors, stored["modes_0"])
    norms = [rbwave.solve(mesh, sediment=2000, bedrock=3000).norm for mesh in meshes]
    assert norms[0] == pytest.approx(norms[1], rel=1e-8)


def random_layers(seed, dimension):
    random = np.random.default_rng(seed)
    count = random.integers(2, 5)
    thicknesses, speeds = random.dirichlet(np.full(count, 2)), np.exp(random.uniform(-0.7, 0.7, count)).tolist()
    speed, speeds[0] = speeds[0] * random.uniform(0.9, 1.1), [0.9 * speeds[0], 1.1 * speeds[0]]

    def shape():
        center, width = random.uniform(0.2, 0.8, dimension).tolist(), dimension * random.uniform(0.02, 0.05)
        rippled = f"exp(-((x-{center[0]})/{2 * width})**2) * (1 + {10 ** random.uniform(-2, 0)} * sin(120 * x))"
        shapes = [
            gaussian(center, width),
            {"shape": "cone", "center": center, "radius": 4 * width},
            {"formula": rippled},
        ]
        return shapes[random.integers(3 if dimension == 1 else 1)]

    def source():
        wavelet = [{"wavelet": "ricker"}, {"wavelet": "burst", "cycles": 3}][random.integers(2)]
        return (
            shape()
            | wavelet
            | {"frequency": random.uniform(4, 10) / dimension, "amplitude": 10 ** random.uniform(-2, 0)}
        )

    data = [{"source": [source(), source()]}, {"initial": {"velocity": shape()}}][random.integers(2)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return speed, rbwave.Problem(
            domain={"size": [1] * dimension, "duration": 1.2, "boundary": ["dirichlet", "neumann"][seed % 2]},
            medium=layers(*zip("abcd", thicknesses, speeds, strict=False)),
            receiver=[{"name": name, "center": random.uniform(0.1, 0.9, dimension).tolist()} for name in "pq"],
            recording={"samples": 2001},
            **data,
        )


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "dimension"), [*((seed, 1) for seed in range(10)), (10, 2), (11, 2)])
def test_random_layers_against_a_much_finer_mesh(seed, dimension):
    speed, problem = random_layers(seed, dimension)
    solution = rbwave.solve(problem, a=speed)
    chosen = solution.problem
    knots = [np.interp(np.arange(2 * len(own) - 1) / 2, np.arange(len(own)), own).tolist() for own in chosen.knots]
    knots[:-1] = [np.linspace(0, 1, len(own)).tolist() for own in knots[:-1]]
    points = [replace(receiver, name=f"{receiver.name} point", width=1e-5) for receiver in chosen.receivers]
    finer = chosen.with_mesh(knots=knots, steps=2 * chosen.steps, degree=8).with_receivers([*chosen.receivers, *points])
    exact = rbwave.solve(finer, a=speed)
    assert np.sqrt(1 - (solution.norm / exact.norm) ** 2) <= 1e-2
    assert np.all(distances(solution.traces.values, exact.traces.values[2:]) <= 1e-2)
    true = distances(solution.traces.values, exact.traces.values[:2])
    assert np.all(np.array(list(solution.trace_discretization_error.values())) >= 0.9 * true)
