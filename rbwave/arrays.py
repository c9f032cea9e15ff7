"""These array types and small array operations serve the whole package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: An array holds float64. NumPy's stubs lose that in many operations, so the type leaves it open.
Array = NDArray[Any]
Indices = NDArray[np.intp]

EPSILON = float(np.finfo(np.float64).eps)


def along(matrix: Any, tensor: Array, axis: int) -> Array:
    """Multiply a dense or sparse ``matrix`` onto one axis of ``tensor``."""
    moved = np.moveaxis(tensor, axis, 0)
    product = matrix @ moved.reshape(len(moved), -1)
    return np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis)


def slices(count: int, length: int) -> list[slice]:
    """Split ``range(count)`` into consecutive slices of at most ``length`` items."""
    return [slice(start, min(start + length, count)) for start in range(0, count, length)]


def within(ends: Array, points: Any) -> Array:
    """Tell for each of the points (…, axis) whether it lies in the closed box with the corners ``ends`` (2, axis)."""
    return np.all((ends[0] <= points) & (points <= ends[1]), axis=-1)
