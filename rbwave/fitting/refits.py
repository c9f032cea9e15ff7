"""The fit is repeated with further options, to find those that would explain its misfit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbwave.errors import InputError
from rbwave.fitting.data import Measurement
from rbwave.fitting.optimum import Optimum, find_optimum
from rbwave.fitting.projection import TINY, squares
from rbwave.progress import task

#: A refit with a larger misfit explains nothing.
_HOPELESS = 0.7
#: The filters that are tried are so many periods long. A longer one could imitate echoes.
_FILTER_PERIODS = (2, 4)
#: A filter is tried only if it is this many times as long as the last.
_FILTER_GROWTH = 1.25
#: An option is worth its unknowns if it leaves less than this fraction of the variance that is left without it.
_WORTHWHILE = 0.8
#: Nothing is gained below this fraction of the first variance, which is a thirtieth of the misfit.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True, eq=False)
class Refit:
    """A refit is a fit with some options changed."""

    changes: dict[str, Any]
    optimum: Optimum
    #: The residual's variance over that of the first fit. Unknowns and samples that are left out earn nothing.
    variance_ratio: float

    @property
    def flags(self) -> str:
        """The command line takes the changes in this form."""
        words = []
        for name, value in self.changes.items():
            flag = f"--{name.replace('_', '-')}"
            words.append(flag if value is True else f"{flag} {value}")
        return " ".join(words)

    @property
    def is_complete(self) -> bool:
        """A complete refit leaves nothing that another option could explain."""
        return self.variance_ratio < _NEGLIGIBLE or not self.optimum.leaves_signal

    def beats(self, other: "Refit") -> bool:
        return max(self.variance_ratio, _NEGLIGIBLE) < _WORTHWHILE * other.variance_ratio


def _candidates(optimum: Optimum) -> Iterator[tuple[str, Any]]:
    """Yield the options that could be added to a fit, the simplest first."""
    options = optimum.misfit.options
    waveforms = optimum.misfit.waveforms
    if not options.offset:
        yield "offset", True
    if options.scale is None and not options.separate_gains and len(waveforms.names) > 1:
        yield "gain", "each"
    if options.free_wavelet:
        return
    if not options.fits_shift:
        yield "shift", "auto"
    if options.scale is None:
        previous = options.wavelet_filter or 0.0
        for periods in _FILTER_PERIODS:
            length = float(f"{min(periods * waveforms.band.period, waveforms.model.duration / 6):.2g}")
            if length > _FILTER_GROWTH * previous:
                yield "wavelet_filter", length
                previous = length


def _variance(optimum: Optimum, unit: float) -> float:
    """Return the variance of the residual's rows, in this unit of the data."""
    samples = optimum.misfit.samples
    return optimum.costs[0] * (samples.norm / unit) ** 2 / (samples.values.size - optimum.misfit.unknowns)


def _omitted_factor(first: Optimum, second: Optimum) -> float:
    """Return the factor by which the first fit's variance falls on only those samples that the second kept."""
    if second.misfit.options.shift != first.misfit.options.shift:
        # Another shift is meant to choose other samples.
        return 1.0
    kept = second.misfit.samples
    times = first.misfit.samples.row_times + first.misfit.samples.shift - kept.shift
    common = (kept.times[0] <= times) & (times <= kept.times[-1])
    residual = first.linear.residual
    return max(1.0, squares(residual).sum() * np.mean(common) / (squares(residual[:, common]).sum() + TINY))


class _Refitter:
    """It selects options stepwise, and makes each refit only once."""

    def __init__(self, measurement: Measurement, first: Refit) -> None:
        self._measurement = measurement
        self._first = first.optimum
        self._known: dict[frozenset[Any], Refit | None] = {frozenset(): first}

    def refit(self, changes: dict[str, Any]) -> Refit | None:
        """Fit with these changes. Return None if the data do not allow them."""
        key = frozenset(changes.items())
        if key not in self._known:
            misfit = self._first.misfit
            try:
                optimum = find_optimum(self._measurement, misfit.waveforms, replace(misfit.options, **changes))
            except InputError:
                self._known[key] = None
            else:
                ratio = _variance(optimum, misfit.samples.norm) / _variance(self._first, misfit.samples.norm)
                self._known[key] = Refit(changes, optimum, ratio * _omitted_factor(self._first, optimum))
        return self._known[key]

    def best_addition(self, current: Refit) -> Refit:
        """Add the one option that explains most. Of two that explain about as much, the simpler wins."""
        best = current
        for name, value in _candidates(current.optimum):
            trial = self.refit(current.changes | {name: value})
            if trial and trial.beats(best):
                best = trial
            if best is not current and best.variance_ratio < _NEGLIGIBLE:
                break
        return best

    def pruned(self, current: Refit) -> Refit:
        """Leave out each option that the others make needless."""
        for name in reversed(list(current.changes)):
            fewer = self.refit({other: value for other, value in current.changes.items() if other != name})
            if fewer and not current.beats(fewer):
                current = fewer
        return current


def best_refit(measurement: Measurement, first: Optimum) -> Refit | None:
    """Add the option that explains most, and then further ones while signal is left. Return None if none helps."""
    current = Refit({}, first, 1.0)
    refitter = _Refitter(measurement, current)
    with task("Comparing the options that might explain the misfit"):
        while (better := refitter.best_addition(current)) is not current:
            current = better
            if current.is_complete:
                break
        if not current.is_complete or not current.changes:
            # Two faults may hide each other, so that no single option helps.
            together = refitter.refit({name: value for name, value in _candidates(first) if name != "wavelet_filter"})
            if together and together.beats(current):
                current = together
        current = refitter.pruned(current)
    return current if current.changes and math.sqrt(current.optimum.costs[0]) < _HOPELESS else None
