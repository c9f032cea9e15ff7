"""The shortest travel times tell which receivers a wave can have reached, through layers, regions and grids."""

import math
from itertools import pairwise, product

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from rbwave.arrays import Array
from rbwave.problem.grids.grid import Grid
from rbwave.problem.parameters.ranges import value_at
from rbwave.truth.accuracy.arrivals import Arrival, Arrivals, bodies
from rbwave.truth.stepping.space.materials.region_geometry import distance_to_edge
from rbwave.truth.stepping.space.meshing.meshing_geometry import MeshingGeometry

#: By dimension, the eikonal equation has about this many cells, but at most their 3/4 power along one axis.
_CELLS = {1: 4000, 2: 25_000, 3: 27_000}
#: One step of a path may cross this many cells along an axis.
_STENCIL = {1: 1, 2: 3, 3: 2}
#: A path of such steps is longer than the straight one by at most this factor.
_DETOUR = {1: 1.0, 2: 1.014, 3: 1.05}


def _highest(grid: Grid, edges: list[Array]) -> Array:
    """Return the largest value of a grid in each cell between the edges."""
    values = grid.array
    for axis, line in enumerate(edges):
        places = np.clip(line / grid.size[axis], 0.0, 1.0) * (values.shape[axis] - 1)
        runs = (range(math.floor(low), math.ceil(high) + 1) for low, high in pairwise(places))
        values = np.stack([values.take(run, axis).max(axis) for run in runs], axis)
    return values


def _graph(slowness: Array, widths: Array) -> sp.csr_array:
    """Return the travel times between the centers of nearby cells, whose ``widths`` are given by axis."""
    reach = _STENCIL[slowness.ndim]
    numbers = np.arange(slowness.size).reshape(slowness.shape)
    starts, ends, times = [], [], []
    for step in product(range(-reach, reach + 1), repeat=slowness.ndim):
        counts = np.subtract(slowness.shape, np.abs(step))
        if step <= (0,) * slowness.ndim or math.gcd(*step) > 1 or counts.min() < 1:
            continue
        first = np.maximum(np.negative(step), 0)
        fractions = np.r_[0.0, (np.arange(2 * reach) + 0.5) / (2 * reach), 1.0]
        offsets = first + np.rint(np.outer(fractions, step)).astype(int)
        cells = [tuple(map(slice, offset, offset + counts)) for offset in offsets]
        starts.append(numbers[cells[0]].ravel())
        ends.append(numbers[cells[-1]].ravel())
        times.append(np.linalg.norm(step * widths) * np.mean([slowness[cell] for cell in cells[1:-1]], axis=0).ravel())
    entries = np.concatenate(times), (np.concatenate(starts), np.concatenate(ends))
    return sp.csr_array(entries, shape=(slowness.size, slowness.size))


class FirstArrivals:
    """This bounds one shot's travel times from below. Where that is not decisive, a receiver counts as reached."""

    def __init__(self, geometry: MeshingGeometry, shot: str = "") -> None:
        self._geometry = geometry
        self._problem = problem = geometry.problem
        self._terms = [term for term in geometry.terms if term.shot == shot]
        centers = [receiver.center for receiver in problem.receivers]
        self._flat = Arrivals(self._terms, problem.size, problem.duration, centers)

    def at(self, values: dict[str, float]) -> Arrival:
        """Return what has reached each receiver within the duration, at these parameters."""
        layers = len(self._problem.layers)
        lowest = [
            value_at(material.speed, values) * (material.speed_grid.low if material.speed_grid else 1)
            for material in self._geometry.materials
        ]
        speeds = np.minimum(lowest[:layers], min(lowest[layers:], default=np.inf))
        surely = self._flat.at(self._problem.interfaces(values), speeds)
        return surely if self._geometry.is_layered or surely.body.all() else self._by_shortest_paths(values)

    def _speeds(self, values: dict[str, float], edges: list[Array]) -> Array:
        """Return the highest speed in each cell between the edges, which are in the mesh's coordinates."""
        geometry = self._geometry
        middles = np.ix_(*((line[:-1] + line[1:]) / 2 for line in edges))
        radius = np.sqrt(sum(half**2 for half in np.ix_(*(np.diff(line) / 2 for line in edges))))
        speeds = np.zeros(radius.shape)
        for label, layer in enumerate(self._problem.layers):
            grid = layer.material.speed_grid
            touched = (edges[-1][:-1] < geometry.depth.edges[label + 1]) & (geometry.depth.edges[label] < edges[-1][1:])
            speed = value_at(layer.material.speed, values) * (_highest(grid, edges) if grid else 1.0)
            speeds = np.maximum(speeds, touched * speed)
        for region in self._problem.regions:
            speed = value_at(region.material.speed, values)
            uncut = np.where(region.shape.values(*middles) > 0, speed, speeds)
            speeds = np.where(distance_to_edge(region, middles) < radius, np.maximum(speeds, speed), uncut)
        return speeds

    def _by_shortest_paths(self, values: dict[str, float]) -> Arrival:
        """Solve the eikonal equation by Dijkstra's method, on nearly cubic cells."""
        problem, depth = self._problem, self._geometry.depth
        knots = depth.true_knots(values)
        size = np.append(problem.size[:-1], knots[-1])
        total = _CELLS[len(size)]
        counts = np.clip(np.round(size * (total / size.prod()) ** (1 / len(size))), 2, total**0.75).astype(int)
        edges = [np.linspace(0.0, length, count + 1) for length, count in zip(size, counts, strict=True)]
        slowness = 1 / self._speeds(values, [*edges[:-1], np.interp(edges[-1], knots, depth.knots)])
        graph = _graph(slowness, size / counts)

        def cells_of(points: Array) -> Array:
            true = np.column_stack([points[:, :-1], np.interp(points[:, -1], depth.knots, knots)])
            return np.ravel_multi_index(tuple((true / size * counts).astype(int).T), tuple(counts), mode="clip")

        middles = [(line[:-1] + line[1:]) / 2 for line in edges]
        middles[-1] = np.interp(middles[-1], knots, depth.knots)
        lattice = np.stack(np.meshgrid(*middles, indexing="ij"), axis=-1).reshape(-1, len(size))
        receivers = cells_of(np.array([depth.center(receiver) for receiver in problem.receivers]))
        # A path starts and ends at the center of a cell, not at the source and the receiver themselves.
        slack = np.linalg.norm(size / counts) / 2 * slowness.ravel()
        reached = np.zeros((2, len(receivers)), dtype=bool)
        for part, starts, time in bodies(self._terms, self._geometry.size.tolist(), problem.duration, lattice):
            sources = np.unique(cells_of(starts.reshape(-1, len(size))))
            times = dijkstra(graph, directed=False, indices=sources, min_only=True)
            reached[part] |= times[receivers] / _DETOUR[len(size)] - slack[receivers] - slack[sources].max() < time
        return Arrival(*reached)
