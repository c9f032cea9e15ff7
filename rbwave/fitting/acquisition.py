"""The problem's sources and receivers are looked up here, and compared with the positions that a file states."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.fitting.shots import shot_channels
from rbwave.forward.protocol import ForwardModel
from rbwave.output.labels import with_unit
from rbwave.problem.physics import Physics
from rbwave.records.measured import MeasuredTraces
from rbwave.records.units import METRES

#: Two distances agree within this fraction of the largest one.
_TOLERANCE = 0.01
#: This is the length of a degree of latitude, in metres.
_DEGREE = 111_195.0


def stated_wavelet(model: ForwardModel, point: Array, shot: str, times: Array) -> Array:
    """Return the wavelet of a shot's first source at even times from 0 on, or a unit impulse if there is none."""
    problem = model.problem
    if isinstance(problem, Physics):
        terms = problem.acquisition_at(model.box.named(point))[0]
        wavelets = [term.wavelet for term in terms if term.wavelet and term.shot in (shot, "")]
    else:
        # Users' matrices have sources too, and a closed form has no problem at all.
        wavelets = [source.wavelet for source in getattr(getattr(problem, "data", None), "sources", ())]
    for wavelet in wavelets:
        # A model file has lost its Python functions.
        with suppress(InputError):
            return wavelet.values(times)
    return np.eye(1, len(times))[0]


def _in_metres(positions: Array, origin: Array) -> Array:
    """Map longitudes, latitudes and elevations to a plane around the origin."""
    return (positions - origin) * [_DEGREE * np.cos(np.radians(origin[1])), _DEGREE, 1.0]


def _distances(steps: Array) -> list[Array]:
    """Return the lengths of steps (channel, axis), with and without the last axis. They are NaN if nothing is known."""
    parts = [steps, steps[:, :-1]] if steps.shape[1] > 1 else [steps]
    return [np.where(np.isnan(part).all(axis=1), np.nan, np.sqrt(np.nansum(part**2, axis=1))) for part in parts]


def _contradiction(stated: list[Array], modelled: list[Array], slack: float) -> tuple[int, float, float] | None:
    """Return the worst channel with its two distances, unless some way to measure them makes all channels agree."""
    findings = []
    for in_file in stated:
        # Files fill the fields that nobody has set with one number.
        if not np.nan_to_num(in_file).any():
            continue
        for in_problem in modelled:
            gaps = np.nan_to_num(np.abs(in_file - in_problem))
            if gaps.max() <= slack + _TOLERANCE * np.nanmax(in_file):
                return None
            worst = int(gaps.argmax())
            findings.append((gaps[worst], worst, float(in_file[worst]), float(in_problem[worst])))
    return min(findings)[1:] if findings else None


def _comparisons(
    traces: MeasuredTraces, channels: slice, source: Array | None, receivers: Array, unit: str | None
) -> Iterator[tuple[str, tuple[int, float, float] | None]]:
    """Yield what one shot's distances are measured from, with their `_contradiction`."""
    unknown = np.full((len(traces.names), 3), np.nan)
    sources, sensors = (
        (unknown if positions is None else positions)[channels]
        for positions in (traces.source_positions, traces.receiver_positions)
    )
    stated_unit = traces.position_unit
    if stated_unit == "deg":
        origin = np.nan_to_num(sensors[0])
        sources, sensors = (_in_metres(positions, origin) for positions in (sources, sensors))
        stated_unit = "m"
    factor = METRES[stated_unit] / METRES[unit] if unit and stated_unit in METRES else 1.0
    if source is not None:
        modelled = _distances(receivers - source)
        stated = _distances(factor * (sensors - sources))
        slack = 0.0
        if traces.offsets is not None and not np.nan_to_num(stated[-1]).any():
            offsets = np.abs(traces.offsets[channels])
            stated = [factor * offsets]
            # SEG-Y and SU hold only whole numbers there.
            slack = 0.0 if np.nansum(offsets % 1) else factor
        yield "the source", _contradiction(stated, modelled, slack)
    stated = _distances(factor * (sensors - sensors[0]))
    yield repr(traces.names[channels][0]), _contradiction(stated, _distances(receivers - receivers[0]), 0.0)


def position_warnings(recordings: tuple[MeasuredTraces, ...], model: ForwardModel, point: Array) -> Iterator[str]:
    """Warn of each recording whose positions contradict the problem's at this point. Its names are the model's.

    Only distances are compared, so a file may have another origin and other axes.
    """
    placed = [
        traces
        for traces in recordings
        if any(stated is not None for stated in (traces.receiver_positions, traces.offsets))
    ]
    if not placed or not isinstance(problem := model.problem, Physics):
        return
    terms, receivers = problem.acquisition_at(model.box.named(point))
    centers = {receiver.name: receiver.center for receiver in receivers}
    unit = problem.units.length
    for traces in placed:
        for shot, channels in shot_channels(model, traces.names).items():
            names = traces.names[channels]
            places = {getattr(term.shape, "center", None) for term in terms if term.shot in (shot, "")}
            source = np.array(places.pop()) if len(places) == 1 and None not in places else None
            sensors = np.array([centers[name.removeprefix(f"{shot}/") if shot else name] for name in names])
            for origin, found in _comparisons(traces, channels, source, sensors, unit):
                if found:
                    stated, modelled = (with_unit(f"{distance:.4g}", unit) for distance in found[1:])
                    yield (
                        f"the file {traces.label} puts {names[found[0]]!r} {stated} from {origin}, and the problem "
                        f"{modelled}; check the problem's positions, the order of the channels, and the shot"
                    )
                    break
