"""A trained model consists of these records."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from rbwave.arrays import Array
from rbwave.online.reduced import ReducedSystem
from rbwave.truth.affine_terms import AffineTerms
from rbwave.truth.results import SnapshotPlan, TraceSpace


@dataclass(frozen=True)
class TrainingRecord:
    """Model files store a training's outcome as JSON, under these names. Errors are relative maxima over all pieces."""

    unknowns: int
    tol: float
    #: Validation found this largest error_upper / norm, at this point.
    max_relative_error: float
    worst_point: list[float]
    converged: bool
    stop_reason: str
    #: Each of the N basis vectors has its parameter point, and the largest error once it was added.
    points: list[list[float]]
    errors: list[float]
    #: This is the largest a posteriori residual bound after each of the M snapshots.
    loose_bounds: list[float]
    #: The truth model's error against the PDE has the key "relative" and the fields of `PdeError`, if it is known.
    discretization: dict[str, Any] | None = None
    seconds: float = 0.0
    versions: dict[str, str] = field(default_factory=dict)
    #: It is true if N = M, so that the upper bound is the residual bound and the lower bound is 0.
    one_sided: bool = False


@dataclass(frozen=True, eq=False)
class KeptBasis:
    """It holds the N vectors of `Truth.basis`, which may be read from a file one at a time, and their checksums."""

    vectors: Sequence[Array]
    digests: list[str]


@dataclass(frozen=True, eq=False)
class Piece:
    """A piece is the reduced model on one part of the range, ``system.box``."""

    system: ReducedSystem
    #: These are `ProjectedOperators.outputs`.
    outputs: Array
    snapshot_plan: SnapshotPlan
    basis: KeptBasis | None


@dataclass(frozen=True, eq=False)
class ModelData:
    """This is everything that a model file holds."""

    problem_json: str
    #: `Truth.stored` gave these arrays.
    stored: dict[str, Array]
    trace_space: TraceSpace
    training: TrainingRecord
    #: Their boxes tile the range. A point where they meet belongs to the first.
    pieces: tuple[Piece, ...]

    @property
    def terms(self) -> AffineTerms:
        return self.pieces[0].system.terms
