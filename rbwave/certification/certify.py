"""Checking a model's enclosures against independent truth solves."""

import copy
import math
from collections.abc import Iterator
from numbers import Integral

import numpy as np

from rbwave.arrays import Array
from rbwave.certification.against_pde import discretization_errors
from rbwave.certification.certificate import Certificate
from rbwave.certification.choice import choose_points
from rbwave.certification.findings import Pictured, Sample, TraceCheck
from rbwave.certification.timing import measure_timings
from rbwave.errors import InputError
from rbwave.models.trained import Model, evaluator_of
from rbwave.offline.training import versions
from rbwave.online.evaluator import Evaluator
from rbwave.online.reduced import Enclosures
from rbwave.progress import show_progress
from rbwave.truth.results import Measured

_MOST_SAMPLES = 1000


def certify(model: Model, samples: int = 20, seed: int = 0, *, progress: bool = False) -> Certificate:
    """Check the enclosure at the ends of the range, where the bound is largest, and at seeded random points.

    There are ``samples`` points in all, or as many more as those named ones need.
    """
    evaluator_of(model)
    if not isinstance(samples, Integral) or not 1 <= samples <= _MOST_SAMPLES:
        raise InputError(f"samples={samples!r} is no number of points; give a whole number from 1 to {_MOST_SAMPLES}")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed={seed!r} is no seed; give a whole number, 0 or more")
    # A fresh model has nothing cached, so what is checked is what would be saved.
    model = copy.deepcopy(model)
    evaluator = evaluator_of(model)
    with show_progress(progress), np.errstate(invalid="ignore", over="ignore"):
        points, reasons = choose_points(evaluator, samples, seed)
        numbers, results = evaluator.locate(points), {}
        for piece in np.unique(numbers):
            rows = np.flatnonzero(numbers == piece)
            results |= zip(
                rows, _check_piece(evaluator, piece, points[rows], [reasons[row] for row in rows]), strict=True
            )
        pictured = reasons.index("largest bound")
        timings = measure_timings(model, points[pictured])
    checked = tuple(results[row][0] for row in range(len(points)))
    passed = not any(sample.violations for sample in checked)
    command = f"rbwave.certify(model, samples={samples}, seed={seed})"
    shown = Pictured(pictured, points[pictured], *results[pictured][1])
    return Certificate(passed, checked, timings, int(seed), versions(), command, model, shown)


def _traces(evaluator: Evaluator, piece: int, found: Enclosures, observed: Array, times: Array) -> Array:
    """The truth's and the reduced traces at one point, as (2, receiver, time)."""
    recorder = evaluator.truth.recorder
    if not recorder.names:
        return np.empty((2, 0, len(times)))
    pairs, observer = zip(observed, recorder.derivatives, strict=True), evaluator.observers[piece]
    exact = np.tensordot(found.wave[0], [recorder.splines.evaluate(part.T, times, order).T for part, order in pairs], 1)
    return np.array([exact, np.tensordot(observer.lifted(found)[0], observer.sampler(times), 1)])


def _check_piece(
    evaluator: Evaluator, number: int, points: Array, reasons: list[str]
) -> Iterator[tuple[Sample, Array]]:
    """For each point its sample, and its `_traces` at the recording's times."""
    piece, recorder = evaluator.contents.pieces[number], evaluator.recorder
    found, (times, weights) = piece.system.solve(points), recorder.splines.quadrature()
    measured = evaluator.truth.measure(piece.recipe, piece.basis and piece.basis.vectors, points, found.small)
    discretization = discretization_errors(evaluator, points, np.sqrt(measured.truth_squared))
    for row, (point, observed) in enumerate(zip(points, measured.observed, strict=True)):
        one = Enclosures(found.rows[row : row + 1], piece.system)
        exact, reduced = _traces(evaluator, number, one, observed, times)
        norms, errors = (np.sqrt(each**2 @ weights).tolist() for each in (exact, exact - reduced))
        bounds = evaluator.observers[number].error_upper(one)[0].tolist() if recorder.names else []
        checks = tuple(map(TraceCheck, recorder.names, norms, errors, bounds))
        sample = _sample(evaluator, row, point, reasons[row], found, measured, discretization[row], checks)
        yield sample, _traces(evaluator, number, one, observed, recorder.times)


def _sample(
    evaluator: Evaluator,
    number: int,
    point: Array,
    reason: str,
    found: Enclosures,
    measured: Measured,
    discretization: tuple[float, str] | None,
    traces: tuple[TraceCheck, ...],
) -> Sample:
    training, orthogonal = evaluator.contents.training, evaluator.contents.terms.orthogonal
    norm, (lower, upper) = float(found.norm[number]), (float(bound[number]) for bound in found.bounds)
    error, true_norm = math.sqrt(measured.error_squared[number]), math.sqrt(measured.reduced_squared[number])
    truth_norm, slack = math.sqrt(measured.truth_squared[number]), 4 * found.allowance[number]
    projects = not orthogonal or abs(math.hypot(true_norm, error) - truth_norm) <= slack
    # Each test is true when all is well, so that NaN fails it.
    tests = {
        "the true error is not below the upper bound": error <= upper,
        "the true error is not above the lower bound": lower <= error,
        "the norm is not that of the reduced wave": abs(norm - true_norm) <= slack,
        "the reduced wave is not the truth's projection": projects,
        "the bound is above the tolerance that the model claims": upper <= training.tol * norm
        or not training.converged,
        "a trace's error is not below its bound": all(trace.true_error <= trace.error_upper for trace in traces),
    }
    distance, kind = discretization or (None, None)
    return Sample(
        parameters=evaluator.box.named(point),
        chosen_as=reason,
        norm=norm,
        error_lower=lower,
        true_error=error,
        error_upper=upper,
        error_upper_l2=upper * float(found.plain[number]),
        pde_error=None if distance is None else math.hypot(distance, error) if orthogonal else distance + error,
        pde_error_kind=kind,
        discretization_error=distance,
        traces=traces,
        violations=tuple(name for name, holds in tests.items() if not holds),
    )
