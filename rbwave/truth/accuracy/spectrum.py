"""Estimate how fast a problem's data vary: the top frequency of a wavelet, and the top wavenumbers of a shape.

Above the top lies the fraction ``accuracy`` of the L2 norm. Each term counts by itself, however weak it is. With
``smoothing`` = s the spectrum is first divided by its variable to the power s, as s integrations would do.
These figures guide the choice of a mesh. They bound nothing.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft, ndimage

from rbwave.arrays import Array
from rbwave.problem.acquisition.wavelets import Burst, Ricker, SampledWavelet, Wavelet
from rbwave.problem.geometry.shapes import Ball, Box, Cone, Gaussian, Point, Shape

#: These numbers of samples along a line are tried in turn. What the last cannot resolve has an infinite top.
_COUNTS = (2**10, 2**13, 2**16, 2**19)
#: A shape is sampled along this many lines on each axis, which are picked from this many points per dimension.
_LINES = 8
_PROBES = 2**14
#: A recording with fewer samples is taken as a drawing, whose corners are meant.
_MIN_RECORDING_SAMPLES = 64
_WAVENUMBERS = np.geomspace(1e-2, 1e12, 1500)
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Spectrum:
    """This holds the fraction of the L2 norm that lies at or above each value of a frequency or wavenumber."""

    variable: Array
    fractions: Array
    #: This fraction is too fine to be resolved.
    unresolved: float = 0.0

    def top(self, accuracy: float) -> float:
        """Return the value above which at most the fraction ``accuracy`` lies."""
        last = max(int(np.count_nonzero(self.fractions > accuracy)) - 1, 0)
        return float(self.variable[last]) if self.unresolved <= accuracy else math.inf

    def above(self, value: Array | float) -> Array:
        """Return the fraction that lies above each value."""
        return np.maximum(np.interp(value, self.variable, self.fractions, right=0.0), self.unresolved)


def top_frequency(wavelet: Wavelet, duration: float, accuracy: float, smoothing: float = 0.0) -> float:
    """Return the top in cycles per time, for the part from t = 0 on. A recording's noise floor does not count."""
    return wavelet_spectrum(wavelet, duration, accuracy, smoothing, noise=False).top(accuracy)


def top_wavenumbers(shape: Shape, size: Sequence[float], accuracy: float, smoothing: float = 0.0) -> Array:
    """Return the top on each axis, in radians per length."""
    return np.array([spectrum.top(accuracy) for spectrum in shape_spectra(shape, size, accuracy, smoothing)])


def _spectrum(variable: Array, power: Array, smoothing: float, lowest: float, unresolved: float = 0.0) -> Spectrum:
    weights = np.maximum(variable / lowest, 1.0) ** (-2 * smoothing)
    tails = np.cumsum((power * weights)[::-1])[::-1]
    total = tails[0] or 1.0
    return Spectrum(
        variable, np.sqrt(tails / total), min(unresolved * math.sqrt(weights[-1] * power.sum() / total), 1.0)
    )


def _sampled(function: Callable[[Array], Array], accuracy: float) -> tuple[Array, float]:
    """Return values (…, sample) at enough midpoints of (0, 1) to resolve them, and the unresolved fraction."""
    before = 0.0
    for count in _COUNTS:
        # A little off the midpoints, where a removable 0/0 would be.
        places = (np.arange(count) + 0.5 + 1e-9 / np.e) / count
        values = function(places)
        shifts = np.arange(1, count) * _GOLDEN % 1
        between = function(places[:-1] + shifts / count)
        peak = max(np.abs(values).max(), np.abs(between).max()) or 1.0
        missed = np.linalg.norm((between - values[..., :-1] - shifts * np.diff(values)) / peak)
        missed /= max(np.linalg.norm(values / peak), np.linalg.norm(between / peak)) or 1.0
        # What is missed of a jump falls like 1 / sqrt(count). What is missed of a hidden ripple stays.
        if missed <= accuracy or missed < min(before / 2, 0.1 if count == _COUNTS[-1] else 0.02):
            return values / peak, 0.0
        before = float(missed)
    return values / peak, before


def _above_noise(power: Array) -> Array:
    """Keep a recording's power only where it stands out from a flat noise floor."""
    smooth = ndimage.uniform_filter1d(power, 33, mode="mirror")
    floor = np.median(smooth)
    return np.where(smooth > 5 * floor, power, 0.0) if smooth.max() > 20 * floor else power


def wavelet_spectrum(wavelet: Wavelet, duration: float, accuracy: float, smoothing: float, noise: bool) -> Spectrum:
    """Return the spectrum over cycles per time, with or without a recording's ``noise``, down to ``accuracy``."""
    first, last = wavelet.support()
    start, stop = max(first, 0.0), last if isinstance(wavelet, Ricker | Burst) else min(last, duration)
    if start >= min(stop, duration):
        return Spectrum(np.zeros(1), np.zeros(1))
    length = stop - start
    breaks = wavelet.breaks()
    inside = breaks[(start <= breaks) & (breaks <= stop)]
    recorded = isinstance(wavelet, SampledWavelet) and len(inside) >= _MIN_RECORDING_SAMPLES
    if recorded:
        count = min(round(length / np.median(np.diff(inside))), _COUNTS[-1])
        samples = wavelet.values(inside[0] + length * np.arange(count) / count)
        values = samples / (np.abs(samples).max() or 1.0)
        unresolved = 0.0
    else:
        values, unresolved = _sampled(lambda places: wavelet.values(start + length * places), accuracy)
    # The duration's end is no jump, so a wavelet that goes on is mirrored there.
    signal = np.append(values, values[::-1]) if stop < last else values
    padded = fft.next_fast_len(4 * len(signal), real=True)
    power = np.abs(fft.rfft(signal, padded)) ** 2
    power = _above_noise(power) if recorded and not noise else power
    return _spectrum(fft.rfftfreq(padded, length / len(values)), power, smoothing, 1 / duration, unresolved)


def without_noise(wavelet: Wavelet, duration: float) -> Wavelet:
    """Filter out what lies above the band of a recorded pulse. Any other wavelet is returned as it is."""
    if not isinstance(wavelet, SampledWavelet) or len(wavelet.times) < _MIN_RECORDING_SAMPLES:
        return wavelet
    top = top_frequency(wavelet, duration, 1e-9)
    length = wavelet.times[-1] - wavelet.times[0]
    if not 0 < 3 * top * np.median(np.diff(wavelet.times)) < 1:
        return wavelet
    times = np.linspace(wavelet.times[0], wavelet.times[-1], len(wavelet.times))
    taper = np.clip(5 - 4 * np.arange(len(times)) / (2 * length * top), 0.0, 1.0)
    samples = fft.idct(fft.dct(np.interp(times, wavelet.times, wavelet.samples), 1) * taper, 1)
    return replace(wavelet, times=tuple(times.tolist()), samples=tuple(samples.tolist()))


def probe(shape: Shape, size: Sequence[float]) -> tuple[Array, Array]:
    """Return points (point, axis) that are spread evenly but on no grid, and the shape's magnitude there."""
    steps = np.sqrt([2.0, 3.0, 7.0][: len(size)])
    points = (np.arange(1, _PROBES * len(size) + 1)[:, None] * steps % 1) * size
    return points, np.abs(np.broadcast_to(shape.values(*points.T), len(points)))


def _along(shape: Shape, through: Array, axis: int, length: float, places: Array) -> Array:
    coordinates = [length * places if number == axis else column[:, None] for number, column in enumerate(through.T)]
    return np.broadcast_to(shape.values(*coordinates), (len(through), len(places)))


def _closed_form(shape: Shape, axis: int, length: float, smoothing: float) -> Spectrum:
    """Return the spectrum on one axis from the envelope of the power, without the walls' effect."""
    k = _WAVENUMBERS * (np.pi / length)
    if isinstance(shape, Gaussian):
        power = np.exp(-((k * shape.width) ** 2))
    elif isinstance(shape, Box):
        power = 1 / (1 + (k * (shape.upper[axis] - shape.lower[axis])) ** 2 / 4)
    elif isinstance(shape, Ball):
        power = 1 / (1 + (k * shape.radius) ** 2)
    elif isinstance(shape, Cone):
        power = 1 / (1 + (k * shape.radius / 2) ** 2) ** 2
    elif smoothing > 0.5:
        power = np.ones(len(k))
    else:
        return Spectrum(np.zeros(1), np.ones(1), 1.0)
    return _spectrum(k, _WAVENUMBERS * power, smoothing, np.pi / length)


def shape_spectra(shape: Shape, size: Sequence[float], accuracy: float, smoothing: float) -> list[Spectrum]:
    """Return each axis's spectrum over radians per length. Formulas are sampled along lines through their body."""
    if isinstance(shape, Gaussian | Ball | Cone | Box | Point):
        return [_closed_form(shape, axis, length, smoothing) for axis, length in enumerate(size)]
    through = np.zeros((1, 1))
    if len(size) > 1:
        points, levels = probe(shape, size)
        order = np.argsort(levels)
        energy = np.cumsum((levels[order] / (levels.max() or 1.0)) ** 2)
        through = points[order[np.searchsorted(energy, energy[-1] * (np.arange(_LINES) + 0.5) / _LINES)]]
    spectra = []
    for axis, length in enumerate(size):
        values, unresolved = _sampled(partial(_along, shape, through, axis, length), accuracy)
        options = []
        for transform, kind, first in ((fft.dct, 2, 0.0), (fft.dst, 2, 1.0), (fft.dct, 4, 0.5), (fft.dst, 4, 0.5)):
            power = np.sum(transform(values, kind, norm="ortho") ** 2, axis=0)
            k = (np.arange(len(power)) + first) * np.pi / length
            options.append(_spectrum(k, power, smoothing, np.pi / length, unresolved))
        # Of the four ways to reflect it at the walls, the smoothest counts.
        spectra.append(min(options, key=lambda option: (option.top(accuracy), option.fractions.sum())))
    return spectra
