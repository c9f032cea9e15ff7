"""Cells that a curved edge cuts get their weights by moment fitting.

An edge is a material interface, and a weight is a material's coefficient in M or K at a Gauss-Lobatto node. Each
material gets its volume fraction of the node's subcell, so that no affine term is negative. That blurs the edge. So all
fractions at a node are scaled alike, until the weights at the middle of the parameter range integrate polynomials as
the discontinuous coefficient does. Across the edge, where the flux is continuous and the normal derivative is not, K
takes the harmonic mean.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander

from rbwave.arrays import Array, Indices, along, slices
from rbwave.problem.geometry.shapes import Ball
from rbwave.problem.physics import Physics
from rbwave.truth.quadrature.cells import gauss_between
from rbwave.truth.quadrature.sampling import lobatto
from rbwave.truth.stepping.space.elements.axes import AxisFunctions, in_cells, lagrange
from rbwave.truth.stepping.space.elements.depth_map import DepthMap
from rbwave.truth.stepping.space.materials.region_geometry import Labels, is_curved, normals_at
from rbwave.truth.stepping.space.materials.weights import grid_weights, materials_of, weights_of

#: By dimension, the medium is sampled at about this many points along a cell.
SAMPLES = {1: 1024, 2: 96, 3: 28}
#: No node's weight falls below this fraction of the minimum in its cell.
_FLOOR = 0.3
_ADMM_ITERATIONS = 100
_CHUNK = 2**20


def _averages(degree: int, samples: int) -> tuple[Array, Array, Array]:
    """Return sample points on (0, 1), and two averaging matrices (node, sample) whose rows add up to 1.

    The first averages over a node's subcell, whose length is its Gauss-Lobatto weight. The second averages over the
    whole cell, weighted by the node's Lagrange polynomial.
    """
    volumes = lobatto(degree + 1).weights
    ends = np.r_[0.0, np.cumsum(volumes)]
    rules = [gauss_between(ends[[n]], ends[[n + 1]], 2 + round(samples * size)) for n, size in enumerate(volumes)]
    places, weights = (np.hstack(part)[0] for part in zip(*rules, strict=True))
    in_volume = weights * ((ends[:-1, None] < places) & (places < ends[1:, None]))
    moments = weights * lagrange(degree, places).T
    return places, in_volume / in_volume.sum(axis=1, keepdims=True), moments / moments.sum(axis=1, keepdims=True)


def _on_each_axis(matrix: Array, cells: Array) -> Array:
    for number in range(cells.ndim - 1, 0, -1):
        cells = along(matrix, cells, number)
    return cells


def _raised(weights: Array, floor: Array) -> Array:
    """Return the weights (cell, node, …) above the floor whose low moments are nearest to those given, by ADMM."""
    if (weights >= floor).all():
        return weights
    stencil = lobatto(weights.shape[1])
    degrees = np.arange(len(stencil.nodes))
    to_nodes = legvander(2 * stencil.nodes - 1, degrees[-1])
    squares = np.ix_(*[degrees**2] * (weights.ndim - 1))
    # The higher its degree, the more freely a moment may change.
    softness = 1 / (1 + 100 / (1.0 + sum(squares)) ** 2)
    result = np.maximum(weights, floor)
    excess = np.zeros(weights.shape)
    for _ in range(_ADMM_ITERATIONS):
        moments = _on_each_axis(stencil.to_legendre, result - excess - weights)
        near = weights + _on_each_axis(to_nodes, softness * moments)
        result = np.maximum(near + excess, floor)
        excess += near - result
    return result


class CutCells:
    """This finds the cut `cells`, and the fractions of their nodes that each material fills."""

    def __init__(
        self, problem: Physics, depth: DepthMap, axes: Sequence[AxisFunctions], degree: int, labels_at: Labels
    ) -> None:
        self._problem = problem
        self._depth = depth
        self._axes = axes
        self._nodes = lobatto(degree + 1).nodes
        near = self._near_edges()
        places, *rules = _averages(degree, SAMPLES[len(axes)])
        is_cut = np.zeros(len(near), dtype=bool)
        fractions: dict[int, Array] = {}
        for chunk in slices(len(near), max(1, _CHUNK // len(places) ** len(axes))):
            labels = labels_at(self._coordinates(near[chunk], places))
            is_cut[chunk] = np.ptp(labels.reshape(len(labels), -1), axis=1) > 0
            mixed = chunk.start + np.flatnonzero(is_cut[chunk])
            labels = labels[is_cut[chunk]]
            for label in np.flatnonzero(np.bincount(labels.ravel())).tolist():
                parts = fractions.setdefault(label, np.zeros((2, len(near), *[degree + 1] * len(axes))))
                parts[:, mixed] = [_on_each_axis(rule, 1.0 * (labels == label)) for rule in rules]
        #: These are the indices (cell, axis) of the cut cells.
        self.cells = near[is_cut]
        self._fractions = {label: parts[:, is_cut] for label, parts in fractions.items()}

    def _near_edges(self) -> Indices:
        """Return the indices (cell, axis) of the cells that a ball's surface or another curved region's box meets."""
        is_near = np.zeros([len(axis.middles) for axis in self._axes], dtype=bool)
        ends = [np.clip([axis.breaks[:-1], axis.breaks[1:]], 0.0, axis.length) for axis in self._axes]
        for region in filter(is_curved, self._problem.regions):
            offsets = [values - middle for values, middle in zip(ends, np.mean(region.corners, axis=0), strict=True)]
            near = np.ix_(*(np.maximum(np.maximum(low, -high), 0.0) for low, high in offsets))
            if isinstance(shape := region.shape, Ball):
                far = np.ix_(*(np.abs(values).max(axis=0) for values in offsets))
                is_near |= (sum(x**2 for x in near) < shape.radius**2) & (sum(x**2 for x in far) > shape.radius**2)
            else:
                half = np.ptp(region.corners, axis=0) / 2
                is_near |= (near[0] < half[0]) & (near[1] < half[1])
        return np.argwhere(is_near)

    def _coordinates(self, cells: Indices, places: Array) -> list[Array]:
        """Return the coordinates of these places in each cell, which broadcast to (cell, place, …)."""
        numbers = range(len(self._axes))
        lines = [in_cells(axis.breaks, places)[index] for axis, index in zip(self._axes, cells.T, strict=True)]
        return [np.expand_dims(lines[number], [1 + n for n in numbers if n != number]) for number in numbers]

    def _sharp(self, weights: dict[int, Array]) -> tuple[Array, Array]:
        """Return two mixtures (cell, node, …) of the materials' weights: by volume fractions, and by moment fitting.

        The second is kept above a positive floor.
        """
        pairs = [(self._fractions[label], weight) for label, weight in weights.items()]
        by_volume, by_moments = sum((fractions * weight for fractions, weight in pairs), np.zeros(()))
        nodes = tuple(range(1, by_volume.ndim))
        minimum = np.min([np.where(volumes > 0, weight, np.inf) for (volumes, _), weight in pairs], axis=0)
        return by_volume, _raised(by_moments, _FLOOR * minimum.min(axis=nodes, keepdims=True))

    @cached_property
    def fields(self) -> dict[int, tuple[Array, Array, Array]]:
        """Map each material's label to three arrays (cell, node, …) that multiply its weights in the cut cells.

        They apply to the mass, to the stiffness tangential to the edge, and to the stiffness normal to it.
        """
        if not len(self.cells):
            return {}
        materials = materials_of(self._problem)
        nodes = self._coordinates(self.cells, self._nodes)
        grids = {label: grid_weights(self._problem, materials[label], *nodes) for label in self._fractions}
        weights = {label: weights_of(self._problem, materials[label]) for label in grids}
        stiff = {label: weights[label].stiffness.size * grid[1] for label, grid in grids.items()}
        mass = self._sharp({label: weights[label].mass.size * grid[0] for label, grid in grids.items()})
        stiffness = self._sharp(stiff)
        compliance = self._sharp({label: 1 / values for label, values in stiff.items()})
        return {
            label: (
                volumes * grids[label][0] * mass[1] / mass[0],
                volumes * grids[label][1] * stiffness[1] / stiffness[0],
                # The harmonic mean is not affine, so this is its tangent in the middle of the range.
                volumes * grids[label][1] / (stiff[label] * compliance[0]) / (stiff[label] * compliance[1]),
            )
            for label, (volumes, _) in self._fractions.items()
        }

    @cached_property
    def normals(self) -> list[Array]:
        """Return each component of the edge's normals, as (cell, node, …)."""
        nodes = np.stack(np.broadcast_arrays(*self._coordinates(self.cells, self._nodes)), axis=-1)
        by_axis = [axis.in_box[axis.per_cell * index] for axis, index in zip(self._axes, self.cells.T, strict=True)]
        in_box = np.repeat(np.transpose(by_axis), nodes[0, ..., 0].size, axis=0)
        normals = normals_at(self._problem, self._depth, nodes.reshape(-1, len(self._axes)), in_box)
        return list(np.moveaxis(normals.reshape(nodes.shape), -1, 0))
