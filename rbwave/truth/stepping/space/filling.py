"""The medium on the mesh's nodes. A field is an array of local coefficients, of length 1 along modes."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.setting import Setting
from rbwave.truth.quadrature.cells import unit_gauss
from rbwave.truth.quadrature.sampling import lobatto
from rbwave.truth.stepping.space.axes import lagrange
from rbwave.truth.stepping.space.cut_cells import SAMPLES, CutCells
from rbwave.truth.stepping.space.depth_map import DepthMap
from rbwave.truth.stepping.space.element_space import ElementSpace
from rbwave.truth.stepping.space.geometry import labels_at
from rbwave.truth.stepping.space.weights import grid_weights, materials_of

_CHUNK = 2**20


class Filling:
    def __init__(self, problem: Setting, depth: DepthMap, space: ElementSpace) -> None:
        self.problem, self.depth, self.axes, self.degree = problem, depth, space.axes, space.mesh.degree
        self.materials = materials_of(problem)
        #: The material in the middle of each cell.
        self.labels = labels_at(problem, depth, np.ix_(*(axis.middles for axis in self.axes)))
        self._cut = CutCells(problem, depth, self.axes, self.degree)
        self._shape = [len(axis.middles) * axis.per_cell for axis in self.axes]

    def _with_cut(self, field: Array | float, values: Array | float) -> Array:
        """The field, but these values (cell, node, …) in the cut cells."""
        result = np.array(np.broadcast_to(field, self._shape), dtype=float, order="C")
        if len(self._cut.cells):
            by_cell = result.reshape([size for count in self.labels.shape for size in (count, self.degree + 1)])
            by_cell[tuple(each for index in self._cut.cells.T for each in (index, slice(None)))] = values
        return result

    def _gridded(self, label: int) -> list[Array]:
        """A grid's weight in M, and along each axis in K. Along its own axis, K takes the harmonic mean."""
        material, dimension = self.materials[label], len(self.axes)
        spacing = np.min(
            [np.divide(grid.size, np.subtract(grid.array.shape, 1)) for grid in material.grids.values()], 0
        )
        points, rules = [], []
        for axis, step in zip(self.axes, spacing, strict=True):
            count = self.degree + 2 + min(int(2 * np.diff(axis.box_breaks).max() / step), SAMPLES[dimension])
            places, weights = unit_gauss(count)
            points.append(axis.breaks[:-1, None] + np.diff(axis.breaks)[:, None] * places)
            rules.append(weights * lagrange(self.degree, places).T / lobatto(self.degree + 1).weights[:, None])

        def averaged(values: Array, order: Sequence[int]) -> Array:
            for number in order:
                moved = np.moveaxis(values, number, -1)
                cells = moved.reshape(*moved.shape[:-1], -1, rules[number].shape[1])
                means = np.maximum(cells @ rules[number].T, cells.min(axis=-1, keepdims=True) / 2)
                values = np.moveaxis(means.reshape(*moved.shape[:-1], -1), -1, number)
            return values

        slabs = []
        for first in np.array_split(points[0], min(len(points[0]), 1 + np.prod([x.size for x in points]) // _CHUNK)):
            grid = np.ix_(*(x.ravel() for x in (first, *points[1:])))
            mass, stiffness, *_ = np.broadcast_arrays(*grid_weights(self.problem, material, *grid), *grid)
            every = range(dimension)
            slabs.append([averaged(mass, every)])
            slabs[-1] += [averaged(1 / averaged(1 / stiffness, [a]), [b for b in every if b != a]) for a in every]
        return [np.concatenate(parts) for parts in zip(*slabs, strict=True)]

    def fields(self, label: int) -> list[Array]:
        """What a material's weights are multiplied by: in M, in K along each axis, and what K adds along `normals`."""
        whole, dimension = self.labels == label, len(self.axes)
        for number, axis in enumerate(self.axes):
            whole = np.repeat(whole, axis.per_cell, number)
        grids = self._gridded(label) if self.materials[label].grids else [np.ones(())] * (1 + dimension)
        mass, along, across = self._cut.fields.get(label, np.zeros(3))
        cut = [mass, *[along] * dimension]
        fields = [self._with_cut(whole * grid, values) for grid, values in zip(grids, cut, strict=True)]
        return [*fields, self._with_cut(0.0, np.where(np.abs(across - along) > 1e-11 * across, across - along, 0.0))]

    @cached_property
    def normals(self) -> list[Array]:
        return [self._with_cut(0.0, part) for part in self._cut.normals]

    @cached_property
    def pieces(self) -> dict[int, Array]:
        """Where each piece of the depth map lies, as a field."""
        last = self.axes[-1]
        pieces = np.repeat(self.depth.piece_of(last.middles), last.per_cell)
        return {piece: pieces == piece for piece in np.unique(pieces).tolist()}
