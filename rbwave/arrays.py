"""Array types, and products along one axis of a tensor."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Of float64. NumPy's stubs lose that in many operations, so the type leaves it open.
Array = NDArray[Any]
Indices = NDArray[np.intp]

EPSILON = float(np.finfo(np.float64).eps)


def along(matrix: Any, tensor: Array, axis: int) -> Array:
    """Multiply a dense or sparse ``matrix`` onto one axis of ``tensor``."""
    moved = np.moveaxis(tensor, axis, 0)
    product = matrix @ moved.reshape(len(moved), -1)
    return np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis)
