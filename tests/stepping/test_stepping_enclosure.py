"""The stepping model's enclosure against dense space-time solves, which share only M, D, K and the load with it."""

import json

import numpy as np
import pytest
import scipy.linalg
from pymor.algorithms.greedy import rb_greedy

import rbwave
from examples import piece_of
from matrix_examples import rod_matrices
from rbwave.models.trained import evaluator_of
from rbwave.truth.stepping import snapshot_store as snapshots

pytestmark = pytest.mark.filterwarnings("ignore::rbwave.RbwaveWarning")

#: Speeds and densities over water's.
MATERIALS = [(1.0, 1.0), (3.99, 7.85), (0.232, 1.2e-3), (1.6, 1.2)]
FEATURES = ["walls", "ball", "grid", "box", "polygon"]


def random_problem(seed):
    random = np.random.default_rng(seed)
    length, time, heavy, amplitude = 10.0 ** random.integers([-6, -7, -6, -15], [7, 8, 7, 16])
    dimension, speed = 1 + (seed % 4 == 3), length / time
    chosen = [MATERIALS[1], MATERIALS[2], MATERIALS[0]] if seed % 3 == 0 else random.permutation(MATERIALS)[:3]
    layers = [
        {"name": name, "thickness": share * length, "speed": c * speed, "density": rho * heavy}
        for name, share, (c, rho) in zip("abd", (0.45, 0.25, 0.3), chosen, strict=True)
    ]
    for layer in layers:
        loss = random.choice(["", "damping", "q"])
        layer |= {
            "": {},
            "damping": {"damping": 10 ** random.uniform(-2, 2) / time},
            "q": {"q": random.uniform(2, 90)},
        }[loss]
    varied = [
        (layer, key) for layer in layers for key in layer if key != "name" and (layer, key) != (layers[2], "thickness")
    ]
    for number in random.choice(len(varied), 1 + seed % 3, replace=False):
        layer, key = varied[number]
        layer[key] = [layer[key] * (0.0 if key == "damping" else random.uniform(0.75, 0.98)), layer[key]]
    if random.random() < 0.5:
        del layers[2]["thickness"]
    kinds = ["absorbing", "free", "rigid", {"impedance": heavy * speed * 10 ** random.uniform(-2, 2)}]
    walls = {f"{axis}_{end}": kinds[random.integers(4)] for axis in "xy"[:dimension] for end in ("min", "max")}
    if dimension == 2:
        walls = {name: "free" if wall == "absorbing" else wall for name, wall in walls.items()}
    shape = {"shape": "gaussian", "center": [0.15 * length] * dimension, "width": 0.03 * length}
    wavelet = {"wavelet": "burst", "frequency": 2 / time, "cycles": 1.5, "amplitude": amplitude / time**2}
    return rbwave.Problem(
        domain={"size": [0.5 * length] * (dimension - 1) + [length], "duration": time, "boundary": walls},
        medium={"layer": layers, "wave": random.choice(["pressure", "displacement"]), "frequency": 2 / time},
        initial={
            kind: shape | {"amplitude": amplitude / unit}
            for kind, unit in [("displacement", 1), ("velocity", time)][: seed % 3]
        },
        source=[shape | wavelet],
        receiver=[{"name": "r", "center": [0.1 * length] * dimension, "width": 0}],
        discretization={
            "cells": [1] * (dimension - 1) + [5],
            "steps": 6 // dimension,
            "degree": 5 - 1 - dimension // 2 * 2,
        },
    )


def random_geometry(seed):
    """Absorbing walls, regions and grids in 2D and 3D, in any units. The meshes are tiny, and far from the PDE."""
    random = np.random.default_rng(seed)
    length, time, heavy, amplitude = 10.0 ** random.integers([-6, -7, -6, -15], [7, 8, 7, 16])
    speed = length / time
    feature = FEATURES[seed % len(FEATURES)]
    dimension = 3 if seed // len(FEATURES) % 2 and feature != "polygon" else 2

    def varied(value):
        return [value * random.uniform(0.75, 0.98), value]

    def place(low, high):
        return (length * random.uniform(low, high, dimension)).tolist()

    medium = {"speed": varied(speed), "density": heavy, "wave": random.choice(["pressure", "displacement"])}
    medium |= [{}, {"damping": 10 ** random.uniform(-2, 1) / time}, {"q": random.uniform(5, 90)}][random.integers(3)]
    contrast, density = MATERIALS[random.integers(1, len(MATERIALS))]
    material = {"speed": contrast * speed, "density": density * heavy}
    key = random.choice(["speed", "density"])
    material[key] = varied(material[key])
    shapes = {
        "ball": {"center": place(0.5, 0.9), "radius": length * random.uniform(0.2, 0.4)},
        "box": {"lower": place(0.4, 0.6), "upper": place(1.0, 1.3)},
        "polygon": {"vertices": [place(0.1, 0.3), [0.9 * length, 0.2 * length], place(0.6, 1.2)]},
    }
    if feature in shapes:
        medium["region"] = [{"name": "body", "shape": feature} | shapes[feature] | material]
    elif feature == "grid":
        values = random.uniform(0.5, 1.5, (2, *random.integers(2, 6, dimension)))
        medium["speed"] = {"values": speed * values[0], "scale": varied(1.0)}
        medium["density"] = {"values": heavy * values[1] ** 6, "scale": varied(1.0)}
    kinds = ["free", "rigid", {"impedance": heavy * speed * 10 ** random.uniform(-2, 2)}]
    names = random.permutation([f"{axis}_{end}" for axis in "xyz"[:dimension] for end in ("min", "max")]).tolist()
    walls = {name: kinds[random.integers(len(kinds))] for name in names}
    walls |= dict.fromkeys(names[: 4 - dimension if feature == "walls" else random.integers(2)], "absorbing")
    shape = {"shape": "gaussian", "center": place(0.2, 0.4), "width": 0.15 * length}
    wavelet = {"wavelet": "burst", "frequency": 2 / time, "cycles": 1, "amplitude": amplitude / time**2}
    return rbwave.Problem(
        domain={"size": [length] * dimension, "duration": 0.6 * time, "boundary": walls},
        medium=medium,
        initial={"velocity": shape | {"amplitude": amplitude / time}} if random.random() < 0.5 else {},
        source=[shape | wavelet],
        receiver=[{"name": "r", "center": place(0.1, 0.9), "width": random.choice([0.0, 0.1]) * length}],
        discretization={"cells": 2, "steps": 5 - dimension, "degree": 2, "method": "stepping"},
    )


def random_survey(seed):
    """The random layers with two shots, and with receivers of all three quantities in place of the initial data."""
    tables = json.loads(random_problem(seed).to_json())
    (source,), (receiver,) = tables["source"], tables["receiver"]
    other = {"shot": "b", "frequency": 1.5 * source["frequency"], "amplitude": -source["amplitude"] / 30}
    quantities = ["velocity", "displacement", "acceleration"][seed % 2 :][:2]
    return rbwave.Problem(
        **tables
        | {
            "initial": {},
            "source": [source | {"shot": "a"}, source | other],
            "receiver": [receiver | {"name": quantity, "quantity": quantity} for quantity in quantities],
            "discretization": tables["discretization"] | {"steps": 3},
        }
    )


def dense_solution(equation, point):
    system, order = equation.system, equation.system.order
    right = np.sqrt(2 * np.arange(order) + 1.0)
    left, (i, j) = right * (-1) ** np.arange(order), np.indices((order, order))
    inside = np.outer(left, left) + 2 * np.outer(right, right) * ((j > i) & ((j - i) % 2 == 1))
    derivative = np.kron(np.eye(system.steps), inside) - np.kron(np.eye(system.steps, k=-1), np.outer(left, right))
    derivative *= system.steps / system.duration
    values = dict(zip(equation.operator_terms, equation.operator_coefficients.values(point), strict=True))
    mass, damping, stiffness = (
        sum((values[name] * matrix.toarray() for name, matrix in terms.items()), np.zeros((system.size,) * 2))
        for terms in (system.mass, system.damping, system.stiffness)
    )
    matrix = np.kron(derivative @ derivative, mass) + np.kron(derivative, damping)
    matrix += np.kron(np.eye(len(derivative)), stiffness)
    scales, (time, space) = np.tile(np.diag(mass) ** -0.5, len(derivative)), equation.load_at(point)
    solution = scipy.linalg.solve(scales[:, None] * matrix * scales, scales * (time @ space).ravel())
    return (scales * solution).reshape(equation.shape)


def check_enclosure(seed, problem_of=random_problem):
    problem = problem_of(seed)
    tol = 10.0 ** -(2 + seed % 3 * (len(problem.parameters) < 3))
    model = rbwave.train(problem, tol, keep_basis=True)
    assert model.converged
    evaluator, piece = evaluator_of(model), piece_of(model)
    equation, (low, high) = evaluator.truth.equation, evaluator.box.ends
    times, weights = equation.time.quadrature()
    inside = np.random.default_rng(seed).uniform(low, high, (2, len(low)))
    for point in [
        low,
        high,
        piece.snapshot_plan.points[-1],
        np.array(evaluator.contents.training.worst_point),
        *inside,
    ]:
        answer = model.query(**evaluator.box.named(point))
        exact, reduced = dense_solution(equation, point), np.tensordot(answer.coefficients, piece.basis.vectors, 1)
        error = equation.system.norm(exact - reduced)
        assert answer.error_lower <= error <= answer.error_upper <= 1.02 * tol * answer.norm
        assert answer.norm == pytest.approx(equation.system.norm(reduced), rel=1e-8)
        assert error < tol / 3 * answer.norm or answer.error_upper <= (1.25 if len(low) < 3 else 2) * error
        trace_error = np.sqrt(equation.traces(exact - reduced, times) ** 2 @ weights)
        traces = model.traces(**evaluator.box.named(point))
        assert np.all(trace_error <= traces.error_upper)
        expected = equation.traces(reduced, traces.times)
        np.testing.assert_allclose(traces.values, expected, atol=1e-8 * np.abs(expected).max())


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 40))])
def test_random_problems(seed):
    check_enclosure(seed)


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 20))])
def test_random_geometries(seed):
    check_enclosure(seed, random_geometry)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_random_shots_and_quantities(seed):
    check_enclosure(seed, random_survey)


@pytest.mark.slow
def test_steps_in_many_blocks_and_snapshots_in_files(monkeypatch):
    monkeypatch.setattr(snapshots, "_BLOCK_NUMBERS", 1)
    monkeypatch.setattr(snapshots, "_MAX_NUMBERS_IN_MEMORY", 1500)
    check_enclosure(1)
    assert rbwave.certify(rbwave.train(random_problem(1), 1e-2), 4).passed


def short_rod(coefficient="1", amplitude=1.0, heavy=1.0, **ranges):
    mass, near, far = (heavy * matrix for matrix in rod_matrices(4))
    source = {"vector": np.eye(4)[-1], "wavelet": "ricker", "frequency": 1.5}
    return rbwave.MatrixProblem(
        parameters={"young": (0.8, 1.2)} | ranges,
        mass=mass,
        stiffness=[near, ("young", far)],
        duration=2.0,
        source=[source | {"coefficient": coefficient, "amplitude": amplitude}],
        discretization={"steps": 3},
    )


@pytest.mark.parametrize(("low", "one_sided"), [(-1.0, False), (0.0, False), (0.0, True)])
def test_a_source_that_vanishes_in_the_range(low, one_sided):
    model = rbwave.train(short_rod("push", push=(low, 1.0)), 1e-3, keep_basis=True, one_sided=one_sided)
    assert model.converged and model.query(young=0.9, push=0.0).error_upper == 0
    with pytest.raises(rbwave.InputError, match="too small"):
        model.query(young=0.9, push=1e-158)
    answer, equation = model.query(young=0.9, push=0.01), evaluator_of(model).truth.equation
    reduced = np.tensordot(answer.coefficients, piece_of(model).basis.vectors, 1)
    error = equation.system.norm(dense_solution(equation, np.array([0.9, 0.01])) - reduced)
    assert answer.error_lower <= error <= answer.error_upper <= 1e-3 * answer.norm


def test_the_reductor_with_a_source_that_vanishes_in_the_range():
    fom = rbwave.discretize(short_rod("push * (1 + push)", push=(-1.0, 1.0)))
    reductor, mus = rbwave.Reductor(fom), [fom.parameters.parse({"young": x, "push": 1}) for x in (0.8, 1.2, 0.9)]
    rom = rb_greedy(fom, reductor, mus[:2], max_extensions=2)["rom"]
    change = fom.solve(mus[2]) - reductor.reconstruct(rom.solve(mus[2]))
    error = change.norm(fom.products["energy"])[0]
    assert error <= rom.estimate_error(mus[2])[0] <= 1.25 * error


def test_a_source_that_vanishes_everywhere_is_refused():
    with pytest.raises(rbwave.InputError, match="no wave"):
        rbwave.train(short_rod("max(young - 2, 0)"))


@pytest.mark.parametrize("size", [1e-68, 1e-80])
def test_a_wave_whose_squares_underflow_is_refused(size):
    with pytest.raises(rbwave.InputError, match="other units"):
        rbwave.train(short_rod(f"{size} * young", 1e-60, 1e58), 1e-5)


@pytest.mark.slow
def test_the_allowance_holds_where_a_mass_dips_inside_the_range():
    """A stiff pair that drifts. Its residual vanishes, so that the allowance must cover all round-off."""
    for seed in range(12):
        *masses, spring = np.random.default_rng(seed).uniform([0.5, 0.5, 1], 2)
        problem = rbwave.MatrixProblem(
            parameters={"p": (0.8, 1.2)},
            mass=[("1e-12 + (p - 0.9)**2", np.diag(masses))],
            stiffness=1e-12 * 1e9 * spring * np.array([[1, -1], [-1, 1]]),
            duration=2.0,
            initial={"velocity": np.ones(2)},
            discretization={"steps": 1, "degree": 1},
        )
        model = rbwave.train(problem, 1e-3, keep_basis=True)
        answer, equation = model.query(p=0.9), evaluator_of(model).truth.equation
        reduced = np.tensordot(answer.coefficients, piece_of(model).basis.vectors, 1)
        for solution in (dense_solution(equation, np.array([0.9])), equation.solve(np.array([0.9]))):
            assert answer.error_lower <= equation.system.norm(solution - reduced) <= answer.error_upper
