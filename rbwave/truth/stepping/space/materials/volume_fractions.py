"""The medium on the mesh's nodes. A field is an array of local coefficients, of length 1 along modes."""

from functools import cached_property, partial

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.physics import Physics
from rbwave.truth.stepping.space.elements.depth_map import DepthMap
from rbwave.truth.stepping.space.elements.element_space import ElementSpace
from rbwave.truth.stepping.space.materials.cut_cells import CutCells
from rbwave.truth.stepping.space.materials.grid_means import grid_means
from rbwave.truth.stepping.space.materials.region_geometry import Labels, labels_at
from rbwave.truth.stepping.space.materials.weights import materials_of


class VolumeFractions:
    def __init__(self, problem: Physics, depth: DepthMap, space: ElementSpace, labels: Labels | None = None) -> None:
        self.problem, self.depth, self.axes, self.degree = problem, depth, space.axes, space.mesh.degree
        self.materials = materials_of(problem)
        self._grid_samples = space.mesh.grid_samples
        labels = labels or partial(labels_at, problem, depth)
        #: The material in the middle of each cell.
        self.labels = labels(np.ix_(*(axis.middles for axis in self.axes)))
        self._cut = CutCells(problem, depth, self.axes, self.degree, labels)
        self._shape = [len(axis.middles) * axis.per_cell for axis in self.axes]

    def _with_cut(self, field: Array | float, values: Array | float) -> Array:
        """The field, but these values (cell, node, …) in the cut cells."""
        result = np.array(np.broadcast_to(field, self._shape), dtype=float, order="C")
        if len(self._cut.cells):
            by_cell = result.reshape([size for count in self.labels.shape for size in (count, self.degree + 1)])
            by_cell[tuple(each for index in self._cut.cells.T for each in (index, slice(None)))] = values
        return result

    def fields(self, label: int) -> list[Array]:
        """What a material's weights are multiplied by: in M, in K along each axis, and what K adds along `normals`."""
        whole, dimension = self.labels == label, len(self.axes)
        for number, axis in enumerate(self.axes):
            whole = np.repeat(whole, axis.per_cell, number)
        grids = [np.ones(())] * (1 + dimension)
        if self.materials[label].grids:
            grids = grid_means(self.problem, self.materials[label], self.axes, self.degree, self._grid_samples)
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
