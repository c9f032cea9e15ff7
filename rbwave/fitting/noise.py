"""The noise as the residual shows it: a spectrum for each channel, and the channels' correlations."""

import numpy as np

from rbwave.arrays import Array
from rbwave.fitting.projection import TINY, squares

_HIGHEST_ORDER = 256
#: What an autoregression's coefficient must add to twice the log-likelihood. White noise then mostly gets none.
_PENALTY = 4.0


def independent_samples(residual: Array) -> float:
    """All samples of white noise, and fewer of a residual with a narrow spectrum."""
    power = np.abs(np.fft.rfft(residual / (np.abs(residual).max() or 1.0))) ** 2
    return float(min(residual.size, 4 * power.sum() ** 2 / (np.sum(power**2) or 1.0)))


def spectra(residual: Array, length: int) -> Array:
    """Autoregressive spectra of the rows, with a mean of 1, at the frequencies of a real FFT of this ``length``.

    Burg's recursion gives all orders in turn, and resolves narrow bands in short records.
    """
    channels, count = residual.shape
    highest = min(count // 4, _HIGHEST_ORDER, 10 + 2**26 // residual.size)
    ahead = behind = residual / (np.abs(residual).max(axis=1, keepdims=True) + TINY)
    polynomials = np.repeat(np.eye(1, highest + 1), channels, axis=0)
    chosen, score, least = polynomials.copy(), np.zeros(channels), np.zeros(channels)
    for order in range(1, highest + 1):
        ahead, behind = ahead[:, 1:], behind[:, :-1]
        # The small part of white noise keeps the poles off the unit circle.
        mirror = -2 * np.einsum("ci,ci->c", ahead, behind) / (squares(ahead) + squares(behind) + 1e-6)
        ahead, behind = ahead + mirror[:, None] * behind, behind + mirror[:, None] * ahead
        polynomials[:, : order + 1] += mirror[:, None] * polynomials[:, order::-1]
        score += count * np.log1p(-(mirror**2)) + _PENALTY * count / (count - order)
        chosen[score < least], least = polynomials[score < least], np.minimum(score, least)
    shapes = 1 / (np.abs(np.fft.rfft(chosen, length)) ** 2 + 1e-200)
    return shapes / np.fft.irfft(shapes, length)[:, :1]


def noise_along(vectors: Array, residual: Array, unknowns: int) -> Array:
    """The covariance of the noise's products with ``vectors`` (vector, channel, row)."""
    count = residual.shape[1]
    length = 2 ** int(np.ceil(np.log2(max(2 * count, min(8 * count, 4096)))))
    shapes, covariance = spectra(residual, length), residual @ residual.T / count
    coloured = np.fft.irfft(np.fft.rfft(vectors, length) * np.sqrt(shapes), length)
    products = coloured.reshape(len(vectors), -1) @ (covariance @ coloured).reshape(len(vectors), -1).T
    # The fit has absorbed some of the noise's degrees of freedom, and its size is known only from the others.
    powers = np.diag(covariance)[:, None] / (np.trace(covariance) + TINY) * shapes
    freedom = count / (np.mean(powers**2, axis=1).sum() + TINY)
    return products * freedom / max(freedom - unknowns - 2, freedom / 4)
