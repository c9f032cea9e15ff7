"""A mesh from the data's spectrum, before any solve."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.problem.geometry.shapes import PlaneWave
from rbwave.problem.tables.schema import AXES
from rbwave.truth.stepping.space.elements.tensor_mesh import Mesh, MeshAxis
from rbwave.truth.stepping.space.materials.grid_means import GRID_SAMPLES
from rbwave.truth.stepping.space.materials.region_geometry import is_curved, thickness_of
from rbwave.truth.stepping.space.meshing.cell_sizes import (
    GROWTH,
    SizeConstraint,
    Spacing,
    cell_size,
    share_out,
    step_size,
)
from rbwave.truth.stepping.space.meshing.grid_features import following_grids
from rbwave.truth.stepping.space.meshing.pruning import (
    mode_count,
    mode_ends,
    prune,
    required_marks,
    wished_marks,
    with_marks,
)
from rbwave.truth.stepping.space.meshing.requirements import NearField, ResolutionRequirements, levels_to


@dataclass(frozen=True)
class MeshSettings:
    degree: int
    #: The number of polynomials in each step.
    order: int
    #: The relative error that space and time may each add.
    aim: float
    #: Whether modes are used on the axes that allow them.
    modal: bool = True
    #: By these factors, all cells and steps are shorter than the rules say, and again those around regions.
    zoom: float = 1.0
    region_zoom: float = 1.0
    #: How often the cells are cut at the jumps and spikes of grids.
    grid_passes: int = 0


class MeshPlan:
    """`unknowns` is known at once, however large the mesh. ``cells`` and ``steps`` are the user's, if any."""

    def __init__(
        self,
        needs: ResolutionRequirements,
        effort: MeshSettings,
        cells: Sequence[int] | None = None,
        steps: int | None = None,
    ) -> None:
        self.needs, self.scene, self.degree, self.effort, self._cells = needs, needs.scene, effort.degree, effort, cells
        duration, levels = needs.problem.duration, levels_to(effort.aim)
        frequencies, self.reach = needs.frequencies(levels), needs.reach(effort.aim / 3)
        step = step_size(frequencies, duration, levels, effort.aim, effort.order) / effort.zoom
        self.steps = steps or max(2, math.ceil(duration / step * (1 - 1e-6)))
        self.rows = self.steps * effort.order
        wavenumbers = [needs.wavenumbers(label, levels) for label in range(len(self.scene.materials))]
        #: By material, where its grid of speeds is 1.
        self._sizes = [cell_size(k, frequencies * duration, levels, effort.aim, self.degree) for k in wavenumbers]
        self._top = float(max(k[-1] for k in wavenumbers))
        axes, self._paddings = range(len(self.scene.size)), self.reach.paddings
        self._ends = {
            n: mode_ends(self.scene, n, self._paddings[n]) for n in axes if effort.modal and self.scene.has_modes(n)
        }

    @cached_property
    def near_fields(self) -> list[NearField]:
        return [
            self.needs.near_field(number, self.effort.aim, self._top)
            for number, term in enumerate(self.scene.terms)
            if term.wavelet and not isinstance(term.shape, PlaneWave)
        ]

    @cached_property
    def taper(self) -> tuple[float, float]:
        if not self._ends or self.scene.plane:
            return 0.0, 0.0
        if self._cells:
            stop = max(self._modes_given(axis) for axis in self._ends)
            return stop / (1 + any(near.width for near in self.near_fields)), stop
        start = max([self._top, *(near.start for near in self.near_fields)])
        width = max([0.0, *(near.width for near in self.near_fields)])
        return start * self.effort.zoom, (start + width) * self.effort.zoom

    def _modes_given(self, axis: int) -> float:
        return math.pi * self._cells[axis] * self.degree / self.scene.size[axis] if self._cells else math.inf

    def _materials(self, axis: int) -> Iterator[SizeConstraint]:
        scene, is_last = self.scene, axis == len(self.scene.size) - 1
        growth = math.inf if scene.plane else GROWTH
        for patch in scene.patches(axis):
            low, high = patch.corners[:, axis].tolist()
            size = self._sizes[patch.label] * patch.low
            yield SizeConstraint(low if low else -math.inf, high if high < scene.size[axis] else math.inf, size, growth)
            pieces = zip(scene.depth.knots[:-1], scene.depth.knots[1:], scene.stretches[1], strict=True)
            for start, stop, stretch in pieces if is_last else ():
                if stretch > 1 and max(low, start) < min(high, stop):
                    yield SizeConstraint(max(low, start), min(high, stop), size / stretch, growth)

    def _details(self, axis: int) -> Iterator[SizeConstraint]:
        """Around sources and regions."""
        scene, effort = self.scene, self.effort
        for near in self.near_fields:
            # The modes of a tapered source decay along the last axis as fast as they oscillate across.
            top = max(near.start, near.width, self.taper[1] / effort.zoom * (near.width > 0))
            if top:
                low, high = scene.body(near.term.shape, 1.0)[:, axis]
                yield SizeConstraint(low, high, (self.degree + 1) / top)
        for label, region in enumerate(scene.problem.regions if not scene.plane else (), len(scene.problem.layers)):
            low, high = np.clip(region.corners, 0.0, scene.size)[:, axis]
            meeting = [each for each in scene.meeting(np.array(region.corners)) if each.label <= label]
            size = min(self._sizes[each.label] * each.low for each in meeting)
            if is_curved(region):
                yield SizeConstraint(low, high, min(size, thickness_of(region) * self.degree / 6) / effort.region_zoom)
            else:
                # The wave is singular at a box's edges, on the scale of the box.
                size = min(size, 2 * np.sort(np.ptp(region.corners, axis=0))[1]) / effort.region_zoom**2
                yield from (SizeConstraint(x, x, size) for x in (low, high) if 0 < x < scene.size[axis])

    def _spacing(self, axis: int) -> tuple[Spacing, Array]:
        """With the number of cells between its marks."""
        scene, given = self.scene, self._cells[axis] if self._cells else 0
        demands = [*self._materials(axis), *(() if given else self._details(axis))]
        demands = [SizeConstraint(each.low, each.high, each.size / self.effort.zoom, each.growth) for each in demands]
        marks, least = required_marks(scene, axis), min(scene.size[axis], *(each.size for each in demands))
        if 0 < given < len(marks) - 1:
            raise InputError(
                f"{scene.problem.label}: discretization.cells: the interfaces, regions and sources need "
                f"{len(marks) - 1} cells along {AXES[axis]}; give at least that many"
            )
        wished = with_marks(marks, wished_marks(scene, axis), max(1e-3 * least, 1e-6 * scene.size[axis]))
        marks = wished if not given or len(wished) <= given / 2 else marks
        before, after = ([max(self._paddings[axis][end], least / 4)] * scene.is_padded(axis, end) for end in (0, 1))
        spacing = Spacing(np.r_[np.negative(before), marks, marks[-1] + np.array(after)], demands)
        counts, box = spacing.counts, slice(len(before), len(before) + len(marks) - 1)
        if given:
            counts = np.ceil(spacing.wanted * given / spacing.wanted[box].sum() * (1 - 1e-6))
            counts[box] = share_out(spacing.wanted[box], given)
        return spacing, counts

    @cached_property
    def _spacings(self) -> dict[int, tuple[Spacing, Array]]:
        return {axis: self._spacing(axis) for axis in range(len(self.scene.size)) if axis not in self._ends}

    def _mode_count(self, axis: int) -> int:
        return mode_count(self.scene, self._ends[axis], min(self.taper[1], self._modes_given(axis)))

    @cached_property
    def unknowns(self) -> float:
        """About as many as there are in space and time. Pruning leaves fewer."""
        cells = [float(counts.sum()) for _, counts in self._spacings.values()]
        if self.effort.grid_passes:
            cells = [line.count for line in self._element_lines.values()]
        nodes = math.prod(count * self.degree for count in cells)
        modes = math.prod(self._mode_count(axis) / (1.0 + all(self._paddings[axis])) for axis in self._ends)
        return nodes * modes * self.rows

    @cached_property
    def _element_lines(self) -> dict[int, MeshAxis]:
        return {
            axis: MeshAxis(following_grids(self.scene, axis, spacing.breaks(counts), self.effort.grid_passes))
            for axis, (spacing, counts) in self._spacings.items()
        }

    def mesh(self) -> Mesh:
        lines = self._element_lines | {
            axis: MeshAxis(ends, np.arange(self._mode_count(axis))) for axis, ends in self._ends.items()
        }
        ordered = [lines[axis] for axis in sorted(lines)]
        kept, spans = prune(self.needs, self.reach, ordered, self.degree, self.taper[1], self.effort.aim)
        samples = GRID_SAMPLES[len(lines)] if any(material.grids for material in self.scene.materials) else 0
        return Mesh(kept, self.degree, self.steps, self.effort.order, spans, self.taper, samples)
