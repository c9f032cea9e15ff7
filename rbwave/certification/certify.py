"""Checking a model's enclosures against independent truth solves."""

import math
from numbers import Integral

import numpy as np

from rbwave.arrays import Array
from rbwave.certification.against_pde import discretization_errors
from rbwave.certification.certificate import Certificate, Sample, TraceCheck
from rbwave.certification.choice import choose_points
from rbwave.certification.measurement import Measured, measure
from rbwave.certification.timing import measure_timings
from rbwave.errors import InputError
from rbwave.offline.training import versions
from rbwave.online.model import Model
from rbwave.online.reduced import Solutions
from rbwave.progress import show_progress

_MOST_SAMPLES = 1000


def certify(model: Model, samples: int = 20, seed: int = 0, *, progress: bool = False) -> Certificate:
    """Check the enclosure at the ends of the range, where the bound is largest, and at seeded random points.

    There are ``samples`` points in all, or as many more as those named ones need.
    """
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, not {type(model).__name__}; read a file with rbwave.load")
    if not isinstance(samples, Integral) or not 1 <= samples <= _MOST_SAMPLES:
        raise InputError(f"samples={samples!r} is no number of points; give a whole number from 1 to {_MOST_SAMPLES}")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed={seed!r} is no seed; give a whole number, 0 or more")
    # A fresh model has nothing cached, so what is checked is what would be saved.
    model = Model(model._contents.without_caches(), model._label)
    contents, truth = model._contents, model._truth
    with show_progress(progress), np.errstate(invalid="ignore", over="ignore"):
        points, reasons = choose_points(contents.system, samples, seed)
        solutions = contents.system.solve(points)
        measured = measure(truth, contents.recipe, contents.basis, points, solutions.small)
        discretization = discretization_errors(model, points, np.sqrt(measured.truth_squared))
        traces = _check_traces(model, points, solutions, measured)
        checked = tuple(
            _sample(
                model,
                number,
                points[number],
                reasons[number],
                solutions,
                measured,
                discretization[number],
                traces[number],
            )
            for number in range(len(points))
        )
        pictured = reasons.index("largest bound")
        truth_traces = measured.truth_traces(truth, pictured, points[pictured], truth.sample_times)
        reduced_traces = np.empty_like(truth_traces)
        if len(reduced_traces):
            lifted = model._observer.lifted(points, solutions)[pictured]
            reduced_traces = np.tensordot(lifted, model._observer.samples, 1)
        timings = measure_timings(model, points[pictured])
    passed = not any(sample.violations for sample in checked)
    command = f"rbwave.certify(model, samples={samples}, seed={seed})"
    return Certificate(
        passed,
        checked,
        timings,
        int(seed),
        versions(),
        command,
        model,
        pictured,
        truth_traces,
        reduced_traces,
    )


def _check_traces(
    model: Model, points: Array, solutions: Solutions, measured: Measured
) -> list[tuple[TraceCheck, ...]]:
    names, truth = model._contents.recording.names, model._truth
    if not names:
        return [()] * len(points)
    observer, (times, weights) = model._observer, truth.time.splines.quadrature()
    sampler, bounds, checks = observer.sampler(times), observer.error_upper(points, solutions), []
    for number, lifted in enumerate(observer.lifted(points, solutions)):
        exact = measured.truth_traces(truth, number, points[number], times)
        norms, errors = (np.sqrt(each**2 @ weights) for each in (exact, exact - np.tensordot(lifted, sampler, 1)))
        checks.append(tuple(map(TraceCheck, names, norms.tolist(), errors.tolist(), bounds[number].tolist())))
    return checks


def _sample(
    model: Model,
    number: int,
    point: Array,
    reason: str,
    solutions: Solutions,
    measured: Measured,
    discretization: tuple[float, str] | None,
    traces: tuple[TraceCheck, ...],
) -> Sample:
    norm, (lower, upper) = float(solutions.norm[number]), (float(bound[number]) for bound in solutions.bounds)
    error, true_norm = math.sqrt(measured.error_squared[number]), math.sqrt(measured.reduced_squared[number])
    truth_norm, slack = math.sqrt(measured.truth_squared[number]), 4 * solutions.allowance[number]
    # Each test is true when all is well, so that NaN fails it.
    tests = {
        "the true error is not below the upper bound": error <= upper,
        "the true error is not above the lower bound": lower <= error,
        "the norm is not that of the reduced wave": abs(norm - true_norm) <= slack,
        "the reduced wave is not the truth's projection": abs(math.hypot(true_norm, error) - truth_norm) <= slack,
        "the bound is above the tolerance that the model claims": upper <= model.tol * norm or not model.converged,
        "a trace's error is not below its bound": all(trace.true_error <= trace.error_upper for trace in traces),
    }
    distance, kind = discretization or (None, None)
    return Sample(
        parameters=model._medium.named(point),
        chosen_as=reason,
        norm=norm,
        error_lower=lower,
        true_error=error,
        error_upper=upper,
        error_upper_l2=upper * float(model._medium.plain_factor(point)),
        # u_N lies in the trial space, to which the truth model's error is orthogonal.
        pde_error=None if distance is None else math.hypot(distance, error),
        pde_error_kind=kind,
        discretization_error=distance,
        traces=traces,
        violations=tuple(name for name, holds in tests.items() if not holds),
    )
