"""The options of a fit are checked here."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from rbwave.errors import InputError, suggest
from rbwave.problem.parameters.box import ParameterBox


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _is_interval(value: Any) -> bool:
    try:
        return len(value) == 2 and all(isinstance(end, Real) for end in value) and bool(value[0] < value[1])
    except (TypeError, LookupError):
        return False


@dataclass(frozen=True)
class Options:
    """These are the arguments of `Model.fit`, which describes them. Times and frequencies are in the model's units."""

    noise: float | None = None
    scale: float | None = None
    shift: Any = None
    offset: bool = False
    gain: str = "common"
    wavelet_filter: float | None = None
    window: Any = None
    time_unit: str | None = None
    channels: Mapping[str, str] | None = None
    measure_mesh: bool = True
    start: Mapping[str, float] | None = None
    band: tuple[float, float] | None = None
    balance: bool = False
    wavelet: str | None = None

    @property
    def free_wavelet(self) -> bool:
        return self.wavelet == "free"

    @property
    def fits_shift(self) -> bool:
        return isinstance(self.shift, str)

    @property
    def separate_gains(self) -> bool:
        return self.gain == "each"

    def span(self, duration: float) -> tuple[float, float]:
        """Return the first and the last of the model's times that may be used."""
        first, last = (0.0, duration) if self.window is None else map(float, self.window)
        return max(first, 0.0), min(last, duration)

    def check(self, duration: float) -> None:
        """Raise an `InputError` for the first option that does not suit a model of this duration."""
        if self.noise is not None and not (_is_number(self.noise) and 0 <= self.noise < 1):
            raise InputError(
                f"noise={self.noise!r} is no fraction of the data's norm; give 0 to 1, such as 0.1 for 10%"
            )
        if self.scale is not None and not (_is_number(self.scale) and self.scale):
            raise InputError(
                f"scale={self.scale!r} is no factor; give a number that is not zero, or leave it out to fit it"
            )
        if not (self.shift == "auto" if self.fits_shift else self.shift is None or _is_number(self.shift)):
            raise InputError(
                f"shift={self.shift!r} is no time; give a number in the model's units, or 'auto' to fit it"
            )
        if not isinstance(self.offset, bool | np.bool_):
            raise InputError(f"offset={self.offset!r} is no switch; give True to fit a constant for each channel")
        if not isinstance(self.gain, str) or self.gain not in ("common", "each"):
            raise InputError(f"gain={self.gain!r} is not known; give 'each' for a factor on each channel, or 'common'")
        length = self.wavelet_filter
        if length is not None and not (_is_number(length) and 0 < length <= duration / 2):
            raise InputError(
                f"wavelet_filter={length!r} is no duration between 0 and {duration / 2:g}, half the model's; "
                "give a period or two of the source, in the model's units"
            )
        if self.scale is not None and (self.separate_gains or length):
            raise InputError("scale fixes the factor that gain='each' or a wavelet filter would fit; leave one out")
        if self.channels is not None and not isinstance(self.channels, Mapping):
            raise InputError(f"channels={self.channels!r} is no dict; give {{'CHANNEL': 'RECEIVER'}}")
        if self.window is not None:
            self._check_window(duration)
        if self.band is not None and not (_is_interval(self.band) and self.band[0] >= 0):
            raise InputError(f"band={self.band!r} holds no frequencies; give the lowest, from 0 on, and a higher one")
        if not isinstance(self.balance, bool | np.bool_):
            raise InputError(f"balance={self.balance!r} is no switch; give True to weight all channels alike")
        if self.wavelet is not None:
            self._check_wavelet()

    def check_start(self, box: ParameterBox) -> None:
        """Raise an `InputError` unless the start gives values within their ranges to some of these parameters."""
        if self.start is None:
            return
        if not isinstance(self.start, Mapping):
            raise InputError(f"start={self.start!r} is no dict; give {{'PARAMETER': VALUE}}")
        for name, value in self.start.items():
            if name not in box.ranges:
                raise InputError(f"start: {name!r} is no parameter; {suggest(str(name), box.ranges)}")
            low, high = box.ranges[name]
            if not (_is_number(value) and low <= value <= high):
                raise InputError(f"start: {name}={value!r} is not in its range; give a number from {low:g} to {high:g}")

    def _check_wavelet(self) -> None:
        if not (isinstance(self.wavelet, str) and self.free_wavelet):
            raise InputError(f"wavelet={self.wavelet!r} is not known; give 'free' to estimate it, or leave it out")
        if self.scale is not None:
            raise InputError("a free wavelet includes the source's strength, which scale would fix; leave one out")
        if self.wavelet_filter:
            raise InputError("a free wavelet includes all that a wavelet filter could fit; leave one out")
        if self.fits_shift:
            raise InputError(
                "a free wavelet includes any delay, so no shift can be fitted; leave out --shift auto, or give a "
                "rough shift as a number"
            )

    def _check_window(self, duration: float) -> None:
        if not _is_interval(self.window):
            raise InputError(f"window={self.window!r} is no span of time; give its start and a later end")
        first, last = self.span(duration)
        if first >= last:
            raise InputError(
                f"the window {self.window[0]:g}:{self.window[1]:g} misses the model's times, 0 to {duration:g}; "
                "give it in the model's units"
            )
