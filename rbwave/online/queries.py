"""Batches of queries, in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.machine import parallel_map, require_memory
from rbwave.online.reduced import ReducedSystem, Solutions
from rbwave.online.traces import Observer, Traces

#: Queries whose traces one core computes at a time.
_TRACE_CHUNK = 1280


@dataclass(frozen=True, eq=False, slots=True)
class Answer:
    """Numbers for one query, and arrays of the query's shape for a batch.

    ``error_lower ≤ ‖u - u_N‖ ≤ error_upper``, where u is the truth model's wave. The norm is L2 over space
    and time. With layers it is weighted by (first layer's speed / local speed)².
    """

    norm: float | Array
    error_lower: float | Array
    error_upper: float | Array
    #: A bound in the plain L2 norm. Without layers it equals ``error_upper``.
    error_upper_l2: float | Array
    #: (…, N): the reduced solution.
    coefficients: Array


def broken_model(label: str) -> InputError:
    return InputError(f"{label}: the reduced matrix is not positive definite, so there is no bound; train again")


def _solve(system: ReducedSystem, points: Array, compiled: bool, label: str) -> Solutions:
    solutions = system.solve(points, compiled)
    if not np.isfinite(solutions.allowance + solutions.loose).all():
        raise broken_model(label)
    return solutions


def solve_in_chunks(
    system: ReducedSystem, points: Array, extra: int, compiled: bool, label: str
) -> Iterator[tuple[slice, Solutions]]:
    length = system.chunk_length(extra)
    for rows in (slice(start, start + length) for start in range(0, len(points), length)):
        yield rows, _solve(system, points[rows], compiled, label)


def answer_batch(system: ReducedSystem, points: Array, label: str, compiled: bool = True) -> Answer:
    shape, points = points.shape[:-1], points.reshape(-1, points.shape[-1])
    figures, coefficients = np.empty((4, len(points))), np.empty((len(points), system.size))
    for rows, solutions in solve_in_chunks(system, points, 0, compiled, label):
        figures[0, rows], figures[1:3, rows], coefficients[rows] = (
            solutions.norm,
            solutions.bounds,
            solutions.small,
        )
    figures[3] = figures[2] * (system.medium.plain_factor(points) if system.medium.layered else 1.0)
    norm, lower, upper, plain = figures.reshape(4, *shape) if shape else figures[:, 0].tolist()
    return Answer(norm, lower, upper, plain, coefficients.reshape(*shape, system.size))


def trace_batch(observer: Observer, points: Array, label: str, derivatives: bool, compiled: bool = True) -> Traces:
    shape, points = points.shape[:-1], points.reshape(-1, points.shape[-1])
    recording, samples = observer.recording, observer.samples.reshape(len(observer.samples), -1)
    names = list(observer.system.medium.ranges) if derivatives else []
    require_memory((1 + len(names)) * len(points) * samples.shape[1], f"{label}: the batch of traces", "split it")
    values = np.empty((1 + len(names), len(points), samples.shape[1]))
    bounds = np.empty((len(points), len(recording.names)))
    extra = bounds.shape[1] + (observer.system.size**2 if derivatives else 0)
    length = min(_TRACE_CHUNK, observer.system.chunk_length(extra))

    def fill(start: int) -> None:
        rows = slice(start, start + length)
        solutions = _solve(observer.system, points[rows], compiled, label)
        np.matmul(observer.lifted(points[rows], solutions), samples, out=values[0, rows])
        bounds[rows] = observer.error_upper(points[rows], solutions)
        if derivatives:
            slopes = observer.lifted_derivatives(points[rows], solutions)
            np.matmul(slopes.swapaxes(0, 1), samples, out=values[1:, rows])

    list(parallel_map(fill, range(0, len(points), length)))
    values = values.reshape(len(values), *shape, *observer.samples.shape[1:])
    slopes = dict(zip(names, values[1:], strict=True)) if derivatives else None
    return Traces(recording.times, recording.names, values[0], bounds.reshape(*shape, bounds.shape[1]), slopes)
