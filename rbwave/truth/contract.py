"""A truth model must offer this interface. Training, queries, plots and certification know nothing else of it.

A point is an array of parameter values, in the order of ``terms.box``. A vector is an array whose layout only the truth
model knows. The wave is the solution field in space and time, and a trace is a receiver's time signal, that is, an
output. To whiten a functional is to transform it so that its 2-norm is its dual norm.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from rbwave.arrays import Array, Indices
from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.protocol import WaveProblem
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
    """This is the result of one truth solve. `Solution` describes the fields that it passes on to users."""

    wave: Wave
    norm: float
    solver: str
    iterations: int
    residuals: tuple[float, ...]
    seconds: float = 0.0
    #: This is false if the solver returns another approximation than the truth solution. The truth model's
    #: discretization error then does not apply to ``wave``.
    is_truth: bool = True


class Workspace(Protocol):
    """A greedy grows a basis on these vectors in memory: the whole truth model's, or a cheap surrogate's."""

    #: These become `SnapshotPlan.modes`.
    modes: Indices
    #: This safety factor, at most 1, multiplies the greedy's tolerance. A residual bound that meets the product here
    #: should meet the tolerance itself on the whole truth model.
    trust: float
    #: Projecting all partitions takes about this many times as long as choosing the snapshots here.
    pass_cost: float

    def snapshot(self, point: Array, accuracy: float) -> tuple[Array, float]:
        """Return the solution, to this relative accuracy, and its wave's norm."""

    def product(self, vector: Array) -> Array:
        """Multiply by the matrix of the fixed product, which does not depend on the parameters."""

    def gram(self, vector: Array) -> Array:
        """Multiply by the matrix of the wave's norm. Only terms that are not orthogonal need this."""

    def loads(self) -> Array:
        """Return the load's terms f_l, stacked."""

    def images(self, vector: Array) -> Iterable[Array]:
        """Apply each of the operator's terms A_q to the vector."""

    def whiten(self, functionals: Array) -> Array:
        """Transform stacked loads or images so that their 2-norm is the dual norm of `AffineTerms.stability`."""


@runtime_checkable
class ExactWorkspace(Workspace, Protocol):
    """This workspace holds all that a solution has, so the partitions need not be projected."""

    #: This is the triangular factor of the whitened load's terms where the workspace's vectors are zero.
    unreached: Array

    def observe(self, vector: Array) -> Array:
        """Return the vector's traces, as (wave term, receiver, B-spline in time)."""


class Partition(Protocol):
    """This block of the unknowns fits in memory with a whole basis on it. It can be sent to a worker."""

    def project(self) -> ProjectedOperators:
        """Project the truth model onto the basis, on this partition. The results of all partitions add up."""


class Truth(Protocol):
    """A truth model is a problem discretized on its mesh."""

    @property
    def problem(self) -> WaveProblem:
        """This is the problem, with the mesh that is used."""

    @property
    def terms(self) -> AffineTerms:
        """These terms say how the equation depends on the parameters."""

    @property
    def unknowns(self) -> int:
        """A solution has this many unknowns in space and time."""

    @property
    def trace_space(self) -> TraceSpace:
        """Traces are written in this space."""

    def stored(self, with_basis: bool) -> dict[str, Array]:
        """Return what a model file must hold beside the problem, for this truth model to be built again."""

    def solve(self, point: Array, solver: Any = "direct") -> TruthSolve:
        """Solve at the point. ``solver`` is a name, or comes from `rbwave.solver`."""

    def norm(self, point: Array) -> float:
        """Solve for the wave's norm alone, without ever holding the whole solution."""

    def surrogate(self, box: ParameterBox, tolerance: float, sketch_size: int) -> Workspace:
        """Return a workspace for choosing snapshots in a part of the range, to a relative tolerance.

        A larger ``sketch_size`` makes it more faithful. It only guides, so no bound rests on it.
        """

    def partitions(self, snapshot_plan: SnapshotPlan, start: int = 0) -> tuple[int, Iterator[Partition]]:
        """Return the number of partitions from number ``start`` on, and those partitions, in a fixed order."""

    def round_off(self, diagonals: Array, columns: Array) -> RoundOff:
        """Return the truth model's part of the allowance for round-off, for basis vectors v_j.

        ``diagonals[q, j]`` is |v_jᵀ A_q v_j|, and has no rows unless the terms are orthogonal. ``columns[q, j]`` is
        the squared norm of the whitened A_q v_j.
        """

    def basis(self, snapshot_plan: SnapshotPlan) -> Array:
        """Solve the snapshots again, and return the basis vectors, stacked."""

    def wave(self, point: Array, snapshot_plan: SnapshotPlan, vector: Array) -> Wave:
        """Return the wave of a combination of `basis` vectors."""

    def measure(
        self, snapshot_plan: SnapshotPlan, basis: Sequence[Array] | None, points: Array, coefficients: Array
    ) -> MeasuredErrors:
        """Solve at the points, and compare with the basis times the coefficients (point, vector).

        No `ProjectedOperators` enter, so this checks the reduced model independently.
        """

    def pde_error(self, points: Array | None = None) -> PdeError | None:
        """Measure the discretization error at the points, or by default over the range. Return None if impossible."""

    def pde_norm(self, point: Array) -> tuple[float, float] | None:
        """Return the norm of the PDE's solution and an upper bound on it, if those are known without a mesh."""

    def adjoint(self, point: Array) -> Adjoint:
        """Solve the adjoint problem, with which certification checks the load by other means."""

    def advice(self, error: PdeError, target: float) -> str:
        """Return one clause on what would bring that error towards the target."""

    def operators(self, solver: Any) -> Any:
        """Return the affine terms on whole vectors, as `rbwave.truth.pymor_terms.PymorTerms`."""
