"""The medium is put on the mesh's nodes here. A field is an array of local coefficients, of length 1 along modes."""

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
    """This tells how much of each node each material fills. ``labels`` may replace the problem's own layout."""

    def __init__(self, problem: Physics, depth: DepthMap, space: ElementSpace, labels: Labels | None = None) -> None:
        self.problem = problem
        self.depth = depth
        self.axes = space.axes
        self.materials = materials_of(problem)
        self._mesh = space.mesh
        labels = labels or partial(labels_at, problem, depth)
        #: This is the material in the middle of each cell.
        self.labels = labels(np.ix_(*(axis.middles for axis in self.axes)))
        self._cut = CutCells(problem, depth, self.axes, self._mesh.degree, labels)
        self._shape = [len(axis.middles) * axis.per_cell for axis in self.axes]

    def _with_cut(self, field: Array | float, values: Array | float) -> Array:
        """Return the field, but with these values (cell, node, …) in the cut cells."""
        result = np.array(np.broadcast_to(field, self._shape), dtype=float, order="C")
        if len(self._cut.cells):
            by_cell = result.reshape([size for count in self.labels.shape for size in (count, self._mesh.degree + 1)])
            by_cell[tuple(part for index in self._cut.cells.T for part in (index, slice(None)))] = values
        return result

    def fields(self, label: int) -> list[Array]:
        """Return the factors on a material's weights: in M, in K along each axis, and added along `normals`."""
        dimension = len(self.axes)
        whole = self.labels == label
        for number, axis in enumerate(self.axes):
            whole = np.repeat(whole, axis.per_cell, number)
        grids = [np.ones(())] * (1 + dimension)
        if self.materials[label].grids:
            grids = grid_means(
                self.problem, self.materials[label], self.axes, self._mesh.degree, self._mesh.grid_samples
            )
        mass, along, across = self._cut.fields.get(label, np.zeros(3))
        cut = [mass, *[along] * dimension]
        fields = [self._with_cut(whole * grid, values) for grid, values in zip(grids, cut, strict=True)]
        return [*fields, self._with_cut(0.0, np.where(np.abs(across - along) > 1e-11 * across, across - along, 0.0))]

    @cached_property
    def normals(self) -> list[Array]:
        return [self._with_cut(0.0, part) for part in self._cut.normals]

    @cached_property
    def pieces(self) -> dict[int, Array]:
        """Return where each piece of the depth map lies, as a field."""
        last = self.axes[-1]
        pieces = np.repeat(self.depth.piece_of(last.middles), last.per_cell)
        return {piece: pieces == piece for piece in np.unique(pieces).tolist()}
