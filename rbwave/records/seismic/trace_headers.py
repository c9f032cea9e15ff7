"""The trace header of 240 bytes that SEG-Y and SU share: delays, positions, field records and kinds of trace."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import warn
from rbwave.records.measured import DEAD, Capture, Channel, Placement, loaded

HEADER_BYTES = 240
#: Each field's offset and type, under its name in Seismic Unix. From the offset 180 on, SU and SEG-Y differ.
_FIELDS = {
    "fldr": (8, "i4"),
    "trid": (28, "i2"),
    "offset": (36, "i4"),
    "gelev": (40, "i4"),
    "selev": (44, "i4"),
    "sdepth": (48, "i4"),
    "scalel": (68, "i2"),
    "scalco": (70, "i2"),
    "sx": (72, "i4"),
    "sy": (76, "i4"),
    "gx": (80, "i4"),
    "gy": (84, "i4"),
    "counit": (88, "i2"),
    "delrt": (108, "i2"),
    "ns": (114, "u2"),
    "dt": (116, "u2"),
    "igc": (120, "i2"),
    "trwf": (168, "i2"),
    "d1": (180, "f4"),
    "f1": (184, "f4"),
    "transduction_mantissa": (204, "i4"),
    "transduction_exponent": (208, "i2"),
    "transduction_unit": (210, "i2"),
    "time_scalar": (214, "i2"),
}
_FLAGS = {
    2: DEAD,
    3: DEAD,
    4: "time break",
    5: "uphole",
    6: "sweep",
    7: "timing",
    8: "water break",
    **dict.fromkeys((9, 10), "source signature"),
    **dict.fromkeys(range(18, 23), "vibrator"),
}
#: The codes of the coordinates' units that are angles.
_ARC_SECONDS = 2
_DEGREES = 3
_DEGREES_MINUTES_SECONDS = 4


def header_type(order: str) -> np.dtype:
    """Return the type of a header in the byte order "<" or ">"."""
    offsets = [offset for offset, _ in _FIELDS.values()]
    formats = [order + kind for _, kind in _FIELDS.values()]
    return np.dtype({"names": list(_FIELDS), "formats": formats, "offsets": offsets, "itemsize": HEADER_BYTES})


def first_sample_count(content: Array, order: str) -> int:
    """Return the number of samples that the header at the start of these bytes states."""
    return int(content[:HEADER_BYTES].view(header_type(order))["ns"][0])


def split_traces(content: Array, order: str, sample_type: str, count: int, padding: int = 0) -> tuple[Array, Array]:
    """View bytes as headers and samples (trace, sample). ``padding`` bytes of further headers lie between the two."""
    rows = content.reshape(-1, HEADER_BYTES + padding + count * np.dtype(sample_type).itemsize)
    headers = rows[:, :HEADER_BYTES].view(header_type(order))[:, 0]
    return headers, rows[:, HEADER_BYTES + padding :].view(order + sample_type)


def scaled(values: Array, scalars: Array) -> Array:
    """Apply SEG-Y's scalars: a positive one multiplies, a negative one divides, and 0 stands for 1."""
    sizes = np.maximum(np.abs(scalars.astype(float)), 1.0)
    return np.where(scalars < 0, values / sizes, values * sizes)


def _in_degrees(angles: Array, code: int) -> Array:
    if code == _DEGREES_MINUTES_SECONDS:
        sizes = np.abs(angles)
        return np.sign(angles) * (sizes // 10_000 + sizes // 100 % 100 / 60 + sizes % 100 / 3600)
    return angles / 3600 if code == _ARC_SECONDS else angles


def _nan_if_unstated(values: Array) -> Array:
    return values if values.any() else np.full(values.shape, np.nan)


def _placements(headers: Array, unit: str | None) -> list[Placement]:
    """Return the positions of each trace. Fields that are zero throughout the file state nothing."""
    plane = scaled(np.array([headers[name] for name in ("sx", "sy", "gx", "gy")]), headers["scalco"])
    if plane.any() and (code := int(headers["counit"][0])) in (_ARC_SECONDS, _DEGREES, _DEGREES_MINUTES_SECONDS):
        plane = _in_degrees(plane, code)
        unit = "deg"
    elevations = np.array([headers["selev"] - headers["sdepth"].astype(float), headers["gelev"]])
    heights = _nan_if_unstated(scaled(elevations, headers["scalel"]))
    plane = _nan_if_unstated(plane)
    offsets = _nan_if_unstated(headers["offset"])
    sources = np.column_stack([*plane[:2], heights[0]]).tolist()
    receivers = np.column_stack([*plane[2:], heights[1]]).tolist()
    return [Placement(*positions, unit) for positions in zip(sources, receivers, offsets.tolist(), strict=True)]


def survey_capture(
    label: str, headers: Array, traces: Sequence[Array], starts: Array, intervals: Array, length_unit: str | None
) -> Capture:
    """Make the capture of traces whose ``starts`` and ``intervals`` are in microseconds."""

    @cache
    def times(start: float, interval: float, count: int) -> Array:
        return (start + interval * np.arange(count)) / 1e6

    flags = {index: _FLAGS[code] for index, code in enumerate(headers["trid"].tolist()) if code in _FLAGS}
    gains = np.unique(np.delete(headers["igc"], list(flags)))
    if len(gains) > 1:
        warn(f"{label}: the traces' gains of {gains[0]} to {gains[-1]} dB are not undone; fit with --gain each")
    for index in np.flatnonzero(headers["trwf"]).tolist():
        traces[index][:] = np.ldexp(traces[index], -int(headers["trwf"][index]))
    channels = [
        Channel(times(start, interval, len(trace)), trace, "s", placement=placement)
        for trace, start, interval, placement in zip(
            traces, starts.tolist(), intervals.tolist(), _placements(headers, length_unit), strict=True
        )
    ]
    records = headers["fldr"].tolist() if headers["fldr"].any() else ()
    return loaded(label, [""] * len(channels), channels)._replace(flags=flags, records=records)
