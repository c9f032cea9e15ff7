"""What a truth model must offer. Training, queries, plots and certification know nothing else of it.

A point is an array of parameter values, in the order of ``terms.box``. A vector is an array whose layout is the truth
model's own business.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from rbwave.arrays import Array, Indices
from rbwave.problem.parameters.box import ParameterBox
from rbwave.truth.affine_terms import AffineTerms
from rbwave.truth.results import MeasuredErrors, PdeError, ProjectedOperators, RoundOff, SnapshotPlan, TraceSpace
from rbwave.truth.waves import Adjoint, BoxWave, Frame, SpatialWave, Wave

__all__ = [
    "Adjoint",
    "BoxWave",
    "ExactWorkspace",
    "Frame",
    "Partition",
    "PdeError",
    "SpatialWave",
    "Truth",
    "TruthSolve",
    "Wave",
    "Workspace",
]


@dataclass(frozen=True, eq=False)
class TruthSolve:
    wave: Wave
    norm: float
    solver: str
    iterations: int
    residuals: tuple[float, ...]
    #: Without the set-up.
    seconds: float = 0.0
    #: False for a solver with a wave of its own, which the truth model's error says nothing about.
    is_truth: bool = True


class Workspace(Protocol):
    """Vectors in memory, on which a greedy can grow a basis: the whole truth model, or a cheap stand-in."""

    #: For `SnapshotPlan.modes`.
    modes: Indices
    #: A residual that is below this share of a goal here should meet that goal on the whole truth model.
    trust: float
    #: Roughly, the time of the pass over all shares, over that of choosing the snapshots here.
    pass_cost: float

    def snapshot(self, point: Array, accuracy: float) -> tuple[Array, float]:
        """The truth solution and its wave's norm."""

    def product(self, vector: Array) -> Array:
        """The fixed product's matrix times the vector."""

    def gram(self, vector: Array) -> Array:
        """The same for the wave's norm, where that is fixed."""

    def loads(self) -> Array:
        """The load's terms, stacked."""

    def images(self, vector: Array) -> Iterable[Array]:
        """Each of the operator's terms, applied to the vector."""

    def whiten(self, functionals: Array) -> Array:
        """Stacked loads or images, in coordinates whose 2-norm is that of `AffineTerms.stability`."""


@runtime_checkable
class ExactWorkspace(Workspace, Protocol):
    """It holds all that a solution has, so no pass over the shares is needed."""

    #: The triangular factor of the whitened load's terms where the workspace's vectors are zero.
    unreached: Array

    def observe(self, vector: Array) -> Array:
        """(wave term, receiver, B-spline in time)."""


class Partition(Protocol):
    """A block of the unknowns that fits in memory with a whole basis on it. It can be sent to a worker."""

    def sums(self) -> ProjectedOperators: ...


class Truth(Protocol):
    """A problem on its mesh."""

    @property
    def problem(self) -> Any: ...

    @property
    def terms(self) -> AffineTerms: ...

    @property
    def unknowns(self) -> int: ...

    @property
    def trace_space(self) -> TraceSpace: ...

    def stored(self, with_basis: bool) -> dict[str, Array]:
        """What a model file must hold beside the problem, for this truth model to be built again."""

    def solve(self, point: Array, solver: Any = "direct") -> TruthSolve: ...

    def norm(self, point: Array) -> float:
        """Solve for the wave's norm alone, without ever holding the whole solution."""

    def surrogate(self, box: ParameterBox, aim: float, sketch_size: int) -> Workspace:
        """For choosing snapshots in a part of the range. It only guides, so no bound rests on it."""

    def shares(self, snapshot_plan: SnapshotPlan, start: int = 0) -> tuple[int, Iterator[Partition]]:
        """The number of shares from ``start`` on, and those shares."""

    def round_off(self, diagonals: Array, columns: Array) -> RoundOff:
        """From (term, vector) arrays: the sizes of the operator's diagonal, and of the residual's columns squared."""

    def basis(self, snapshot_plan: SnapshotPlan) -> Array:
        """The basis vectors themselves."""

    def wave(self, point: Array, snapshot_plan: SnapshotPlan, vector: Array) -> Wave:
        """The wave of a combination of `basis` vectors."""

    def measure(
        self, snapshot_plan: SnapshotPlan, basis: Sequence[Array] | None, points: Array, coefficients: Array
    ) -> MeasuredErrors:
        """Solve at the points, and compare with the basis times the coefficients (point, vector). No `ProjectedOperators` enter."""

    def pde_error(self, points: Array | None = None) -> PdeError | None:
        """Measure the discretization error at the points, or by default search the range. None if it cannot be."""

    def pde_norm(self, point: Array) -> tuple[float, float] | None:
        """The norm of the PDE's solution and the most that it may be, where that is known without a mesh."""

    def adjoint(self, point: Array) -> Adjoint:
        """With it, certification checks the load by other means."""

    def advice(self, error: PdeError, target: float) -> str:
        """One clause on what would bring that error towards the target."""

    def operators(self, solver: Any) -> Any:
        """The affine terms on whole vectors, for pyMOR: a `rbwave.truth.pymor_terms.PymorTerms`."""
