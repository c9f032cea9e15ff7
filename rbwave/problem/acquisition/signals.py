"""What a wavelet does during a problem's duration, found by sampling it."""

from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.acquisition.wavelets import Burst, CallableWavelet, FormulaWavelet, Ricker, Wavelet
from rbwave.problem.parameters.formula import evaluate
from rbwave.problem.parameters.user_functions import refuse_where

#: Below this share of its peak, a wavelet counts as quiet.
_QUIET = 1e-2
#: A wavelet that stays below this share of its peak for the whole duration is absent.
_ABSENT = 1e-8
#: The share of a wavelet's energy below its bandwidth.
_ENERGY = 0.99
_PROBES = 8192


@dataclass(frozen=True)
class Signal:
    #: When the wavelet is first heard.
    onset: float = 0.0
    bandwidth: float = 0.0
    #: If nothing of it falls within the duration, the message that says so.
    silence: str | None = None
    #: If its start is cut off, the message that says so.
    cut: str | None = None


def _bandwidth(values: Array, length: float) -> float:
    # Mirrored, so that the ends add no jump.
    energy = np.cumsum(np.abs(np.fft.rfft(np.concatenate([values, values[::-1]]))) ** 2)
    return float(np.searchsorted(energy, _ENERGY * energy[-1])) / (2 * length)


def peak_frequency(wavelet: Wavelet, duration: float) -> float:
    """Where the spectrum of the part within the duration is largest. Zero for a wavelet that does not swing."""
    if isinstance(wavelet, Ricker | Burst):
        return wavelet.frequency
    first, last = wavelet.support()
    start, stop = max(first, 0.0), min(last, duration)
    if start >= stop:
        return 0.0
    count, padding = max(_PROBES, 2 * len(wavelet.breaks())), 32
    values = wavelet.values(start + (stop - start) * (np.arange(count) + 1 / np.e) / count)
    return float(np.argmax(np.abs(np.fft.rfft(values, padding * count)))) / (padding * (stop - start))


def _cut(wavelet: Wavelet, levels: Array) -> str | None:
    """``levels`` are the wavelet's magnitudes during the duration, as shares of its peak."""
    if isinstance(wavelet, FormulaWavelet | CallableWavelet):
        # A load that is switched on and stays on is meant so. A pulse that dies away is not.
        if levels[0] > _QUIET and levels[-len(levels) // 4 :].max() < _QUIET**2:
            return (
                f"the wavelet is cut off at t = 0, where it is {levels[0]:.0%} of its peak; "
                "center the pulse at a later t inside its formula or function"
            )
        return None
    breaks = wavelet.breaks()
    whole = np.abs(wavelet.values(breaks))
    lost = max(whole[breaks < 0].max(initial=0.0), abs(float(wavelet.values(0.0)))) / whole.max()
    if lost <= _QUIET:
        return None
    if breaks[0] >= 0:
        fix = "record it from before its start"
    else:
        delay = 1.5 / wavelet.frequency if isinstance(wavelet, Ricker) else wavelet.delay - breaks[0]
        fix = f"set delay to {0.0 if isinstance(wavelet, Burst) else delay:.6g} or more (add it if it is missing)"
    return f"the wavelet is cut off at t = 0, having reached {lost:.0%} of its peak; {fix}"


def survey(wavelet: Wavelet, duration: float) -> Signal:
    """Raises `InputError` where the wavelet is not finite."""
    first, last = wavelet.support()
    start, stop = max(first, 0.0), min(last, duration)
    side = "after the duration" if first + last > duration and first > 0 else "before t = 0"
    absent = Signal(
        silence=f"the wavelet lies wholly {side}, so the source is zero; change domain.duration, "
        "give the source another delay (add it if it is missing), or check the units"
    )
    if start >= stop:
        return absent
    # Off round numbers, where a removable 0/0 would be.
    times = start + (stop - start) * (np.arange(_PROBES) + 1 / np.e) / _PROBES
    values = wavelet.values(times)
    peak = np.abs(values).max()
    if isinstance(wavelet, FormulaWavelet | CallableWavelet):
        if isinstance(wavelet, FormulaWavelet):
            # Poles are mostly at round numbers.
            elapsed = {"t": (start - first) + (stop - start) * np.arange(1001) / 1000}
            refuse_where(np.isinf(evaluate(wavelet.formula, elapsed)), elapsed, wavelet.origin)
            if not peak and "t" not in wavelet.formula:
                return Signal(silence="the wavelet is all zero; give one that is not")
    else:
        breaks = wavelet.breaks()
        levels = np.abs(wavelet.values(breaks))
        heard = max(peak, levels[(start <= breaks) & (breaks <= stop)].max(initial=0.0))
        if not max(heard, levels.max()):
            return Signal(silence="the wavelet is all zero; give one that is not")
        if heard < _ABSENT * levels.max():
            return absent
    if not peak:
        # It may be a pulse between the probes. Its load will tell.
        return Signal(onset=start)
    levels = np.abs(values) / peak
    onset = float(times[np.argmax(levels > _QUIET)])
    return Signal(onset, _bandwidth(values / peak, stop - start), cut=_cut(wavelet, levels))
