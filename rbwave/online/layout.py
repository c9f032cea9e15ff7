"""Lay out arrays as the compiled kernels take them."""

from typing import Any

import numpy as np

from rbwave.arrays import Array

#: This many zeros follow each row, so that the kernels' SIMD vectors may read beyond its end.
PADDING = 20
#: A norm from a Gram matrix may be off by this fraction of the coefficients' 2-norm.
GRAM_ERROR = 1e-7


def padded_factor(factor: Array) -> Array:
    """Pad triangular factors (…, row, column) to an even number of rows, and each row to whole cache lines."""
    widths = [(0, factor.shape[-2] % 2), (0, PADDING + -(factor.shape[-1] + PADDING) % 8)]
    return np.ascontiguousarray(np.pad(factor, [(0, 0)] * (factor.ndim - 2) + widths))


def packed(*arrays: Any) -> Array:
    """Join arrays of up to three axes in one flat array, since each argument of a compiled call costs time.

    The result starts with four numbers for each array: its offset and its shape. Each array starts at a cache line.
    """
    parts = [np.asarray(array, dtype=float) for array in arrays]
    offsets = 8 * np.cumsum([len(parts), *(part.size // 8 + 1 for part in parts)])
    room = np.zeros(offsets[-1] + 8)
    data = room[-room.ctypes.data % 64 // 8 :]
    for number, (offset, part) in enumerate(zip(offsets, parts, strict=False)):
        data[4 * number : 4 * number + 4] = offset, *part.shape, *[1] * (3 - part.ndim)
        data[offset : offset + part.size] = part.ravel()
    return data
