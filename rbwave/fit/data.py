"""Measured traces, from a file or from Python, checked against the model's recording."""

import os
from typing import Any

import numpy as np

from rbwave.errors import InputError, suggest, warn
from rbwave.online.traces import Observer
from rbwave.records.series import read_matched
from rbwave.records.titles import match_names
from rbwave.records.traces import MeasuredTraces, in_units

#: An overlap below this share of the measured times, or of the duration, points to other units.
_LEAST_OVERLAP = 0.02
#: Rounded times may miss the ends by this share of the duration.
_SLACK = 1e-6


def _from_python(source: Any, receivers: tuple[str, ...]) -> MeasuredTraces:
    try:
        if hasattr(source, "keys"):
            titles = [title for title in list(source.keys()) if title != "t"]
            given = source["t"], [source[title] for title in titles]
        else:
            titles, given = list(source.names), (source.times, source.values)
        times, values = (np.asarray(each, dtype=float) for each in given)
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            "traces: give a CSV file, the result of model.traces, or equally long columns {'t': …, RECEIVER: …}"
        ) from None
    if times.ndim != 1 or values.shape != (len(titles), len(times)) or not values.size:
        raise InputError(f"traces: the values have the shape {values.shape}; give one row per receiver, of one query")
    if not (np.isfinite(times).all() and np.isfinite(values).all() and np.all(np.diff(times) > 0)):
        raise InputError("traces: the times do not increase, or a number is not finite; leave those samples out")
    names: list[str] = []
    for title, name in zip(titles, match_names(list(map(str, titles)), receivers), strict=True):
        if name is None or name in names:
            raise InputError(f"traces: {title!r} is no receiver, or given twice; {suggest(str(title), receivers)}")
        names.append(name)
    return MeasuredTraces(times, tuple(names), values)


def measured_traces(source: Any, observer: Observer, parameters: int) -> MeasuredTraces:
    """The samples that lie within the model's duration. They must outnumber the ``parameters`` to be fitted."""
    recording, is_file = observer.recorder, isinstance(source, str | os.PathLike)
    if is_file:
        data = read_matched(source, recording.names, list(observer.system.box.ranges))[0]
        data = MeasuredTraces(in_units(data, None), data.names, data.values)
    else:
        data = _from_python(source, recording.names)
    label, duration = source if is_file else "traces", recording.knots[-1]
    inside = np.abs(data.times / duration - 0.5) <= 0.5 + _SLACK
    times, values = np.clip(data.times[inside], 0.0, duration), data.values[:, inside]
    spans = f"the times run from {data.times[0]:g} to {data.times[-1]:g}, and the model's from 0 to {duration:g}"
    if inside.mean() < _LEAST_OVERLAP or np.ptp(times) < _LEAST_OVERLAP * duration:
        raise InputError(
            f"{label}: {spans}, so they hardly overlap; use the model's units (milliseconds for seconds?), "
            "and count from the source's t = 0"
        )
    if values.size < 2 * parameters + 2:
        raise InputError(f"{label}: {values.size} samples cannot fix {parameters} unknowns; give a finer recording")
    if not values.any():
        raise InputError(f"{label}: the traces are all zero within the model's duration; give a recording of the wave")
    if not inside.all():
        warn(f"{label}: {spans}; the {np.count_nonzero(~inside)} samples outside are left out")
    return MeasuredTraces(times, data.names, values)
