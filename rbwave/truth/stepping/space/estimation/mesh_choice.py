"""The choice of a mesh: plan it, confirm it, and refine it if it misses."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError, warn
from rbwave.machine import require_memory
from rbwave.problem.problem import Problem
from rbwave.problem.tables.advice import set_key
from rbwave.truth.accuracy.error_samples import ErrorSamples, PointError, corners_of, distinct, interior_points
from rbwave.truth.accuracy.refinement import Refinement, Trial, interior_count
from rbwave.truth.mesh_note import error_text
from rbwave.truth.stepping.space.elements.spatial_discretization import SpatialDiscretization, discretize
from rbwave.truth.stepping.space.estimation.confirmation import FinerMeshComparison
from rbwave.truth.stepping.space.estimation.confirming_mesh import can_confirm, numbers_for
from rbwave.truth.stepping.space.estimation.thin_features import ThinFeatures
from rbwave.truth.stepping.space.materials.region_geometry import is_curved, thickness_of
from rbwave.truth.stepping.space.meshing.mesh_plan import MeshPlan, MeshSettings
from rbwave.truth.stepping.space.meshing.meshing_geometry import MeshingGeometry
from rbwave.truth.stepping.space.meshing.requirements import ResolutionRequirements

#: By dimension, the unknowns that may be spent on rough data, or on refining. Smooth data get all that they need.
BUDGETS = {1: 8e6, 2: 3e7, 3: 6e7}
ORDER = 6
_ROUNDS = 7
#: Modes with fewer unknowns than the first are always cheap. With more than the second, one corner is confirmed.
_SMALL = 2e6
_LARGE = 1e7
#: An unknown of elements costs about as much as so many of modes.
_COUPLING = 5
#: A refinement that leaves more than this fraction of the error has gained nothing.
_STALLED = 0.8
_SMALLER = (
    "lower the frequency, shorten domain.duration, shrink domain.size, or "
    f"{set_key('discretization.accuracy', 'a larger value')}"
)


def require_fit(problem: Problem, unknowns: float, rows: int, fix: str, copies: float = 1.0) -> None:
    what = f"{problem.label}: discretization: a mesh of about {unknowns:.2g} unknowns"
    require_memory(copies * numbers_for(unknowns, rows, problem.dimension), what, fix)


def ends_of(scene: MeshingGeometry) -> Array:
    return np.reshape(list(scene.ranges.values()), (-1, 2)).T.astype(float)


def hardest_corners(scene: MeshingGeometry, unknowns: float) -> Array:
    """The shortest waves on the longest ways with the least loss, and the opposite, which tries the padding.

    Between two points, regions go against the layers, for the greatest contrasts.
    """
    problem = scene.problem
    high = {material.q for material in scene.materials} | {layer.thickness for layer in problem.layers}
    if not scene.ranges or unknowns > _LARGE:
        return np.array([[ends[name in high] for name, ends in scene.ranges.items()]], dtype=float)
    if any(isinstance(value, str) for layer in problem.layers for value in layer.material.given.values()):
        high ^= {value for region in problem.regions for value in region.material.given.values()}
    return np.array([[ends[(name in high) != end] for name, ends in scene.ranges.items()] for end in (0, 1)])


def check_points(scene: MeshingGeometry, unknowns: float) -> Array:
    """Return the hardest corners, points inside the range, and more corners if those are cheap or edges are curved.

    A curved edge is sharpest in the middle of the range, so any corner may be its worst.
    """
    ends = ends_of(scene)
    count = interior_count(unknowns * (1 if scene.flat or scene.plane else _COUPLING))
    groups = [hardest_corners(scene, unknowns), interior_points(ends, count)]
    if count > 3 or (unknowns <= _LARGE and any(map(is_curved, scene.problem.regions))):
        groups.append(corners_of(ends))
    return distinct(*groups)


class Estimator:
    """It measures a mesh's error at a point. The finer mesh is made on first use, and can be released."""

    def __init__(
        self, needs: ResolutionRequirements, discrete: SpatialDiscretization, accuracy: float, aim: float
    ) -> None:
        self.needs = needs
        self.discrete = discrete
        self._accuracy = accuracy
        self._aim = aim

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_comparison"} | {
            "needs": self.needs.scene
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, needs=ResolutionRequirements(state["needs"]))

    @cached_property
    def _comparison(self) -> FinerMeshComparison:
        return FinerMeshComparison(self.needs, self.discrete, self._accuracy, self._aim)

    def __call__(self, point: Array) -> PointError:
        return self._comparison.errors(point)

    def release(self) -> None:
        vars(self).pop("_comparison", None)


def _affordable(problem: Problem, needs: ResolutionRequirements) -> MeshPlan:
    def plan(aim: float) -> MeshPlan:
        """Long ways repay higher degrees. Modes cannot be graded, so a very narrow source repays elements."""
        degrees = {problem.degree} | ({8} if needs.scene.flat and not problem.degree_given else set())
        plans = [
            MeshPlan(needs, MeshSettings(degree, order, aim)) for degree in sorted(degrees) for order in (ORDER, 8)
        ]
        best = min(plans, key=lambda each: each.unknowns * (each.degree * each.effort.order) ** 0.3)
        if needs.scene.flat and not needs.scene.plane and best.unknowns > _SMALL:
            graded = MeshPlan(needs, MeshSettings(problem.degree, ORDER, aim, modal=False))
            return graded if _COUPLING * graded.unknowns < best.unknowns else best
        return best

    aim, budget = min(problem.accuracy, 0.3) / 2, BUDGETS[problem.dimension]
    if (first := plan(aim)).unknowns <= budget:
        return first
    for region in sorted(filter(is_curved, problem.regions), key=thickness_of)[:1]:
        if first.unknowns > 5 * MeshPlan(needs, replace(first.effort, region_zoom=1e-9)).unknowns:
            raise InputError(
                f"{problem.label}: {region.key}: {region.name!r} is too thin for an affordable mesh, which would have "
                f"{first.unknowns:.2g} unknowns; thicken it, or make it a box, whose faces the mesh follows"
            )
    if first.unknowns < 2.3 ** (problem.dimension + 1) * plan(min(10 * aim, 0.3)).unknowns:
        return first
    allowed = max(budget, 2 * plan(0.3).unknowns)
    while first.unknowns > allowed:
        first = plan(min(1.3 * first.effort.aim, 0.3))
    return first


def _refined(plan: MeshPlan, miss: float, attempt: int) -> MeshSettings:
    """``miss`` is the error over the accuracy. If the rules failed twice, the cells shrink whatever they say."""
    effort, scene = plan.effort, plan.scene
    following = replace(effort, aim=effort.aim / 1.5, grid_passes=effort.grid_passes + 1)
    if attempt % 3 < 2 and MeshPlan(plan.needs, replace(following, aim=effort.aim)).unknowns > plan.unknowns:
        return following
    if scene.problem.regions and not scene.plane and (attempt % 2 == 0 or miss > 10):
        return replace(effort, aim=effort.aim / 1.5, region_zoom=effort.region_zoom * min(1.15 * miss**0.6, 2.0))
    zoom = min(1.1 * miss**0.4, 1.6) if attempt or not scene.flat else 1.0
    return replace(effort, aim=effort.aim / min(1.5 * miss, 30.0), zoom=effort.zoom * zoom)


def unknowns_of(discrete: SpatialDiscretization) -> int:
    return discrete.system.size * discrete.system.steps * discrete.system.order


class _MeshRefinement(Refinement[Estimator]):
    def __init__(self, problem: Problem, needs: ResolutionRequirements, points: Array) -> None:
        self._problem = problem
        self._needs = needs
        self._points = points
        self._plan = plan = _affordable(problem, needs)
        require_fit(problem, plan.unknowns, plan.rows, _SMALLER, 2.0)
        self._allowed = max(BUDGETS[problem.dimension], 2 * plan.unknowns * (plan.effort.aim < problem.accuracy))
        super().__init__(ends_of(needs.scene), problem.accuracy, points)

    def _trial(self) -> Trial[Estimator]:
        estimator = Estimator(
            self._needs, discretize(self._problem, self._plan.mesh(), {}), self.target, self._plan.effort.aim
        )
        return Trial(estimator, ErrorSamples(estimator))

    def first(self) -> Trial[Estimator]:
        trial = self._trial()
        self.guides = distinct(hardest_corners(self._needs.scene, unknowns_of(trial.mesh.discrete)), self._points)
        return trial

    def check_points(self, mesh: Estimator) -> Array:
        return check_points(self._needs.scene, unknowns_of(mesh.discrete))

    def _has_stalled(self, trials: Sequence[Trial[Estimator]]) -> bool:
        """Tell whether the last two refinements, at the points that the meshes share, have gained nothing."""
        if len(trials) < 3:
            return False
        points = np.array(list(trials[-3].samples.found.keys() & trials[-1].samples.found.keys()))
        earlier, later = (max(error.cautious.max() for error in trials[n].samples.at(points)) for n in (-3, -1))
        return bool(later > self.target and _STALLED * min(earlier, 1.0) < min(later, 1.0) < earlier / _STALLED)

    def following(self, trials: Sequence[Trial[Estimator]]) -> Trial[Estimator] | None:
        errors = trials[-1].samples.errors
        # A trace that stays all error in a wave that is right is zero by symmetry, or beyond any mesh.
        is_hopeless = (
            len(trials) > (1 if self._needs.scene.flat else 3)
            and errors.max() >= 1
            and errors[errors < 1].max(initial=0.0) <= self.target
        )
        if errors.max() <= self.target or len(trials) == _ROUNDS or (is_hopeless and errors[0] < 1):
            return None
        if errors[0] < 0.3 and self._has_stalled(trials):
            return None
        plan = MeshPlan(self._needs, _refined(self._plan, errors.max() / self.target, len(trials) - 1))
        if plan.unknowns > self._allowed or not can_confirm(plan.unknowns, plan.rows, self._problem.dimension):
            return None
        trials[-1].mesh.release()
        self._plan = plan
        return self._trial()


def _warn_of_miss(problem: Problem, trial: Trial[Estimator]) -> None:
    errors = trial.samples.errors
    scene = trial.mesh.needs.scene
    what = f"the trace {problem.receivers[errors.argmax() - 1].name!r}" if errors.argmax() else "the wave"
    thin = ThinFeatures(scene, trial.mesh.discrete.space.mesh)
    cause = "smooth the data"
    if thin.width or thin.unseen:
        cause = "the mesh does not resolve a thin shell or gap at a curved edge, so thicken it"
    elif errors.max() >= 1 and errors[errors < 1].max(initial=0.0) <= problem.accuracy >= errors[0]:
        cause = "if it is zero by symmetry, remove that receiver"
    elif any(map(is_curved, problem.regions)):
        cause = "the mesh does not follow curved edges, so lower their contrast or narrow its range"
    elif any(material.grids for material in scene.materials):
        cause = "smooth the grids' jumps and spikes"
    warn(
        f"{problem.label}: discretization.accuracy: {problem.accuracy:g} was not reached, and {what} has an error of "
        f"{error_text(errors.max(), 'estimate')}; {cause}, or {set_key('discretization.accuracy', 'a larger value')}"
    )


def choose(problem: Problem, needs: ResolutionRequirements, points: Array) -> Trial[Estimator]:
    """Return a mesh that meets the accuracy over the range and at the ``points``, or warn and return the best."""
    trial = _MeshRefinement(problem, needs, points).run()
    if trial.samples.largest > problem.accuracy:
        _warn_of_miss(problem, trial)
    return trial
