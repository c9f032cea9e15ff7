"""Functions of time: the signals of sources."""

import dataclasses
import math
from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic.dataclasses import dataclass

from rbwave.arrays import Array
from rbwave.problem.parameters.formula import clean_formula, evaluate
from rbwave.problem.parameters.user_functions import call, lost_function, refuse_where
from rbwave.problem.tables.advice import show
from rbwave.problem.tables.schema import Positive, is_list, number, validator, within

MAX_SAMPLES = 100_000
#: Beyond this many periods from its peak, a Ricker wavelet is below 1e-24 of it.
_RICKER_REACH = 2.5
#: By default, a Ricker wavelet peaks after so many periods. At t = 0 it is then 1e-8 of its peak.
RICKER_DELAY = 1.5

Delay = Annotated[float, validator(within, low=-1e16, high=1e16)]


@dataclass(frozen=True, kw_only=True)
class _Wavelet:
    """A function of time.

    Attributes
    ----------
    delay : float
        The shift in time.
    origin : str
        The file and the key, for messages.
    """

    delay: Delay = 0.0
    origin: str = dataclasses.field(default="wavelet", compare=False, repr=False)

    def values(self, t: ArrayLike) -> Array:
        """Evaluate the wavelet.

        Parameters
        ----------
        t
            The times, in any shape.

        Returns
        -------
        numpy.ndarray
            The values, in the same shape.

        Raises
        ------
        InputError
            If a value is not finite, or the wavelet is only a model file's placeholder.
        """
        times = np.asarray(t, dtype=float)
        with np.errstate(all="ignore"):
            values = np.asarray(self._signal(times - self.delay))
        refuse_where(~np.isfinite(values), {"t": times}, self.origin)
        return values

    def breaks(self) -> Array:
        """Return the sorted times where the wavelet is not smooth, or that a quadrature needs in order to see it.

        They may lie outside the problem's duration.
        """
        return np.array([self.delay])

    def support(self) -> tuple[float, float]:
        """Return the first and the last time outside which the wavelet is zero, or far below round-off."""
        breaks = self.breaks()
        return float(breaks[0]), float(breaks[-1]) if len(breaks) > 1 else math.inf

    def _signal(self, elapsed: Array) -> Array:
        raise NotImplementedError


@dataclass(frozen=True)
class Ricker(_Wavelet):
    """The signal is (1 - 2a) exp(-a) with a = (π ``frequency`` (t - delay))². The delay defaults to 1.5 periods."""

    frequency: Positive
    delay: Delay = dataclasses.field(default=math.nan, kw_only=True)

    def __post_init__(self) -> None:
        if math.isnan(self.delay):
            object.__setattr__(self, "delay", RICKER_DELAY / self.frequency)

    def breaks(self) -> Array:
        return self.delay + np.linspace(-_RICKER_REACH, _RICKER_REACH, 21) / self.frequency

    def _signal(self, elapsed: Array) -> Array:
        a = (np.pi * self.frequency * elapsed) ** 2
        return (1 - 2 * a) * np.exp(-a)


@dataclass(frozen=True)
class Burst(_Wavelet):
    """The signal is a sine of ``frequency`` under a Hann window, from the delay on for ``cycles`` periods."""

    frequency: Positive
    cycles: Annotated[float, validator(within, low=0.5, high=1000)]

    def breaks(self) -> Array:
        return self.delay + np.linspace(0, self.cycles, math.ceil(4 * self.cycles) + 1) / self.frequency

    def _signal(self, elapsed: Array) -> Array:
        periods = self.frequency * elapsed
        values = np.sin(2 * np.pi * periods) * np.sin(np.pi * periods / self.cycles) ** 2
        return np.where((periods > 0) & (periods < self.cycles), values, 0.0)


def _from_zero(signal: Callable[[Array], Array], elapsed: Array) -> Array:
    """Evaluate a signal that is zero before its time 0, so that a delay only delays the wave."""
    values = np.zeros(np.shape(elapsed))
    started = np.asarray(elapsed >= 0)
    if started.any():
        values[started] = signal(np.asarray(elapsed)[started])
    return values


@dataclass(frozen=True)
class FormulaWavelet(_Wavelet):
    """The signal is a ``formula`` in t, the time since the delay. It is zero before."""

    formula: Annotated[str, validator(clean_formula, variables="t")]

    def _signal(self, elapsed: Array) -> Array:
        return _from_zero(lambda t: evaluate(self.formula, {"t": t}), elapsed)


@dataclass(frozen=True)
class CallableWavelet(_Wavelet):
    """The signal is a Python ``function`` of the time since the delay. It is zero before."""

    function: Callable[..., Any]

    def _signal(self, elapsed: Array) -> Array:
        return _from_zero(lambda t: call(self.function, {"t": t}, self.origin), elapsed)


def sample_column(value: Any) -> tuple[float, ...]:
    if not is_list(value):
        raise ValueError(f"must be a list of numbers, not {show(value)}")
    if not 2 <= len(value) <= MAX_SAMPLES:
        raise ValueError(f"has {len(value)} samples; use 2 to {MAX_SAMPLES}")
    return tuple(map(number, value))


@dataclass(frozen=True)
class SampledWavelet(_Wavelet):
    """The signal interpolates ``samples`` linearly between their ``times``, and is zero outside them."""

    times: Annotated[tuple[float, ...], validator(sample_column)]
    samples: Annotated[tuple[float, ...], validator(sample_column)]

    def __post_init__(self) -> None:
        if len(self.times) != len(self.samples):
            raise ValueError(f"there are {len(self.times)} times and {len(self.samples)} values; give as many of each")
        for earlier, later in zip(self.times, self.times[1:], strict=False):
            if later <= earlier:
                raise ValueError(f"the wavelet's time {later:g} follows {earlier:g}; give increasing times")

    @cached_property
    def _arrays(self) -> tuple[Array, Array]:
        return np.array(self.times), np.array(self.samples)

    def breaks(self) -> Array:
        return self.delay + self._arrays[0]

    def _signal(self, elapsed: Array) -> Array:
        return np.interp(elapsed, *self._arrays, left=0.0, right=0.0)


@dataclass(frozen=True)
class StoredWavelet(_Wavelet):
    """This placeholder stands for a Python function in a model file, which holds only its load."""

    def _signal(self, elapsed: Array) -> Array:
        raise lost_function(self.origin, "wavelet")


Wavelet = Ricker | Burst | FormulaWavelet | SampledWavelet | CallableWavelet | StoredWavelet
