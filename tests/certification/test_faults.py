"""Certification fails on each planted fault, and on no sound model."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import rbwave
from examples import string, train_quietly
from matrix_examples import SIZE, TIP, rod
from rbwave.certification.truth_checks import VIOLATIONS, truth_checks
from rbwave.online.pieces import Pieces
from rbwave.online.reduced import ReducedSystem
from rbwave.online.traces import Observer
from rbwave.truth.stepping.time_steps import TimeSteps
from rbwave.truth.truth_choice import truth_of

pytestmark = pytest.mark.filterwarnings("ignore::rbwave.errors.RbwaveWarning")

RICKER = {"wavelet": "ricker", "frequency": 4.0}
BUMP = {"shape": "gaussian", "center": [0.3], "width": 0.05}
LOSSY = {"speed": [0.9, 1.1], "density": 3.0, "damping": 0.4}
STEPPED = {"medium": LOSSY, "discretization": {"cells": 10, "steps": 12}}
METHODS = {"very weak": {}, "stepping": STEPPED}


@cache
def model_of(method):
    return train_quietly(string(**METHODS[method]), 1e-2)


def violations(model):
    certificate = rbwave.certify(model, 3)
    found = {words for sample in certificate.samples for words in sample.violations}
    assert certificate.passed == (not found)
    return found


def wrap(monkeypatch, owner, name, change):
    """``change`` gets the result and the arguments."""
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args, **more: change(original(*args, **more), *args, **more))


def scale_shapes(monkeypatch, factor):
    """In both truth models' quadrature of loads."""
    import rbwave.truth.stepping.space.elements.load_vectors as stepping
    import rbwave.truth.very_weak.discretization as very_weak

    for module in (stepping, very_weak):
        wrap(monkeypatch, module, "integrate_shape", lambda load, *_, **__: factor * load)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_a_sound_model_passes_every_check(method):
    certificate = rbwave.certify(model_of(method), 3)
    names = {"very weak": ["load", "norm"], "stepping": ["load"]}[method]
    assert certificate.passed and [(c.name, c.holds) for c in certificate.truth_checks] == 2 * [
        (n, True) for n in names
    ]


@pytest.mark.parametrize("factor", [2.0, 0.5])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
@pytest.mark.slow
def test_a_scaled_load_fails(monkeypatch, method, factor):
    scale_shapes(monkeypatch, factor)
    assert VIOLATIONS["load"] in violations(train_quietly(string(**METHODS[method]), 1e-2))


def test_a_norm_above_that_of_the_pde_fails(monkeypatch):
    """The truth model solves for slower waves than the problem has. Its load is right."""
    problem, point = string(initial={"velocity": BUMP}), np.array([1.2])
    truth = truth_of(problem)
    wrong = truth_of(string(initial={"velocity": BUMP}, medium={"speed": [0.6, 1.2]}))
    monkeypatch.setattr(truth, "solve", lambda point: wrong.solve(0.8 * point))
    checks = truth_checks(truth, point, wrong.norm(0.8 * point), None)
    assert [(check.name, check.holds) for check in checks] == [("load", True), ("norm", False)]


def moved(record, name, factor):
    return replace(record, **{name: getattr(record, name) * factor})


def spoil_numpy(result, system, out):
    out.rows[:, 0] *= 1.01


FAULTS = {
    "a query for one point": [
        (rbwave.Model, "query", lambda a, _, name=name, by=by, **p: moved(a, name, by) if np.ndim(a.norm) == 0 else a)
        for name, by in [("norm", 1.01), ("error_upper", 0.5), ("error_lower", 2), ("coefficients", 1.01)]
    ],
    "the traces for one point": [
        (Observer, "observe_one", lambda pair, *_: (1.05 * pair[0], pair[1])),
        (Observer, "observe_one", lambda pair, *_: (pair[0], 0.3 * pair[1])),
    ],
    "a query in a batch": [(Pieces, "answer", lambda a, *_: moved(a, "norm", 1.01 if np.ndim(a.norm) else 1))],
    "the traces in a batch": [
        (Pieces, "traces", lambda t, *_: replace(t, values=np.roll(t.values, 1, 0)) if t.values.ndim == 3 else t)
    ],
    "a query in NumPy": [(ReducedSystem, "_solve_in_numpy", spoil_numpy)],
}


@pytest.mark.parametrize("method", ["very weak", pytest.param("stepping", marks=pytest.mark.slow)])
@pytest.mark.parametrize("path", FAULTS)
def test_a_wrong_path_fails(monkeypatch, method, path):
    model = model_of(method)
    monkeypatch.setattr("rbwave.certification.certify.measure_timings", lambda *_: None)
    monkeypatch.setattr("rbwave.certification.certify.truth_checks", lambda *_: [])
    for fault in FAULTS[path]:
        with monkeypatch.context() as planted:
            wrap(planted, *fault)
            (found,) = violations(model)
        assert found.startswith(path)


def plane(**tables):
    domain = {"size": [1.0, 0.8], "duration": 0.8, "boundary": tables.pop("boundary", "neumann")}
    return {"domain": domain, "initial": {}, "receiver": [], "discretization": {"cells": 8, "steps": 8}} | tables


def opened(boundary):
    return {"size": [1.0], "duration": 1.0, "boundary": boundary}


SOFT = {"name": "soft", "thickness": 0.55, "speed": [0.9, 1.1]}
HARD = {"name": "hard", "speed": 1.7}
DENSE = [SOFT | {"density": 1.0, "thickness": [0.69, 0.72]}, HARD | {"impedance": [5.0, 9.0]}]
SPOT = {"center": [0.4, 0.3]}
DISC = {"name": "disc", "shape": "ball", "center": [0.5, 0.4], "radius": 0.2, "speed": 1.4, "density": 2.0}
SOUND = {
    "tiny units": {"length": 1e-9, "time": 1e-12, "amplitude": 1e-10},
    "a jump on four cells": {
        "initial": {"displacement": {"shape": "box", "lower": [0.31], "upper": [0.33]}},
        "discretization": {"cells": 4, "steps": 4, "degree": 2},
    },
    "a ripple": {"initial": {"displacement": {"formula": "sin(pi*x) + 3*sin(501*pi*x)"}}},
    "a point among layers": {
        "medium": {"layer": [SOFT, HARD]},
        "initial": {"velocity": {"shape": "point", "center": [0.7]}},
        "source": [BUMP | {"wavelet": "burst", "frequency": 40.0, "cycles": 2}],
    },
    "a ball and a point": plane(
        source=[SPOT | RICKER | {"shape": "point", "amplitude": 9.0}],
        initial={"displacement": SPOT | {"shape": "ball", "radius": 0.17}},
    ),
    "a moving interface": STEPPED
    | {"receiver": [], "medium": {"layer": DENSE}, "source": [BUMP | RICKER | {"amplitude": 300.0}]},
    "a plane wave": STEPPED
    | {
        "medium": {"layer": DENSE},
        "domain": opened("absorbing"),
        "initial": {},
        "source": [{"wall": "x_max"} | RICKER],
    },
    "a plane wave of displacement": STEPPED
    | {
        "medium": {"wave": "displacement", "speed": [0.9, 1.1], "density": 7.0, "q": 9.0},
        "domain": opened({"impedance": 3.0}),
        "initial": {"displacement": BUMP | {"center": [0.0]}, "velocity": BUMP},
        "source": [{"wall": "x_min"} | RICKER],
    },
    "a grid": STEPPED | {"medium": {"speed": {"values": np.array([2.0, 1.0, 1.5]), "scale": [0.9, 1.1]}}},
    "a source across a disc": plane(
        boundary="absorbing",
        medium={"speed": [0.9, 1.1], "density": 1.0, "region": [DISC]},
        source=[SPOT | RICKER | {"shape": "gaussian", "width": 0.06, "frequency": 2.5}],
    ),
}


@pytest.mark.parametrize("case", SOUND)
@pytest.mark.slow
def test_the_load_balances_for_all_kinds_of_data(case):
    truth = truth_of(string(**SOUND[case]))
    point = truth.terms.box.ends[1]
    norm = truth.norm(point)
    assert all(check.holds for check in truth_checks(truth, point, norm, 0.0))
    assert truth_checks(truth, point, 1.2 * norm, 0.0)[0].holds is False


def test_the_load_of_matrices(monkeypatch):
    source = {"vector": TIP, "coefficient": "young**2", "wavelet": "ricker", "frequency": 1.5}
    initial = {"displacement": 0.1 * np.linspace(0, 1, SIZE) ** 2, "velocity": np.full(SIZE, 0.2)}
    problem = rod(source=[source], initial=initial, discretization={"steps": 5})

    def holds():
        truth, point = truth_of(problem), problem.box.ends[1]
        return [check.holds for check in truth_checks(truth, point, truth.norm(point), None)]

    assert holds() == [True]
    wrap(monkeypatch, TimeSteps, "project", lambda factor, *_: 2 * factor)
    assert holds() == [False]


def test_a_check_that_cannot_be_made_says_so():
    model = train_quietly(string(initial={"displacement": lambda x: x * (1 - x)}), 1e-2)
    certificate = rbwave.certify(model, 3)
    assert certificate.passed and {check.holds for check in certificate.truth_checks} == {None}
    assert "Python functions" in certificate.to_dict()["truth_checks"][0]["detail"]
