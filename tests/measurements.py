"""A model of an oscilloscope's two channels, and made-up measurements for it."""

import warnings
from functools import cache

import numpy as np

import rbwave
from examples import ROOT, train_quietly

CASES = ROOT / "tests" / "data" / "cases"
PERIOD, TRUE = 0.5e-6, 5920.0


@cache
def scope():
    return train_quietly(rbwave.load_problem(CASES / "scope.toml"), 1e-3)


@cache
def _spline(speed):
    from scipy.interpolate import make_interp_spline

    traces = rbwave.solve(scope().problem, c=speed).traces
    return make_interp_spline(traces.times, traces.values / np.abs(traces.values).max(), 5, axis=1)


def wave(times, speed=TRUE):
    """The truth model's traces with a peak of 1, and silence before and after them."""
    return _spline(speed)(np.clip(times, 0, 8.5e-6)) * ((times >= 0) & (times <= 8.5e-6))


def times(count=426, first=0.0, last=8.5e-6):
    return np.linspace(first, last, count)


def noisy(values, level, seed=0, colour=lambda white: white):
    noise = colour(np.random.default_rng(seed).normal(size=values.shape))
    return values + level * np.linalg.norm(values) / np.linalg.norm(noise) * noise


def columns(times, values):
    return {"t": times} | dict(zip(("CH1", "CH2"), values, strict=True))


def fit_quietly(model, data, **options):
    """`Fit.warnings` still has them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rbwave.RbwaveWarning)
        return model.fit(data, **options)


def holds(fit, **true):
    return all(fit.ranges[name][0] <= value <= fit.ranges[name][1] for name, value in (true or {"c": TRUE}).items())
