"""A wave's values on tensor grids, and how many of them show it."""

from collections.abc import Sequence

import numpy as np

from rbwave.arrays import Array
from rbwave.truth.contract import SpatialWave


def on_grid(wave: SpatialWave, times: Array, grid: Sequence[Array]) -> Array:
    result = np.empty((len(times), *map(len, grid)))
    if result.size:
        for number, frame in enumerate(wave.frames(times, grid)):
            result[number] = frame
    return result


def even_cells(breaks: Array) -> int:
    """So many equal cells resolve the wave about as well as these, which may be graded."""
    widths = np.diff(breaks)
    return len(widths) * int(np.clip(widths.mean() / np.quantile(widths, 0.25), 1, 8))


def pixels(breaks: Array, most: int) -> Array:
    """The centres of equal pixels, a whole number for each cell if they fit."""
    cells = len(breaks) - 1
    count = cells * (most // cells) or most
    return (np.arange(count) + 0.5) * (breaks[-1] / count)
