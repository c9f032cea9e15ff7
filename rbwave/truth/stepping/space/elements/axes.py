"""The functions along one axis: spectral elements, or sines and cosines.

Both kinds have *local* coefficients, in which all integrals are sums with ``weights``. For elements these are the
values at each cell's own Gauss–Lobatto nodes, so a material may jump between cells. Modes are their own.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import legendre
from scipy.special import comb

from rbwave.arrays import Array, Indices
from rbwave.truth.quadrature.cells import gauss_between
from rbwave.truth.quadrature.sampling import lobatto
from rbwave.truth.quadrature.splines import Splines

#: A mode's integrals are those of its interpolant of this degree, on cells of at most half a wavelength.
_CARRIER = 11


def lagrange(degree: int, places: Array) -> Array:
    """(place, node): the polynomials of the Gauss–Lobatto nodes on (0, 1)."""
    return legendre.legvander(2 * places - 1, degree) @ lobatto(degree + 1).to_legendre


def _local_splines(breaks: Array, degree: int) -> Splines:
    """Each cell's own Lagrange polynomials, in the form that the quadrature takes."""
    nodes, powers = lobatto(degree + 1).nodes[:, None], np.arange(degree + 1)
    bernstein = comb(degree, powers) * nodes**powers * (1 - nodes) ** (degree - powers)
    extraction = sp.kron(sp.eye_array(len(breaks) - 1), np.linalg.inv(bernstein), format="csr")
    return Splines(np.repeat(breaks, degree + 1), degree, sp.csr_array(extraction))


class Elements:
    """Continuous polynomials between ``breaks``. The box is from 0 to ``length``, and the rest is padding."""

    def __init__(self, breaks: Array, length: float, degree: int, dirichlet: tuple[bool, bool]) -> None:
        self.breaks, self.length, self.degree = breaks, length, degree
        widths, stencil = np.diff(breaks), lobatto(degree + 1)
        #: The middle of each cell, and the number of local coefficients in it.
        self.middles, self.per_cell = breaks[:-1] + widths / 2, degree + 1
        self.weights = np.outer(widths, stencil.weights).ravel()
        self.in_box = np.repeat((self.middles > 0) & (self.middles < length), self.per_cell)
        self.box_breaks = breaks[(breaks >= 0) & (breaks <= length)]
        nodes = (degree * np.arange(len(widths))[:, None] + np.arange(degree + 1)).ravel()
        every = sp.csr_array((np.ones(len(nodes)), nodes, np.arange(len(nodes) + 1)))
        #: From the unknowns to the local coefficients.
        self.spread = sp.csr_array(every[:, int(dirichlet[0]) : every.shape[1] - int(dirichlet[1])])
        self.size = self.spread.shape[1]

    @cached_property
    def slope(self) -> sp.csr_array:
        """From the unknowns to the derivative's local coefficients."""
        stencil = lobatto(self.degree + 1)
        local = legendre.legval(2 * stencil.nodes - 1, legendre.legder(stencil.to_legendre, scl=2)).T
        return sp.csr_array(sp.kron(sp.diags_array(1 / np.diff(self.breaks)), local, format="csr") @ self.spread)

    def local_values(self, x: Array, side: Any = "right") -> sp.csr_array:
        """(point, local coefficient), for points in the box. One on a break belongs to the cell on that side."""
        x = np.clip(x, 0.0, self.length)
        cells = np.searchsorted(self.box_breaks[1:-1], x, side) + np.argmax(self.in_box) // self.per_cell
        places = (x - self.breaks[cells]) / (self.breaks[cells + 1] - self.breaks[cells])
        columns = self.per_cell * cells[:, None] + np.arange(self.per_cell)
        values = lagrange(self.degree, places)
        entries = np.where(np.abs(values) > 1e-14, values, 0.0).ravel(), columns.ravel()
        return sp.csr_array((*entries, self.per_cell * np.arange(len(x) + 1)), shape=(len(x), len(self.weights)))

    def values(self, x: Array) -> Any:
        return self.local_values(x) @ self.spread

    @cached_property
    def splines(self) -> Splines:
        """The local functions on the box."""
        own = _local_splines(self.box_breaks, self.degree)
        within = sp.eye_array(own.size, len(self.weights), k=int(np.argmax(self.in_box)))
        return Splines(own.knots, own.degree, sp.csr_array(own.extraction @ within))

    def rule(self) -> tuple[Array, Array]:
        """Points and weights for products of two functions on the box."""
        points, weights = gauss_between(self.box_breaks[:-1], self.box_breaks[1:], self.degree + 1)
        return points.ravel(), weights.ravel()


class Modes:
    """Orthonormal eigenfunctions between the two ``ends``, by their ``numbers`` from 0. The medium is one cell."""

    def __init__(self, ends: Array, length: float, numbers: Indices, dirichlet: tuple[bool, bool]) -> None:
        self.breaks, self.length, self.size, self._sine = ends, length, len(numbers), dirichlet[0]
        self.wavenumbers = (numbers + sum(dirichlet) / 2) * np.pi / (ends[1] - ends[0])
        self._scales = np.sqrt(np.where(self.wavenumbers > 0, 2.0, 1.0) / (ends[1] - ends[0]))
        self.middles, self.per_cell = np.array([length / 2]), 1
        self.weights, self.in_box = np.ones(self.size), np.ones(1, dtype=bool)
        self.spread = sp.eye_array(self.size, format="csr")
        self.slope = sp.diags_array(self.wavenumbers, format="csr")
        self.box_breaks = np.linspace(0.0, length, 2 + int(self.wavenumbers.max() * length / np.pi))

    def values(self, x: Array) -> Any:
        phases = np.outer(np.asarray(x) - self.breaks[0], self.wavenumbers)
        return self._scales * (np.sin(phases) if self._sine else np.cos(phases))

    def local_values(self, x: Array, side: Any = "right") -> sp.csr_array:
        return sp.csr_array(self.values(x))

    @cached_property
    def splines(self) -> Splines:
        own, breaks = _local_splines(self.box_breaks, _CARRIER), self.box_breaks
        nodes = breaks[:-1, None] + np.diff(breaks)[:, None] * lobatto(_CARRIER + 1).nodes
        return Splines(own.knots, own.degree, sp.csr_array(own.extraction @ self.values(nodes.ravel())))

    def rule(self) -> tuple[Array, Array]:
        halves = math.ceil(self.wavenumbers.max() * self.length / np.pi)
        breaks = np.linspace(0.0, self.length, 2 + halves // 8)
        points, weights = gauss_between(breaks[:-1], breaks[1:], min(1 + 3 * halves, 18))
        return points.ravel(), weights.ravel()

    @cached_property
    def box_gram(self) -> Array | None:
        """The modes' products on the box, or None if there is no padding."""
        if self.breaks[0] == 0 and self.breaks[1] == self.length:
            return None
        middle, k = self.length / 2 - self.breaks[0], self.wavenumbers
        slow, fast = (
            np.sinc(x * self.length / (2 * np.pi)) * np.cos(x * middle) for x in (k[:, None] - k, k[:, None] + k)
        )
        return np.outer(self._scales, self._scales) * self.length / 2 * (slow - fast if self._sine else slow + fast)


AxisFunctions = Elements | Modes
