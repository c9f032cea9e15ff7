"""Measurements as instruments make them."""

import json

import numpy as np
import pytest

import rbwave
from measurements import CASES, PERIOD, TRUE, columns, fit_quietly, holds, noisy, scope, times, wave
from rbwave.cli.main import run
from rbwave.fitting import samples

pytestmark = pytest.mark.filterwarnings("error::rbwave.RbwaveWarning", "ignore:.*have different times")
T = times()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("trigger_delay.csv", {"shift": 1e-7}),
        ("dc_offset.csv", {"offset": True}),
        ("us_times.csv", {}),
        ("mixed_units.csv", {}),
        ("sequence.csv", {}),
        ("units_row.csv", {}),
        ("x_header.csv", {}),
        ("side_metadata.csv", {}),
        ("two_time_columns.lvm", {}),
    ],
)
def test_saved_files(name, options):
    for source in (CASES / name, rbwave.read_traces(CASES / name)):
        fit = scope().fit(source, **options)
        assert fit.parameters["c"] == pytest.approx(TRUE, rel=1e-5) and holds(fit) and fit.relative_misfit < 2e-3


def test_one_arrival_cannot_tell_a_delay_from_a_speed():
    plain = fit_quietly(scope(), CASES / "trigger_delay.csv")
    assert not holds(plain) and "trigger delay would pass" in plain.warnings[0] and "--shift" in plain.warnings[0]
    # The 170 m/s that 100 ns cost.
    assert "each 6e-08 s would move c by -99 m/s" in plain.warnings[0]
    with pytest.warns(rbwave.RbwaveWarning, match="hardly tell a delay"):
        fit = scope().fit(CASES / "trigger_delay.csv", shift="auto", noise=0.02)
    assert fit.ranges["c"] == (5600, 6200) and fit.shift_range[0] < 1e-7 < fit.shift_range[1]
    assert fit.sample(2000)["c"].std() > 50


@pytest.mark.parametrize("shift", [-0.6e-6, 0.25e-6, 1.3e-6, 1e-3])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_shift_of_many_cycles(shift, sign):
    clock = T + 1e-3 * (shift == 1e-3)
    fit = fit_quietly(scope(), columns(clock, noisy(sign * wave(clock - shift), 0.1)), shift="auto")
    assert fit.shift == pytest.approx(shift, abs=PERIOD / 100) and fit.shift_range[0] < shift < fit.shift_range[1]
    assert fit.parameters["c"] == pytest.approx(TRUE, rel=1e-3) and holds(fit) and len(fit.warnings) == (sign < 0)


@pytest.mark.slow
def test_a_shift_is_found_under_more_noise_than_signal():
    fit = fit_quietly(scope(), columns(T, noisy(wave(T - 0.3e-6), 1.5)), shift="auto")
    assert fit.shift == pytest.approx(0.3e-6, abs=PERIOD / 8) and holds(fit)


@pytest.mark.slow
def test_a_window_without_a_wave_rules_nothing_out():
    fit = fit_quietly(scope(), {"t": T, "CH2": noisy(wave(T), 0.02)[1]}, window=(0, 2e-6))
    assert fit.ranges["c"] == (5600, 6200) and "poorly" in " ".join(fit.warnings)


def test_the_first_of_many_equal_echoes_in_a_long_capture():
    clock, echo = times(40_000, -3e-4, 1e-4), 0.04 / TRUE
    since = clock - 2.2e-6
    values = wave(np.where(since > 8.5e-6, (since - 1.7e-6) % echo + 1.7e-6, since))
    fit = scope().fit(columns(clock, noisy(values, 0.2) + 3.0), shift="auto", offset=True)
    assert fit.shift == pytest.approx(2.2e-6, abs=PERIOD / 100) and holds(fit)


@pytest.mark.slow
def test_gains_and_offsets_agree_with_dense_least_squares():
    values = noisy(wave(T), 0.05) * [[2.0], [0.01]] + [[0.3], [-5.0]]
    fit = scope().fit(columns(T, values), gain="each", offset=True)
    model, left = scope().traces(**fit.parameters).values[:, ::2], 0.0
    for name, trace, data in zip(fit.receivers, model, values, strict=True):
        (gain, offset), (square,), *_ = np.polyfit(trace, data, 1, full=True)
        assert (fit.gains[name], fit.offsets[name]) == pytest.approx((gain, offset), rel=1e-8)
        left += square
    assert fit.relative_misfit == pytest.approx(np.sqrt(left / values.var(axis=1).sum() / len(T)))
    assert fit.parameters["c"] == pytest.approx(TRUE, rel=3e-4) and holds(fit)


def ringing(clock):
    return wave(clock) - 0.7 * wave(clock - 0.33e-6) + 0.6 * wave(clock - 0.78e-6)


@pytest.mark.parametrize("lead", [0.0, pytest.param(0.4e-6, marks=pytest.mark.slow)])
def test_a_wavelet_filter_is_causal_or_not_as_the_data_need(lead):
    fit = scope().fit(columns(T, noisy(ringing(T + lead), 0.02)), wavelet_filter=0.85e-6)
    assert fit.parameters["c"] == pytest.approx(TRUE, rel=2e-4) and holds(fit) and fit.relative_misfit < 0.022
    lags, taps = map(np.array, fit.wavelet_filter.values())
    rebuilt = sum(tap * wave(T[:300] - lag) for lag, tap in zip(lags, taps, strict=True))
    rebuilt *= fit.scale * np.abs(scope().traces(c=TRUE).values).max()
    assert 0.85e-6 <= np.ptp(lags) < 0.95e-6 and np.abs(rebuilt - ringing(T + lead)[:, :300]).max() < 0.03


@pytest.mark.slow
def test_all_options_at_once():
    clock = times(600, -1e-6, 11e-6)
    values = noisy(ringing(clock - 1.1e-6), 0.05) * [[1.0], [-3.0]] + [[0.5], [0.2]]
    fit = fit_quietly(scope(), columns(clock, values), shift="auto", offset=True, gain="each", wavelet_filter=1e-6)
    assert fit.parameters["c"] == pytest.approx(TRUE, rel=5e-4) and holds(fit) and np.ptp(fit.ranges["c"]) < 60
    assert fit.gains["CH2"] / fit.gains["CH1"] == pytest.approx(-3, rel=0.02) and "polarity" in fit.warnings[0]


@pytest.mark.parametrize("shift", [0.7e-6, "auto"])
def test_a_window_leaves_out_crosstalk(shift):
    clock = T + 0.7e-6
    values = noisy(wave(T), 0.02) + 2 * np.sin(3e7 * T) * (T < 2e-6)
    fit = scope().fit(columns(clock, values), window=(2.51e-6, 8.01e-6), shift=shift)
    assert fit.parameters["c"] == pytest.approx(TRUE, rel=2e-4) and fit.samples == 275 and fit.relative_misfit < 0.03


@pytest.mark.parametrize(
    ("values", "fix"),
    [
        (lambda: wave(T) + 0.3, "poorly.*; --offset would"),
        (lambda: wave(T) * [[1], [0.1]], "poorly.*; --gain each would"),
        (lambda: wave(T - 0.9e-6), "poorly.*; --shift auto would"),
        (lambda: wave(T - 0.9e-6) + 0.3, "poorly.*; --offset --shift auto would"),
        pytest.param(lambda: ringing(T), r"poorly.*; --wavelet-filter \S+ would", marks=pytest.mark.slow),
        pytest.param(lambda: np.sin(4e6 * T) + wave(T), "poorly.*; check the units", marks=pytest.mark.slow),
        (lambda: wave(T - 2e-8), "looks like signal.*; --shift auto would explain it"),
        (lambda: wave(T) + 0.02, "looks like signal.*; --offset would explain it"),
        (lambda: wave(T) * [[1], [0.8]], "looks like signal.*; --gain each would explain it"),
    ],
)
def test_the_option_that_explains_a_misfit_is_named(values, fix):
    with pytest.warns(rbwave.RbwaveWarning, match=fix) as caught:
        scope().fit(columns(T, noisy(values(), 0.01)))
    assert len(caught) == 1 or ("check" in fix and "edge" in str(caught[0].message))


@pytest.mark.parametrize("count", [426, 30_000])
def test_clipping_is_told_from_coarse_levels(count):
    clock = times(count)
    values = np.round(60 * noisy(wave(clock), 0.003))
    assert not scope().fit(columns(clock, values)).warnings
    values[1] = np.minimum(values[1], 45)
    with pytest.warns(rbwave.RbwaveWarning, match="^'CH2' seems clipped"):
        scope().fit(columns(clock, values))


@pytest.mark.parametrize(
    "options", [{}, pytest.param({"offset": True, "gain": "each", "shift": "auto"}, marks=pytest.mark.slow)]
)
def test_bins_change_nothing(options, monkeypatch):
    clock = np.sort(np.random.default_rng(0).uniform(0, 8.5e-6, 5000))
    data = columns(clock, noisy(wave(clock), 0.05))
    binned = scope().fit(data, **options)
    monkeypatch.setattr(samples, "_MIN_BINS", 5000)
    whole = scope().fit(data, **options)
    assert binned.parameters["c"] == pytest.approx(whole.parameters["c"], abs=0.15 * whole.std["c"])
    assert binned.relative_misfit == pytest.approx(whole.relative_misfit, rel=1e-3) and binned.samples == whole.samples
    assert binned.std["c"] == pytest.approx(whole.std["c"], rel=0.1)
    assert np.ptp(binned.ranges["c"]) == pytest.approx(np.ptp(whole.ranges["c"]), rel=0.1)


def test_the_command(tmp_path, capsys):
    scope().save(tmp_path / "m.h5")
    rows = np.column_stack([1e6 * T - 2, wave(T).T + 0.5])
    np.savetxt(tmp_path / "d.csv", rows, delimiter=",", header="time,near,far", comments="")
    command = ["fit", str(tmp_path / "m.h5"), str(tmp_path / "d.csv"), "--time-unit", "us", "--offset"]
    command += ["--channel", "far=CH2", "--channel", "near=CH1", "--gain", "each", "--window", "-1e-6:8e-6"]
    assert run([*command, "--shift", "-2e-6", "--json", "-o", str(tmp_path / "f.json")]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result == json.loads((tmp_path / "f.json").read_text()) and result["shift"] == -2e-6
    assert result["parameters"]["c"] == pytest.approx(TRUE, rel=1e-5) and result["correlation"] == [[1]]
    assert result["offsets"] == pytest.approx({"CH1": 0.5, "CH2": 0.5}, rel=1e-3) and result["std"]["c"] > 0
    at_best_fit = rbwave.solve(scope().problem, **result["parameters"]).trace_discretization_error
    assert result["trace_discretization_error"] == pytest.approx(at_best_fit, rel=0.05)
    assert run([*command, "--shift", "auto"]) == 0
    text = capsys.readouterr().out
    assert text.startswith("The model explains") and "near -> CH1, far -> CH2" in text and " m/s" in text
    for bad in (["--shift", "soon"], ["--window", "3"], ["--channel", "far"], ["-o", "f.doc"], ["-o", command[2]]):
        assert run([*command[:3], *bad]) == 2 and capsys.readouterr().err.count("\n") == 1


def test_units_and_channels_from_python():
    data = {"t": 1e6 * T, "near": wave(T)[0], "ch 2 (V)": wave(T)[1]}
    fit = scope().fit(data, time_unit="µs", channels={"near": "CH1"})
    assert fit.channels == {"near": "CH1", "ch 2 (V)": "CH2"} and holds(fit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shift": "soon"}, "no time"),
        ({"shift": np.nan}, "no time"),
        ({"shift": 100.0}, "after a shift of 100"),
        ({"offset": 0.2}, "no switch"),
        ({"gain": 2}, "'each'"),
        ({"gain": "each", "scale": 1.0}, "leave one out"),
        ({"wavelet_filter": 1.0}, "half the model's"),
        ({"window": (2e-6, 1e-6)}, "later end"),
        ({"window": "1:2"}, "later end"),
        ({"window": (1, 2)}, "misses the model's times"),
        ({"window": (1e-6, 1.01e-6)}, "widen the window"),
        ({"time_unit": "parsec"}, "no unit of time"),
        ({"time_unit": "ns", "shift": "auto"}, "hardly overlap"),
        ({"channels": ["CH1"]}, "no dict"),
        ({"channels": {"CH1": "CH9"}}, "names no receiver"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(rbwave.InputError, match=message):
        scope().fit(columns(T, wave(T)), **options)
