"""The best fit over the whole range."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.fitting.data import Measurement
from rbwave.fitting.misfit import Misfit, Run
from rbwave.fitting.options import Options
from rbwave.fitting.projection import TINY, Projection, squares
from rbwave.fitting.residual_signal import signal_norm
from rbwave.fitting.samples import Samples, select
from rbwave.fitting.search import descend, scan_points, starts_among
from rbwave.fitting.shifts import scan_shifts
from rbwave.fitting.waveforms import BLOCK_NUMBERS, Waveforms

_MOST_TAPS = 200
#: Signal in a residual is negligible below the first fraction of the data's norm, or the second of its own.
_FAINT_SIGNAL = 0.01
_MINOR_SIGNAL = 0.3
#: A delay passes for other parameters if they leave less than this share of its effect on the traces. One that is
#: fitted is told from them by less.
_DISGUISED, _DISGUISED_FITTED = 0.25, 0.1


@dataclass(frozen=True, eq=False)
class Optimum:
    """Points are in the misfit's unit cube, and values are for data of norm 1."""

    misfit: Misfit
    #: The local minima, the best first, and their squared misfits.
    minima: Array
    costs: Array
    scanned: Array

    @cached_property
    def run(self) -> Run:
        return next(self.misfit.runs(self.minima[:1]))

    @cached_property
    def columns(self) -> Array:
        """(channel, tap, row)."""
        return self.misfit.sampled(self.run.piece, self.run.weights, self.run.delays)[0][0]

    @cached_property
    def linear(self) -> Projection:
        """Without the query's axis. A filter keeps the traces' norm, and is positive on the whole."""
        found = self.misfit.projected(self.columns[None], self.misfit.samples.values[None])
        residual, gains, taps = (each[0] for each in found)
        likeness = np.einsum("ci,cki->k", taps @ self.columns, self.columns)
        size = math.sqrt(abs(likeness @ taps) * len(taps) / (squares(self.columns).sum() + TINY)) or 1.0
        size = math.copysign(size, max(likeness, key=abs)) if len(taps) > 1 else 1.0
        return Projection(residual, gains * size, taps / size)

    @cached_property
    def signal(self) -> float:
        """The norm of the residual's part that looks like signal and not like noise."""
        residual = self.linear.residual
        return signal_norm(residual, residual + self.misfit.samples.values)

    @property
    def leaves_signal(self) -> bool:
        misfit = math.sqrt(self.costs[0])
        return misfit > _FAINT_SIGNAL and self.signal > max(_FAINT_SIGNAL, _MINOR_SIGNAL * misfit)

    @cached_property
    def main_lag(self) -> float:
        """The delay that the filter is most like."""
        return float(self.misfit.lags[np.argmax(np.einsum("ci,cki->k", self.linear.taps @ self.columns, self.columns))])

    @cached_property
    def slopes(self) -> Array:
        return self.misfit.slopes(self.minima[0])

    @cached_property
    def disguise(self) -> Array | None:
        """The changes of the parameters that a delay of one unit of time would pass for, if it would."""
        misfit, slopes = self.misfit, self.slopes
        if len(misfit.lags) > 1:
            unfiltered = Misfit(
                misfit.waveforms, misfit.samples, misfit.options, np.array([self.main_lag]), misfit.reach
            )
            slopes = unfiltered.slopes(self.minima[0])
        others, delay = slopes[:-1].reshape(misfit.parameters, -1), slopes[-1].ravel()
        effects = np.linalg.lstsq(others.T, delay, rcond=1e-8)[0]
        if squares(delay - effects @ others) >= (_DISGUISED_FITTED if misfit.reach else _DISGUISED) ** 2 * squares(
            delay
        ):
            return None
        return effects * (misfit.high - misfit.low)[: misfit.parameters] / (2 * misfit.reach or 1.0)

    def traces(self, times: Array) -> Array:
        """The filtered traces with their gains, in the data's unit, at times that count from `Samples.shift`."""
        waveforms, run, lags = self.misfit.waveforms, self.run, self.misfit.lags[:, None]
        blocks = np.array_split(times, 1 + len(times) * len(lags) * len(waveforms.names) // BLOCK_NUMBERS)
        taps, delay = self.linear.taps, run.delays[0]
        parts = [taps @ waveforms.at(run.piece, run.weights, (block - delay - lags)[None])[0] for block in blocks]
        return self.misfit.samples.norm * self.linear.gains[:, None] * np.hstack(parts)

    @cached_property
    def offsets(self) -> Array:
        samples = self.misfit.samples
        if not self.misfit.options.offset:
            return samples.means
        model = np.mean([self.traces(times) for times in samples.nodes], axis=0)
        return samples.means - np.average(model, axis=1, weights=samples.counts)

    def scatter(self, measurement: Measurement) -> float:
        """The squared misfit within the bins, which their means leave out."""
        samples = self.misfit.samples
        if len(samples.nodes) == 1:
            return 0.0
        times, total = measurement.times[samples.part] - samples.shift, 0.0
        fine = (
            np.linspace(times[0], times[-1], 64 * len(samples.counts))
            if len(times) > 64 * len(samples.counts)
            else times
        )
        for model, offset, channel in zip(
            self.traces(fine), self.offsets, measurement.values[:, samples.part], strict=True
        ):
            residual = np.interp(times, fine, (model + offset) / samples.norm)
            residual -= channel / samples.norm
            total += residual @ residual
        return max(0.0, total - self.costs[0])


def _lags(waveforms: Waveforms, length: float | None, samples: Samples) -> Array:
    """They span at least the ``length``, in steps that go evenly with the samples'."""
    if not length:
        return np.zeros(1)
    interval = 1 / (3 * waveforms.band.top)
    if length > _MOST_TAPS * interval:
        raise InputError(
            f"wavelet_filter={length:g} would take too many taps; give at most "
            f"{0.99 * _MOST_TAPS * interval:.3g}, and better one or two periods of about {waveforms.band.period:.2g}"
        )
    step, even = (
        min(interval, length / 2),
        float(np.median(np.diff(samples.times))) if len(samples.times) > 1 else length,
    )
    step = even * (step // even) if even <= step else even / math.ceil(even / step)
    count = math.ceil(length / step - 1e-6)
    return step * (np.arange(count + 1) - count / 2)


def _misfit(measurement: Measurement, waveforms: Waveforms, options: Options, shift: float) -> Misfit:
    # Near the best fit, no sample may cross an end of the model's times, where the traces jump to zero.
    margin = min(waveforms.band.period / 2, waveforms.duration / 20) if options.finds_shift else 0.0
    length = options.wavelet_filter or 0.0
    ahead = length and (length + min(length / 2, 1 / (3 * waveforms.band.top))) / 2
    samples = select(measurement, waveforms, options, shift, (margin, ahead + (margin or ahead)))
    lags = _lags(waveforms, length, samples)
    # A filter may lie wherever it includes the lag 0: ahead of it, around it, or behind it like a causal one.
    misfit = Misfit(waveforms, samples, options, lags, waveforms.duration if options.finds_shift else lags[-1])
    if samples.values.size < 2 * misfit.unknowns + 2:
        raise InputError(
            f"{measurement.label}: {samples.values.size} samples cannot fix {misfit.unknowns} unknowns; "
            + ("give a finer recording" if options.window is None else "widen the window")
        )
    return misfit


def _refined(misfit: Misfit, starts: Array, scanned: Array) -> Optimum:
    units, costs = descend(misfit.linearize, starts, 1e-4, 30)
    if misfit.options.finds_shift:
        # The scan's grid cannot tell the cycles of a long burst apart, nor their signs.
        hops = np.outer(np.r_[-4:0, 1:5], np.arange(misfit.dimension) == misfit.parameters)
        hops = hops * misfit.waveforms.band.period / 4 / misfit.reach
        for _ in range(5):
            least = costs.min()
            more = descend(misfit.linearize, np.clip(units[np.argmin(costs)] + hops, 0, 1), 1e-4, 30)
            units, costs = np.vstack([units, more[0]]), np.append(costs, more[1])
            if costs.min() > 0.99 * least:
                break
    order = np.argsort(costs)
    units, costs = units[order], costs[order]
    units[:1], costs[:1] = descend(misfit.linearize, units[:1], 1e-12, 40)
    return Optimum(misfit, units, costs, scanned)


def find_optimum(measurement: Measurement, waveforms: Waveforms, options: Options) -> Optimum:
    (low, high), grid = waveforms.evaluator.box.ends, scan_points(len(waveforms.evaluator.box), waveforms.size)
    if not options.finds_shift:
        misfit = _misfit(measurement, waveforms, options, float(options.shift or 0.0))
        # Neighbours take a filter's places in turn.
        units = np.column_stack([grid, np.resize([0.5, 0.9, 0.1], len(grid))])[:, : misfit.dimension]
        return _refined(misfit, units[starts_among(grid, misfit.measure(units)[0])], units)
    points = np.clip(low + grid * (high - low), low, high)
    shifts, scores = scan_shifts(measurement, waveforms, options, points)
    shift, starts = shifts[np.argmax(scores)], None
    # The samples are chosen for one shift, and once more for the one that they give.
    for _ in range(2):
        misfit = _misfit(measurement, waveforms, options, float(shift))
        units = misfit.unit(np.column_stack([points, shifts - shift]))
        if starts is None:
            optimum = _refined(misfit, units[starts_among(grid, misfit.measure(units)[0])], units)
        else:
            optimum = _refined(misfit, misfit.unit(starts), units)
        starts = misfit.place(optimum.minima)
        if abs(delay := starts[0, -1]) < min(waveforms.band.period / 8, waveforms.duration / 80):
            break
        shift, starts[:, -1] = shift + delay, starts[:, -1] - delay
    return optimum
