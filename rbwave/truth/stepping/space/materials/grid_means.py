"""A gridded material's weights at the mesh's nodes are its means against each node's polynomial."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array, Indices
from rbwave.problem.medium.materials import Material
from rbwave.problem.physics import Physics
from rbwave.truth.quadrature.cells import gauss_between, unit_gauss
from rbwave.truth.quadrature.sampling import lobatto
from rbwave.truth.stepping.space.elements.axes import AxisFunctions, in_cells, lagrange
from rbwave.truth.stepping.space.materials.cut_cells import SAMPLES
from rbwave.truth.stepping.space.materials.weights import grid_weights

#: By dimension, a mesh may spend this many samples along an axis on the steep parts of its grids.
GRID_SAMPLES = {1: 400_000, 2: 2400, 3: 160}
#: The weights are sampled so that no grid changes by more than this factor between two Gauss rules.
_STEEP = 1.5
_CHUNK = 2**20


@dataclass(frozen=True, eq=False)
class _Rule:
    """This is a quadrature rule along one axis. Its points are sorted, and each cell has some."""

    points: Array
    #: The weights add up to 1 in each cell.
    weights: Array
    cells: Indices
    #: These are the points' places in their cells, from 0 to 1.
    places: Array

    def part(self, first: int, stop: int) -> "_Rule":
        """Return the rule on a run of cells."""
        kept = (first <= self.cells) & (self.cells < stop)
        return _Rule(self.points[kept], self.weights[kept], self.cells[kept] - first, self.places[kept])

    def means(self, values: Array, axis: int, degree: int, conserving: bool) -> Array:
        """Average values at the points against each node's polynomial, keeping every mean positive.

        With ``conserving``, the means of each cell are scaled back to its integral after negative ones are raised.
        """
        volumes = lobatto(degree + 1).weights
        rows = (degree + 1) * self.cells[:, None] + np.arange(degree + 1)
        columns = np.broadcast_to(np.arange(len(rows))[:, None], rows.shape)
        moments = self.weights[:, None] * lagrange(degree, self.places)
        moved = np.moveaxis(values, axis, 0)
        flat = moved.reshape(len(moved), -1)
        matrix = sp.csr_array((moments.ravel(), (rows.ravel(), columns.ravel())))
        # The division keeps a constant exact, even with a rule that is not exact for the polynomials.
        exact = (matrix @ flat / matrix.sum(axis=1)[:, None]).reshape(-1, degree + 1, flat.shape[1])
        lowest = np.minimum.reduceat(flat, np.flatnonzero(np.diff(self.cells, prepend=-1)))
        means = np.maximum(exact, lowest[:, None] / 2)
        if conserving:
            means *= ((volumes @ exact) / (volumes @ means))[:, None]
        return np.moveaxis(means.reshape(-1, *moved.shape[1:]), 0, axis)


def _even_rule(material: Material, number: int, axis: AxisFunctions, degree: int, dimension: int) -> _Rule:
    """Return one Gauss rule for each cell, whatever the grid holds. Meshes of format 2 files were made with it."""
    spacing = min(grid.size[number] / (grid.array.shape[number] - 1) for grid in material.grids.values())
    count = degree + 2 + min(int(2 * np.diff(axis.box_breaks).max() / spacing), SAMPLES[dimension])
    places, weights = unit_gauss(count)
    cells = len(axis.breaks) - 1
    points = in_cells(axis.breaks, places)
    return _Rule(points.ravel(), np.tile(weights, cells), np.repeat(np.arange(cells), count), np.tile(places, cells))


def _graded_cuts(material: Material, number: int, samples: int) -> Array:
    """Return the grids' nodes along an axis, and cuts that crowd towards the low end of each steep interval."""
    cuts = []
    for grid in material.grids.values():
        nodes = grid.nodes(number)
        changes = np.diff(np.log(np.moveaxis(grid.array, number, 0).reshape(len(nodes), -1)), axis=0)
        # These are the logarithms of the steepest rise and of the steepest fall in each interval.
        steepness = np.maximum([changes.max(axis=1), -changes.min(axis=1)], 0.0)
        levels = np.floor(steepness / math.log(_STEEP))
        levels = np.floor(levels * min(1.0, samples / (2 * len(material.grids) * max(levels.sum(), 1.0))))
        cuts.append(nodes)
        for level in range(1, int(levels.max()) + 1):
            falls, intervals = np.nonzero(levels >= level)
            logarithm = steepness[falls, intervals]
            fraction = np.expm1(logarithm * level / (levels[falls, intervals] + 1)) / np.expm1(logarithm)
            cuts.append(nodes[intervals] + nodes[1] * np.where(falls, 1 - fraction, fraction))
    return np.concatenate(cuts)


def _fitted_rule(material: Material, number: int, axis: AxisFunctions, degree: int, samples: int) -> _Rule:
    """Return a composite Gauss rule that has points between any two nodes of the grids, so that no spike is missed."""
    # Pieces between the mesh's nodes keep a rule of few points accurate for the nodes' polynomials.
    pieces = np.union1d(axis.breaks, in_cells(axis.breaks, lobatto(degree + 1).nodes[1:-1]))
    cuts = np.union1d(pieces, _graded_cuts(material, number, samples))
    # The more pieces the grids add, the fewer points each needs for a polynomial.
    needed = 3 if len(cuts) < 3 * len(pieces) else 2 if len(cuts) < 12 * len(pieces) else 1
    count = int(np.clip(samples // len(cuts), needed, 4))
    points, weights = gauss_between(cuts[:-1], cuts[1:], count)
    cells = np.repeat(np.searchsorted(axis.breaks[1:-1], cuts[:-1], side="right"), count)
    widths = np.diff(axis.breaks)[cells]
    return _Rule(points.ravel(), weights.ravel() / widths, cells, (points.ravel() - axis.breaks[cells]) / widths)


def grid_means(
    problem: Physics, material: Material, axes: Sequence[AxisFunctions], degree: int, samples: int
) -> list[Array]:
    """Return a grid's weight in M, and then in K along each axis. Along its own axis, K takes the harmonic mean.

    ``samples`` is `Mesh.grid_samples`.
    """
    rules = [
        _fitted_rule(material, number, axis, degree, samples)
        if samples
        else _even_rule(material, number, axis, degree, len(axes))
        for number, axis in enumerate(axes)
    ]

    def averaged(values: Array, slab_rules: Sequence[_Rule], numbers: Sequence[int]) -> Array:
        for number in numbers:
            values = slab_rules[number].means(values, number, degree, conserving=samples > 0)
        return values

    cells = len(axes[0].breaks) - 1
    all_axes = range(len(axes))
    slabs = []
    for run in np.array_split(np.arange(cells), min(cells, 1 + math.prod(len(x.points) for x in rules) // _CHUNK)):
        slab_rules = [rules[0].part(run[0], run[-1] + 1), *rules[1:]]
        grid = np.ix_(*(rule.points for rule in slab_rules))
        mass, stiffness, *_ = np.broadcast_arrays(*grid_weights(problem, material, *grid), *grid)
        slab = [averaged(mass, slab_rules, all_axes)]
        for number in all_axes:
            harmonic = 1 / averaged(1 / stiffness, slab_rules, [number])
            slab.append(averaged(harmonic, slab_rules, [other for other in all_axes if other != number]))
        slabs.append(slab)
    return [np.concatenate(parts) for parts in zip(*slabs, strict=True)]
