"""Frequency continuation compares the model with low-passed data first, because their misfit has wide basins."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.fft import dct, idct

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.fitting.data import Measurement
from rbwave.fitting.misfit import Misfit
from rbwave.fitting.optimum import misfit_for
from rbwave.fitting.projection import TINY
from rbwave.fitting.waveforms import Waveforms

#: The lowest cut-off leaves this fraction of the energy, and the highest at most the second.
_LOWEST_ENERGY = 0.02
_HIGHEST_ENERGY = 0.6
#: The record holds at least so many periods of the lowest cut-off.
_MIN_CYCLES = 3.0
#: Each cut-off is this many times the last.
_GROWTH = 1.8
#: Data are narrow-band if their lowest cut-off is above this fraction of their highest. It would widen no basin.
_NARROW_BAND = 0.65
#: Decimated data keep at least so many samples.
_MIN_SAMPLES = 64
#: Comparing one of the model's samples with the data takes about this many seconds.
_SECONDS_PER_SAMPLE = 5e-8


@dataclass(frozen=True, eq=False)
class Level:
    """A level is the misfit up to some cut-off. ``frequency`` is typical of what it compares."""

    misfit: Misfit
    measurement: Measurement
    frequency: float

    @cached_property
    def periods(self) -> Array:
        """Each axis moves the arrivals by at most about so many periods of the level's frequency."""
        model = self.misfit.model
        assert model.periods is not None
        shifts = np.append(2 * model.spacing * model.periods, 2 * self.misfit.max_delay)
        return self.frequency * shifts[: self.misfit.dimension]

    @cached_property
    def seconds(self) -> float:
        """One point costs about so many seconds. The figure comes from counts, so it is the same in every run."""
        misfit = self.misfit
        samples = misfit.samples.nodes.size * len(misfit.waveforms.names) * len(misfit.lags)
        return misfit.model.seconds_per_point + _SECONDS_PER_SAMPLE * samples * (3 if misfit.max_delay else 1)


def _decimated(measurement: Measurement, spacing: float) -> Measurement:
    """Resample even data at this spacing, by truncating their cosine series. Others stay as they are."""
    times = measurement.times
    step = (times[-1] - times[0]) / (len(times) - 1)
    count = max(math.ceil(len(times) * step / spacing), _MIN_SAMPLES)
    if 2 * count > len(times) or np.ptp(np.diff(times)) > step / 10:
        return measurement
    values = np.array([idct(dct(row, norm="forward")[:count], norm="forward") for row in measurement.values])
    return replace(
        measurement, times=times[0] + step * ((np.arange(count) + 0.5) * len(times) / count - 0.5), values=values
    )


def _data_spectrum(misfit: Misfit) -> tuple[Array, Array]:
    """Return frequencies, and the data's power at them. The samples are taken as even."""
    samples = misfit.samples.plain or misfit.samples
    values = samples.values - samples.values.mean(axis=1, keepdims=True)
    step = float(np.median(np.diff(samples.times)))
    return np.arange(values.shape[1]) / (2 * step * values.shape[1]), np.sum(dct(values) ** 2, axis=0)


def _quantile(frequencies: Array, power: Array, band: tuple[float, float], fraction: float) -> float:
    """Return the frequency that has this fraction of the band's energy below it."""
    cumulative = np.cumsum(power * ((band[0] <= frequencies) & (frequencies <= band[1])))
    return float(frequencies[np.searchsorted(cumulative, fraction * cumulative[-1])])


def _rms(frequencies: Array, power: Array, band: tuple[float, float]) -> float:
    weights = power * ((band[0] <= frequencies) & (frequencies <= band[1]))
    return math.sqrt(frequencies**2 @ weights / (weights.sum() + TINY))


def levels_of(misfit: Misfit, measurement: Measurement) -> list[Level]:
    """Return the levels from the lowest cut-off up. The last one is the ``misfit`` itself."""
    model = misfit.model
    options = misfit.options
    low, high = map(float, misfit.samples.band.frequencies[[0, -1]] if misfit.samples.band else (0.0, math.inf))
    high = min(high, 1 / (2 * model.spacing))
    # A level needs energy in both the model and the data, whose low frequencies may be drift or noise.
    spectra = misfit.waveforms.spectrum, _data_spectrum(misfit)
    lowest = max(_quantile(*spectrum, (low, high), _LOWEST_ENERGY) for spectrum in spectra)
    highest = _quantile(*spectra[0], (low, high), _HIGHEST_ENERGY)
    cutoff = max(lowest, low + _MIN_CYCLES / np.ptp(misfit.samples.times))
    levels = []
    if cutoff < _NARROW_BAND * highest:
        # A fitted shift may need the data on both sides of those that are compared now.
        reach = misfit.samples.shift + model.duration * np.array([-1, 2] if options.fits_shift else [0, 1])
        part = slice(
            np.searchsorted(measurement.times, reach[0]), np.searchsorted(measurement.times, reach[1], "right")
        )
        cropped = replace(measurement, times=measurement.times[part], values=measurement.values[:, part])
        while cutoff < highest:
            waveforms = Waveforms(model.low_pass(cutoff), misfit.waveforms.names, misfit.waveforms)
            data = _decimated(cropped, waveforms.model.spacing)
            try:
                filtered = misfit_for(data, waveforms, replace(options, band=(low, cutoff)), misfit.samples.shift)
            except InputError:
                # Too little of the data is left in this band, but a higher one may do.
                pass
            else:
                levels.append(Level(filtered, data, _rms(*spectra[0], (low, cutoff))))
            cutoff *= _GROWTH
    # The edge of a step has little of its energy, but is what a scan must not miss.
    frequencies, power = spectra[0]
    frequency = max(_rms(frequencies, power, (low, high)), _rms(frequencies, power * frequencies**2, (low, high)) / 2)
    return [*levels, Level(misfit, measurement, frequency)]
