"""The unknowns in space: products of the axes' functions, in C order, without those that no wave needs."""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import betainc

from rbwave.arrays import Array, along
from rbwave.problem.geometry.walls import Walls
from rbwave.truth.stepping.space.elements.axes import AxisFunctions, Elements, Modes
from rbwave.truth.stepping.space.elements.tensor_mesh import Mesh, MeshAxis


def outer(factors: Iterable[Array]) -> Array:
    return reduce(np.multiply.outer, factors, np.ones(()))


def on_axis(values: Array, axis: int, dimension: int) -> Array:
    """Shaped to broadcast along one axis."""
    return np.reshape(values, (-1,) + (1,) * (dimension - 1 - axis))


def axis_of(line: MeshAxis, length: float, walls: tuple[str, str], degree: int) -> AxisFunctions:
    """Padding ends at a Neumann wall, along which a plane wave can run."""
    dirichlet = walls[0] == "dirichlet", walls[1] == "dirichlet"
    if line.modes is None:
        return Elements(line.breaks, length, degree, dirichlet)
    return Modes(line.breaks, length, line.modes, dirichlet)


def lateral_wavenumbers(axes: Sequence[AxisFunctions]) -> Array:
    """Of the modes on all axes together, shaped to broadcast."""
    squares = [
        on_axis(axis.wavenumbers**2, number, len(axes)) for number, axis in enumerate(axes) if isinstance(axis, Modes)
    ]
    return np.sqrt(sum(squares, np.zeros((1,) * len(axes))))


class ElementSpace:
    def __init__(self, mesh: Mesh, size: Sequence[float], walls: Walls) -> None:
        self.mesh = mesh
        self.axes = [axis_of(*each, mesh.degree) for each in zip(mesh.lines, size, walls, strict=True)]
        self.shape = tuple(axis.size for axis in self.axes)
        cells = np.arange(mesh.lines[-1].count)
        used = ((mesh.spans[..., :1] <= cells) & (cells < mesh.spans[..., 1:])).astype(float)
        for number, axis in enumerate(self.axes):
            used = along(axis.spread.T, np.repeat(used, axis.per_cell, number), number)
        #: The unknowns' places among all products.
        self.kept = np.flatnonzero(used)
        self.size = len(self.kept)

    def collect(self, local: Array) -> Array:
        """From integrals against the local functions to those against the unknowns' own."""
        local = np.broadcast_to(local, [len(axis.weights) for axis in self.axes])
        for number, axis in enumerate(self.axes):
            local = along(axis.spread.T, local, number) if isinstance(axis, Elements) else local
        return local.ravel()[self.kept]

    def lumped(self, field: Array) -> Array:
        """The diagonal mass matrix of a weight, given in local coefficients."""
        return self.collect(field * outer(axis.weights for axis in self.axes))

    @property
    def taper(self) -> Array:
        """The share of each mode in a source. A smooth fall keeps a narrow source's ringing close to it."""
        start, stop = self.mesh.taper
        if start == stop:
            return np.ones(())
        return betainc(3, 3, np.clip((stop - lateral_wavenumbers(self.axes)) / (stop - start), 0, 1))

    def tensor(self, vectors: Array) -> Array:
        """From (row, unknown) to (row, axis, …)."""
        whole = np.zeros((len(vectors), math.prod(self.shape)))
        whole[:, self.kept] = vectors
        return whole.reshape(-1, *self.shape)

    def on_grid(self, vectors: Array, values: Sequence[Any]) -> Array:
        """(row, point, …), from the ``values`` of each axis at its points."""
        result = self.tensor(vectors)
        for number in np.argsort([matrix.shape[0] / matrix.shape[1] for matrix in values]).tolist():
            result = along(values[number], result, number + 1)
        return result

    def row_products(self, matrices: Sequence[Any]) -> sp.csr_array:
        """(row, unknown): the Kronecker products of the same row in a matrix for each axis."""
        result, *others = map(sp.csr_array, matrices)
        for matrix in others:
            right = matrix[np.repeat(np.arange(result.shape[0]), np.diff(result.indptr))]
            lengths = np.diff(right.indptr)
            columns = np.repeat(result.indices.astype(np.intp), lengths) * matrix.shape[1] + right.indices
            entries = np.repeat(result.data, lengths) * right.data, columns, right.indptr[result.indptr]
            result = sp.csr_array(entries, shape=(result.shape[0], result.shape[1] * matrix.shape[1]))
        return sp.csr_array(result[:, self.kept])
