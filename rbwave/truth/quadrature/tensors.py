"""These helpers work on tensor-product arrays, one axis or one chunk at a time."""

from collections.abc import Iterable, Iterator
from functools import reduce
from typing import Any

import numpy as np

from rbwave.arrays import Array, along


def along_each(matrices: Iterable[Any], tensor: Array, first_axis: int = 0) -> Array:
    """Multiply consecutive axes of a tensor by one matrix each, which applies their Kronecker product."""
    for axis, matrix in enumerate(matrices, first_axis):
        tensor = along(matrix, tensor, axis)
    return tensor


def outer_sum(vectors: Iterable[Array]) -> Array:
    """Return all sums of one entry from each vector, flat and in C order."""
    return reduce(np.add.outer, vectors, np.zeros(1)).ravel()


def chunks(count: int, length: int) -> Iterator[slice]:
    """Cut ``range(count)`` into slices of this length."""
    return (slice(start, start + length) for start in range(0, count, length))
