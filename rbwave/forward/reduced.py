"""A trained reduced model serves as a forward model, with exact derivatives and guaranteed error bounds."""

import json
import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rbwave.arrays import EPSILON, Array, Indices
from rbwave.errors import ConvergenceError, InputError, RbwaveWarning
from rbwave.forward.protocol import ErrorEstimate, ForwardModel, SharedBasis, TraceBatch, Wording, within_duration
from rbwave.online.evaluator import Evaluator
from rbwave.online.reduced import ErrorBounds
from rbwave.online.traces import Observer

if TYPE_CHECKING:
    from rbwave.problem.protocol import WaveProblem

#: The advised tolerance should bring the traces' relative bound down to this target, and at least by this factor.
_TARGET_BOUND = 0.005
_MIN_REDUCTION = 0.2
#: Round-off stops most trainings near this tolerance.
_FINEST_TOL = 1e-8
#: Samples that a delay may move are tried at this many places within a time step.
_PHASES = 8
#: One core does roughly this many multiplications a second.
_MULTIPLICATION_RATE = 1e10


def _locate(breaks: Array, times: Array) -> tuple[Array, Array]:
    """Return the cell of each time, and its local coordinate in [-1, 1]."""
    cells = np.searchsorted(breaks[1:-1], times, side="right")
    return cells, (times - breaks[cells]) * (2 / np.diff(breaks))[cells] - 1


def polynomial_sampling_gain(breaks: Array, degree: int, times: Array, counts: Array | float = 1.0) -> float:
    """Return the largest 2-norm of the samples of a piecewise polynomial whose L2 norm is 1.

    Each sample is taken ``counts`` times. The square of the result is the largest eigenvalue, over all cells, of the
    samples' Gram matrix in the cell's orthonormal Legendre basis.
    """
    cells, local = _locate(breaks, np.clip(times, 0.0, breaks[-1]))
    weights = counts * within_duration(times, breaks[-1]) / np.diff(breaks)[cells]
    values = np.polynomial.legendre.legvander(local, degree)
    values *= np.sqrt(np.outer(weights, 2 * np.arange(degree + 1) + 1))
    entries = [np.bincount(cells, first * second) for first in values.T for second in values.T]
    grams = np.transpose(entries).reshape(-1, degree + 1, degree + 1)
    return float(np.sqrt(np.linalg.eigvalsh(grams).max()))


class _PieceBasis(SharedBasis):
    """It holds the traces of one piece's reduced basis as piecewise polynomials in time."""

    def __init__(self, observer: Observer, receivers: Indices) -> None:
        self.observer = observer
        self.size = len(observer.outputs) * observer.system.size
        self._receivers = receivers
        self._breaks = observer.trace_space.splines.breaks
        nodes, weights = np.polynomial.legendre.leggauss(observer.trace_space.degree + 1)
        half_widths = np.diff(self._breaks)[:, None] / 2
        times = (self._breaks[:-1, None] + half_widths * (nodes + 1)).ravel()
        values = self.sample(times, slice(None)).swapaxes(0, 1)
        #: (receiver, basis trace, basis trace), in L2(0, duration).
        self.grams = (values * (half_widths * weights).ravel()) @ values.mT
        by_cell = values.reshape(*values.shape[:2], -1, len(nodes))
        #: (power, receiver, basis trace, cell), in the local coordinate and from the highest power down.
        self._polynomials = np.tensordot(np.linalg.inv(np.vander(nodes)), by_cell, (1, 3))

    def sample(self, times: Array, receivers: slice) -> Array:
        return self.observer.sampler(times, receivers=self._receivers[receivers])

    def evaluate(self, coefficients: Array, times: Array) -> Array:
        cells, local = _locate(self._breaks, times)
        cells = cells + self._polynomials.shape[-1] * np.arange(len(coefficients))[:, None]
        # This is Horner's scheme, on the cells of all points side by side.
        highest, *lower = (coefficients @ self._polynomials).reshape(*self._polynomials.shape[:2], -1)
        values = highest.take(cells, axis=1)
        for term in lower:
            values *= local
            values += term.take(cells, axis=1)
        return values.swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class _ReducedBatch(TraceBatch):
    basis: _PieceBasis
    solutions: ErrorBounds


class ReducedForwardModel(ForwardModel):
    """It presents a trained model to one fit. Each batch lies in one piece of the range."""

    kind = "reduced"
    wording = Wording(
        searched="trained",
        mesh="mesh",
        widen="train on a wider one",
        refine=f"train on a finer mesh, or in its place {Wording.refine}",
        bounded="the fast model's traces against those of its mesh",
    )

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._space = evaluator.observers[0].trace_space
        self._bases: dict[tuple[int, bytes], _PieceBasis] = {}
        self.label = evaluator.label
        self.box = evaluator.box
        self.names = self._space.names
        self.duration = float(self._space.knots[-1])
        # The problem itself takes long to load.
        self.time_unit = json.loads(evaluator.contents.problem_json).get("units", {}).get("time")
        self.spacing = self.duration / self._space.size
        self.complexity = sum(system.size for system in evaluator.systems)
        self.shared_size = evaluator.size
        largest = max(system.enclosure_size for system in evaluator.systems)
        self.seconds_per_point = (largest + 10) ** 3 / _MULTIPLICATION_RATE
        if evaluator.discretization_error is not None:
            kind = (evaluator.contents.training.discretization or {}).get("kind")
            self.training_error = ErrorEstimate(evaluator.discretization_error, evaluator.trace_errors, kind)

    @cached_property
    def problem(self) -> "WaveProblem":  # type: ignore[override]
        return self._evaluator.problem

    @property
    def title(self) -> str:
        return self._evaluator.problem.name

    @property
    def trace_floats(self) -> int:
        return (self._space.degree + 1) * len(self._space.splines.breaks)

    @cached_property
    def _compiled(self) -> bool:
        """A fit's scan makes about this many queries, which decides whether the kernels are worth loading."""
        return self._evaluator.worth_compiling(400 * len(self.box) + 20 * self.complexity)

    def partition(self, points: Array, workspace: int, derivatives: bool = False) -> list[slice | Indices]:
        if derivatives:
            workspace += self.shared_size**2
        return [rows for _, rows in self._evaluator.chunks(points, workspace)]

    def solve(self, points: Array, receivers: Indices) -> TraceBatch:
        observers = self._evaluator.observers
        piece = int(self._evaluator.locate(points[0])) if len(observers) > 1 else 0
        key = piece, receivers.tobytes()
        if key not in self._bases:
            self._bases[key] = _PieceBasis(observers[piece], receivers)
        self.counter.count += len(points)
        solutions = self._evaluator.solve(piece, points, self._compiled)
        return _ReducedBatch(points, receivers, self._bases[key], observers[piece].lifted(solutions), solutions)

    def derivatives(self, batch: TraceBatch) -> Array:
        assert isinstance(batch, _ReducedBatch)
        return batch.basis.observer.lifted_derivatives(batch.points, batch.solutions)

    def norms(self, batch: TraceBatch) -> Array:
        assert isinstance(batch, _ReducedBatch)
        return np.sqrt(np.abs(np.sum(batch.coefficients @ batch.basis.grams * batch.coefficients, axis=-1))).T

    def error_bounds(self, batch: TraceBatch) -> Array:
        assert isinstance(batch, _ReducedBatch)
        return batch.basis.observer.error_upper(batch.solutions)[:, batch.receivers]

    def sampling_gain(self, times: Array, counts: Array, movable: bool) -> float:
        breaks = self._space.splines.breaks
        phases = np.arange(_PHASES if movable else 1) / _PHASES * breaks[1]
        return max(polynomial_sampling_gain(breaks, self._space.degree, times - phase, counts) for phase in phases)

    def measure_error(self, point: Array) -> ErrorEstimate | None:
        try:
            # Training has already given the warnings about the problem and its mesh.
            with warnings.catch_warnings(action="ignore", category=RbwaveWarning):
                error = self._evaluator.pde_error_at(point)
        except (InputError, MemoryError, ConvergenceError):
            # A model may come from a larger machine, and the fit needs no full solve otherwise.
            return None
        if error is None:
            return None
        traces = None if error.traces is None else dict(zip(self.names, map(float, error.traces), strict=True))
        return ErrorEstimate(error.relative, traces, error.kind)

    def bound_advice(self, bound: float) -> str:
        training = self._evaluator.contents.training
        if not training.converged and training.stop_reason:
            return f"training stopped above its tolerance: {training.stop_reason}"
        tol = training.max_relative_error * min(_MIN_REDUCTION, _TARGET_BOUND / max(bound, EPSILON))
        return f"train again with --tol {10.0 ** math.floor(math.log10(max(tol, _FINEST_TOL))):g}"
