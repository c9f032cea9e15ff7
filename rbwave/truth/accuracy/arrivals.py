"""When the first wave gets to each receiver, from the places and onsets of the data."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from rbwave.arrays import Array
from rbwave.problem.shapes import Ball, Box, Cone, Gaussian, Point, Shape
from rbwave.problem.terms import Term
from rbwave.problem.wavelets import Wavelet
from rbwave.truth.accuracy.spectrum import probe

#: A wavelet begins, and a formula's body ends, at this share of its peak.
_BODY = 0.1
_RAYS = np.sin(np.linspace(0.0, np.pi / 2, 17))


def onset(wavelet: Wavelet | None, duration: float) -> float:
    """When a term begins to act. Infinite if it does not within the duration."""
    if wavelet is None:
        return 0.0
    start, stop = np.clip(wavelet.support(), 0.0, duration)
    breaks = wavelet.breaks()
    times = np.append(start + (stop - start) * (np.arange(4096) + 1 / np.e) / 4096, breaks[1:])
    times = times[(times >= 0) & (times <= duration)]
    levels = np.abs(wavelet.values(times))
    return float(times[levels > _BODY * levels.max()].min(initial=math.inf))


def _starts(shape: Shape, size: Sequence[float], centers: Array) -> Array:
    """Points of the shape's body from which a wave may be first at each receiver: (receiver, point, axis)."""
    if isinstance(shape, Box):
        return np.clip(centers, shape.lower, shape.upper)[:, None]
    if isinstance(shape, Gaussian | Ball | Cone | Point):
        radius = 0.0 if isinstance(shape, Point) else shape.width if isinstance(shape, Gaussian) else shape.radius
        offsets = centers - shape.center
        lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
        nearest = offsets * np.minimum(radius / np.where(lengths > 0, lengths, 1.0), 1.0)
        pole = np.broadcast_to(radius * np.eye(len(size))[-1], nearest.shape)
        return np.clip(np.stack([nearest, pole, -pole], axis=1) + shape.center, 0.0, size)
    points, levels = probe(shape, size)
    body = points[levels >= _BODY * levels.max()]
    nearest = np.array([body[np.argmin(np.sum((body - center) ** 2, axis=1))] for center in centers])
    poles = (np.broadcast_to(body[pick(body[:, -1])], nearest.shape) for pick in (np.argmin, np.argmax))
    return np.stack([nearest, *poles], axis=1)


def travel_times(starts: Array, ends: Array, edges: Array, speeds: Array) -> Array:
    """The shortest times between points (…, axis), through flat layers between ``edges`` on the last axis."""
    offset = np.linalg.norm((ends - starts)[..., :-1], axis=-1)
    low, high = np.minimum(starts[..., -1], ends[..., -1]), np.maximum(starts[..., -1], ends[..., -1])
    best = np.full(offset.shape, math.inf)
    # The direct ray, and the head waves along each interface.
    for turn in (low, *edges[1:-1]):
        top, bottom = np.minimum(low, turn), np.maximum(high, turn)
        legs = [np.diff(np.clip(edges, a[..., None], b[..., None])) for a, b in ((top, bottom), (low, high))]
        touched = (edges[1:] >= top[..., None]) & (edges[:-1] <= bottom[..., None])
        slowness = _RAYS / np.where(touched, speeds, speeds.min()).max(axis=-1, keepdims=True)
        vertical = np.sqrt(np.maximum(speeds**-2.0 - slowness[..., None] ** 2, 0.0))
        times = slowness * offset[..., None] + np.einsum("...rl,...l->...r", vertical, 2 * legs[0] - legs[1])
        best = np.minimum(best, times.max(axis=-1))
    return best


class Arrivals:
    """The set-up for `reached`, which is shared between speeds. ``centers`` is (receiver, axis)."""

    def __init__(self, terms: Sequence[Term], size: Sequence[float], duration: float, centers: ArrayLike) -> None:
        self._centers = np.reshape(centers, (-1, len(size))).astype(float)
        onsets = {wavelet: onset(wavelet, duration) for wavelet in {term.wavelet for term in terms}}
        self._terms = [
            (_starts(term.shape, size, self._centers), duration - onsets[term.wavelet])
            for term in terms
            if len(self._centers) and term.shape.amplitude
        ]

    def reached(self, edges: ArrayLike, speeds: ArrayLike) -> Array:
        """Whether the body of some term's wave gets to each receiver within the duration.

        For a medium that is not in flat layers, give one layer with its highest speed.
        """
        layers = np.asarray(edges, dtype=float), np.asarray(speeds, dtype=float)
        result = np.zeros(len(self._centers), dtype=bool)
        for starts, time in self._terms:
            if not result.all():
                result |= travel_times(starts, self._centers[:, None], *layers).min(axis=1) < time
        return result
