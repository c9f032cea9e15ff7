"""A measurement, from a file or from Python, with its channels matched to the receivers and in the model's units."""

import json
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError, suggest
from rbwave.fitting.options import Options
from rbwave.online.evaluator import Evaluator
from rbwave.records import units
from rbwave.records.matching import match_channels
from rbwave.records.measured import MeasuredTraces, converted, in_units
from rbwave.records.reading import read_matched


@dataclass(frozen=True, eq=False)
class Measurement:
    #: Increasing, in the model's units, from the instrument's zero.
    times: Array
    #: (channel, sample).
    values: Array
    #: The receiver of each channel.
    channels: dict[str, str]
    label: str

    @property
    def receivers(self) -> tuple[str, ...]:
        return tuple(self.channels.values())


def time_unit_of(evaluator: Evaluator) -> str | None:
    """Without the problem itself, which takes long to load."""
    return json.loads(evaluator.contents.problem_json).get("units", {}).get("time")


def _from_python(source: Any) -> MeasuredTraces:
    try:
        if hasattr(source, "keys"):
            titles = [title for title in list(source.keys()) if title != "t"]
            given = source["t"], [source[title] for title in titles]
        else:
            titles, given = list(source.names), (source.times, source.values)
        times, values = (np.asarray(each, dtype=float) for each in given)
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


def _with_unit(traces: MeasuredTraces, word: str | None) -> MeasuredTraces:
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
    """Whoever types the columns means each of them."""
    taken = set()
    for name in () if len(set(names)) == len(names) and set(names) <= set(receivers) else names:
        try:
            receiver = match_channels(MeasuredTraces(np.empty(0), (name,), np.empty((1, 0))), receivers)[name]
        except InputError:
            receiver = None
        if receiver is None or receiver in taken:
            raise InputError(f"traces: {name!r} is no receiver, or given twice; {suggest(name, receivers)}")
        taken.add(receiver)


def measurement_of(source: Any, evaluator: Evaluator, options: Options) -> Measurement:
    receivers, parameters = evaluator.observers[0].trace_space.names, list(evaluator.box.ranges)
    if isinstance(source, str | os.PathLike):
        traces, channels = read_matched(source, receivers, parameters, options.channels, options.time_unit)
        values = traces.values
    else:
        traces = _with_unit(_from_python(source), options.time_unit)
        if not isinstance(source, MeasuredTraces) and not options.channels:
            _require_receivers(traces.names, receivers)
        channels = match_channels(traces, receivers, options.channels, parameters)
        rows = [traces.names.index(name) for name in channels]
        values = traces.values if rows == list(range(len(traces.names))) else traces.values[rows]
    return Measurement(in_units(traces, time_unit_of(evaluator)), values, channels, traces.label)
