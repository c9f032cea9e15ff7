"""A measurement is read from a file or from Python, matched to the receivers, and put in the model's unit of time."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError, suggest
from rbwave.fitting.options import Options
from rbwave.fitting.shots import shot_channels, shots_of
from rbwave.fitting.waveforms import Waveforms
from rbwave.forward.protocol import ForwardModel
from rbwave.records import units
from rbwave.records.matching import match_channels
from rbwave.records.measured import Channel, MeasuredTraces, assemble, chosen_channels, converted, in_units
from rbwave.records.reading import read_matched

#: A band must leave each channel so many rows.
_MIN_BAND_ROWS = 8


@dataclass(frozen=True, eq=False)
class Measurement:
    """A measurement holds the channels that have a receiver."""

    #: They increase, are in the model's unit, and count from the instrument's zero.
    times: Array
    #: (channel, sample).
    values: Array
    #: The receiver of each channel.
    channels: dict[str, str]
    label: str
    #: These are the recordings as they were read, under the names of the model's traces.
    recordings: tuple[MeasuredTraces, ...] = ()


def _from_python(source: Any) -> MeasuredTraces:
    try:
        if hasattr(source, "keys"):
            titles = [title for title in list(source.keys()) if title != "t"]
            arrays = source["t"], [source[title] for title in titles]
        else:
            titles = list(source.names)
            arrays = source.times, source.values
        times, values = (np.asarray(array, dtype=float) for array in arrays)
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            "traces: give a CSV file or another recording, the result of read_traces or model.traces, "
            "or equally long columns {'t': …, RECEIVER: …}"
        ) from None
    if times.ndim != 1 or values.shape != (len(titles), len(times)) or not values.size:
        raise InputError(f"traces: the values have the shape {values.shape}; give one row per receiver, of one query")
    if not (np.isfinite(times).all() and np.isfinite(values).all() and np.all(times[1:] > times[:-1])):
        raise InputError("traces: the times do not increase, or a number is not finite; leave those samples out")
    names = tuple(map(str, titles))
    if isinstance(source, MeasuredTraces):
        return replace(source, times=times, names=names, values=values)
    return MeasuredTraces(times, names, values)


def _with_time_unit(traces: MeasuredTraces, word: str | None) -> MeasuredTraces:
    if word is None:
        return traces
    try:
        unit = units.time_unit(str(word))
    except ValueError as error:
        raise InputError(f"{traces.label}: time_unit: {error}") from None
    if traces.time_unit is None:
        return replace(traces, times=converted(traces.times, unit, "s"), time_unit="s")
    if traces.written_unit not in (None, unit):
        raise InputError(f"{traces.label}: the times were in {traces.written_unit}, not in {unit}; leave out time_unit")
    return traces


def _require_receivers(names: tuple[str, ...], receivers: Sequence[str]) -> None:
    """Refuse a column without a receiver of its own: unlike a file's, typed columns are all meant to be used."""
    if len(set(names)) == len(names) and set(names) <= set(receivers):
        return
    taken = set()
    for name in names:
        try:
            receiver = match_channels(MeasuredTraces(np.empty(0), (name,), np.empty((1, 0))), receivers)[name]
        except InputError:
            receiver = None
        if receiver is None or receiver in taken:
            raise InputError(f"traces: {name!r} is no receiver, or given twice; {suggest(name, receivers)}")
        taken.add(receiver)


def _matched(
    source: Any, receivers: Sequence[str], model: ForwardModel, options: Options, shots: int = 1
) -> tuple[MeasuredTraces, dict[str, str]]:
    """Return a recording's traces under the names of these receivers of so many shots, and each channel's receiver."""
    parameters = list(model.box.ranges)
    if isinstance(source, str | os.PathLike):
        return read_matched(source, receivers, parameters, options.channels, options.time_unit, shots)
    traces = _with_time_unit(_from_python(source), options.time_unit)
    if not isinstance(source, MeasuredTraces) and not options.channels:
        _require_receivers(traces.names, receivers)
    channels = match_channels(traces, receivers, options.channels, parameters, shots)
    return chosen_channels(traces, channels), channels


def _channels_of_shot(channels: Mapping[str, str] | None, shot: str, shots: Sequence[str]) -> dict[str, str] | None:
    """Return the pairs that name this shot on either side, or none at all, without the shot's name."""
    others = tuple(f"{other}/" for other in shots if other != shot)
    pairs = [(str(channel), str(receiver)) for channel, receiver in (channels or {}).items()]
    prefix = f"{shot}/"
    return {
        channel.removeprefix(prefix): receiver.removeprefix(prefix)
        for channel, receiver in pairs
        if not (channel.startswith(others) or receiver.startswith(others))
    } or None


def _one_shot(source: Any, shot: str, model: ForwardModel, options: Options) -> tuple[MeasuredTraces, dict[str, str]]:
    """Match a recording of one shot, whose channels may have the names of the receivers or of the traces."""
    prefix = f"{shot}/"
    names = model.names[shot_channels(model, model.names)[shot]]
    own_options = replace(options, channels=_channels_of_shot(options.channels, shot, shots_of(model)))
    try:
        traces, channels = _matched(source, [name.removeprefix(prefix) for name in names], model, own_options)
    except InputError as error:
        try:
            return _matched(source, names, model, options)
        except InputError:
            raise error from None
    traces = replace(traces, names=tuple(prefix + name for name in traces.names))
    return traces, {prefix + channel: prefix + receiver for channel, receiver in channels.items()}


def _is_by_shot(source: Any) -> bool:
    """Tell a dict of recordings from one of columns."""
    return isinstance(source, Mapping) and any(
        isinstance(value, str | os.PathLike | Mapping) or hasattr(value, "times") or hasattr(value, "columns")
        for value in source.values()
    )


def check_shots(source: Any, shots: Sequence[str], label: str) -> None:
    """Refuse data for a shot that is not among these, which belong to the problem or the model with this label."""
    for shot in source if _is_by_shot(source) else ():
        if not shots:
            raise InputError(
                f"{label}: there are data for the shot {shot!r}, but the problem has no shots; give one measurement "
                f'without a name, or add shot = "{shot}" to its sources'
            )
        if shot not in shots:
            raise InputError(f"{label}: there is no shot {shot!r}; {suggest(str(shot), shots)}")


def _recordings(source: Any, model: ForwardModel, options: Options) -> list[tuple[MeasuredTraces, dict[str, str]]]:
    """Match each recording to the model's traces, in the order of the shots."""
    shots = shots_of(model)
    check_shots(source, shots, model.label)
    if _is_by_shot(source):
        return [_one_shot(source[shot], shot, model, options) for shot in shots if shot in source]
    if len(shots) == 1:
        return [_one_shot(source, shots[0], model, options)]
    return [_matched(source, model.names, model, options, len(shots) or 1)]


def _joined(recordings: Sequence[MeasuredTraces], label: str, unit: str | None) -> tuple[Array, Array]:
    """Return one set of times in this unit, and the values of all recordings there."""
    axes = [in_units(traces, unit) for traces in recordings]
    if len(recordings) == 1:
        return axes[0], recordings[0].values
    channels = [
        Channel(times, row, None) for times, traces in zip(axes, recordings, strict=True) for row in traces.values
    ]
    return assemble(channels, label)[:2]


def _check_band(measurement: Measurement, model: ForwardModel, options: Options) -> None:
    """Refuse a band that misses the model's wave, or holds too few of the data's frequencies."""
    assert options.band is not None
    low, high = options.band
    spectrum = Waveforms(model, list(measurement.channels.values())).band
    lowest = spectrum.strong[0]
    highest = max(spectrum.top, spectrum.strong[-1])
    unit = f" cycles per {model.time_unit}" if model.time_unit else ""
    if low >= highest or high <= lowest:
        raise InputError(
            f"the band {low:g}:{high:g} is empty, since the problem's wave has frequencies from {lowest:.2g} to "
            f"{highest:.2g}{unit}; give a band among those"
        )
    first, last = options.span(model.duration)
    length = min(last - first, np.ptp(measurement.times))
    nyquist = (len(measurement.times) - 1) / (2 * np.ptp(measurement.times) or 1.0)
    needed = max(_MIN_BAND_ROWS, (2 * len(model.box) + 4) / len(measurement.values)) / (2 * length or 1.0)
    if min(high, nyquist) - low < needed:
        raise InputError(
            f"{measurement.label}: the band {low:g}:{high:g} holds too few of the data's frequencies, which end at "
            f"{nyquist:.3g}{unit}; give one below that, and at least {needed:.2g} wide"
        )


def _check_free_wavelet(measurement: Measurement, model: ForwardModel) -> None:
    for shot, channels in shot_channels(model, list(measurement.channels.values())).items():
        if channels.stop - channels.start == 1:
            raise InputError(
                f"{measurement.label}: {f'the shot {shot!r} has' if shot else 'the data have'} only one channel, which "
                "a free wavelet would explain at any parameters; record a second one, or use --wavelet-filter instead"
            )


def measurement_of(source: Any, model: ForwardModel, options: Options) -> Measurement:
    """Read anything that `Model.fit` takes as its traces, and check the options that depend on it."""
    recordings, matches = zip(*_recordings(source, model, options), strict=True)
    label = ", ".join(dict.fromkeys(traces.label for traces in recordings))
    channels = {channel: receiver for match in matches for channel, receiver in match.items()}
    measurement = Measurement(*_joined(recordings, label, model.time_unit), channels, label, recordings)
    if options.band is not None:
        _check_band(measurement, model, options)
    if options.free_wavelet:
        _check_free_wavelet(measurement, model)
    return measurement
