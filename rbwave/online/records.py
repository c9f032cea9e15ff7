"""What a model remembers of its training."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rbwave.arrays import Array, Indices


@dataclass(frozen=True)
class Training:
    """The outcome and the history. All of it is plain JSON, and errors are relative."""

    unknowns: int
    tol: float
    #: The largest error_upper / norm that validation found, and where.
    max_relative_error: float
    worst_point: list[float]
    converged: bool
    stop_reason: str
    #: The point of each of the N basis vectors, and the largest error once it was added.
    points: list[list[float]]
    errors: list[float]
    #: The largest loose bound after each of the M snapshots.
    loose_bounds: list[float]
    #: None, or the truth model's error against the PDE: "relative", "kind", "points" and "values".
    discretization: dict[str, Any] | None
    seconds: float
    versions: dict[str, str]


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to make the basis again from truth solves."""

    #: The snapshots' parameter points.
    points: Array
    #: The basis vectors in terms of the snapshots, as (snapshot, vector).
    combination: Array
    #: The basis is zero on all modes but these.
    modes: Indices
    #: The relative error to solve the snapshots to.
    accuracy: float


@dataclass(frozen=True, eq=False)
class KeptBasis:
    #: N arrays (time, column) on the recipe's modes. They may be read from a file one at a time.
    vectors: Sequence[Array]
    digests: list[str]
