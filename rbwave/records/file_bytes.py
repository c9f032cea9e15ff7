"""The bytes of a file: their number, the first of them, and all of them."""

from pathlib import Path

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import PathLike

MAX_BYTES = 2**31
#: So many bytes show a file's format and encoding.
START_BYTES = 4096


def file_size(path: PathLike) -> int:
    return Path(path).stat().st_size


def check_size(path: PathLike, limit: int = MAX_BYTES, size: int | None = None) -> None:
    """Refuse a file of more than ``limit`` bytes. The ``size`` is given for a pipe, which has none of its own."""
    if (file_size(path) if size is None else size) > limit:
        raise InputError(f"{path}: is larger than {limit >> 20} MiB; keep fewer samples or channels")


def first_bytes(path: PathLike, count: int = START_BYTES) -> bytes:
    with Path(path).open("rb") as stream:
        return stream.read(count)


def signature_bytes(path: PathLike) -> bytes:
    """Return the first bytes of a regular file, and none of one that can be read only once or not at all."""
    try:
        return first_bytes(path) if Path(path).is_file() else b""
    except OSError:
        return b""


def mapped_bytes(path: PathLike) -> Array:
    """Map a file into memory, as a read-only array of bytes."""
    return np.asarray(np.memmap(path, np.uint8, "r"))
