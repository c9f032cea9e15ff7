"""These helpers train a model of an oscilloscope's two channels, and make up measurements for it."""

import warnings
from functools import cache

import numpy as np

import rbwave
from examples import ROOT, train_quietly

CASES = ROOT / "tests" / "data" / "cases"
#: The source's period, the true speed, and the model's duration.
PERIOD = 0.5e-6
TRUE = 5920.0
DURATION = 8.5e-6


@cache
def scope():
    return train_quietly(rbwave.load_problem(CASES / "scope.toml"), 1e-3)


@cache
def _spline(speed):
    from scipy.interpolate import make_interp_spline

    traces = rbwave.solve(scope().problem, c=speed).traces
    return make_interp_spline(traces.times, traces.values / np.abs(traces.values).max(), 5, axis=1)


def wave(times, speed=TRUE):
    """Return the truth model's traces with a peak of 1, and silence before and after them."""
    return _spline(speed)(np.clip(times, 0, DURATION)) * ((times >= 0) & (times <= DURATION))


def times(count=426, first=0.0, last=DURATION):
    return np.linspace(first, last, count)


def noisy(values, level, seed=0, colour=lambda white: white):
    noise = colour(np.random.default_rng(seed).normal(size=values.shape))
    return values + level * np.linalg.norm(values) / np.linalg.norm(noise) * noise


def columns(times, values):
    return {"t": times} | dict(zip(("CH1", "CH2"), values, strict=True))


def fit_quietly(model, data, **options):
    """Fit without issuing warnings. `Fit.warnings` still has them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rbwave.RbwaveWarning)
        return model.fit(data, **options)


def holds(fit, **true):
    return all(fit.ranges[name][0] <= value <= fit.ranges[name][1] for name, value in (true or {"c": TRUE}).items())
