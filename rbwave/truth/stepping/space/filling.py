"""Which material fills which cell, and how curved edges and grids are averaged to the nodes."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from rbwave.arrays import Array, Indices, along
from rbwave.problem.regions import Region
from rbwave.problem.setting import Setting
from rbwave.problem.shapes import Ball, Box
from rbwave.truth.quadrature.cells import gauss_between, unit_gauss
from rbwave.truth.quadrature.sampling import lobatto
from rbwave.truth.stepping.space.axes import lagrange
from rbwave.truth.stepping.space.basis import Basis, on_axis
from rbwave.truth.stepping.space.depth_map import DepthMap
from rbwave.truth.stepping.space.factors import grid_weights, materials_of

#: By dimension, about the most samples of the medium along a cell.
_SAMPLES = {1: 1024, 2: 80, 3: 24}
_CHUNK = 2**20


def is_curved(region: Region) -> bool:
    """Whether its edges may cut through cells."""
    return not isinstance(region.shape, Box) and len(region.corners[0]) > 1


def labels_at(problem: Setting, depth: DepthMap, coordinates: Sequence[Array]) -> Indices:
    """The material at points whose coordinates broadcast. Beyond a wall it is that at the wall."""
    inside = [
        np.clip(x, 1e-10 * length, (1 - 1e-10) * length) for x, length in zip(coordinates, depth.size, strict=True)
    ]
    labels = np.searchsorted(depth.edges[1:-1], inside[-1])
    for label, region in enumerate(problem.regions, len(problem.layers)):
        labels = np.where(region.shape.values(*inside) > 0, label, labels)
    return np.broadcast_to(labels, np.broadcast_shapes(*(x.shape for x in inside)))


def _averages(degree: int, samples: int) -> tuple[Array, Array, Array]:
    """Samples on (0, 1), and (node, sample) for each node's share of the cell and for its polynomial."""
    volumes = lobatto(degree + 1).weights
    ends = np.r_[0.0, np.cumsum(volumes)]
    rules = [gauss_between(ends[[n]], ends[[n + 1]], 2 + round(samples * size)) for n, size in enumerate(volumes)]
    places, weights = (np.hstack(part)[0] for part in zip(*rules, strict=True))
    shares = weights * ((ends[:-1, None] < places) & (places < ends[1:, None]))
    moments = weights * lagrange(degree, places).T
    return places, shares / shares.sum(axis=1, keepdims=True), moments / moments.sum(axis=1, keepdims=True)


class Filling:
    """Fields are arrays of local coefficients, of length 1 along modes."""

    def __init__(self, problem: Setting, depth: DepthMap, basis: Basis) -> None:
        self.problem, self.depth, self.axes, self.degree = problem, depth, basis.axes, basis.mesh.degree
        self.materials = materials_of(problem)
        self.labels = labels_at(problem, depth, np.ix_(*(axis.middles for axis in self.axes)))
        self._grids: dict[int, list[Array]] = {}

    def _cells_at_edges(self) -> Indices:
        """(cell, axis): those that a curved edge may cut."""
        found = np.zeros(self.labels.shape, dtype=bool)
        for region in filter(is_curved, self.problem.regions):
            ends = [np.clip([axis.breaks[:-1], axis.breaks[1:]], 0.0, axis.length) for axis in self.axes]
            offsets = [each - middle for each, middle in zip(ends, np.mean(region.corners, axis=0), strict=True)]
            near = np.ix_(*(np.maximum(np.maximum(low, -high), 0.0) for low, high in offsets))
            if isinstance(shape := region.shape, Ball):
                far = np.ix_(*(np.abs(each).max(axis=0) for each in offsets))
                found |= (sum(x**2 for x in near) < shape.radius**2) & (sum(x**2 for x in far) > shape.radius**2)
            else:
                half = np.ptp(region.corners, axis=0) / 2
                found |= (near[0] < half[0]) & (near[1] < half[1])
        return np.argwhere(found)

    def _sampled(self, cells: Indices, places: Array) -> Iterator[tuple[slice, Indices]]:
        """Chunks of the cells, with the labels (cell, sample, …) in them."""
        dimension = len(self.axes)
        for start in range(0, len(cells), count := max(1, _CHUNK // len(places) ** dimension)):
            coordinates = []
            for number, axis in enumerate(self.axes):
                index = cells[start : start + count, number]
                x = axis.breaks[index, None] + np.diff(axis.breaks)[index, None] * places
                coordinates.append(np.expand_dims(x, [1 + other for other in range(dimension) if other != number]))
            yield slice(start, start + count), labels_at(self.problem, self.depth, coordinates)

    @cached_property
    def _cut(self) -> tuple[Indices, dict[int, Array]]:
        """The cut cells, and by label the fractions (cell, node, …)."""
        cells, fractions = self._cells_at_edges(), {}
        places, shares, _ = _averages(self.degree, _SAMPLES[len(self.axes)] if len(cells) else 0)
        for chunk, labels in self._sampled(cells, places):
            for label in np.flatnonzero(np.bincount(labels.ravel())).tolist():
                part = (labels == label).astype(float)
                for number in range(len(self.axes), 0, -1):
                    part = along(shares, part, number)
                fractions.setdefault(label, np.zeros((len(cells), *part.shape[1:])))[chunk] = part
        return cells, fractions

    def _fraction(self, label: int) -> Array:
        field = (self.labels == label).astype(float)
        for number, axis in enumerate(self.axes):
            field = np.repeat(field, axis.per_cell, number)
        cells, fractions = self._cut
        if len(cells):
            by_cell = field.reshape([size for count in self.labels.shape for size in (count, self.degree + 1)])
            by_cell[tuple(each for index in cells.T for each in (index, slice(None)))] = fractions.get(label, 0.0)
        return field

    def _gridded(self, label: int) -> list[Array]:
        """A grid's weight in M, and along each axis in K. Along its own axis, K takes the harmonic mean."""
        material, dimension = self.materials[label], len(self.axes)
        spacing = np.min(
            [np.divide(grid.size, np.subtract(grid.array.shape, 1)) for grid in material.grids.values()], 0
        )
        points, rules = [], []
        for axis, step in zip(self.axes, spacing, strict=True):
            count = self.degree + 2 + min(int(2 * np.diff(axis.box_breaks).max() / step), _SAMPLES[dimension])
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
        """What a material's weights are multiplied by: in M, and along each axis in K."""
        fraction = self._fraction(label)
        if not self.materials[label].grids:
            return [fraction] * (1 + len(self.axes))
        if label not in self._grids:
            self._grids[label] = self._gridded(label)
        return [fraction * field for field in self._grids[label]]

    @cached_property
    def pieces(self) -> dict[int, Array]:
        """Where each piece of the depth map lies, as a field."""
        last = self.axes[-1]
        pieces = np.repeat(self.depth.piece_of(last.middles), last.per_cell)
        return {piece: on_axis(pieces == piece, 0, 1) for piece in np.unique(pieces).tolist()}
