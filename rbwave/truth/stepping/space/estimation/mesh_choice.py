"""A mesh is chosen by planning it, confirming it, and refining it if it misses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError, warn
from rbwave.machine import require_memory
from rbwave.problem.problem import Problem
from rbwave.truth.accuracy.error_samples import ErrorSamples, PointError, corners_of, distinct, interior_points
from rbwave.truth.accuracy.refinement import Refinement, Trial, interior_count
from rbwave.truth.mesh_note import error_text
from rbwave.truth.stepping.space.elements.spatial_discretization import SpatialDiscretization, discretize
from rbwave.truth.stepping.space.estimation.confirmation import FinerMeshComparison
from rbwave.truth.stepping.space.estimation.confirming_mesh import can_confirm, numbers_for
from rbwave.truth.stepping.space.estimation.thin_features import ThinFeatures
from rbwave.truth.stepping.space.materials.region_geometry import thickness_of
from rbwave.truth.stepping.space.meshing.mesh_plan import MeshPlan, MeshSettings
from rbwave.truth.stepping.space.meshing.meshing_geometry import MeshingGeometry
from rbwave.truth.stepping.space.meshing.requirements import ResolutionRequirements
from rbwave.truth.stepping.system import LESS_ACCURACY

#: By dimension, so many unknowns may go to rough data, or to refining. Smooth data get all that they need.
BUDGETS = {1: 8e6, 2: 3e7, 3: 6e7}
#: A step has this many polynomials, unless the higher order saves unknowns. The same holds for the degree.
ORDER = 6
_HIGH_ORDER = 8
#: No mesh is planned for a looser tolerance.
_MAX_TOLERANCE = 0.3
_MAX_MESHES = 7
#: Modes with fewer unknowns than the first are always cheap. With more than the second, one corner is confirmed.
_SMALL = 2e6
_LARGE = 1e7
#: An unknown of elements costs about as much as so many of modes.
_COUPLING = 5
#: A refinement that leaves more than this fraction of the error has gained nothing.
_STALLED = 0.8
_SMALLER = f"lower the frequency, shorten domain.duration, shrink domain.size, or {LESS_ACCURACY}"


def require_fit(problem: Problem, unknowns: float, rows: int, fix: str, copies: float = 1.0) -> None:
    """Refuse a mesh that would not fit in memory. ``rows`` is the number of its unknowns in time."""
    what = f"{problem.label}: discretization: a mesh of about {unknowns:.2g} unknowns"
    require_memory(copies * numbers_for(unknowns, rows, problem.dimension), what, fix)


def hardest_corners(geometry: MeshingGeometry, unknowns: float) -> Array:
    """Return the corner with the shortest waves, longest paths and least loss, and its opposite, for the padding.

    Between two points, regions go against the layers, for the greatest contrasts.
    """
    problem = geometry.problem
    high = {material.q for material in geometry.materials} | {layer.thickness for layer in problem.layers}
    if not geometry.ranges or unknowns > _LARGE:
        return np.array([[ends[name in high] for name, ends in geometry.ranges.items()]], dtype=float)
    if any(isinstance(value, str) for layer in problem.layers for value in layer.material.given.values()):
        high ^= {value for region in problem.regions for value in region.material.given.values()}
    return np.array([[ends[(name in high) != end] for name, ends in geometry.ranges.items()] for end in (0, 1)])


def check_points(geometry: MeshingGeometry, unknowns: float) -> Array:
    """Return the hardest corners, points inside the range, and more corners if those are cheap or edges are curved.

    A curved edge is sharpest in the middle of the range, so any corner may be its worst.
    """
    ends = geometry.box.ends
    count = interior_count(unknowns * (1 if geometry.is_layered or geometry.is_plane else _COUPLING))
    groups = [hardest_corners(geometry, unknowns), interior_points(ends, count)]
    if count > 3 or (unknowns <= _LARGE and geometry.curved_regions):
        groups.append(corners_of(ends))
    return distinct(*groups)


@dataclass(eq=False)
class Estimator:
    """This measures a mesh's error at a point. The finer mesh is made on first use, and can be released."""

    requirements: ResolutionRequirements
    discrete: SpatialDiscretization
    accuracy: float
    tolerance: float

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_comparison"}

    @cached_property
    def _comparison(self) -> FinerMeshComparison:
        return FinerMeshComparison(self.requirements, self.discrete, self.accuracy, self.tolerance)

    def __call__(self, point: Array) -> PointError:
        return self._comparison.errors(point)

    def release(self) -> None:
        vars(self).pop("_comparison", None)


def trial_of(
    requirements: ResolutionRequirements, discrete: SpatialDiscretization, accuracy: float, tolerance: float
) -> Trial[Estimator]:
    """Put a mesh on trial. ``tolerance`` is at most that for which it was planned."""
    estimator = Estimator(requirements, discrete, accuracy, tolerance)
    return Trial(estimator, ErrorSamples(estimator))


def _cheapest(problem: Problem, requirements: ResolutionRequirements, tolerance: float) -> MeshPlan:
    """Return the cheapest plan. Long paths repay higher degrees, and a very narrow source repays graded elements."""
    geometry = requirements.geometry
    tolerance = min(tolerance, _MAX_TOLERANCE)
    degrees = {problem.degree, _HIGH_ORDER} if geometry.is_layered and not problem.degree_given else {problem.degree}
    choices = product(sorted(degrees), (ORDER, _HIGH_ORDER))
    plans = [MeshPlan(requirements, MeshSettings(degree, order, tolerance)) for degree, order in choices]
    best = min(plans, key=lambda plan: plan.unknowns * (plan.degree * plan.settings.order) ** 0.3)
    if geometry.is_layered and not geometry.is_plane and best.unknowns > _SMALL:
        graded = MeshPlan(requirements, MeshSettings(problem.degree, ORDER, tolerance, modal=False))
        return graded if _COUPLING * graded.unknowns < best.unknowns else best
    return best


def _affordable(problem: Problem, requirements: ResolutionRequirements) -> MeshPlan:
    """Return the plan for the problem's accuracy, or a looser one if rough data would exceed the budget."""
    tolerance = min(problem.accuracy, _MAX_TOLERANCE) / 2
    budget = BUDGETS[problem.dimension]
    plan = _cheapest(problem, requirements, tolerance)
    if plan.unknowns <= budget:
        return plan
    for region in sorted(requirements.geometry.curved_regions, key=thickness_of)[:1]:
        if plan.unknowns > 5 * MeshPlan(requirements, replace(plan.settings, region_refinement=1e-9)).unknowns:
            raise InputError(
                f"{problem.label}: {region.key}: {region.name!r} is too thin for an affordable mesh, which would have "
                f"{plan.unknowns:.2g} unknowns; thicken it, or make it a box, whose faces the mesh follows"
            )
    # Data are smooth if ten times the tolerance saves few unknowns.
    if plan.unknowns < 2.3 ** (problem.dimension + 1) * _cheapest(problem, requirements, 10 * tolerance).unknowns:
        return plan
    allowed = max(budget, 2 * _cheapest(problem, requirements, _MAX_TOLERANCE).unknowns)
    while plan.unknowns > allowed:
        plan = _cheapest(problem, requirements, 1.3 * plan.settings.tolerance)
    return plan


def _refined(plan: MeshPlan, miss: float, attempt: int) -> MeshSettings:
    """Return the next settings. ``miss`` is the error over the accuracy.

    Cutting cells at the grids' jumps comes first, and then smaller cells at regions. If the rules failed twice, all
    cells shrink whatever they say.
    """
    settings, geometry = plan.settings, plan.geometry
    cut = replace(settings, grid_passes=settings.grid_passes + 1)
    if attempt % 3 < 2 and MeshPlan(plan.requirements, cut).unknowns > plan.unknowns:
        return replace(cut, tolerance=settings.tolerance / 1.5)
    if geometry.problem.regions and not geometry.is_plane and (attempt % 2 == 0 or miss > 10):
        refinement = settings.region_refinement * min(1.15 * miss**0.6, 2.0)
        return replace(settings, tolerance=settings.tolerance / 1.5, region_refinement=refinement)
    refinement = settings.refinement * (min(1.1 * miss**0.4, 1.6) if attempt or not geometry.is_layered else 1.0)
    return replace(settings, tolerance=settings.tolerance / min(1.5 * miss, 30.0), refinement=refinement)


def _only_traces_are_lost(errors: Array, target: float) -> bool:
    """Tell whether some traces are all error while the wave and the others are right, as for a zero by symmetry."""
    return bool(errors.max() >= 1 > errors[0] and errors[errors < 1].max() <= target)


class MeshRefinement(Refinement[Estimator]):
    """These are the rules for spectral elements. ``plan`` is that of the latest mesh."""

    def __init__(self, problem: Problem, requirements: ResolutionRequirements, points: Array) -> None:
        self._problem = problem
        self._requirements = requirements
        self.plan = plan = _affordable(problem, requirements)
        require_fit(problem, plan.unknowns, plan.rows, _SMALLER, 2.0)
        is_loosened = plan.settings.tolerance >= problem.accuracy
        self._allowed = max(BUDGETS[problem.dimension], 0 if is_loosened else 2 * plan.unknowns)
        super().__init__(requirements.geometry.box.ends, problem.accuracy, points)

    def _trial(self) -> Trial[Estimator]:
        discrete = discretize(self._problem, self.plan.mesh(), {})
        return trial_of(self._requirements, discrete, self.target, self.plan.settings.tolerance)

    def first(self) -> Trial[Estimator]:
        trial = self._trial()
        corners = hardest_corners(self._requirements.geometry, trial.mesh.discrete.system.unknowns)
        self.guides = distinct(corners, self.guides)
        return trial

    def check_points(self, mesh: Estimator) -> Array:
        return check_points(self._requirements.geometry, mesh.discrete.system.unknowns)

    def _has_stalled(self, trials: Sequence[Trial[Estimator]]) -> bool:
        """Tell whether the last two refinements, at the points that the meshes share, have gained nothing."""
        if len(trials) < 3:
            return False
        points = np.array(list(trials[-3].samples.found.keys() & trials[-1].samples.found.keys()))
        earlier, later = (max(error.cautious.max() for error in trials[n].samples.at(points)) for n in (-3, -1))
        return bool(later > self.target and _STALLED * min(earlier, 1.0) < min(later, 1.0) < earlier / _STALLED)

    def following(self, trials: Sequence[Trial[Estimator]]) -> Trial[Estimator] | None:
        errors = trials[-1].samples.errors
        patience = 1 if self._requirements.geometry.is_layered else 3
        is_hopeless = len(trials) > patience and _only_traces_are_lost(errors, self.target)
        if errors.max() <= self.target or len(trials) == _MAX_MESHES or is_hopeless:
            return None
        if errors[0] < 0.3 and self._has_stalled(trials):
            return None
        plan = MeshPlan(self._requirements, _refined(self.plan, errors.max() / self.target, len(trials) - 1))
        if plan.unknowns > self._allowed or not can_confirm(plan.unknowns, plan.rows, self._problem.dimension):
            return None
        trials[-1].mesh.release()
        self.plan = plan
        return self._trial()


def _warn_of_miss(problem: Problem, trial: Trial[Estimator]) -> None:
    errors = trial.samples.errors
    geometry = trial.mesh.requirements.geometry
    what = f"the trace {problem.trace_names[errors.argmax() - 1]!r}" if errors.argmax() else "the wave"
    thin = ThinFeatures(geometry, trial.mesh.discrete.space.mesh)
    cause = "smooth the data"
    if thin.width or thin.unseen:
        cause = "the mesh does not resolve a thin shell or gap at a curved edge, so thicken it"
    elif _only_traces_are_lost(errors, problem.accuracy):
        cause = "if it is zero by symmetry, remove that receiver"
    elif geometry.curved_regions:
        cause = "the mesh does not follow curved edges, so lower their contrast or narrow its range"
    elif geometry.has_grids:
        cause = "smooth the grids' jumps and spikes"
    warn(
        f"{problem.label}: discretization.accuracy: {problem.accuracy:g} was not reached, and {what} has an error of "
        f"{error_text(errors.max(), 'estimate')}; {cause}, or {LESS_ACCURACY}"
    )


def choose(problem: Problem, requirements: ResolutionRequirements, points: Array) -> Trial[Estimator]:
    """Return a mesh that meets the accuracy over the range and at the ``points``, or warn and return the best."""
    trial = MeshRefinement(problem, requirements, points).run()
    if trial.samples.largest > problem.accuracy:
        _warn_of_miss(problem, trial)
    return trial
