"""Time stepping behind the contract of a truth model. docs/stepping-bound.md proves its stability factor."""

import math
import time as clock
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rbwave.arrays import EPSILON, Array
from rbwave.errors import InputError
from rbwave.machine import require_memory
from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.parameters.intervals import bounds
from rbwave.problem.tables.advice import set_key
from rbwave.truth.affine_terms import AffineTerms
from rbwave.truth.contract import TruthSolve, Wave
from rbwave.truth.results import MeasuredErrors, PdeError, RoundOff, SnapshotPlan, TraceSpace
from rbwave.truth.stepping.equation import Equation
from rbwave.truth.stepping.residual import Residual, StepPartition
from rbwave.truth.stepping.snapshot_store import Snapshots
from rbwave.truth.stepping.stepping_adjoint import SteppedAdjoint
from rbwave.truth.stepping.system import Assembly
from rbwave.truth.stepping.workspaces import SketchedVectors, WholeVectors

if TYPE_CHECKING:
    from rbwave.truth.pymor_terms import PymorTerms

_COARSER = f"shorten the duration, or {set_key('discretization.accuracy', 'a larger value')}"


class SteppingTruth:
    """Its vectors are the wave itself, as (time, unknown). It has one independent part."""

    def __init__(self, assembly: Assembly, stored: Mapping[str, Array] | None = None) -> None:
        self.assembly, self.problem, self.equation = assembly, assembly.problem, Equation(assembly.system, stored)
        self.unknowns, system = math.prod(self.equation.shape), assembly.system
        if not any(time.any() and space.any() for time, space in map(self.equation.load, self.equation.load_terms)):
            raise InputError(
                f"{self.problem.label}: the initial data and the sources are all zero; give some that are not"
            )
        ratios = ", ".join(f"{float(value)!r} / ({formula})" for formula, value in system.reference.items())
        self.terms = AffineTerms(
            self.problem.box,
            load=self.equation.load_terms,
            operator=self.equation.operator_terms,
            wave=("1",),
            stability=f"{self.equation.time.gain!r} * max({ratios})",
            plain=system.plain,
            weighted=assembly.weighted,
            reach=("1",),
            orthogonal=False,
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_snapshots"}

    @cached_property
    def _snapshots(self) -> Snapshots:
        return Snapshots(self.equation)

    @cached_property
    def _residual(self) -> Residual:
        return Residual(self.equation)

    def _require_memory(self, vectors: float) -> None:
        require_memory(vectors * self.unknowns, f"{self.problem.label}: a mesh of {self.unknowns:,} unknowns", _COARSER)

    @cached_property
    def trace_space(self) -> TraceSpace:
        time, system = self.equation.time, self.equation.system
        footprints = (system.receivers**2 @ (system.scale / system.lumped)).reshape(-1, 1)
        names = tuple(receiver.name for receiver in self.problem.receivers)
        return TraceSpace(names, self.problem.samples, time.knots, time.order - 1, time.size, (0,), footprints)

    def stored(self, with_basis: bool) -> dict[str, Array]:
        return self.assembly.stored | self.equation.stored

    def _check_solver(self, solver: Any) -> None:
        if getattr(solver, "name", solver) != "direct":
            raise InputError(f'{self.problem.label}: only method = "very-weak" has a choice of solvers; leave it out')

    def solve(self, point: Array, solver: Any = "direct") -> TruthSolve:
        self._check_solver(solver)
        self.assembly.check_point(point)
        self._require_memory(1.5)
        start = clock.perf_counter()
        vector = self.equation.solve(point)
        seconds = clock.perf_counter() - start
        return TruthSolve(self.assembly.wave(point, vector), self.equation.norm(vector), "stepping", 0, (), seconds)

    def norm(self, point: Array) -> float:
        return math.hypot(*map(self.equation.norm, self.equation.solve_steps(point)))

    def surrogate(self, box: ParameterBox, aim: float, sketch_size: int) -> SketchedVectors:
        self._require_memory(3)
        if sketch_size == 1:
            self._snapshots.clear()
        return SketchedVectors(self._residual, self._snapshots, sketch_size)

    def _basis_runs(self, snapshot_plan: SnapshotPlan) -> Iterator[tuple[slice, Array]]:
        bases = self._snapshots.combined(snapshot_plan.points, snapshot_plan.accuracy, snapshot_plan.combination)
        return zip(self._snapshots.runs(len(snapshot_plan.points)), bases, strict=True)

    def shares(self, snapshot_plan: SnapshotPlan, start: int = 0) -> tuple[int, Iterator[StepPartition]]:
        time, count = self.equation.time, len(self._snapshots.runs(len(snapshot_plan.points))) - start

        def shares() -> Iterator[StepPartition]:
            value, integral = None, None
            for number, (rows, basis) in enumerate(self._basis_runs(snapshot_plan)):
                if number >= start:
                    yield StepPartition(self._residual, rows, basis, value, integral)
                gained = math.sqrt(time.step) * basis[:: time.order].sum(axis=0)
                value, integral = time.end_value(basis), gained if integral is None else integral + gained

        return count, shares() if count else iter(())

    @cached_property
    def _most_stability(self) -> float:
        """Over the range. A user's mass may be least anywhere inside it."""
        ratios = (value / bounds(text, self.terms.box)[0] for text, value in self.equation.system.reference.items())
        return self.equation.time.gain * max(ratios)

    def round_off(self, diagonals: Array, columns: Array) -> RoundOff:
        sizes = self._most_stability * (self._residual.term_norms[:, None] + 8 * np.sqrt(columns))
        return RoundOff((2 * EPSILON * sizes) ** 2, 8 * EPSILON, EPSILON * self.equation.time.size**2)

    def basis(self, snapshot_plan: SnapshotPlan) -> Array:
        size = snapshot_plan.combination.shape[1]
        require_memory(size * self.unknowns, f"keeping {size} basis vectors", "train without --keep-basis")
        vectors = np.empty((size, *self.equation.shape))
        for rows, basis in self._basis_runs(snapshot_plan):
            vectors[:, rows] = basis.transpose(2, 0, 1)
        return vectors

    def wave(self, point: Array, snapshot_plan: SnapshotPlan, vector: Array) -> Wave:
        return self.assembly.wave(point, vector.reshape(self.equation.shape))

    def _reduced_runs(
        self, snapshot_plan: SnapshotPlan, basis: Sequence[Array] | None, coefficients: Array
    ) -> Iterator[Array]:
        """The reduced waves, as (row, unknown, point) for each run of some split of the steps."""
        if basis is None:
            combination = snapshot_plan.combination @ coefficients.T
            return self._snapshots.combined(snapshot_plan.points, snapshot_plan.accuracy, combination)
        require_memory((len(coefficients) + 2) * self.unknowns, "checking the kept basis", "certify with fewer samples")
        waves = np.zeros((len(coefficients), *self.equation.shape))
        for weights, vector in zip(coefficients.T, basis, strict=True):
            for wave, weight in zip(waves, weights, strict=True):
                wave += weight * vector
        return iter([waves.transpose(1, 2, 0)])

    def measure(
        self, snapshot_plan: SnapshotPlan, basis: Sequence[Array] | None, points: Array, coefficients: Array
    ) -> MeasuredErrors:
        equation, squares, first = self.equation, np.zeros((3, len(points))), 0
        exact = self._snapshots.kept(points, 0.1 * snapshot_plan.accuracy)
        observed = np.empty((len(points), 1, len(self.trace_space.names), equation.time.size))
        for reduced in self._reduced_runs(snapshot_plan, basis, coefficients):
            rows = slice(first, first := first + len(reduced))
            for number, solution in enumerate(exact):
                own, approximate = solution[rows], reduced[:, :, number]
                squares[:, number] += [equation.norm(each) ** 2 for each in (own - approximate, approximate, own)]
                observed[number, 0, :, rows] = equation.time.to_splines(equation.observe(own)).T
        self._snapshots.clear()
        return MeasuredErrors(squares[0], squares[1], squares[2], observed)

    def pde_error(self, points: Array | None = None) -> PdeError | None:
        return self.assembly.pde_error(points)

    def pde_norm(self, point: Array) -> None:
        return None

    def adjoint(self, point: Array) -> SteppedAdjoint:
        self._require_memory(5)
        return SteppedAdjoint(self.assembly, self.equation, point)

    def advice(self, error: PdeError, target: float) -> str:
        return self.assembly.advice(error, target)

    def _flat_wave(self, point: Array, column: Array) -> Wave:
        return self.assembly.wave(point, column.reshape(self.equation.shape))

    def _flat_norm(self, point: Array, column: Array) -> float:
        return self.equation.norm(column.reshape(self.equation.shape))

    def _workspace(self) -> WholeVectors:
        return WholeVectors(self._residual)

    def operators(self, solver: Any) -> "PymorTerms":
        from rbwave.truth.pymor_terms import PymorTerms
        from rbwave.truth.stepping.stepping_operators import pymor_operators

        self._check_solver(solver)
        self._require_memory(2 + len(self.terms.load))
        operator, load, output, own, energy = pymor_operators(self.equation, self.problem.samples)
        return PymorTerms(operator, load, output, own, own, energy, self._flat_wave, self._flat_norm, self._workspace)
