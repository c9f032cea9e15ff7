"""What a user should be told of a fit: faults of the data and the model that it shows, and what would fix them."""

import math
from collections.abc import Iterator

import numpy as np

from rbwave.arrays import EPSILON, Array
from rbwave.fitting.allowance import Allowance
from rbwave.fitting.data import Measurement, time_unit_of
from rbwave.fitting.mesh_errors import MeshErrors
from rbwave.fitting.noise import independent_samples
from rbwave.fitting.optimum import Optimum
from rbwave.fitting.projection import squares
from rbwave.fitting.refits import best_refit
from rbwave.fitting.widening import LARGE_ERROR, Widening
from rbwave.output.labels import with_unit
from rbwave.problem.tables.advice import set_key
from rbwave.records.measured import quoted
from rbwave.truth.mesh_note import error_text

#: A best fit within this share of its range from an end lies at the edge.
_EDGE = 1e-4
#: Without a stated noise, a misfit is poor above the first figure, and above the second unless it looks like noise.
_POOR, _SUSPECT = 0.5, 0.2
#: A stated noise level is rarely exact, so a misfit may exceed it by this factor.
_NOISE_MARGIN = 1.2
#: The tolerance that is advised aims at this bound on the traces, and at a fifth of the present one at most.
_AIMED_BOUND = 0.005
#: Round-off stops most trainings near this tolerance.
_FINEST_TOL = 1e-8
_CHECK = "check the units, the source, the receivers' names and places, the parameters' ranges and the noise level"


def is_poor(allowance: Allowance) -> bool:
    best, noise, residual = allowance.best, allowance.misfit.options.noise, allowance.optimum.linear.residual
    if allowance.least > _POOR:
        return True
    if noise is not None:
        return bool(allowance.least > allowance.allowed(best, min(1.0, _NOISE_MARGIN * noise))[0])
    shaped = independent_samples(residual) < residual.size / 4
    return bool(shaped and np.sqrt(allowance.optimum.costs[0]) > allowance.allowed(best, _SUSPECT)[0])


def _option_advice(measurement: Measurement, optimum: Optimum) -> str:
    """Name the options that explain most of the misfit when the fit is repeated with them. Empty if none do."""
    refit = best_refit(measurement, optimum)
    if refit is None:
        return ""
    misfit = f"a misfit of {100 * math.sqrt(refit.optimum.costs[0] + refit.optimum.scatter(measurement)):.2g}%"
    if not refit.optimum.leaves_signal:
        return f"{refit.flags} would explain it, and leave {misfit}"
    if refit.left < 0.5:
        return f"{refit.flags} would explain most of it, but leave {misfit} that still looks like signal"
    return ""


def _misfit_warning(allowance: Allowance, poor: bool, advice: str) -> Iterator[str]:
    """Where the model's errors could cause the misfit, their own warnings say what to do."""
    optimum = allowance.optimum
    finding = f"the misfit of {allowance.least:.1%} looks like signal and not like noise"
    stated = _NOISE_MARGIN * (optimum.misfit.options.noise or 0.0)
    if poor:
        yield f"the best fit explains the data poorly, with a misfit of {allowance.least:.1%}; {advice or _CHECK}"
    elif advice:
        yield f"{finding}; {advice}"
    elif optimum.signal > stated + allowance.best.error[0]:
        yield (
            f"{finding}; no option explains it, so check the problem's geometry, materials and source, "
            "or give --noise if it is noise"
        )


def _disguised_delay(optimum: Optimum) -> Iterator[str]:
    misfit, evaluator, changes = optimum.misfit, optimum.misfit.waveforms.evaluator, optimum.disguise
    if changes is None:
        return
    axis = int(np.argmax(np.abs(changes / (misfit.high - misfit.low)[: len(changes)])))
    name, time = list(evaluator.box.ranges)[axis], float(f"{misfit.waveforms.band.period / 10:.1g}")
    late = with_unit(f"{time:g}", time_unit_of(evaluator))
    moved = with_unit(f"{time * changes[axis]:.2g}", evaluator.box.units.get(name))
    if misfit.reach:
        yield (
            f"the data can hardly tell a delay from a change of {name}, so go by its range and not by the best fit; "
            "record a second arrival, or measure the delay and the wavelet"
        )
    elif misfit.options.shift is None:
        yield (
            f"a trigger delay would pass for a change of the parameters: each {late} would move {name} by {moved}, "
            "which the ranges do not allow for; give the delay with --shift (0 if none), or fit it with --shift auto"
        )


def _is_clipped(values: Array, times: Array, channel: int, optimum: Optimum) -> bool:
    """Whether samples pile up at an extreme value, as those of a round peak do not, where the model goes further."""
    for sign, extreme in ((1, values.max()), (-1, values.min())):
        at_extreme = values == extreme
        if (count := np.count_nonzero(at_extreme)) < 3 or abs(extreme - values.mean()) <= np.ptp(values) / 10:
            continue
        nearest = (
            values.max(where=~at_extreme, initial=-np.inf)
            if sign > 0
            else values.min(where=~at_extreme, initial=np.inf)
        )
        if count > 2.5 * np.count_nonzero(values == nearest):
            places = times[at_extreme][:: 1 + count // 10_000] - optimum.misfit.samples.shift
            model = optimum.traces(places)[channel] + optimum.offsets[channel]
            if np.max(sign * (model - extreme)) > np.ptp(values) / 200:
                return True
    return False


def _clipping(measurement: Measurement, optimum: Optimum) -> Iterator[str]:
    part = optimum.misfit.samples.part
    clipped = [
        name
        for number, name in enumerate(measurement.channels)
        if _is_clipped(measurement.values[number, part], measurement.times[part], number, optimum)
    ]
    if clipped:
        yield (
            f"{quoted(clipped)} seems clipped: its peaks are cut off at one value, which distorts the fit; "
            "record with less gain, or leave those times out with --window"
        )


def _coarse_mesh(allowance: Allowance, errors: MeshErrors, widened: Widening) -> Iterator[str]:
    names = allowance.misfit.waveforms.names
    fix = f"train on a finer mesh, or in its place {set_key('discretization.accuracy', 'a smaller value')}"
    if allowance.mesh_error <= LARGE_ERROR and not widened.by_mesh:
        return
    places = {"at the best fit": errors.at_best_fit, "at the worst point that training found": errors.in_training}
    figures = " and ".join(
        f"{error_text(max(map(error.of, names)), 'estimate' if error.traces else error.kind)} {place}"
        for place, error in places.items()
        if error
    )
    finding = f"a trace's error against the exact wave is {figures}"
    if allowance.mesh_error >= 1:
        unknown = [name for name, error in zip(names, allowance.mesh, strict=True) if error >= 1]
        yield f"the mesh is too coarse for {quoted(unknown or names)}, so nothing can be ruled out: {finding}; {fix}"
    elif allowance.mesh_error > LARGE_ERROR:
        yield f"the mesh's error is large, and widens the ranges but not the standard deviations: {finding}; {fix}"
    else:
        yield f"the mesh's error widens the ranges: {finding}; {fix}"


def _loose_bound(allowance: Allowance, widened: Widening) -> Iterator[str]:
    if not widened.by_reduction:
        return
    reached, stop_reason = allowance.misfit.waveforms.training_outcome
    if stop_reason:
        fix = f"training stopped above its tolerance: {stop_reason}"
    else:
        tol = reached * min(0.2, _AIMED_BOUND / max(widened.bound, EPSILON))
        fix = f"train again with --tol {10.0 ** math.floor(math.log10(max(tol, _FINEST_TOL))):g}"
    yield f"the fast model's error bound widens the ranges: on the traces it reaches {error_text(widened.bound)}; {fix}"


def _polarity(measurement: Measurement, optimum: Optimum) -> Iterator[str]:
    (residual, gains, _), data = optimum.linear, optimum.misfit.samples.values
    if not optimum.misfit.options.own_gains and gains[0] < 0:
        yield "the scale is negative, so the data have the opposite sign of the model; check the polarity"
    # The gain of a channel that holds only noise has any sign.
    elif (flipped := (gains < 0) & (squares(residual) < 0.7 * squares(data))).any():
        names = quoted([name for name, flag in zip(measurement.channels, flipped, strict=True) if flag])
        yield f"the gain of {names} is negative, so the data have the opposite sign of the model; check the polarity"


def _edges(optimum: Optimum, ends: Array) -> Iterator[str]:
    """In a valley that a fitted delay opens, the best fit may lie anywhere."""
    best = optimum.misfit.waveforms.evaluator.box.named(optimum.run.points[0])
    for (name, value), share, width in zip(best.items(), optimum.minima[0], ends[1] - ends[0], strict=False):
        if min(share, 1 - share) < _EDGE and not (optimum.misfit.reach and width == 1):
            yield f"the best fit {name}={value:g} lies at the edge of the trained range; train on a wider one"


def remarks(measurement: Measurement, allowance: Allowance, poor: bool, ends: Array) -> Iterator[str]:
    """Yield the warnings about the data and the options. ``ends`` are those of the ranges."""
    optimum = allowance.optimum
    clipping = list(_clipping(measurement, optimum))
    # An option could also absorb the mesh's error, and would then be advised for the wrong reason.
    suspect = poor or (not clipping and optimum.leaves_signal and optimum.signal > allowance.mesh_error)
    advice = _option_advice(measurement, optimum) if suspect else ""
    if not advice:
        # A fit that lacks an option often runs into an edge, which a wider range would not fix.
        yield from _edges(optimum, ends)
    if suspect:
        yield from _misfit_warning(allowance, poor, advice)
    if not poor:
        yield from _disguised_delay(optimum)
        yield from _polarity(measurement, optimum)
    yield from clipping


def model_errors(allowance: Allowance, errors: MeshErrors, widened: Widening) -> Iterator[str]:
    """Yield the warnings about the model's own errors."""
    yield from _loose_bound(allowance, widened)
    yield from _coarse_mesh(allowance, errors, widened)
