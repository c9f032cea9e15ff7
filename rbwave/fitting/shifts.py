"""Cross-correlation by FFT tries all time shifts at once, and finds the best one for each of many points."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from rbwave.arrays import Array
from rbwave.fitting.data import Measurement
from rbwave.fitting.options import Options
from rbwave.fitting.projection import TINY
from rbwave.fitting.samples import overlap_error
from rbwave.fitting.waveforms import Waveforms

#: A shift's score is the energy that it explains, times this power of that energy's fraction of all that it should.
#: Neither a perfect match of a scrap nor a poor match of a louder echo then wins.
_STRICTNESS = 6
#: The score is also weighted by this power of the fraction of the model's energy that the data cover, so that a faint
#: echo does not pass for the loudest pulse in the data. It is small, because the data may truly hold only faint echoes.
_COVERAGE = 0.25
#: This is the lower quartile of a squared standard normal number.
_QUARTILE = 0.1015
#: Of a capture longer than the first number of durations, the second is searched on each side of the onset.
_LONG_CAPTURE = 5
_ONSET_RADIUS = 2.25
#: Each cell of a channel's grid costs about so many seconds.
_SECONDS_PER_CELL = 5e-7


def _near_onset(times: Array, values: Array, duration: float) -> slice:
    """Return the part of a long capture around the largest rise in energy from one duration to the next."""
    if times[-1] - times[0] <= _LONG_CAPTURE * duration:
        return slice(None)
    starts = np.flatnonzero(np.diff((times - times[0]) // (duration / 4), prepend=-1.0))
    amplitude = np.ptp(values) or 1.0
    energies = sum(np.add.reduceat(((row - row.mean()) / amplitude) ** 2, starts) for row in values)
    cumulative = np.append(0.0, np.cumsum(energies))
    edges = times[starts]
    before = cumulative[np.searchsorted(edges, edges - duration)]
    after = cumulative[np.searchsorted(edges, edges + duration)]
    onset = edges[np.argmax(before - 2 * cumulative[:-1] + after)]
    return slice(*np.searchsorted(times, [onset - _ONSET_RADIUS * duration, onset + _ONSET_RADIUS * duration]))


def _gridded(times: Array, values: Array, step: float, offset: bool) -> tuple[Array, Array, Array]:
    """Gather the data in cells of one ``step``. Return their counts, their sums by channel, and their signal's energy.

    That is the energy of all channels less that of the noise, which the quietest quarter of the cells shows.
    """
    cells = np.rint((times - times[0]) / step).astype(int)
    counts = np.bincount(cells).astype(float)
    peak = max(values.max(), -values.min()) or 1.0
    sums = np.array([np.bincount(cells, (row - np.median(row) if offset else row) / peak) for row in values])
    energies = sums**2 / np.maximum(counts, 1)
    noise = np.quantile(energies[:, counts > 0], 0.25, axis=1).sum() / _QUARTILE
    return counts, sums, energies.sum(axis=0) - (counts > 0) * noise


def _grid_step(waveforms: Waveforms) -> float:
    return min(waveforms.band.period / 16, 0.4 / waveforms.band.top)


def shift_scan_seconds(waveforms: Waveforms) -> float:
    """Return the rough cost of one point in `scan_shifts`, with its solve."""
    cells = len(waveforms.names) * waveforms.model.duration / _grid_step(waveforms)
    return waveforms.model.seconds_per_point + _SECONDS_PER_CELL * cells


def scan_shifts(measurement: Measurement, waveforms: Waveforms, options: Options, points: Array) -> tuple[Array, Array]:
    """Return the best shift for each of the points (point, parameter), and its score.

    The model is silent before its zero, so data there count against a shift. Data after its end do not.
    """
    duration = waveforms.model.duration
    if len(measurement.times) < 4 or np.diff(measurement.times).min() > duration / 4:
        raise overlap_error(measurement, duration, options)
    part = _near_onset(measurement.times, measurement.values, duration)
    times = measurement.times[part]
    step = _grid_step(waveforms)
    gridded = _gridded(times, measurement.values[:, part], step, options.offset)
    grid = np.arange(0.0, duration, step)
    length = next_fast_len(len(gridded[0]) + 2 * len(grid), real=True)
    count_spectrum, data_spectra, energy_spectrum = (rfft(array, length) for array in gridded)
    first, last = options.span(duration)
    window = ((first <= grid) & (grid <= last)).astype(float)

    def conjugate(model: Array) -> Array:
        return rfft(model, length).conj()

    def pooled(by_channel: Array) -> Array:
        """Add up the channels that have a common gain, which saves transforms."""
        return by_channel if options.separate_gains else by_channel.sum(axis=1, keepdims=True)

    # Entry k of a correlation has the model's zero in cell k, counted cyclically.
    lags = (np.arange(length) + len(grid)) % length - len(grid)
    inside = conjugate(window)
    lead = conjugate(np.arange(length) >= length - len(grid)) if first == 0 else 0.0
    counts = np.maximum(irfft(count_spectrum * inside, length), 1.0)
    overlaps = counts > counts.max() / 10
    energy = irfft(energy_spectrum * (inside + lead), length)
    if options.offset:
        means = irfft(data_spectra * inside, length) / counts
        energy -= counts * np.sum(means**2, axis=0)
    energy = np.maximum(energy, 1e-9 * np.abs(energy).max() + TINY)
    shifts, best_scores = np.empty((2, len(points)))
    for rows, batch in waveforms.batches(points, waveforms.workspace(2 * length)):
        traces = waveforms.at(batch.basis, batch.coefficients, grid[None]) * window
        traces /= np.abs(traces).max(axis=(1, 2), keepdims=True) + TINY
        spectra = conjugate(traces)
        products = irfft(pooled(data_spectra * spectra), length)
        norms = irfft(count_spectrum * conjugate(pooled(traces**2)), length)
        if options.offset:
            totals = irfft(count_spectrum * spectra, length)
            products -= pooled(totals * means)
            norms -= pooled(totals**2) / counts
        explained = np.sum(products**2 / (np.abs(norms) + 1e-6 * norms.max(axis=-1, keepdims=True) + TINY), axis=1)
        covered = np.abs(norms).sum(axis=1)
        covered /= covered.max(axis=-1, keepdims=True) + TINY
        scores = overlaps * explained * np.minimum(explained / energy, 1.0) ** _STRICTNESS * covered**_COVERAGE
        shifts[rows] = times[0] + step * lags[scores.argmax(axis=1)]
        best_scores[rows] = scores.max(axis=1)
    return shifts, best_scores
