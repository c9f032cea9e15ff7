"""What a fit says of its residual, and of the causes of wide ranges."""

import html
import re
from functools import cache

import numpy as np
import pytest
from scipy.signal import butter, lfilter, sosfilt

import rbwave
from examples import altered, train_quietly
from measurements import CASES, TRUE, columns, fit_quietly, holds, noisy, scope, times, wave
from rbwave.fitting.report.words import headline, parameter_lines
from rbwave.fitting.residual_signal import signal_norm

T = times()


def in_the_band(white):
    return sosfilt(butter(2, [0.04, 0.14], "band", output="sos"), np.tile(white, 2))[:, len(T) :]


def stray_echo(level):
    """An echo that the model lacks, and that no option can imitate."""
    echo = wave(T - 2.9e-6) * [[0], [1]]
    return wave(T) + level * np.linalg.norm(wave(T)) / np.linalg.norm(echo) * echo


@pytest.mark.parametrize(
    ("level", "noise", "options"),
    [
        (0.03, 0.0, {}),
        pytest.param(0.15, 0.0, {}, marks=pytest.mark.slow),
        pytest.param(0.1, 0.1, {}, marks=pytest.mark.slow),
        pytest.param(0.15, 0.0, {"noise": 0.2}, marks=pytest.mark.slow),
    ],
)
def test_signal_in_the_residual_is_never_called_explained(level, noise, options):
    fit = fit_quietly(scope(), columns(T, noisy(stray_echo(level), noise)), **options)
    assert "explains" not in headline(fit) and "looks like signal" in headline(fit)
    assert ["no option explains it" in warning for warning in fit.warnings] == [True] * (not options)


@pytest.mark.parametrize("colour", [lambda white: white, lambda white: lfilter([1], [1, -0.8], white), in_the_band])
@pytest.mark.slow
def test_noise_of_any_colour_is_told_from_signal(colour):
    fit = fit_quietly(scope(), columns(T, noisy(wave(T), 0.1, colour=colour)))
    assert headline(fit).startswith("The model explains") and not fit.warnings
    model = wave(T)
    delay = np.gradient(model, axis=1)
    delay *= 0.1 * np.linalg.norm(model) / np.linalg.norm(delay)

    def alarms(signal):
        residuals = [noisy(model, 0.1, seed, colour) - model + signal for seed in range(40)]
        return sum(signal_norm(each, model) > 0.3 * np.linalg.norm(each) for each in residuals)

    assert alarms(0.0) <= 1 and alarms(delay) >= 30


@pytest.mark.slow
def test_the_option_that_explains_most_is_advised_with_its_value():
    """A shift takes most of this misfit away too, but only a filter takes all of it."""
    data = columns(T, wave(T - 0.2e-6) + 0.2 * wave(T - 0.55e-6))
    shifted = fit_quietly(scope(), data, shift="auto")
    assert 0.05 < shifted.relative_misfit < 0.2 and "explains" not in headline(shifted)
    for fit, options in ((fit_quietly(scope(), data), {}), (shifted, {"shift": "auto"})):
        (warning,) = fit.warnings
        length, left = re.search(r"; --wavelet-filter (\S+) would explain it.* of (\S+)%", warning).groups()
        advised = fit_quietly(scope(), data, wavelet_filter=float(length), **options)
        assert 100 * advised.relative_misfit == pytest.approx(float(left), rel=0.05) and float(left) < 1
        assert advised.parameters["c"] == pytest.approx(TRUE, rel=1e-4) and not advised.warnings


@pytest.mark.slow
def test_a_room_that_was_recorded_with_another_wavelet():
    problem = rbwave.load_problem(CASES / "other_wavelet.toml").with_mesh([5, 4], 45, degree=6)
    model = train_quietly(problem, 1e-2)
    (advice,) = [each for each in fit_quietly(model, CASES / "other_wavelet.csv").warnings if "poorly" in each]
    length = re.search(r"; --wavelet-filter (\S+) would explain it", advice)[1]
    fit = fit_quietly(model, CASES / "other_wavelet.csv", wavelet_filter=float(length))
    assert list(fit.parameters.values()) == pytest.approx([9000, 20_000], rel=0.05)


@cache
def loose():
    """Its bound is far above its true error."""
    return train_quietly(scope().problem, 0.3, one_sided=True)


@pytest.mark.slow
def test_a_loose_bound_is_named_with_a_tolerance_that_fixes_it():
    data = columns(T, noisy(wave(T), 0.02))
    fit = fit_quietly(loose(), data)
    assert "wide because of the fast model's error bound," in headline(fit) and "The data do not" not in headline(fit)
    assert "the data cannot" not in parameter_lines(fit)["c ="] and holds(fit)
    tol = re.search(r"error bound widens the ranges.*--tol (\S+)$", fit.warnings[-1])[1]
    better = fit_quietly(train_quietly(scope().problem, float(tol), one_sided=True), data)
    assert np.ptp(better.ranges["c"]) < np.ptp(fit.ranges["c"]) / 5 and not better.warnings


@pytest.mark.filterwarnings("ignore:.*training stopped")
def test_a_training_that_stopped_early_gives_its_own_reason():
    model = train_quietly(scope().problem, 1e-3, max_size=4)
    fit = fit_quietly(model, model.traces(c=TRUE))
    assert "error bound" in headline(fit) and "raise --max-size" in fit.warnings[-1]


@pytest.mark.slow
def test_a_coarse_mesh_is_named():
    measured = {"relative": 1e-3, "kind": "estimate", "traces": [1e-3, 1.0]}
    fit = fit_quietly(altered(scope(), training={"discretization": measured}), columns(T, noisy(wave(T), 0.02)))
    assert fit.ranges["c"] == (5600, 6200) and "finer mesh" in fit.warnings[-1]
    assert headline(fit).startswith("The range of c is wide because of the mesh's error,")
    text = html.unescape(fit.to_html())
    assert "With its own errors the model cannot rule out 5600 to 6200 m/s" in text and 'class="short"' in text


def test_data_that_really_fix_nothing_are_blamed():
    fit = fit_quietly(scope(), columns(T, wave(T)), noise=0.995)
    assert headline(fit).startswith("The data do not fix c") and not fit.warnings
