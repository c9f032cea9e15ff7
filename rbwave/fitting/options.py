"""The options of a fit are checked here."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from rbwave.errors import InputError


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


@dataclass(frozen=True)
class Options:
    """These are the arguments of `Model.fit`, which describes them. Times are in the model's unit."""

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

    def _check_window(self, duration: float) -> None:
        try:
            is_pair = all(isinstance(end, Real) for end in self.window) and self.window[0] < self.window[1]
            first, last = self.span(duration)
        except (TypeError, ValueError, LookupError):
            is_pair = False
        if not is_pair:
            raise InputError(f"window={self.window!r} is no span of time; give its start and a later end")
        if first >= last:
            raise InputError(
                f"the window {self.window[0]:g}:{self.window[1]:g} misses the model's times, 0 to {duration:g}; "
                "give it in the model's units"
            )
