"""Answer batches of queries on all pieces of a parameter range, in bounded memory."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbwave.arrays import Array, Indices, slices
from rbwave.errors import InputError
from rbwave.machine import parallel_map, require_memory
from rbwave.online.reduced import ErrorBounds, ReducedSystem, relative, without_caches
from rbwave.online.traces import Observer, Traces
from rbwave.truth.results import TraceSpace

#: One core computes the traces of this many queries at a time.
_TRACE_CHUNK = 1280
#: Below this norm, the squares of a wave's errors underflow.
MIN_NORM = 1e-140


@dataclass(frozen=True, eq=False, slots=True)
class Answer:
    """`Model.query` returns the reduced solution u_N with a two-sided a posteriori bound on its error.

    ``error_lower ≤ ‖u - u_N‖ ≤ error_upper`` holds, where u is the truth model's wave. The norm is L2 over space and
    time, weighted where the material varies. One query gives floats, and a batch gives arrays of its own shape.

    Attributes
    ----------
    norm : float or ndarray
        The norm ‖u_N‖.
    error_lower, error_upper : float or ndarray
        The bounds, in the units of ``norm``. They do not include the discretization error.
    error_upper_l2 : float or ndarray
        An upper bound in the plain L2 norm. In one material it equals ``error_upper``.
    coefficients : ndarray, shape (..., N)
        The reduced solution in the basis of the point's piece, padded with zeros to `Model.size`.
    """

    norm: float | Array
    error_lower: float | Array
    error_upper: float | Array
    error_upper_l2: float | Array
    coefficients: Array


class PiecewiseSystem:
    """The boxes of these reduced systems tile a range. Points are checked arrays, and messages start with ``label``."""

    def __init__(self, systems: Sequence[ReducedSystem], label: str = "model") -> None:
        self.systems = systems
        self.label = label
        self.box = systems[0].terms.box
        #: This is the largest N.
        self.size = max(system.size for system in systems)
        self._ranges = [list(system.box.ranges.values()) for system in systems]

    __getstate__ = without_caches

    def worth_compiling(self, queries: int) -> bool:
        return any(system.worth_compiling(queries) for system in self.systems)

    def piece_at(self, coordinates: Iterable[Any]) -> Any:
        """Return the number of the first piece that holds a point, given a float or an array for each parameter.

        Floats stay clear of NumPy, which would take longer than a single query.
        """
        number = 0
        unplaced = True
        for ranges in self._ranges:
            outside = False
            for value, (low, high) in zip(coordinates, ranges, strict=True):
                outside = outside | (value < low) | (value > high)
            unplaced = unplaced & outside
            if unplaced is False:
                return number
            number = number + unplaced
        if np.any(unplaced):
            raise InputError(f"{self.label}: no piece of the model covers this point; train again")
        return number

    def locate(self, points: Array) -> Indices:
        """Return the number of the piece of each point (…, parameter)."""
        return self.piece_at(np.moveaxis(points, -1, 0))

    def chunks(self, points: Array, extra: int = 0, max_length: int = 2**30) -> list[tuple[int, Any]]:
        """Group points (query, parameter) as pairs of a piece's number and rows. Each may hold ``extra`` floats."""
        length = min(max_length, *(system.chunk_length(extra) for system in self.systems))
        if len(self.systems) == 1:
            return [(0, rows) for rows in slices(len(points), length)]
        numbers = self.locate(points)
        groups = {int(number): np.flatnonzero(numbers == number) for number in np.unique(numbers)}
        return [(number, rows[part]) for number, rows in groups.items() for part in slices(len(rows), length)]

    def solve(self, piece: int, points: Array, compiled: bool = True) -> ErrorBounds:
        """Solve at points (query, parameter) of one piece, and raise `InputError` where no bound holds."""
        solved = self.systems[piece].solve(points, compiled)
        if not np.isfinite(solved.allowance + solved.residual_bound).all():
            raise InputError(
                f"{self.label}: the reduced matrix is not positive definite, so there is no bound; train again"
            )
        if np.any((solved.norm + solved.gap < MIN_NORM) & solved.load.any(axis=1)):
            raise InputError(
                f"{self.label}: the wave is too small here for its error to be bounded; choose other units"
            )
        return solved

    def _unchecked(self, points: Array) -> ErrorBounds:
        """Return the norm, gap, Δ and allowance alone. They are NaN where the model is broken."""
        scalars = np.empty((len(points), 4))
        for piece, rows in self.chunks(points):
            scalars[rows] = self.systems[piece].solve(points[rows]).rows[:, :4]
        return ErrorBounds(scalars, self.systems[0])

    def figures(self, points: Array) -> Array:
        """Return the norm and both bounds, as (3, query). They are NaN where the model is broken."""
        solved = self._unchecked(points)
        return np.array([solved.norm, *solved.bounds])

    def relative_upper_bounds(self, points: Array) -> Array:
        """Return ``error_upper / norm``, which is infinite where the model is broken."""
        norms, _, upper = self.figures(points)
        return relative(upper, norms)

    def relative_residual_bounds(self, points: Array) -> Array:
        """Return Δ / ‖u_M‖, which is infinite where the model is broken."""
        solved = self._unchecked(points)
        return relative(solved.residual_bound, np.hypot(solved.norm, solved.gap))

    def answer(self, points: Array, compiled: bool = True) -> Answer:
        """Answer the queries at points (…, parameter)."""
        shape = points.shape[:-1]
        points = points.reshape(-1, points.shape[-1])
        figures = np.empty((4, len(points)))
        coefficients = np.zeros((len(points), self.size))
        for piece, rows in self.chunks(points):
            solved = self.solve(piece, points[rows], compiled)
            lower, upper = solved.bounds
            figures[:, rows] = solved.norm, lower, upper, upper * solved.plain
            coefficients[rows, : solved.system.size] = solved.small
        norm, lower, upper, plain = figures.reshape(4, *shape) if shape else figures[:, 0].tolist()
        return Answer(norm, lower, upper, plain, coefficients.reshape(*shape, self.size))


class Pieces(PiecewiseSystem):
    """A piecewise system gives traces too if it has each piece's `ProjectedOperators.outputs`."""

    def __init__(
        self, systems: Sequence[ReducedSystem], outputs: Sequence[Array], trace_space: TraceSpace, label: str
    ) -> None:
        super().__init__(systems, label)
        self.outputs = outputs
        self.trace_space = trace_space

    @cached_property
    def observers(self) -> list[Observer]:
        """Each piece has one observer."""
        if not self.trace_space.names:
            raise InputError(f"{self.label}: the problem has no receivers; add a [[receiver]] table and train again")
        pairs = zip(self.systems, self.outputs, strict=True)
        return [Observer(system, self.trace_space, outputs) for system, outputs in pairs]

    def traces(self, points: Array, derivatives: bool = False, compiled: bool = True) -> Traces:
        """Return the traces at points (…, parameter)."""
        shape = points.shape[:-1]
        points = points.reshape(-1, points.shape[-1])
        observers = self.observers
        space = self.trace_space
        names = list(self.box.ranges) if derivatives else []
        receivers = len(space.names)
        width = receivers * space.samples
        require_memory((1 + len(names)) * len(points) * width, f"{self.label}: the batch of traces", "split it")
        values = np.empty((1 + len(names), len(points), width))
        bounds = np.empty((len(points), receivers))

        def fill(chunk: tuple[int, Any]) -> None:
            piece, rows = chunk
            observer = observers[piece]
            solved = self.solve(piece, points[rows], compiled)
            samples = observer.samples.reshape(-1, width)
            weights = observer.lifted(solved)[None]
            if derivatives:
                weights = np.vstack([weights, observer.lifted_derivatives(points[rows], solved).swapaxes(0, 1)])
            if isinstance(rows, slice):
                np.matmul(weights, samples, out=values[:, rows])
            else:
                values[:, rows] = weights @ samples
            bounds[rows] = observer.error_upper(solved)

        extra = receivers + (self.size**2 if derivatives else 0)
        list(parallel_map(fill, self.chunks(points, extra, _TRACE_CHUNK)))
        values = values.reshape(len(values), *shape, receivers, space.samples)
        slopes = dict(zip(names, values[1:], strict=True)) if derivatives else None
        return Traces(space.times, space.names, values[0], bounds.reshape(*shape, receivers), slopes)
