"""The array in a file: a named one, or raw binary numbers."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.problem.tables.advice import show
from rbwave.records.file_bytes import first_bytes
from rbwave.records.numpy_matlab.array_files import array_format, read_arrays

MAX_VALUES = 20_000_000
#: An array file may hold other arrays beside the one that is wanted.
_MAX_TOGETHER = 2 * MAX_VALUES
#: The magnitudes that a material may have. Numbers in the wrong byte order mostly lie outside.
_PLAUSIBLE = 1e-15, 1e15


def is_array_file(path: Path) -> bool:
    """Return whether this is an NPY, NPZ or MAT file, by its content. Refuse what is no file."""
    if not path.is_file():
        raise InputError(f"{path}: is no file; give its path from the problem file's folder")
    if array_format(path):
        return True
    if path.suffix.lower() in (".npy", ".npz", ".mat"):
        raise InputError(f"{path}: is damaged, or no {path.suffix} file; save the array again")
    return False


def is_text_file(path: Path) -> bool:
    """Return whether the file starts without the control characters that binary numbers bring."""
    try:
        start = first_bytes(path)
    except OSError as error:
        raise InputError(f"{path}: cannot read ({error.strerror}); allow reading it") from None
    # UTF-16 has zeros between its characters.
    if b"\0" in start and not re.search(rb"\d\0{1,3}[\s\d.,;]\0", start):
        return False
    return re.search(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]", start) is None or start.startswith((b"\xff\xfe", b"\xfe\xff"))


def read_array(path: Path, variable: str | None, limit: int = MAX_VALUES) -> Any:
    """Read the named array of an NPY, NPZ or MAT file, or the only one that is more than a number. It may be sparse."""
    is_alone = variable or array_format(path) == "NPY"
    arrays = read_arrays(path, limit if is_alone else max(limit, _MAX_TOGETHER), variable)
    numeric = {name: array for name, array in arrays.items() if array.dtype.kind in "biufc"}
    names = [name for name, array in numeric.items() if math.prod(array.shape) > 1] or list(numeric)
    if not names:
        place = f" in {show(variable)}" if variable else ""
        raise InputError(f"{path}: holds no array of numbers{place}; save one in it")
    if len(names) > 1:
        raise InputError(f'{path}: holds the arrays {show(names)}; choose one with variable = "NAME" beside file')
    return numeric[names[0]]


def binary_type(value: Any) -> np.dtype[Any]:
    """Return the type of the numbers in a raw file. Without a mark, they are little-endian."""
    if not (isinstance(value, str) and re.fullmatch(r"[<>]?(f[48]|[iu][1248])|float(32|64)|u?int(8|16|32|64)", value)):
        raise ValueError(
            f'{show(value)} is unknown; use "float32", "float64", "int16" and so on, or ">f4" for big-endian'
        )
    return np.dtype(value).newbyteorder(">" if value.startswith(">") else "<")


def _is_plausible(array: Array) -> bool:
    with np.errstate(invalid="ignore"):
        sizes = np.abs(array[array != 0])
        return bool(((sizes >= _PLAUSIBLE[0]) & (sizes <= _PLAUSIBLE[1])).all())


def read_raw(path: Path, shape: tuple[int, ...] | None, dtype: np.dtype[Any] | None) -> Array:
    """Read bare binary numbers, of which the last axis runs fastest. The default is floats in either byte order."""
    if shape is None:
        raise InputError(
            f"{path}: is of no known kind; give a .npy, .npz, .mat or .csv file, "
            "or for raw binary numbers add shape = [NX, NY] beside file"
        )
    count = math.prod(shape)
    size = path.stat().st_size
    widths = (4, 8) if dtype is None else (dtype.itemsize,)
    if size not in [count * width for width in widths]:
        raise InputError(
            f"{path}: has {size:,} bytes, but the shape {list(shape)} needs {count * widths[0]:,}; "
            'correct shape, remove any header, or add the type of its numbers, such as dtype = "int16"'
        )
    array = np.fromfile(path, dtype or f"<f{size // count}").reshape(shape)
    if dtype is not None:
        return array
    orders = [candidate for candidate in (array, array.byteswap()) if _is_plausible(candidate)]
    if not orders or not np.array_equal(orders[0], orders[-1]):
        raise InputError(
            f'{path}: its values do not show their type; add dtype = "<f{array.itemsize}" beside file, '
            f'or ">f{array.itemsize}" for big-endian'
        )
    return orders[0]
