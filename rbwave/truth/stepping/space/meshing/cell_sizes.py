"""A tolerance gives the lengths of cells and steps, and those give the cell boundaries."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array

#: Cells may grow by this fraction of their distance from a finer place, where fields decay from there.
GROWTH = 0.8


def _allowed(levels: Array, tolerance: float) -> Array:
    """Return the relative error that the part of the wave at each level may have."""
    return np.minimum(tolerance / levels, 0.5)


def cell_size(wavenumbers: Array, radians: Array, levels: Array, tolerance: float, degree: int) -> float:
    """Size cells by the leading errors of Gauss–Lobatto elements: in phase over ``radians``, and in interpolation."""
    errors = _allowed(levels, tolerance)
    dispersion = (math.factorial(degree) / math.factorial(2 * degree)) ** 2 / (2 * degree * (2 * degree + 1))
    by_phase = (errors / (dispersion * radians)) ** (0.5 / degree)
    by_shape = 4 * (errors * math.factorial(degree + 1) / 2) ** (1 / (degree + 1))
    return float((np.minimum(by_phase, by_shape) / wavenumbers).min())


def step_size(frequencies: Array, duration: float, levels: Array, tolerance: float, order: int) -> float:
    """Size steps by their leading errors: their damping over the duration, and that within one step."""
    errors = _allowed(levels, tolerance)
    ratio = math.factorial(order) / math.factorial(2 * order)
    by_damping = (errors / (2 * ratio**2 * frequencies * duration)) ** (1 / (2 * order - 1))
    by_shape = (errors * math.sqrt(order) / ratio) ** (1 / order)
    return float((np.minimum(by_damping, by_shape) / frequencies).min())


@dataclass(frozen=True)
class SizeConstraint:
    """Cells are at most ``size`` from ``low`` to ``high``, and may grow by ``growth`` times the distance beyond."""

    low: float
    high: float
    size: float
    growth: float = GROWTH


class Spacing:
    """This equidistributes cells by the constraints. Each of the ``fixed`` places is a cell boundary."""

    def __init__(self, fixed: Array, constraints: Sequence[SizeConstraint]) -> None:
        constraints = list(set(constraints))
        length = fixed[-1] - fixed[0]
        places = [fixed]
        for constraint in constraints:
            count = math.log(max(length / constraint.size, 1.0) * 8, 1.25) if constraint.growth < math.inf else 0
            steps = constraint.size * (1.25 ** np.arange(count + 1) - 1) / 2
            places += [constraint.low - steps, constraint.high + steps]
        self._places = np.unique(np.clip(np.concatenate(places), fixed[0], fixed[-1]))
        middles = (self._places[:-1] + self._places[1:]) / 2
        sizes = np.full(len(middles), 1e3 * length)
        for constraint in constraints:
            gaps = np.maximum(np.maximum(constraint.low - middles, middles - constraint.high), 0.0)
            sizes = np.minimum(sizes, constraint.size + min(constraint.growth, 1e30) * gaps)
        self._total = np.r_[0.0, np.cumsum(np.diff(self._places) / sizes)]
        self.fixed = fixed
        #: Each interval between the fixed places asks for this many cells, as a real number.
        self.wanted = np.diff(np.interp(fixed, self._places, self._total))

    @property
    def counts(self) -> Array:
        return np.maximum(np.ceil(self.wanted * (1 - 1e-6) - 0.05), 1.0)

    def breaks(self, counts: Array) -> Array:
        """Return the cell boundaries, for so many cells in each interval."""
        ends = np.r_[0.0, np.cumsum(self.wanted)]
        parts = [self.fixed[:1]]
        for low, high, count, end in zip(ends[:-1], ends[1:], counts, self.fixed[1:], strict=True):
            parts += [np.interp(np.linspace(low, high, int(count) + 1)[1:-1], self._total, self._places), end[None]]
        return np.concatenate(parts)


def apportion(wanted: Array, total: int) -> Array:
    """Return whole numbers of at least 1 with this sum, as near as can be to the proportions of ``wanted``."""
    counts = 1 + np.floor((total - len(wanted)) * wanted / wanted.sum() * (1 - 1e-9))
    for _ in range(total - int(counts.sum())):
        counts[np.argmax(np.round(wanted / counts / wanted.max(), 9))] += 1
    return counts
