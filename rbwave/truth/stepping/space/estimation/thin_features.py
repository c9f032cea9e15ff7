"""Shells and gaps beside curved edges may be thinner than the spacing of a mesh's nodes.

Volume fractions make a soft sheet too stiff, because polynomials on a tensor mesh cannot jump across a curve. A
higher degree or smaller cells hardly change that until they resolve the sheet, so the difference between two meshes
does not show this error. It is estimated from the effect of halving the sheet instead.
"""

from collections.abc import Sequence

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.problem.geometry.shapes import Ball, Polygon
from rbwave.problem.medium.regions import Region
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.truth.accuracy.error_samples import corners_of
from rbwave.truth.stepping.space.elements.tensor_mesh import Mesh
from rbwave.truth.stepping.space.materials.cut_cells import SAMPLES
from rbwave.truth.stepping.space.materials.region_geometry import labels_at, normals_at
from rbwave.truth.stepping.space.materials.weights import grid_weights, weights_of
from rbwave.truth.stepping.space.meshing.meshing_geometry import MeshingGeometry

#: A sheet that is thinner than this fraction of the samples' spacing slips between the samples of a cut cell.
_UNSAMPLED = 0.1
_PROBES = 256
#: A sheet counts if it lines at least this fraction of an edge. Less is the tip of a corner.
_LINING = 0.04


def locked_fraction(effect: float) -> float:
    """Return the error that soft sheets leave, as a fraction of the change that halving them makes.

    ``effect`` is that change in the wave, relative to its norm.

    This is a fit to Bessel series for pipes of many thicknesses and contrasts, and is right within about a factor 2.
    """
    return min(0.15 + 3 * effect, 0.8)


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
        self._problem = geometry.problem
        weights = [weights_of(self._problem, material) for material in geometry.materials]
        monomials = [monomial for weight in weights for monomial in (weight.mass, weight.stiffness)]
        corners = corners_of(geometry.box.ends)
        values = Coefficients([monomial.formula for monomial in monomials], geometry.ranges).values(corners)
        #: These are the weights in M and in K without the grids, as (2, material, corner of the range).
        self._factors = (values * [monomial.size for monomial in monomials]).reshape(len(corners), -1, 2).T
        #: This is the spacing of the nodes at soft sheets that they do not resolve, or 0 if there is none.
        self.width = 0.0
        #: This is the strength, thickness times contrast, of the sheets that the mesh does not see at all.
        self.unseen = 0.0
        for region in geometry.curved_regions:
            self._probe(region, mesh)

    def _weights(self, labels: Indices, points: Array) -> Array:
        """Return the weights in M and in K of one material at each point, as (2, point, corner of the range)."""
        weights = self._factors[:, labels]
        for label, material in enumerate(self._geometry.materials):
            inside = labels == label
            if material.grids and inside.any():
                factors = grid_weights(self._problem, material, *points[inside].T)
                for weight, factor in zip(weights, factors, strict=True):
                    weight[inside] *= factor[..., None]
        return weights

    def _is_softer(self, labels: Indices, others: Indices, points: Array) -> Array:
        """Tell for each point whether one material is softer there than another, anywhere in the range."""
        return np.any(self._weights(labels, points)[1] < self._weights(others, points)[1], axis=1)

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
        pairs = zip(mesh.lines, points.T, strict=True)
        cells = [np.diff(line.breaks)[np.searchsorted(line.breaks, x) - 1] for line, x in pairs]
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
            if np.mean(is_thin & self._is_softer(sheet, behind, points)) > _LINING:
                self.width = max(self.width, spacing)
            mass, stiffness = self._weights(sheet, points) / self._weights(behind, points)
            contrast = np.max([mass, stiffness, 1 / stiffness], axis=(0, 2)) - 1
            self.unseen = max(self.unseen, float(np.mean(is_thin * (thickness < sampled) * thickness * contrast)))

    def labels_halved(self, coordinates: Sequence[Array]) -> Indices:
        """Return the material at points whose coordinates broadcast, but without every other point of a soft sheet."""
        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
        flat = np.clip(points.reshape(-1, len(coordinates)), 0.0, self._geometry.size)
        step = self.width * self._normals(flat)
        here, ahead, behind = (self._labels(flat + sign * step) for sign in (0, 1, -1))
        is_chosen = np.indices(points.shape[:-1]).sum(axis=0).ravel() % 2 == 0
        is_sheet = is_chosen & (here != ahead) & (here != behind)
        for beside in (ahead, behind):
            is_sheet[is_sheet] = self._is_softer(here[is_sheet], beside[is_sheet], flat[is_sheet])
        return np.where(is_sheet, ahead, here).reshape(points.shape[:-1])
