"""What a mesh must follow, and which of its modes and cells no wave needs."""

import math
from collections.abc import Sequence

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.problem.geometry.shapes import Box, PlaneWave, Polygon
from rbwave.truth.stepping.space.elements.axes import Modes
from rbwave.truth.stepping.space.elements.element_space import axis_of, lateral_wavenumbers
from rbwave.truth.stepping.space.elements.load_vectors import local_load
from rbwave.truth.stepping.space.elements.tensor_mesh import MeshAxis
from rbwave.truth.stepping.space.materials.region_geometry import is_curved
from rbwave.truth.stepping.space.meshing.meshing_geometry import MeshingGeometry
from rbwave.truth.stepping.space.meshing.padding import TravelTimeBounds
from rbwave.truth.stepping.space.meshing.requirements import ResolutionRequirements


def with_marks(marks: Array, more: Sequence[float], gap: float) -> Array:
    """Those of ``more`` are added that lie between the ends, and farther than ``gap`` from all others."""
    for place in more:
        if marks[0] < place < marks[-1] and np.abs(marks - place).min() > gap:
            marks = np.sort(np.append(marks, place))
    return marks


def required_marks(scene: MeshingGeometry, axis: int) -> Array:
    """Walls, interfaces, the knots of the depth map and the faces of boxes."""
    is_last = axis == len(scene.size) - 1
    marks = np.union1d(scene.depth.edges, scene.depth.knots) if is_last else np.array([0.0, scene.size[axis]])
    faces = [x for region in scene.problem.regions if not is_curved(region) for x in np.array(region.corners)[:, axis]]
    return with_marks(marks, faces, 1e-8 * scene.size[axis])


def wished_marks(scene: MeshingGeometry, axis: int) -> list[float]:
    """Straight edges of polygons and of shapes, and the kinks that sources leave along the last axis."""
    found: list[float] = []
    for region in scene.problem.regions:
        if isinstance(region.shape, Polygon):
            places = np.array(region.shape.vertices)[:, axis]
            found += places[places == np.roll(places, 1)][:8].tolist()
    for term in scene.terms[:16]:
        kinked = axis == len(scene.size) - 1 and (scene.plane or scene.flat)
        if term.wavelet and (kinked or isinstance(term.shape, Box)):
            found += scene.body(term.shape, 0.0)[:, axis].tolist()
    return found


def mode_ends(scene: MeshingGeometry, axis: int, paddings: Array) -> Array:
    """If all data have one center, the ends are at equal distances from it, so that every other mode has no load."""
    ends = np.array([-paddings[0], scene.size[axis] + paddings[1]])
    shapes = [term.shape for term in scene.terms if not isinstance(term.shape, PlaneWave)]
    centers = {float(scene.body(shape, 0.0)[:, axis].mean()) for shape in shapes if not hasattr(shape, "center")}
    centers |= {shape.center[axis] for shape in shapes if hasattr(shape, "center")}
    if len(centers) == 1 and scene.is_padded(axis, 0) and scene.is_padded(axis, 1):
        center = centers.pop()
        return center + np.array([-1, 1]) * np.abs(ends - center).max()
    return ends


def mode_count(scene: MeshingGeometry, ends: Array, top: float) -> int:
    return 1 if scene.plane else 1 + math.ceil(top * (ends[1] - ends[0]) / math.pi)


def _loaded(scene: MeshingGeometry, lines: Sequence[MeshAxis], degree: int, level: float) -> Array:
    """Which columns hold more than this share of some term."""
    axes = [axis_of(*each, degree) for each in zip(lines, scene.size, scene.problem.walls, strict=True)]
    others = tuple(number for number, axis in enumerate(axes) if not isinstance(axis, Modes))
    wavenumbers = lateral_wavenumbers(axes)
    found = (wavenumbers == 0) & any(isinstance(term.shape, PlaneWave) for term in scene.terms)
    for term in scene.terms:
        if not isinstance(term.shape, PlaneWave) and not found.all():
            load = local_load(term.shape, axes)
            squares = np.sum((load / (np.abs(load).max() or 1.0)) ** 2, axis=others, keepdims=True)
            ranked = np.sort(squares, axis=None)
            found = found | (squares >= ranked[np.argmax(np.cumsum(ranked) >= level**2 * ranked.sum())] * 0.999)
    return found


def _evanescent(
    needs: ResolutionRequirements, reach: TravelTimeBounds, breaks: Array, wavenumbers: Array, aim: float
) -> Array:
    """Which cells (…, last axis) a mode does not get to, because it decays on its way from the data."""
    scene, middles = needs.scene, (breaks[:-1] + breaks[1:]) / 2
    inside, tops = np.clip(middles, 0.0, scene.size[-1]), np.zeros(len(middles))
    for patch in scene.patches(-1):
        within = (patch.corners[0, -1] <= inside) & (inside <= patch.corners[1, -1])
        tops[within] = needs.wavenumbers(patch.label, np.array([aim / 4]))[0]
    widths = np.diff(breaks) * np.minimum(scene.stretches[0][scene.depth.piece_of(inside)], 1.0)
    decays = np.sqrt(np.maximum(wavenumbers**2 - tops**2, 0.0)) * widths
    above, below = decays * (breaks[1:] <= reach.data[0, -1]), decays * (breaks[:-1] >= reach.data[1, -1])
    before = np.cumsum(below, axis=-1) - below + np.cumsum(above[..., ::-1], axis=-1)[..., ::-1] - above
    return before > 2 - math.log(aim)


def prune(
    needs: ResolutionRequirements,
    reach: TravelTimeBounds,
    lines: Sequence[MeshAxis],
    degree: int,
    top: float,
    aim: float,
) -> tuple[tuple[MeshAxis, ...], Indices]:
    """The lines without unused modes, and `Mesh.spans`. Modes end at the wavenumber ``top``."""
    scene, breaks = needs.scene, lines[-1].breaks
    used = np.ones([line.count for line in lines], dtype=bool)
    if not scene.plane and any(
        line.modes is None and np.ptp(line.breaks) > x for line, x in zip(lines, scene.size[:-1], strict=False)
    ):
        ends = [
            line.breaks if line.modes is None else np.array([0, x]) for line, x in zip(lines, scene.size, strict=True)
        ]
        used &= reach.heard(ends[:-1], breaks)
    if not scene.plane and any(line.modes is not None for line in lines):
        axes = [axis_of(*each, degree) for each in zip(lines, scene.size, scene.problem.walls, strict=True)]
        wavenumbers = lateral_wavenumbers(axes)
        used &= (wavenumbers <= max(top, wavenumbers.min())) & _loaded(scene, lines, degree, aim / 100)
        used &= ~_evanescent(needs, reach, breaks, wavenumbers, aim)
    kept = list(lines)
    for number, line in enumerate(lines):
        if line.modes is not None and used.any():
            chosen = np.moveaxis(used, number, 0).reshape(line.count, -1).any(axis=1)
            kept[number], used = MeshAxis(line.breaks, line.modes[chosen]), np.compress(chosen, used, number)
    spans = np.stack([used.argmax(axis=-1), used.shape[-1] - used[..., ::-1].argmax(axis=-1)], axis=-1)
    return tuple(kept), spans * used.any(axis=-1, keepdims=True)
