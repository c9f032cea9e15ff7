"""Write files atomically."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rbwave.errors import InputError

PathLike = str | os.PathLike[str]


def _cannot_write(path: PathLike, error: OSError) -> InputError:
    cause = os.strerror(error.errno) if error.errno else str(error).partition("\n")[0]
    return InputError(f"{path}: cannot write ({cause}); choose an existing, writable folder with free space")


def _create_temporary(path: PathLike) -> tuple[Path, Path]:
    """Return the file that ``path`` resolves to, and create an empty one beside it."""
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.stem[:40]}-{secrets.token_hex(4)}{target.suffix}")
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: is a folder or a device; give the name of a file")
        temporary.touch(0o600 if target.exists() else 0o666, exist_ok=False)
    except OSError as error:
        raise _cannot_write(path, error) from None
    return target, temporary


def _copy_permissions(target: Path, temporary: Path) -> None:
    """Copy the owner and mode of a target that exists, as far as the file system and the user's rights allow."""
    with suppress(OSError, AttributeError):
        os.chown(temporary, -1, target.stat().st_gid)
        os.chown(temporary, target.stat().st_uid, -1)
    with suppress(OSError):
        shutil.copymode(target, temporary)


def check_writable(path: PathLike) -> None:
    """Fail now, before long work, if ``path`` cannot be written."""
    _create_temporary(path)[1].unlink()


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary file, with the same extension, that replaces ``path`` once it is whole, keeping its mode."""
    target, temporary = _create_temporary(path)
    try:
        yield temporary
        with temporary.open("rb+") as stream:
            os.fsync(stream.fileno())
        _copy_permissions(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise _cannot_write(path, error) from None
    finally:
        temporary.unlink(missing_ok=True)
