"""Shells and gaps beside curved edges may be thinner than the spacing of a mesh's nodes.

Volume fractions make a soft sheet too stiff, because polynomials on a tensor mesh cannot jump across a curve. A
higher degree or smaller cells hardly change that until they resolve the sheet, so the difference between two meshes
does not show this error. It is estimated from the sheet's whole effect on the wave instead.
"""

from collections.abc import Sequence

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.problem.geometry.shapes import Ball, Polygon
from rbwave.problem.medium.regions import Region
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.truth.stepping.space.elements.tensor_mesh import Mesh
from rbwave.truth.stepping.space.materials.cut_cells import SAMPLES
from rbwave.truth.stepping.space.materials.region_geometry import is_curved, labels_at, normals_at
from rbwave.truth.stepping.space.materials.weights import weights_of
from rbwave.truth.stepping.space.meshing.meshing_geometry import MeshingGeometry

#: A sheet that is thinner than this fraction of the samples' spacing slips between the samples of a cut cell.
_UNSAMPLED = 0.1
_PROBES = 256
#: A sheet counts if it lines at least this fraction of an edge. Less is the tip of a corner.
_LINING = 0.04


def locked_fraction(effect: float) -> float:
    """Return the error that soft sheets leave, as a fraction of their effect, given their relative effect on the wave.

    This is a fit to Bessel series for pipes of many thicknesses and contrasts, and is right within about a factor 2.
    """
    return min(0.1 + 0.9 * effect, 0.6)


def _edge_points(region: Region) -> Array:
    """Return points (point, axis) that are spread over a curved region's edge."""
    steps = (np.arange(_PROBES) + 0.5) / _PROBES
    shape = region.shape
    if isinstance(shape, Polygon):
        vertices = np.array([*shape.vertices, shape.vertices[0]])
        lengths = np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(vertices, axis=0), axis=1))]
        return np.column_stack([np.interp(steps * lengths[-1], lengths, x) for x in vertices.T])
    assert isinstance(shape, Ball)
    if len(shape.center) == 2:
        return shape.center + shape.radius * np.column_stack([np.cos(2 * np.pi * steps), np.sin(2 * np.pi * steps)])
    heights = 2 * steps - 1
    angles = np.pi * (1 + 5**0.5) * np.arange(_PROBES)
    around = np.sqrt(1 - heights**2) * [np.cos(angles), np.sin(angles)]
    return shape.center + shape.radius * np.column_stack([*around, heights])


class ThinFeatures:
    """This finds the thin sheets of a problem on one mesh."""

    def __init__(self, geometry: MeshingGeometry, mesh: Mesh) -> None:
        self._geometry = geometry
        self._problem = problem = geometry.problem
        weights = [weights_of(problem, material) for material in geometry.materials]
        points = np.vstack([problem.box.ends, problem.box.middle])
        #: By point and material, the weights in M and in K.
        self._mass, self._stiffness = (
            Coefficients([each.formula for each in own], problem.parameters).values(points)
            * [each.size for each in own]
            for own in ([each.mass for each in weights], [each.stiffness for each in weights])
        )
        #: Whether the first material is softer than the second anywhere in the range.
        self._is_softer: Array = np.asarray((self._stiffness[:, :, None] < self._stiffness[:, None, :]).any(axis=0))
        #: The spacing of the nodes at soft sheets that they do not resolve, or 0 if there is none.
        self.width = 0.0
        #: The strength of the sheets that the mesh does not see at all: thickness times contrast.
        self.unseen = 0.0
        for region in filter(is_curved, problem.regions):
            self._probe(region, mesh)

    def _labels(self, points: Array) -> Indices:
        return labels_at(self._problem, self._geometry.depth, list(np.moveaxis(points, -1, 0)))

    def _normals(self, points: Array) -> Array:
        return normals_at(self._problem, self._geometry.depth, points, np.ones(points.shape, dtype=bool))

    def _probe(self, region: Region, mesh: Mesh) -> None:
        """Follow the normals of a region's edge to both sides, until the material changes again."""
        points = _edge_points(region)
        points = points[((points > 0) & (points < self._geometry.size)).all(axis=1)]
        if not len(points):
            return
        cells = [
            np.diff(line.breaks)[np.searchsorted(line.breaks, own) - 1]
            for line, own in zip(mesh.lines, points.T, strict=True)
        ]
        spacing = float(np.max(cells)) / mesh.degree
        distances = 2 * spacing * np.geomspace(1e-9, 1.0, 150)
        sampled = _UNSAMPLED * spacing * mesh.degree / SAMPLES[len(mesh.lines)]
        normals = self._normals(points)
        sides = [self._labels(points[:, None] + sign * distances[:, None] * normals[:, None]) for sign in (1, -1)]
        for labels, opposite in (sides, sides[::-1]):
            sheet, behind = labels[:, 0], opposite[:, 0]
            changes = labels != sheet[:, None]
            is_thin = changes.any(axis=1) & (sheet != behind)
            thickness = distances[changes.argmax(axis=1)]
            if np.mean(is_thin & self._is_softer[sheet, behind]) > _LINING:
                self.width = max(self.width, spacing)
            ratios = [
                self._mass[:, sheet] / self._mass[:, behind],
                self._stiffness[:, sheet] / self._stiffness[:, behind],
            ]
            contrast = np.max([ratios[0], ratios[1], 1 / ratios[1]], axis=(0, 1)) - 1
            self.unseen = max(self.unseen, float(np.mean(is_thin * (thickness < sampled) * thickness * contrast)))

    def labels_without(self, coordinates: Sequence[Array]) -> Indices:
        """Return the material at points whose coordinates broadcast, with each soft sheet filled in from one side."""
        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
        flat = np.clip(points.reshape(-1, len(coordinates)), 0.0, self._geometry.size)
        step = self.width * self._normals(flat)
        own, ahead, behind = (self._labels(flat + sign * step) for sign in (0, 1, -1))
        is_sheet = self._is_softer[own, ahead] & self._is_softer[own, behind]
        return np.where(is_sheet, ahead, own).reshape(points.shape[:-1])
