"""Read and write HDF5 files of arrays and JSON documents, with a format version and a checksum. They hold no pickle."""

import hashlib
import io
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from rbwave.errors import InputError
from rbwave.files import PathLike, atomic_path

#: Arrays in this group are large. They are read on demand, and checked against digests in the rest.
BULK = "basis"
#: HDF5 1.10's layout has checksums on its own metadata.
_LAYOUT = "v110", "v110"
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def document(value: Any) -> np.ndarray:
    """Encode a JSON value as an array that HDF5 can hold."""
    return np.array(json.dumps(value, sort_keys=True, allow_nan=False).encode())


def parse_document(array: np.ndarray) -> Any:
    return json.loads(array.item())


def digest(arrays: Mapping[str, np.ndarray]) -> str:
    """Return the SHA-256 of the names, types, shapes and little-endian bytes."""
    total = hashlib.sha256()
    for name in sorted(arrays):
        array = np.asarray(arrays[name], dtype=arrays[name].dtype.newbyteorder("<"), order="C")
        total.update(f"{name}|{array.dtype.str}|{array.shape}|".encode())
        total.update(array.reshape(-1).view(np.uint8).data)
    return total.hexdigest()


def _read_dataset(group: h5py.Group, name: str) -> np.ndarray:
    """Read plain numbers or text. Links and datasets that lead outside the file are refused."""
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(name)
    item = group[name]
    if item.dtype.kind not in "fiuS" or item.external or item.is_virtual or item.nbytes > group.file.id.get_filesize():
        raise ValueError(name)
    return np.asarray(item[()])


@dataclass(frozen=True)
class Container:
    """A container describes one kind of file, such as a model or a checkpoint."""

    kind: str
    version: int
    #: Messages give this advice about a damaged file.
    fix: str

    def write(self, path: PathLike, arrays: Mapping[str, np.ndarray], bulk: Iterable[np.ndarray] = ()) -> None:
        """Write the file atomically. The ``bulk`` arrays are taken one at a time."""
        image = io.BytesIO()
        with h5py.File(image, "w", libver=_LAYOUT) as file:
            file.attrs.update(format=np.bytes_(f"rbwave {self.kind}"), format_version=self.version)
            file.attrs["checksum"] = np.bytes_(digest(arrays))
            for name, array in arrays.items():
                file.create_dataset(name, data=array)
        with atomic_path(path) as temporary:
            temporary.write_bytes(image.getbuffer())
            for number, array in enumerate(bulk):
                _append(temporary, f"{BULK}/{number}", array)

    def damaged(self, path: PathLike) -> InputError:
        return InputError(f"{path}: the {self.kind} file is truncated, damaged or altered; {self.fix}")

    @contextmanager
    def _open(self, path: PathLike) -> Iterator[h5py.File]:
        foreign = InputError(f"{path}: not an rbwave {self.kind} file; `rbwave train` writes one")
        try:
            with open(path, "rb") as stream:
                signature = stream.read(len(_SIGNATURE))
        except OSError as error:
            raise InputError(f"{path}: cannot read ({error.strerror}); give the path of a {self.kind} file") from None
        if not _SIGNATURE.startswith(signature):
            raise foreign
        try:
            # Through a stream, HDF5 takes no lock, and does not mind who else has the file open.
            with open(path, "rb") as stream, h5py.File(stream, "r") as file:
                if file.attrs.get("format") != f"rbwave {self.kind}".encode():
                    raise foreign
                if (version := int(file.attrs["format_version"])) > self.version:
                    raise InputError(
                        f"{path}: format version {version} is newer than this rbwave's {self.version}; upgrade rbwave"
                    )
                if version < 1:
                    raise self.damaged(path)
                yield file
        except InputError:
            raise
        except (OSError, RuntimeError, KeyError, ValueError, TypeError, AttributeError, OverflowError):
            raise self.damaged(path) from None

    def recognises(self, path: PathLike) -> bool:
        """Tell whether this is a file of this kind that opens."""
        with suppress(InputError), self._open(path):
            return True
        return False

    def read(self, path: PathLike) -> dict[str, np.ndarray]:
        """Read everything but the bulk, and verify the checksum."""
        with self._open(path) as file:
            arrays = {name: _read_dataset(file, name) for name in file if name != BULK}
            if file.attrs["checksum"] != digest(arrays).encode():
                raise self.damaged(path)
        return arrays

    def read_bulk(self, path: PathLike, number: int, expected: str) -> np.ndarray:
        """Read one bulk array, whose digest must be the ``expected`` one."""
        with self._open(path) as file:
            array = _read_dataset(file, f"{BULK}/{number}")
        if digest({BULK: array}) != expected:
            raise self.damaged(path)
        return array


def _append(path: PathLike, name: str, array: np.ndarray) -> None:
    # HDF5 copes badly with a full disk, so Python claims the room first. Closing trims what is left over.
    with open(path, "ab") as stream:
        stream.write(np.ascontiguousarray(array).data)
        stream.write(bytes(2**16))
    with h5py.File(path, "r+", libver=_LAYOUT, locking=False) as file:
        file.create_dataset(name, data=array)
