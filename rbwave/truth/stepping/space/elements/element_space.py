"""The basis functions in space are products of the axes' functions, in C order, without those that no wave needs."""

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
    """Shape the values so that they broadcast along one axis."""
    return np.reshape(values, (-1,) + (1,) * (dimension - 1 - axis))


def axes_of(lines: Sequence[MeshAxis], size: Iterable[float], walls: Walls, degree: int) -> list[AxisFunctions]:
    """Return the functions along each axis. Padding ends at a Neumann wall, along which a plane wave can run."""
    axes: list[AxisFunctions] = []
    for line, length, (low, high) in zip(lines, size, walls, strict=True):
        dirichlet = low == "dirichlet", high == "dirichlet"
        if line.modes is None:
            axes.append(Elements(line.breaks, length, degree, dirichlet))
        else:
            axes.append(Modes(line.breaks, length, line.modes, dirichlet))
    return axes


def lateral_wavenumbers(axes: Sequence[AxisFunctions]) -> Array:
    """Return the norm of the modes' wavenumbers on all axes together, shaped to broadcast."""
    squares = np.ix_(*(axis.wavenumbers**2 if isinstance(axis, Modes) else np.zeros(1) for axis in axes))
    return np.sqrt(sum(squares))


class ElementSpace:
    """This is the finite element space on a mesh, for a box of the given ``size``."""

    def __init__(self, mesh: Mesh, size: Sequence[float], walls: Walls) -> None:
        self.mesh = mesh
        self.axes = axes_of(mesh.lines, size, walls, mesh.degree)
        self.shape = tuple(axis.size for axis in self.axes)
        cells = np.arange(mesh.lines[-1].count)
        used = ((mesh.spans[..., :1] <= cells) & (cells < mesh.spans[..., 1:])).astype(float)
        for number, axis in enumerate(self.axes):
            used = along(axis.to_local.T, np.repeat(used, axis.per_cell, number), number)
        #: These are the unknowns' indices among all products.
        self.kept = np.flatnonzero(used)
        self.size = len(self.kept)

    def collect(self, local: Array) -> Array:
        """Turn integrals against the local functions into those against the basis functions."""
        local = np.broadcast_to(local, [len(axis.weights) for axis in self.axes])
        for number, axis in enumerate(self.axes):
            local = along(axis.to_local.T, local, number) if isinstance(axis, Elements) else local
        return local.ravel()[self.kept]

    def lumped(self, field: Array) -> Array:
        """Return the diagonal mass matrix of a weight, which is given in local coefficients."""
        return self.collect(field * outer(axis.weights for axis in self.axes))

    @property
    def taper(self) -> Array:
        """Return the factor on each mode of a source. A smooth fall keeps a narrow source's ringing close to it."""
        start, stop = self.mesh.taper
        if start == stop:
            return np.ones(())
        return betainc(3, 3, np.clip((stop - lateral_wavenumbers(self.axes)) / (stop - start), 0, 1))

    def on_grid(self, vectors: Array, values: Sequence[Any]) -> Array:
        """Evaluate vectors (row, unknown) as (row, point, …), from the ``values`` of each axis at its points."""
        result: Array = np.zeros((len(vectors), math.prod(self.shape)))
        result[:, self.kept] = vectors
        result = result.reshape(-1, *self.shape)
        for number in np.argsort([matrix.shape[0] / matrix.shape[1] for matrix in values]).tolist():
            result = along(values[number], result, number + 1)
        return result

    def row_products(self, matrices: Sequence[Any]) -> sp.csr_array:
        """Return the row-wise Kronecker product (row, unknown) of one matrix for each axis."""
        result, *others = map(sp.csr_array, matrices)
        for matrix in others:
            right = matrix[np.repeat(np.arange(result.shape[0]), np.diff(result.indptr))]
            lengths = np.diff(right.indptr)
            columns = np.repeat(result.indices.astype(np.intp), lengths) * matrix.shape[1] + right.indices
            entries = np.repeat(result.data, lengths) * right.data, columns, right.indptr[result.indptr]
            result = sp.csr_array(entries, shape=(result.shape[0], result.shape[1] * matrix.shape[1]))
        return sp.csr_array(result[:, self.kept])
