"""The fit selects its samples here. Those of a capture far denser than the model are averaged in short bins."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.fitting.band_filter import BandFilter, even_step
from rbwave.fitting.data import Measurement
from rbwave.fitting.options import Options
from rbwave.fitting.projection import squares
from rbwave.fitting.waveforms import Waveforms
from rbwave.forward.protocol import TIME_SLACK, ForwardModel

#: An overlap below this fraction of the duration points to other units.
_MIN_OVERLAP = 0.02
#: So does an overlap of that fraction of the samples, unless it holds this many.
_ENOUGH_SAMPLES = 50
#: There are this many bins to each `ForwardModel.spacing`, and at least this many in all.
_BINS_PER_SPACING = 3
_MIN_BINS = 1024
#: Samples are binned only if a bin gets more than this many.
_MIN_PER_BIN = 4
#: A channel or a band is silent if it holds less than this fraction of the data's norm.
_SILENT = 1e-14


@dataclass(frozen=True, eq=False)
class Samples:
    """A row is a sample, or the mean of a bin times the square root of its count.

    After `weighted`, the rows of ``values`` are those of the ``band``, and all else still describes the samples.
    """

    #: The measurement's samples that are used.
    part: slice
    #: The data's time at the model's zero.
    shift: float
    #: (node, row): the model is averaged over these of its times. A sample has one node, and a bin two Gauss nodes.
    nodes: Array
    #: The number of samples in each row.
    counts: Array
    #: (channel, row): the data, less ``means``, over ``norm``.
    values: Array
    means: Array
    norm: float
    band: BandFilter | None = None
    #: (channel, 1): the factors on the data and the model that balance the channels.
    balance: Array | None = None
    #: These are the samples before `weighted` changed them.
    plain: "Samples | None" = None

    @property
    def is_binned(self) -> bool:
        """Tell whether the data's norm has a part within the bins. That of `weighted` samples has none."""
        return len(self.nodes) > 1 and self.plain is None

    @property
    def row_times(self) -> Array:
        """Each row of ``values`` belongs to this time."""
        return self.band.row_times if self.band else self.times

    def in_data_units(self, rows: Array) -> Array:
        """Map rows (channel, row) back to values at `times`, without their means and the frequencies left out."""
        values = self.norm * (self.band.values(rows) if self.band else rows) / self.weights
        return values if self.balance is None else values / self.balance

    @cached_property
    def times(self) -> Array:
        return self.nodes.mean(axis=0)

    @cached_property
    def weights(self) -> Array:
        return np.sqrt(self.counts)

    @cached_property
    def density(self) -> float:
        """The density is the median number of samples per unit of time."""
        return float(np.median(self.counts[1:] / np.diff(self.times))) if len(self.counts) > 1 else 0.0


def overlap_error(measurement: Measurement, duration: float, options: Options) -> InputError:
    """Return the error for data whose times hardly overlap the model's."""
    shifted = f" after a shift of {options.shift:g}" if options.shift and not options.fits_shift else ""
    origin = "" if options.fits_shift else ", and count from the source's t = 0 or give --shift"
    return InputError(
        f"{measurement.label}: the times run from {measurement.times[0]:g} to {measurement.times[-1]:g}, and the "
        f"model's from 0 to {duration:g}{shifted}, so they hardly overlap; use the model's units (milliseconds for "
        f"seconds?) or name both, with --time-unit and the problem's [units]{origin}"
    )


def _between(times: Array, first: float, last: float, slack: float) -> slice:
    return slice(int(np.searchsorted(times, first - slack)), int(np.searchsorted(times, last + slack, "right")))


def _bins(times: Array, spacing: float) -> tuple[Array, Array, Array]:
    """Return each row's first sample, count and nodes."""
    bins = max(_MIN_BINS, int(_BINS_PER_SPACING * (times[-1] - times[0]) / spacing))
    if len(times) <= _MIN_PER_BIN * bins:
        return np.arange(len(times)), np.ones(len(times)), times[None]
    starts = np.unique(np.searchsorted(times, np.linspace(times[0], times[-1], bins + 1)[:-1]))
    usual_count = len(times) // bins
    if len(starts) == bins and np.diff(starts, append=len(times)).min() >= usual_count - 1:
        # Even samples give even bins.
        starts = np.arange(0, len(times), usual_count)
    counts = np.diff(starts, append=len(times))
    means = np.add.reduceat(times, starts) / counts
    gaps = np.repeat(means, counts)
    gaps -= times
    spreads = np.sqrt(np.add.reduceat(np.square(gaps, out=gaps), starts) / counts)
    return starts, counts, np.clip([means - spreads, means + spreads], times[0], times[-1])


def select(
    measurement: Measurement, model: ForwardModel, options: Options, shift: float, margins: tuple[float, float]
) -> Samples:
    """Select the samples in the window that keep these ``margins`` from the model's first and last time."""
    duration = model.duration
    covered = measurement.times[_between(measurement.times, shift, shift + duration, TIME_SLACK * duration)]
    too_few = len(covered) < min(_MIN_OVERLAP * len(measurement.times), _ENOUGH_SAMPLES)
    if too_few or covered[-1] - covered[0] < _MIN_OVERLAP * duration:
        raise overlap_error(measurement, duration, options)
    first, last = options.span(duration)
    first = max(first, margins[0])
    last = min(last, duration - margins[1])
    part = _between(measurement.times, shift + first, shift + last, TIME_SLACK * duration)
    raw = measurement.values[:, part]
    if not raw.shape[1]:
        raise InputError(
            f"{measurement.label}: no sample lies within the model's times {first:g} to {last:g}; widen the window"
        )
    if not np.any(np.ptp(raw, axis=1) if options.offset else raw):
        raise InputError(
            f"{measurement.label}: the traces are all {'constant' if options.offset else 'zero'} within the model's "
            f"{'duration' if options.window is None else 'window'}; give a recording of the wave"
        )
    starts, counts, nodes = _bins(np.clip(measurement.times[part] - shift, 0.0, duration), model.spacing)
    means = raw.mean(axis=1) if options.offset else np.zeros(len(raw))
    peak = max(raw.max(), -raw.min())
    energy = 0.0
    values = np.empty((len(raw), len(starts)))
    # One channel at a time keeps the memory of a long capture low.
    for row, channel, mean in zip(values, raw, means, strict=True):
        scaled = channel - mean
        scaled /= peak
        energy += scaled @ scaled
        row[:] = np.add.reduceat(scaled, starts) / np.sqrt(counts)
    return Samples(part, shift, nodes, counts, values / np.sqrt(energy), means, float(peak * np.sqrt(energy)))


def _band_filter(samples: Samples, waveforms: Waveforms, options: Options) -> BandFilter:
    """Return the filter of the options' band. A free wavelet has that of the problem's own wavelet by default."""
    band = options.band or (waveforms.band.strong[0], waveforms.band.strong[-1])
    if len(samples.times) > 1:
        if options.free_wavelet and even_step(samples.times) is None:
            raise InputError("a free wavelet needs evenly spaced samples; choose a --window that has no gap")
        band_filter = BandFilter(samples.times, samples.weights, band, options.free_wavelet)
        if len(band_filter.frequencies):
            return band_filter
    raise InputError(f"the samples hold no frequency from {band[0]:g} to {band[1]:g}; widen the band or the window")


def weighted(samples: Samples, waveforms: Waveforms, options: Options) -> Samples:
    """Restrict the samples to the options' band, balance their channels if that is asked for, and norm them again."""
    samples = samples.plain or samples
    is_filtered = options.band is not None or options.free_wavelet
    if not (is_filtered or options.balance):
        return samples
    band = _band_filter(samples, waveforms, options) if is_filtered else None
    values = band.rows(samples.values) if band else samples.values
    norms = np.sqrt(squares(values))[:, None]
    if norms.max() < _SILENT:
        raise InputError("the data are zero within the band; widen it")
    balance = None
    if options.balance:
        if norms.min() < _SILENT * norms.max():
            raise InputError(
                f"the data of {waveforms.names[int(norms.argmin())]!r} are zero, so they cannot be balanced; "
                "leave out that channel, or --balance"
            )
        balance = norms.max() / norms
        values = values * balance
    norm = float(np.linalg.norm(values))
    return replace(samples, values=values / norm, norm=samples.norm * norm, band=band, balance=balance, plain=samples)
