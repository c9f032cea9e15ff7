"""What a wavelet does during a problem's duration, found by sampling it."""

from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.acquisition.wavelets import RICKER_DELAY, Burst, CallableWavelet, FormulaWavelet, Ricker, Wavelet
from rbwave.problem.parameters.formula import evaluate
from rbwave.problem.parameters.user_functions import probe_points, refuse_where

#: Below this fraction of its peak, a wavelet counts as quiet.
_QUIET = 1e-2
#: A wavelet that stays below this fraction of its peak for the whole duration is absent.
_ABSENT = 1e-8
#: The fraction of a wavelet's energy below its bandwidth.
_ENERGY = 0.99
_PROBES = 8192
#: Zero padding refines the spectrum by this factor, to locate its peak.
_PADDING = 32
_ALL_ZERO = "the wavelet is all zero; give one that is not"


@dataclass(frozen=True)
class Signal:
    """The properties of a wavelet within a problem's duration."""

    #: The wavelet first exceeds the quiet level at this time.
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
    """Return the peak of the spectrum of the part within the duration. It is 0 if the wavelet does not oscillate."""
    if isinstance(wavelet, Ricker | Burst):
        return wavelet.frequency
    first, last = wavelet.support()
    start = max(first, 0.0)
    stop = min(last, duration)
    if start >= stop:
        return 0.0
    count = max(_PROBES, 2 * len(wavelet.breaks()))
    values = wavelet.values(probe_points(start, stop, count))
    return float(np.argmax(np.abs(np.fft.rfft(values, _PADDING * count)))) / (_PADDING * (stop - start))


def _cut(wavelet: Wavelet, levels: Array) -> str | None:
    """Return a warning if the start is cut off. ``levels`` are the magnitudes in the duration, relative to the peak."""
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
        delay = RICKER_DELAY / wavelet.frequency if isinstance(wavelet, Ricker) else wavelet.delay - breaks[0]
        fix = f"set delay to {0.0 if isinstance(wavelet, Burst) else delay:.6g} or more (add it if it is missing)"
    return f"the wavelet is cut off at t = 0, having reached {lost:.0%} of its peak; {fix}"


def survey(wavelet: Wavelet, duration: float) -> Signal:
    """Sample a wavelet over the duration. Raise `InputError` where it is not finite."""
    first, last = wavelet.support()
    start = max(first, 0.0)
    stop = min(last, duration)
    side = "after the duration" if first + last > duration and first > 0 else "before t = 0"
    absent = Signal(
        silence=f"the wavelet lies wholly {side}, so the source is zero; change domain.duration, "
        "give the source another delay (add it if it is missing), or check the units"
    )
    if start >= stop:
        return absent
    times = probe_points(start, stop, _PROBES)
    values = wavelet.values(times)
    peak = np.abs(values).max()
    if isinstance(wavelet, FormulaWavelet | CallableWavelet):
        if isinstance(wavelet, FormulaWavelet):
            # Poles are mostly at round numbers.
            elapsed = {"t": (start - first) + (stop - start) * np.arange(1001) / 1000}
            refuse_where(np.isinf(evaluate(wavelet.formula, elapsed)), elapsed, wavelet.origin)
            if not peak and "t" not in wavelet.formula:
                return Signal(silence=_ALL_ZERO)
    else:
        breaks = wavelet.breaks()
        levels = np.abs(wavelet.values(breaks))
        peak_inside = max(peak, levels[(start <= breaks) & (breaks <= stop)].max(initial=0.0))
        if not max(peak_inside, levels.max()):
            return Signal(silence=_ALL_ZERO)
        if peak_inside < _ABSENT * levels.max():
            return absent
    if not peak:
        # It may be a pulse between the probes. Its load will tell.
        return Signal(onset=start)
    levels = np.abs(values) / peak
    onset = float(times[np.argmax(levels > _QUIET)])
    return Signal(onset, _bandwidth(values / peak, stop - start), cut=_cut(wavelet, levels))
