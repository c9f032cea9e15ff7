"""The layered solver against closed forms, transfer matrices and the stepping model."""

from itertools import product

import numpy as np
import pytest

import rbwave
from exact.laplace import relative_errors, ricker, traces_of
from exact.open_space import free_response
from exact.problems import exact_traces, open_box
from examples import ROOT, named
from rbwave.truth.layered.layered_solver import LayeredSolver
from rbwave.truth.layered.scope import obstacle

RICKER = {"wavelet": "ricker", "frequency": 1.0}


def traces(problem, tolerance=1e-4, **values):
    point = np.array([[values[name] for name in problem.parameters]])
    return LayeredSolver(problem, tolerance, point).traces(point)[0]


def times_of(problem):
    return np.linspace(0.0, problem.duration, problem.samples)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("width", [{}, {"width": 0.08}])
@pytest.mark.parametrize("dimension", [2, 3])
def test_open_space(dimension, width, tolerance):
    around = np.array([[2.5, 1.0, 1.0], [1.0, 1.0, 1.8], [1.5, 0.8, 0.6]])[:, [0, 2] if dimension == 2 else ...]
    problem = open_box([3.0, 2.0, 2.0][:dimension], 5.0, [1.0] * dimension, around, **width)
    assert relative_errors(traces(problem, tolerance), exact_traces(problem, {})).max() < tolerance


@pytest.mark.parametrize("seed", range(8))
def test_closed_and_open_walls_against_mirror_images(seed):
    random = np.random.default_rng(seed)
    dimension = 2 + seed % 2
    size = random.uniform(1.5, 2.5, dimension)
    source, *receivers = size * random.uniform(0.1, 0.9, (3, dimension))
    kinds = random.choice(["dirichlet", "neumann", "absorbing"], (dimension, 2))
    walls = {
        f"{axis}_{end}": kind
        for axis, pair in zip("xyz", kinds, strict=False)
        for end, kind in zip(("min", "max"), pair, strict=True)
    }
    problem = rbwave.Problem(
        domain={"size": size.tolist(), "duration": 4.0, "boundary": walls},
        medium={"speed": 1.0},
        source=[{"shape": "point", "center": source} | RICKER],
        receiver=[{"name": f"R{number}", "center": center, "width": 0} for number, center in enumerate(receivers)],
    )
    factors = np.vectorize({"dirichlet": -1, "neumann": 1, "absorbing": 0}.get)(kinds)
    images = []
    for place, length, pair in zip(source, size, factors, strict=True):
        images.append([(place, 1)])
        for wall in (0, 1):
            mirrored, sign = place, 1
            for bounce in range(wall, wall + 3):
                mirrored, sign = 2 * (bounce % 2) * length - mirrored, sign * pair[bounce % 2]
                images[-1] += [(mirrored, sign)] * bool(sign)

    def response(s):
        pairs = (np.transpose(image) for image in product(*images))
        return sum(signs.prod() * free_response(s, places, np.array(receivers), 1.0) for places, signs in pairs)

    assert relative_errors(traces(problem), traces_of(response, ricker(1.0), times_of(problem), 4.5)).max() < 1e-4


@pytest.mark.parametrize("seed", range(20))
def test_random_stacks_against_transfer_matrices(seed):
    random = np.random.default_rng(seed)
    layers = []
    for number in range(random.integers(1, 7)):
        speed = 10 ** random.uniform(-0.7, 0.7)
        loss = [{}, {"damping": random.uniform(0, 1)}, {"q": 10 ** random.uniform(0.5, 2)}][random.integers(3)]
        thickness = speed * 10 ** random.uniform(-3, 0.1)
        layers.append(
            {"name": f"L{number}", "thickness": thickness, "speed": speed, "density": 10 ** random.uniform(-2, 2)}
            | loss
        )
    depth = sum(layer["thickness"] for layer in layers)
    walls = ["absorbing", {"impedance": 10 ** random.uniform(-1, 1)}, "neumann", "dirichlet"]
    source = {"wall": "x_min"} if seed % 2 else {"shape": "point", "center": depth * random.uniform(0.05, 0.95)}
    problem = rbwave.Problem(
        domain={
            "size": depth,
            "duration": 12.0,
            "boundary": {"x_min": walls[random.integers(2 if seed % 2 else 4)], "x_max": walls[random.integers(4)]},
        },
        medium={"wave": random.choice(["pressure", "displacement"]), "layer": layers},
        source=[source | RICKER],
        receiver=[{"name": f"R{n}", "center": depth * random.uniform(0.05, 0.95), "width": 0} for n in range(3)],
    )
    assert relative_errors(traces(problem, 1e-5), exact_traces(problem, {})).max() < 1e-4


def test_gaussians_in_a_closed_square_against_its_sine_series():
    exact = np.loadtxt(ROOT / "demos" / "problems" / "ricker_2d_exact_c2000.csv", delimiter=",", skiprows=1)[:, 1]
    assert relative_errors(traces(named("ricker_2d"), c=2000)[0], exact) < 1e-4


@pytest.mark.slow
def test_a_source_that_the_surface_cuts_off():
    values = {"soil": 400.0, "soil_thickness": 8.3}
    assert (
        relative_errors(traces(named("soil_2d"), 1e-3, **values), exact_traces(named("soil_2d"), values)).max() < 1e-3
    )


@pytest.mark.parametrize("dimension", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_overlapping_gaussians_at_walls_and_interfaces_against_stepping(dimension):
    def at(*place):
        return [*place[: dimension - 1], place[-1]]

    last = "xyz"[dimension - 1]
    walls = {"x_min": "neumann", "x_max": "absorbing", "y_min": "dirichlet", "y_max": "neumann"}
    walls = {name: kind for name, kind in walls.items() if name[0] < last}
    layers = [
        {"name": "a", "thickness": 0.3, "speed": 1.0, "density": 1.0, "q": 15},
        {"name": "b", "thickness": 1.5, "speed": 1.5, "impedance": 4.0, "damping": 0.2},
    ]
    problem = rbwave.Problem(
        domain={
            "size": at(1.2, 1.0, 1.8),
            "duration": 3.5,
            "boundary": walls | {f"{last}_min": "neumann", f"{last}_max": {"impedance": 2.0}},
        },
        medium={"layer": layers},
        source=[{"shape": "gaussian", "center": at(0.15, 0.5, 0.2), "width": 0.12} | RICKER],
        receiver=[
            {"name": "same", "center": at(0.2, 0.5, 0.25), "width": 0.1},
            {"name": "within", "center": at(0.3, 0.4, 0.1), "width": 0},
            {"name": "wall", "center": at(1.2, 1.0, 1.8), "width": 0.1},
        ],
        discretization={"accuracy": 2e-3},
    )
    assert relative_errors(rbwave.solve(problem).traces.values, traces(problem)).max() < problem.accuracy


def line(wavelet, **more):
    return rbwave.Problem(
        domain={"size": 3.0, "duration": 6.0, "boundary": {"x_min": "absorbing", "x_max": "neumann"}},
        medium={"speed": 1.0},
        source=[{"wall": "x_min"} | wavelet],
        receiver=[{"name": "r", "center": 1.0}],
        recording={"samples": 1000},
        **more,
    )


@pytest.mark.parametrize(
    ("wavelet", "tolerance"),
    [
        ({"wavelet_formula": "0.5 * (1 + tanh((t - 0.8) / 0.1))"}, 1e-4),
        ({"wavelet_formula": "sin(pi * t)**2 * (t < 1)"}, 1e-4),
        ({"wavelet_formula": "t**2 * sqrt(7 - t)"}, 1e-4),
        ({"wavelet_formula": "sin(5 * t)"}, 1e-4),
        ({"wavelet_samples": {"times": [0, 0.3, 0.5, 2], "values": [0, 1, -1, 0]}}, 1e-4),
        ({"wavelet": "burst", "frequency": 3.0, "cycles": 30}, 1e-4),
        ({"wavelet_formula": "1 + 0 * t"}, 2e-2),
    ],
)
def test_steps_kinks_and_wavelets_that_go_on(wavelet, tolerance):
    problem = line(wavelet)
    signal = problem.terms[0].wavelet.values
    exact = signal(times_of(problem) - 1) + signal(times_of(problem) - 5)
    assert relative_errors(traces(problem, tolerance)[0], exact) < tolerance


def test_a_receiver_moves_with_the_last_wall():
    problem = rbwave.Problem(
        domain={"size": 4.0, "duration": 8.0, "boundary": {"x_min": "absorbing", "x_max": "absorbing"}},
        medium={"layer": [{"name": "a", "thickness": [1.0, 4.0], "speed": 2.0}]},
        source=[{"wall": "x_max"} | RICKER],
        receiver=[{"name": "far", "center": 0.0}, {"name": "near", "center": 4.0}],
    )
    exact = [ricker(1.0)(times_of(problem) - delay) for delay in (1.25, 0.0)]
    assert relative_errors(traces(problem, a_thickness=2.5), np.array(exact)).max() < 1e-4


@pytest.mark.parametrize(("length", "time", "weight"), [(1e-9, 1e-12, 1e12), (1e8, 1e11, 1e-12)])
def test_units_change_nothing(length, time, weight):
    def scaled(length, time, weight):
        layers = [
            {"name": "a", "thickness": length, "speed": length / time, "density": weight, "q": 20},
            {"name": "b", "speed": 2 * length / time, "density": 3 * weight, "damping": 0.1 / time},
        ]
        shot = {"shape": "gaussian", "center": [length, 0.4 * length], "width": 0.1 * length, "amplitude": time**-2}
        return rbwave.Problem(
            domain={"size": [3 * length, 2 * length], "duration": 5 * time, "boundary": "absorbing"},
            medium={"layer": layers},
            source=[shot | {"wavelet": "ricker", "frequency": 1 / time}],
            receiver=[{"name": "r", "center": [2.5 * length, 0.0]}],
        )

    assert relative_errors(traces(scaled(length, time, weight)), traces(scaled(1.0, 1.0, 1.0))) < 1e-7


def test_a_batch_gives_what_single_points_give():
    problem = named("stepped_line")
    points = np.random.default_rng(0).uniform(*problem.box.ends, (70, 4))
    solver = LayeredSolver(problem, 1e-3)
    np.testing.assert_allclose(solver.traces(points), [solver.traces(point[None])[0] for point in points], atol=1e-12)


def test_what_it_cannot_solve_is_named():
    assert obstacle(named("soil_2d")) is None
    assert "medium.region[1]" in obstacle(named("lens_2d"))
    assert "initial" in obstacle(named("pulse_1d"))
    with pytest.raises(rbwave.InputError, match="'R0' lies on the point source"):
        traces(open_box([2.0, 2.0], 3.0, [1.0, 1.0], [[1.0, 1.0]]))
