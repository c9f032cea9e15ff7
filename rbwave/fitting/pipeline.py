"""A fit from start to end."""

from typing import Any

import numpy as np

from rbwave.errors import warn
from rbwave.fitting import review
from rbwave.fitting.allowance import Allowance
from rbwave.fitting.data import measurement_of, time_unit_of
from rbwave.fitting.findings import FitDiagnostics
from rbwave.fitting.mesh_errors import mesh_errors
from rbwave.fitting.optimum import find_optimum
from rbwave.fitting.options import Options
from rbwave.fitting.posterior import Posterior
from rbwave.fitting.projection import TINY, squares
from rbwave.fitting.ranges import extent
from rbwave.fitting.result import Fit
from rbwave.fitting.waveforms import SLACK, Waveforms
from rbwave.fitting.widening import Widening, widening
from rbwave.online.evaluator import Evaluator


def fit_traces(evaluator: Evaluator, traces: Any, options: Options) -> Fit:
    duration, box = float(evaluator.trace_space.knots[-1]), evaluator.box
    options.check(duration)
    measurement = measurement_of(traces, evaluator, options)
    optimum = find_optimum(measurement, Waveforms(evaluator, measurement.receivers), options)
    misfit, samples, names, count = optimum.misfit, optimum.misfit.samples, measurement.receivers, len(box)
    mesh = mesh_errors(evaluator, names, optimum.run.points[0] if options.measure_mesh else None)
    allowed = mesh.allowed(names)
    allowance = Allowance(optimum, optimum.scatter(measurement), allowed.values())
    used = int(samples.counts.sum())
    noise, poor = max(options.noise or 0.0, allowance.likely_noise()), review.is_poor(allowance)
    ends = extent(allowance, noise, misfit.dimension if options.finds_shift else count)
    places = misfit.place(np.pad(ends, ((0, 0), (0, misfit.dimension - ends.shape[1]))))
    unseen = max(0.0, (options.noise or 0.0) ** 2 - allowance.least**2) / (used * len(names))
    if misfit.reach and optimum.disguise is not None:
        # Along that valley, the model's own errors would pass for information.
        unseen += min(1.0, allowance.best.error[0]) ** 2 / 3
    posterior = Posterior(optimum, unseen)
    spreads = np.sqrt(np.diag(posterior.covariance))
    correlation = np.clip(posterior.covariance / np.outer(spreads, spreads), -1.0, 1.0)[:count, :count]
    np.fill_diagonal(correlation, 1.0)
    widened = Widening() if poor else widening(allowance, noise, ends)
    notes = [*review.remarks(measurement, allowance, poor, ends), *review.model_errors(allowance, mesh, widened)]
    first, last = measurement.times[0], measurement.times[-1]
    outside = np.count_nonzero(np.abs(measurement.times - duration / 2) > (0.5 + SLACK) * duration)
    if outside and options.shift is None and options.window is None:
        warn(
            f"{measurement.label}: the times run from {first:g} to {last:g}, and the model's from 0 to {duration:g}; "
            f"the {outside} samples outside are left out"
        )
    for note in notes:
        warn(note)
    gains, energies = optimum.linear.gains * samples.norm, squares(optimum.linear.taps @ optimum.columns)
    gains = gains if options.scale is None else np.full(len(names), options.scale)
    # Of a delay that is fitted beside a filter, the shift takes what the filter is most like.
    delay = float(optimum.run.delays[0])
    shift, moved = delay + optimum.main_lag if options.finds_shift else 0.0, misfit.lags[-1]
    lags = misfit.lags + delay - shift
    return Fit(
        parameters=box.named(optimum.run.points[0]),
        ranges={name: (float(a), float(b)) for name, a, b in zip(box.ranges, *places[:, :count], strict=True)},
        relative_misfit=allowance.least,
        scale=float(gains @ energies / (energies.sum() + TINY) if options.own_gains else gains[0]),
        noise=float(noise),
        noise_estimated=bool(options.noise is None or noise > options.noise),
        reduction_error=float(allowance.best.reduction[0]),
        discretization_error=mesh.shown.wave if mesh.shown else None,
        receivers=names,
        samples=used,
        trace_discretization_error=mesh.shown.traces if mesh.shown else None,
        channels=measurement.channels,
        shift=samples.shift + shift,
        shift_range=tuple((samples.shift + places[:, -1] + [-moved, moved]).tolist()) if options.finds_shift else None,
        offsets=dict(zip(names, optimum.offsets.tolist(), strict=True)),
        gains=dict(zip(names, map(float, gains), strict=True)),
        wavelet_filter={"lags": lags.tolist(), "taps": optimum.linear.taps.tolist()} if len(lags) > 1 else None,
        std=box.named((spreads * (misfit.high - misfit.low))[:count]),
        correlation=correlation.tolist(),
        warnings=tuple(notes),
        discretization_error_source=mesh.source,
        allowed_discretization_error=allowed if mesh.shown else None,
        diagnostics=FitDiagnostics(
            allowance, posterior, poor, measurement.label, time_unit_of(evaluator), box.units, widened, mesh
        ),
    )
