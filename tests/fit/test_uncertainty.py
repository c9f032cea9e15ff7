import numpy as np
import pytest
from scipy.signal import butter, lfilter, sosfilt

import rbwave
from examples import altered, layered_model
from measurements import TRUE, columns, fit_quietly, holds, noisy, scope, times, wave
from rbwave.fitting.noise import noise_along

T = times()
COLOURS = {
    "white": lambda white: white,
    "red": lambda white: lfilter([1], [1, -0.8], white),
    "in the band": lambda white: sosfilt(butter(2, [0.04, 0.14], "band", output="sos"), np.tile(white, 2))[:, len(T) :],
    "shared and uneven": lambda white: np.array([[1.0, 0.0], [2.4, 1.5]]) @ white,
}


@pytest.mark.parametrize("colour", COLOURS)
@pytest.mark.slow
def test_the_noise_along_a_vector_is_what_many_draws_give(colour):
    random, vector = np.random.default_rng(0), np.gradient(wave(T)[[0, 0]], axis=1)
    draws = [COLOURS[colour](random.normal(size=vector.shape)) for _ in range(1000)]
    estimates = [noise_along(vector[None], draw, 0)[0, 0] for draw in draws[:20]]
    assert np.mean(estimates) == pytest.approx(np.var([np.sum(vector * draw) for draw in draws]), rel=0.25)


@pytest.mark.slow
def test_the_posterior_is_that_of_a_grid():
    model = layered_model()
    data = model.traces(soft=0.997, hard=1.41)
    values = noisy(data.values, 0.1, seed=3)
    fit = fit_quietly(model, {"t": data.times} | dict(zip(data.names, values, strict=True)))
    sides = [np.linspace(*ends, 101) for ends in fit.ranges.values()]
    grid = dict(zip(fit.ranges, (each.ravel() for each in np.meshgrid(*sides)), strict=True))
    scan = model.traces(**grid).values.reshape(-1, values.size)
    left = np.sum(values**2) - (scan @ values.ravel()) ** 2 / np.sum(scan**2, axis=1)
    weights, draws = (left / left.min()) ** (-values.size / 2), fit.sample(20_000)
    for name, places in grid.items():
        mean = np.average(places, weights=weights)
        spread = np.sqrt(np.average((places - mean) ** 2, weights=weights))
        assert draws[name].mean() == pytest.approx(mean, abs=0.15 * spread)
        assert draws[name].std() == pytest.approx(spread, rel=0.15) and draws[name].max() <= model.parameters[name][1]
    assert np.array_equal(fit.sample(7, seed=1)["soft"], fit.sample(7, seed=1)["soft"]) and len(draws["soft"]) == 20_000
    with pytest.raises(rbwave.InputError, match="whole number"):
        fit.sample(0.5)


@pytest.mark.parametrize("colour", ["white", "in the band"])
@pytest.mark.slow
def test_draws_agree_with_the_standard_deviations(colour):
    fit = scope().fit(columns(T, noisy(wave(T), 0.1, colour=COLOURS[colour])), shift="auto")
    draws = fit.sample(3000)["c"]
    assert draws.std() == pytest.approx(fit.std["c"], rel=0.08)
    assert draws.mean() == pytest.approx(fit.parameters["c"], abs=0.1 * fit.std["c"])


def test_a_stated_noise_counts_where_the_residual_has_none():
    stated, seen = scope().fit(columns(T, wave(T)), noise=0.05), scope().fit(columns(T, noisy(wave(T), 0.05)))
    assert stated.std["c"] == pytest.approx(seen.std["c"], rel=0.1)


def with_mesh_errors(relative, traces):
    return altered(scope(), training={"discretization": {"relative": relative, "kind": "estimate", "traces": traces}})


@pytest.mark.parametrize("options", [{}, {"gain": "each"}, {"offset": True}])
@pytest.mark.slow
def test_each_trace_has_its_own_mesh_error(options):
    """The exact trace is as far from the model's as its error allows, and in the direction of another speed."""
    model, other = wave(T)[1], wave(T, TRUE + 40)[1]
    data, error = {"t": T, "CH2": other}, np.linalg.norm(other - model) / np.linalg.norm(other)
    assert not holds(fit_quietly(with_mesh_errors(1e-3, None), data, **options))
    assert not holds(fit_quietly(with_mesh_errors(1e-3, [error, 1e-3]), data, **options))
    for known in (with_mesh_errors(1e-3, [1e-3, error]), with_mesh_errors(error, None)):
        fit = fit_quietly(known, data, shift=0, **options)
        assert holds(fit) and "the mesh's error is large" in fit.warnings[0]
        at_end = wave(T, fit.ranges["c"][0])[1]
        assert 1 - np.corrcoef(at_end, other)[0, 1] ** 2 == pytest.approx((error / (1 - error)) ** 2, rel=0.05)


@pytest.mark.parametrize("options", [{}, {"scale": 1.0}, {"shift": "auto"}])
def test_an_error_of_one_rules_nothing_out(options):
    fit = fit_quietly(with_mesh_errors(1e-3, [1e-3, 1.0]), scope().traces(c=TRUE), **options)
    assert fit.ranges["c"] == (5600, 6200) and "'CH2', so nothing can be ruled out" in fit.warnings[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("colour", "options"), [("white", {}), ("red", {"offset": True}), ("in the band", {"gain": "each"})]
)
def test_coverage(colour, options):
    inside = []
    for seed in range(200):
        speed = 5650.0 + 25 * (seed % 20)
        data = columns(T, noisy(wave(T, speed), 0.1, seed, COLOURS[colour]))
        fit = scope().fit(data, measure_mesh=False, **options)
        assert holds(fit, c=speed)
        inside.append(abs(fit.parameters["c"] - speed) <= 1.96 * fit.std["c"])
    assert 0.90 <= np.mean(inside) <= 0.99
