"""Regions and grids, against Bessel series and against layers."""

import numpy as np
import pytest

import rbwave
from exact.laplace import relative_errors
from exact.problems import exact_traces, open_box, round_body
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.truth.stepping.space.assembly import assemble

RICKER = {"wavelet": "ricker", "frequency": 1.0}


def traces(problem, **values):
    return rbwave.solve(problem, **values).traces.values


def check_against_the_series(problem, **values):
    solution = rbwave.solve(problem, **values)
    errors = relative_errors(solution.traces.values, exact_traces(problem, values))
    assert errors.max() < problem.accuracy
    assert errors.max() < 1.3 * max(solution.trace_discretization_error.values())


def test_a_small_disc():
    check_against_the_series(round_body(2, 0.3, 1.4, 1.2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("radius", "speed", "density", "values"),
    [(1.0, 1.4, 1.2, {}), (0.5, [1.2, 1.6], [1.0, 1.4], {"body": 1.2, "body_density": 1.4}), (0.3, 4.0, 7.85, {})],
)
def test_discs(radius, speed, density, values):
    check_against_the_series(round_body(2, radius, speed, density), **values)


@pytest.mark.slow
def test_a_ball():
    problem = round_body(3, 0.3, 1.4, 1.2, duration=3.3, discretization={"cells": [4, 3, 3], "steps": 8})
    assert relative_errors(traces(problem), exact_traces(problem, {})).max() < 0.03


def slab(medium, wave="pressure"):
    return rbwave.Problem(
        domain={"size": [1.0, 2.0], "duration": 3.5, "boundary": "absorbing"},
        medium={"wave": wave} | medium,
        source=[{"shape": "gaussian", "center": [0.5, 0.5], "width": 0.09} | RICKER],
        receiver=[{"name": f"R{y}", "center": [0.9, y]} for y in (0.0, 1.2)],
    )


WATER, ROCK = {"speed": 1.0, "density": 1.0}, {"speed": 1.6, "density": 2.0, "damping": 0.2}
LAYERS = {"layer": [{"name": "a", "thickness": 1.0} | WATER, {"name": "b"} | ROCK]}


@pytest.mark.parametrize(
    "outline",
    [
        {"shape": "box", "lower": [0, 1], "upper": [1, 2]},
        pytest.param(
            {"shape": "polygon", "vertices": [[-1, 0.999], [2, 1.002], [2, 3], [-1, 3]]}, marks=pytest.mark.slow
        ),
    ],
)
def test_a_region_goes_on_beyond_the_walls(outline):
    region = slab(WATER | {"region": [{"name": "b"} | outline | ROCK]}, "displacement")
    assert relative_errors(traces(region), exact_traces(slab(LAYERS, "displacement"), {})).max() < 1e-2


@pytest.mark.parametrize("wave", ["pressure", "displacement"])
def test_a_grid_is_the_limit_of_thin_layers(wave):
    def line(medium):
        return rbwave.Problem(
            domain={"size": 2.0, "duration": 5.0, "boundary": {"x_min": "neumann", "x_max": {"impedance": 2.0}}},
            medium={"wave": wave} | medium,
            source=[{"shape": "point", "center": 0.6875} | RICKER],
            receiver=[{"name": "r", "center": 1.9}],
        )

    speeds, densities = np.array([1.0, 1.2, 1.5, 1.4, 1.3]), np.array([2.0, 1.0, 1.3])
    gridded = line({"speed": {"values": speeds, "scale": [0.9, 1.2]}, "density": {"values": densities}})
    middles = (np.arange(16) + 0.5) / 16
    samples = (np.interp(middles, np.linspace(0, 1, len(each)), each) for each in (1.1 * speeds, densities))
    layers = [
        {"name": f"L{n}", "thickness": 0.125, "speed": speed, "density": density}
        for n, (speed, density) in enumerate(zip(*samples, strict=True))
    ]
    assert relative_errors(traces(gridded, c=1.1), exact_traces(line({"layer": layers}), {})) < 2e-2


@pytest.mark.slow
def test_a_grid_with_a_jump_in_2d():
    below = np.linspace(0, 2, 400) > 1
    grids = {word: {"values": np.tile(np.where(below, ROCK[word], 1.0), (3, 1))} for word in WATER}
    layers = {"layer": [LAYERS["layer"][0], LAYERS["layer"][1] | {"damping": 0.0}]}
    assert relative_errors(traces(slab(grids)), exact_traces(slab(layers), {})).max() < 1e-2


def test_a_thin_slanted_region_is_refused():
    crack = {"name": "crack", "shape": "polygon", "vertices": [[0.2, 0.2], [0.8, 0.8], [0.8, 0.8001]]} | ROCK
    with pytest.raises(rbwave.InputError, match=r"medium.region\[1\]: 'crack' is too thin for an affordable mesh"):
        assemble(open_box([1.0, 1.0], 3.0, [0.1, 0.5], [], medium={"region": [crack]}))


@pytest.mark.parametrize("seed", [pytest.param(n, marks=[pytest.mark.slow] * (n > 5)) for n in range(30)])
def test_the_system_keeps_its_promises(seed):
    random = np.random.default_rng(seed)
    dimension = 1 + seed % 3

    def value(spread=1.0):
        low = 10 ** random.uniform(-spread, spread)
        return [low, 3 * low] if random.random() < 0.5 else low

    def material(name):
        loss = [{}, {"damping": [0.0, 1.0]}, {"q": value()}][random.integers(3)]
        return {"name": name, "speed": value(0.2), random.choice(["density", "impedance"]): value(2.5)} | loss

    def wall():
        return ["free", "rigid", "absorbing", {"impedance": value()}][random.integers(4)]

    balls = [
        material(f"ball{n}") | {"shape": "ball", "center": random.uniform(0, 0.4, dimension), "radius": 0.25}
        for n in range(random.integers(3))
    ]
    walls = {f"{axis}_{end}": wall() for axis in "xyz"[:dimension] for end in ("min", "max")}
    problem = rbwave.Problem(
        domain={"size": [1.0] * dimension, "duration": 0.03, "boundary": walls},
        medium={
            "wave": random.choice(["pressure", "displacement"]),
            "layer": [material("top") | {"thickness": [0.7, 0.9]}, material("bottom")],
            "region": balls,
        },
        source=[{"shape": "ball", "center": [0.3] * dimension, "radius": 0.2, "wavelet": "ricker", "frequency": 90.0}],
        discretization={"cells": [*[2 if dimension == 2 else 1] * (dimension - 1), 7], "steps": 2, "degree": 2},
    )
    system = assemble(problem).system
    root = np.sqrt(system.lumped)
    for form in (system.mass, system.damping, system.stiffness):
        assert (Coefficients(form, problem.parameters).values(problem.box.ends) >= 0).all()
        for matrix in form.values():
            assert matrix.data.all()
            assert not (matrix != matrix.T).nnz
            values = np.linalg.eigvalsh(matrix.toarray() / root / root[:, None])
            assert values[0] >= -1e-13 * values[-1]
    assert sum(system.mass.values()).toarray() == pytest.approx(np.diag(system.lumped), rel=1e-14)
    values = np.linalg.eigvalsh(system.gram @ np.diag(1 / root) / root[:, None])
    assert -1e-13 < values[0] <= values[-1] < 1 + 1e-13
