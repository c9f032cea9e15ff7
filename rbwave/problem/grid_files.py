"""Arrays from NumPy, MATLAB and CSV files. Nothing is ever unpickled."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import IO, Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError, suggest
from rbwave.problem.schema import show
from rbwave.text import marked_encoding, plain_lines

MAX_VALUES = 20_000_000
_TEXT = (".csv", ".tsv", ".txt", ".dat")


def _check_count(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_VALUES:
        raise InputError(f"has {math.prod(shape):,} values; thin it to at most {MAX_VALUES:,}")


def _choose(shapes: dict[str, tuple[int, ...]], variable: str | None) -> str:
    """The named array, or the only one that is more than a number."""
    names: Collection[str] = [name for name, shape in shapes.items() if math.prod(shape) > 1]
    if not names:
        raise InputError("holds no array of numbers; save the grid in it")
    if variable is None and len(names) > 1:
        raise InputError(f'holds the arrays {show(names)}; choose one with variable = "NAME"')
    if variable is not None and variable not in names:
        raise InputError(f"has no array {show(variable)}; {suggest(variable, map(_printable, names))}")
    name = variable or next(iter(names))
    _check_count(shapes[name])
    return name


def _printable(name: str) -> str:
    return show(name)[1:-1]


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
        arrays = {name: each for name, each in inside.items() if isinstance(each, h5py.Dataset) and not each.external}
        shapes = {name: each.shape for name, each in arrays.items() if each.attrs.get("MATLAB_class") != b"char"}
        # MATLAB writes its axes in reverse.
        return arrays[_choose(shapes, variable)][()].T


def _number(cell: str) -> float:
    return float(cell.strip().strip('"').replace(",", ".") or "nan")


def _text(stream: IO[bytes], variable: str | None) -> Array:
    """Only numbers: a header or a column of coordinates could not be told from values."""
    data = stream.read(30 * MAX_VALUES)
    lines = enumerate(io.StringIO(plain_lines(data.decode(marked_encoding(data), errors="replace"))), 1)
    rows = [(number, line.rstrip("\n")) for number, line in lines if line.strip() and line.lstrip()[0] not in "#%"]
    separator = next((mark for mark in ";\t," if rows and mark in rows[0][1].strip()), None)
    cells = [line.split(separator) for _, line in rows]
    if all(not row[-1].strip() for row in cells):
        cells = [row[:-1] for row in cells]
    values: list[Any] = []
    for (number, line), row in zip(rows, cells, strict=True):
        if len(row) != len(cells[0]):
            raise InputError(f"line {number} has {len(row)} values, but the first has {len(cells[0])}; fill it in")
        try:
            values.append(np.array([_number(cell) for cell in row]))
        except ValueError:
            message = f"line {number} is not only numbers: {show(line)}; keep the values alone, with a row for each x"
            raise InputError(message) from None
    _choose({"": np.shape(values) if values else ()}, None)
    return np.array(values)


_READERS = {".npy": _npy, ".npz": _npz, ".mat": _mat} | dict.fromkeys(_TEXT, _text)


def read_array(path: Path, variable: str | None) -> Array:
    """``variable`` chooses among the arrays of a .npz or .mat file."""
    suffix = path.suffix.lower()
    try:
        if suffix not in _READERS:
            raise InputError("is of no known kind; give a .npy, .npz, .mat or .csv file")
        if variable is not None and suffix not in (".npz", ".mat"):
            raise InputError("has no named arrays; remove the key variable")
        if not path.is_file():
            raise InputError("is no file; give its path from the problem file's folder")
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            return _READERS[suffix](stream, variable)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except PermissionError as error:
        raise InputError(f"{path}: cannot read ({error.strerror}); allow reading it") from None
    except Exception:
        # The libraries raise many kinds of error on damaged files.
        raise InputError(f"{path}: is damaged, or no {suffix} file; save the array again") from None
