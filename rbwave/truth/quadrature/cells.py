"""The quadrature rules use B-splines as polynomials on each cell."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from rbwave.arrays import Array, Indices
from rbwave.truth.quadrature.splines import Splines

Window = tuple[float, float]


@cache
def unit_gauss(order: int) -> tuple[Array, Array]:
    """Return the nodes and weights of the Gauss rule on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def gauss_between(lower: Array, upper: Array, order: int) -> tuple[Array, Array]:
    """Return Gauss points and weights, one row per interval."""
    nodes, weights = unit_gauss(order)
    width = (upper - lower)[:, None]
    return lower[:, None] + width * nodes, width * weights


def breaks_between(lower: float, upper: float, *candidates: ArrayLike) -> Array:
    """Return both ends and the candidates between them, without those that differ by round-off only."""
    gap = 1e-14 * (upper - lower)
    inner = np.sort(np.concatenate(candidates))
    inner = inner[(inner > lower + gap) & (inner < upper - gap)]
    return np.concatenate([[lower], inner[np.diff(inner, prepend=lower) > gap], [upper]])


def subdivide(breaks: Array, pieces: int) -> Array:
    """Split cells evenly, until none is longer than the whole over ``pieces``."""
    widths = np.diff(breaks)
    counts = np.ceil(widths / widths.sum() * pieces * (1 - 1e-9)).astype(int)
    position = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.append(np.repeat(breaks[:-1], counts) + position * np.repeat(widths / counts, counts), breaks[-1])


def breaks_within(axis: Splines, window: Window | None) -> Array:
    """Return the breaks of a window, whose ends are taken to be the nearest breaks."""
    if window is None:
        return axis.breaks
    first, last = (int(np.abs(axis.breaks - end).argmin()) for end in window)
    return axis.breaks[first : last + 1]


@dataclass(frozen=True, eq=False)
class Cells:
    """This holds ``size`` functions, of which ``degree + 1`` in a row, from ``first``, are not zero on each cell.

    ``coefficients[cell, power, function]`` refers to a coordinate that runs from -1 to 1 in the cell.
    """

    breaks: Array
    first: Indices
    coefficients: Array
    size: int

    @classmethod
    def of(cls, axis: Splines, window: Window | None = None) -> "Cells":
        """Convert the B-splines of an axis, before its extraction combines them."""
        breaks = breaks_within(axis, window)
        order = axis.degree + 1
        points, _ = gauss_between(breaks[:-1], breaks[1:], order)
        matrix = axis.b_splines(points.ravel())
        local = 2 * (points - breaks[:-1, None]) / np.diff(breaks)[:, None] - 1
        powers = np.polynomial.polynomial.polyvander(local, axis.degree)
        coefficients = np.linalg.solve(powers, matrix.data.reshape(-1, order, order))
        return cls(breaks, matrix.indices[:: order**2].astype(np.intp), coefficients, matrix.shape[1])

    @classmethod
    def constant(cls, lower: float, upper: float) -> "Cells":
        """Return the function 1 on an interval, whose load is a plain integral."""
        return cls(np.array([lower, upper]), np.zeros(1, dtype=np.intp), np.ones((1, 1, 1)), 1)

    @property
    def degree(self) -> int:
        return self.coefficients.shape[1] - 1

    def covers(self, x: Array) -> NDArray[np.bool_]:
        return (x > self.breaks[0]) & (x < self.breaks[-1])

    def local(self, x: Array) -> tuple[Indices, Array]:
        """Return indices ``[row, function]`` and values ``[row, point, function]``. Each row is in one cell."""
        cell = np.searchsorted(self.breaks[1:-1], (x[:, 0] + x[:, -1]) / 2)
        lower, upper = self.breaks[cell, None], self.breaks[cell + 1, None]
        powers = np.polynomial.polynomial.polyvander(2 * (x - lower) / (upper - lower) - 1, self.degree)
        return self.first[cell, None] + np.arange(self.degree + 1), powers @ self.coefficients[cell]

    def matrix(self, x: Array) -> sp.csr_array:
        """Return values with one row per point, zero outside the cells. Each row of ``x`` is in one cell."""
        indices, values = self.local(np.clip(x, self.breaks[0], self.breaks[-1]))
        values *= self.covers((x[:, 0] + x[:, -1]) / 2)[:, None, None]
        columns = np.broadcast_to(indices[:, None], values.shape).ravel()
        starts = np.arange(x.size + 1) * (self.degree + 1)
        return sp.csr_array((values.ravel(), columns, starts), shape=(x.size, self.size))
