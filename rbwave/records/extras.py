"""Libraries that are installed only on request."""

import warnings
from importlib import import_module
from typing import Any

from rbwave.errors import InputError
from rbwave.files import PathLike


def require(module: str, extra: str, path: PathLike) -> Any:
    """Import a module that the file at ``path`` needs, or say which extra installs it."""
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            return import_module(module)
    except ImportError:
        library = module.partition(".")[0]
        raise InputError(f"{path}: this format needs {library}; run pip install 'rbwave[{extra}]'") from None
