"""The noise is estimated from the residual: a spectrum for each channel, and the channels' correlations."""

import numpy as np

from rbwave.arrays import Array
from rbwave.fitting.projection import TINY, squares

_MAX_ORDER = 256
#: An autoregression's coefficient must add this much to twice the log-likelihood. White noise then mostly gets none.
_PENALTY = 4.0


def independent_samples(residual: Array) -> float:
    """Return the effective sample size: all samples of white noise, and fewer of a residual with a narrow spectrum."""
    power = np.abs(np.fft.rfft(residual / (np.abs(residual).max() or 1.0))) ** 2
    return float(min(residual.size, 4 * power.sum() ** 2 / (np.sum(power**2) or 1.0)))


def spectra(residual: Array, length: int) -> Array:
    """Return the channels' autoregressive spectra, with a mean of 1, at the frequencies of a real FFT of ``length``.

    Burg's recursion gives all orders in turn, and resolves narrow bands in short records.
    """
    channels, count = residual.shape
    max_order = min(count // 4, _MAX_ORDER, 10 + 2**26 // residual.size)
    forward = backward = residual / (np.abs(residual).max(axis=1, keepdims=True) + TINY)
    polynomials = np.repeat(np.eye(1, max_order + 1), channels, axis=0)
    chosen = polynomials.copy()
    score, best_score = np.zeros((2, channels))
    for order in range(1, max_order + 1):
        forward = forward[:, 1:]
        backward = backward[:, :-1]
        # The small part of white noise keeps the poles off the unit circle.
        reflection = -2 * np.einsum("ci,ci->c", forward, backward) / (squares(forward) + squares(backward) + 1e-6)
        forward, backward = forward + reflection[:, None] * backward, backward + reflection[:, None] * forward
        polynomials[:, : order + 1] += reflection[:, None] * polynomials[:, order::-1]
        score += count * np.log1p(-(reflection**2)) + _PENALTY * count / (count - order)
        chosen[score < best_score] = polynomials[score < best_score]
        best_score = np.minimum(score, best_score)
    shapes = 1 / (np.abs(np.fft.rfft(chosen, length)) ** 2 + 1e-200)
    return shapes / np.fft.irfft(shapes, length)[:, :1]


def noise_along(vectors: Array, residual: Array, unknowns: int) -> Array:
    """Return the covariance of the noise's products with ``vectors`` (vector, channel, row).

    The ``residual`` (channel, row) is what a fit of so many ``unknowns`` has left.
    """
    count = residual.shape[1]
    length = 2 ** int(np.ceil(np.log2(max(2 * count, min(8 * count, 4096)))))
    shapes = spectra(residual, length)
    covariance = residual @ residual.T / count
    coloured = np.fft.irfft(np.fft.rfft(vectors, length) * np.sqrt(shapes), length)
    products = coloured.reshape(len(vectors), -1) @ (covariance @ coloured).reshape(len(vectors), -1).T
    # The fit has absorbed some of the noise's degrees of freedom, and its size is known only from the others.
    powers = np.diag(covariance)[:, None] / (np.trace(covariance) + TINY) * shapes
    freedom = count / (np.mean(powers**2, axis=1).sum() + TINY)
    return products * freedom / max(freedom - unknowns - 2, freedom / 4)
