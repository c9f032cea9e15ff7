"""A measurement is read from a file or from Python, matched to the receivers, and put in the model's unit of time."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError, suggest
from rbwave.fitting.options import Options
from rbwave.forward.protocol import ForwardModel
from rbwave.records import units
from rbwave.records.matching import match_channels
from rbwave.records.measured import MeasuredTraces, converted, in_units
from rbwave.records.reading import read_matched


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


def _require_receivers(names: tuple[str, ...], receivers: tuple[str, ...]) -> None:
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


def measurement_of(source: Any, model: ForwardModel, options: Options) -> Measurement:
    """Read anything that `Model.fit` takes as its traces."""
    parameters = list(model.box.ranges)
    if isinstance(source, str | os.PathLike):
        traces, channels = read_matched(source, model.names, parameters, options.channels, options.time_unit)
        values = traces.values
    else:
        traces = _with_time_unit(_from_python(source), options.time_unit)
        if not isinstance(source, MeasuredTraces) and not options.channels:
            _require_receivers(traces.names, model.names)
        channels = match_channels(traces, model.names, options.channels, parameters)
        rows = [traces.names.index(name) for name in channels]
        values = traces.values if rows == list(range(len(traces.names))) else traces.values[rows]
    return Measurement(in_units(traces, model.time_unit), values, channels, traces.label)
