"""Beyond absorbing walls the medium goes on so far that no echo gets back into the box in time."""

import math
from functools import cached_property

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.acquisition.wavelets import StoredWavelet
from rbwave.problem.geometry.shapes import PlaneWave
from rbwave.truth.accuracy.arrivals import onset, travel_times
from rbwave.truth.stepping.space.meshing.meshing_geometry import MeshingGeometry

#: Neighbouring slabs are merged, with the higher speed, until they are so few.
_SLABS = 6


def _merged(edges: Array, speeds: Array) -> tuple[Array, Array]:
    while len(speeds) > 1:
        contrasts = np.abs(np.diff(np.log(speeds)))
        if contrasts.min() > 0 and len(speeds) <= _SLABS:
            break
        at = int(contrasts.argmin())
        edges = np.delete(edges, at + 1)
        speeds = np.r_[speeds[:at], speeds[at : at + 2].max(), speeds[at + 2 :]]
    return edges, speeds


class TravelTimeBounds:
    """This bounds travel times from below. What is weaker than ``level`` of its peak counts as absent.

    ``margin`` is a factor on the time that an echo has.
    """

    def __init__(self, geometry: MeshingGeometry, level: float, margin: float = 1.0) -> None:
        self.geometry = geometry
        problem = geometry.problem
        wavelets = {term.wavelet for term in geometry.terms}
        onsets = [0.0 if isinstance(w, StoredWavelet) else onset(w, problem.duration, level) for w in wavelets]
        #: The first wave has this long to travel.
        self.time = problem.duration - min(problem.duration, *onsets)
        widths = math.sqrt(-math.log(level))
        if qualities := [geometry.ends(material.q)[0] for material in geometry.materials if material.q]:
            # The part of K in D spreads a front like diffusion, ahead of its speed.
            viscosity = 1 / (4 * np.pi * (problem.frequency or math.inf) * min(qualities))
            self.time += widths * math.sqrt(2 * viscosity * self.time)
        self.time *= margin
        boxes = [
            t.shape.bounding_box(geometry.size, widths=widths * (1 if t.wavelet else 1.42)) for t in geometry.terms
        ]
        #: These are the corners of a box around all data.
        self.data = np.array([np.min(boxes, axis=(0, 1)), np.max(boxes, axis=(0, 1))])
        patches = geometry.depth_patches
        edges = np.unique(np.concatenate([geometry.depth.knots, *(patch.corners[:, -1] for patch in patches)]))
        middles = (edges[:-1] + edges[1:]) / 2
        # There are two bounds. One goes through the layers alone, less the time that enclosed regions may save. The
        # other goes through slabs that are as fast as the regions in them.
        speeds = np.zeros((2, len(middles)))
        self._saving = 0.0
        slowest = min(geometry.speeds(patch)[1] for patch in patches if patch.label < len(problem.layers))
        for patch in patches:
            inside = (patch.corners[0, -1] < middles) & (middles < patch.corners[1, -1])
            speed = geometry.speeds(patch)[1]
            enclosed = patch.label >= len(problem.layers) and not (patch.corners == geometry.corners).any()
            affected = speeds[1:] if enclosed else speeds
            affected[:, inside] = np.maximum(affected[:, inside], speed)
            if enclosed:
                self._saving += math.dist(*patch.corners) * max(1 / slowest - 1 / speed, 0.0)
        speeds /= np.minimum(geometry.stretches[0][geometry.depth.piece_of(middles)], 1.0)
        self._farthest = float(speeds.max()) * self.time
        edges[[0, -1]] += np.array([-4, 4]) * (self._farthest + geometry.size[-1])
        self._media = [_merged(edges, row) for row in (speeds if self._saving else speeds[:1])]

    def _times(self, corners: Array, offsets: Array, depths: Array) -> Array:
        """Bound the times between a box and points at these lateral distances and depths, which broadcast."""
        points = np.stack(np.broadcast_arrays(offsets, depths), axis=-1)
        bounds = []
        for edges, speeds in self._media:
            starts = [np.clip(z, *corners[:, -1]) + 0 * points[..., 0] for z in (depths, *edges[1:-1])]
            times = [travel_times(np.stack([0 * z, z], axis=-1), points, edges, speeds) for z in starts]
            bounds.append(np.min(times, axis=0))
        return np.maximum(bounds[0] - self._saving, bounds[-1] if self._saving else 0.0)

    @cached_property
    def paddings(self) -> Array:
        """Return the depth of the padding that each wall needs, as (axis, end)."""
        return np.array([[self._padding(axis, end) for end in (0, 1)] for axis in range(len(self.geometry.size))])

    def _padding(self, axis: int, end: int) -> float:
        if not self.geometry.is_padded(axis, end):
            return 0.0
        size, domain = self.geometry.size, self.geometry.corners
        beyond = self._farthest * np.linspace(0.0, 0.75, 32)[:, None] ** 2
        if axis == len(size) - 1:
            there = back = 0 * beyond
            depths = size[-1] + beyond if end else -beyond
        else:
            edges = np.clip(self._media[-1][0], 0.0, size[-1])
            depths = np.append(np.linspace(edges[:-1], edges[1:], 4), self.data[:, -1])
            there = beyond + abs(domain[end, axis] - self.data[end, axis])
            back = beyond
        times = (self._times(self.data, there, depths) + self._times(domain, back, depths)).min(axis=1)
        return float(np.interp(self.time, times, beyond[:, 0]))

    def influential_cells(self, breaks: list[Array]) -> Array:
        """Tell which cells lie in the box, or with their middle half on a path from the data back into it."""
        *lateral, depths = (np.linspace(line[:-1], line[1:], 5)[[1, 3]] for line in breaks)
        data = self.data.copy()
        for term in self.geometry.terms:
            if isinstance(term.shape, PlaneWave):
                # It goes on through the padding of the other axes.
                data[:, np.arange(len(breaks)) != self.geometry.entry(term.shape)[0]] = [[-np.inf], [np.inf]]
        data[:, -1] = np.clip(data[:, -1], breaks[-1][0], breaks[-1][-1])

        def times_from(corners: Array) -> Array:
            sides = zip(lateral, corners.T, strict=False)
            gaps = [np.maximum(np.maximum(low - ends[1], ends[0] - high), 0) for ends, (low, high) in sides]
            offsets = np.sqrt(sum(gap**2 for gap in np.ix_(*gaps)))
            samples = np.linspace(0.0, np.max(offsets), 32)
            candidates = np.vstack([depths, np.clip(corners[0, -1], *depths)])
            by_cell = self._times(corners, samples[:, None, None], candidates).min(axis=1)
            return np.stack([np.interp(offsets, samples, column) for column in by_cell.T], axis=-1)

        back = times_from(self.geometry.corners)
        return (times_from(data) + back < self.time) | (back == 0)
