"""The mesh against which another is confirmed."""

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


def numbers_for(unknowns: float, rows: int, dimension: int) -> float:
    """Return how many numbers two solutions and the matrices with their factors take."""
    return unknowns * (2 + 200 * dimension / rows)


def can_confirm(unknowns: float, rows: int, dimension: int) -> bool:
    """Tell whether a mesh of two more degrees fits in memory beside this one."""
    return 8 * numbers_for(unknowns, rows, dimension) < memory_limit() / 3


def cut_at_grids(needs: ResolutionRequirements, mesh: Mesh) -> list[MeshAxis] | None:
    """Return the mesh's lines, cut at the jumps and spikes of the grids, or None if that would not fit in memory."""
    lines = [
        MeshAxis(resolving_grids(needs.scene, axis, line.breaks)) if line.modes is None else line
        for axis, line in enumerate(mesh.lines)
    ]
    growth = math.prod(cut.count / line.count for cut, line in zip(lines, mesh.lines, strict=True))
    rows = mesh.steps * mesh.order
    return lines if growth == 1 or can_confirm(growth * mesh.size * rows, rows, len(lines)) else None


def finer_mesh(needs: ResolutionRequirements, mesh: Mesh, cells: Sequence[MeshAxis], aim: float) -> Mesh:
    """Return a mesh of two more degrees on these cells, with half as many steps and modes again, and more padding."""
    scene, reach, lines = (
        needs.scene,
        TravelTimeBounds(needs.scene, aim / 30, 1.15 if len(mesh.lines) < 3 else 1.02),
        [],
    )
    taper = 1.5 * mesh.taper[0], 1.5 * mesh.taper[1]
    for axis, line in enumerate(cells):
        breaks, length = line.breaks, scene.size[axis]
        has = np.array([-breaks[0], breaks[-1] - length])
        more = np.maximum(reach.paddings[axis] - has, 0.0) + 0.03 * has
        if line.modes is None:
            widths = np.diff(breaks)[[0, -1]]
            before, after = (np.linspace(0, x, 1 + math.ceil(x / h))[1:] for x, h in zip(more, widths, strict=True))
            lines.append(MeshAxis(np.r_[breaks[0] - before[::-1], breaks, breaks[-1] + after]))
        else:
            ends = mode_ends(scene, axis, has + more)
            lines.append(MeshAxis(ends, np.arange(mode_count(scene, ends, taper[1]))))
    kept, spans = prune(needs, reach, lines, mesh.degree + 2, taper[1], aim / 10)
    samples = 3 * GRID_SAMPLES[len(lines)] // 2
    return Mesh(kept, mesh.degree + 2, math.ceil(1.5 * mesh.steps), mesh.order, spans, taper, samples)
