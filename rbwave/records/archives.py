"""NPZ, NPY and MAT files. Nothing in them is unpickled."""

import math
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import PathLike, atomic_path
from rbwave.records.rows import check_size
from rbwave.records.table import check_count
from rbwave.records.traces import Capture, Request
from rbwave.records.variables import Variables


def _leaves(value: Any, name: str = "") -> Iterator[tuple[str, Array]]:
    """The arrays in nested structures, each with its path."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if hasattr(value, "keys"):
        for field in value:
            if not field.startswith(("__", "#")):
                yield from _leaves(value[field], f"{name}\0{field}")
    elif (array := np.asarray(value) if not isinstance(value, list) else np.empty(0)).dtype != object:
        yield name, array
    elif all(isinstance(each, str) for each in array.flat):
        yield name, array.astype(str)


def _capture(path: PathLike, content: Any, request: Request) -> Capture:
    leaves = {tuple(name.split("\0")[1:]) or ("",): array for name, array in _leaves(content)}
    arrays = {name[-1]: array for name, array in leaves.items()}
    if len(arrays) < len(leaves):
        raise InputError(f"{path}: several structures have fields of one name; save 't', and an array per channel")
    return Variables(str(path), arrays, request).capture()


def open_npy(path: PathLike, request: Request) -> Capture:
    try:
        with Path(path).open("rb") as stream:
            return _capture(path, np.load(stream, allow_pickle=False), request)
    except ValueError as error:
        if "pickle" in str(error) and not isinstance(error, InputError):
            raise InputError(f"{path}: holds Python objects, which are not read; save numbers and strings") from None
        raise


def open_npz(path: PathLike, request: Request) -> Capture:
    with zipfile.ZipFile(path) as archive:
        check_size(path, sum(member.file_size for member in archive.infolist()))
    return open_npy(path, request)


def _from_hdf5(path: PathLike, group: Any) -> Any:
    """MATLAB's version 7.3, whose arrays are transposed and whose letters are integers."""
    import h5py

    if isinstance(group, h5py.Group):
        inside = [name for name in group if name[0] != "#" and isinstance(group.get(name, getlink=True), h5py.HardLink)]
        return {name: _from_hdf5(path, group[name]) for name in inside}
    check_count(str(path), group.size)
    if group.external or group.is_virtual or group.dtype.kind not in "iuf" or group.attrs.get("MATLAB_empty"):
        return np.empty(0)
    array = np.atleast_2d(group[()]).T
    return np.array(["".join(map(chr, row)) for row in array]) if group.attrs.get("MATLAB_class") == b"char" else array


def open_mat(path: PathLike, request: Request) -> Capture:
    import h5py
    from scipy.io import loadmat, whosmat

    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            return _capture(path, _from_hdf5(path, file), request)
    with Path(path).open("rb") as stream:
        check_count(str(path), sum(math.prod(shape) for _, shape, _ in whosmat(stream)))
        return _capture(path, loadmat(stream, simplify_cells=True), request)


def write_npz(path: PathLike, times: Array, names: Sequence[str], values: Array, time_unit: str | None) -> None:
    with atomic_path(path) as temporary, temporary.open("wb") as stream:
        np.savez(stream, t=times, names=np.array(names, dtype=str), values=values, time_unit=time_unit or "")
