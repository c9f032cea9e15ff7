"""Queries and traces: one or many, compiled or not."""

import tracemalloc

import numpy as np
import pytest

import rbwave
from examples import PROBLEMS, gauss, layered_model, named, string, string_model, train_quietly
from rbwave.models.trained import evaluator_of

FIGURES = "norm", "error_lower", "error_upper", "error_upper_l2", "coefficients"


def random_points(model, shape):
    random = np.random.default_rng(0)
    return {name: random.uniform(*ends, shape) for name, ends in model.parameters.items()}


@pytest.mark.parametrize("make", [string_model, layered_model])
def test_all_paths_agree(make):
    model = make()
    points = random_points(model, (2, 11))  # Enough for the batch kernel, and no multiple of its lanes.
    batch, one = model.query(**points), {name: values[1, 2] for name, values in points.items()}
    in_numpy = evaluator_of(model).answer(evaluator_of(model).box.points(points, ""), compiled=False)
    assert batch.coefficients.shape == (2, 11, model.size) and type(model.query(**one).norm) is float
    for figure in FIGURES:
        np.testing.assert_allclose(getattr(in_numpy, figure), getattr(batch, figure), atol=1e-12)
        np.testing.assert_allclose(getattr(model.query(**one), figure), getattr(batch, figure)[1, 2], atol=1e-12)
    many, single = model.traces(**points), model.traces(**one)
    assert many.values.shape == (2, 11, 2, 81) and many.names == ("left", "right")
    np.testing.assert_allclose(single.values, many.values[1, 2], atol=1e-12)
    np.testing.assert_allclose(single.error_upper, many.error_upper[1, 2], rtol=1e-8)


def test_integers_lists_and_empty_batches():
    model = string_model()
    assert (
        model.query(c=1).norm
        == model.query(c=1.0).norm
        == model.query(c=np.float32(1)).norm
        == model.query(c=[1]).norm[0]
    )
    assert model.query(c=[]).norm.shape == (0,) and model.traces(c=[]).values.shape == (0, 2, 81)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"c": np.nextafter(1.2, 2)}, "outside the trained range"),
        ({"c": [1.0, 0.5]}, "outside the trained range"),
        ({"c": 0}, "no speed"),
        ({"c": float("nan")}, "no speed"),
        ({"c": "1"}, "must be a number"),
        ({"c": True}, "must be a number"),
        ({}, "'c' is missing"),
        ({"C": 1}, "did you mean 'c'"),
        ({"c": 1, "speed": 1}, "unknown parameter 'speed'"),
    ],
)
def test_bad_queries(parameters, cause):
    for method in (string_model().query, string_model().traces, string_model().field):
        with pytest.raises(rbwave.InputError, match=cause):
            method(**parameters)


def test_a_fixed_layer_is_no_parameter():
    with pytest.raises(rbwave.InputError, match=r"'thin'.*fixed"):
        layered_model().query(soft=0.9, hard=1.4, thin=2.0)


def test_a_batch_needs_little_beyond_its_result():
    model, speeds = string_model(), np.linspace(0.8, 1.2, 400_000)
    model.query(c=speeds[:10])
    tracemalloc.start()
    model.query(c=speeds)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(speeds) * (model.size + 6) + 40e6


@pytest.mark.parametrize("make", [string_model, layered_model])
def test_derivatives_against_finite_differences(make):
    model = make()
    points = random_points(model, 3)
    for name, slopes in model.traces(derivatives=True, **points).derivatives.items():
        above, below = (model.traces(**points | {name: points[name] + step}).values for step in (1e-5, -1e-5))
        np.testing.assert_allclose(slopes, (above - below) / 2e-5, atol=1e-6 * np.abs(slopes).max())


def test_a_receiver_averages_the_wave_under_a_gaussian():
    parameters, (x, dx) = {"soft": 0.95, "hard": 1.33}, gauss(np.linspace(0, 1, 2001), 4)
    footprint, traces = dx * np.exp(-((x - 0.2) ** 2) / (2 * 0.03**2)), layered_model().traces(**parameters)
    average = layered_model().field(**parameters).at(x, traces.times) @ footprint / footprint.sum()
    np.testing.assert_allclose(traces.values[0], average, atol=1e-8)


@pytest.mark.slow
def test_the_seismic_traces():
    model = train_quietly(named("ricker_2d"), 1e-4)
    exact = np.loadtxt(PROBLEMS / "ricker_2d_exact_c2000.csv", delimiter=",", skiprows=1)[:, 1]
    assert np.linalg.norm(model.traces(c=2000).values[0] - exact) < 1.5e-3 * np.linalg.norm(exact)
    ratios = []
    for speed in np.linspace(1805, 2195, 11):
        traces = model.traces(c=speed)
        errors = traces.values - rbwave.solve(model.problem, c=speed).traces.values
        ratios.append(traces.error_upper / np.sqrt(np.trapezoid(errors**2, traces.times)))
    assert np.min(ratios) >= 1 and np.median(ratios) <= 3


@pytest.mark.slow
def test_hundreds_of_receivers_and_delayed_point_sources():
    receivers = [{"name": f"r{number}", "center": [x]} for number, x in enumerate(np.linspace(0.1, 0.9, 300))]
    sources = [{"shape": "point", "center": [x], "wavelet": "ricker", "frequency": 5, "delay": x} for x in (0.3, 0.45)]
    model = train_quietly(string(initial={}, source=sources, receiver=receivers), 1e-3)
    assert model.traces(c=1).values.shape == (300, 81) and rbwave.certify(model, 4).passed


def test_what_a_model_lacks_is_named():
    model = train_quietly(string(receiver=[]), 0.1)
    with pytest.raises(rbwave.InputError, match="no receivers"):
        model.traces(c=1)
    with pytest.raises(rbwave.InputError, match="keep-basis"):
        model.field(c=1)


def test_a_value_without_its_name_is_explained():
    for method in (string_model().query, string_model().traces, string_model().field):
        with pytest.raises(rbwave.InputError, match=r"by its name, as in \(c=1\)"):
            method(1.0)
