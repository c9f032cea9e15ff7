"""The named arrays of NPY, NPZ and MAT files. Nothing in them is unpickled."""

import io
import math
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from rbwave.errors import InputError, suggest
from rbwave.files import PathLike
from rbwave.records.file_bytes import signature_bytes

#: The first bytes of each format. Version 4 of MAT has no signature, but starts with its first variable's header.
_SIGNATURES = {
    "NPY": rb"\x93NUMPY",
    "NPZ": rb"PK\x03\x04.{26}[^\0]{1,200}?\.npy",
    "MAT 7.3": rb"MATLAB.{506}\x89HDF\r\n|\0{512}\x89HDF\r\n",
    "MAT 5": rb"[^\0]{4}.{120}(\0\x01IM|\x01\0MI)",
    "MAT 4": rb"([\0-\x34]\0{3}.{8}[\0\1]\0{3}[\2-\x40]\0{3}|\0\0[\3\4].{9}\0{3}[\0\1]\0{3}[\2-\x40])[A-Za-z]\w*\0",
}
#: The length of a MAT 5 file's header, the type of a compressed element, and some classes of arrays.
_MAT_HEADER = 128
_COMPRESSED = 15
_CELL = 1
_STRUCTURE = 2
_OBJECT = 3
_SPARSE = 5
_FUNCTION = 16
_OPAQUE = 17
#: A longer cell array is no list of names.
_MAX_NAMES = 2**16
_UNREAD = np.empty(0, dtype=object)


class _Entry(NamedTuple):
    """A variable whose size is known, and that is not loaded yet."""

    name: str
    size: int
    #: This gives an array, or a dictionary of the fields of a structure.
    load: Callable[[], Any]


def _unread(name: str) -> _Entry:
    return _Entry(name, 0, _UNREAD.copy)


def _npy_entry(name: str, stream: IO[bytes]) -> _Entry:
    formats = np.lib.format
    read = formats.read_array_header_1_0 if formats.read_magic(stream) == (1, 0) else formats.read_array_header_2_0
    shape, _, dtype = read(stream)
    if dtype.hasobject:
        return _unread(name)

    def load() -> Any:
        stream.seek(0)
        array = formats.read_array(stream, allow_pickle=False)
        return {field: array[field] for field in dtype.names} if dtype.names else array

    return _Entry(name, math.prod(shape) * max(1, dtype.itemsize // 8), load)


def _npy(path: PathLike, files: ExitStack) -> Iterator[_Entry]:
    yield _npy_entry("", files.enter_context(Path(path).open("rb")))  # noqa: SIM115


def _npz(path: PathLike, files: ExitStack) -> Iterator[_Entry]:
    archive = files.enter_context(zipfile.ZipFile(path))
    members = {name.removesuffix(".npy"): name for name in archive.namelist() if name.endswith(".npy")}
    entries = {name: _npy_entry(name, files.enter_context(archive.open(member))) for name, member in members.items()}
    if {"format", "shape", "data"} <= set(entries) and entries["shape"].size <= 2:
        from scipy.sparse import load_npz

        sizes = [*(entry.size for entry in entries.values()), *map(int, entries["shape"].load())]
        yield _Entry("", max(sizes), partial(load_npz, files.enter_context(Path(path).open("rb"))))  # noqa: SIM115
    else:
        yield from entries.values()


def _simplified(value: Any) -> Any:
    """Convert what SciPy loaded from a MAT file: structures to dictionaries, and cell arrays of names to strings."""
    from scipy.sparse import issparse

    if issparse(value):
        return value
    # SciPy gives MATLAB's objects and functions as subclasses.
    if type(value) is not np.ndarray:
        return _UNREAD
    if value.dtype.names:
        fields = value.dtype.names
        return {field: _simplified(value[field].flat[0]) for field in fields} if value.size == 1 else _UNREAD
    if value.dtype != object:
        return value
    cells = [_simplified(cell) for cell in value.flat]
    return cells[0] if len(cells) == 1 else _names(cells)


def _names(cells: list[Any]) -> Any:
    if cells and all(isinstance(cell, np.ndarray) and cell.dtype.kind == "U" and cell.size <= 1 for cell in cells):
        return np.array(["".join(cell.flat) for cell in cells])
    return _UNREAD


def _mat_4(path: PathLike, files: ExitStack) -> Iterator[_Entry]:
    from scipy.io import loadmat, whosmat

    stream = files.enter_context(Path(path).open("rb"))  # noqa: SIM115

    def load(name: str) -> Any:
        return loadmat(stream, variable_names=[name])[name]

    for name, shape, kind in whosmat(stream):
        yield _Entry(name, int(max(shape) if kind == "sparse" else math.prod(shape)), partial(load, name))


def _subelements(content: bytes, order: str) -> Iterator[bytes]:
    start = 0
    while True:
        tag, length = struct.unpack_from(order + "II", content, start)
        # Up to four bytes are packed into the tag.
        yield content[start + 4 :][: tag >> 16] if tag >> 16 else content[start + 8 :][:length]
        start += 8 if tag >> 16 else 8 + length + -length % 8


def _mat_5(path: PathLike, files: ExitStack) -> Iterator[_Entry]:
    """List the variables here, since SciPy's listing fails on an object and does not give a structure's size."""
    from scipy.io import loadmat

    stream = files.enter_context(Path(path).open("rb"))  # noqa: SIM115
    header = stream.read(_MAT_HEADER)
    order = "<" if header.endswith(b"IM") else ">"

    def load(name: str, start: int, length: int) -> Any:
        stream.seek(start)
        return _simplified(loadmat(io.BytesIO(header + stream.read(length)))[name])

    while tag := stream.read(8):
        start = stream.tell() - 8
        kind, length = struct.unpack(order + "II", tag)
        top = stream.read(min(length, 4096))
        top = zlib.decompressobj().decompress(top, 4096) if kind == _COMPRESSED else tag + top
        parts = _subelements(top[8:], order)
        flags, nonzeros = struct.unpack(order + "II", next(parts))
        array_class = flags & 0xFF
        shape = [] if array_class == _OPAQUE else np.frombuffer(next(parts), order + "u4").tolist()
        name = next(parts).decode("latin-1")
        if array_class in (_CELL, _STRUCTURE):
            size = struct.unpack_from(order + "I", top, 4)[0] // 8
        else:
            size = max(nonzeros, *shape) if array_class == _SPARSE else math.prod(shape)
        # The objects' own data are in a variable without a name.
        if name:
            is_object = array_class in (_OBJECT, _FUNCTION, _OPAQUE)
            yield _unread(name) if is_object else _Entry(name, size, partial(load, name, start, length + 8))
        stream.seek(start + 8 + length)


def _members(group: Any) -> dict[str, Any]:
    """Return the groups and datasets whose data are in this file. Links could name any other file."""
    import h5py

    inside = {name: group[name] for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)}
    return {name: node for name, node in inside.items() if name[0] != "#" and not _is_external(node)}


def _is_external(node: Any) -> bool:
    return bool(getattr(node, "external", None) or getattr(node, "is_virtual", False))


def _is_text(node: Any) -> bool:
    return node.attrs.get("MATLAB_class") in (b"char", "char")


def _hdf5_array(dataset: Any) -> Any:
    """Load a dataset, in which MATLAB writes the axes in reverse, letters as integers and complex numbers as pairs."""
    is_text = _is_text(dataset)
    if dataset.attrs.get("MATLAB_empty"):
        return np.empty(0, dtype=str if is_text else float)
    array = np.atleast_2d(dataset[()]).T
    if array.dtype.names:
        return array["real"] + 1j * array["imag"]
    return np.array(["".join(map(chr, row)) for row in array]) if is_text else array


def _hdf5_sparse(name: str, group: Any) -> _Entry:
    from scipy.sparse import csc_array

    parts = _members(group)
    shape = int(group.attrs["MATLAB_sparse"]), parts["jc"].size - 1

    def load() -> Any:
        if "data" not in parts:
            return csc_array(shape)
        rows, starts = (parts[key][()].ravel().astype(np.int64) for key in ("ir", "jc"))
        return csc_array((_hdf5_array(parts["data"]).ravel(), rows, starts), shape)

    return _Entry(name, max(*shape, *(part.size for part in parts.values())), load)


def _hdf5_entries(name: str, node: Any) -> Iterator[_Entry]:
    import h5py

    if "MATLAB_object_decode" in node.attrs:
        yield _unread(name)
    elif "MATLAB_sparse" in node.attrs:
        yield _hdf5_sparse(name, node)
    elif isinstance(node, h5py.Group):
        for field, member in _members(node).items():
            yield from _hdf5_entries(f"{name}.{field}".removeprefix("."), member)
    elif node.dtype.kind in "biufc" or node.dtype.names == ("real", "imag"):
        yield _Entry(name, node.size, partial(_hdf5_array, node))
    elif h5py.check_ref_dtype(node.dtype) and node.size <= _MAX_NAMES:
        cells = [node.file[reference] for reference in node[()].T.flat]
        if all(_is_text(cell) and not _is_external(cell) for cell in cells):
            yield _Entry(name, sum(cell.size for cell in cells), lambda: _names(list(map(_hdf5_array, cells))))
        else:
            yield _unread(name)
    else:
        yield _unread(name)


def _mat_7_3(path: PathLike, files: ExitStack) -> Iterator[_Entry]:
    import h5py

    return _hdf5_entries("", files.enter_context(h5py.File(path, "r")))


_LISTERS = {"NPY": _npy, "NPZ": _npz, "MAT 4": _mat_4, "MAT 5": _mat_5, "MAT 7.3": _mat_7_3}


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _leaves(f"{name}.{field}".removeprefix("."), inner)
        return
    if hasattr(value, "check_format"):
        # SciPy's compiled code trusts the indices.
        value.check_format(full_check=True)
    yield name, value


def array_format(path: PathLike) -> str | None:
    """Return the name of the file's format by its first bytes, or None if it is no NPY, NPZ or MAT file."""
    start = signature_bytes(path)
    if start.startswith(b"\x89HDF\r\n") and Path(path).suffix.lower() == ".mat":
        return "MAT 7.3"
    return next((name for name, pattern in _SIGNATURES.items() if re.match(pattern, start, re.DOTALL)), None)


def _load(path: PathLike, entries: list[_Entry], limit: int, variable: str | None) -> dict[str, Any]:
    wanted = [
        entry
        for entry in entries
        if variable is None or f"{variable}.".startswith(f"{entry.name}.") or entry.name.startswith(f"{variable}.")
    ]
    if (count := sum(entry.size for entry in wanted)) > limit:
        raise InputError(f"{path}: has {count:,} values; save at most {limit:,}")
    arrays = dict(leaf for entry in wanted for leaf in _leaves(entry.name, entry.load()))
    if variable is None:
        return arrays
    if variable not in arrays:
        names = [name for name in arrays or (entry.name for entry in entries) if name]
        fix = suggest(variable, [repr(name)[1:-1] for name in names]) if names else "leave out the variable's name"
        raise InputError(f"{path}: has no array {variable[:60]!r}; {fix}")
    return {variable: arrays[variable]}


def read_arrays(path: PathLike, limit: int, variable: str | None = None) -> dict[str, Any]:
    """Read the named arrays of an NPY, NPZ or MAT file, whatever its extension.

    Parameters
    ----------
    path
        The file. MAT files may have any version from 4 to 7.3.
    limit
        The maximum number of values, which is checked before any is loaded. A sparse matrix counts as its stored
        entries, its rows or its columns, whichever are most. A structure of MAT 5 counts as its bytes over 8.
    variable
        The only array to load. By default all are loaded.

    Returns
    -------
    dict
        NumPy arrays and SciPy sparse matrices, in the file's order. The content of an NPY file, or of one from
        ``scipy.sparse.save_npz``, has the name ``""``, and the field of a structure ``"structure.field"``. MATLAB's
        arrays have the shapes that MATLAB shows, with at least two axes. Its texts and cell arrays of names are
        vectors of strings. Objects and other cell arrays are not read, and come as empty ``object`` arrays.

    Raises
    ------
    InputError
        If the file is of another kind, damaged or too large, or does not have the variable. The message starts with
        the path.
    """
    kind = array_format(path)
    try:
        if kind is None:
            # A file that is missing or closed to us gets the system's own words.
            if not Path(path).is_fifo():
                Path(path).open("rb").close()
            raise InputError(f"{path}: is damaged, or no NPY, NPZ or MAT file; save the array again")
        with ExitStack() as files, warnings.catch_warnings(action="ignore"):
            return _load(path, list(_LISTERS[kind](path, files)), limit, variable)
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: cannot read ({error.strerror}); give the path of a readable file") from None
    except Exception:
        # The libraries raise many kinds of error on damaged files.
        raise InputError(f"{path}: is damaged, or no {kind} file; save the array again") from None
