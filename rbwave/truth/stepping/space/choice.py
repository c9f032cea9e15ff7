"""The choice of a mesh: plan it, confirm it, and refine it if it misses."""

import math
from dataclasses import replace

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError, warn
from rbwave.machine import memory_limit, require_memory
from rbwave.problem.problem import Problem
from rbwave.truth.mesh_note import error_text
from rbwave.truth.results import PdeError
from rbwave.truth.stepping.space.confirmation import Comparison
from rbwave.truth.stepping.space.geometry import is_curved, thickness_of
from rbwave.truth.stepping.space.model import Discrete, discretize
from rbwave.truth.stepping.space.needs import Needs
from rbwave.truth.stepping.space.plan import Effort, Plan
from rbwave.truth.stepping.space.scene import Scene

#: By dimension, the unknowns that may be spent on rough data, or on refining. Smooth data get all that they need.
BUDGETS = {1: 8e6, 2: 3e7, 3: 6e7}
ORDER, _ROUNDS = 6, 5
#: Modes with fewer unknowns than the first are always cheap. With more than the second, one point is confirmed.
_SMALL, _LARGE = 2e6, 1e7
#: An unknown of elements costs about as much as so many of modes.
_COUPLING = 5
_SMALLER = "lower the frequency, shorten domain.duration, shrink domain.size or raise discretization.accuracy"


def numbers_for(unknowns: float, rows: int, dimension: int) -> float:
    """Two solutions, and the matrices with their factors."""
    return unknowns * (2 + 200 * dimension / rows)


def can_confirm(unknowns: float, rows: int, dimension: int) -> bool:
    """Whether the finer mesh fits beside this one."""
    return 8 * numbers_for(unknowns, rows, dimension) < memory_limit() / 3


def require_fit(problem: Problem, unknowns: float, rows: int, mend: str, copies: float = 1.0) -> None:
    what = f"{problem.label}: discretization: a mesh of about {unknowns:.2g} unknowns"
    require_memory(copies * numbers_for(unknowns, rows, problem.dimension), what, mend)


def hardest_points(scene: Scene, unknowns: float) -> Array:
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


def _affordable(problem: Problem, needs: Needs) -> Plan:
    def plan(aim: float) -> Plan:
        """Long ways repay higher degrees. Modes cannot be graded, so a very narrow source repays elements."""
        degrees = {problem.degree} | ({8} if needs.scene.flat and not problem.degree_given else set())
        plans = [Plan(needs, Effort(degree, order, aim)) for degree in sorted(degrees) for order in (ORDER, 8)]
        best = min(plans, key=lambda each: each.unknowns * (each.degree * each.effort.order) ** 0.3)
        if needs.scene.flat and not needs.scene.plane and best.unknowns > _SMALL:
            graded = Plan(needs, Effort(problem.degree, ORDER, aim, modal=False))
            return graded if _COUPLING * graded.unknowns < best.unknowns else best
        return best

    aim, budget = min(problem.accuracy, 0.3) / 2, BUDGETS[problem.dimension]
    if (first := plan(aim)).unknowns <= budget:
        return first
    for region in sorted(filter(is_curved, problem.regions), key=thickness_of)[:1]:
        if first.unknowns > 5 * Plan(needs, replace(first.effort, region_zoom=1e-9)).unknowns:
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


def _refined(plan: Plan, miss: float, attempt: int) -> Effort:
    """``miss`` is the error over the accuracy. If the rules failed twice, the cells shrink whatever they say."""
    effort, scene = plan.effort, plan.scene
    if scene.problem.regions and not scene.plane and attempt % 2 == 0:
        return replace(effort, aim=effort.aim / 1.5, region_zoom=effort.region_zoom * min(1.15 * miss**0.6, 2.0))
    zoom = min(1.1 * miss**0.4, 1.6) if attempt or not scene.flat else 1.0
    return replace(effort, aim=effort.aim / min(1.5 * miss, 30.0), zoom=effort.zoom * zoom)


def choose(problem: Problem, needs: Needs) -> tuple[Discrete, PdeError]:
    plan, dimension = _affordable(problem, needs), problem.dimension
    require_fit(problem, plan.unknowns, plan.rows, _SMALLER, 2.0)
    allowed, tried = max(BUDGETS[dimension], 2 * plan.unknowns * (plan.effort.aim < problem.accuracy)), []
    for attempt in range(_ROUNDS):
        discrete = discretize(problem, plan.mesh(), {})
        points = hardest_points(needs.scene, discrete.system.size * plan.rows)
        error = Comparison(needs, discrete, problem.accuracy, plan.effort.aim).pde_error(points)
        if error.largest <= problem.accuracy:
            return discrete, error
        tried.append((discrete, error))
        # A trace that stays all error is zero by symmetry, or beyond any mesh.
        if attempt and error.largest >= 1:
            break
        plan = Plan(needs, _refined(plan, error.largest / problem.accuracy, attempt))
        if plan.unknowns > allowed or not can_confirm(plan.unknowns, plan.rows, dimension):
            break
    discrete, error = min(tried, key=lambda each: (round(math.log(min(each[1].largest, 1.0)), 1), each[1].relative))
    what, mend = "the wave", "smooth the data, ask for less, or give cells and steps"
    if error.traces is not None and error.largest > error.relative:
        what = f"the trace {problem.receivers[int(error.traces.argmax())].name!r}"
        mend = "if it is zero by symmetry, remove that receiver" if error.largest >= 1 > error.relative else mend
    warn(
        f"{problem.label}: discretization.accuracy: {problem.accuracy:g} was not reached, and {what} has an error of "
        f"{error_text(error.largest, error.kind)}; {mend}"
    )
    return discrete, error
