"""Check the training options, and derive limits from them."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.problem import Problem
from rbwave.problem.protocol import WaveProblem
from rbwave.truth.contract import Truth

DEFAULT_TOL = 1e-3
#: A pilot greedy and the `Reductor` start from this many training points for each parameter.
QUICK_POINTS_PER_PARAMETER = 300
#: One basis takes at most this many snapshots, and its residual's factor at most this many columns.
MAX_SNAPSHOTS = 700
_MAX_COLUMNS = 5000


def check_trainable(problem: WaveProblem) -> None:
    problem.check_affine()
    if not problem.parameters:
        key = "a parameter"
        if isinstance(problem, Problem):
            key = "a layer's speed" if problem.layered else "medium.speed"
        raise InputError(f"{problem.label}: nothing varies; make {key} a range [low, high], or use `rbwave solve`")


def check_options(tol: Any, max_size: Any) -> None:
    if tol is not None and not (isinstance(tol, Real) and 0 < float(tol) < 1):
        raise InputError(f"tol={tol!r} is no relative tolerance; give a number between 0 and 1, such as 1e-3")
    if max_size is not None and (isinstance(max_size, bool) or not isinstance(max_size, Integral) or max_size < 1):
        raise InputError(f"max_size={max_size!r} is no basis size; give a whole number, 1 or more")


def snapshot_accuracy(goal: float) -> float:
    """Return the snapshots' relative error. The residual bound magnifies it some hundred times."""
    return float(np.clip(2e-4 * goal, 1e-13, 1e-8))


def max_snapshots(truth: Truth, max_size: int | None) -> int:
    """Return the limit on M, given the user's limit on N."""
    limit = min(MAX_SNAPSHOTS, _MAX_COLUMNS // len(truth.terms.operator))
    return limit if max_size is None else min(limit, 100 + 10 * max_size)


def training_points(box: ParameterBox, training_set: Any, label: str) -> Array:
    """Return points from a dict of arrays, a list of dicts or pyMOR ``Mu`` objects, or a plain array."""
    names = list(box.ranges)
    if not isinstance(training_set, Mapping):
        try:
            rows = [[row[name] for name in names] if isinstance(row, Mapping) else row for row in training_set]
            training_set = dict(zip(names, np.reshape(rows, (len(rows), len(names))).T, strict=True))
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{label}: training_set must give {', '.join(names)} for each point") from None
    points = box.points(training_set, label).reshape(-1, len(names))
    if not len(points):
        raise InputError(f"{label}: training_set is empty; give some points, or leave it out")
    return points
