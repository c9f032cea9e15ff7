"""Where a problem's data and materials lie, and how fast those are over a range of parameters."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.geometry.shapes import Ball, Box, Cone, Gaussian, PlaneWave, Point, Shape
from rbwave.problem.geometry.walls import wall_names
from rbwave.problem.medium.materials import Material
from rbwave.problem.parameters.ranges import Range, Value
from rbwave.problem.physics import Physics
from rbwave.truth.stepping.space.elements.depth_map import DepthMap
from rbwave.truth.stepping.space.materials.weights import materials_of

#: Along each axis, a grid's speeds are bounded in so many slabs.
_SLABS = 12


@dataclass(frozen=True, eq=False)
class Patch:
    """A box around some of a material, with the least and the greatest value of its grid of speeds there."""

    label: int
    #: (2, axis).
    corners: Array
    low: float = 1.0
    high: float = 1.0


class MeshingGeometry:
    """In the mesh's coordinates. ``ranges`` may be other than the problem's."""

    def __init__(self, problem: Physics, ranges: Mapping[str, Range]) -> None:
        self.problem, self.ranges, self.depth = problem, ranges, DepthMap(problem)
        self.size, self.materials = np.array(self.depth.size), materials_of(problem)
        self.terms = [term for term in problem.terms if term.shape.amplitude]
        self.stretches = self.depth.stretches(ranges)

    def ends(self, value: Value | None) -> Range:
        return self.ranges[value] if isinstance(value, str) else (value or 0.0, value or 0.0)

    def entry(self, shape: PlaneWave) -> tuple[int, int]:
        """The axis, and which of its ends."""
        return divmod(wall_names(len(self.size)).index(shape.wall), 2)

    def body(self, shape: Shape, widths: float) -> Array:
        """The corners (2, axis) of a box around a shape, which ends so many widths from a Gaussian's center."""
        corners = np.array([0 * self.size, self.size])
        if isinstance(shape, PlaneWave):
            axis, end = self.entry(shape)
            corners[:, axis] = corners[end, axis]
        elif isinstance(shape, Box):
            corners = np.array([shape.lower, shape.upper])
        elif isinstance(shape, Gaussian | Ball | Cone | Point):
            radius = 0.0 if isinstance(shape, Point) else getattr(shape, "radius", widths * getattr(shape, "width", 0))
            corners = np.add(shape.center, [[-radius], [radius]])
        return np.clip(corners, 0.0, self.size)

    @cached_property
    def flat(self) -> bool:
        return not self.problem.regions and not any(material.grids for material in self.materials)

    @cached_property
    def plane(self) -> bool:
        """Whether the wave varies along the last axis only."""
        last = len(self.size) - 1
        along = all(isinstance(term.shape, PlaneWave) and self.entry(term.shape)[0] == last for term in self.terms)
        return not last or (along and all(self.has_modes(axis) for axis in range(last)))

    def has_modes(self, axis: int) -> bool:
        entered = any(isinstance(t.shape, PlaneWave) and self.entry(t.shape)[0] == axis for t in self.problem.terms)
        return self.flat and axis < len(self.size) - 1 and not entered and "impedance" not in self.problem.walls[axis]

    def is_padded(self, axis: int, end: int) -> bool:
        """An absorbing wall is, unless all waves meet it head-on and without loss, or run along it."""
        if self.problem.walls[axis][end] != "absorbing" or not self.plane:
            return self.problem.walls[axis][end] == "absorbing"
        there = [
            self.materials[each.label] for each in self.patches(-1) if each.corners[end, -1] == end * self.size[-1]
        ]
        return axis == len(self.size) - 1 and any(material.q or material.damping for material in there)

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
        """The layers, with their grids cut along this axis, and then the regions."""
        found: list[Patch] = []
        for label, layer in enumerate(self.problem.layers):
            corners = np.array([0 * self.size, self.size])
            corners[:, -1] = self.depth.edges[label : label + 2]
            found += self._slabs(label, layer.material, corners, axis)
        regions = enumerate(self.problem.regions, len(self.problem.layers))
        return found + [Patch(label, np.clip(region.corners, 0.0, self.size)) for label, region in regions]

    def speeds(self, patch: Patch) -> Range:
        low, high = self.ends(self.materials[patch.label].speed)
        return low * patch.low, high * patch.high

    @cached_property
    def _by_depth(self) -> list[Patch]:
        return self.patches(-1)

    def meeting(self, corners: Array) -> list[Patch]:
        low, high = corners
        return [each for each in self._by_depth if (each.corners[0] <= high).all() and (low <= each.corners[1]).all()]
