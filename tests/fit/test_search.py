"""The budgeted search, the intervals and the ambiguities are checked on closed forms."""

import warnings

import numpy as np
import pytest
from scipy.stats import foldnorm

import rbwave
from examples import ROOT
from measurements import TRUE as SPEED
from measurements import columns, fit_quietly, noisy, scope, times, wave
from rbwave.fitting.intervals import bias_aware_radius
from rbwave.fitting.options import Options
from rbwave.fitting.pipeline import fit_traces
from rbwave.forward.protocol import ErrorEstimate, ForwardModel, TraceBatch
from rbwave.forward.sampled import SampledBasis
from rbwave.problem.parameters.box import ParameterBox

PROBLEMS = ROOT / "demos" / "problems"
TIMES = np.linspace(0.0, 20.0, 241)
RANGES = {"first": (4.0, 10.0), "gap": (2.0, 8.0)}
TRUE = {"first": 8.3, "gap": 3.1}


def ricker(times):
    phase = (np.pi * times) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def burst(times):
    return np.sin(2 * np.pi * times) * np.exp(-((times / 1.5) ** 2))


def echoes(first, gap, pulse=ricker):
    return pulse(TIMES - 1.5) + 0.6 * pulse(TIMES - first) - 0.2 * pulse(TIMES - first - gap)


class ClosedForm(ForwardModel):
    """Its trace is a formula of the parameters. Ctrl-C strikes once, after ``patience`` solves."""

    kind = label = "closed form"
    names = ("probe",)
    duration = TIMES[-1]
    time_unit = None
    spacing = 1 / 6
    complexity = 10

    def __init__(self, formula=echoes, ranges=RANGES, seconds=1e-3, error=0.0, patience=np.inf, periods=None):
        self.formula = formula
        self.box = ParameterBox(ranges)
        self.periods = 3 * np.ptp(self.box.ends, axis=0) if periods is None else np.array(periods)
        self.seconds_per_point = seconds
        self.error = error
        self.patience = patience

    def solve(self, points, receivers):
        assert np.all((self.box.ends[0] <= points) & (points <= self.box.ends[1]))
        if self.solves > self.patience:
            self.patience = np.inf
            raise KeyboardInterrupt
        self.counter.count += len(points)
        return TraceBatch(points, receivers, SampledBasis(self.duration), self.formula(*points.T[..., None])[:, None])

    def measure_error(self, point):
        return ErrorEstimate(self.error)


def fitted(model, trace, noise=0.03, seed=0, **options):
    with warnings.catch_warnings(action="ignore", category=rbwave.RbwaveWarning):
        return fit_traces(model, {"t": TIMES, "probe": noisy(trace, noise, seed)}, Options(**options))


def holds(fit, truth):
    return all(fit.intervals[name][0] <= value <= fit.intervals[name][1] for name, value in truth.items())


def warns(fit, words):
    return any(words in warning for warning in fit.warnings)


@pytest.mark.parametrize("pulse", [ricker, burst])
def test_the_search_finds_a_faint_echo_among_many_cycles(pulse):
    fit = fitted(ClosedForm(lambda first, gap: echoes(first, gap, pulse)), echoes(**TRUE, pulse=pulse))
    assert fit.parameters == pytest.approx(TRUE, abs=0.01)
    assert fit.range_covered and fit.finished and not (fit.warnings or fit.alternatives or fit.inseparable)
    for name, ends in fit.intervals.items():
        assert ends == pytest.approx(
            fit.parameters[name] + 1.96 * fit.std[name] * np.array([-1, 1]), abs=0.2 * fit.std[name]
        )


def test_a_costly_model_is_solved_sparingly_and_the_fit_repeats():
    model = ClosedForm(seconds=0.3)
    fit = fitted(model, echoes(**TRUE))
    cheap = fitted(ClosedForm(), echoes(**TRUE))
    assert fit.solves == model.solves < 300
    for name in TRUE:
        assert fit.intervals[name] == pytest.approx(cheap.intervals[name], abs=0.2 * cheap.std[name])
        assert fit.sample(400)[name].std() == pytest.approx(cheap.std[name], rel=0.2)
    assert model.solves == fit.solves
    assert fitted(ClosedForm(seconds=0.3), echoes(**TRUE)) == fit


def test_a_range_beyond_the_budget_is_not_called_covered():
    fit = fitted(ClosedForm(seconds=100.0, periods=[300.0, 300.0]), echoes(**TRUE))
    assert not fit.range_covered and warns(fit, "may not have covered the range") and fit.solves < 150


def test_narrow_band_data_are_not_covered_by_sweeps_alone():
    model = ClosedForm(lambda first, gap: echoes(first, gap, burst), seconds=2e-3, periods=[150.0, 150.0])
    fit = fitted(model, echoes(**TRUE, pulse=burst))
    assert fit.relative_misfit < 0.031 and not fit.range_covered


def test_a_start_is_refined_and_not_left():
    fit = fitted(ClosedForm(), echoes(**TRUE), start={"first": 8.2, "gap": 3.2})
    assert fit.parameters == pytest.approx(TRUE, abs=0.01) and fit.solves < 200
    assert not fit.range_covered and warns(fit, "began at the given start")
    assert fitted(ClosedForm(), echoes(**TRUE), start={"first": 8.2}).parameters == pytest.approx(TRUE, abs=0.01)


def test_ctrl_c_gives_the_best_fit_so_far():
    whole = fitted(ClosedForm(seconds=0.3), echoes(**TRUE))
    early, late = (fitted(ClosedForm(seconds=0.3, patience=count), echoes(**TRUE)) for count in (20, whole.solves - 6))
    assert not (early.finished or early.range_covered or late.finished)
    assert early.warnings[0].startswith("the fit was interrupted") and early.solves < whole.solves
    assert not warns(early, "misfit")
    assert late.parameters == pytest.approx(TRUE, abs=0.01)


@pytest.mark.parametrize("seconds", [1e-3, 0.1])
def test_the_intervals_cover_a_minimum_that_fits_as_well(seconds):
    def twins(one, other):
        return ricker(TIMES - 1.5) + 0.5 * (ricker(TIMES - one) + ricker(TIMES - other))

    fit = fitted(ClosedForm(twins, {"one": (4.0, 8.0), "other": (4.0, 8.0)}, seconds), twins(5.0, 7.0))
    (alternative,) = fit.alternatives
    assert sorted([fit.parameters["one"], alternative["parameters"]["one"]]) == pytest.approx([5, 7], abs=0.01)
    assert alternative["relative_misfit"] == pytest.approx(fit.relative_misfit, rel=0.01)
    assert fit.intervals["one"] == pytest.approx((5, 7), abs=0.02) and warns(fit, "another minimum fits")


@pytest.mark.parametrize("seconds", [1e-3, 0.1])
def test_parameters_that_act_only_together_are_named(seconds):
    ranges = {"depth": (7.0, 9.0), "speed": (0.9, 1.1), "gap": (2.5, 3.5)}
    model = ClosedForm(lambda depth, speed, gap: echoes(depth / speed, gap), ranges, seconds, periods=[7, 5, 3])
    fit = fitted(model, echoes(8.0, 3.1))
    assert fit.inseparable == (("depth", "speed"),) and warns(fit, "cannot separate depth and speed")
    assert fit.intervals["speed"] == (0.9, 1.1) and holds(fit, {"depth": 7.21}) and holds(fit, {"depth": 8.79})
    assert np.ptp(fit.intervals["gap"]) < 0.02 and not fit.alternatives


def test_the_intervals_allow_for_a_model_error_that_looks_like_a_parameter():
    data = echoes(TRUE["first"] + 0.01, TRUE["gap"])
    error = np.linalg.norm(data - echoes(**TRUE)) / np.linalg.norm(data)
    assert not holds(fitted(ClosedForm(), data, 1e-3), TRUE)
    fit = fitted(ClosedForm(error=error), data, 1e-3)
    assert holds(fit, TRUE) and np.ptp(fit.intervals["first"]) < 0.025


@pytest.mark.slow
def test_signal_in_the_residual_widens_the_intervals():
    fit = fitted(ClosedForm(seconds=0.1), echoes(**TRUE) + 0.1 * ricker(TIMES - 8.6), 1e-3)
    assert abs(fit.parameters["first"] - TRUE["first"]) > 1e-3 and holds(fit, TRUE)


@pytest.mark.slow
def test_a_fit_that_explains_nothing_rules_out_nothing():
    fit = fitted(ClosedForm(seconds=1.0), np.sin(3 * TIMES))
    assert fit.intervals == RANGES


def test_real_solves_move_an_end_that_the_linearization_puts_too_near():
    def saturating(size):
        return ricker(TIMES - 1.5) + 0.004 * np.tanh(size) * ricker(TIMES - 6)

    data = saturating(0.0)
    fits = [
        fitted(ClosedForm(saturating, {"size": (-9.0, 9.0)}, cost, 0.01, periods=[1]), data, 0) for cost in (1e-3, 1)
    ]
    assert [fit.intervals["size"] for fit in fits] == [(-9.0, 9.0)] * 2


def test_the_radius_is_the_quantile_of_a_folded_normal():
    for bias in (0.0, 0.3, 2.0, 9.9, 10.1, 200.0):
        assert bias_aware_radius(np.array(2.0), bias) == pytest.approx(foldnorm.ppf(0.95, bias / 2, scale=2), rel=1e-6)


@pytest.mark.slow
def test_the_intervals_hold_the_truth_in_about_95_percent():
    fits = [fitted(ClosedForm(), echoes(**TRUE), 0.1, seed, start=TRUE) for seed in range(60)]
    assert 0.9 <= np.mean([holds(fit, {name: TRUE[name]}) for fit in fits for name in TRUE]) <= 0.99


@pytest.mark.slow
def test_a_forgotten_shift_is_advised_and_then_fitted():
    def delayed(delay):
        late = TIMES - delay
        return ricker(late - 1.5) + 0.6 * ricker(late - 8.3) - 0.2 * ricker(late - 11.4)

    assert warns(fitted(ClosedForm(), delayed(2.4)), "--shift auto would explain it")
    fit = fitted(ClosedForm(), delayed(2.4), shift="auto")
    assert fit.parameters == pytest.approx(TRUE, abs=0.01) and fit.shift == pytest.approx(2.4, abs=0.01)


@pytest.mark.slow
def test_thirty_parameters():
    places = np.linspace(2.0, 18.0, 15)

    def train(*values):
        return sum(size * ricker(TIMES - place) for place, size in zip(values[:15], values[15:], strict=True))

    ranges = {f"place{n}": (place - 0.5, place + 0.5) for n, place in enumerate(places)}
    ranges |= {f"size{n}": (0.5, 1.5) for n in range(15)}
    truth = np.random.default_rng(0).uniform(*np.array(list(ranges.values())).T)
    fit = fitted(ClosedForm(train, ranges, periods=[3] * 15 + [0.5] * 15), train(*truth), 0.01, scale=1.0)
    assert list(fit.parameters.values()) == pytest.approx(truth, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("wall_1d", {"paint_thickness": 0.27, "steel_thickness": 7.3}),
        ("radar_1d", {"asphalt_thickness": 0.13, "asphalt": 0.1267, "base_thickness": 0.24, "base": 0.1028}),
        ("cable_1d", {"cable_thickness": 37.4, "x_max_impedance": 35.29}),
    ],
)
def test_measurements_made_by_transfer_matrices(name, truth):
    with warnings.catch_warnings(action="ignore", category=rbwave.RbwaveWarning):
        fit = rbwave.fit(PROBLEMS / f"{name}.toml", PROBLEMS / f"{name}.csv")
    assert fit.parameters == pytest.approx(truth, rel=0.01)
    assert fit.forward_model == "layered" and fit.range_covered and not fit.alternatives


@pytest.mark.slow
def test_a_trained_model_has_intervals_and_takes_a_start():
    data = columns(times(), noisy(wave(times()), 0.05))
    fit = fit_quietly(scope(), data)
    low, high = fit.intervals["c"]
    assert fit.ranges["c"][0] < low < SPEED < high < fit.ranges["c"][1] and high - low > 3.9 * fit.std["c"]
    assert fit.forward_model == "reduced" and fit.range_covered
    started = fit_quietly(scope(), data, start={"c": SPEED + 20})
    assert started.parameters == pytest.approx(fit.parameters, rel=1e-6) and not started.range_covered
