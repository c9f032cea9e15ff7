"""The estimate of the discretization error against exact solutions, inside the range and at rough media."""

import tomllib
import warnings
from itertools import pairwise

import numpy as np
import pytest

import rbwave
from exact.laplace import relative_errors, ricker, traces_of
from exact.layers import Slab, Stack
from exact.problems import exact_traces, open_box, round_body
from examples import ROOT
from matrix_examples import integrate
from rbwave.truth.stepping.space.assembly import assemble
from rbwave.truth.stepping.space.estimation.first_arrivals import FirstArrivals
from rbwave.truth.stepping.space.estimation.thin_features import ThinFeatures
from rbwave.truth.stepping.space.meshing.meshing_geometry import MeshingGeometry
from rbwave.truth.truth_choice import truth_of

CASES = ROOT / "tests" / "data" / "cases" / "accuracy"
RICKER = {"wavelet": "ricker", "frequency": 1.0}
SPACE = "rbwave.truth.stepping.space"


def case(name):
    exact = np.loadtxt(CASES / f"{name}_exact.csv", delimiter=",", skiprows=1)
    return rbwave.load_problem(CASES / f"{name}.toml"), exact[:, 1:].T


def judged(problem, exact, **values):
    """Return each trace's true and estimated error, and the warnings that the accuracy was not reached."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = rbwave.solve(problem, **values)
    misses = [str(each.message) for each in caught if "was not reached" in str(each.message)]
    estimates = np.array(list(solution.trace_discretization_error.values()))
    return relative_errors(solution.traces.values, exact), estimates, misses


def assert_honest(problem, exact, **values):
    """A mesh meets the accuracy, or warns. No error that matters is more than twice its estimate."""
    errors, estimates, misses = judged(problem, exact, **values)
    assert misses or errors.max() < problem.accuracy
    assert np.all(np.minimum(errors, 1.0) < 2 * estimates + 0.4 * problem.accuracy)
    if misses and errors.max() > problem.accuracy:
        assert min(estimates.max(), 1.0) < 2 * errors.max()
    return errors, misses


def oscillator(low=100.0, high=700.0, duration=30.0, **more):
    one = np.ones((1, 1))
    return rbwave.MatrixProblem(
        parameters={"k": (low, high)},
        mass=one,
        stiffness=("k", one),
        duration=duration,
        source={"vector": [1.0]} | RICKER,
        receiver=[{"name": "u", "vector": [1.0]}],
        recording={"samples": 3001},
        **more,
    )


def ringing(k, duration=30.0):
    return integrate(
        np.ones((1, 1)), np.zeros((1, 1)), np.array([[k]]), np.linspace(0, duration, 3001), [1.0], ricker(1.0)
    ).T


def test_a_resonance_inside_the_range_of_matrices():
    truth = truth_of(oscillator())
    for k in (190.0, 250.0, 330.0, 420.0):
        error = relative_errors(rbwave.solve(truth.problem, k=k).traces.values, ringing(k))[0]
        assert error < min(1e-2, 1.2 * truth.pde_error().largest)


@pytest.mark.parametrize(("name", "values"), [("cavity", {"c": 1.12}), ("airgap", {"air_thickness": 0.06})])
def test_a_resonance_inside_the_range_of_a_mesh(name, values):
    problem, exact = case(name)
    truth = truth_of(problem)
    error = relative_errors(rbwave.solve(truth.problem, **values).traces.values, exact).max()
    assert error < min(1e-2, 1.2 * truth.pde_error().largest)


@pytest.mark.slow
def test_training_starts_again_where_its_mesh_missed_a_resonance(monkeypatch, tmp_path):
    # With the ends of the range alone, the first mesh misses the ringing between them.
    monkeypatch.setattr("rbwave.truth.stepping.matrices.step_choice.interior_count", lambda unknowns: 0)
    problem, exact = oscillator(60.0, 700.0, 8.0), ringing(250.0, 8.0)
    assert relative_errors(rbwave.solve(truth_of(problem).problem, k=250.0).traces.values, exact)[0] > 0.02
    model = rbwave.train(problem, 3e-3, checkpoint=tmp_path / "run")
    assert relative_errors(model.traces(k=250.0).values, exact)[0] < 1.3e-2
    for source in (model, tmp_path / "run"):
        assert rbwave.train(problem, resume=source).problem.steps == model.problem.steps


def test_a_solve_refines_a_mesh_that_misses_at_its_point(monkeypatch):
    monkeypatch.setattr("rbwave.truth.stepping.matrices.step_choice.interior_count", lambda unknowns: 0)
    assert not assert_honest(oscillator(), ringing(250.0), k=250.0)[1]


@pytest.mark.filterwarnings("ignore::rbwave.RbwaveWarning")
def test_certify_measures_at_its_own_points():
    model = rbwave.train(oscillator(250.0, 400.0, 10.0, discretization={"steps": 20}), 1e-3)
    for sample in rbwave.certify(model, 6).samples:
        k = sample.parameters["k"]
        error = relative_errors(rbwave.solve(model.problem, k=k).traces.values, ringing(k, 10.0))[0]
        assert 0.7 * error < sample.traces[0].relative_discretization_error < 3 * error
        assert 0.7 * error < sample.relative_discretization_error < 3 * error


def test_training_warns_when_it_stops_above_the_tolerance():
    with pytest.warns(rbwave.RbwaveWarning, match="training stopped at an error of .* above the tolerance of 0.001"):
        rbwave.train(oscillator(100.0, 110.0), 1e-3, max_size=2)


@pytest.mark.parametrize("name", ["air_in_grid", "spike_in_grid"])
def test_jumps_and_spikes_in_grids_reach_the_accuracy(name):
    assert not assert_honest(*case(name))[1]


def gridded(speeds, densities, wave="pressure", **more):
    """Return a problem on a line with these grids, and its exact traces from thin layers."""
    problem = rbwave.Problem(
        domain={"size": 6.0, "duration": 9.0, "boundary": "absorbing"},
        medium={"wave": wave, "speed": {"values": speeds}, "density": {"values": densities}},
        source=[{"wall": "x_min"} | RICKER],
        receiver=[{"name": "back", "center": 0.0}, {"name": "through", "center": 5.5}],
        **more,
    )
    nodes = np.linspace(0.0, 6.0, len(speeds))
    varying = np.flatnonzero(np.diff(speeds) ** 2 + np.diff(densities) ** 2)
    half = np.geomspace(1e-5, 0.5, 60) if len(varying) < 9 else np.empty(0)
    way = np.r_[half, 1 - half, np.linspace(0, 1, 40 if len(varying) < 9 else 4000 // len(varying))]
    edges = np.unique(np.r_[0.0, 1e-7, 6 - 1e-7, 6.0, np.ravel(nodes[varying, None] + nodes[1] * way).round(12)])
    slabs = [
        Slab(high - low, *(np.interp((low + high) / 2, nodes, grid) for grid in (speeds, densities)))
        for low, high in pairwise(edges)
    ]
    times = np.linspace(0.0, 9.0, problem.samples)
    return problem, traces_of(lambda s: Stack(slabs, wave=wave).response(s, [0.0, 5.5], None), ricker(1.0), times, 4.5)


def spiked(count, first, length, speed, density, **more):
    speeds, densities = np.ones((2, count))
    speeds[first : first + length] = speed
    densities[first : first + length] = density
    return gridded(speeds, densities, **more)


def test_a_spike_in_a_grid_that_is_finer_than_any_cell():
    assert not assert_honest(*spiked(20_001, 10_240, 1, 0.23, 0.0012))[1]


def test_a_trace_behind_a_slow_gap_is_judged_by_its_own_norm():
    errors, estimates, _ = judged(*spiked(61, 30, 4, 0.23, 0.0012, discretization={"cells": 30, "steps": 20}))
    assert errors[1] > 0.1 and estimates[1] > errors[1] / 2


def test_an_estimate_that_a_finer_mesh_contradicts_is_dropped(monkeypatch):
    monkeypatch.setattr(f"{SPACE}.estimation.mesh_choice._MAX_MESHES", 2)
    assert assert_honest(*case("air_in_grid"))[1]


@pytest.mark.slow
def test_receivers_that_no_wave_reaches_ask_for_no_finer_mesh():
    fast = {"name": "fast", "shape": "box", "lower": [0.0, 0.8], "upper": [0.4, 1.0], "speed": 4.0, "density": 1.0}
    line = [[x, 0.2] for x in np.linspace(1.0, 5.0, 17)]
    problem = open_box([5.0, 1.0], 3.5, [0.3, 0.3], line, width=0.1, medium={"region": [fast]})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert max(rbwave.solve(problem).trace_discretization_error.values()) < 1e-2


def pipe(thickness, speed, density, **more):
    tables = tomllib.loads((CASES / "pipe.toml").read_text())
    wall, inside = tables["medium"]["region"]
    wall.update(speed=speed, density=density)
    inside["radius"] = wall["radius"] - thickness
    problem = rbwave.Problem(**tables | more)
    return problem, exact_traces(problem, {})


def tiny_pipe(host, wall, thickness=0.005):
    """Return a pipe in water in SI units, on a mesh that is only fine enough to be assembled."""
    ball = {"shape": "ball", "center": [0.6, 0.5]}
    regions = [
        ball | {"name": "wall", "radius": 0.3} | wall,
        ball | {"name": "inside", "radius": 0.3 - thickness, "speed": 1500.0, "density": 1000.0},
    ]
    source = {"shape": "gaussian", "center": [0.15, 0.5], "width": 0.15, "wavelet": "ricker", "frequency": 1500.0}
    return rbwave.Problem(
        domain={"size": [1.0, 1.0], "duration": 2e-3, "boundary": "neumann"},
        medium={"wave": "displacement", "density": 1000.0, "speed": host, "region": regions},
        source=[source],
        discretization={"cells": 3, "steps": 4, "degree": 3},
    )


def sees_a_soft_sheet(problem):
    return ThinFeatures(MeshingGeometry(problem, problem.box), assemble(problem).mesh).width > 0


@pytest.mark.filterwarnings("ignore:.*later regions cover")
def test_thin_shells_count_the_same_in_a_constant_grid():
    grid = {"values": np.full((2, 2), 1500.0)}
    assert sees_a_soft_sheet(tiny_pipe(grid, {"speed": 340.0, "density": 1.2}))
    steel = {"speed": 5900.0, "density": 7850.0}
    plain, gridded = (assemble(tiny_pipe(host, steel, 1e-5)).pde_error().relative for host in (1500.0, grid))
    assert gridded == pytest.approx(plain, rel=1e-3)


def test_a_shell_that_is_soft_only_at_a_mixed_corner_is_seen():
    assert sees_a_soft_sheet(tiny_pipe([1400.0, 2000.0], {"speed": [1600.0, 2200.0], "density": 1000.0}))


def test_a_wave_that_has_just_left_a_slow_material_counts_as_arrived():
    """The travel time is 9.02 + 0.08. The eikonal equation's cells have the width 1."""
    fast = {"name": "fast", "shape": "box", "lower": 20.01, "upper": 502.0, "speed": 1000.0}
    problem = rbwave.Problem(
        domain={"size": 502.0, "duration": 9.3},
        medium={"speed": 1.0, "region": [fast]},
        initial={"velocity": {"shape": "box", "lower": 10.5, "upper": 10.99}},
        receiver=[{"name": "r", "center": 100.0}],
    )
    assert FirstArrivals(MeshingGeometry(problem, problem.box)).at({}).body.all()


@pytest.mark.slow
def test_a_thin_shell_is_seen():
    errors, estimates, _ = judged(*pipe(0.005, 4.0, 7.8, discretization={"cells": 5, "steps": 10}))
    assert errors.max() > 0.015 and 0.5 < estimates.max() / errors.max() < 2


@pytest.mark.slow
def test_a_thin_shell_is_named_with_a_fair_figure():
    assert "thin shell" in assert_honest(*case("pipe"))[1][0]


@pytest.mark.slow
def test_a_bubble_out_of_reach_gets_a_fair_figure_and_keeps_its_receivers(monkeypatch):
    monkeypatch.setattr(f"{SPACE}.estimation.mesh_choice.BUDGETS", {2: 1e6})
    (warning,) = assert_honest(*case("bubble"))[1]
    assert "curved edges" in warning and "receiver" not in warning


@pytest.mark.slow
def test_the_contrast_of_a_disc_is_checked_at_every_corner():
    tables = {"shape": "ball", "center": [1.5, 1.0], "radius": 0.5, "speed": [1.0, 2.0], "impedance": [1.0, 2.0]}
    around = [each.center for each in round_body(2, 0.5, 1.0, 1.0).receivers]
    problem = open_box([2.5, 2.0], 5.25, [0.4, 1.0], around, medium={"region": [{"name": "body"} | tables]})
    truth = truth_of(problem)
    values = {"body": 1.0, "body_impedance": 2.0}
    error = relative_errors(rbwave.solve(truth.problem, **values).traces.values, exact_traces(problem, values)).max()
    assert error < 1.3 * truth.pde_error().largest


def seeds(quick, total):
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= quick)) for seed in range(total)]


@pytest.mark.parametrize("seed", seeds(2, 12))
def test_random_resonators_and_contrasts_at_interior_points(seed):
    """The figure for the whole range, which a trained model shows, holds at points that it never measured."""
    random = np.random.default_rng(seed)
    speed = 10 ** random.uniform(-0.7, 0.7)
    low = speed * 10 ** random.uniform(-1.3, -0.5)
    layers = [
        {"name": "front", "thickness": 1.0, "speed": 1.0, "density": 1.0},
        {"name": "gap", "thickness": [low, 4 * low], "speed": speed, "density": 10 ** random.uniform(-4, 4)},
        {"name": "back", "thickness": 1.0, "speed": 1.0, "density": 1.0},
    ]
    problem = rbwave.Problem(
        domain={"size": 2 + 4 * low, "duration": random.uniform(8, 20), "boundary": "absorbing"},
        medium={"wave": random.choice(["pressure", "displacement"]), "layer": layers},
        source=[{"wall": "x_min"} | RICKER],
        receiver=[{"name": "back", "center": 0.0}, {"name": "through", "center": 2 + 4 * low}],
        recording={"samples": 1001},
    )
    truth = truth_of(problem)
    for thickness in random.uniform(low, 4 * low, 4):
        layers[1]["thickness"] = thickness
        stack = Stack([Slab(each["thickness"], each["speed"], each["density"]) for each in layers], wave=problem.wave)
        times = np.linspace(0.0, problem.duration, problem.samples)
        exact = traces_of(
            lambda s, own=stack, end=2 + thickness: own.response(s, [0.0, end], None), ricker(1.0), times, 4.5
        )
        errors, estimates, _ = judged(truth.problem, exact, gap_thickness=thickness)
        assert np.all(errors < 1.3 * estimates + 1e-4) and np.all(estimates < 3 * errors + 1e-4)
        assert errors.max() < min(problem.accuracy, 2 * truth.pde_error().largest + 1e-4)


@pytest.mark.parametrize("seed", seeds(3, 24))
def test_random_grids(seed):
    random = np.random.default_rng(seed)
    wave = random.choice(["pressure", "displacement"])
    if seed % 3 == 2:
        speeds, densities = np.exp(random.uniform(0.05, 0.5) * random.standard_normal((2, random.integers(12, 150))))
        speeds[[0, -1]] = densities[[0, -1]] = 1.0
        assert_honest(*gridded(np.maximum(speeds, 0.7), densities, wave))
    else:
        count = int(10 ** random.uniform(1.5, 4.3))
        length = 1 if seed % 3 else int(random.integers(1, count // 10))
        contrasts = 10 ** random.uniform(-0.6, 0.7), 10 ** random.uniform(-3, 3)
        assert_honest(*spiked(count, int(random.integers(count // 4, count // 2)), length, *contrasts, wave=wave))


@pytest.mark.parametrize("seed", seeds(0, 6))
def test_random_shells(seed):
    random = np.random.default_rng(seed)
    shell = 10 ** random.uniform(-3, -1.2), 10 ** random.uniform(-0.2, 0.6), 10 ** random.uniform(-1, 2)
    errors, estimates, _ = judged(*pipe(*shell, discretization={"cells": 7, "steps": 11}))
    assert errors.max() < 2 * estimates.max()
    assert min(estimates.max(), 1.0) < 2 * errors.max() + 0.01
