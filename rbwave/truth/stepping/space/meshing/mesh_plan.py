"""A mesh is planned from the data's spectrum, before any solve."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.problem.geometry.shapes import PlaneWave
from rbwave.problem.tables.schema import AXES
from rbwave.truth.stepping.space.elements.tensor_mesh import Mesh, MeshAxis
from rbwave.truth.stepping.space.materials.grid_means import GRID_SAMPLES
from rbwave.truth.stepping.space.materials.region_geometry import is_curved, thickness_of
from rbwave.truth.stepping.space.meshing import cell_sizes, pruning
from rbwave.truth.stepping.space.meshing.cell_sizes import GROWTH, SizeConstraint, Spacing, cell_size, step_size
from rbwave.truth.stepping.space.meshing.grid_features import following_grids
from rbwave.truth.stepping.space.meshing.requirements import NearField, ResolutionRequirements, levels_to


@dataclass(frozen=True)
class MeshSettings:
    """These settings steer a `MeshPlan`."""

    degree: int
    #: Each step has this many polynomials.
    order: int
    #: Space and time may each add this relative error.
    tolerance: float
    #: This says whether modes are used on the axes that allow them.
    modal: bool = True
    #: All cell sizes and time steps that the spectrum suggests are divided by this factor.
    refinement: float = 1.0
    #: Cell sizes are divided again by this factor in curved regions, and by its square at the faces of boxes.
    region_refinement: float = 1.0
    #: This many passes cut the cells at the jumps and spikes of gridded material data.
    grid_passes: int = 0


class MeshPlan:
    """A plan knows its `unknowns` at once, however large the mesh. ``cells`` and ``steps`` are the user's, if any."""

    def __init__(
        self,
        requirements: ResolutionRequirements,
        settings: MeshSettings,
        cells: Sequence[int] | None = None,
        steps: int | None = None,
    ) -> None:
        self.requirements = requirements
        self.geometry = geometry = requirements.geometry
        self.settings = settings
        self.degree = settings.degree
        self._cells = cells
        duration = geometry.problem.duration
        tolerance = settings.tolerance
        levels = levels_to(tolerance)
        frequencies = requirements.frequencies(levels)
        step = step_size(frequencies, duration, levels, tolerance, settings.order) / settings.refinement
        self.steps = steps or max(2, math.ceil(duration / step * (1 - 1e-6)))
        self.rows = self.steps * settings.order
        wavenumbers = [requirements.wavenumbers(label, levels) for label in range(len(geometry.materials))]
        #: These are the cell sizes in each material, where its grid of speeds is 1.
        self._sizes = [cell_size(k, frequencies * duration, levels, tolerance, self.degree) for k in wavenumbers]
        self._top = float(max(k[-1] for k in wavenumbers))
        self._travel = requirements.travel(tolerance / 3)
        self._paddings = self._travel.paddings
        modal_axes = [axis for axis in range(len(geometry.size)) if settings.modal and geometry.has_modes(axis)]
        self._ends = {axis: pruning.mode_ends(geometry, axis, self._paddings[axis]) for axis in modal_axes}

    @cached_property
    def near_fields(self) -> list[NearField]:
        return [
            self.requirements.near_field(number, self.settings.tolerance, self._top)
            for number, term in enumerate(self.geometry.terms)
            if term.wavelet and not isinstance(term.shape, PlaneWave)
        ]

    @cached_property
    def taper(self) -> tuple[float, float]:
        """Return the two wavenumbers between which the factor on the sources' modes falls from 1 to 0."""
        if not self._ends or self.geometry.is_plane:
            return 0.0, 0.0
        if self._cells:
            stop = max(self._modes_given(axis) for axis in self._ends)
            is_tapered = any(near.width for near in self.near_fields)
            return stop / (2 if is_tapered else 1), stop
        start = max([self._top, *(near.start for near in self.near_fields)])
        width = max([0.0, *(near.width for near in self.near_fields)])
        return start * self.settings.refinement, (start + width) * self.settings.refinement

    def _modes_given(self, axis: int) -> float:
        """Return the largest wavenumber that the user's cells allow on an axis, at two nodes per wavelength."""
        return math.pi * self._cells[axis] * self.degree / self.geometry.size[axis] if self._cells else math.inf

    def _materials(self, axis: int) -> Iterator[SizeConstraint]:
        """Yield the constraints that the wavelengths in the materials give."""
        geometry = self.geometry
        is_last = axis == len(geometry.size) - 1
        growth = math.inf if geometry.is_plane else GROWTH
        for patch in geometry.patches(axis):
            low, high = patch.corners[:, axis].tolist()
            size = self._sizes[patch.label] * patch.low
            # A material that touches a wall continues into the padding beyond it.
            yield SizeConstraint(low or -math.inf, high if high < geometry.size[axis] else math.inf, size, growth)
            pieces = zip(geometry.depth.knots[:-1], geometry.depth.knots[1:], geometry.stretches[1], strict=True)
            for start, stop, stretch in pieces if is_last else ():
                if stretch > 1 and max(low, start) < min(high, stop):
                    yield SizeConstraint(max(low, start), min(high, stop), size / stretch, growth)

    def _details(self, axis: int) -> Iterator[SizeConstraint]:
        """Yield the constraints around sources and regions."""
        geometry, settings = self.geometry, self.settings
        for near in self.near_fields:
            # The modes of a tapered source decay along the last axis as fast as they oscillate across.
            top = max(near.start, near.width, self.taper[1] / settings.refinement if near.width else 0.0)
            if top:
                low, high = near.term.shape.bounding_box(geometry.size, widths=1.0)[:, axis]
                yield SizeConstraint(low, high, (self.degree + 1) / top)
        regions = () if geometry.is_plane else geometry.problem.regions
        for label, region in enumerate(regions, len(geometry.problem.layers)):
            low, high = region.shape.bounding_box(geometry.size)[:, axis]
            beneath = [patch for patch in geometry.meeting(region.corners) if patch.label <= label]
            size = min(self._sizes[patch.label] * patch.low for patch in beneath)
            if is_curved(region):
                # At least 6 nodes lie across the region's thickness.
                size = min(size, thickness_of(region) * self.degree / 6)
                yield SizeConstraint(low, high, size / settings.region_refinement)
            else:
                # The wave is singular at a box's edges, on the scale of the box.
                size = min(size, 2 * np.sort(np.ptp(region.corners, axis=0))[1]) / settings.region_refinement**2
                yield from (SizeConstraint(x, x, size) for x in (low, high) if 0 < x < geometry.size[axis])

    def _spacing(self, axis: int) -> tuple[Spacing, Array]:
        """Return the spacing along an axis, with the number of cells in each of its intervals."""
        geometry = self.geometry
        given = self._cells[axis] if self._cells else 0
        constraints = [*self._materials(axis), *(() if given else self._details(axis))]
        constraints = [replace(rule, size=rule.size / self.settings.refinement) for rule in constraints]
        min_size = min(geometry.size[axis], *(rule.size for rule in constraints))
        fixed = pruning.required_breaks(geometry, axis)
        if 0 < given < len(fixed) - 1:
            raise InputError(
                f"{geometry.problem.label}: discretization.cells: the interfaces, regions and sources need "
                f"{len(fixed) - 1} cells along {AXES[axis]}; give at least that many"
            )
        min_gap = max(1e-3 * min_size, 1e-6 * geometry.size[axis])
        preferred = pruning.with_breaks(fixed, pruning.preferred_breaks(geometry, axis), min_gap)
        fixed = preferred if not given or len(preferred) <= given / 2 else fixed
        paddings = np.maximum(self._paddings[axis], min_size / 4)
        before = [-paddings[0]] if geometry.is_padded(axis, 0) else []
        after = [fixed[-1] + paddings[1]] if geometry.is_padded(axis, 1) else []
        spacing = Spacing(np.r_[before, fixed, after], constraints)
        if not given:
            return spacing, spacing.counts
        in_box = slice(len(before), len(before) + len(fixed) - 1)
        counts = np.ceil(spacing.wanted * given / spacing.wanted[in_box].sum() * (1 - 1e-6))
        counts[in_box] = cell_sizes.apportion(spacing.wanted[in_box], given)
        return spacing, counts

    @cached_property
    def _spacings(self) -> dict[int, tuple[Spacing, Array]]:
        return {axis: self._spacing(axis) for axis in range(len(self.geometry.size)) if axis not in self._ends}

    def _mode_count(self, axis: int) -> int:
        return pruning.mode_count(self.geometry, self._ends[axis], min(self.taper[1], self._modes_given(axis)))

    @cached_property
    def unknowns(self) -> float:
        """Return about the number of unknowns in space and time. Pruning leaves fewer."""
        cells = [float(counts.sum()) for _, counts in self._spacings.values()]
        if self.settings.grid_passes:
            cells = [line.count for line in self._element_lines.values()]
        nodes = math.prod(count * self.degree for count in cells)
        modes = math.prod(self._mode_count(axis) / (1.0 + all(self._paddings[axis])) for axis in self._ends)
        return nodes * modes * self.rows

    @cached_property
    def _element_lines(self) -> dict[int, MeshAxis]:
        return {
            axis: MeshAxis(following_grids(self.geometry, axis, spacing.breaks(counts), self.settings.grid_passes))
            for axis, (spacing, counts) in self._spacings.items()
        }

    def mesh(self) -> Mesh:
        """Build the mesh, and prune it."""
        settings = self.settings
        modal = {axis: MeshAxis(ends, np.arange(self._mode_count(axis))) for axis, ends in self._ends.items()}
        lines = [modal.get(axis) or self._element_lines[axis] for axis in range(len(self.geometry.size))]
        top = self.taper[1]
        kept, spans = pruning.prune(self.requirements, self._travel, lines, self.degree, top, settings.tolerance)
        samples = GRID_SAMPLES[len(lines)] if self.geometry.has_grids else 0
        return Mesh(kept, self.degree, self.steps, settings.order, spans, self.taper, samples)
