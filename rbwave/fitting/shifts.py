"""For each of many parameter points, the time shift that suits it best. All shifts are tried at once, by FFT."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from rbwave.arrays import Array
from rbwave.fitting.data import Measurement
from rbwave.fitting.options import Options
from rbwave.fitting.projection import TINY
from rbwave.fitting.samples import overlap_error
from rbwave.fitting.waveforms import Waveforms

#: A shift's score is the energy that it explains, times this power of that energy's share of all that it should.
#: Neither a perfect match of a scrap nor a poor match of a louder echo then wins.
_STRICTNESS = 6
#: The score is also weighted by this power of the share of the model's energy that the data cover, so that a faint echo
#: does not pass for the loudest pulse in the data. It is small, because the data may truly hold only faint echoes.
_COVERAGE = 0.25
#: The lower quartile of a squared standard normal number.
_QUARTILE = 0.1015


def _near_onset(times: Array, values: Array, duration: float) -> slice:
    """Of a long capture, the part around the largest rise in energy from one duration to the next."""
    if times[-1] - times[0] <= 5 * duration:
        return slice(None)
    starts = np.flatnonzero(np.diff((times - times[0]) // (duration / 4), prepend=-1.0))
    energies = sum(np.add.reduceat(((row - row.mean()) / (np.ptp(values) or 1.0)) ** 2, starts) for row in values)
    edges, sums = times[starts], np.append(0.0, np.cumsum(energies))
    before, after = (sums[np.searchsorted(edges, edges + sign * duration)] for sign in (-1, 1))
    onset = edges[np.argmax(before - 2 * sums[:-1] + after)]
    return slice(*np.searchsorted(times, [onset - 2.25 * duration, onset + 2.25 * duration]))


def _above_noise(sums: Array, counts: Array) -> Array:
    """Each cell's energy in all channels, less that of the noise, which the quietest quarter of the cells shows."""
    energies = sums**2 / np.maximum(counts, 1)
    return energies.sum(axis=0) - (counts > 0) * np.quantile(energies[:, counts > 0], 0.25, axis=1).sum() / _QUARTILE


def scan_shifts(measurement: Measurement, waveforms: Waveforms, options: Options, points: Array) -> tuple[Array, Array]:
    """The best shift for each point, and its score.

    The model is silent before its zero, so data there count against a shift. Data after its end do not.
    """
    duration, band = waveforms.duration, waveforms.band
    if len(measurement.times) < 4 or np.diff(measurement.times).min() > duration / 4:
        raise overlap_error(measurement, duration, options)
    part = _near_onset(measurement.times, measurement.values, duration)
    times, values, step = measurement.times[part], measurement.values[:, part], min(band.period / 16, 0.4 / band.top)
    grid, cells = np.arange(0.0, duration, step), np.rint((times - times[0]) / step).astype(int)
    counts, peak = np.bincount(cells).astype(float), max(values.max(), -values.min()) or 1.0
    sums = np.array([np.bincount(cells, (row - options.offset * np.median(row)) / peak) for row in values])
    length, (first, last) = next_fast_len(len(counts) + 2 * len(grid), real=True), options.span(duration)
    window = ((first <= grid) & (grid <= last)).astype(float)

    def conjugate(model: Array) -> Array:
        return rfft(model, length).conj()

    # Entry k of a correlation has the model's zero in cell k, counted cyclically.
    lags = (np.arange(length) + len(grid)) % length - len(grid)
    weights, data, powers = (rfft(each, length) for each in (counts, sums, _above_noise(sums, counts)))
    inside = conjugate(window)
    lead = conjugate(np.arange(length) >= length - len(grid)) * (first == 0)
    number = np.maximum(irfft(weights * inside, length), 1.0)
    means = options.offset * irfft(data * inside, length) / number
    energy = irfft(powers * (inside + lead), length) - number * np.sum(means**2, axis=0)
    energy, overlaps = np.maximum(energy, 1e-9 * np.abs(energy).max() + TINY), number > number.max() / 10
    shifts, scores = np.empty((2, len(points)))
    for piece, rows, _, lifted in waveforms.solved(points, waveforms.numbers(2 * length)):
        traces = waveforms.at(piece, lifted, grid[None]) * window
        traces /= np.abs(traces).max(axis=(1, 2), keepdims=True) + TINY
        # A common gain adds up the channels, which saves transforms.
        pooled = np.asarray if options.own_gains else lambda each: each.sum(axis=1, keepdims=True)
        spectra = conjugate(traces)
        products = irfft(pooled(data * spectra), length)
        norms = irfft(weights * conjugate(pooled(traces**2)), length)
        if options.offset:
            totals = irfft(weights * spectra, length)
            products, norms = products - pooled(totals * means), norms - pooled(totals**2) / number
        explained = np.sum(products**2 / (np.abs(norms) + 1e-6 * norms.max(axis=-1, keepdims=True) + TINY), axis=1)
        covered = np.abs(norms).sum(axis=1)
        covered /= covered.max(axis=-1, keepdims=True) + TINY
        found = overlaps * explained * np.minimum(explained / energy, 1.0) ** _STRICTNESS * covered**_COVERAGE
        shifts[rows], scores[rows] = times[0] + step * lags[found.argmax(axis=1)], found.max(axis=1)
    return shifts, scores
