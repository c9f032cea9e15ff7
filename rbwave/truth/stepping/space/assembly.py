"""A problem in a box becomes an `Assembly` here, on a given, a stored or a chosen mesh."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from rbwave.arrays import Array, within
from rbwave.errors import InputError
from rbwave.problem.acquisition.wavelets import StoredWavelet
from rbwave.problem.geometry.shapes import StoredShape
from rbwave.problem.geometry.walls import wall_names
from rbwave.problem.problem import Problem
from rbwave.truth.accuracy.error_samples import summary
from rbwave.truth.accuracy.refinement import Trial
from rbwave.truth.results import PdeError
from rbwave.truth.stepping.space.elements.spatial_discretization import SpatialDiscretization, discretize
from rbwave.truth.stepping.space.elements.tensor_mesh import Mesh
from rbwave.truth.stepping.space.estimation import mesh_choice
from rbwave.truth.stepping.space.estimation.confirming_mesh import can_confirm
from rbwave.truth.stepping.space.estimation.mesh_choice import Estimator, check_points, require_fit, trial_of
from rbwave.truth.stepping.space.mesh_wave import MeshWave
from rbwave.truth.stepping.space.meshing.mesh_checks import check_meaning, check_plane_waves, check_round_off, fits
from rbwave.truth.stepping.space.meshing.mesh_plan import MeshPlan, MeshSettings
from rbwave.truth.stepping.space.meshing.meshing_geometry import MeshingGeometry
from rbwave.truth.stepping.space.meshing.padding import TravelTimeBounds
from rbwave.truth.stepping.space.meshing.requirements import ResolutionRequirements

_FEWER = "lower discretization.cells or discretization.steps, adding the one that is missing"
#: Outside the range, a wave's echo counts from this fraction of its peak on.
_ECHO_LEVEL = 0.1


def _geometry(problem: Problem, points: Array | None = None) -> MeshingGeometry:
    """Return the geometry for the problem's range, widened to hold the points."""
    ends = problem.box.ends
    for point in () if points is None else points:
        check_meaning(problem, point)
        ends = np.array([np.minimum(ends[0], point), np.maximum(ends[1], point)])
    return MeshingGeometry(problem, problem.box.part(ends))


def _stored_mesh(problem: Problem) -> Mesh:
    try:
        mesh = Mesh.from_table(problem.chosen_mesh or {}, problem.dimension, problem.degree, problem.steps or 0)
        if not fits(mesh, _geometry(problem)):
            raise ValueError
    except ValueError:
        raise InputError(f"{problem.label}: chosen_mesh: the stored mesh is damaged; train the model again") from None
    require_fit(problem, float(mesh.size) * mesh.rows, mesh.rows, "use a larger machine")
    return mesh


class MeshAssembly:
    """This is the `Assembly` of spectral elements. ``trial`` holds what the choice of the mesh measured."""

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
        diagonal = self.system.lumped[self.system.copies[0].unknowns] / self.discrete.space.lumped(np.ones(()))
        return self.system.plain != "1" or not np.allclose(diagonal, self.system.scale, rtol=1e-12, atol=0.0)

    def check_point(self, point: Array) -> None:
        if within(self.system.box.ends, point):
            return
        needed = TravelTimeBounds(_geometry(self.problem, point[None]), _ECHO_LEVEL).paddings
        geometry = _geometry(self.problem)
        present = np.array([[-line.breaks[0], line.breaks[-1]] for line in self.mesh.lines]) - geometry.corners.T
        available = np.maximum(present, TravelTimeBounds(geometry, _ECHO_LEVEL).paddings)
        for wall in np.flatnonzero(needed > 1.02 * available):
            raise InputError(
                f"{self.problem.label}: at these parameters, outside the range, the absorbing wall "
                f"{wall_names(self.problem.dimension)[wall]} of this mesh would echo; widen the range"
            )

    def wave(self, point: Array, vector: Array) -> MeshWave:
        return MeshWave(self.problem, self.system, self.system.box.named(point), vector, self.discrete)

    def pde_error(self, points: Array | None = None) -> PdeError | None:
        """Estimate the error. Return None if the problem's Python functions are lost, or no finer mesh fits in memory.

        Within a wavelength of a point source in 2D or 3D, where the wave is singular, only traces are judged.
        """
        if points is None and self._overall is not None:
            return self._overall
        if any(isinstance(t.shape, StoredShape) or isinstance(t.wavelet, StoredWavelet) for t in self.problem.terms):
            return None
        if self._trial is None and not can_confirm(self.system.unknowns, self.mesh.rows, self.problem.dimension):
            return None
        geometry = _geometry(self.problem, points)
        accuracy = self.problem.accuracy
        if self._trial is None or geometry.ranges != self._trial.mesh.requirements.geometry.ranges:
            self._trial = trial_of(ResolutionRequirements(geometry), self.discrete, accuracy, accuracy / 30)
        samples = self._trial.samples
        try:
            if points is not None:
                return summary(points, samples.at(points))
            samples.search(geometry.box.ends, check_points(geometry, self.system.unknowns), accuracy)
        finally:
            self._trial.mesh.release()
        self._overall = samples.overall
        return self._overall

    def mesh_advice(self, factor: float, target: float) -> str:
        cells = [math.ceil(factor * count) for count in self.problem.cells or ()]
        steps = math.ceil(factor * self.mesh.steps)
        return f"try cells = {cells} and steps = {steps}, or give accuracy = {target:.1g} instead of a mesh"


def assemble(problem: Problem, stored: Mapping[str, Array] | None = None, points: Array | None = None) -> MeshAssembly:
    """Assemble on the problem's mesh, or on one that is chosen for its range, widened to hold the ``points``.

    ``stored`` comes from an earlier assembly.
    """
    check_plane_waves(problem)
    if problem.chosen_mesh is not None:
        return MeshAssembly(problem, discretize(problem, _stored_mesh(problem), stored or {}))
    requirements = ResolutionRequirements(_geometry(problem, points))
    check_round_off(problem, requirements)
    if not problem.has_mesh:
        trial = mesh_choice.choose(problem, requirements, problem.box.ends[:0] if points is None else points)
        trial.mesh.release()
        return MeshAssembly(problem, trial.mesh.discrete, trial)
    settings = MeshSettings(problem.degree, mesh_choice.ORDER, problem.accuracy / 10)
    plan = MeshPlan(requirements, settings, problem.cells, problem.steps)
    require_fit(problem, plan.unknowns, plan.rows, _FEWER)
    return MeshAssembly(problem, discretize(problem, plan.mesh(), {}))
