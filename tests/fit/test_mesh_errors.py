"""A fit measures the mesh's error at its best fit, and says where each figure is from."""

import json
from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rbwave
from examples import altered, train_quietly
from measurements import columns, fit_quietly, holds, noisy, scope, times, wave
from rbwave.cli.main import run
from rbwave.fitting.report.words import allowances, headline
from rbwave.online.evaluator import Evaluator

pytestmark = pytest.mark.filterwarnings("ignore::rbwave.RbwaveWarning")
T = times()


@cache
def oscillator():
    """It rings between the ends of k in [100, 700], where a training that checks only those finds 0.9%."""
    problem = rbwave.MatrixProblem(
        parameters={"k": (180, 200)},
        mass=np.eye(1),
        stiffness=[("k", np.eye(1))],
        duration=30.0,
        source=[{"vector": [1.0], "wavelet": "ricker", "frequency": 1.0}],
        receiver=[{"name": "u", "vector": [1.0]}],
        recording={"samples": 1001},
        discretization={"steps": 42},
    )
    at_ends = {"relative": 0.009, "kind": "estimate", "traces": [0.009]}
    return altered(train_quietly(problem, 1e-3), training={"discretization": at_ends})


def exact_oscillation(stiffness, clock):
    def rates(time, state):
        phase = (np.pi * (time - 1.5)) ** 2
        return state[1], (1 - 2 * phase) * np.exp(-phase) - stiffness * state[0]

    return solve_ivp(rates, (0, clock[-1]), [0, 0], "DOP853", clock, rtol=1e-9, atol=1e-13).y[0]


def test_an_error_that_training_missed_is_measured_and_allowed_for():
    clock = np.linspace(0, 30, 1001)
    fit = oscillator().fit({"t": clock, "u": exact_oscillation(190, clock)})
    assert holds(fit, k=190) and np.ptp(fit.ranges["k"]) < 3
    exact = exact_oscillation(fit.parameters["k"], clock)
    error = np.linalg.norm(oscillator().traces(**fit.parameters).values - exact) / np.linalg.norm(exact)
    assert error / 2 < fit.trace_discretization_error["u"] < 2 * error
    assert fit.allowed_discretization_error == fit.trace_discretization_error
    assert "explains" not in headline(fit) and "0.9% at the worst point that training found" in fit.warnings[-1]


def test_a_larger_error_elsewhere_is_allowed_for_but_not_shown_as_the_best_fits():
    model = altered(scope(), training={"discretization": {"relative": 0.2, "kind": "estimate", "traces": [0.2, 1e-6]}})
    fit = model.fit(columns(T, wave(T)))
    own = rbwave.solve(scope().problem, **fit.parameters)
    assert fit.discretization_error == pytest.approx(own.discretization_error, rel=0.05)
    assert fit.trace_discretization_error == pytest.approx(own.trace_discretization_error, rel=0.05)
    assert fit.allowed_discretization_error == {"CH1": 0.2, "CH2": fit.trace_discretization_error["CH2"]}
    lines = allowances(fit)
    assert fit.discretization_error_source == "best fit" and "(at the best fit" in lines["discretization error"]
    assert lines["at other values"].startswith("CH1: 0.2, CH2: 1e-06 (the largest that training found")


def test_it_is_measured_once_however_many_options_are_tried(monkeypatch):
    model, points = scope(), []
    monkeypatch.setattr(Evaluator, "pde_error_at", lambda _, point: points.append(point.tolist()))
    fit = fit_quietly(model, columns(T, noisy(wave(T) + 0.3, 0.01)))
    assert "--offset would" in fit.warnings[0] and points == [[fit.parameters["c"]]]


@pytest.mark.parametrize("failure", [None, rbwave.InputError("needs 9 TB"), MemoryError(), rbwave.ConvergenceError()])
def test_without_a_measurement_the_training_figure_is_labelled(failure, monkeypatch):
    def fail(*_):
        if failure:
            raise failure

    model = scope()
    monkeypatch.setattr(Evaluator, "pde_error_at", fail)
    fit = model.fit(columns(T, wave(T)))
    assert holds(fit) and fit.discretization_error_source == "training"
    assert fit.trace_discretization_error == fit.allowed_discretization_error == model.trace_discretization_error
    assert "the largest that training found, not measured at the best fit" in allowances(fit)["discretization error"]
    unknown = altered(model, training={"discretization": None}).fit(columns(T, wave(T)))
    assert unknown.discretization_error is unknown.discretization_error_source is None
    assert allowances(unknown)["discretization error"].startswith("not known")


def test_the_command_can_do_without_full_solves(tmp_path, capsys, monkeypatch):
    scope().save(tmp_path / "m.h5")
    np.savetxt(tmp_path / "d.csv", np.column_stack([T, wave(T).T]), delimiter=",", header="t,CH1,CH2", comments="")
    monkeypatch.setattr(Evaluator, "pde_error_at", lambda *_: pytest.fail("measured"))
    assert run(["fit", str(tmp_path / "m.h5"), str(tmp_path / "d.csv"), "--no-measure-mesh", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["discretization_error_source"] == "training"
