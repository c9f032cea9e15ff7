"""The fit and its ranges. docs/method.md derives the test that rules a parameter point out."""

import math
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import fdtri

from rbwave.arrays import Array
from rbwave.errors import InputError, warn
from rbwave.fit.data import measured_traces
from rbwave.fit.misfit import Evaluation, Misfit
from rbwave.fit.result import Fit
from rbwave.fit.search import extent, local_minima, scan_points
from rbwave.online.traces import Observer

_CONFIDENCE = 0.999
#: A best fit within this share of its range from an end lies at the edge.
_EDGE = 1e-4
#: Without a stated noise, a misfit is poor above the first figure, and above the second unless it looks like noise.
_POOR, _SUSPECT = 0.5, 0.2


def _check_options(noise: Any, scale: Any) -> None:
    if noise is not None and not (isinstance(noise, Real) and 0 <= float(noise) < 1):
        raise InputError(f"noise={noise!r} is no share of the data's norm; give 0 to 1, such as 0.1 for 10%")
    if scale is not None and not (isinstance(scale, Real) and 0 < abs(float(scale)) < math.inf):
        raise InputError(f"scale={scale!r} is no factor; give a number that is not zero, or leave it out to fit it")


def _independent_samples(residual: Array) -> float:
    """All samples of white noise, and fewer of a residual with a narrow spectrum."""
    power = np.abs(np.fft.rfft(residual / (np.abs(residual).max() or 1.0))) ** 2
    return min(residual.size, 4 * power.sum() ** 2 / (np.sum(power**2) or 1.0))


def _noise_from_misfit(misfit: float, samples: float, unknowns: int) -> float:
    """The fit absorbs a part of the noise. This adds the most that the part is likely to be."""
    freedom = max(samples - unknowns, 1.0)
    return min(1.0, misfit * math.sqrt(1 + unknowns / freedom * fdtri(unknowns, freedom, _CONFIDENCE)))


def _allowed(found: Evaluation, noise: float, discretization: float, free_scale: bool) -> Array:
    """The largest misfit that the true parameters can have."""
    error = found.error + discretization * (1 + found.error)
    if free_scale:
        return np.sin(np.minimum(np.arcsin(noise) + np.arcsin(np.minimum(error, 1.0)), np.pi / 2)) + 1e-12
    return noise + error * found.norm * np.abs(found.scale) + 1e-12


def fit_traces(
    observer: Observer, traces: Any, *, noise: float | None, scale: float | None, discretization_error: float | None
) -> Fit:
    _check_options(noise, scale)
    system, (low, high) = observer.system, observer.system.box.ends
    unknowns, points = len(low) + (scale is None), scan_points(len(low), system.size)
    data = measured_traces(traces, observer, unknowns)
    misfit = Misfit(observer, data, scale, system.worth_compiling(len(points)))

    def place(unit: Array) -> Array:
        return np.clip(low * (1 - unit) + high * unit, low, high)

    def linearize(unit: Array) -> tuple[Array, Array]:
        residual, slopes = misfit.linearize(place(unit))
        return residual, slopes * (high - low)

    def slack(found: Evaluation, level: float) -> Array:
        return 1 - found.misfit / _allowed(found, level, discretization_error or 0.0, scale is None)

    scanned = misfit.evaluate(place(points))
    minima = local_minima(linearize, points, scanned.misfit)
    refined = misfit.evaluate(place(minima))
    best = int(np.argmin(refined.misfit))
    point, least = place(minima[best]), float(refined.misfit[best])
    samples = _independent_samples(misfit.residual(point, refined.scale[best]))
    level = max(noise or 0.0, _noise_from_misfit(least, samples, unknowns))
    members = np.vstack([minima[best], minima[slack(refined, level) >= 0], points[slack(scanned, level) >= 0]])
    ends = place(extent(lambda unit: slack(misfit.evaluate(place(unit)), level), members, linearize(minima[best])[1]))
    fit = Fit(
        parameters=system.box.named(point),
        ranges={name: (float(a), float(b)) for name, a, b in zip(system.box.ranges, *ends, strict=True)},
        relative_misfit=least,
        scale=float(refined.scale[best] * misfit.data_norm) if scale is None else float(scale),
        noise=float(level),
        noise_estimated=noise is None or level > noise,
        reduction_error=float(refined.error[best]),
        discretization_error=discretization_error,
        receivers=data.names,
        samples=len(data.times),
    )
    if noise is None:
        unexplained = slack(refined, _SUSPECT)[best] < 0 and samples < data.values.size / 4
    else:
        # A stated level is rarely exact.
        unexplained = slack(refined, min(1.0, 1.2 * noise))[best] < 0
    _review(fit, minima[best], unexplained or least > _POOR)
    return fit


def _review(fit: Fit, unit: Array, poor: bool) -> None:
    for (name, value), share in zip(fit.parameters.items(), unit, strict=True):
        if min(share, 1 - share) < _EDGE:
            warn(f"the best fit {name}={value:g} lies at the edge of the trained range; train on a wider one")
    if poor:
        warn(
            f"the best fit explains the data poorly, with a misfit of {fit.relative_misfit:.1%}; "
            "check the units, the source, the receivers' names and places, the range of speeds and the noise level"
        )
    elif fit.scale < 0:
        warn("the scale is negative, so the data have the opposite sign of the model; check the polarity")
