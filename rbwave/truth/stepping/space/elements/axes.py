"""The functions along one axis are spectral elements, or sines and cosines.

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
_INTERPOLANT_DEGREE = 11


def lagrange(degree: int, places: Array) -> Array:
    """Return the values (place, node) of the Lagrange polynomials of the Gauss–Lobatto nodes on (0, 1)."""
    return legendre.legvander(2 * places - 1, degree) @ lobatto(degree + 1).to_legendre


def in_cells(breaks: Array, places: Array) -> Array:
    """Map places on (0, 1) into each cell, as (cell, place)."""
    return breaks[:-1, None] + np.diff(breaks)[:, None] * places


def _local_splines(breaks: Array, degree: int) -> Splines:
    """Return each cell's own Lagrange polynomials, in the form that the quadrature takes."""
    nodes = lobatto(degree + 1).nodes[:, None]
    powers = np.arange(degree + 1)
    bernstein = comb(degree, powers) * nodes**powers * (1 - nodes) ** (degree - powers)
    extraction = sp.kron(sp.eye_array(len(breaks) - 1), np.linalg.inv(bernstein), format="csr")
    return Splines(np.repeat(breaks, degree + 1), degree, sp.csr_array(extraction))


class Elements:
    """These are continuous polynomials between ``breaks``. The box is from 0 to ``length``, and the rest is padding."""

    def __init__(self, breaks: Array, length: float, degree: int, dirichlet: tuple[bool, bool]) -> None:
        self.breaks = breaks
        self.length = length
        self.degree = degree
        widths = np.diff(breaks)
        self.middles = breaks[:-1] + widths / 2
        #: Each cell has this many local coefficients.
        self.per_cell = degree + 1
        self.weights = np.outer(widths, lobatto(degree + 1).weights).ravel()
        self.in_box = np.repeat((self.middles > 0) & (self.middles < length), self.per_cell)
        self.box_breaks = breaks[(breaks >= 0) & (breaks <= length)]
        nodes = (degree * np.arange(len(widths))[:, None] + np.arange(degree + 1)).ravel()
        all_nodes = sp.csr_array((np.ones(len(nodes)), nodes, np.arange(len(nodes) + 1)))
        #: This matrix maps the unknowns to the local coefficients.
        self.to_local = sp.csr_array(all_nodes[:, int(dirichlet[0]) : all_nodes.shape[1] - int(dirichlet[1])])
        self.size = self.to_local.shape[1]

    @cached_property
    def slope(self) -> sp.csr_array:
        """Return the matrix that maps the unknowns to the derivative's local coefficients."""
        stencil = lobatto(self.degree + 1)
        local = legendre.legval(2 * stencil.nodes - 1, legendre.legder(stencil.to_legendre, scl=2)).T
        return sp.csr_array(sp.kron(sp.diags_array(1 / np.diff(self.breaks)), local, format="csr") @ self.to_local)

    def local_values(self, x: Array) -> sp.csr_array:
        """Return the values (point, local coefficient) in the box. A point on a break belongs to the later cell."""
        x = np.clip(x, 0.0, self.length)
        cells = np.searchsorted(self.box_breaks[1:-1], x, "right") + np.argmax(self.in_box) // self.per_cell
        places = (x - self.breaks[cells]) / (self.breaks[cells + 1] - self.breaks[cells])
        columns = self.per_cell * cells[:, None] + np.arange(self.per_cell)
        values = lagrange(self.degree, places)
        entries = np.where(np.abs(values) > 1e-14, values, 0.0).ravel(), columns.ravel()
        return sp.csr_array((*entries, self.per_cell * np.arange(len(x) + 1)), shape=(len(x), len(self.weights)))

    def values(self, x: Array) -> Any:
        """Return the values (point, unknown)."""
        return self.local_values(x) @ self.to_local

    @cached_property
    def splines(self) -> Splines:
        """Return the local functions on the box."""
        local = _local_splines(self.box_breaks, self.degree)
        within = sp.eye_array(local.size, len(self.weights), k=int(np.argmax(self.in_box)))
        return Splines(local.knots, local.degree, sp.csr_array(local.extraction @ within))

    def rule(self) -> tuple[Array, Array]:
        """Return points and weights for products of two functions on the box."""
        points, weights = gauss_between(self.box_breaks[:-1], self.box_breaks[1:], self.degree + 1)
        return points.ravel(), weights.ravel()


class Modes:
    """These are orthonormal eigenfunctions between two ``ends``, by their ``numbers`` from 0. They form one cell."""

    def __init__(self, ends: Array, length: float, numbers: Indices, dirichlet: tuple[bool, bool]) -> None:
        self.breaks = ends
        self.length = length
        self.size = len(numbers)
        self._sine = dirichlet[0]
        self.wavenumbers = (numbers + sum(dirichlet) / 2) * np.pi / (ends[1] - ends[0])
        self._scales = np.sqrt(np.where(self.wavenumbers > 0, 2.0, 1.0) / (ends[1] - ends[0]))
        self.middles = np.array([length / 2])
        self.per_cell = 1
        self.weights = np.ones(self.size)
        self.in_box = np.ones(1, dtype=bool)
        self.to_local = sp.eye_array(self.size, format="csr")
        self.slope = sp.diags_array(self.wavenumbers, format="csr")
        self.box_breaks = np.linspace(0.0, length, 2 + int(self.wavenumbers.max() * length / np.pi))

    def values(self, x: Array) -> Any:
        phases = np.outer(np.asarray(x) - self.breaks[0], self.wavenumbers)
        return self._scales * (np.sin(phases) if self._sine else np.cos(phases))

    def local_values(self, x: Array) -> sp.csr_array:
        return sp.csr_array(self.values(x))

    @cached_property
    def splines(self) -> Splines:
        local = _local_splines(self.box_breaks, _INTERPOLANT_DEGREE)
        nodes = in_cells(self.box_breaks, lobatto(_INTERPOLANT_DEGREE + 1).nodes)
        return Splines(local.knots, local.degree, sp.csr_array(local.extraction @ self.values(nodes.ravel())))

    def rule(self) -> tuple[Array, Array]:
        halves = math.ceil(self.wavenumbers.max() * self.length / np.pi)
        breaks = np.linspace(0.0, self.length, 2 + halves // 8)
        points, weights = gauss_between(breaks[:-1], breaks[1:], min(1 + 3 * halves, 18))
        return points.ravel(), weights.ravel()

    @cached_property
    def box_gram(self) -> Array | None:
        """Return the modes' Gram matrix on the box, or None if there is no padding."""
        if self.breaks[0] == 0 and self.breaks[1] == self.length:
            return None
        middle = self.length / 2 - self.breaks[0]
        beats = np.array([combine.outer(self.wavenumbers, self.wavenumbers) for combine in (np.subtract, np.add)])
        slow, fast = np.sinc(beats * self.length / (2 * np.pi)) * np.cos(beats * middle)
        return np.outer(self._scales, self._scales) * self.length / 2 * (slow - fast if self._sine else slow + fast)


AxisFunctions = Elements | Modes
