"""These tests find the part of a residual that looks like signal and not like noise.

Whatever stands out of a channel's white floor counts as signal, unless it is evidently coloured noise: it is more than
a few spectral lines, its strength is steady, and it is as strong where the model's trace is quiet as elsewhere.
"""

import math

import numpy as np
from scipy.special import chdtrc, fdtrc

from rbwave.arrays import EPSILON, Array
from rbwave.fitting.noise import independent_samples, spectra
from rbwave.fitting.projection import TINY, squares

#: A frequency stands out if its power is this many times the spectrum's lower quartile. The estimated spectra of white
#: noise, from 50 samples on, do so in less than one case of a hundred.
_PROMINENCE = 5.0
#: Steadiness is judged on blocks of at least so many independent samples, whose number lies between these limits.
_BLOCK_SAMPLES = 6
_MIN_BLOCKS = 4
_MAX_BLOCKS = 32
#: Each test takes steady noise for signal with about this probability.
_SIGNIFICANCE = 1e-4
#: The model is quiet in a block that holds less than this fraction of its mean energy.
_QUIET = 0.02
#: The model's band is where its power is above this fraction of the largest.
_BAND = 0.05


def _excess(powers: Array, chosen: Array, freedom: float) -> float:
    """Return the fraction by which the ``chosen`` powers exceed the others, or 0 unless an F-test finds that they do.

    All ``powers`` together have ``freedom`` degrees of freedom.
    """
    if chosen.all() or not chosen.any():
        return 0.0
    inside = powers[chosen].mean()
    outside = powers[~chosen].mean()
    if inside <= outside:
        return 0.0
    ratio = inside / max(outside, EPSILON * inside)
    is_significant = fdtrc(freedom * np.mean(chosen), freedom * np.mean(~chosen), ratio) < _SIGNIFICANCE
    return float(1 - 1 / ratio) if is_significant else 0.0


def _coloured_part(residual: Array, model: Array, shape: Array) -> Array:
    """Filter one channel down to what it has above its white floor. ``shape`` is its autoregressive spectrum."""
    length = 2 * (len(shape) - 1)
    spectrum = np.fft.rfft(residual, length)
    floor = np.quantile(shape, 0.25)
    prominent = np.where(shape > _PROMINENCE * floor, 1 - floor / shape, 0.0)
    # In the model's own band, a much smaller excess can be told from chance.
    expected = np.abs(np.fft.rfft(model, length)) ** 2
    band = expected > _BAND * expected.max()
    fractions = np.maximum(prominent, band * _excess(np.abs(spectrum) ** 2, band, len(residual)))
    return np.fft.irfft(np.sqrt(fractions) * spectrum, length)[: len(residual)]


def _block_powers(values: Array, count: int) -> Array:
    return np.array([np.mean(block**2) for block in np.array_split(values, count)])


def _is_steady_noise(coloured: Array, model: Array) -> bool:
    freedom = independent_samples(coloured)
    count = min(int(freedom / _BLOCK_SAMPLES), _MAX_BLOCKS)
    if count < _MIN_BLOCKS:
        return False
    powers = _block_powers(coloured, count)
    expected = _block_powers(model, count)
    if expected.min() > max(_QUIET * expected.mean(), powers.mean()):
        # Without a quiet stretch, nothing tells noise from a wave that rings on.
        return False
    envelope = np.convolve(model**2, np.ones(math.ceil(2 * len(model) / freedom)), "same")
    if _excess(coloured**2, envelope > envelope.mean(), freedom):
        return False
    # This is Bartlett's test for equal variances. It finds an echo that the model lacks.
    statistic = -freedom * np.mean(np.log(powers / powers.mean() + TINY)) / (1 + count / (3 * freedom))
    return bool(chdtrc(count - 1, statistic) > _SIGNIFICANCE)


def signal_norm(residual: Array, model: Array) -> float:
    """Return the norm of the part of ``residual`` (channel, row) that looks like signal, beside this fitted model."""
    shapes = spectra(residual, 2 ** math.ceil(math.log2(2 * residual.shape[1])))
    energy = 0.0
    for row, trace, shape in zip(residual, model, shapes, strict=True):
        coloured = _coloured_part(row, trace, shape)
        if not _is_steady_noise(coloured, trace):
            energy += float(squares(coloured))
    return math.sqrt(energy)
