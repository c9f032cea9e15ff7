"""Shots, and receivers of velocity and acceleration, against closed forms and against single experiments."""

import numpy as np
import pytest

import rbwave
from matrix_examples import TIP, ricker, rod, rod_state

pytestmark = pytest.mark.filterwarnings("ignore::rbwave.RbwaveWarning")

QUANTITIES = ["acceleration", "displacement", "velocity"]
PLACES = {"west": (0.1, 4.0), "east": (0.9, 3.0)}


def line(length=1.0, time=1.0, **changes):
    """Two points in an open line, whose waves are known."""
    pulse = {"shape": "point", "wavelet": "ricker"}
    tables = {
        "domain": {"size": length, "duration": 1.5 * time, "boundary": "absorbing"},
        "medium": {"speed": [0.95 * length / time, 1.05 * length / time]},
        "source": [pulse | {"shot": s, "center": x * length, "frequency": f / time} for s, (x, f) in PLACES.items()],
        "receiver": [{"name": name, "center": 0.35 * length, "quantity": name} for name in QUANTITIES],
        "recording": {"samples": 301},
        "discretization": {"accuracy": 1e-3},
    }
    return rbwave.Problem(**tables | changes)


def exact_traces(times, length=1.0, time=1.0):
    """The velocity is the delayed wavelet over 2c, and the others are its derivative and its integral."""
    traces = []
    for place, frequency in PLACES.values():
        delay = times / time - abs(0.35 - place) - 1.5 / frequency
        a = (np.pi * frequency * delay) ** 2
        slope = 2 * (np.pi * frequency) ** 2 * delay * (2 * a - 3)
        traces += [slope * np.exp(-a) / time, delay * np.exp(-a) * time, (1 - 2 * a) * np.exp(-a)]
    return np.array(traces) * time / (2 * length)


def relative(values, exact):
    return np.linalg.norm(values - exact, axis=1) / np.linalg.norm(exact, axis=1)


@pytest.mark.parametrize(("length", "time"), [(1.0, 1.0), pytest.param(1e-3, 1e-9, marks=pytest.mark.slow)])
def test_traces_and_their_estimated_errors_against_the_closed_form(length, time):
    solution = rbwave.solve(line(length, time), c=length / time)
    traces = solution.traces
    assert traces.names == tuple(f"{shot}/{name}" for shot in PLACES for name in QUANTITIES)
    errors = relative(traces.values, exact_traces(traces.times, length, time))
    estimates = np.array([solution.trace_discretization_error[name] for name in traces.names])
    assert errors.max() < 1e-3 and np.all(errors < 1.5 * estimates) and estimates.max() <= 1e-3


def test_a_field_is_that_of_the_chosen_shot_and_the_norm_that_of_all(tmp_path):
    solution = rbwave.solve(line(discretization={"cells": 8, "steps": 12}), c=1.0)
    times, x = np.linspace(0, 1.5, 301), np.linspace(0, 1, 201)
    squares = 0.0
    for number, shot in enumerate(PLACES):
        field = solution.field.shot(shot)
        np.testing.assert_allclose(field.at([0.35], times)[:, 0], solution.traces.values[3 * number + 1], atol=1e-12)
        squares += np.trapezoid(np.trapezoid(field.grid(times, x) ** 2, x), times)
    assert solution.norm == pytest.approx(np.sqrt(squares), rel=1e-3)
    with pytest.raises(rbwave.InputError, match="--shot west"):
        solution.field.save(tmp_path / "wave.npz")
    with pytest.raises(rbwave.InputError, match=r"unknown shot 'wst'.*west"):
        solution.field.shot("wst")


def test_a_trace_that_only_the_other_shot_reaches_is_not_judged_by_itself():
    receivers = [{"name": "w", "center": 0.15}, {"name": "e", "center": 0.85}]
    problem = line(domain={"size": 1, "duration": 0.6, "boundary": "absorbing"}, receiver=receivers)
    assert max(rbwave.solve(problem, c=1.0).trace_discretization_error.values()) <= 1e-3


@pytest.mark.slow
def test_matrices_with_shots_against_the_matrix_exponential():
    forces = {"tip": TIP, "root": TIP[::-1]}
    sources = [{"shot": shot, "vector": force, "wavelet": "ricker", "frequency": 1.5} for shot, force in forces.items()]
    problem = rod(source=sources, receiver=[{"name": "v", "vector": TIP, "quantity": "velocity"}])
    solution = rbwave.solve(problem, young=0.9, loss=0.2)
    times = solution.traces.times

    def slope(t):
        return (ricker(t + 1e-6) - ricker(t - 1e-6)) / 2e-6

    exact = [rod_state(times, 0.9, 0.2, force=force, wavelet=slope) @ TIP for force in forces.values()]
    assert solution.traces.names == ("tip/v", "root/v") and relative(solution.traces.values, exact).max() < 1e-3
    state = rod_state(times, 0.9, 0.2, force=forces["root"])
    np.testing.assert_allclose(solution.field.shot("root").state(), state, atol=2e-3 * np.abs(state).max())


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["box", "matrices"])
def test_a_saved_model_with_python_wavelets_is_certified(kind, tmp_path):
    if kind == "box":
        sources = [{"shot": shot, "shape": "point", "center": x, "wavelet": ricker} for shot, (x, _) in PLACES.items()]
        problem = line(source=sources, discretization={"cells": 4, "steps": 6})
    else:
        sources = [
            {"shot": "a", "vector": TIP, "wavelet": ricker},
            {"shot": "b", "vector": TIP[::-1], "wavelet": ricker},
        ]
        receiver = {"name": "a", "vector": TIP, "quantity": "acceleration"}
        problem = rod(source=sources, receiver=receiver, parameters={"young": (0.9, 1.1)}, damping=[])
        problem = problem.with_mesh(steps=5)
    rbwave.train(problem, 1e-3, keep_basis=True).save(tmp_path / "model.h5")
    model = rbwave.load(tmp_path / "model.h5")
    point = problem.box.named(problem.box.middle * 1.01)
    truth, traces = rbwave.solve(problem, **point), model.traces(**point)
    assert traces.names == problem.trace_names and relative(traces.values, truth.traces.values).max() < 1e-2
    certificate = rbwave.certify(model, 4)
    assert certificate.passed and "Shots" in certificate.to_html()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": {"velocity": {"formula": "x"}}}, "initial.velocity: belongs to no shot"),
        (
            {"source": [], "initial": {"velocity": {"formula": "x"}}},
            r"receiver\[1\].quantity: needs a wave that starts",
        ),
        ({"shots": ["a", None]}, r"source\[2\]: has no shot, but other sources have"),
        ({"shots": ["a", "A"]}, r"source\[2\].shot: 'A' is nearly 'a'"),
        ({"shots": ["a", "b/c"]}, "holds / or ="),
        ({"shots": ["a", "b"], "amplitude": 0}, r"source\[2\]: the shot 'b' has no wave"),
        ({"receiver": {"name": "r", "center": 0.5, "quantity": "speed"}}, "receiver.quantity: 'speed' is unknown"),
        ({"discretization": {"method": "very-weak"}}, "cannot do"),
    ],
)
def test_an_unclear_experiment_is_refused(changes, message):
    if "shots" in changes:
        pulse = {"shape": "point", "center": 0.1, "wavelet": "ricker", "frequency": 4}
        first, second = (pulse | {"shot": shot} for shot in changes["shots"])
        changes = {"source": [first, second | {"amplitude": changes.get("amplitude", 1)}]}
    with pytest.raises(rbwave.InputError, match=message):
        line(**changes)
