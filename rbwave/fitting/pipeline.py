"""The pipeline runs a fit from start to end: the search, the ranges, the posterior and the review."""

from typing import Any

import numpy as np

from rbwave.errors import warn
from rbwave.fitting import review
from rbwave.fitting.acquisition import position_warnings
from rbwave.fitting.best_fit import best_fit
from rbwave.fitting.conclusions import conclude, search_warnings
from rbwave.fitting.data import Measurement, measurement_of
from rbwave.fitting.discrepancy import DiscrepancyCriterion
from rbwave.fitting.findings import FitDiagnostics
from rbwave.fitting.mesh_errors import mesh_errors
from rbwave.fitting.nuisance import nuisance_findings
from rbwave.fitting.options import Options
from rbwave.fitting.posterior import Posterior
from rbwave.fitting.ranges import Widening, extent, widening
from rbwave.fitting.result import Fit
from rbwave.fitting.waveforms import Waveforms
from rbwave.forward.protocol import ForwardModel, within_duration


def _extra_variance(criterion: DiscrepancyCriterion) -> float:
    """Return the variance of white noise that the posterior allows for, although the residual does not show it."""
    misfit = criterion.misfit
    hidden = max(0.0, (misfit.options.noise or 0.0) ** 2 - criterion.min_misfit**2)
    variance = hidden / (misfit.samples.counts.sum() * len(misfit.waveforms.names))
    if misfit.max_delay and criterion.optimum.delay_equivalent is not None:
        # Along that valley, the model's own errors would pass for information.
        variance += min(1.0, criterion.best.error[0]) ** 2 / 3
    return variance


def _warn_of_unused_samples(measurement: Measurement, duration: float) -> None:
    times = measurement.times
    if outside := np.count_nonzero(~within_duration(times, duration)):
        warn(
            f"{measurement.label}: the times run from {times[0]:g} to {times[-1]:g}, and the model's from 0 to "
            f"{duration:g}; the {outside} samples outside are left out"
        )


def fit_traces(model: ForwardModel, traces: Any, options: Options) -> Fit:
    """Fit a forward model to anything that `Model.fit` takes as its traces, and issue the fit's warnings."""
    options.check(model.duration)
    options.check_start(model.box)
    measurement = measurement_of(traces, model, options)
    names = tuple(measurement.channels.values())
    solves = model.solves
    found = best_fit(measurement, Waveforms(model, names), options)
    optimum = found.optimum
    misfit = optimum.misfit
    count = misfit.parameter_count

    mesh = mesh_errors(model, names, None)
    if options.measure_mesh and found.finished:
        with found.interruptible():
            mesh = mesh_errors(model, names, optimum.point)
    allowed_errors = mesh.allowed(names)
    criterion = DiscrepancyCriterion(optimum, optimum.within_bin_cost(measurement), allowed_errors.values())
    posterior = Posterior(optimum, _extra_variance(criterion))
    poor = review.is_poor(criterion)
    conclusions = conclude(found, criterion, posterior, poor)

    noise = max(options.noise or 0.0, criterion.likely_noise())
    ends = extent(criterion, noise, misfit.dimension if options.fits_shift else count)
    limits = misfit.to_values(np.pad(ends, ((0, 0), (0, misfit.dimension - ends.shape[1]))))
    if found.exact:
        # Real solves have confirmed the intervals, while the ranges come from the linearization alone.
        limits[:, :count] = np.sort(np.vstack([limits[:, :count], conclusions.intervals.ends]), axis=0)[[0, -1]]

    deviations = np.sqrt(np.diag(posterior.covariance))[:count]
    correlation = np.clip(posterior.covariance[:count, :count] / np.outer(deviations, deviations), -1.0, 1.0)
    np.fill_diagonal(correlation, 1.0)

    widened = Widening() if poor else widening(criterion, noise, ends[:, :count])
    faults: tuple[str, ...] = ()
    # The residual of an unfinished fit would be blamed on the data.
    if found.finished:
        with found.interruptible():
            faults = tuple(review.data_warnings(measurement, criterion, poor, ends))
    notes = (
        *search_warnings(found, conclusions),
        *position_warnings(measurement.recordings, model, optimum.point),
        *faults,
        *review.model_warnings(criterion, mesh, widened),
    )
    if options.shift is None and options.window is None:
        _warn_of_unused_samples(measurement, model.duration)
    for note in notes:
        warn(note)
    return Fit(
        parameters=model.box.named(optimum.point),
        ranges=model.box.part(limits[:, :count]).ranges,
        intervals=conclusions.intervals.ranges,
        alternatives=conclusions.alternatives,
        inseparable=conclusions.inseparable,
        forward_model=model.kind,
        solves=model.solves - solves,
        finished=found.finished,
        range_covered=found.covered,
        std=model.box.named(deviations * misfit.widths[:count]),
        correlation=correlation.tolist(),
        relative_misfit=criterion.min_misfit,
        noise=float(noise),
        noise_estimated=bool(options.noise is None or noise > options.noise),
        reduction_error=float(criterion.best.reduction[0]),
        discretization_error=mesh.shown.wave if mesh.shown else None,
        trace_discretization_error=mesh.shown.traces if mesh.shown else None,
        discretization_error_source=mesh.source,
        allowed_discretization_error=allowed_errors if mesh.shown else None,
        channels=measurement.channels,
        receivers=names,
        samples=int(misfit.samples.counts.sum()),
        warnings=notes,
        diagnostics=FitDiagnostics(model, criterion, posterior, poor, measurement.label, widened, mesh),
        **nuisance_findings(optimum, limits),
    )
