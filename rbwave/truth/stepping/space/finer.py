"""The mesh against which another is confirmed."""

import math

import numpy as np

from rbwave.truth.stepping.space.layout import mode_count, mode_ends, prune
from rbwave.truth.stepping.space.mesh import Line, Mesh
from rbwave.truth.stepping.space.needs import Needs
from rbwave.truth.stepping.space.padding import Reach


def finer_mesh(needs: Needs, mesh: Mesh, aim: float) -> Mesh:
    """Two degrees higher on the same cells, with half as many steps and modes again, and more padding."""
    scene, reach, lines = needs.scene, Reach(needs.scene, aim / 30, 1.15 if len(mesh.lines) < 3 else 1.02), []
    taper = 1.5 * mesh.taper[0], 1.5 * mesh.taper[1]
    for axis, line in enumerate(mesh.lines):
        breaks, length = line.breaks, scene.size[axis]
        has = np.array([-breaks[0], breaks[-1] - length])
        more = np.maximum(reach.paddings[axis] - has, 0.0) + 0.03 * has
        if line.modes is None:
            widths = np.diff(breaks)[[0, -1]]
            before, after = (np.linspace(0, x, 1 + math.ceil(x / h))[1:] for x, h in zip(more, widths, strict=True))
            lines.append(Line(np.r_[breaks[0] - before[::-1], breaks, breaks[-1] + after]))
        else:
            ends = mode_ends(scene, axis, has + more)
            lines.append(Line(ends, np.arange(mode_count(scene, ends, taper[1]))))
    kept, spans = prune(needs, reach, lines, mesh.degree + 2, taper[1], aim / 10)
    return Mesh(kept, mesh.degree + 2, math.ceil(1.5 * mesh.steps), mesh.order, spans, taper)
