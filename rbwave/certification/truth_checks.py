"""Checks of the truth model itself, against the problem as the user gave it."""

import math
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.certification.certification_findings import TruthCheck
from rbwave.certification.load_balance import Balance, vector_works
from rbwave.errors import ConvergenceError, InputError
from rbwave.problem.acquisition.wavelets import StoredWavelet
from rbwave.problem.geometry.shapes import CallableShape, Formula, PlaneWave, StoredShape
from rbwave.truth.contract import Truth

VIOLATIONS = {
    "load": "the truth model's load is not that of the problem's sources and initial data",
    "norm": "the truth model's norm exceeds the PDE's",
}
#: Plain quadrature and a series agree with a sound model to these shares.
_BALANCED, _BELOW = 0.02, 1e-3
#: With more slack than this, a load that is off by half might pass.
_TOO_SLACK = 0.3


def _beyond_the_box(problem: Any) -> bool:
    """Whether a plane wave may enter from a medium that goes on beyond the walls, which `Balance` cannot see."""
    for wall in (term.shape.wall for term in problem.terms if isinstance(term.shape, PlaneWave)):
        if any("absorbing" in pair for axis, pair in zip("xyz", problem.walls, strict=False) if axis != wall[0]):
            return True
        there = problem.layers[-wall.endswith("max")], *problem.regions
        lossy = any(part.material.q or part.material.damping for part in there)
        if wall not in problem.wall_impedances and (lossy or problem.dimension > 1):
            return True
    return False


def _check_load(truth: Truth, point: Array, norm: float, mesh_error: float | None) -> tuple[bool | None, str]:
    problem, ratios = truth.problem, []
    terms = problem.terms if problem.dimension else problem.data.sources
    shapes = [getattr(term, "shape", None) for term in terms]
    if any(isinstance(each, StoredShape | StoredWavelet) for each in shapes + [t.wavelet for t in terms]):
        return None, "a model does not keep the problem's Python functions"
    adjoint = truth.adjoint(point)
    balance = Balance(problem, adjoint, fixed=not truth.terms.orthogonal) if problem.dimension else None
    for work in balance.works() if balance else vector_works(problem, adjoint):
        ratios.append(work / norm**2)
        found = f"the data account for {ratios[-1]:.1%} of the wave's squared norm"
        if abs(ratios[-1] - 1) <= _BALANCED:
            return True, found
    slack = _BALANCED + 8 * float(np.ptp(ratios[-3:]))
    if abs(ratios[-1]) <= _BALANCED and any(isinstance(shape, Formula | CallableShape) for shape in shapes):
        slack = math.inf
    cause = "the data are too rough for plain quadrature"
    if balance and not truth.terms.orthogonal and slack <= _TOO_SLACK:
        # Lumped masses and cut cells change the load by about the mesh's error. Fading out short waves only lowers it.
        if balance.meets_contrast() or (problem.dimension > 1 and ratios[-1] > 1):
            slack, cause = (
                slack + 3 * (math.inf if mesh_error is None else mesh_error),
                "the mesh's error is large or unknown",
            )
        if _beyond_the_box(problem):
            slack, cause = math.inf, "a plane wave also acts beyond the box"
    if not abs(ratios[-1] - 1) <= slack:
        return False, found
    return (True, found) if slack <= _TOO_SLACK else (None, f"{cause}, and {found}")


def _check_norm(truth: Truth, point: Array, norm: float, mesh_error: float | None) -> tuple[bool | None, str]:
    if (found := truth.pde_norm(point)) is None:
        return None, "the PDE's norm is not known for these data"
    value, most = found
    text = f"its norm is {norm / value:.3%} of the exact wave's"
    if not norm <= (1 + _BELOW) * most:
        return False, text
    return (
        (True, text) if norm <= (1 + _BELOW) * value or most <= 1.1 * value else (None, f"{text}, which is uncertain")
    )


def truth_checks(truth: Truth, point: Array, norm: float, mesh_error: float | None) -> list[TruthCheck]:
    """At one point, given the truth solution's norm. Only a projection's norm must be below the PDE's."""
    checks = []
    for name, check in {"load": _check_load, "norm": _check_norm}.items():
        if name == "load" or truth.terms.orthogonal:
            try:
                holds, detail = check(truth, point, norm, mesh_error) if norm**2 > 0 else (None, "there is no wave")
            except (InputError, ConvergenceError) as error:
                holds, detail = None, str(error)
            checks.append(TruthCheck(name, truth.terms.box.named(point), holds, detail))
    return checks
