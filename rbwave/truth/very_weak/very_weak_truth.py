"""The very weak discretization implements the contract of a truth model."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from rbwave.arrays import EPSILON, Array
from rbwave.machine import parallel_map, require_memory
from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.problem import Problem
from rbwave.progress import task, track
from rbwave.truth.contract import TruthSolve
from rbwave.truth.results import MeasuredErrors, PdeError, RoundOff, SnapshotPlan, TraceSpace
from rbwave.truth.very_weak.accuracy.comparison import PdeComparison
from rbwave.truth.very_weak.accuracy.estimate import advice, discretization_error
from rbwave.truth.very_weak.accuracy.mesh_search import choose_mesh
from rbwave.truth.very_weak.blocks.block import Block
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.modal_wave import ModalAdjoint, ModalWave
from rbwave.truth.very_weak.reduction.measurement import measure
from rbwave.truth.very_weak.reduction.mode_partitions import ModePartition, partition_modes
from rbwave.truth.very_weak.reduction.mode_survey import ModeSurvey
from rbwave.truth.very_weak.reduction.mode_workspace import ModeWorkspace, surrogate_workspace
from rbwave.truth.very_weak.solvers.modal import solution_norm

if TYPE_CHECKING:
    from rbwave.truth.pymor_terms import PymorTerms

#: The round-off allowance grants each reduced entry this many ulps. tests/offline checks it in extended precision.
_ULPS = 2.0
#: The modes that training leaves out may take this fraction of the tolerance.
_UNLOADED_FRACTION = 0.05


class VeryWeakTruth:
    """This is a `rbwave.truth.contract.Truth` whose vectors are test functions w, partitioned by modes.

    The wave is u = B* w with B* = ∂tt − c² Δ, and w solves (B* w, B* v) = load(v) for all test functions v.

    The argument ``stored`` holds the arrays that the method `stored` returned for this problem, as a model file keeps
    them. A problem without a mesh gets one that is accurate over its parameter range and at the ``points``.
    """

    def __init__(
        self, problem: Problem, stored: Mapping[str, Array] | None = None, points: Array | None = None
    ) -> None:
        choice = None if problem.has_mesh else choose_mesh(problem, points)
        self.problem = choice.problem if choice else problem
        self._error: PdeError | None = choice.error if choice else None
        self.discretization = Discretization(self.problem, stored)
        self._medium = self.discretization.medium
        self._time = self.discretization.time
        self.terms = replace(self._medium.terms, box=problem.box)
        self.unknowns = self.discretization.unknowns

    def _whole(self, vectors: float = 0) -> Block:
        """Return all modes, but refuse before any work if they cannot fit in memory beside this many vectors."""
        self.discretization.require_memory(vectors)
        with task("Integrating the data"):
            return self.discretization.whole

    @cached_property
    def trace_space(self) -> TraceSpace:
        return TraceSpace(
            names=tuple(receiver.name for receiver in self.problem.receivers),
            samples=self.problem.samples,
            knots=self._time.splines.knots,
            degree=self.problem.degree,
            size=self._time.size,
            derivatives=tuple(term.time_derivative for term in self._medium.wave_terms),
            footprints=self.discretization.receivers.footprints,
        )

    def stored(self, with_basis: bool) -> dict[str, Array]:
        self._whole()
        return self.discretization.portable_loads | (self.discretization.portable_modes if with_basis else {})

    def solve(self, point: Array, solver: Any = "direct") -> TruthSolve:
        from rbwave.truth.very_weak.solvers.registry import make_solver

        chosen = make_solver(solver) if isinstance(solver, str) else solver
        self._whole(1.5)
        start = time.perf_counter()
        solved = chosen.solve_wave(self.discretization, self._medium.speeds(point))
        return replace(solved, seconds=time.perf_counter() - start)

    def norm(self, point: Array) -> float:
        return solution_norm(self.discretization.whole, self._medium.speeds(point))

    @cached_property
    def _survey(self) -> ModeSurvey:
        with task("Surveying the modes"):
            return ModeSurvey(self._whole(), self._medium)

    def surrogate(self, box: ParameterBox, tolerance: float, sketch_size: int) -> ModeWorkspace:
        return surrogate_workspace(self.discretization, self._survey, _UNLOADED_FRACTION * tolerance, sketch_size)

    def _partition(self, snapshot_plan: SnapshotPlan, modes: Array, unreached: Array) -> ModePartition:
        block = self.discretization.whole.select(modes)
        plan = replace(snapshot_plan, modes=modes)
        return ModePartition(block, self._medium, self.discretization.receivers, plan, unreached)

    def partitions(self, snapshot_plan: SnapshotPlan, start: int = 0) -> tuple[int, Iterator[ModePartition]]:
        self._whole()
        groups = partition_modes(self.discretization, snapshot_plan.modes)[start:]
        unreached = self._survey.unreached_load(snapshot_plan.modes)
        # Only the last partition brings in the load on the modes outside the basis.
        loads = (unreached if modes is groups[-1] else unreached[:0] for modes in groups)
        return len(groups), map(partial(self._partition, snapshot_plan), groups, loads)

    def round_off(self, diagonals: Array, columns: Array) -> RoundOff:
        medium = self._medium
        time_space = self._time
        box = self.terms.box
        points = np.vstack([box.ends, box.middle])
        coefficients = self.terms.operator_coefficients.values(points)
        sizes = np.sqrt(coefficients @ diagonals)
        growth = np.linalg.norm(sizes, axis=1) + np.max(coefficients @ np.sqrt(columns) / sizes, axis=1)
        growth = np.max(growth * medium.low[0] / medium.speeds(points)[:, 0]) + time_space.resolution
        weights = (_ULPS * EPSILON * growth) ** 2 * diagonals
        return RoundOff(weights, EPSILON * time_space.resolution, time_space.noise + EPSILON * medium.contrast**2)

    def basis(self, snapshot_plan: SnapshotPlan) -> Array:
        whole = self._whole()
        size = snapshot_plan.combination.shape[1]
        shape = size, whole.time.size, len(snapshot_plan.modes) * whole.columns_per_mode
        require_memory(np.prod(shape, dtype=float), f"keeping {size} basis vectors", "train without --keep-basis")
        vectors = np.empty(shape)
        groups = partition_modes(self.discretization, snapshot_plan.modes)
        blocks = (self._partition(snapshot_plan, modes, np.empty((0, 0))) for modes in groups)
        parts = parallel_map(ModePartition.basis, blocks)
        for part, modes in zip(track(parts, "Forming the basis", len(groups)), groups, strict=True):
            vectors[:, :, whole.columns(np.searchsorted(snapshot_plan.modes, modes))] = part
        return vectors

    def wave(self, point: Array, snapshot_plan: SnapshotPlan, vector: Array) -> ModalWave:
        whole = self._whole(3)
        full = np.zeros(whole.shape)
        full[:, whole.columns(snapshot_plan.modes)] = vector
        return ModalWave(self.discretization, self._medium.speeds(point), full)

    def measure(
        self, snapshot_plan: SnapshotPlan, basis: Sequence[Array] | None, points: Array, coefficients: Array
    ) -> MeasuredErrors:
        return measure(self.discretization, snapshot_plan, basis, points, coefficients)

    @cached_property
    def _comparison(self) -> PdeComparison:
        return PdeComparison(self.discretization)

    def pde_error(self, points: Array | None = None) -> PdeError | None:
        self._whole()
        if points is None:
            return self._error or discretization_error(self.discretization)
        return self._comparison.over(points)

    def pde_norm(self, point: Array) -> tuple[float, float] | None:
        return self._comparison.pde_norm(self._medium.speeds(point))

    def adjoint(self, point: Array) -> ModalAdjoint:
        return ModalAdjoint(cast(ModalWave, self.solve(point).wave))

    def advice(self, error: PdeError, target: float) -> str:
        return advice(self.discretization, error, target)

    def operators(self, solver: Any) -> "PymorTerms":
        from rbwave.truth.very_weak.pymor.very_weak_terms import pymor_terms

        self._whole(2 + len(self.problem.layers))
        return pymor_terms(self.discretization, solver)
