"""Seismic Unix files: SEG-Y's traces in either byte order, without a file header."""

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError, warn
from rbwave.files import PathLike
from rbwave.records.file_bytes import file_size, mapped_bytes
from rbwave.records.measured import Capture, Request
from rbwave.records.sample_rates import shortest_decimal
from rbwave.records.seismic.trace_headers import HEADER_BYTES, first_sample_count, split_traces, survey_capture
from rbwave.records.text.table import check_count

#: SU's codes for spectra, depth sections and packed samples.
_NOT_TIME_SERIES = (*range(111, 119), 121, 122, 123, 130, 201, 202)
#: Outside these sizes, in seconds, the floats d1 and f1 are what is left of SEG-Y's integers in the same bytes.
_PLAUSIBLE = (1e-14, 1e6)
#: So many traces are examined for the byte order.
_EXAMINED = 256


def _readings(path: PathLike) -> list[tuple[Array, Array]]:
    """Return the headers and the samples, in each byte order that divides the file into traces of one length."""
    if file_size(path) <= HEADER_BYTES:
        return []
    content = mapped_bytes(path)
    readings = []
    for order in "<>":
        count = first_sample_count(content, order)
        if count and len(content) % (HEADER_BYTES + 4 * count) == 0:
            headers, samples = split_traces(content, order, "f4", count)
            if (headers["ns"][:_EXAMINED] == count).all():
                readings.append((headers, samples))
    return readings


def is_su(path: PathLike, start: bytes) -> bool:
    """Say whether the file has the structure of SU, which has no signature. No text has eight zero bytes in a row."""
    return bytes(8) in start[:HEADER_BYTES] and bool(_readings(path))


def _exponent_spread(samples: Array) -> float:
    """Measure how wrong a byte order looks. In the wrong one, the floats' exponents are random, or zero."""
    exponents = samples[:_EXAMINED].view(samples.dtype.str.replace("f", "u"))
    exponents = (exponents[exponents != 0] >> 23 & 0xFF).astype(float)
    return float(exponents.std() + 255 * np.mean(exponents < 2)) if len(exponents) else 0.0


def _microseconds(seconds: Array) -> Array:
    """Convert seconds in single precision to microseconds. What is not plausible becomes zero."""
    with np.errstate(invalid="ignore"):
        is_plausible = (_PLAUSIBLE[0] < np.abs(seconds)) & (np.abs(seconds) < _PLAUSIBLE[1])
    distinct, numbers = np.unique(np.where(is_plausible, seconds, 0), return_inverse=True)
    return 1e6 * shortest_decimal(distinct)[numbers]


def _refined(whole: Array, exact: Array, step: float, name: str, label: str) -> Array:
    """Prefer SU's floats for the interval or the delay, where they agree with SEG-Y's whole numbers."""
    agrees = (whole == 0) | (np.abs(exact - whole) < step)
    for row in np.flatnonzero((exact != 0) & ~agrees)[:1]:
        conflict = f"{name} is {exact[row]:g} µs, but SEG-Y's field has {whole[row]:g} µs"
        warn(f"{label}: {conflict}, which is taken; check both")
    return np.where((exact != 0) & agrees, exact, whole)


def open_su(path: PathLike, request: Request) -> Capture:
    """Read an SU file. Times count from the shot: a trace starts at its delay."""
    label = str(path)
    readings = _readings(path)
    if not readings:
        raise InputError(f"{path}: is cut short, or no SU file with traces of one length; copy or save it again")
    headers, samples = min(readings, key=lambda reading: _exponent_spread(reading[1]))
    check_count(label, samples.size)
    if (headers["ns"] != samples.shape[1]).any():
        raise InputError(f"{path}: its traces differ in length, which SU does not allow; save them as SEG-Y")
    for code in np.intersect1d(headers["trid"], _NOT_TIME_SERIES)[:1]:
        raise InputError(f"{path}: has trid={code}, so it holds spectra, depths or packed data; save the time series")
    intervals = _refined(headers["dt"].astype(float), _microseconds(headers["d1"]), 1.0, "d1", label)
    if not (intervals > 0).all():
        raise InputError(f"{path}: a trace has no sample interval; set it with sushw key=dt")
    starts = _refined(1e3 * headers["delrt"], _microseconds(headers["f1"]), 1e3, "f1", label)
    with np.errstate(invalid="ignore"):
        return survey_capture(label, headers, list(samples.astype(float)), starts, intervals, None)
