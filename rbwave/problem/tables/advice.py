"""The wording of messages: users' values, and advice about keys that a problem file may lack."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def set_key(key: str, value: str) -> str:
    """Return the advice to give an optional key, such as "discretization.accuracy", a value.

    ``value`` is text, such as "0.03 or less" or "a larger value". Advice that names a key with a default goes through
    here, since a user cannot change a line that their file does not have.
    """
    table, _, name = key.rpartition(".")
    return f"set {name} under [{table}] to {value} (add it if it is missing)"


def show(value: Any) -> str:
    """Return a user's value on one short line."""
    if isinstance(value, Mapping):
        return "a table"
    if isinstance(value, np.ndarray) and value.size > 100:
        return f"an array of the shape {value.shape}"
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, bool):
        return str(value).lower()
    try:
        text = " ".join(repr(value).splitlines())
    except (ValueError, RecursionError):
        return "a huge value"
    return text if len(text) <= 60 else text[:57] + "..."
