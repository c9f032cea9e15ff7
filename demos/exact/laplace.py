"""From a response in the Laplace domain to a trace in time."""

from collections.abc import Callable
from typing import Any

import numpy as np

Array = np.ndarray[Any, Any]
Signal = Callable[[Array], Array]


def ricker(frequency: float) -> Signal:
    def signal(t: Array) -> Array:
        a = (np.pi * (frequency * t - 1.5)) ** 2
        return (1 - 2 * a) * np.exp(-a)

    return signal


def traces_of(response: Callable[[Array], Array], wavelet: Signal, times: Array, top: float) -> Array:
    """(receiver, time). ``response`` maps values of s to (receiver, s). The wavelet ends at the frequency ``top``."""
    period = 3 * times[-1]
    shift, count = 16 / period, int(top * period) + 1
    # From before t = 0, so that a wavelet whose tail is cut off there stays smooth.
    t = period * (np.arange(8 * count) / (8 * count) - 0.25)
    s = shift + 2j * np.pi * np.arange(count) / period
    spectrum = np.fft.fft(wavelet(t) * np.exp(-shift * t))[:count] * np.exp(-1j * s.imag * t[0]) / len(t)
    spectrum[1:] *= 2
    return ((response(s) * spectrum) @ np.exp(np.outer(s, times))).real


def relative_errors(traces: Array, exact: Array) -> Array:
    """Of each trace, by its own norm."""
    return np.linalg.norm(traces - exact, axis=-1) / np.linalg.norm(exact, axis=-1)
