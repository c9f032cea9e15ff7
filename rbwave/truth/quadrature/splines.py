"""These spline spaces on an interval have their boundary conditions built into the basis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.interpolate import BSpline

from rbwave.arrays import Array


def gauss_rule(breaks: Array, order: int) -> tuple[Array, Array]:
    """Return the points and weights of the ``order``-point Gauss rule on each cell, flat."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


@dataclass(frozen=True, eq=False)
class Splines:
    """This is the span of the B-splines on ``knots``, combined by the columns of ``extraction``."""

    knots: Array
    degree: int
    extraction: sp.csr_array

    @property
    def size(self) -> int:
        return int(self.extraction.shape[1])

    @cached_property
    def breaks(self) -> Array:
        """Return the cell boundaries, with both ends of the interval."""
        return np.unique(self.knots[self.degree : len(self.knots) - self.degree])

    @property
    def length(self) -> float:
        return float(self.breaks[-1])

    @property
    def has_constants(self) -> bool:
        """Return whether the basis functions add up to 1."""
        return bool(np.all(self.extraction.sum(axis=1) == 1))

    def knots_of(self, derivative: int) -> Array:
        return self.knots[derivative : len(self.knots) - derivative]

    def difference_scale(self, derivative: int) -> Array:
        """Return the factors that turn differences of the previous derivative's coefficients into this one's."""
        knots = self.knots_of(derivative)
        degree = self.degree - derivative + 1
        return degree / (knots[degree:] - knots[:-degree])

    def b_splines(self, x: Array, derivative: int = 0) -> sp.csr_array:
        """Evaluate the B-splines in which that derivative is expanded, one row per point."""
        inside = np.clip(np.asarray(x, dtype=float), 0.0, self.length)
        # Points are inside; extrapolating only skips SciPy's slow check of that.
        return BSpline.design_matrix(inside, self.knots_of(derivative), self.degree - derivative, True)

    def values(self, x: Array, derivative: int = 0) -> sp.csr_array:
        """Return the basis functions' values or derivatives, one row per point."""
        coefficients = self.extraction
        for order in range(1, derivative + 1):
            coefficients = sp.diags_array(self.difference_scale(order)) @ (coefficients[1:] - coefficients[:-1])
        return sp.csr_array(self.b_splines(x, derivative) @ coefficients)

    def differentiate(self, coefficients: Array, derivative: int) -> Array:
        """Return the B-spline coefficients of a derivative of each column.

        Neighbours are subtracted before anything is scaled. That is nearly exact for smooth functions,
        whereas a product with an assembled matrix loses a factor of cells².
        """
        result = self.extraction @ coefficients
        for order in range(1, derivative + 1):
            result = np.diff(result, axis=0) * self.difference_scale(order)[:, None]
        return result

    def evaluate(self, coefficients: Array, x: Array, derivative: int = 0) -> Array:
        """Return the values or derivatives at ``x`` of the spline in each column of ``coefficients``."""
        return self.b_splines(x, derivative) @ self.differentiate(coefficients, derivative)

    def quadrature(self, window: tuple[float, float] | None = None) -> tuple[Array, Array]:
        """Return a rule that is exact for products of two splines, on the cells within ``window``."""
        points, weights = gauss_rule(self.breaks, self.degree + 1)
        if window is None:
            return points, weights
        inside = (points > window[0]) & (points < window[1])
        return points[inside], weights[inside]

    def gram(
        self,
        left: int = 0,
        right: int = 0,
        window: tuple[float, float] | None = None,
        other: "Splines | None" = None,
        weight: Array | float = 1.0,
    ) -> sp.csr_array:
        """Return the matrix of ∫ weight φ_i^(left) ψ_j^(right), where ψ is this basis or an ``other``.

        The other space has no further breaks and no higher degree. ``weight`` may be values at `quadrature`'s points.
        """
        points, weights = self.quadrature(window)
        weighted = self.values(points, left).T @ sp.diags_array(weight * weights)
        return sp.csr_array(weighted @ (other or self).values(points, right))


def _combination(columns: list[int], signs: list[float]) -> sp.csr_array:
    """Add B-spline ``i``, times ``signs[i]``, to function ``columns[i]``, and drop the empty functions."""
    rows = np.flatnonzero(signs)
    _, used = np.unique(np.take(columns, rows), return_inverse=True)
    return sp.csr_array((np.take(signs, rows), (rows, used)), shape=(len(signs), used.max(initial=-1) + 1))


def open_splines(knots: Array, degree: int, ends: tuple[str, str]) -> Splines:
    """Return plain open-knot splines. ``knots`` has each end once.

    An end is "free", "dirichlet" (v = 0), "neumann" (v' = 0) or "clamped" (both).
    """
    padded = np.pad(np.asarray(knots, dtype=float), degree, mode="edge")
    count = len(padded) - degree - 1
    columns = list(range(count))
    signs = [1.0] * count
    for end, outer, inner in zip(ends, (0, -1), (1, -2), strict=True):
        if end == "neumann":
            columns[outer] = columns[inner]
        if end in ("dirichlet", "clamped"):
            signs[outer] = 0.0
        if end == "clamped":
            signs[inner] = 0.0
    return Splines(padded, degree, _combination(columns, signs))


def reflected_splines(knots: Array, degree: int, walls: tuple[str, str]) -> Splines:
    """Return splines whose reflection at each wall is smooth: odd at a Dirichlet wall, even at a Neumann one.

    At degree 2 these are the open-knot splines.
    """
    padded = np.pad(np.asarray(knots, dtype=float), degree, mode="reflect", reflect_type="odd")
    count = len(padded) - degree - 1
    # B-spline i is the mirror image of B-spline low - i at one wall, and of high - i at the other.
    low, high = degree - 1, 2 * count - degree - 1
    parity = {low: -1.0 if walls[0] == "dirichlet" else 1.0, high: -1.0 if walls[1] == "dirichlet" else 1.0}
    columns = []
    signs = []
    for index in range(count):
        column = index
        sign = 1.0
        while not low <= 2 * column <= high:
            mirror = low if 2 * column < low else high
            column = mirror - column
            sign *= parity[mirror]
        columns.append(column)
        signs.append(0.0 if parity.get(2 * column) == -1.0 else sign)
    return Splines(padded, degree, _combination(columns, signs))
