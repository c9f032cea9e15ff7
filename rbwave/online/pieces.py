"""Batches of queries on all pieces of a range, in bounded memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.errors import InputError
from rbwave.machine import parallel_map, require_memory
from rbwave.online.reduced import ErrorBounds, ReducedSystem, relative
from rbwave.online.traces import Observer, Traces
from rbwave.truth.results import TraceSpace

#: Queries whose traces one core computes at a time.
_TRACE_CHUNK = 1280
#: Below this norm, the squares of a wave's errors underflow.
_LEAST_NORM = 1e-140


@dataclass(frozen=True, eq=False, slots=True)
class Answer:
    """Numbers for one query, and arrays of the query's shape for a batch.

    ``error_lower ≤ ‖u - u_N‖ ≤ error_upper``, where u is the truth model's wave. The norm is L2 over space
    and time, weighted where the material varies.
    """

    norm: float | Array
    error_lower: float | Array
    error_upper: float | Array
    #: A bound in the plain L2 norm. In one material it equals ``error_upper``.
    error_upper_l2: float | Array
    #: (…, N): the reduced solution in the basis of the point's piece, filled up with zeros.
    coefficients: Array


class Pieces:
    """Reduced systems that tile the range, with their outputs. Points are checked arrays (…, parameter)."""

    def __init__(
        self, systems: Sequence[ReducedSystem], outputs: Sequence[Array], trace_space: TraceSpace, label: str
    ) -> None:
        #: Messages start with the label.
        self.systems, self.outputs, self.trace_space, self.label = systems, outputs, trace_space, label
        self.box = systems[0].terms.box
        #: The largest N.
        self.size = max(system.size for system in systems)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out cached properties, a subclass's too: a truth model is large, and cannot always be pickled."""
        kind = type(self)
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(kind, name, None), cached_property)
        }

    @cached_property
    def observers(self) -> list[Observer]:
        """One for each piece."""
        if not self.trace_space.names:
            raise InputError(f"{self.label}: the problem has no receivers; add a [[receiver]] table and train again")
        return [Observer(system, self.trace_space, own) for system, own in zip(self.systems, self.outputs, strict=True)]

    def worth_compiling(self, queries: int) -> bool:
        return any(system.worth_compiling(queries) for system in self.systems)

    def broken(self) -> InputError:
        return InputError(
            f"{self.label}: the reduced matrix is not positive definite, so there is no bound; train again"
        )

    def locate(self, points: Array) -> Indices:
        """The number of each point's piece."""
        numbers = np.full(points.shape[:-1], -1)
        for number, system in reversed(list(enumerate(self.systems))):
            low, high = system.box.ends
            numbers[np.all((low <= points) & (points <= high), axis=-1)] = number
        if np.any(numbers < 0):
            raise InputError(f"{self.label}: no piece of the model covers this point; train again")
        return numbers

    def chunks(self, points: Array, extra: int = 0, most: int = 2**30) -> list[tuple[int, Any]]:
        """Points (query, parameter) in runs that can hold ``extra`` floats each: a piece's number and their rows."""
        length = min(most, *(system.chunk_length(extra) for system in self.systems))
        if len(self.systems) == 1:
            return [(0, slice(start, start + length)) for start in range(0, len(points), length)]
        numbers = self.locate(points)
        groups = [(int(number), np.flatnonzero(numbers == number)) for number in np.unique(numbers)]
        return [(number, rows[at : at + length]) for number, rows in groups for at in range(0, len(rows), length)]

    def solve(self, piece: int, points: Array, compiled: bool = True) -> ErrorBounds:
        found = self.systems[piece].solve(points, compiled)
        if not np.isfinite(found.allowance + found.loose).all():
            raise self.broken()
        if np.any((found.norm + found.gap < _LEAST_NORM) & found.load.any(axis=1)):
            raise InputError(
                f"{self.label}: the wave is too small here for its error to be bounded; choose other units"
            )
        return found

    def figures(self, points: Array) -> Array:
        """The norm and both bounds, as (3, query). They are NaN where the model is broken."""
        figures = np.empty((3, len(points)))
        for piece, rows in self.chunks(points):
            found = self.systems[piece].solve(points[rows])
            figures[:, rows] = found.norm, *found.bounds
        return figures

    def relative_upper_bounds(self, points: Array) -> Array:
        """Infinite where the model is broken."""
        norms, _, upper = self.figures(points)
        return relative(upper, norms)

    def answer(self, points: Array, compiled: bool = True) -> Answer:
        shape, points = points.shape[:-1], points.reshape(-1, points.shape[-1])
        figures, coefficients = np.empty((4, len(points))), np.zeros((len(points), self.size))
        for piece, rows in self.chunks(points):
            found = self.solve(piece, points[rows], compiled)
            lower, upper = found.bounds
            figures[:, rows] = found.norm, lower, upper, upper * found.plain
            coefficients[rows, : found.system.size] = found.small
        norm, lower, upper, plain = figures.reshape(4, *shape) if shape else figures[:, 0].tolist()
        return Answer(norm, lower, upper, plain, coefficients.reshape(*shape, self.size))

    def traces(self, points: Array, derivatives: bool = False, compiled: bool = True) -> Traces:
        shape, points = points.shape[:-1], points.reshape(-1, points.shape[-1])
        observers, trace_space, names = self.observers, self.trace_space, list(self.box.ranges) if derivatives else []
        receivers, width = len(trace_space.names), len(trace_space.names) * trace_space.samples
        require_memory((1 + len(names)) * len(points) * width, f"{self.label}: the batch of traces", "split it")
        values, bounds = np.empty((1 + len(names), len(points), width)), np.empty((len(points), receivers))

        def fill(chunk: tuple[int, Any]) -> None:
            piece, rows = chunk
            observer, found = observers[piece], self.solve(piece, points[rows], compiled)
            samples, weights = observer.samples.reshape(-1, width), observer.lifted(found)[None]
            if derivatives:
                weights = np.vstack([weights, observer.lifted_derivatives(points[rows], found).swapaxes(0, 1)])
            if isinstance(rows, slice):
                np.matmul(weights, samples, out=values[:, rows])
            else:
                values[:, rows] = weights @ samples
            bounds[rows] = observer.error_upper(found)

        list(parallel_map(fill, self.chunks(points, receivers + derivatives * self.size**2, _TRACE_CHUNK)))
        values = values.reshape(len(values), *shape, receivers, trace_space.samples)
        slopes = dict(zip(names, values[1:], strict=True)) if derivatives else None
        return Traces(trace_space.times, trace_space.names, values[0], bounds.reshape(*shape, receivers), slopes)
