"""A fit needs a mesh that is good at a few points, and a new one wherever a source or a region moves to."""

from dataclasses import dataclass, replace

from rbwave.arrays import Array
from rbwave.problem.problem import Problem
from rbwave.truth.accuracy.refinement import Trial
from rbwave.truth.stepping.space.elements.tensor_mesh import Mesh
from rbwave.truth.stepping.space.estimation.mesh_choice import Estimator, MeshRefinement, hardest_corners
from rbwave.truth.stepping.space.meshing.mesh_checks import check_plane_waves, check_round_off, fits
from rbwave.truth.stepping.space.meshing.mesh_plan import MeshPlan, MeshSettings
from rbwave.truth.stepping.space.meshing.meshing_geometry import MeshingGeometry
from rbwave.truth.stepping.space.meshing.requirements import ResolutionRequirements


class _RefinementAtPoints(MeshRefinement):
    """This confirms a mesh at the given points alone, or else at the hardest corner of the range."""

    def __init__(self, problem: Problem, requirements: ResolutionRequirements, points: Array | None) -> None:
        self._points = hardest_corners(requirements.geometry, 0)[:1] if points is None else points
        super().__init__(problem, requirements, self._points)

    def first(self) -> Trial[Estimator]:
        return self._trial()

    def check_points(self, mesh: Estimator) -> Array:
        return self._points[:1]


@dataclass(frozen=True)
class MeshRule:
    """A rule plans meshes of one quality for a problem, wherever its shapes are placed."""

    settings: MeshSettings

    @classmethod
    def confirmed(cls, problem: Problem, points: Array | None) -> "MeshRule":
        """Return the rule whose mesh meets the problem's accuracy at the points, or comes closest to it."""
        check_plane_waves(problem)
        requirements = ResolutionRequirements(MeshingGeometry(problem, problem.box))
        check_round_off(problem, requirements)
        refinement = _RefinementAtPoints(problem, requirements, points)
        refinement.run()
        return cls(refinement.plan.settings)

    def loosened(self, tolerance: float) -> "MeshRule":
        """Return the rule for a larger tolerance, with half of any extra refinement at regions."""
        settings = self.settings
        at_regions = max(settings.region_refinement / 2, 0.7)
        return MeshRule(replace(settings, tolerance=tolerance, refinement=1.0, region_refinement=at_regions))

    def meshed(self, problem: Problem, like: Problem | None = None) -> Problem:
        """Return the problem with a mesh: that of ``like`` if it fits, which keeps a difference quotient smooth."""
        geometry = MeshingGeometry(problem, problem.box)
        mesh = None
        if like is not None:
            mesh = Mesh.from_table(like.chosen_mesh or {}, like.dimension, like.degree, like.steps or 0)
        if mesh is None or not fits(mesh, geometry):
            mesh = MeshPlan(ResolutionRequirements(geometry), self.settings).mesh()
        return problem.with_chosen_mesh(mesh.table, mesh.cells(geometry.depth.size), mesh.steps, mesh.degree)
