"""A problem in a box, on its mesh."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.problem.acquisition.wavelets import StoredWavelet
from rbwave.problem.geometry.shapes import StoredShape
from rbwave.problem.geometry.walls import wall_names
from rbwave.problem.problem import Problem
from rbwave.problem.tables.advice import set_key
from rbwave.truth.accuracy.error_samples import ErrorSamples, summary
from rbwave.truth.accuracy.refinement import Trial
from rbwave.truth.results import PdeError
from rbwave.truth.stepping.space.elements.spatial_discretization import SpatialDiscretization, discretize
from rbwave.truth.stepping.space.elements.tensor_mesh import Mesh
from rbwave.truth.stepping.space.estimation.confirming_mesh import can_confirm
from rbwave.truth.stepping.space.estimation.mesh_choice import (
    ORDER,
    Estimator,
    check_points,
    choose,
    ends_of,
    require_fit,
    unknowns_of,
)
from rbwave.truth.stepping.space.mesh_wave import MeshWave
from rbwave.truth.stepping.space.meshing.mesh_checks import check_meaning, check_plane_waves, check_round_off, fits
from rbwave.truth.stepping.space.meshing.mesh_plan import MeshPlan, MeshSettings
from rbwave.truth.stepping.space.meshing.meshing_geometry import MeshingGeometry
from rbwave.truth.stepping.space.meshing.padding import TravelTimeBounds
from rbwave.truth.stepping.space.meshing.requirements import ResolutionRequirements

_FEWER = "lower discretization.cells or discretization.steps, adding the one that is missing"


def _scene(problem: Problem, points: Array | None = None) -> MeshingGeometry:
    """For the range, widened to hold the points."""
    ends = problem.box.ends
    for point in () if points is None else points:
        check_meaning(problem, point)
        ends = np.array([np.minimum(ends[0], point), np.maximum(ends[1], point)])
    return MeshingGeometry(problem, problem.box.part(ends).ranges)


def _stored_mesh(problem: Problem) -> Mesh:
    try:
        mesh = Mesh.from_table(problem.chosen_mesh or {}, problem.dimension, problem.degree, problem.steps or 0)
        if not fits(mesh, _scene(problem)):
            raise ValueError
    except ValueError:
        raise InputError(f"{problem.label}: chosen_mesh: the stored mesh is damaged; train the model again") from None
    require_fit(problem, float(mesh.size) * mesh.steps * mesh.order, mesh.steps * mesh.order, "use a larger machine")
    return mesh


class MeshAssembly:
    """An `Assembly` of spectral elements. ``trial`` holds what was measured when the mesh was chosen."""

    def __init__(
        self, problem: Problem, discrete: SpatialDiscretization, trial: Trial[Estimator] | None = None
    ) -> None:
        self.discrete = discrete
        self.system = discrete.system
        self.stored = discrete.stored
        self._trial = trial
        self._overall = trial.samples.overall if trial else None
        self.mesh = mesh = discrete.space.mesh
        self.problem = problem.with_chosen_mesh(mesh.table, mesh.cells(discrete.depth.size), mesh.steps, mesh.degree)

    @cached_property
    def weighted(self) -> bool:
        diagonal = self.system.lumped / self.discrete.space.lumped(np.ones(()))
        return self.system.plain != "1" or not np.allclose(diagonal, self.system.scale, rtol=1e-12, atol=0.0)

    def check_point(self, point: Array) -> None:
        low, high = self.system.box.ends
        if ((low <= point) & (point <= high)).all():
            return
        here, served = (TravelTimeBounds(_scene(self.problem, points), 0.1) for points in (point[None], None))
        room = np.array([[-line.breaks[0], line.breaks[-1]] for line in self.mesh.lines]) - served.box.T
        for wall in np.flatnonzero(here.paddings > 1.02 * np.maximum(room, served.paddings)):
            raise InputError(
                f"{self.problem.label}: at these parameters, outside the range, the absorbing wall "
                f"{wall_names(len(room))[wall]} of this mesh would echo; widen the range"
            )

    def wave(self, point: Array, vector: Array) -> MeshWave:
        return MeshWave(self.problem, self.discrete, self.system.box.named(point), vector)

    def pde_error(self, points: Array | None = None) -> PdeError | None:
        """None if the problem's Python functions are lost, or no finer mesh fits in memory.

        Within a wavelength of a point source in 2D or 3D, where the wave is singular, only traces are judged.
        """
        if points is None and self._overall is not None:
            return self._overall
        if any(isinstance(t.shape, StoredShape) or isinstance(t.wavelet, StoredWavelet) for t in self.problem.terms):
            return None
        unknowns = unknowns_of(self.discrete)
        if self._trial is None and not can_confirm(unknowns, self.mesh.steps * self.mesh.order, self.problem.dimension):
            return None
        scene = _scene(self.problem, points)
        if self._trial is None or (points is not None and scene.ranges != self._trial.mesh.needs.scene.ranges):
            estimator = Estimator(
                ResolutionRequirements(scene), self.discrete, self.problem.accuracy, self.problem.accuracy / 30
            )
            self._trial = Trial(estimator, ErrorSamples(estimator))
        samples = self._trial.samples
        try:
            if points is not None:
                return summary(points, samples.at(points))
            samples.search(ends_of(scene), check_points(scene, unknowns), self.problem.accuracy)
        finally:
            self._trial.mesh.release()
        self._overall = samples.overall
        return self._overall

    def advice(self, error: PdeError, target: float) -> str:
        if not self.problem.mesh_given:
            return f"{set_key('discretization.accuracy', f'{target:.1g} or less')}, and smooth any rough data"
        factor = min(max(error.largest / target, 1.0) ** 0.25 * 1.1, 4.0)
        cells, steps = [math.ceil(factor * n) for n in self.problem.cells or ()], math.ceil(factor * self.mesh.steps)
        return f"try cells = {cells} and steps = {steps}, or give accuracy = {target:.1g} instead of a mesh"


def assemble(problem: Problem, stored: Mapping[str, Array] | None = None, points: Array | None = None) -> MeshAssembly:
    """On the problem's mesh, or on one that is chosen for its range, widened to hold the ``points``.

    ``stored`` is an earlier assembly's.
    """
    check_plane_waves(problem)
    if problem.chosen_mesh is not None:
        return MeshAssembly(problem, discretize(problem, _stored_mesh(problem), stored or {}))
    needs = ResolutionRequirements(_scene(problem, points))
    check_round_off(problem, needs)
    if not problem.has_mesh:
        trial = choose(problem, needs, problem.box.ends[:0] if points is None else points)
        trial.mesh.release()
        return MeshAssembly(problem, trial.mesh.discrete, trial)
    plan = MeshPlan(needs, MeshSettings(problem.degree, ORDER, problem.accuracy / 10), problem.cells, problem.steps)
    require_fit(problem, plan.unknowns, plan.rows, _FEWER)
    return MeshAssembly(problem, discretize(problem, plan.mesh(), {}))
