"""From a wanted error to the lengths of cells and steps, and from those to cell boundaries."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array

#: How fast cells may grow with the distance from a finer place, where fields decay from there.
GROWTH = 0.8


def _allowed(levels: Array, aim: float) -> Array:
    """The relative error that the part of the wave at each level may have."""
    return np.minimum(aim / levels, 0.5)


def cell_size(wavenumbers: Array, radians: Array, levels: Array, aim: float, degree: int) -> float:
    """From the leading errors of Gauss–Lobatto elements: in phase over so many ``radians``, and in interpolation."""
    errors = _allowed(levels, aim)
    drift = (math.factorial(degree) / math.factorial(2 * degree)) ** 2 / (2 * degree * (2 * degree + 1))
    by_phase = (errors / (drift * radians)) ** (0.5 / degree)
    by_shape = 4 * (errors * math.factorial(degree + 1) / 2) ** (1 / (degree + 1))
    return float((np.minimum(by_phase, by_shape) / wavenumbers).min())


def step_size(frequencies: Array, duration: float, levels: Array, aim: float, order: int) -> float:
    """From the leading errors of the steps: their damping over the duration, and that within one step."""
    errors, ratio = _allowed(levels, aim), math.factorial(order) / math.factorial(2 * order)
    by_damping = (errors / (2 * ratio**2 * frequencies * duration)) ** (1 / (2 * order - 1))
    by_shape = (errors * math.sqrt(order) / ratio) ** (1 / order)
    return float((np.minimum(by_damping, by_shape) / frequencies).min())


@dataclass(frozen=True)
class SizeConstraint:
    """Cells of at most ``size`` from ``low`` to ``high``, which may grow by ``growth`` times the distance beyond."""

    low: float
    high: float
    size: float
    growth: float = GROWTH


class Spacing:
    """Cells between ``marks``, each of which is a cell boundary."""

    def __init__(self, marks: Array, demands: Sequence[SizeConstraint]) -> None:
        demands, length = list(set(demands)), marks[-1] - marks[0]
        places = [marks]
        for demand in demands:
            count = math.log(max(length / demand.size, 1.0) * 8, 1.25) if demand.growth < math.inf else 0
            steps = demand.size * (1.25 ** np.arange(count + 1) - 1) / 2
            places += [demand.low - steps, demand.high + steps]
        self._places = np.unique(np.clip(np.concatenate(places), marks[0], marks[-1]))
        middles = (self._places[:-1] + self._places[1:]) / 2
        sizes = np.full(len(middles), 1e3 * length)
        for demand in demands:
            gaps = np.maximum(np.maximum(demand.low - middles, middles - demand.high), 0.0)
            sizes = np.minimum(sizes, demand.size + min(demand.growth, 1e30) * gaps)
        self._total = np.r_[0.0, np.cumsum(np.diff(self._places) / sizes)]
        self.marks = marks
        #: How many cells each stretch between marks asks for, as a real number.
        self.wanted = np.diff(np.interp(marks, self._places, self._total))

    @property
    def counts(self) -> Array:
        return np.maximum(np.ceil(self.wanted * (1 - 1e-6) - 0.05), 1.0)

    def breaks(self, counts: Array) -> Array:
        ends, parts = np.r_[0.0, np.cumsum(self.wanted)], [self.marks[:1]]
        for low, high, count, mark in zip(ends[:-1], ends[1:], counts, self.marks[1:], strict=True):
            parts += [np.interp(np.linspace(low, high, int(count) + 1)[1:-1], self._total, self._places), mark[None]]
        return np.concatenate(parts)


def share_out(wanted: Array, total: int) -> Array:
    """Whole numbers of at least 1 with this sum, as near as can be to the proportions of ``wanted``."""
    counts = 1 + np.floor((total - len(wanted)) * wanted / wanted.sum() * (1 - 1e-9))
    for _ in range(total - int(counts.sum())):
        counts[np.argmax(np.round(wanted / counts / wanted.max(), 9))] += 1
    return counts
