"""A mesh is confirmed against the finer one that this module makes."""

import math
from collections.abc import Sequence

import numpy as np

from rbwave.machine import memory_limit
from rbwave.truth.stepping.space.elements.tensor_mesh import Mesh, MeshAxis
from rbwave.truth.stepping.space.materials.grid_means import GRID_SAMPLES
from rbwave.truth.stepping.space.meshing.grid_features import resolving_grids
from rbwave.truth.stepping.space.meshing.padding import TravelTimeBounds
from rbwave.truth.stepping.space.meshing.pruning import mode_count, mode_ends, prune
from rbwave.truth.stepping.space.meshing.requirements import ResolutionRequirements

#: The finer mesh has this many more degrees, and this many times the steps, the modes and the samples of grids.
_MORE_DEGREES = 2
_REFINEMENT = 1.5


def numbers_for(unknowns: float, rows: int, dimension: int) -> float:
    """Return how many numbers two solutions and the matrices with their factors take."""
    return unknowns * (2 + 200 * dimension / rows)


def can_confirm(unknowns: float, rows: int, dimension: int) -> bool:
    """Tell whether a mesh of two more degrees fits in memory beside this one."""
    return 8 * numbers_for(unknowns, rows, dimension) < memory_limit() / 3


def cut_at_grids(requirements: ResolutionRequirements, mesh: Mesh) -> list[MeshAxis] | None:
    """Return the mesh's lines, cut at the jumps and spikes of the grids, or None if that would not fit in memory."""
    lines = [
        MeshAxis(resolving_grids(requirements.geometry, axis, line.breaks)) if line.modes is None else line
        for axis, line in enumerate(mesh.lines)
    ]
    growth = math.prod(cut.count / line.count for cut, line in zip(lines, mesh.lines, strict=True))
    return lines if growth == 1 or can_confirm(growth * mesh.size * mesh.rows, mesh.rows, len(lines)) else None


def finer_mesh(requirements: ResolutionRequirements, mesh: Mesh, cells: Sequence[MeshAxis], tolerance: float) -> Mesh:
    """Return a mesh of a higher degree on these cells, with more steps, modes and padding."""
    geometry = requirements.geometry
    travel = TravelTimeBounds(geometry, tolerance / 30, margin=1.15 if len(cells) < 3 else 1.02)
    taper = _REFINEMENT * mesh.taper[0], _REFINEMENT * mesh.taper[1]
    lines = []
    for axis, line in enumerate(cells):
        breaks = line.breaks
        present = np.array([-breaks[0], breaks[-1] - geometry.size[axis]])
        added = np.maximum(travel.paddings[axis] - present, 0.0) + 0.03 * present
        if line.modes is None:
            widths = np.diff(breaks)[[0, -1]]
            before, after = (np.linspace(0, x, 1 + math.ceil(x / h))[1:] for x, h in zip(added, widths, strict=True))
            lines.append(MeshAxis(np.r_[breaks[0] - before[::-1], breaks, breaks[-1] + after]))
        else:
            ends = mode_ends(geometry, axis, present + added)
            lines.append(MeshAxis(ends, np.arange(mode_count(geometry, ends, taper[1]))))
    degree = mesh.degree + _MORE_DEGREES
    kept, spans = prune(requirements, travel, lines, degree, taper[1], tolerance / 10)
    samples = int(_REFINEMENT * GRID_SAMPLES[len(lines)])
    return Mesh(kept, degree, math.ceil(_REFINEMENT * mesh.steps), mesh.order, spans, taper, samples)
