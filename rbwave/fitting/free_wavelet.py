"""An unknown source is eliminated by least squares, for each shot and at each frequency.

With the model's spectra u, the data's d and the gains g, the best factor on a shot's source is
Σ g conj(u) d / Σ g² |u|², summed over its channels. The rows are those of a periodic `BandFilter`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft

from rbwave.arrays import Array
from rbwave.fitting.projection import TINY, Projection

#: This fraction of the peak power is added to the denominator, so that the model's round-off explains nothing.
_WATER_LEVEL = 1e-7
#: The source and the gains are fitted in turn so many times. A fixed number keeps the result smooth in the parameters.
_SWEEPS = 12


class SourceEstimate(NamedTuple):
    """It holds one shot's unknowns. The factors keep the traces' norm, and the gains are positive on the whole."""

    #: (point, frequency): the complex factor on the source's spectrum.
    factors: Array
    #: (point, channel).
    gains: Array


def spectra_of(rows: Array) -> Array:
    """Return the spectra (…, frequency) at `BandFilter.frequencies`."""
    return rfft(rows, norm="ortho")[..., 1:]


def _power(spectra: Array) -> Array:
    return spectra.real**2 + spectra.imag**2


def estimate_source(model: Array, data: Array, separate_gains: bool) -> SourceEstimate:
    """Fit one shot's spectra ``data`` (channel, frequency) by the ``model``'s (point, channel, frequency)."""
    products = model.conj() * data
    powers = _power(model)
    energies = powers.sum(axis=2)
    gains = np.sqrt(_power(data).sum(axis=1) / (energies + 1e-30 * energies.max() + TINY))
    if not separate_gains:
        gains = np.ones_like(gains)
    for _ in range(_SWEEPS if separate_gains else 1):
        power = (gains[:, None] ** 2 @ powers)[:, 0]
        factors = (gains[:, None] @ products)[:, 0] / (power + _WATER_LEVEL * power.max(axis=1, keepdims=True) + TINY)
        energies = (powers @ _power(factors)[..., None])[..., 0]
        if separate_gains:
            gains = (products @ factors.conj()[..., None])[..., 0].real / (energies + TINY)
    size = np.sqrt(energies.sum(axis=1) / (powers.sum(axis=(1, 2)) + TINY)) + TINY
    size = np.copysign(size, np.sum(gains * np.abs(gains) * energies, axis=1))[:, None]
    return SourceEstimate(factors / size, gains * size)


def project_free(traces: Array, data: Array, shots: Sequence[slice], separate_gains: bool) -> Projection:
    """Fit ``data`` (channel, row) by ``traces`` (point, channel, row), with a source of its own for each shot."""
    spectra = rfft(traces, norm="ortho")
    measured = spectra_of(data)
    gains = np.empty(traces.shape[:2])
    for channels in shots:
        model = spectra[:, channels, 1:]
        factors, gains[:, channels] = estimate_source(model, measured[channels], separate_gains)
        model *= gains[:, channels, None] * factors[:, None]
    return Projection(irfft(spectra, data.shape[1], norm="ortho") - data, gains, np.ones((len(traces), 1)))
