import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import rbwave
from examples import PROBLEMS, gauss, layered_model, named, string, string_model, train_quietly
from finite_differences import with_noise
from rbwave.cli.main import run
from rbwave.forward.reduced import polynomial_sampling_gain

EXACT = PROBLEMS / "ricker_2d_exact_c2000.csv"
pytestmark = pytest.mark.filterwarnings("error::rbwave.RbwaveWarning", "ignore:.*the default width")


@cache
def shot():
    return train_quietly(named("ricker_2d"), 1e-4)


def exact_columns():
    return dict(zip(("t", "far"), np.loadtxt(EXACT, delimiter=",", skiprows=1).T, strict=True))


def test_the_exact_trace_gives_its_speed(tmp_path, capsys):
    shot().save(tmp_path / "m.h5")
    assert run(["fit", str(tmp_path / "m.h5"), str(EXACT), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["parameters"]["c"] == pytest.approx(2000, rel=1e-4)
    assert result["ranges"]["c"][0] < 2000 < result["ranges"]["c"][1]
    assert result["relative_misfit"] < 1.5e-3 and result["scale"] == pytest.approx(1, rel=1e-3)
    assert run(["fit", str(tmp_path / "m.h5"), str(EXACT), "--noise", "0.01"]) == 0
    assert "guaranteed" in capsys.readouterr().out


@pytest.mark.parametrize("noise", [None, 0.1])
@pytest.mark.parametrize("seed", range(4))
def test_noise(seed, noise):
    fit = shot().fit(with_noise(exact_columns(), 0.1, seed), noise=noise)
    assert fit.parameters["c"] == pytest.approx(2000, rel=1e-3)
    assert 1985 < fit.ranges["c"][0] < 2000 < fit.ranges["c"][1] < 2015
    assert fit.noise == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("factor", [1e-15, 3e12])
def test_other_rates_and_strengths(factor):
    columns = {name: values[20:280:3] for name, values in exact_columns().items()}
    fit = shot().fit({"t": columns["t"], "FAR": factor * columns["far"]})
    assert (fit.parameters["c"], fit.scale) == pytest.approx((2000, factor), rel=3e-4)
    assert shot().fit(columns, scale=1.01).relative_misfit == pytest.approx(0.01, rel=0.05)


@pytest.mark.parametrize(
    ("model", "true"), [(string_model, {"c": 0.93}), (layered_model, {"soft": 0.96, "hard": 1.41})]
)
def test_the_ranges_are_the_box_around_what_a_brute_force_scan_allows(model, true):
    model = model()
    data = rbwave.solve(model.problem, **true).traces
    fit = model.fit(data, noise=0.03)
    sides = [np.linspace(*ends, 2001 if len(true) == 1 else 121) for ends in model.parameters.values()]
    grid = dict(zip(true, (each.ravel() for each in np.meshgrid(*sides)), strict=True))
    scan = model.traces(**grid).values.reshape(-1, data.values.size)
    angles = np.arccos(np.abs(scan @ data.values.ravel()) / np.linalg.norm(scan, axis=1) / np.linalg.norm(data.values))
    errors, norms = np.array(list(fit.allowed_discretization_error.values())), np.linalg.norm(data.values, axis=1)
    least = np.arcsin(0.03) + np.linalg.norm(errors / (1 - errors) * norms) / np.linalg.norm(norms)
    for (name, (low, high)), side in zip(fit.ranges.items(), sides, strict=True):
        surely, at_most = grid[name][angles <= least], grid[name][angles <= 1.1 * least + 10 * fit.reduction_error]
        assert low <= surely.min() <= true[name] <= surely.max() <= high
        assert at_most.min() - 2 * (side[1] - side[0]) <= low and high <= at_most.max() + 2 * (side[1] - side[0])


def test_noise_that_mimics_another_speed_leaves_the_true_one_in_the_range():
    true, other = (rbwave.solve(shot().problem, c=c).traces for c in (2000, 2010))
    level = np.linalg.norm(true.values - other.values) / np.linalg.norm(other.values)
    fit = shot().fit(other, noise=level)
    assert fit.parameters["c"] == pytest.approx(2010, rel=1e-5) and 1999 < fit.ranges["c"][0] <= 2000


def test_the_sampling_gain_bounds_piecewise_polynomials():
    random, breaks = np.random.default_rng(1), np.array([0, 0.2, 0.7, 1])
    times, (points, weights) = np.append(random.random(20), [0, 0.2, 1]), gauss(breaks, 4)

    def basis(t):
        cell = np.minimum(np.searchsorted(breaks, t, side="right") - 1, 2)
        return np.array([(cell == k) * t**power for k in range(3) for power in range(4)]).T

    orthonormal = np.linalg.inv(np.linalg.qr(np.sqrt(weights)[:, None] * basis(points))[1])
    assert polynomial_sampling_gain(breaks, 3, times) == pytest.approx(np.linalg.norm(basis(times) @ orthonormal, 2))


def test_warnings():
    model = string_model()
    traces = model.traces(c=1.0)
    for data, options, message in [
        (rbwave.solve(model.problem, c=1.205).traces, {}, "edge of the trained range"),
        (replace(traces, values=traces.values + 0.15 * np.sin(40 * traces.times)), {}, "poorly"),
        (replace(traces, values=traces.values + 0.05 * np.sin(40 * traces.times)), {"noise": 0.001}, "poorly"),
        (replace(traces, values=-traces.values), {}, "polarity"),
        ({"t": np.append(traces.times, 1.5), "left": np.append(traces.values[0], 0)}, {}, "1 samples outside"),
    ]:
        with pytest.warns(rbwave.RbwaveWarning, match=message):
            model.fit(data, **options)


def test_errors():
    model = string_model()
    traces = model.traces(c=1.0)
    for data, options, message in [
        (replace(traces, times=1000 * traces.times), {}, "milliseconds"),
        (replace(traces, times=traces.times / 1000), {}, "hardly overlap"),
        (replace(traces, times=traces.times + 5), {}, "hardly overlap"),
        (replace(traces, values=0 * traces.values), {}, "all zero"),
        (replace(traces, values=np.nan * traces.values), {}, "not finite"),
        (replace(traces, names=("left", "rigth")), {}, "did you mean 'right'"),
        (model.traces(c=[1.0, 1.1]), {}, "one query"),
        (traces.values, {}, "give a CSV file"),
        (traces, {"noise": 10}, "0.1 for 10%"),
        (traces, {"scale": 0}, "not zero"),
    ]:
        with pytest.raises(rbwave.InputError, match=message):
            model.fit(data, **options)
    with pytest.raises(rbwave.InputError, match="no receivers"):
        train_quietly(string(receiver=[]), 0.1).fit(traces)
