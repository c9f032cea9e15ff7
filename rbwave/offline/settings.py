"""Checks of the training options, and the goals that follow from them."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.problem.parameters.box import ParameterBox
from rbwave.truth.contract import Truth

DEFAULT_TOL = 1e-3
#: The most snapshots, and the most columns in the residual's factor, that training takes on.
MOST_SNAPSHOTS = 700
_MOST_COLUMNS = 5000


def check_trainable(problem: Any) -> None:
    if not problem.parameters:
        key = "a layer's speed" if problem.layered else "medium.speed" if problem.dimension else "a parameter"
        raise InputError(f"{problem.label}: nothing varies; make {key} a range [low, high], or use `rbwave solve`")


def check_options(tol: Any, max_size: Any) -> None:
    if tol is not None and not (isinstance(tol, Real) and 0 < float(tol) < 1):
        raise InputError(f"tol={tol!r} is no relative tolerance; give a number between 0 and 1, such as 1e-3")
    if max_size is not None and (isinstance(max_size, bool) or not isinstance(max_size, Integral) or max_size < 1):
        raise InputError(f"max_size={max_size!r} is no basis size; give a whole number, 1 or more")


def loose_share(truth: Truth) -> float:
    """The goal for Δ over the tolerance. It sets how sharp the enclosure is, and sharper costs more snapshots.

    Where upper² = lower² + Δ², one parameter gets within 1% of errors above tol/10, and tighter with receivers, whose
    bounds add ‖ψ‖Δ. Two get within 10% of errors above tol/3, and more within 50%. Where upper = lower + 2Δ, up to two
    parameters get within 25% of errors above tol/3, and more within a factor of 2.
    """
    parameters = len(truth.terms.box)
    if not truth.terms.orthogonal:
        return 0.03 if parameters <= 2 else 0.1
    if parameters == 1:
        return 0.002 if truth.problem.receivers else 0.008
    return 0.12 if parameters == 2 else 0.3


def snapshot_accuracy(goal: float) -> float:
    """The loose bound magnifies a snapshot's error some hundred times."""
    return float(np.clip(2e-4 * goal, 1e-13, 1e-8))


def most_snapshots(truth: Truth, max_size: int | None) -> int:
    most = min(MOST_SNAPSHOTS, _MOST_COLUMNS // len(truth.terms.operator))
    return most if max_size is None else min(most, 100 + 10 * max_size)


def training_points(box: ParameterBox, training_set: Any, label: str) -> Array:
    """Points from a dict of arrays, a list of dicts or pyMOR ``Mu`` objects, or a plain array."""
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
