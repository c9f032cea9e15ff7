"""Batches of queries, in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.online.reduced import ReducedSystem, Solutions
from rbwave.online.traces import Observer, Traces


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


def solve_in_chunks(
    system: ReducedSystem, points: Array, extra: int, compiled: bool, label: str
) -> Iterator[tuple[slice, Solutions]]:
    length = system.chunk_length(extra)
    for rows in (slice(start, start + length) for start in range(0, len(points), length)):
        solutions = system.solve(points[rows], compiled)
        if not np.isfinite(solutions.allowance + solutions.loose).all():
            raise broken_model(label)
        yield rows, solutions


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
    values = np.empty((1 + len(names), len(points), samples.shape[1]))
    bounds = np.empty((len(points), len(recording.names)))
    extra = bounds.shape[1] + (observer.system.size**2 if derivatives else 0)
    for rows, solutions in solve_in_chunks(observer.system, points, extra, compiled, label):
        np.matmul(observer.lifted(points[rows], solutions), samples, out=values[0, rows])
        bounds[rows] = observer.error_upper(points[rows], solutions)
        if derivatives:
            np.matmul(
                observer.lifted_derivatives(points[rows], solutions).swapaxes(0, 1),
                samples,
                out=values[1:, rows],
            )
    values = values.reshape(len(values), *shape, *observer.samples.shape[1:])
    slopes = dict(zip(names, values[1:], strict=True)) if derivatives else None
    return Traces(recording.times, recording.names, values[0], bounds.reshape(*shape, bounds.shape[1]), slopes)
