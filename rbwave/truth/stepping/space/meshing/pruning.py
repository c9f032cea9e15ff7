"""These rules say what a mesh must follow, and which of its modes and cells no wave needs."""

import math
from collections.abc import Sequence

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.problem.geometry.shapes import Box, PlaneWave, Polygon
from rbwave.truth.stepping.space.elements.axes import AxisFunctions, Modes
from rbwave.truth.stepping.space.elements.element_space import axes_of, lateral_wavenumbers
from rbwave.truth.stepping.space.elements.load_vectors import local_load
from rbwave.truth.stepping.space.elements.tensor_mesh import MeshAxis
from rbwave.truth.stepping.space.materials.region_geometry import is_curved
from rbwave.truth.stepping.space.meshing.meshing_geometry import MeshingGeometry
from rbwave.truth.stepping.space.meshing.padding import TravelTimeBounds
from rbwave.truth.stepping.space.meshing.requirements import ResolutionRequirements


def with_breaks(breaks: Array, more: Sequence[float], gap: float) -> Array:
    """Add those of ``more`` that lie between the ends, and farther than ``gap`` from all other breaks."""
    for place in more:
        if breaks[0] < place < breaks[-1] and np.abs(breaks - place).min() > gap:
            breaks = np.sort(np.append(breaks, place))
    return breaks


def required_breaks(geometry: MeshingGeometry, axis: int) -> Array:
    """Return the walls, the interfaces, the knots of the depth map and the faces of boxes."""
    is_last = axis == len(geometry.size) - 1
    breaks = np.union1d(geometry.depth.edges, geometry.depth.knots) if is_last else np.array([0.0, geometry.size[axis]])
    faces = [x for region in geometry.problem.regions if not is_curved(region) for x in region.corners[:, axis]]
    return with_breaks(breaks, faces, 1e-8 * geometry.size[axis])


def preferred_breaks(geometry: MeshingGeometry, axis: int) -> list[float]:
    """Return straight edges of polygons and of shapes, and the kinks that sources leave along the last axis."""
    breaks: list[float] = []
    for region in geometry.problem.regions:
        if isinstance(region.shape, Polygon):
            places = np.array(region.shape.vertices)[:, axis]
            breaks += places[places == np.roll(places, 1)][:8].tolist()
    for term in geometry.terms[:16]:
        kinked = axis == len(geometry.size) - 1 and (geometry.is_plane or geometry.is_layered)
        if term.wavelet and (kinked or isinstance(term.shape, Box)):
            breaks += term.shape.bounding_box(geometry.size, widths=0.0)[:, axis].tolist()
    return breaks


def mode_ends(geometry: MeshingGeometry, axis: int, paddings: Array) -> Array:
    """Return the outer walls of an axis with modes.

    If all data have one center, the walls are at equal distances from it, so that every other mode has no load.
    """
    ends = np.array([-paddings[0], geometry.size[axis] + paddings[1]])
    shapes = [term.shape for term in geometry.terms if not isinstance(term.shape, PlaneWave)]
    centers = {shape.bounding_box(geometry.size)[:, axis].mean() for shape in shapes if not hasattr(shape, "center")}
    centers |= {shape.center[axis] for shape in shapes if hasattr(shape, "center")}
    if len(centers) == 1 and geometry.is_padded(axis, 0) and geometry.is_padded(axis, 1):
        center = centers.pop()
        return center + np.array([-1, 1]) * np.abs(ends - center).max()
    return ends


def mode_count(geometry: MeshingGeometry, ends: Array, top: float) -> int:
    """Count the modes between two walls up to the wavenumber ``top``."""
    return 1 if geometry.is_plane else 1 + math.ceil(top * (ends[1] - ends[0]) / math.pi)


def _loaded(geometry: MeshingGeometry, axes: Sequence[AxisFunctions], level: float) -> Array:
    """Tell which columns hold more than this fraction of some term."""
    others = tuple(number for number, axis in enumerate(axes) if not isinstance(axis, Modes))
    loaded = (lateral_wavenumbers(axes) == 0) & any(isinstance(term.shape, PlaneWave) for term in geometry.terms)
    for term in geometry.terms:
        if not isinstance(term.shape, PlaneWave) and not loaded.all():
            load = local_load(term.shape, axes)
            squares = np.sum((load / (np.abs(load).max() or 1.0)) ** 2, axis=others, keepdims=True)
            ranked = np.sort(squares, axis=None)
            loaded = loaded | (squares >= ranked[np.argmax(np.cumsum(ranked) >= level**2 * ranked.sum())] * 0.999)
    return loaded


def _evanescent(
    requirements: ResolutionRequirements, travel: TravelTimeBounds, breaks: Array, wavenumbers: Array, tolerance: float
) -> Array:
    """Tell which cells (…, last axis) a mode does not get to, because it decays on its way from the data."""
    geometry = requirements.geometry
    inside = np.clip((breaks[:-1] + breaks[1:]) / 2, 0.0, geometry.size[-1])
    tops = np.zeros(len(inside))
    for patch in geometry.depth_patches:
        within = (patch.corners[0, -1] <= inside) & (inside <= patch.corners[1, -1])
        tops[within] = requirements.wavenumbers(patch.label, np.array([tolerance / 4]))[0]
    widths = np.diff(breaks) * np.minimum(geometry.stretches[0][geometry.depth.piece_of(inside)], 1.0)
    decays = np.sqrt(np.maximum(wavenumbers**2 - tops**2, 0.0)) * widths
    above = decays * (breaks[1:] <= travel.data[0, -1])
    below = decays * (breaks[:-1] >= travel.data[1, -1])
    before = np.cumsum(below, axis=-1) - below + np.cumsum(above[..., ::-1], axis=-1)[..., ::-1] - above
    return before > 2 - math.log(tolerance)


def prune(
    requirements: ResolutionRequirements,
    travel: TravelTimeBounds,
    lines: Sequence[MeshAxis],
    degree: int,
    top: float,
    tolerance: float,
) -> tuple[tuple[MeshAxis, ...], Indices]:
    """Return the lines without unused modes, and `Mesh.spans`. Modes end at the wavenumber ``top``."""
    geometry = requirements.geometry
    used = np.ones([line.count for line in lines], dtype=bool)
    cells = [line.breaks if line.modes is None else ends for line, ends in zip(lines, geometry.corners.T, strict=True)]
    if not geometry.is_plane and any(np.ptp(cells[axis]) > geometry.size[axis] for axis in range(len(lines) - 1)):
        used &= travel.influential_cells(cells)
    if not geometry.is_plane and any(line.modes is not None for line in lines):
        axes = axes_of(lines, geometry.size, geometry.problem.walls, degree)
        wavenumbers = lateral_wavenumbers(axes)
        used &= (wavenumbers <= max(top, wavenumbers.min())) & _loaded(geometry, axes, tolerance / 100)
        used &= ~_evanescent(requirements, travel, cells[-1], wavenumbers, tolerance)
    kept = list(lines)
    for number, line in enumerate(lines):
        if line.modes is not None and used.any():
            chosen = np.moveaxis(used, number, 0).reshape(line.count, -1).any(axis=1)
            kept[number] = MeshAxis(line.breaks, line.modes[chosen])
            used = np.compress(chosen, used, number)
    spans = np.stack([used.argmax(axis=-1), used.shape[-1] - used[..., ::-1].argmax(axis=-1)], axis=-1)
    return tuple(kept), spans * used.any(axis=-1, keepdims=True)
