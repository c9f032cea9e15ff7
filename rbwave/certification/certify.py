"""Checking a model's enclosures against independent truth solves."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat
from numbers import Integral
from typing import NamedTuple

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.certification.against_pde import Distance, discretization_errors, largest_mesh_error, largest_trace_errors
from rbwave.certification.certificate import Certificate
from rbwave.certification.certification_findings import PlottedSample, Sample, TraceCheck, TruthCheck
from rbwave.certification.check_points import choose_points
from rbwave.certification.paths import path_violations
from rbwave.certification.timing import measure_timings
from rbwave.certification.truth_checks import VIOLATIONS, truth_checks
from rbwave.errors import InputError, warn
from rbwave.models.trained import Model, evaluator_of
from rbwave.offline.training import versions
from rbwave.online.evaluator import Evaluator
from rbwave.online.reduced import ErrorBounds
from rbwave.progress import show_progress, track
from rbwave.truth.mesh_note import mesh_note, mesh_warning
from rbwave.truth.results import MeasuredErrors

_MOST_SAMPLES = 1000


class _Checked(NamedTuple):
    sample: Sample
    #: The truth solution's.
    norm: float
    #: `_traces` at the recording's times, if the sample may be pictured.
    traces: Array


def certify(model: Model, samples: int = 20, seed: int = 0, *, progress: bool = False) -> Certificate:
    """Check the enclosure at the ends of the range, where the bound is largest, and at seeded random points.

    There are ``samples`` points in all, or as many more as those named ones and one in each piece need.
    """
    evaluator_of(model)
    if not isinstance(samples, Integral) or not 1 <= samples <= _MOST_SAMPLES:
        raise InputError(f"samples={samples!r} is no number of points; give a whole number from 1 to {_MOST_SAMPLES}")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed={seed!r} is no seed; give a whole number, 0 or more")
    # A fresh model has nothing cached, so what is checked is what would be saved.
    model = copy.deepcopy(model)
    evaluator = evaluator_of(model)
    with show_progress(progress), np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        points, reasons = choose_points(evaluator, samples, seed)
        numbers, results = evaluator.locate(points), dict[int, _Checked]()
        for piece in np.unique(numbers):
            results |= _check_piece(model, piece, points, np.flatnonzero(numbers == piece), reasons)
        checked, own = [results[row].sample for row in range(len(points))], list[TruthCheck]()
        for row in track((0, len(points) - 1), "Checking the truth model", 2):
            mesh_error = largest_mesh_error(evaluator, [checked[row]])[0]
            own += (found := truth_checks(evaluator.truth, points[row], results[row].norm, mesh_error))
            failed = tuple(VIOLATIONS[check.name] for check in found if check.holds is False)
            checked[row] = replace(checked[row], violations=checked[row].violations + failed)
        shown = reasons.index("largest bound")
        timings = measure_timings(model, points[shown])
    if note := mesh_note(*largest_mesh_error(evaluator, checked), largest_trace_errors(evaluator, checked), model.tol):
        warn(mesh_warning(evaluator.label, note))
    passed = not any(sample.violations for sample in checked)
    command = f"rbwave.certify(model, samples={samples}, seed={seed})"
    pictured = PlottedSample(shown, points[shown], *results[shown].traces)
    return Certificate(
        passed, tuple(checked), tuple(own), note, timings, int(seed), versions(), command, model, pictured
    )


def _traces(evaluator: Evaluator, piece: int, found: ErrorBounds, observed: Array, times: Array) -> Array:
    """The truth's and the reduced traces at one point, as (2, receiver, time)."""
    trace_space = evaluator.truth.trace_space
    if not trace_space.names:
        return np.empty((2, 0, len(times)))
    pairs, observer = zip(observed, trace_space.derivatives, strict=True), evaluator.observers[piece]
    exact = np.tensordot(
        found.wave[0], [trace_space.splines.evaluate(part.T, times, order).T for part, order in pairs], 1
    )
    return np.array([exact, np.tensordot(observer.lifted(found)[0], observer.sampler(times), 1)])


def _check_piece(
    model: Model, number: int, all_points: Array, rows: Indices, reasons: list[str]
) -> Iterator[tuple[int, _Checked]]:
    """For each of the rows that lie in this piece."""
    evaluator, points = evaluator_of(model), all_points[rows]
    piece, trace_space = evaluator.contents.pieces[number], evaluator.trace_space
    found, (times, weights) = piece.system.solve(points), trace_space.splines.quadrature()
    measured = evaluator.truth.measure(
        piece.snapshot_plan, piece.basis.vectors if piece.basis else None, points, found.small
    )
    discretization = discretization_errors(evaluator, points, np.sqrt(measured.truth_squared).tolist())
    for row, (place, point, observed) in enumerate(zip(rows.tolist(), points, measured.observed, strict=True)):
        one = ErrorBounds(found.rows[row : row + 1], piece.system)
        exact, reduced = _traces(evaluator, number, one, observed, times)
        norms, errors = (np.sqrt(each**2 @ weights).tolist() for each in (exact, exact - reduced))
        bounds = evaluator.observers[number].error_upper(one)[0].tolist() if trace_space.names else []
        distance = discretization[row]
        mesh_errors = repeat(None) if distance is None or distance.traces is None else distance.traces.tolist()
        checks = tuple(map(TraceCheck, trace_space.names, norms, errors, bounds, mesh_errors))
        sample = _sample(evaluator, row, point, reasons[place], found, measured, distance, checks)
        traces = _traces(evaluator, number, one, observed, trace_space.times)
        if math.isfinite(sample.error_upper):
            others = path_violations(model, all_points[[place, place - 1]], place, one, traces[1], checks)
            sample = replace(sample, violations=(*sample.violations, *others))
        kept = traces if reasons[place] == "largest bound" else np.empty(0)
        yield place, _Checked(sample, math.sqrt(measured.truth_squared[row]), kept)


def _sample(
    evaluator: Evaluator,
    number: int,
    point: Array,
    reason: str,
    found: ErrorBounds,
    measured: MeasuredErrors,
    discretization: Distance | None,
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
    distance, kind, relative, _ = discretization or (None,) * 4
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
        relative_discretization_error=relative,
    )
