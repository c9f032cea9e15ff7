"""Time stepping fulfils the contract of a truth model here. docs/stepping-bound.md proves its stability factor."""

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
from rbwave.truth.stepping.system import LESS_ACCURACY, Assembly
from rbwave.truth.stepping.workspaces import SketchedVectors, WholeVectors

if TYPE_CHECKING:
    from rbwave.truth.pymor_terms import PymorTerms

#: Advice on a given mesh assumes this order of convergence, adds a margin, and refines by a limited factor.
_ASSUMED_ORDER = 4
_ADVICE_MARGIN = 1.1
_MAX_ADVISED_FACTOR = 4.0


class SteppingTruth:
    """This truth model solves M ü + D u̇ + K u = F by discontinuous Galerkin steps in time.

    A vector holds the coefficients of u itself, as (steps · order, unknown). `rbwave.truth.contract.Truth` describes
    the methods.
    """

    def __init__(self, assembly: Assembly, stored: Mapping[str, Array] | None = None) -> None:
        self.assembly = assembly
        self.problem = assembly.problem
        self.system = system = assembly.system
        self.equation = Equation(system, stored)
        self.unknowns = system.unknowns
        if not any(time.any() and space.any() for time, space in self.equation.loads.values()):
            raise InputError(
                f"{self.problem.label}: the initial data and the sources are all zero; give some that are not"
            )
        ratios = ", ".join(f"{float(value)!r} / ({formula})" for formula, value in system.reference.items())
        self.terms = AffineTerms(
            self.problem.box,
            load=self.equation.load_terms,
            operator=self.equation.operator_terms,
            wave=("1",),
            stability=f"{self.system.time.gain!r} * max({ratios})",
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
        """Refuse to go on unless this many whole space-time vectors fit in memory."""
        what = f"{self.problem.label}: a mesh of {self.unknowns:,} unknowns"
        require_memory(vectors * self.unknowns, what, f"shorten the duration, or {LESS_ACCURACY}")

    @cached_property
    def trace_space(self) -> TraceSpace:
        system = self.system
        time = system.time
        footprints = (system.receivers**2 @ (system.scale / system.lumped)).reshape(-1, 1)
        names = self.problem.trace_names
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
        return TruthSolve(self.assembly.wave(point, vector), self.system.norm(vector), "stepping", 0, (), seconds)

    def norm(self, point: Array) -> float:
        return math.hypot(*map(self.system.norm, self.equation.solve_steps(point)))

    def surrogate(self, box: ParameterBox, tolerance: float, sketch_size: int) -> SketchedVectors:
        self._require_memory(3)
        if sketch_size == 1:
            self._snapshots.clear()
        return SketchedVectors(self._residual, self._snapshots, sketch_size)

    def partitions(self, snapshot_plan: SnapshotPlan, start: int = 0) -> tuple[int, Iterator[StepPartition]]:
        time = self.system.time
        count = len(self._snapshots.blocks(len(snapshot_plan.points))) - start

        def partitions() -> Iterator[StepPartition]:
            value = integral = None
            for number, (rows, basis) in enumerate(self._snapshots.combined(snapshot_plan, snapshot_plan.combination)):
                if number >= start:
                    yield StepPartition(self._residual, rows, basis, value, integral)
                value = time.end_value(basis)
                # Only the constant Legendre polynomial of each step adds to the integral over the block.
                increment = math.sqrt(time.step) * basis[:: time.order].sum(axis=0)
                integral = increment if integral is None else integral + increment

        return count, partitions() if count else iter(())

    @cached_property
    def _max_stability(self) -> float:
        """Bound the stability factor over the range. A user's mass may be smallest anywhere inside it."""
        ratios = (value / bounds(text, self.terms.box)[0] for text, value in self.system.reference.items())
        return self.system.time.gain * max(ratios)

    def round_off(self, diagonals: Array, columns: Array) -> RoundOff:
        sizes = self._max_stability * (self._residual.term_norms[:, None] + 8 * np.sqrt(columns))
        # This is a first-order model of the round-off. docs/stepping-bound.md says what it covers.
        term_weights = (2 * EPSILON * sizes) ** 2
        return RoundOff(term_weights, rounding=8 * EPSILON, floor=EPSILON * self.system.time.size**2)

    def basis(self, snapshot_plan: SnapshotPlan) -> Array:
        size = snapshot_plan.combination.shape[1]
        require_memory(size * self.unknowns, f"keeping {size} basis vectors", "train without --keep-basis")
        vectors = np.empty((size, *self.equation.shape))
        for rows, basis in self._snapshots.combined(snapshot_plan, snapshot_plan.combination):
            vectors[:, rows] = basis.transpose(2, 0, 1)
        return vectors

    def wave(self, point: Array, snapshot_plan: SnapshotPlan, vector: Array) -> Wave:
        return self._flat_wave(point, vector)

    def _reduced_blocks(
        self, snapshot_plan: SnapshotPlan, basis: Sequence[Array] | None, coefficients: Array
    ) -> Iterator[tuple[slice, Array]]:
        """Yield the rows of blocks of steps, and there the reduced waves as (row, unknown, point)."""
        if basis is None:
            return self._snapshots.combined(snapshot_plan, snapshot_plan.combination @ coefficients.T)
        require_memory((len(coefficients) + 2) * self.unknowns, "checking the kept basis", "certify with fewer samples")
        waves = np.zeros((len(coefficients), *self.equation.shape))
        for weights, vector in zip(coefficients.T, basis, strict=True):
            for wave, weight in zip(waves, weights, strict=True):
                wave += weight * vector
        return iter([(slice(0, self.system.time.size), waves.transpose(1, 2, 0))])

    def measure(
        self, snapshot_plan: SnapshotPlan, basis: Sequence[Array] | None, points: Array, coefficients: Array
    ) -> MeasuredErrors:
        system = self.system
        solutions = self._snapshots.kept(points, 0.1 * snapshot_plan.accuracy)
        squares = np.zeros((3, len(points)))
        observed = np.empty((len(points), 1, len(self.trace_space.names), system.time.size))
        for rows, waves in self._reduced_blocks(snapshot_plan, basis, coefficients):
            for number, solution in enumerate(solutions):
                exact = solution[rows]
                reduced = waves[:, :, number]
                squares[:, number] += [system.norm(wave) ** 2 for wave in (exact - reduced, reduced, exact)]
                observed[number, 0, :, rows] = system.time.to_splines(system.observe(exact)).T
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
        if not self.problem.mesh_given:
            return f"{set_key('discretization.accuracy', f'{target:.1g} or less')}, and smooth any rough data"
        factor = _ADVICE_MARGIN * max(error.largest / target, 1.0) ** (1 / _ASSUMED_ORDER)
        return self.assembly.mesh_advice(min(factor, _MAX_ADVISED_FACTOR), target)

    def _flat_wave(self, point: Array, column: Array) -> Wave:
        return self.assembly.wave(point, column.reshape(self.equation.shape))

    def _flat_norm(self, point: Array, column: Array) -> float:
        return self.system.norm(column.reshape(self.equation.shape))

    def _workspace(self) -> WholeVectors:
        return WholeVectors(self._residual)

    def operators(self, solver: Any) -> "PymorTerms":
        from rbwave.truth.pymor_terms import PymorTerms
        from rbwave.truth.stepping.stepping_operators import pymor_operators

        self._check_solver(solver)
        self._require_memory(2 + len(self.terms.load))
        operator, load, output, march, mass = pymor_operators(self.equation, self.problem.samples)
        return PymorTerms(operator, load, output, march, march, mass, self._flat_wave, self._flat_norm, self._workspace)
