"""Reduced models of users' matrices, against an independent integrator."""

import json
from functools import cache

import numpy as np
import pytest
from scipy.io import mmwrite

import rbwave
from matrix_examples import FAR, MASS, NEAR, SIZE, STRAIN, TIP, integrate, norm_of, rod, rod_state
from rbwave.cli.main import run

TIMES = np.linspace(0, 2, 2001)


@cache
def rod_model():
    """Its time steps are so fine that the bounds must hold against the exact solution."""
    return rbwave.train(rod(discretization={"steps": 24}), tol=1e-2, keep_basis=True)


def check_bounds(model, point, exact, product=MASS):
    answer, error = model.query(**point), model.field(**point).state(TIMES) - exact
    assert answer.error_lower <= norm_of(error, TIMES, product) <= answer.error_upper <= model.tol * answer.norm
    assert norm_of(error, TIMES, np.eye(SIZE)) <= answer.error_upper_l2
    traces = model.traces(**point)
    for vector, values, bound in zip((TIP, STRAIN), traces.values, traces.error_upper, strict=True):
        assert np.sqrt(np.trapezoid((values - exact[::4] @ vector) ** 2, traces.times)) <= bound


def test_the_bounds_hold_and_the_file_is_enough(tmp_path):
    rod_model().save(tmp_path / "rod.h5")
    model = rbwave.load(tmp_path / "rod.h5")
    assert model.converged and model.problem == rod_model().problem
    for young, loss in np.random.default_rng(0).uniform([0.8, 0], [1.2, 0.5], (4, 2)):
        check_bounds(model, {"young": young, "loss": loss}, rod_state(TIMES, young, loss))
    assert rbwave.certify(model, 5).passed


@pytest.mark.slow
def test_a_varying_mass_with_initial_data():
    """The point mass vanishes at one end of the range, so the norm leaves it out."""
    start = np.sin(np.pi / 2 * np.arange(1, SIZE + 1) / SIZE)
    initial, weight = {"displacement": start, "velocity": -2 * start}, np.diag(TIP)
    problem = rod(
        parameters={"density": (0.7, 1.4), "added": (0.0, 0.05)},
        mass=[("density", MASS), ("added", weight)],
        stiffness=NEAR + FAR,
        damping=0.3 * weight,
        source={"vector": TIP, "wavelet": lambda t: np.sin(t) ** 2, "coefficient": "1 - density"},
        initial=initial,
        discretization={"steps": 50},
    )
    model = rbwave.train(problem, tol=1e-2, keep_basis=True)
    for density, added in ((0.72, 0.001), (1.3, 0.04)):
        matrices, force = (density * MASS + added * weight, 0.3 * weight, NEAR + FAR), (1 - density) * TIP
        exact = integrate(*matrices, TIMES, force, lambda t: np.sin(t) ** 2, **initial)
        check_bounds(model, {"density": density, "added": added}, exact, 1.05 * MASS)


def test_the_fit_finds_the_parameters():
    exact = rod_state(TIMES, 0.93, 0.21)
    fit = rod_model().fit({"t": TIMES, "tip": exact @ TIP})
    assert fit.parameters == pytest.approx({"young": 0.93, "loss": 0.21}, rel=0.05)
    assert fit.ranges["young"][0] < 0.93 < fit.ranges["young"][1]


@pytest.mark.slow
def test_every_command(tmp_path, monkeypatch, capsys):
    def call(line):
        assert run(line.split()) == 0, capsys.readouterr().err
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    for name, array in {"M": MASS, "K0": NEAR, "K1": FAR, "tip": TIP[:, None]}.items():
        mmwrite(f"{name}.mtx", array)
    (tmp_path / "rod.toml").write_text("""
        parameters.young = [0.8, 1.2]
        matrices = { duration = 2.0, mass = "M.mtx", stiffness = ["K0.mtx", ["young", "K1.mtx"]] }
        source = [{ vector = "tip.mtx", wavelet = "ricker", frequency = 1.5 }]
        receiver = [{ name = "tip", vector = "tip.mtx" }]
    """)
    assert "unknowns" in call("solve rod.toml young=0.9 --traces tip.csv --field u.npz")
    with np.load("u.npz") as saved:
        exact = rod_state(saved["t"], 0.9, 0.0)
        assert np.linalg.norm(saved["u"] - exact) < 1e-2 * np.linalg.norm(exact)
    assert json.loads(call("train rod.toml -o rod.h5 --json"))["converged"]
    for path in tmp_path.glob("*.mtx"):
        path.unlink()
    assert "young" in call("info rod.h5") and "young" in call("query rod.h5 young=1 --traces tip.png")
    assert json.loads(call("fit rod.h5 tip.csv --json"))["parameters"]["young"] == pytest.approx(0.9, rel=1e-3)
    assert json.loads(call("certify rod.h5 --samples 3 -o report.html --json"))["passed"]
    assert "K u" in (tmp_path / "report.html").read_text(encoding="utf-8")
