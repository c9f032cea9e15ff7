"""The values of a wave on tensor grids, and the choice of grids that resolve it."""

from collections.abc import Sequence

import numpy as np

from rbwave.arrays import Array
from rbwave.truth.waves import BoxWave

#: A uniform grid has at most this many times the cells of the graded mesh that it replaces.
_MAX_REFINEMENT = 8


def on_grid(wave: BoxWave, times: Array, grid: Sequence[Array]) -> Array:
    """Return the values (time, x[, y[, z]])."""
    values = np.empty((len(times), *map(len, grid)))
    if values.size:
        for step, frame in enumerate(wave.frames(times, grid)):
            values[step] = frame
    return values


def uniform_cell_count(breaks: Array) -> int:
    """Return how many equal cells resolve a wave about as well as these, which may be graded."""
    widths = np.diff(breaks)
    return len(widths) * int(np.clip(widths.mean() / np.quantile(widths, 0.25), 1, _MAX_REFINEMENT))


def midpoints(length: float, count: int) -> Array:
    """Return the centres of ``count`` equal intervals from 0 to ``length``."""
    return (np.arange(count) + 0.5) * (length / count)


def pixel_centres(breaks: Array, max_count: int) -> Array:
    """Return the centres of equal pixels. Each cell gets a whole number of them, if ``max_count`` allows that."""
    cells = len(breaks) - 1
    return midpoints(breaks[-1], cells * (max_count // cells) or max_count)
