"""`rbwave.simulate`, `solve --solver layered`, and the forward models behind them."""

import json
import pickle

import numpy as np
import pytest

import rbwave
from exact.laplace import relative_errors
from exact.problems import exact_traces, open_box
from examples import PROBLEMS, named
from matrix_examples import TIP, rod, rod_state
from rbwave.cli.main import run
from rbwave.forward.model_choice import forward_model

RICKER = {"wavelet": "ricker", "frequency": 1.0}
RADAR = {"asphalt": 0.12, "asphalt_thickness": 0.13, "base": 0.1, "base_thickness": 0.2}


def test_layered_traces_derivatives_and_their_error():
    problem = named("radar_1d")
    result = rbwave.simulate(problem, derivatives=True, **RADAR | {"base": [0.1, 0.12]})
    assert (result.forward_model, result.names, result.values.shape) == ("layered", ("rx",), (2, 1, 513))
    error = relative_errors(result.values[0], exact_traces(problem, RADAR))[0]
    assert 0.8 * error < result.trace_discretization_error["rx"] < 2 * error < problem.accuracy
    for name, value in RADAR.items():
        ahead, behind = (exact_traces(problem, RADAR | {name: value * factor}) for factor in (1.0001, 0.9999))
        assert relative_errors(result.derivatives[name][0], (ahead - behind) / (2e-4 * value)) < 1e-2


def test_shots_quantities_places_and_frequencies_as_parameters():
    def tables(x, frequency):
        shots = {"west": [x, 1.0], "east": [2.6, 0.6]}
        return {
            "domain": {"size": [3.0, 2.0], "duration": 5.0, "boundary": "absorbing"},
            "medium": {"speed": 1.0},
            "source": [
                {"shot": shot, "shape": "point", "center": center, "wavelet": "ricker", "frequency": frequency}
                for shot, center in shots.items()
            ],
            "receiver": [
                {"name": "u", "center": [1.8, 1.5]},
                {"name": "v", "center": [1.8, 1.5], "quantity": "velocity"},
            ],
            "recording": {"samples": 1001},
        }

    problem = rbwave.Problem(parameters={"x": [0.2, 1.0], "f": [0.8, 1.2]}, **tables("x", "f"))
    result = rbwave.simulate(problem, x=[0.3, 0.9], f=[[1.0], [1.2]])
    assert result.names == ("west/u", "west/v", "east/u", "east/v")
    exact = exact_traces(open_box([3.0, 2.0], 5.0, [0.9, 1.0], [[1.8, 1.5]], recording={"samples": 1001}), {})[0]
    assert relative_errors(result.values[0, 1, :2], np.array([exact, np.gradient(exact, result.times)])).max() < 2e-3
    fixed = rbwave.simulate(rbwave.Problem(**tables(0.3, 1.2))).values
    assert relative_errors(result.values[1, 0], fixed).max() < 2e-3


def test_a_low_pass_version_is_right_in_its_band():
    with forward_model(named("wall_1d")) as model:
        low, point, times = model.low_pass(2.0), model.box.middle[None], np.linspace(0.0, 18.0, 4000)[None]
        batches = [each.solve(point, np.arange(1)) for each in (model, low)]
    spectra = [
        np.fft.rfft(np.hanning(4000) * each.basis.evaluate(each.coefficients, times).ravel()) for each in batches
    ]
    assert relative_errors(spectra[1][:36], spectra[0][:36]) < 0.02
    assert low.seconds_per_point < model.seconds_per_point / 2 and model.solves == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*cut off at t = 0")
def test_a_jump_in_the_wavelet_gets_a_fair_warning():
    problem = rbwave.Problem(
        domain={"size": 3.0, "duration": 6.0, "boundary": "absorbing"},
        medium={"speed": 1.0},
        source=[{"wall": "x_min", "wavelet_formula": "1.0 * (t < 0.1)"}],
        receiver=[{"name": "r", "center": 1.0}],
        recording={"samples": 300_000},
        discretization={"accuracy": 1e-3},
    )
    with pytest.warns(rbwave.RbwaveWarning, match="0.001 was not reached"):
        result = rbwave.simulate(problem)
    error = relative_errors(result.values[0], 1.0 * (np.abs(result.times - 1.05) < 0.05))
    assert 0.5 < result.trace_discretization_error["r"] / error < 2


def test_matrices_are_simulated():
    result = rbwave.simulate(rod(), derivatives=True, young=0.9, loss=0.3)
    exact, ahead = (rod_state(result.times, young, 0.3) @ TIP for young in (0.9, 0.9 + 1e-6))
    assert result.forward_model == "simulation" and relative_errors(result.values[0], exact) < 1e-3
    assert relative_errors(result.derivatives["young"][0], (ahead - exact) / 1e-6) < 1e-2


def disc(x, **more):
    body = {"name": "body", "shape": "ball", "center": [x, 1.0], "radius": 0.3, "speed": 1.3, "density": 1.2}
    return open_box([2.4, 2.0], 4.0, [0.4, 1.0], [[2.2, 1.1], [1.0, 1.8]], medium={"region": [body]}, **more)


@pytest.mark.slow
def test_a_region_that_moves():
    result = rbwave.simulate(disc("x", parameters={"x": [1.2, 1.6]}), derivatives=True, x=1.3)
    exact, ahead = (exact_traces(disc(x), {}) for x in (1.3, 1.3001))
    assert relative_errors(result.values, exact).max() < 1e-2
    assert relative_errors(result.derivatives["x"].ravel(), (ahead - exact).ravel() / 1e-4) < 0.25


@pytest.mark.slow
def test_a_cluster_gives_the_same_simulations():
    distributed = pytest.importorskip("distributed")
    points = np.array([[0.9, 0.3], [1.1, 0.1], [1.0, 0.0]])
    with forward_model(rod()) as model:
        local = model.solve(points, np.arange(2)).coefficients
        assert np.array_equal(pickle.loads(pickle.dumps(model)).solve(points, np.arange(2)).coefficients, local)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, forward_model(rod(), cluster.scheduler_address) as model:
        np.testing.assert_allclose(model.solve(points, np.arange(2)).coefficients, local, rtol=1e-9)


def test_the_command(tmp_path, capsys):
    words = ["solve", str(PROBLEMS / "radar_1d.toml"), *(f"{k}={v}" for k, v in RADAR.items()), "--solver", "layered"]
    assert run([*words, "--traces", str(tmp_path / "t.csv"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["trace_discretization_error"]["rx"] < 1e-3
    saved = rbwave.read_traces(tmp_path / "t.csv").values
    assert relative_errors(saved, exact_traces(named("radar_1d"), RADAR)) < 1e-3
    assert run([*words, "--field", str(tmp_path / "f.png")]) == 2
    assert run(["solve", str(PROBLEMS / "lens_2d.toml"), "sediment=2000", "lens=1700", "--solver", "layered"]) == 2
    assert "does not cover the region medium.region[1]" in capsys.readouterr().err


def test_it_measures_the_traces_of_a_mesh(monkeypatch):
    # The finer mesh is made blind.
    monkeypatch.setattr("rbwave.truth.stepping.space.estimation.confirmation.finer_mesh", lambda _, mesh, *more: mesh)
    problem = named("radar_1d").with_mesh(14, 16)
    solution = rbwave.solve(problem, **RADAR)
    error = relative_errors(solution.traces.values, exact_traces(problem, RADAR))[0]
    assert 0.002 < error < solution.trace_discretization_error["rx"] < 1.15 * error
