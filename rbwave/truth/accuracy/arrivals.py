"""Find when the first wave reaches each receiver, from the positions and onsets of the data."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from rbwave.arrays import Array
from rbwave.problem.acquisition.sources import Term
from rbwave.problem.acquisition.wavelets import Wavelet
from rbwave.problem.geometry.shapes import Ball, Box, Cone, Gaussian, PlaneWave, Point, Shape
from rbwave.truth.accuracy.spectrum import probe

#: A wave's body begins where its wavelet or shape reaches the first fraction of its peak, and its tail at the second.
_LEVELS = (0.1, 1e-3)
#: A Gaussian's body and tail begin so many widths from its center.
_WIDTHS = (1.0, 3.7)
#: These are the sines of the angles at which rays are tried.
_RAYS = np.sin(np.linspace(0.0, np.pi / 2, 17))
_ONSET_SAMPLES = 4096


class Arrival(NamedTuple):
    """This says for each receiver whether the body of a wave arrives in time, and whether its leading tail does."""

    body: Array
    tail: Array


def onset(wavelet: Wavelet | None, duration: float, level: float) -> float:
    """Return when a term first exceeds this fraction of its peak, or infinity if not within the duration."""
    if wavelet is None:
        return 0.0
    start, stop = np.clip(wavelet.support(), 0.0, duration)
    breaks = wavelet.breaks()
    times = np.append(start + (stop - start) * (np.arange(_ONSET_SAMPLES) + 1 / np.e) / _ONSET_SAMPLES, breaks[1:])
    times = times[(times >= 0) & (times <= duration)]
    levels = np.abs(wavelet.values(times))
    return float(times[levels > level * levels.max()].min(initial=math.inf))


def _starts(shape: Shape, size: Sequence[float], centers: Array, part: int) -> Array:
    """Return the points (receiver, point, axis) from which a shape's body (0) or tail (1) may get there first."""
    if isinstance(shape, Box | PlaneWave):
        return np.clip(centers, *shape.bounding_box(size if isinstance(shape, PlaneWave) else None))[:, None]
    if isinstance(shape, Gaussian | Ball | Cone | Point):
        radius = _WIDTHS[part] * shape.width if isinstance(shape, Gaussian) else getattr(shape, "radius", 0.0)
        offsets = centers - shape.center
        lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
        nearest = offsets * np.minimum(radius / np.where(lengths > 0, lengths, 1.0), 1.0)
        pole = np.broadcast_to(radius * np.eye(len(size))[-1], nearest.shape)
        return np.clip(np.stack([nearest, pole, -pole], axis=1) + shape.center, 0.0, size)
    points, levels = probe(shape, size)
    body = points[levels >= _LEVELS[part] * levels.max()]
    nearest = body[KDTree(body).query(centers)[1]]
    poles = (np.broadcast_to(body[pick(body[:, -1])], nearest.shape) for pick in (np.argmin, np.argmax))
    return np.stack([nearest, *poles], axis=1)


def travel_times(starts: Array, ends: Array, edges: Array, speeds: Array) -> Array:
    """Return the shortest times between points (…, axis), through flat layers between ``edges`` on the last axis."""
    offset = np.linalg.norm((ends - starts)[..., :-1], axis=-1)
    low, high = np.minimum(starts[..., -1], ends[..., -1]), np.maximum(starts[..., -1], ends[..., -1])
    direct = np.diff(np.clip(edges, low[..., None], high[..., None]))
    best = np.full(offset.shape, math.inf)
    # Try the direct ray, and the head waves along each interface.
    for turn in (low, *edges[1:-1]):
        top, bottom = np.minimum(low, turn), np.maximum(high, turn)
        crossed = 2 * np.diff(np.clip(edges, top[..., None], bottom[..., None])) - direct
        touched = (edges[1:] >= top[..., None]) & (edges[:-1] <= bottom[..., None])
        slowness = _RAYS / np.where(touched, speeds, speeds.min()).max(axis=-1, keepdims=True)
        vertical = np.sqrt(np.maximum(speeds**-2.0 - slowness[..., None] ** 2, 0.0))
        times = slowness * offset[..., None] + np.einsum("...rl,...l->...r", vertical, crossed)
        best = np.minimum(best, times.max(axis=-1))
    return best


def bodies(
    terms: Sequence[Term], size: Sequence[float], duration: float, centers: Array
) -> Iterator[tuple[int, Array, float]]:
    """Yield for each term's body (0) and tail (1) that number, its `_starts`, and the time that its wave has."""
    for part, level in enumerate(_LEVELS if len(centers) else ()):
        onsets = {wavelet: onset(wavelet, duration, level) for wavelet in {term.wavelet for term in terms}}
        for term in terms:
            if term.shape.amplitude:
                yield part, _starts(term.shape, size, centers, part), duration - onsets[term.wavelet]


class Arrivals:
    """This finds arrivals through flat layers, with one set-up for all speeds. ``centers`` is (receiver, axis)."""

    def __init__(self, terms: Sequence[Term], size: Sequence[float], duration: float, centers: ArrayLike) -> None:
        self._centers = np.reshape(centers, (-1, len(size))).astype(float)
        self._bodies = list(bodies(terms, size, duration, self._centers))

    def at(self, edges: ArrayLike, speeds: ArrayLike) -> Arrival:
        """Return what has reached each receiver within the duration, through layers between the ``edges``."""
        layers = np.asarray(edges, dtype=float), np.asarray(speeds, dtype=float)
        reached = np.zeros((2, len(self._centers)), dtype=bool)
        for part, starts, time in self._bodies:
            if not reached[part].all():
                reached[part:] |= travel_times(starts, self._centers[:, None], *layers).min(axis=1) < time
        return Arrival(*reached)
