"""Recordings in NPZ, NPY and MAT files."""

from collections.abc import Sequence

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import PathLike, atomic_path
from rbwave.records.measured import Capture, Request, loaded
from rbwave.records.numpy_matlab.array_files import array_format, read_arrays
from rbwave.records.numpy_matlab.variables import Variables
from rbwave.records.text.table import MAX_NUMBERS
from rbwave.records.text.titles import is_generic


def _has_samples(fields: dict[str, Array]) -> bool:
    return any(array.size > 1 and array.dtype.kind in "iuf" for array in fields.values())


def open_arrays(path: PathLike, request: Request) -> Capture:
    """Read one recording. Where structures repeat their fields, as a scope saves its channels, each stands alone."""
    label = str(path)
    structures: dict[str, dict[str, Array]] = {}
    # A dot in the name of an NPZ's array, as in "ch.1" or "x=0.5", marks no field.
    has_structures = array_format(path) != "NPZ"
    for name, array in read_arrays(path, MAX_NUMBERS).items():
        structure, _, field = name.rpartition(".") if has_structures else ("", "", name)
        if isinstance(array, np.ndarray):
            structures.setdefault(structure, {})[field] = array
    recordings = {name: fields for name, fields in structures.items() if _has_samples(fields)}
    common: dict[str, Array] = {}
    for fields in (fields for name, fields in structures.items() if name not in recordings):
        for field, array in fields.items():
            if field in common and array.dtype.kind in "iuf" and not np.array_equal(array, common[field]):
                raise InputError(f"{path}: several structures have a field {field!r}; save it beside the samples only")
            common[field] = array
    merged = {field: array for fields in recordings.values() for field, array in fields.items()}
    if len(merged) == sum(map(len, recordings.values())):
        return Variables(label, common | merged, request).capture()
    titles = []
    channels = []
    for name, fields in recordings.items():
        capture = Variables(f"{label}: {name}" if name else label, common | fields, request).capture()
        is_alone = len(capture.titles) == 1 and is_generic(capture.titles[0])
        for number, title in enumerate(capture.titles, 1):
            titles.append(name.rpartition(".")[2] if is_alone else f"{name}.{title or number}".removeprefix("."))
        channels += capture.load(capture.columns)
    return loaded(label, titles, channels)


def write_npz(path: PathLike, times: Array, names: Sequence[str], values: Array, time_unit: str | None) -> None:
    with atomic_path(path) as temporary, temporary.open("wb") as stream:
        np.savez(stream, t=times, names=np.array(names, dtype=str), values=values, time_unit=time_unit or "")
