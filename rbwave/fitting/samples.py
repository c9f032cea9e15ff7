"""The samples that a fit uses. Those of a capture far denser than the model are averaged in short bins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.fitting.data import Measurement
from rbwave.fitting.options import Options
from rbwave.fitting.waveforms import SLACK, Waveforms

#: An overlap below this share of the duration points to other units.
_LEAST_OVERLAP = 0.02
#: So does a small share of the samples, unless it is this many.
_ENOUGH = 50
#: Bins for each of the truth model's unknowns in time, and the fewest in all.
_BINS, _FEWEST_BINS = 3, 1024


@dataclass(frozen=True, eq=False)
class Samples:
    """A row is a sample, or the mean of a bin times the root of its count."""

    #: Of the measurement.
    part: slice
    #: The data's time at the model's zero.
    shift: float
    #: (node, row): the model's times, whose mean value stands for the row. Two Gauss nodes stand for a bin.
    nodes: Array
    counts: Array
    #: (channel, row): the data, less ``means``, over ``norm``.
    values: Array
    means: Array
    norm: float

    @cached_property
    def times(self) -> Array:
        return self.nodes.mean(axis=0)

    @cached_property
    def roots(self) -> Array:
        return np.sqrt(self.counts)

    @cached_property
    def density(self) -> float:
        """Samples per time, where they are."""
        return float(np.median(self.counts[1:] / np.diff(self.times))) if len(self.counts) > 1 else 0.0


def overlap_error(measurement: Measurement, duration: float, options: Options) -> InputError:
    shifted = f" after a shift of {options.shift:g}" if options.shift and not options.finds_shift else ""
    return InputError(
        f"{measurement.label}: the times run from {measurement.times[0]:g} to {measurement.times[-1]:g}, and the "
        f"model's from 0 to {duration:g}{shifted}, so they hardly overlap; use the model's units (milliseconds for "
        "seconds?) or name both, with --time-unit and the problem's [units]"
        + ", and count from the source's t = 0 or give --shift"
        * (not options.finds_shift)
    )


def _between(times: Array, first: float, last: float, slack: float) -> slice:
    return slice(int(np.searchsorted(times, first - slack)), int(np.searchsorted(times, last + slack, "right")))


def _bins(times: Array, most: int) -> tuple[Array, Array, Array]:
    """Each bin's first sample, count and two nodes."""
    starts = np.unique(np.searchsorted(times, np.linspace(times[0], times[-1], most + 1)[:-1]))
    if np.diff(starts, append=len(times)).min() >= (usual := len(times) // most) - 1 and len(starts) == most:
        # Even samples give even bins.
        starts = np.arange(0, len(times), usual)
    counts = np.diff(starts, append=len(times))
    means = np.add.reduceat(times, starts) / counts
    gaps = np.repeat(means, counts)
    gaps -= times
    spreads = np.sqrt(np.add.reduceat(np.square(gaps, out=gaps), starts) / counts)
    return starts, counts, np.clip([means - spreads, means + spreads], times[0], times[-1])


def select(
    measurement: Measurement, waveforms: Waveforms, options: Options, shift: float, margins: tuple[float, float]
) -> Samples:
    """The samples in the window that keep these ``margins`` from the model's first and last time."""
    duration, label = waveforms.duration, measurement.label
    covered = measurement.times[_between(measurement.times, shift, shift + duration, SLACK * duration)]
    few = len(covered) < min(_LEAST_OVERLAP * len(measurement.times), _ENOUGH)
    if few or covered[-1] - covered[0] < _LEAST_OVERLAP * duration:
        raise overlap_error(measurement, duration, options)
    first, last = options.span(duration)
    first, last = max(first, margins[0]), min(last, duration - margins[1])
    part = _between(measurement.times, shift + first, shift + last, SLACK * duration)
    times, raw = np.clip(measurement.times[part] - shift, 0.0, duration), measurement.values[:, part]
    if not len(times):
        raise InputError(f"{label}: no sample lies within the model's times {first:g} to {last:g}; widen the window")
    if not np.any(np.ptp(raw, axis=1) if options.offset else raw):
        raise InputError(
            f"{label}: the traces are all {'constant' if options.offset else 'zero'} within the model's "
            f"{'duration' if options.window is None else 'window'}; give a recording of the wave"
        )
    most = max(_FEWEST_BINS, int(_BINS * (times[-1] - times[0]) / waveforms.spacing))
    starts, counts, nodes = (
        _bins(times, most) if len(times) > 4 * most else (np.arange(len(times)), np.ones(len(times)), times[None])
    )
    means = raw.mean(axis=1) if options.offset else np.zeros(len(raw))
    peak, square, values = max(raw.max(), -raw.min()), 0.0, np.empty((len(raw), len(starts)))
    for row, channel, mean in zip(values, raw, means, strict=True):
        scaled = channel - mean
        scaled /= peak
        square += scaled @ scaled
        row[:] = np.add.reduceat(scaled, starts) / np.sqrt(counts)
    return Samples(part, shift, nodes, counts, values / np.sqrt(square), means, float(peak * np.sqrt(square)))
