"""The check of a model's error bounds against independent truth solves."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat
from numbers import Integral
from typing import NamedTuple

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.certification.against_pde import discretization_errors, largest_mesh_error, largest_trace_errors
from rbwave.certification.certificate import Certificate
from rbwave.certification.certification_findings import PlottedSample, Sample, TraceCheck, TruthCheck
from rbwave.certification.check_points import LARGEST_BOUND, choose_points
from rbwave.certification.paths import ALLOWANCES, path_violations
from rbwave.certification.timing import measure_timings
from rbwave.certification.truth_checks import VIOLATIONS, truth_checks
from rbwave.errors import InputError, warn
from rbwave.models.trained import Model, evaluator_of
from rbwave.offline.training import versions
from rbwave.online.evaluator import Evaluator
from rbwave.online.reduced import ErrorBounds
from rbwave.progress import show_progress, track
from rbwave.truth.mesh_note import mesh_note, mesh_warning
from rbwave.truth.results import PdeError

_MAX_SAMPLES = 1000


class _TrueNorms(NamedTuple):
    """A truth solve has measured these norms at one point: ‖u − u_N‖, ‖u_N‖ and ‖u‖."""

    error: float
    reduced: float
    truth: float


class _CheckedPoint(NamedTuple):
    sample: Sample
    truth_norm: float
    #: These are the `_both_traces` at the recording's times. They are kept only if the report may plot them.
    traces: Array


def certify(model: Model, samples: int = 20, seed: int = 0, *, progress: bool = False) -> Certificate:
    """Check a model's error bounds against new truth solves, and the truth model against its problem.

    The points are the ends of the range, the points where the bound is largest, and seeded random ones. The true
    errors are measured from the waves, without the model's reduced matrices.

    Parameters
    ----------
    model : Model
        A trained model.
    samples : int
        The number of points, from 1 to 1000. There are more if the ends, the maxima and one in each piece need that.
    seed : int
        The seed of the random points.
    progress : bool
        Whether to show progress on standard error.

    Returns
    -------
    Certificate
        The findings, which are true if the model passed. A failed check raises nothing.

    Raises
    ------
    InputError
        If ``model`` is no `Model`, or ``samples`` or ``seed`` is no whole number in its range.

    Warns
    -----
    RbwaveWarning
        If the mesh is so coarse that the bounds mislead.

    Examples
    --------
    >>> certificate = rbwave.certify(rbwave.load("shot.h5"), samples=10)
    >>> certificate.passed
    True
    >>> certificate.save("report.html")
    """
    # This refuses anything but a model.
    evaluator_of(model)
    if not isinstance(samples, Integral) or not 1 <= samples <= _MAX_SAMPLES:
        raise InputError(f"samples={samples!r} is no number of points; give a whole number from 1 to {_MAX_SAMPLES}")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed={seed!r} is no seed; give a whole number, 0 or more")
    # A fresh model has nothing cached, so what is checked is what would be saved.
    model = copy.deepcopy(model)
    evaluator = evaluator_of(model)
    with show_progress(progress), np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        points, reasons = choose_points(evaluator, samples, seed)
        pieces = evaluator.locate(points)
        results: dict[int, _CheckedPoint] = {}
        for piece in np.unique(pieces):
            results |= _check_piece(model, piece, points, np.flatnonzero(pieces == piece), reasons)
        checked = [results[number].sample for number in range(len(points))]
        checks: list[TruthCheck] = []
        for number in track((0, len(points) - 1), "Checking the truth model", 2):
            mesh_error, _ = largest_mesh_error(evaluator, [checked[number]])
            new_checks = truth_checks(evaluator.truth, points[number], results[number].truth_norm, mesh_error)
            checks += new_checks
            failed = tuple(VIOLATIONS[check.name] for check in new_checks if check.holds is False)
            checked[number] = replace(checked[number], violations=checked[number].violations + failed)
        worst = reasons.index(LARGEST_BOUND)
        timings = measure_timings(model, points[worst])
    if note := mesh_note(*largest_mesh_error(evaluator, checked), largest_trace_errors(evaluator, checked), model.tol):
        warn(mesh_warning(evaluator.label, note))
    passed = not any(sample.violations for sample in checked)
    command = f"rbwave.certify(model, samples={samples}, seed={seed})"
    plotted = PlottedSample(worst, points[worst], *results[worst].traces)
    return Certificate(
        passed, tuple(checked), tuple(checks), note, timings, int(seed), versions(), command, model, plotted
    )


def _check_piece(
    model: Model, piece: int, points: Array, numbers: Indices, reasons: list[str]
) -> Iterator[tuple[int, _CheckedPoint]]:
    """Check the points of these ``numbers``, which all lie in one piece, and yield each result with its number."""
    evaluator = evaluator_of(model)
    stored = evaluator.contents.pieces[piece]
    solutions = stored.system.solve(points[numbers])
    basis = stored.basis.vectors if stored.basis else None
    measured = evaluator.truth.measure(stored.snapshot_plan, basis, points[numbers], solutions.small)
    pde_errors = discretization_errors(evaluator, points[numbers])
    squares = np.transpose([measured.error_squared, measured.reduced_squared, measured.truth_squared])
    for row, number in enumerate(numbers.tolist()):
        solution = ErrorBounds(solutions.rows[row : row + 1], stored.system)
        norms = _TrueNorms(*map(math.sqrt, squares[row]))
        checks = _check_traces(evaluator, piece, solution, measured.observed[row], pde_errors[row])
        sample = _check_wave(evaluator, points[number], reasons[number], solution, norms, pde_errors[row], checks)
        traces = _both_traces(evaluator, piece, solution, measured.observed[row], evaluator.trace_space.times)
        if math.isfinite(sample.error_upper):
            violations = path_violations(model, points[[number, number - 1]], number, solution, traces[1], checks)
            sample = replace(sample, violations=(*sample.violations, *violations))
        yield number, _CheckedPoint(sample, norms.truth, traces if reasons[number] == LARGEST_BOUND else np.empty(0))


def _both_traces(evaluator: Evaluator, piece: int, solution: ErrorBounds, observed: Array, times: Array) -> Array:
    """Return the truth model's and the reduced traces at one point, as (2, receiver, time)."""
    space = evaluator.truth.trace_space
    if not space.names:
        return np.empty((2, 0, len(times)))
    terms = [space.splines.evaluate(x.T, times, order).T for x, order in zip(observed, space.derivatives, strict=True)]
    observer = evaluator.observers[piece]
    truth = np.tensordot(solution.wave[0], terms, 1)
    reduced = np.tensordot(observer.lifted(solution)[0], observer.sampler(times), 1)
    return np.array([truth, reduced])


def _check_traces(
    evaluator: Evaluator, piece: int, solution: ErrorBounds, observed: Array, pde_error: PdeError | None
) -> tuple[TraceCheck, ...]:
    if not evaluator.trace_space.names:
        return ()
    times, weights = evaluator.trace_space.splines.quadrature()
    truth, reduced = _both_traces(evaluator, piece, solution, observed, times)
    norms = np.sqrt(truth**2 @ weights).tolist()
    errors = np.sqrt((truth - reduced) ** 2 @ weights).tolist()
    bounds = evaluator.observers[piece].error_upper(solution)[0].tolist()
    mesh_errors = repeat(None) if pde_error is None or pde_error.traces is None else pde_error.traces.tolist()
    return tuple(map(TraceCheck, evaluator.trace_space.names, norms, errors, bounds, mesh_errors))


def _check_wave(
    evaluator: Evaluator,
    point: Array,
    reason: str,
    solution: ErrorBounds,
    true: _TrueNorms,
    pde_error: PdeError | None,
    traces: tuple[TraceCheck, ...],
) -> Sample:
    """Compare the reduced ``solution`` at one point, and its bounds, with what the truth solve measured."""
    training = evaluator.contents.training
    terms = evaluator.contents.terms
    norm = float(solution.norm[0])
    lower, upper = (float(bound[0]) for bound in solution.bounds)
    slack = ALLOWANCES * solution.allowance[0]
    meets_pythagoras = abs(math.hypot(true.reduced, true.error) - true.truth) <= slack
    meets_tolerance = upper <= training.tol * norm
    # Each test is true when all is well, so that NaN fails it.
    tests = {
        "the true error is not below the upper bound": true.error <= upper,
        "the true error is not above the lower bound": lower <= true.error,
        "the norm is not that of the reduced wave": abs(norm - true.reduced) <= slack,
        "the reduced wave is not the truth's projection": meets_pythagoras or not terms.orthogonal,
        "the bound is above the tolerance that the model claims": meets_tolerance or not training.converged,
        "a trace's error is not below its bound": all(trace.true_error <= trace.error_upper for trace in traces),
    }
    mesh_error = terms.absolute_error(pde_error.relative, true.truth) if pde_error else None
    return Sample(
        parameters=evaluator.box.named(point),
        chosen_as=reason,
        norm=norm,
        error_lower=lower,
        true_error=true.error,
        error_upper=upper,
        error_upper_l2=upper * float(solution.plain[0]),
        pde_error=None if mesh_error is None else terms.combined_error(mesh_error, true.error),
        pde_error_kind=pde_error.kind if pde_error and mesh_error is not None else None,
        discretization_error=mesh_error,
        traces=traces,
        violations=tuple(name for name, holds in tests.items() if not holds),
        relative_discretization_error=pde_error.relative if pde_error else None,
    )
