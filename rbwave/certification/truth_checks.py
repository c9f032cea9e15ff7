"""Checks of the truth model itself, against the problem as the user gave it."""

import math
from functools import partial

import numpy as np

from rbwave.arrays import Array
from rbwave.certification.certification_findings import TruthCheck
from rbwave.errors import ConvergenceError, InputError
from rbwave.output.geometries.handler_table import handler_for
from rbwave.problem.acquisition.wavelets import StoredWavelet
from rbwave.problem.geometry.shapes import CallableShape, Formula, StoredShape
from rbwave.truth.contract import Truth

VIOLATIONS = {
    "load": "the truth model's load is not that of the problem's sources and initial data",
    "norm": "the truth model's norm exceeds the PDE's",
}
#: Plain quadrature agrees with a sound model's load, and a series with its norm, to these fractions.
_LOAD_TOLERANCE = 0.02
_NORM_TOLERANCE = 1e-3
#: The quadrature's error is taken to be so many times the spread of its last three rules.
_SAFETY_FACTOR = 8
#: With more slack than this, a load that is off by half might pass.
_MAX_SLACK = 0.3
#: The PDE's norm counts as known if its upper bound is at most this factor above it.
_MAX_NORM_UNCERTAINTY = 1.1

#: A verdict says whether a check holds, which is None if it cannot be made, and what was found.
_Verdict = tuple[bool | None, str]


def _check_load(truth: Truth, point: Array, norm: float, mesh_error: float | None) -> _Verdict:
    """Compare the work of the data on the adjoint wave with the wave's squared norm."""
    handler = handler_for(truth.problem)
    functions = handler.data_functions()
    if any(isinstance(function, StoredShape | StoredWavelet) for function in functions):
        return None, "a model does not keep the problem's Python functions"
    balance = handler.load_balance(truth.adjoint(point))
    ratios = []
    for work in balance.works():
        ratio = work / norm**2
        ratios.append(ratio)
        detail = f"the data account for {ratio:.1%} of the wave's squared norm"
        if abs(ratio - 1) <= _LOAD_TOLERANCE:
            return True, detail
    slack = _LOAD_TOLERANCE + _SAFETY_FACTOR * float(np.ptp(ratios[-3:]))
    # Every rule may have missed a narrow feature of a formula or a function.
    if abs(ratio) <= _LOAD_TOLERANCE and any(isinstance(function, Formula | CallableShape) for function in functions):
        slack = math.inf
    extra, cause = balance.extra_slack(ratio, mesh_error) if slack <= _MAX_SLACK else (0.0, "")
    slack += extra
    if not abs(ratio - 1) <= slack:
        return False, detail
    if slack <= _MAX_SLACK:
        return True, detail
    return None, f"{cause or 'the data are too rough for plain quadrature'}, and {detail}"


def _check_norm(truth: Truth, point: Array, norm: float) -> _Verdict:
    """Check that the wave's norm is at most that of the PDE's solution."""
    if (known := truth.pde_norm(point)) is None:
        return None, "the PDE's norm is not known for these data"
    pde_norm, upper = known
    detail = f"its norm is {norm / pde_norm:.3%} of the exact wave's"
    if not norm <= (1 + _NORM_TOLERANCE) * upper:
        return False, detail
    if norm <= (1 + _NORM_TOLERANCE) * pde_norm or upper <= _MAX_NORM_UNCERTAINTY * pde_norm:
        return True, detail
    return None, f"{detail}, which is uncertain"


def truth_checks(truth: Truth, point: Array, norm: float, mesh_error: float | None) -> list[TruthCheck]:
    """Check the truth model at one point, given its solution's norm and its relative discretization error."""
    checks = {"load": partial(_check_load, truth, point, norm, mesh_error)}
    # Only an orthogonal projection cannot be larger than the PDE's solution.
    if truth.terms.orthogonal:
        checks["norm"] = partial(_check_norm, truth, point, norm)
    results = []
    for name, check in checks.items():
        try:
            verdict = check() if norm**2 > 0 else (None, "there is no wave")
        except (InputError, ConvergenceError) as error:
            verdict = None, str(error)
        results.append(TruthCheck(name, truth.terms.box.named(point), *verdict))
    return results
