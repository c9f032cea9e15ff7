"""The numerical Laplace transform: from a wavelet to its spectrum, and from spectra back to traces.

A spectrum is sampled at s = σ + 2πi n / P. That is the Fourier series, with the period P, of the signal times exp(−σt).
What arrives after P wraps around, weakened by exp(−σP), and errors at the end of the duration T grow by exp(σT).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.special import erfc

from rbwave.arrays import Array
from rbwave.problem.acquisition.wavelets import CallableWavelet, FormulaWavelet, Wavelet
from rbwave.truth.accuracy.spectrum import without_noise

#: The band ends with the filter exp(−strength (ω / top) ** order). Its kernel in time decays faster than any
#: exponential, so that what it cuts off at one time does not spread to later ones, where it would be magnified.
_FILTER_ORDER = 12
#: A wavelet that goes on after the duration fades out within this fraction of the duration.
_FADE_OUT = 0.4
_MIN_FREQUENCIES = 24
#: A wavelet is sampled at least so often for each frequency, and at most so often in all.
_OVERSAMPLING = 16
_MAX_SAMPLES = 2**20
#: Quintic splines through so many samples in a period at the top of the band are right to about 1e-7.
_SAMPLES_FOR_SPLINES = 12


def _continued(wavelet: Wavelet, times: Array, duration: float) -> Array:
    """Return a wavelet's values, with a smooth end after the duration, where a user's function need not be defined."""
    end = (1 + _FADE_OUT) * duration
    first, last = wavelet.support()
    values = np.zeros(len(times))
    within = slice(np.searchsorted(times, first), np.searchsorted(times, min(last, end), "right"))
    own = times[within]
    if isinstance(wavelet, FormulaWavelet | CallableWavelet):
        mirrored = wavelet.values(np.minimum(own, 2 * duration - own))
        values[within] = np.where(own > duration, 2 * wavelet.values([duration]) - mirrored, mirrored)
    else:
        values[within] = wavelet.values(own)
    if last > duration:
        values[within] *= erfc(9 * ((own / duration - 1) / _FADE_OUT - 0.5)) / 2
    return values


def _sample_count(wavelet: Wavelet, period: float, minimum: int) -> int:
    """Return how many samples of a period see each of the wavelet's own pieces."""
    gaps = np.diff(wavelet.breaks())
    needed = 4 * period / np.median(gaps) if len(gaps) else 2**13
    return fft.next_fast_len(int(max(minimum, min(needed, _MAX_SAMPLES))), real=True)


@dataclass(frozen=True)
class LaplaceGrid:
    """The ``count`` values of s for signals of a ``duration``, at a relative ``tolerance``."""

    duration: float
    tolerance: float
    count: int

    @property
    def period(self) -> float:
        """P. A longer one costs frequencies, and magnifies late errors less."""
        return self.duration * (1.5 if self.tolerance >= 3e-4 else 2.0)

    @property
    def shift(self) -> float:
        """σ. What wraps around may be larger than the trace, as behind a step, so it has a margin."""
        return math.log(10 / self.tolerance) / self.period

    @property
    def top(self) -> float:
        """The angular frequency at which the band ends."""
        return 2 * math.pi * self.count / self.period

    def ending_at(self, top: float) -> "LaplaceGrid":
        """Return the grid whose band ends at this angular frequency."""
        return replace(self, count=max(math.ceil(top * self.period / (2 * math.pi)), _MIN_FREQUENCIES))

    def fast_samples(self, per_period: int) -> int:
        """Return a number of samples for which `evenly` is fast, with at least so many in a period at the top."""
        return 1 + 2 * fft.next_fast_len(
            math.ceil(per_period * self.count * self.duration / self.period / 2), real=True
        )

    @cached_property
    def s(self) -> Array:
        return self.shift + 2j * np.pi * np.arange(self.count) / self.period

    def low_pass(self, s: Array) -> Array:
        """Return the filter, which at the top leaves so little that it stays negligible when it is magnified."""
        strength = math.log(1 / self.tolerance) + self.shift * self.duration
        return np.exp(-strength * (s / (1j * self.top)) ** _FILTER_ORDER)

    def fourier_series(self, wavelet: Wavelet, samples: int) -> Array:
        """Return the Laplace transform over the period, at as many values of s as these samples give."""
        step = self.period / samples
        times = step * (np.arange(samples) + 0.5)
        series = fft.rfft(_continued(wavelet, times, self.duration) * np.exp(-self.shift * times)) / samples
        return series * np.exp(-1j * np.pi * np.arange(len(series)) / samples)

    def spectrum(self, wavelet: Wavelet) -> Array:
        """Return a wavelet's filtered spectrum. It is scaled so that the wavelet is Re Σ spectrum × exp(st)."""
        wavelet = without_noise(wavelet, self.duration)
        series = self.fourier_series(wavelet, _sample_count(wavelet, self.period, _OVERSAMPLING * self.count))
        return series[: self.count] * self._factors

    @cached_property
    def _factors(self) -> Array:
        return self.low_pass(self.s) * np.where(np.arange(self.count) > 0, 2.0, 1.0)

    def evenly(self, spectra: Array, samples: int) -> Array:
        """Return the signals (…, sample) of spectra (…, s) at even samples from 0 to the end of the duration."""
        times = np.linspace(0.0, self.duration, samples)
        length = (samples - 1) * self.period / self.duration
        # The transform must be long enough for the band, and hold the period in whole steps.
        stride = math.ceil((2 * self.count + 1) / length)
        stride += stride % 2 if abs(length - round(length)) > 0.25 else 0
        signals = fft.irfft(spectra, round(stride * length), norm="forward")[..., : stride * samples : stride]
        # The inverse transform counts each frequency but the first twice.
        signals = signals + spectra[..., :1].real
        signals *= np.exp(self.shift * times) / 2
        return signals

    def at(self, spectra: Array, times: Array) -> Array:
        """Return the signals (…, time) of spectra (…, s) at any times within the duration."""
        # This import is slow, and a fit does not need it.
        from scipy.interpolate import make_interp_spline

        samples = self.fast_samples(_SAMPLES_FOR_SPLINES)
        knots = np.linspace(0.0, self.duration, samples)
        return make_interp_spline(knots, self.evenly(spectra, samples), k=5, axis=-1)(times)


def _frequencies_for(wavelet: Wavelet, power: float, duration: float, tolerance: float, maximum: int) -> int:
    """Return the fewest frequencies whose filter changes a trace by half the tolerance, if it goes like s ** power."""
    grid = LaplaceGrid(duration, tolerance, maximum)
    samples = _sample_count(wavelet, grid.period, 2**12)
    while True:
        series = grid.fourier_series(wavelet, samples)
        s = grid.shift + 2j * np.pi * np.arange(len(series)) / grid.period
        # A slow trace can be large, and its fast part still matters to a fit, so low frequencies get no extra weight.
        sizes = np.abs(series) / (np.abs(series).max() or 1.0)
        center = np.sqrt(np.abs(s) ** 2 @ sizes**2 / (sizes @ sizes or 1.0)) or grid.shift
        sizes *= np.hypot(np.abs(s), center * (power < 0)) ** power
        allowed = tolerance / 2 * np.linalg.norm(sizes)
        if np.linalg.norm(sizes[len(sizes) // 4 :]) <= allowed / 2 or samples >= min(8 * maximum, _MAX_SAMPLES):
            break
        samples *= 4
    low, high = _MIN_FREQUENCIES, maximum
    while high > 1.03 * low + 1:
        count = round(math.sqrt(low * high))
        passed = LaplaceGrid(duration, tolerance, count).low_pass(s[:count])
        lost = math.hypot(np.linalg.norm(sizes[:count] * (1 - passed)), np.linalg.norm(sizes[count:]))
        low, high = (low, count) if lost <= allowed else (count, high)
    return high


def grid_for(drives: Iterable[tuple[Wavelet, float]], duration: float, tolerance: float, maximum: int) -> LaplaceGrid:
    """Choose the band for wavelets, each with the power of s that its traces go like, without a recording's noise."""
    counts = [
        _frequencies_for(without_noise(wavelet, duration), power, duration, tolerance, max(maximum, _MIN_FREQUENCIES))
        for wavelet, power in set(drives)
    ]
    return LaplaceGrid(duration, tolerance, max(counts))
