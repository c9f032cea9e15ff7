"""Solve directly with sparse matrices on a tensor grid, which are banded once the longest axis comes first."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.linalg.lapack import zgbtrf, zgbtrs

from rbwave.arrays import Array
from rbwave.errors import ConvergenceError


def band_numbers(shape: tuple[int, ...], degree: int) -> int:
    """Return how many numbers a Cholesky factor holds. A complex LU factor takes six times as much."""
    sizes = sorted(shape, reverse=True)
    half_bandwidth = sum(min(degree, size - 1) * math.prod(sizes[axis + 1 :]) for axis, size in enumerate(sizes))
    return math.prod(shape) * (half_bandwidth + 1)


def cholesky(bands: Array) -> Callable[[Array], Array]:
    """Return the inverse, on columns, of the positive definite matrix with these lower ``bands``."""
    try:
        factor = scipy.linalg.cholesky_banded(bands, overwrite_ab=True, lower=True, check_finite=False)
    except np.linalg.LinAlgError:
        raise ConvergenceError(
            "a Cholesky factorisation broke down, because the matrix is singular up to round-off; "
            "use fewer or more even cells and steps, or the direct solver"
        ) from None
    return lambda columns: scipy.linalg.cho_solve_banded((factor, True), columns, check_finite=False)


def factorize(matrix: Any, shape: tuple[int, ...]) -> Callable[[Array], Array]:
    """Return the inverse, on the last axis of an array, of a matrix that is positive definite or complex."""
    order = np.arange(math.prod(shape)).reshape(shape).transpose(np.argsort(np.negative(shape))).ravel()
    position = np.argsort(order)
    entries = sp.coo_array(matrix)
    columns = position[entries.col]
    offsets = position[entries.row] - columns
    width = int(np.abs(offsets).max())
    if np.iscomplexobj(entries.data):
        bands: Any = np.zeros((3 * width + 1, len(order)), complex, order="F")
        bands[2 * width + offsets, columns] = entries.data
        factor, pivots, _ = zgbtrf(bands, width, width, overwrite_ab=True)
        return lambda rows: zgbtrs(factor, width, width, rows[..., order].T, pivots)[0].T[..., position]
    lower = offsets >= 0
    bands = np.zeros((width + 1, len(order)), order="F")
    bands[offsets[lower], columns[lower]] = entries.data[lower]
    inverse = cholesky(bands)
    return lambda rows: inverse(rows[..., order].T).T[..., position]
