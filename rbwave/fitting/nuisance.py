"""The result reports here all that was fitted beside the parameters: gains, offsets, the shift and the source."""

from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.fitting.acquisition import stated_wavelet
from rbwave.fitting.free_wavelet import estimate_source, spectra_of
from rbwave.fitting.optimum import Optimum
from rbwave.fitting.projection import TINY, squares

#: An estimated wavelet has so many samples for each period of the band's top frequency.
_SAMPLES_PER_PERIOD = 8
#: It is periodic, and is given from this fraction of its period before the model's zero on.
_LEAD = 0.125
#: A free wavelet's gain counts at the frequencies where the data have this fraction of their peak power.
_STRONG = 0.01


def source_factors(optimum: Optimum) -> dict[str, Array]:
    """Return each shot's factor on the spectrum of its source, at `BandFilter.frequencies`, if the wavelet is free."""
    misfit = optimum.misfit
    model = spectra_of(optimum.columns[None, :, 0])
    data = spectra_of(misfit.samples.values)
    return {
        shot: estimate_source(model[:, channels], data[channels], misfit.options.separate_gains).factors[0]
        for shot, channels in misfit.shots.items()
    }


def largest_filter_gain(optimum: Optimum) -> float:
    """Estimate the factor by which a wavelet filter or a free wavelet may magnify the model's relative errors."""
    misfit = optimum.misfit
    if len(misfit.lags) > 1:
        response = np.exp(2j * np.pi * np.outer(misfit.waveforms.band.strong, misfit.lags)) @ optimum.linear.taps
        return float(np.abs(response).max())
    if not misfit.shots:
        return 1.0
    powers = np.abs(spectra_of(optimum.linear.residual + misfit.samples.values)) ** 2
    gains = []
    for shot, factors in source_factors(optimum).items():
        power = powers[misfit.shots[shot]].sum(axis=0)
        gains.append(np.abs(factors[power >= _STRONG * power.max()]).max())
    return float(max(gains))


def _wavelets(optimum: Optimum) -> dict[str, dict[str, list[float]]]:
    """Return each shot's estimated wavelet, which is the problem's own times the factors, within the band."""
    misfit = optimum.misfit
    assert misfit.samples.band
    frequencies = misfit.samples.band.frequencies
    row_times = misfit.samples.band.row_times
    period = len(row_times) * (row_times[1] - row_times[0])
    harmonics = np.rint(frequencies * period).astype(int)
    count = _SAMPLES_PER_PERIOD * harmonics[-1]
    lead = round(_LEAD * count)
    step = period / count
    wavelets = {}
    for shot, factors in source_factors(optimum).items():
        stated = stated_wavelet(misfit.model, optimum.point, shot, np.arange(0.0, misfit.model.duration, step))
        folded = np.bincount(np.arange(len(stated)) % count, stated, count)
        spectrum = np.zeros(count // 2 + 1, complex)
        spectrum[harmonics] = factors * np.fft.rfft(folded)[harmonics]
        values = np.roll(np.fft.irfft(spectrum, count), lead)
        wavelets[shot] = {"times": (step * (np.arange(count) - lead)).tolist(), "values": values.tolist()}
    return wavelets


def nuisance_findings(optimum: Optimum, limits: Array) -> dict[str, Any]:
    """Return a `Fit`'s scale, gains, offsets, shift, shift_range, wavelet_filter, wavelets and band.

    ``limits`` (2, axis) are the values at the ends of the ranges, with the delay's last.
    """
    misfit = optimum.misfit
    options = misfit.options
    samples = misfit.samples
    names = misfit.waveforms.names
    _, gains, taps = optimum.linear
    gains = gains * samples.norm if options.scale is None else np.full(len(names), options.scale)
    energies = squares(taps @ optimum.columns)
    # Of a delay that is fitted beside a filter, the shift takes what the filter is most like.
    shift = optimum.delay + optimum.main_lag if options.fits_shift else 0.0
    shift_range = samples.shift + limits[:, -1] + [-misfit.lags[-1], misfit.lags[-1]]
    lags = misfit.lags + optimum.delay - shift
    # A free wavelet has no mean.
    offsets = samples.means if options.free_wavelet else optimum.offsets
    return {
        "scale": float(gains @ energies / (energies.sum() + TINY) if np.ptp(gains) else gains[0]),
        "gains": dict(zip(names, map(float, gains), strict=True)),
        "offsets": dict(zip(names, offsets.tolist(), strict=True)),
        "shift": samples.shift + shift,
        "shift_range": tuple(shift_range.tolist()) if options.fits_shift else None,
        "wavelet_filter": {"lags": lags.tolist(), "taps": taps.tolist()} if len(lags) > 1 else None,
        "wavelets": _wavelets(optimum) if options.free_wavelet else None,
        "band": tuple(samples.band.frequencies[[0, -1]].tolist()) if samples.band else None,
    }
