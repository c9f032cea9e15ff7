"""Textual formats in the form that their libraries expect, whatever an editor or Windows made of them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from rbwave.files import PathLike
from rbwave.records.file_bytes import START_BYTES, file_size
from rbwave.records.text.rows import text_encoding

#: A larger file is passed on as it is.
_MAX_BYTES = 2**27


@dataclass(frozen=True)
class _Copy:
    """A path that opens the copy, and names the user's file in messages."""

    original: str
    location: Path

    def __fspath__(self) -> str:
        return str(self.location)

    def __str__(self) -> str:
        return self.original


def as_plain(content: bytes) -> bytes:
    """Return a text in UTF-8 without a byte-order mark, and with line feeds."""
    text = content.decode(text_encoding(content[:START_BYTES]), "replace").removeprefix("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n").encode()


@contextmanager
def plain_copy(path: PathLike) -> Iterator[PathLike]:
    """Give the path of the file's plain text. A file with binary parts is left alone."""
    content = Path(path).read_bytes() if file_size(path) <= _MAX_BYTES else b""
    # pyuff takes a delimiter for one only if no spaces follow, or exactly 74.
    plain = re.sub(rb"(?m)^(    -1) +$", rb"\1", as_plain(content))
    if plain == content or b"\0" in plain or re.search(rb"\n +58b", plain):
        yield path
        return
    with TemporaryDirectory() as folder:
        copy = _Copy(str(path), Path(folder, "plain"))
        copy.location.write_bytes(plain)
        yield copy
