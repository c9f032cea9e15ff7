"""The review tells a user which faults of the data and the model a fit shows, and what would fix them."""

import math
from collections.abc import Iterator
from itertools import compress

import numpy as np

from rbwave.arrays import Array
from rbwave.fitting.data import Measurement
from rbwave.fitting.discrepancy import DiscrepancyCriterion
from rbwave.fitting.mesh_errors import MeshErrors
from rbwave.fitting.noise import independent_samples
from rbwave.fitting.optimum import Optimum
from rbwave.fitting.projection import squares
from rbwave.fitting.ranges import LARGE_ERROR, Widening
from rbwave.fitting.refits import best_refit
from rbwave.output.labels import with_unit
from rbwave.records.measured import quoted
from rbwave.truth.mesh_note import error_text

#: A best fit within this fraction of its range from an end lies at the edge.
_EDGE = 1e-4
#: A misfit is poor above the first figure. If no noise is stated, one with a narrow band is so above the second.
_POOR = 0.5
_SUSPECT = 0.2
#: A stated noise level is rarely exact, so a misfit may exceed it by this factor.
_NOISE_MARGIN = 1.2
#: A channel's gain has a meaningful sign if the fit leaves less than this fraction of its energy.
_MAX_UNEXPLAINED = 0.7
#: Samples pile up at an extreme if it has at least so many, and this many times as many as the next value.
_MIN_PILE = 3
_PILE_RATIO = 2.5
#: A wave is cut off if its mean power in the first fraction of the rows, at either end, is the second of that in all.
_END = 0.03
_CUT_OFF = 0.1
_CHECK = "check the units, the source, the receivers' names and places, the parameters' ranges and the noise level"


def is_poor(criterion: DiscrepancyCriterion) -> bool:
    """Tell whether the model fails to explain the data."""
    if criterion.min_misfit > _POOR:
        return True
    noise = criterion.misfit.options.noise
    if noise is not None:
        return bool(criterion.min_misfit > criterion.allowed(criterion.best, min(1.0, _NOISE_MARGIN * noise))[0])
    residual = criterion.optimum.linear.residual
    is_narrow_band = independent_samples(residual) < residual.size / 4
    return bool(is_narrow_band and np.sqrt(criterion.optimum.costs[0]) > criterion.allowed(criterion.best, _SUSPECT)[0])


def _option_advice(measurement: Measurement, optimum: Optimum) -> str:
    """Name the options that explain most of the misfit when the fit is repeated with them. It is empty if none do."""
    refit = best_refit(measurement, optimum)
    if refit is None:
        return ""
    cost = refit.optimum.costs[0] + refit.optimum.within_bin_cost(measurement)
    misfit = f"a misfit of {100 * math.sqrt(cost):.2g}%"
    if not refit.optimum.leaves_signal:
        return f"{refit.flags} would explain it, and leave {misfit}"
    if refit.variance_ratio < 0.5:
        return f"{refit.flags} would explain most of it, but leave {misfit} that still looks like signal"
    return ""


def _misfit_warning(criterion: DiscrepancyCriterion, poor: bool, advice: str) -> Iterator[str]:
    """Warn of a suspect misfit. Where the model's errors could cause it, their own warnings say what to do."""
    finding = f"the misfit of {criterion.min_misfit:.1%} looks like signal and not like noise"
    stated_noise = _NOISE_MARGIN * (criterion.misfit.options.noise or 0.0)
    if poor:
        yield f"the best fit explains the data poorly, with a misfit of {criterion.min_misfit:.1%}; {advice or _CHECK}"
    elif advice:
        yield f"{finding}; {advice}"
    elif criterion.optimum.signal > stated_noise + criterion.best.error[0]:
        yield (
            f"{finding}; no option explains it, so check the problem's geometry, materials and source, "
            "or give --noise if it is noise"
        )


def _confounded_delay(optimum: Optimum) -> Iterator[str]:
    changes = None if optimum.misfit.options.free_wavelet else optimum.delay_equivalent
    if changes is None:
        return
    misfit = optimum.misfit
    axis = int(np.argmax(np.abs(changes / misfit.widths[: len(changes)])))
    name = list(misfit.model.box.ranges)[axis]
    if misfit.max_delay:
        yield (
            f"the data can hardly tell a delay from a change of {name}, so go by its interval and not by the best fit; "
            "record a second arrival, or measure the delay and the wavelet"
        )
    elif misfit.options.shift is None:
        time = float(f"{misfit.waveforms.band.period / 10:.1g}")
        delay = with_unit(f"{time:g}", misfit.model.time_unit)
        change = with_unit(f"{time * changes[axis]:.2g}", misfit.model.box.units.get(name))
        yield (
            f"a trigger delay would pass for a change of the parameters: each {delay} would move {name} by {change}, "
            "which no interval allows for; give the delay with --shift (0 if none), or fit it with --shift auto"
        )


def _is_clipped(measurement: Measurement, channel: int, optimum: Optimum) -> bool:
    """Tell whether samples pile up at an extreme value, as those of a round peak do not, where the model goes on."""
    samples = optimum.misfit.samples
    values = measurement.values[channel, samples.part]
    for sign, extreme, pick in ((1, values.max(), np.max), (-1, values.min(), np.min)):
        at_extreme = values == extreme
        count = np.count_nonzero(at_extreme)
        if count < _MIN_PILE or abs(extreme - values.mean()) <= np.ptp(values) / 10:
            continue
        next_value = pick(values, where=~at_extreme, initial=-sign * np.inf)
        if count > _PILE_RATIO * np.count_nonzero(values == next_value):
            times = measurement.times[samples.part][at_extreme][:: 1 + count // 10_000] - samples.shift
            if optimum.misfit.options.free_wavelet:
                fitted = samples.in_data_units(optimum.linear.residual + samples.values)[channel]
                model = np.interp(times, samples.times, fitted) + values.mean()
            else:
                model = optimum.traces(times)[channel] + optimum.offsets[channel]
            if np.max(sign * (model - extreme)) > np.ptp(values) / 200:
                return True
    return False


def _coarse_mesh(criterion: DiscrepancyCriterion, errors: MeshErrors, widened: Widening) -> Iterator[str]:
    mesh_error = criterion.mesh_error
    if mesh_error <= LARGE_ERROR and not widened.by_mesh:
        return
    names = criterion.misfit.waveforms.names
    wording = criterion.misfit.model.wording
    places = {"at the best fit": errors.at_best_fit, "at the worst point that training found": errors.in_training}
    figures = " and ".join(
        f"{error_text(max(map(error.of, names)), 'estimate' if error.traces else error.kind)} {place}"
        for place, error in places.items()
        if error
    )
    if mesh_error >= 1:
        unresolved = list(compress(names, criterion.mesh_errors >= 1))
        verdict = f"the {wording.mesh} is too coarse for {quoted(unresolved or names)}, so nothing can be ruled out"
    elif mesh_error > LARGE_ERROR:
        verdict = f"the {wording.mesh}'s error is large, and widens the ranges but not the standard deviations"
    else:
        verdict = f"the {wording.mesh}'s error widens the ranges"
    yield f"{verdict}: a trace's error against the exact wave is {figures}; {wording.refine}"


def _polarity(measurement: Measurement, optimum: Optimum) -> Iterator[str]:
    residual, gains, _ = optimum.linear
    consequence = "is negative, so the data have the opposite sign of the model; check the polarity"
    flipped = (gains < 0) & (squares(residual) < _MAX_UNEXPLAINED * squares(optimum.misfit.samples.values))
    if not optimum.misfit.options.separate_gains and gains[0] < 0:
        yield f"the scale {consequence}"
    elif flipped.any():
        yield f"the gain of {quoted(list(compress(measurement.channels, flipped)))} {consequence}"


def _cut_off_wave(optimum: Optimum) -> Iterator[str]:
    """Warn if a free wavelet, which takes the samples as periodic, leaves signal and the wave has not died down."""
    if not (optimum.misfit.options.free_wavelet and optimum.leaves_signal):
        return
    power = np.sum(optimum.columns**2, axis=(0, 1))
    count = math.ceil(_END * len(power))
    if max(power[:count].mean(), power[-count:].mean()) > _CUT_OFF * power.mean():
        yield (
            "the wave is cut off where the samples begin or end, which a free wavelet does not allow for; "
            "use a longer duration or window, or --wavelet-filter in its place"
        )


def _edges(optimum: Optimum, ends: Array) -> Iterator[str]:
    """Warn of each parameter at an edge, unless a fitted delay has opened a valley in which it may lie anywhere."""
    model = optimum.misfit.model
    for axis, (name, value) in enumerate(model.box.named(optimum.point).items()):
        position = optimum.minima[0, axis]
        is_in_valley = optimum.misfit.max_delay and ends[1, axis] - ends[0, axis] == 1
        if min(position, 1 - position) < _EDGE and not is_in_valley:
            edge = f"the edge of the {model.wording.searched} range"
            yield f"the best fit {name}={value:g} lies at {edge}; {model.wording.widen}"


def data_warnings(measurement: Measurement, criterion: DiscrepancyCriterion, poor: bool, ends: Array) -> Iterator[str]:
    """Yield the warnings about the data and the options. ``ends`` are those of the ranges."""
    optimum = criterion.optimum
    clipped = [name for index, name in enumerate(measurement.channels) if _is_clipped(measurement, index, optimum)]
    # An option could also absorb the mesh's error, and would then be advised for the wrong reason.
    suspect = poor or (not clipped and optimum.leaves_signal and optimum.signal > criterion.mesh_error)
    advice = _option_advice(measurement, optimum) if suspect else ""
    if not advice:
        # A fit that lacks an option often runs into an edge, which a wider range would not fix.
        yield from _edges(optimum, ends)
    if suspect:
        yield from _misfit_warning(criterion, poor, advice)
        yield from _cut_off_wave(optimum)
    if not poor:
        yield from _confounded_delay(optimum)
        yield from _polarity(measurement, optimum)
    if clipped:
        yield (
            f"{quoted(clipped)} seems clipped: its peaks are cut off at one value, which distorts the fit; "
            "record with less gain, or leave those times out with --window"
        )


def model_warnings(criterion: DiscrepancyCriterion, errors: MeshErrors, widened: Widening) -> Iterator[str]:
    """Yield the warnings about the model's own errors."""
    if widened.by_reduction:
        yield (
            f"the fast model's error bound widens the ranges: on the traces it reaches {error_text(widened.bound)}; "
            f"{criterion.misfit.model.bound_advice(widened.bound)}"
        )
    yield from _coarse_mesh(criterion, errors, widened)
