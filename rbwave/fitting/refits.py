"""The options that would explain a misfit, found by fitting again with each of them."""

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
#: An option is worth its unknowns if it leaves less than this fraction of the mean square that is left without it.
_WORTHWHILE = 0.8
#: Nothing is gained below this fraction of the first mean square, which is a thirtieth of the misfit.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True, eq=False)
class Refit:
    """A fit with some options changed."""

    changes: dict[str, Any]
    optimum: Optimum
    #: The residual's mean square over that of the first fit. Unknowns and samples that are left out earn nothing.
    left: float

    @property
    def flags(self) -> str:
        """The changes as they are written on the command line."""
        return " ".join(
            f"--{name.replace('_', '-')}" + f" {value}" * (value is not True) for name, value in self.changes.items()
        )

    @property
    def is_complete(self) -> bool:
        """Whether it leaves nothing that another option could explain."""
        return self.left < _NEGLIGIBLE or not self.optimum.leaves_signal

    def beats(self, other: "Refit") -> bool:
        return max(self.left, _NEGLIGIBLE) < _WORTHWHILE * other.left


def _candidates(optimum: Optimum) -> Iterator[tuple[str, Any]]:
    """Yield the options that could be added to a fit, the simplest first."""
    options, waveforms = optimum.misfit.options, optimum.misfit.waveforms
    if not options.offset:
        yield "offset", True
    if options.scale is None and not options.own_gains and len(waveforms.names) > 1:
        yield "gain", "each"
    if not options.finds_shift:
        yield "shift", "auto"
    if options.scale is None:
        shortest = 1.25 * (options.wavelet_filter or 0.0)
        for periods in _FILTER_PERIODS:
            length = float(f"{min(periods * waveforms.band.period, waveforms.duration / 6):.2g}")
            if length > shortest:
                yield "wavelet_filter", length
                shortest = 1.25 * length


def _mean_square(optimum: Optimum, unit: float) -> float:
    """Return the variance of the residual's rows, in this unit of the data."""
    samples = optimum.misfit.samples
    return optimum.costs[0] * (samples.norm / unit) ** 2 / (samples.values.size - optimum.misfit.unknowns)


def _omitted_factor(first: Optimum, found: Optimum) -> float:
    """Return the factor by which the first fit's mean square falls on only those samples that the refit kept."""
    own, kept = first.misfit.samples, found.misfit.samples
    if found.misfit.options.shift != first.misfit.options.shift:
        # Another shift is meant to choose other samples.
        return 1.0
    times = own.times + own.shift - kept.shift
    shared = (kept.times[0] <= times) & (times <= kept.times[-1])
    if not shared.any():
        return 1.0
    residual = first.linear.residual
    return max(1.0, squares(residual).sum() * np.mean(shared) / (squares(residual[:, shared]).sum() + TINY))


class _Refitter:
    def __init__(self, measurement: Measurement, first: Optimum) -> None:
        self._measurement = measurement
        self._first = first
        self._known: dict[frozenset[Any], Refit | None] = {frozenset(): Refit({}, first, 1.0)}

    def refit(self, changes: dict[str, Any]) -> Refit | None:
        key = frozenset(changes.items())
        if key not in self._known:
            self._known[key] = self._refit(changes)
        return self._known[key]

    def _refit(self, changes: dict[str, Any]) -> Refit | None:
        misfit = self._first.misfit
        try:
            found = find_optimum(self._measurement, misfit.waveforms, replace(misfit.options, **changes))
        except InputError:
            return None
        left = _mean_square(found, misfit.samples.norm) / _mean_square(self._first, misfit.samples.norm)
        return Refit(changes, found, left * _omitted_factor(self._first, found))

    def best_addition(self, current: Refit) -> Refit:
        """Add the one option that explains most. Of two that explain about as much, the simpler wins."""
        best = current
        for name, value in _candidates(current.optimum):
            found = self.refit(current.changes | {name: value})
            if found and found.beats(best):
                best = found
            if best is not current and best.left < _NEGLIGIBLE:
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
    """Add the option that explains most, and then further ones while signal is left. None if no option helps."""
    refitter = _Refitter(measurement, first)
    current = Refit({}, first, 1.0)
    with task("Comparing the options that might explain the misfit"):
        while (better := refitter.best_addition(current)) is not current:
            current = better
            if current.is_complete:
                break
        if not current.is_complete or not current.changes:
            # Two faults may hide each other, so that no single option helps.
            together = refitter.refit({n: v for n, v in _candidates(first) if n != "wavelet_filter"})
            current = together if together and together.beats(current) else current
        current = refitter.pruned(current)
    return current if current.changes and math.sqrt(current.optimum.costs[0]) < _HOPELESS else None
