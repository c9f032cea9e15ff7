"""Compute the loads of balls and cones, which are functions of the distance to a centre, cut off at a radius.

In cylindrical coordinates about the last axis, the load is ∫ ring(s) ⊗ chord(s) ds. ``chord`` integrates
the profile times the last axis's functions along a line at distance s from the centre. ``ring`` integrates
the other axes' functions over the points at distance s: two points in 2D, a circle in 3D. Both are split at
every mesh line, and the rule in s is split where they are not smooth.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array
from rbwave.problem.geometry.shapes import Ball, Cone
from rbwave.truth.quadrature.cells import Cells, breaks_between, gauss_between, unit_gauss
from rbwave.truth.quadrature.tensors import chunks

Profile = Callable[[Array], Array]

# A temporary array holds about this many numbers.
CHUNK = 2**20
# Circles through mesh corners are mild singularities: the rule is split there only if they are this few.
CORNERS = 200


def profile_of(*shapes: Ball | Cone) -> Profile:
    """Return the product of concentric shapes within their radii, without their amplitudes."""
    radii = [shape.radius for shape in shapes if isinstance(shape, Cone)]
    return lambda r: math.prod((1 - r / radius for radius in radii), start=np.ones_like(r))


def _distances(cells: Cells, center: float) -> tuple[float, float]:
    """Return the minimum and the maximum distance from ``center`` to the interval."""
    lower, upper = cells.breaks[[0, -1]] - center
    return max(lower, -upper, 0.0), max(-lower, upper)


def _mirrored(cells: Cells, center: float, offsets: Array) -> sp.csr_array:
    return cells.matrix(center + offsets) + cells.matrix(center - offsets)


class _Chords:
    """This integrates along the last axis. Chords reuse the points of the pieces that they cross in full."""

    def __init__(self, profile: Profile, cells: Cells, center: float, radius: float) -> None:
        self.profile = profile
        self.cells = cells
        self.center = center
        near, far = _distances(cells, center)
        far = min(far, radius)
        # The rule is graded towards the centre, where a cone has its tip.
        self.breaks = breaks_between(near, far, np.abs(cells.breaks - center), far / 2.0 ** np.arange(1, 16))
        self.order = 6 + cells.degree // 2
        self.points, weights = gauss_between(self.breaks[:-1], self.breaks[1:], self.order)
        self.weighted = sp.diags_array(weights.ravel()) @ _mirrored(cells, center, self.points)

    def __call__(self, distance: Array, half_length: Array) -> Array:
        end = np.clip(half_length, self.breaks[0], self.breaks[-1])
        full_pieces = np.searchsorted(self.breaks, end, side="right") - 1
        values = self.profile(np.sqrt(self.points.reshape(-1, 1) ** 2 + distance**2))
        values = values * (np.arange(self.points.size)[:, None] < full_pieces * self.order)
        points, weights = gauss_between(self.breaks[full_pieces], end, self.order)
        weights = weights * self.profile(np.hypot(points, distance[:, None]))
        partial_rule = sp.csr_array((weights.ravel(), np.arange(points.size), np.arange(len(end) + 1) * self.order))
        return (self.weighted.T @ values).T + (partial_rule @ _mirrored(self.cells, self.center, points)).toarray()


def _circles(axes: Sequence[Cells], center: Sequence[float], radii: Array) -> sp.csr_array:
    """Return ∫ φ_i(x) φ_j(y) along each circle, one row per circle."""
    across, up = (cells.breaks - middle for cells, middle in zip(axes, center, strict=True))
    cosine = np.arccos(np.clip(across[np.abs(across) < radii.max()] / radii[:, None], -1, 1))
    sine = np.arcsin(np.clip(up[np.abs(up) < radii.max()] / radii[:, None], -1, 1))
    fixed = np.broadcast_to(np.linspace(-np.pi, np.pi, 25), (len(radii), 25))
    angles = np.sort(np.hstack([cosine, -cosine, sine, np.copysign(np.pi, sine) - sine, fixed]), axis=1)
    circle, arc = np.nonzero(np.diff(angles, axis=1))
    points, weights = gauss_between(angles[circle, arc], angles[circle, arc + 1], axes[0].degree + 4)
    x = center[0] + radii[circle, None] * np.cos(points)
    y = center[1] + radii[circle, None] * np.sin(points)
    inside = axes[0].covers(x.mean(axis=1)) & axes[1].covers(y.mean(axis=1))
    circle = circle[inside]
    rows, left = axes[0].local(x[inside])
    columns, right = axes[1].local(y[inside])
    blocks = left.transpose(0, 2, 1) @ (right * (weights[inside] * radii[circle, None])[:, :, None])
    indices = rows[:, :, None] * axes[1].size + columns[:, None, :]
    starts = np.searchsorted(circle, np.arange(len(radii) + 1)) * blocks.shape[1] * blocks.shape[2]
    shape = (len(radii), axes[0].size * axes[1].size)
    return sp.csr_array((blocks.ravel(), indices.ravel(), starts), shape=shape)


def _latitudes(axes: Sequence[Cells], center: Sequence[float], radius: float) -> tuple[Array, Array]:
    """Return a rule in the angle φ, with s = radius sin φ. That removes the square root at the equator."""
    *lines, levels = (np.abs(cells.breaks - middle) for cells, middle in zip(axes, center, strict=True))

    def angle(distance: Array) -> Array:
        return np.arcsin(np.minimum(distance / radius, 1.0))

    ranges = [_distances(cells, middle) for cells, middle in zip(axes[:-1], center[:-1], strict=True)]
    low, high = angle(np.linalg.norm(ranges, axis=0))
    graded = (high - low) / 3.0 ** np.arange(1, 11)
    splits = [angle(np.concatenate(lines)), np.pi / 2 - angle(levels), np.linspace(low, high, 9), graded[:7]]
    if len(axes) == 3:
        corners = np.hypot.outer(*lines)
        cut = breaks_between(0.0, radius, corners.ravel())
        if cut.size > CORNERS:
            # Corners on a wall are stronger singularities. At low degrees, even steps replace the others.
            even = radius * np.sin(np.linspace(low, high, CORNERS if axes[0].degree < 4 else 2))
            cut = np.concatenate([corners[[0, -1]].ravel(), corners[:, [0, -1]].ravel(), even])
        walls = angle(np.concatenate([line[[0, -1]] for line in lines]))
        splits += [angle(cut), np.add.outer(walls, graded).ravel()]
    breaks = breaks_between(low, high, *splits)
    nodes, weights = unit_gauss(8 + max(cells.degree for cells in axes))
    if len(axes) == 3:
        # A circle that has just crossed a mesh line brings a half-integer power.
        nodes, weights = nodes**2, 2 * nodes * weights
    widths = np.diff(breaks)[:, None]
    return (breaks[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def integrate_radial(profile: Profile, center: Sequence[float], radius: float, axes: Sequence[Cells]) -> Array:
    """Return the load of ``profile(r)`` on r < ``radius``. The profile is a polynomial of degree 2 at most."""
    shape = [cells.size for cells in axes]
    nearest = [_distances(cells, middle)[0] for cells, middle in zip(axes, center, strict=True)]
    if np.linalg.norm(nearest) >= radius:
        return np.zeros(shape)
    chords = _Chords(profile, axes[-1], center[-1], radius)
    if len(axes) == 1:
        return chords(np.zeros(1), np.array([radius]))[0]
    angles, weights = _latitudes(axes, center, radius)
    per_angle = chords.points.size + shape[-1]
    if len(axes) == 3:
        crossed = sum(int(np.sum(np.abs(axes[i].breaks - center[i]) < radius)) for i in (0, 1))
        per_angle += (2 * crossed + 24) * (axes[0].degree + 4) * (axes[1].degree + 1)
    load = np.zeros((math.prod(shape[:-1]), shape[-1]))
    for part in chunks(len(angles), max(CHUNK // per_angle, 1)):
        distance = radius * np.sin(angles[part])
        half_length = radius * np.cos(angles[part])
        if len(axes) == 2:
            rings = _mirrored(axes[0], center[0], distance[:, None])
        else:
            rings = _circles(axes[:2], center[:2], distance)
        # Update only the rows that these rings touch, because the whole load may be far larger.
        touched = np.bincount(rings.indices, minlength=len(load)) > 0
        compact = sp.csc_array(
            (rings.data, (np.cumsum(touched) - 1)[rings.indices], rings.indptr),
            shape=(np.count_nonzero(touched), len(distance)),
        )
        load[touched] += compact @ (chords(distance, half_length) * (weights[part] * half_length)[:, None])
    return load.reshape(shape)
