"""What a trained model consists of."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from rbwave.arrays import Array
from rbwave.online.reduced import ReducedSystem
from rbwave.truth.affine_terms import AffineTerms
from rbwave.truth.results import SnapshotPlan, TraceSpace


@dataclass(frozen=True)
class TrainingRecord:
    """The outcome and the history. All of it is plain JSON, and errors are relative and the largest of all pieces."""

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
    #: None, or the truth model's error against the PDE: "relative", and the members of `PdeError`.
    discretization: dict[str, Any] | None = None
    seconds: float = 0.0
    versions: dict[str, str] = field(default_factory=dict)
    #: Whether N = M, so that the upper bound is the loose one and the lower bound is 0.
    one_sided: bool = False


@dataclass(frozen=True, eq=False)
class KeptBasis:
    #: The N vectors of `Truth.basis`. They may be read from a file one at a time.
    vectors: Sequence[Array]
    digests: list[str]


@dataclass(frozen=True, eq=False)
class Piece:
    """The reduced model on one part of the range, ``system.box``."""

    system: ReducedSystem
    #: As in `ProjectedOperators`.
    outputs: Array
    snapshot_plan: SnapshotPlan
    basis: KeptBasis | None


@dataclass(frozen=True, eq=False)
class ModelData:
    problem_json: str
    #: `Truth.stored`.
    stored: dict[str, Array]
    trace_space: TraceSpace
    training: TrainingRecord
    #: Their boxes tile the range. A point where they meet belongs to the first.
    pieces: tuple[Piece, ...]

    @property
    def terms(self) -> AffineTerms:
        return self.pieces[0].system.terms
