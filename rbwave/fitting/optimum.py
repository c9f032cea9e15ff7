"""The best fit is sought over the whole range."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.fitting.data import Measurement
from rbwave.fitting.misfit import DelayedBatch, Misfit
from rbwave.fitting.options import Options
from rbwave.fitting.projection import TINY, Projection, squares
from rbwave.fitting.residual_signal import signal_norm
from rbwave.fitting.samples import Samples, select
from rbwave.fitting.search import descend, scan_points, starts_among
from rbwave.fitting.shifts import scan_shifts
from rbwave.fitting.waveforms import Waveforms
from rbwave.forward.protocol import BLOCK_FLOATS
from rbwave.problem.parameters.box import ParameterBox

_MAX_TAPS = 200
#: A filter has at least this many taps to a period of the traces' top frequency.
_TAPS_PER_PERIOD = 3
#: Signal in a residual is negligible below the first fraction of the data's norm, or the second of its own.
_FAINT_SIGNAL = 0.01
_MINOR_SIGNAL = 0.3
#: A delay is confounded with the parameters if they leave less than this fraction of its effect on the traces.
_CONFOUNDED = 0.25
#: A delay that is fitted is told from them by less.
_CONFOUNDED_IF_FITTED = 0.1
#: The misfit within a bin is found from the model's traces at up to this many times.
_TIMES_PER_BIN = 64
#: These are the tolerance and the maximum steps of `descend`, from all starts and then from the best minimum.
_ROUGH = 1e-4, 30
_FINE = 1e-12, 40
#: Against cycle skipping, a fitted shift is moved by these numbers of periods, in up to so many rounds.
CYCLE_HOPS = np.r_[-4:0, 1:5] / 4
_MAX_HOP_ROUNDS = 5


@dataclass(frozen=True, eq=False)
class Optimum:
    """An optimum is the outcome of a search. Positions are in the misfit's unit cube, and the data have the norm 1."""

    misfit: Misfit
    #: The local minima, with the best first, and their squared misfits.
    minima: Array
    costs: Array
    #: The positions that the scan visited.
    scanned: Array

    @cached_property
    def batch(self) -> DelayedBatch:
        """This batch holds the best fit alone."""
        return next(self.misfit.batches(self.minima[:1]))

    @property
    def point(self) -> Array:
        return self.batch.traces.points[0]

    @property
    def delay(self) -> float:
        return float(self.batch.delays[0])

    @cached_property
    def columns(self) -> Array:
        """These are the model's rows (channel, tap, row) before the filter and the gains."""
        _, traces, delays = self.batch
        return self.misfit.sampled(traces.basis, traces.coefficients, delays)[0][0]

    def _tap_correlations(self, taps: Array) -> Array:
        """Return the product of the filtered traces with the traces at each tap's lag."""
        return np.einsum("ci,cki->k", taps @ self.columns, self.columns)

    @cached_property
    def linear(self) -> Projection:
        """This projection lacks the points' axis. Its filter keeps the traces' norm, and is positive on the whole."""
        projection = self.misfit.projected(self.columns[None], self.misfit.samples.values[None])
        residual, gains, taps = (array[0] for array in projection)
        if len(taps) == 1:
            return Projection(residual, gains, taps)
        correlations = self._tap_correlations(taps)
        size = math.sqrt(abs(correlations @ taps) * len(taps) / (squares(self.columns).sum() + TINY)) or 1.0
        size = math.copysign(size, max(correlations, key=abs))
        return Projection(residual, gains * size, taps / size)

    @cached_property
    def signal(self) -> float:
        """This is the norm of the residual's part that looks like signal and not like noise."""
        residual = self.linear.residual
        return signal_norm(residual, residual + self.misfit.samples.values)

    @property
    def leaves_signal(self) -> bool:
        misfit = math.sqrt(self.costs[0])
        return misfit > _FAINT_SIGNAL and self.signal > max(_FAINT_SIGNAL, _MINOR_SIGNAL * misfit)

    @cached_property
    def main_lag(self) -> float:
        """This is the delay that the filter is most like."""
        return float(self.misfit.lags[np.argmax(self._tap_correlations(self.linear.taps))])

    @cached_property
    def jacobian(self) -> Array:
        """This is `Misfit.jacobian` at the best fit."""
        return self.misfit.jacobian(self.batch)

    @cached_property
    def delay_equivalent(self) -> Array | None:
        """These changes of the parameters would pass for a delay of one unit of time. It is None if none would."""
        misfit = self.misfit
        jacobian = self.jacobian
        if len(misfit.lags) > 1:
            lags = np.array([self.main_lag])
            unfiltered = Misfit(misfit.waveforms, misfit.samples, misfit.options, lags, misfit.max_delay)
            jacobian = unfiltered.jacobian(self.batch)
        changes = np.linalg.lstsq(jacobian[:-1].T, jacobian[-1], rcond=1e-8)[0]
        threshold = _CONFOUNDED_IF_FITTED if misfit.max_delay else _CONFOUNDED
        if squares(jacobian[-1] - changes @ jacobian[:-1]) >= threshold**2 * squares(jacobian[-1]):
            return None
        return changes * misfit.widths[: misfit.parameter_count] / (2 * misfit.max_delay or 1.0)

    def traces(self, times: Array) -> Array:
        """Return the filtered traces with their gains, in the data's unit, at times that count from `Samples.shift`."""
        waveforms = self.misfit.waveforms
        batch = self.batch.traces
        lags = self.misfit.lags[:, None]
        parts = []
        for block in np.array_split(times, 1 + len(times) * len(lags) * len(waveforms.names) // BLOCK_FLOATS):
            lagged = waveforms.at(batch.basis, batch.coefficients, (block - self.delay - lags)[None])[0]
            parts.append(self.linear.taps @ lagged)
        return self.misfit.samples.norm * self.linear.gains[:, None] * np.hstack(parts)

    @cached_property
    def offsets(self) -> Array:
        """Each channel has this constant, in the data's unit."""
        samples = self.misfit.samples
        if not self.misfit.options.offset:
            return samples.means
        model = np.mean([self.traces(times) for times in samples.nodes], axis=0)
        return samples.means - np.average(model, axis=1, weights=samples.counts)

    def within_bin_cost(self, measurement: Measurement) -> float:
        """Return the squared misfit within the bins, which their means leave out."""
        samples = self.misfit.samples
        if not samples.is_binned:
            return 0.0
        times = measurement.times[samples.part] - samples.shift
        count = _TIMES_PER_BIN * len(samples.counts)
        grid = np.linspace(times[0], times[-1], count) if len(times) > count else times
        fitted = self.traces(grid) + self.offsets[:, None]
        total = 0.0
        for model, channel in zip(fitted, measurement.values[:, samples.part], strict=True):
            residual = np.interp(times, grid, model / samples.norm)
            residual -= channel / samples.norm
            total += residual @ residual
        return max(0.0, total - self.costs[0])


def _lags(waveforms: Waveforms, length: float, samples: Samples) -> Array:
    """Return a filter's lags. They span at least its ``length``, in steps that are commensurate with the samples'."""
    if not length:
        return np.zeros(1)
    interval = 1 / (_TAPS_PER_PERIOD * waveforms.band.top)
    if length > _MAX_TAPS * interval:
        raise InputError(
            f"wavelet_filter={length:g} would take too many taps; give at most "
            f"{0.99 * _MAX_TAPS * interval:.3g}, and better one or two periods of about {waveforms.band.period:.2g}"
        )
    step = min(interval, length / 2)
    sampling = float(np.median(np.diff(samples.times))) if len(samples.times) > 1 else length
    step = sampling * (step // sampling) if sampling <= step else sampling / math.ceil(sampling / step)
    count = math.ceil(length / step - 1e-6)
    return step * (np.arange(count + 1) - count / 2)


def _shift_margin(waveforms: Waveforms) -> float:
    """Return the time that samples keep from the model's ends, where the traces jump to zero, if a shift is fitted."""
    return min(waveforms.band.period / 2, waveforms.model.duration / 20)


def needs_new_samples(waveforms: Waveforms, delay: float) -> bool:
    """Tell whether a fitted shift lies too far, by this ``delay``, from the one that the samples were chosen for."""
    return abs(delay) >= _shift_margin(waveforms) / 4


def misfit_for(measurement: Measurement, waveforms: Waveforms, options: Options, shift: float) -> Misfit:
    """Select the samples for this shift, and return their misfit."""
    margin = _shift_margin(waveforms) if options.fits_shift else 0.0
    length = options.wavelet_filter or 0.0
    lookahead = (length + min(length / 2, 1 / (_TAPS_PER_PERIOD * waveforms.band.top))) / 2 if length else 0.0
    samples = select(measurement, waveforms.model, options, shift, (margin, lookahead + (margin or lookahead)))
    lags = _lags(waveforms, length, samples)
    # A filter may lie wherever it includes the lag 0: ahead of it, around it, or behind it like a causal one.
    misfit = Misfit(waveforms, samples, options, lags, waveforms.model.duration if options.fits_shift else lags[-1])
    if samples.values.size < 2 * misfit.unknowns + 2:
        fix = "give a finer recording" if options.window is None else "widen the window"
        raise InputError(
            f"{measurement.label}: {samples.values.size} samples cannot fix {misfit.unknowns} unknowns; {fix}"
        )
    return misfit


def _refined(misfit: Misfit, scanned: Array, starts: Array | None = None) -> Optimum:
    """Descend from the ``starts``, or else from the best of the ``scanned`` positions."""
    if starts is None:
        starts = scanned[starts_among(scanned[:, : misfit.parameter_count], misfit.measure(scanned)[0])]
    minima, costs = descend(misfit.linearize, starts, *_ROUGH)
    if misfit.options.fits_shift:
        # The scan's grid cannot tell the cycles of a long burst apart, nor their signs.
        hops = np.zeros((len(CYCLE_HOPS), misfit.dimension))
        hops[:, -1] = CYCLE_HOPS * misfit.waveforms.band.period / misfit.max_delay
        for _ in range(_MAX_HOP_ROUNDS):
            best = np.argmin(costs)
            new_minima, new_costs = descend(misfit.linearize, np.clip(minima[best] + hops, 0, 1), *_ROUGH)
            minima = np.vstack([minima, new_minima])
            costs = np.append(costs, new_costs)
            if costs.min() > 0.99 * costs[best]:
                break
    order = np.argsort(costs)
    minima = minima[order]
    costs = costs[order]
    minima[:1], costs[:1] = descend(misfit.linearize, minima[:1], *_FINE)
    return Optimum(misfit, minima, costs, scanned)


def held_at_start(grid: Array, box: ParameterBox, options: Options) -> Array:
    """Return the distinct positions (position, parameter) of a scan, with the parameters of a start at their values."""
    if not options.start:
        return grid
    point = np.array([options.start.get(name, low) for name, (low, _) in box.ranges.items()])
    is_given = [name in options.start for name in box.ranges]
    return np.unique(np.where(is_given, (point - box.ends[0]) / np.ptp(box.ends, axis=0), grid), axis=0)


def find_optimum(measurement: Measurement, waveforms: Waveforms, options: Options) -> Optimum:
    """Scan the model's whole box, or else its anchors, and refine the best points."""
    model = waveforms.model
    box = model.box
    if model.anchors is None:
        grid = held_at_start(scan_points(len(box), model.complexity), box, options)
    else:
        grid = (model.anchors - box.ends[0]) / np.ptp(box.ends, axis=0)
    if not options.fits_shift:
        misfit = misfit_for(measurement, waveforms, options, float(options.shift or 0.0))
        # Neighbours take a filter's places in turn.
        scanned = np.column_stack([grid, np.resize([0.5, 0.9, 0.1], len(grid))])
        return _refined(misfit, scanned[:, : misfit.dimension])
    low, high = box.ends
    points = np.clip(low + grid * (high - low), low, high)
    shifts, scores = scan_shifts(measurement, waveforms, options, points)
    shift = float(shifts[np.argmax(scores)])
    misfit = misfit_for(measurement, waveforms, options, shift)
    optimum = _refined(misfit, misfit.to_positions(np.column_stack([points, shifts - shift])))
    if not needs_new_samples(waveforms, optimum.delay):
        return optimum
    # The samples were chosen for the scan's shift. They are chosen once more for the one that they gave.
    starts = misfit.to_values(optimum.minima)
    starts[:, -1] -= optimum.delay
    shift += optimum.delay
    misfit = misfit_for(measurement, waveforms, options, shift)
    scanned = misfit.to_positions(np.column_stack([points, shifts - shift]))
    return _refined(misfit, scanned, misfit.to_positions(starts))
