"""What a user should be told of a fit: faults of the data that it shows, and the options that would mend them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.fit.allowance import Allowance, independent_samples
from rbwave.fit.data import Measurement, time_unit_of
from rbwave.fit.optimum import Optimum, find_optimum
from rbwave.fit.projection import TINY, squares
from rbwave.output.labels import with_unit
from rbwave.records.traces import quoted

#: A best fit within this share of its range from an end lies at the edge.
_EDGE = 1e-4
#: Without a stated noise, a misfit is poor above the first figure, and above the second unless it looks like noise.
_POOR, _SUSPECT = 0.5, 0.2
#: Errors of the mesh above this are worth a warning, and misfits below a fifth of it are not.
_LARGE = 0.05


def is_poor(allowance: Allowance) -> bool:
    best, noise, residual = allowance.best, allowance.misfit.options.noise, allowance.optimum.linear.residual
    if allowance.least > _POOR:
        return True
    if noise is not None:
        # A stated level is rarely exact.
        return bool(allowance.least > allowance.allowed(best, min(1.0, 1.2 * noise))[0])
    shaped = independent_samples(residual) < residual.size / 4
    return bool(shaped and np.sqrt(allowance.optimum.costs[0]) > allowance.allowed(best, _SUSPECT)[0])


def _flags(changes: dict[str, Any]) -> str:
    words = (f"--{name.replace('_', '-')}" + f" {value}" * (value is not True) for name, value in changes.items())
    return " ".join(words)


def _untried(optimum: Optimum) -> dict[str, Any]:
    options, waveforms = optimum.misfit.options, optimum.misfit.waveforms
    length = float(f"{min(2 * waveforms.band.period, waveforms.duration / 8):.2g}")
    untried = {
        "offset": not options.offset,
        "gain": options.scale is None and not options.own_gains and len(waveforms.names) > 1 and "each",
        "shift": not options.finds_shift and "auto",
        "wavelet_filter": options.scale is None and not options.wavelet_filter and length,
    }
    return {name: value for name, value in untried.items() if value}


def _explanation(measurement: Measurement, allowance: Allowance) -> str:
    """The fewest options that would explain a poor misfit, in words. Empty if none would."""
    misfit, untried = allowance.misfit, _untried(allowance.optimum)
    tried: dict[tuple[str, ...], Optimum | None] = {(): allowance.optimum}

    def left(names: tuple[str, ...]) -> float:
        """The mean square of the residual within the bins, over that of the data as they were fitted first."""
        if names not in tried:
            try:
                options = replace(misfit.options, **{name: untried[name] for name in names})
                tried[names] = find_optimum(measurement, misfit.waveforms, options)
            except InputError:
                tried[names] = None
        if (found := tried[names]) is None or found.costs[0] > _POOR**2:
            return np.inf
        samples = found.misfit.samples
        return (
            found.costs[0] * (samples.norm / misfit.samples.norm) ** 2 / (samples.values.size - found.misfit.unknowns)
        )

    # A filter costs most, and can stand in for a small shift. So it comes last, and is the first to be left out.
    first, names = allowance.optimum.costs[0] / misfit.samples.values.size, tuple(untried)
    simple = tuple(name for name in names if name != "wavelet_filter")
    names = simple if left(simple) < first / 4 and tried[simple].costs[0] < _SUSPECT**2 else names  # type: ignore[union-attr]
    if not names or not left(names) < first / 4:
        return ""
    enough = min(first / 4, max(3 * left(names), 1e-4 * first))
    for name in reversed(names):
        if left(fewer := tuple(each for each in names if each != name)) < enough:
            names = fewer
    found = tried[names]
    assert found is not None
    least = np.sqrt(found.costs[0] + found.scatter(measurement))
    return (
        f"{_flags({name: untried[name] for name in names})} would explain it, and leave a misfit of {100 * least:.2g}%"
    )


def _left_over(columns: Array, target: Array) -> Array:
    """What a least-squares fit by ``columns`` (column, …) leaves of ``target``."""
    columns = columns.reshape(len(columns), -1)
    columns = columns / (np.sqrt(squares(columns))[:, None] + TINY)
    return target.ravel() - np.linalg.lstsq(columns.T, target.ravel(), rcond=1e-8)[0] @ columns


def _small_faults(allowance: Allowance) -> Iterator[str]:
    """Options that would halve a misfit that is not poor, to first order."""
    optimum, misfit = allowance.optimum, allowance.misfit
    residual, slopes, roots = optimum.linear.residual, optimum.slopes, misfit.samples.roots
    if optimum.costs[0] < max(_LARGE / 5, 2 * allowance.best.error[0]) ** 2 or residual.size < 10 * misfit.unknowns:
        return
    model = residual + misfit.samples.values

    def without(rows: Array) -> Array:
        return residual - rows * (np.sum(rows * residual, axis=1) / (squares(rows) + TINY))[:, None]

    gained = {
        "offset": squares(without(np.broadcast_to(roots, residual.shape))).sum(),
        "gain": squares(without(model)).sum(),
        "shift": squares(_left_over(slopes, residual)),
    }
    plain = squares(_left_over(slopes[: misfit.dimension], residual))
    for name, value in _untried(optimum).items():
        if gained.get(name, np.inf) < plain / 4:
            yield f"{_flags({name: value})} would explain most of the misfit, and may change the result"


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


def _coarse_mesh(allowance: Allowance) -> Iterator[str]:
    waveforms, mend = allowance.misfit.waveforms, "train with a smaller discretization.accuracy or a finer mesh"
    unknown = [name for name, error in zip(waveforms.names, allowance.mesh, strict=True) if error >= 1]
    if allowance.mesh_error >= 1:
        yield f"the mesh is too coarse for {quoted(unknown or waveforms.names)}, so nothing can be ruled out; {mend}"
    elif allowance.mesh_error > _LARGE:
        yield (
            f"the mesh's error is large: the model's traces may be {allowance.mesh_error:.0%} off the exact wave's, "
            f"which the ranges allow for and the standard deviations do not; {mend}"
        )


def _polarity(measurement: Measurement, optimum: Optimum) -> Iterator[str]:
    (residual, gains, _), data = optimum.linear, optimum.misfit.samples.values
    if not optimum.misfit.options.own_gains and gains[0] < 0:
        yield "the scale is negative, so the data have the opposite sign of the model; check the polarity"
    # The gain of a channel that holds only noise has any sign.
    elif (flipped := (gains < 0) & (squares(residual) < 0.7 * squares(data))).any():
        names = quoted([name for name, flag in zip(measurement.channels, flipped, strict=True) if flag])
        yield f"the gain of {names} is negative, so the data have the opposite sign of the model; check the polarity"


def remarks(measurement: Measurement, allowance: Allowance, poor: bool) -> Iterator[str]:
    optimum = allowance.optimum
    if poor:
        mend = _explanation(measurement, allowance) or (
            "check the units, the source, the receivers' names and places, the parameters' ranges and the noise level"
        )
        yield f"the best fit explains the data poorly, with a misfit of {allowance.least:.1%}; {mend}"
    else:
        yield from _small_faults(allowance)
        yield from _disguised_delay(optimum)
        yield from _polarity(measurement, optimum)
    yield from _clipping(measurement, optimum)
    yield from _coarse_mesh(allowance)


def edges(optimum: Optimum, ends: Array) -> Iterator[str]:
    """``ends`` are those of the ranges. In a valley that a fitted delay opens, the best fit may lie anywhere."""
    best = optimum.misfit.waveforms.evaluator.box.named(optimum.run.points[0])
    for (name, value), share, width in zip(best.items(), optimum.minima[0], ends[1] - ends[0], strict=False):
        if min(share, 1 - share) < _EDGE and not (optimum.misfit.reach and width == 1):
            yield f"the best fit {name}={value:g} lies at the edge of the trained range; train on a wider one"
