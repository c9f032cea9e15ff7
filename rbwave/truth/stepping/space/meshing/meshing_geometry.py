"""The mesher asks here where a problem's data and materials lie, and how fast those are over a range."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.geometry.shapes import PlaneWave
from rbwave.problem.geometry.walls import wall_names
from rbwave.problem.medium.materials import Material
from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.parameters.ranges import Range, Value
from rbwave.problem.physics import Physics
from rbwave.truth.stepping.space.elements.depth_map import DepthMap
from rbwave.truth.stepping.space.materials.region_geometry import is_curved
from rbwave.truth.stepping.space.materials.weights import materials_of

#: Along each axis, a grid's speeds are bounded in so many slabs.
_SLABS = 12


@dataclass(frozen=True, eq=False)
class Patch:
    """A patch is a box around some of a material, with the minimum and maximum of its grid of speeds there."""

    label: int
    #: These are the lower and the upper corner, as (2, axis).
    corners: Array
    low: float = 1.0
    high: float = 1.0


class MeshingGeometry:
    """This is a problem's geometry in the mesh's coordinates. The parameter ``box`` may be wider than its own."""

    def __init__(self, problem: Physics, box: ParameterBox) -> None:
        self.problem = problem
        self.box = box
        self.ranges = box.ranges
        self.depth = DepthMap(problem)
        self.size = np.array(self.depth.size)
        self.corners = np.array([0 * self.size, self.size])
        self.materials = materials_of(problem)
        self.terms = [term for term in problem.terms if term.shape.amplitude]
        self.stretches = self.depth.stretches(box.ranges)
        self.has_grids = any(material.grids for material in self.materials)
        self.curved_regions = list(filter(is_curved, problem.regions))
        self.is_layered = not problem.regions and not self.has_grids
        self.depth_patches = self.patches(-1)

    def ends(self, value: Value | None) -> Range:
        """Return the range of a material's number or parameter. An absent one is 0."""
        return self.ranges[value] if isinstance(value, str) else (value or 0.0, value or 0.0)

    def entry(self, shape: PlaneWave) -> tuple[int, int]:
        """Return the axis along which a plane wave enters, and at which of its ends."""
        return divmod(wall_names(len(self.size)).index(shape.wall), 2)

    @cached_property
    def is_plane(self) -> bool:
        """Tell whether the wave varies along the last axis only."""
        last = len(self.size) - 1
        along = all(isinstance(term.shape, PlaneWave) and self.entry(term.shape)[0] == last for term in self.terms)
        return not last or (along and all(self.has_modes(axis) for axis in range(last)))

    def has_modes(self, axis: int) -> bool:
        """Tell whether sines and cosines decouple the problem along an axis."""
        entered = any(isinstance(t.shape, PlaneWave) and self.entry(t.shape)[0] == axis for t in self.problem.terms)
        return (
            self.is_layered
            and axis < len(self.size) - 1
            and not entered
            and "impedance" not in self.problem.walls[axis]
        )

    def is_padded(self, axis: int, end: int) -> bool:
        """Tell whether a wall has padding. An absorbing one has, unless all waves meet it head-on and without loss."""
        if self.problem.walls[axis][end] != "absorbing" or not self.is_plane:
            return self.problem.walls[axis][end] == "absorbing"
        # A plane wave that runs along a wall does not feel it.
        labels = [patch.label for patch in self.depth_patches if patch.corners[end, -1] == self.corners[end, -1]]
        is_lossy = any(self.materials[label].q or self.materials[label].damping for label in labels)
        return axis == len(self.size) - 1 and is_lossy

    def _slabs(self, label: int, material: Material, corners: Array, axis: int) -> Iterator[Patch]:
        if not (grid := material.speed_grid):
            yield Patch(label, corners)
            return
        cuts = np.linspace(corners[0, axis], corners[1, axis], _SLABS + 1)
        for ends in pairwise(cuts):
            part = corners.copy()
            part[:, axis] = ends
            places = part / grid.size * np.subtract(grid.array.shape, 1)
            values = grid.array[tuple(slice(math.floor(low), math.ceil(high) + 1) for low, high in places.T)]
            yield Patch(label, part, float(values.min()), float(values.max()))

    def patches(self, axis: int) -> list[Patch]:
        """Return the layers, with their grids cut along this axis, and then the regions."""
        patches: list[Patch] = []
        for label, layer in enumerate(self.problem.layers):
            corners = self.corners.copy()
            corners[:, -1] = self.depth.edges[label : label + 2]
            patches += self._slabs(label, layer.material, corners, axis)
        regions = enumerate(self.problem.regions, len(self.problem.layers))
        return patches + [Patch(label, region.shape.bounding_box(self.size)) for label, region in regions]

    def speeds(self, patch: Patch) -> Range:
        """Return the minimum and the maximum speed in a patch, over the range."""
        low, high = self.ends(self.materials[patch.label].speed)
        return low * patch.low, high * patch.high

    def meeting(self, corners: Array) -> list[Patch]:
        """Return the patches that touch a box (2, axis)."""
        low, high = corners
        return [patch for patch in self.depth_patches if np.all((patch.corners[0] <= high) & (low <= patch.corners[1]))]
