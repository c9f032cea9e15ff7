"""The exact load of an array on a grid, which is a spline of degree 1."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array, along
from rbwave.problem.grids.grid import Grid
from rbwave.truth.quadrature.cells import Window, breaks_between, breaks_within
from rbwave.truth.quadrature.splines import Splines, gauss_rule, open_splines


def hats(grid: Grid) -> list[Splines]:
    """On each axis, the functions whose coefficients are the grid's values."""
    return [open_splines(grid.nodes(axis), 1, ("free", "free")) for axis in range(grid.array.ndim)]


def integrate_grid(grid: Grid, axes: Sequence[Splines], windows: Sequence[Window | None]) -> Array:
    load = grid.array
    for index, (own, axis, window) in enumerate(zip(hats(grid), axes, windows, strict=True)):
        breaks = breaks_within(axis, window)
        points, weights = gauss_rule(breaks_between(breaks[0], breaks[-1], breaks, own.breaks), (axis.degree + 3) // 2)
        load = along(axis.values(points).T @ sp.diags_array(weights) @ own.values(points), load, index)
    return np.ascontiguousarray(load)
