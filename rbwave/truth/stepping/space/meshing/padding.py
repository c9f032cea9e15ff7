"""How far the medium must go on beyond absorbing walls, so that no echo gets back into the box in time."""

import math
from functools import cached_property

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.acquisition.wavelets import StoredWavelet, Wavelet
from rbwave.problem.geometry.shapes import PlaneWave
from rbwave.truth.accuracy.arrivals import travel_times
from rbwave.truth.stepping.space.meshing.meshing_geometry import MeshingGeometry

#: Neighbouring slabs are merged, with the higher speed, until they are so few.
_SLABS = 6


def _onset(wavelet: Wavelet | None, duration: float, level: float) -> float:
    """When the wavelet first exceeds this share of its peak."""
    if wavelet is None or isinstance(wavelet, StoredWavelet):
        return 0.0
    start, stop = np.clip(wavelet.support(), 0.0, duration)
    times = np.append(start + (stop - start) * (np.arange(4096) + 1 / np.e) / 4096, wavelet.breaks()[1:])
    times = np.r_[start, np.sort(times[(times > start) & (times <= stop)])]
    levels = np.abs(wavelet.values(times[1:]))
    return float(times[np.argmax(levels > level * levels.max(initial=0.0))]) if len(levels) else duration


def _merged(edges: Array, speeds: Array) -> tuple[Array, Array]:
    while len(speeds) > 1 and ((steps := np.abs(np.diff(np.log(speeds)))).min() == 0 or len(speeds) > _SLABS):
        at = int(steps.argmin())
        edges, speeds = np.delete(edges, at + 1), np.r_[speeds[:at], speeds[at : at + 2].max(), speeds[at + 2 :]]
    return edges, speeds


class TravelTimeBounds:
    """Lower bounds on travel times. What is weaker than ``level`` of its peak counts as absent.

    ``margin`` is a factor on the time that an echo has.
    """

    def __init__(self, scene: MeshingGeometry, level: float, margin: float = 1.0) -> None:
        self.scene, duration, patches = scene, scene.problem.duration, scene.patches(-1)
        wavelets = {term.wavelet for term in scene.terms}
        self.time = duration - min(_onset(wavelet, duration, level) for wavelet in wavelets)
        widths = math.sqrt(-math.log(level))
        if qualities := [scene.ends(material.q)[0] for material in scene.materials if material.q]:
            # The share of K in D spreads a front like diffusion, ahead of its speed.
            viscosity = 1 / (4 * np.pi * (scene.problem.frequency or math.inf) * min(qualities))
            self.time += widths * math.sqrt(2 * viscosity * self.time)
        self.time *= margin
        bodies = np.vstack([scene.body(term.shape, widths * (1 if term.wavelet else 1.42)) for term in scene.terms])
        #: The corners of a box around all data, and those of the user's box.
        self.data, self.box = np.array([bodies.min(axis=0), bodies.max(axis=0)]), np.array([0 * scene.size, scene.size])
        edges = np.unique(np.concatenate([scene.depth.knots, *(patch.corners[:, -1] for patch in patches)]))
        middles = (edges[:-1] + edges[1:]) / 2
        # Through the layers alone, less what the regions may save; or through slabs as fast as the regions in them.
        speeds, self._saving = np.zeros((2, len(middles))), 0.0
        slowest = min(scene.speeds(patch)[1] for patch in patches if patch.label < len(scene.problem.layers))
        for patch in patches:
            inside = (patch.corners[0, -1] < middles) & (middles < patch.corners[1, -1])
            speed = scene.speeds(patch)[1]
            enclosed = patch.label >= len(scene.problem.layers) and not (patch.corners == self.box).any()
            speeds[int(enclosed) :, inside] = np.maximum(speeds[int(enclosed) :, inside], speed)
            self._saving += enclosed * math.dist(*patch.corners) * max(1 / slowest - 1 / speed, 0.0)
        speeds /= np.minimum(scene.stretches[0][scene.depth.piece_of(middles)], 1.0)
        self._farthest = float(speeds.max()) * self.time
        edges[[0, -1]] += np.array([-4, 4]) * (self._farthest + scene.size[-1])
        self._media = [_merged(edges, each) for each in speeds[: 1 + bool(self._saving)]]

    def _times(self, corners: Array, offsets: Array, depths: Array) -> Array:
        """Between a box and points at these lateral distances from it and these depths, which broadcast."""
        points, bounds = np.stack(np.broadcast_arrays(offsets, depths), axis=-1), []
        for edges, speeds in self._media:
            starts = [np.clip(z, *corners[:, -1]) + 0 * points[..., 0] for z in (depths, *edges[1:-1])]
            times = [travel_times(np.stack([0 * z, z], axis=-1), points, edges, speeds) for z in starts]
            bounds.append(np.min(times, axis=0))
        return np.maximum(bounds[0] - self._saving, bounds[-1] if self._saving else 0.0)

    @cached_property
    def paddings(self) -> Array:
        """(axis, end)."""
        return np.array([[self._padding(axis, end) for end in (0, 1)] for axis in range(len(self.scene.size))])

    def _padding(self, axis: int, end: int) -> float:
        if not self.scene.is_padded(axis, end):
            return 0.0
        beyond, size = self._farthest * np.linspace(0.0, 0.75, 32)[:, None] ** 2, self.scene.size
        if axis == len(size) - 1:
            there, back, depths = 0 * beyond, 0 * beyond, size[-1] + beyond if end else -beyond
        else:
            edges = np.clip(self._media[-1][0], 0.0, size[-1])
            depths = np.append(np.linspace(edges[:-1], edges[1:], 4), self.data[:, -1])
            there, back = beyond + abs(self.box[end, axis] - self.data[end, axis]), beyond
        times = (self._times(self.data, there, depths) + self._times(self.box, back, depths)).min(axis=1)
        return float(np.interp(self.time, times, beyond[:, 0]))

    def heard(self, cells: list[Array], breaks: Array) -> Array:
        """Which cells (…, last axis) lie in the box, or with their middle half on a way from the data back into it.

        ``cells`` has the breaks of each lateral axis.
        """
        *cells, depths = (np.linspace(each[:-1], each[1:], 5)[[1, 3]] for each in (*cells, breaks))
        data, total = self.data.copy(), np.zeros(())
        for term in self.scene.terms:
            if isinstance(term.shape, PlaneWave):
                # It goes on through the padding of the other axes.
                data[:, np.arange(len(cells) + 1) != self.scene.entry(term.shape)[0]] = [[-np.inf], [np.inf]]
        data[:, -1] = np.clip(data[:, -1], breaks[0], breaks[-1])
        for corners in (data, self.box):
            gaps = [
                np.maximum(np.maximum(a - ends[1], ends[0] - b), 0)
                for ends, (a, b) in zip(cells, corners.T, strict=False)
            ]
            offsets = np.sqrt(sum(gap**2 for gap in np.ix_(*gaps)))
            marks = np.linspace(0.0, np.max(offsets), 32)
            by_cell = self._times(
                corners, marks[:, None, None], np.vstack([depths, np.clip(corners[0, -1], *depths)])
            ).min(axis=1)
            times = np.stack([np.interp(offsets, marks, column) for column in by_cell.T], axis=-1)
            total = total + times
        return (total < self.time) | (times == 0)
