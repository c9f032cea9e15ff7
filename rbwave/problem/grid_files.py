"""Arrays from NumPy, MATLAB and CSV files. Nothing is ever unpickled."""

import math
import os
import re
import warnings
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError, suggest
from rbwave.problem.schema import show

MAX_VALUES = 20_000_000
_TEXT = (".csv", ".tsv", ".txt", ".dat")


def _choose(shapes: dict[str, tuple[int, ...]], variable: str | None) -> str:
    """The named array, or the only one that is more than a number."""
    names = [name for name, shape in shapes.items() if math.prod(shape) > 1]
    if not names:
        raise InputError("holds no array of numbers; save the grid in it")
    if variable is None and len(names) > 1:
        raise InputError(f'holds the arrays {show(names)}; choose one with variable = "NAME"')
    if variable is not None and variable not in names:
        raise InputError(f"has no array {show(variable)}; {suggest(variable, [show(name)[1:-1] for name in names])}")
    name = variable or names[0]
    if (count := math.prod(shapes[name])) > MAX_VALUES:
        raise InputError(f"has {count:,} values; thin it to at most {MAX_VALUES:,}")
    return name


def _npy_shape(stream: IO[bytes]) -> tuple[int, ...]:
    formats = np.lib.format
    read = formats.read_array_header_1_0 if formats.read_magic(stream) == (1, 0) else formats.read_array_header_2_0
    shape, _, kind = read(stream)
    stream.seek(0)
    return shape if kind.kind in "biufc" else ()


def _npy(stream: IO[bytes], variable: str | None) -> Array:
    _choose({"": _npy_shape(stream)}, None)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _npz(stream: IO[bytes], variable: str | None) -> Array:
    with zipfile.ZipFile(stream) as archive:
        members = {name.removesuffix(".npy"): name for name in archive.namelist() if name.endswith(".npy")}
        name = _choose({name: _npy_shape(archive.open(member)) for name, member in members.items()}, variable)
        return _npy(archive.open(members[name]), None)


def _mat(stream: IO[bytes], variable: str | None) -> Array:
    from scipy.io import matlab

    if matlab.matfile_version(stream)[0] < 2:
        numeric = re.compile(r"double|single|logical|u?int\d+").fullmatch
        name = _choose({name: shape for name, shape, kind in matlab.whosmat(stream) if numeric(kind)}, variable)
        return matlab.loadmat(stream, variable_names=[name])[name]
    import h5py

    with h5py.File(stream) as file:
        inside = {name: file[name] for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)}
        arrays = {
            name: each
            for name, each in inside.items()
            if isinstance(each, h5py.Dataset) and not (each.external or each.is_virtual)
        }
        shapes = {name: each.shape for name, each in arrays.items() if each.attrs.get("MATLAB_class") != b"char"}
        # MATLAB writes its axes in reverse.
        return arrays[_choose(shapes, variable)][()].T


def _table(path: Path) -> Array:
    """Only values: a header or a column of coordinates could not be told from them."""
    # Imported here, so that opening a model does not pay for the table reader.
    from rbwave.records.rows import read_text
    from rbwave.records.table import Table, is_comment

    text = read_text(path, 2)
    if not (rows := [row for row in text.rows if not is_comment(row)]):
        raise InputError(f"{path}: holds no array of numbers; write the values, with a row for each x")
    width = max(len(row.cells) for row in rows)
    values = np.transpose(Table(text, None, rows, width).numbers(range(width))[1])
    for name, line in [("row", values[0]), ("column", values[:, 0])] if min(values.shape) > 2 else ():
        if np.array_equal(line, np.arange(len(line))):
            raise InputError(f"{path}: the first {name} counts 0, 1, 2, …, like an index; keep only the values")
    return values


_READERS = {".npy": _npy, ".npz": _npz, ".mat": _mat}


def read_array(path: Path, variable: str | None) -> Array:
    """``variable`` chooses among the arrays of a .npz or .mat file."""
    suffix = path.suffix.lower()
    if suffix not in (*_READERS, *_TEXT):
        raise InputError(f"{path}: is of no known kind; give a .npy, .npz, .mat or .csv file")
    if variable is not None and suffix not in (".npz", ".mat"):
        raise InputError(f"{path}: has no named arrays; remove the key variable")
    if not os.path.isfile(path):
        raise InputError(f"{path}: is no file; give its path from the problem file's folder")
    if suffix in _TEXT:
        return _table(path)
    try:
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            return _READERS[suffix](stream, variable)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except PermissionError as error:
        raise InputError(f"{path}: cannot read ({error.strerror}); allow reading it") from None
    except Exception:
        # The libraries raise many kinds of error on damaged files.
        raise InputError(f"{path}: is damaged, or no {suffix} file; save the array again") from None
