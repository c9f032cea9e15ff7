"""The pictures of a fit are drawn in the problem's units."""

import math
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullLocator

from rbwave.arrays import Array
from rbwave.fitting.findings import FitFindings, diagnostics_of
from rbwave.fitting.misfit import Misfit
from rbwave.fitting.ranges import profile
from rbwave.fitting.waveforms import Waveforms
from rbwave.output.drawing import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    LegendEntry,
    add_legend,
    label_axis,
    new_figure,
    open_frame,
    peak_of,
)
from rbwave.output.labels import shortened
from rbwave.output.pages.rendering import WIDTH
from rbwave.output.pictures.trace_plot import evenly_chosen, frame_trace_panels

#: The pictures show at most so many channels, the misfit over so many parameters, and the pairs of so many.
MAX_PANELS = 8
MAX_PROFILES = 6
MAX_PAIRED = 5
#: Up to this many samples are drawn as dots.
_MAX_DOTS = 400
_POSTERIOR_DRAWS = 6000
_SHADE = "#dbe7f5"
#: A sweep takes so many points for each period, within these limits, and all sweeps together about so many seconds.
_SWEEP_POINTS_PER_PERIOD = 3
_MIN_SWEEP_POINTS = 40
_MAX_SWEEP_POINTS = 600
_SWEEP_SECONDS = 2.0


def least_fixed(fit: FitFindings, count: int) -> list[int]:
    """Return the indices, in order, of up to ``count`` parameters whose deviations are largest for their ranges."""
    widths = np.ptp(diagnostics_of(fit).model.box.ends, axis=0)
    return sorted(np.argsort(-np.array(list(fit.std.values())) / widths, kind="stable")[:count].tolist())


def _traces(fit: FitFindings) -> tuple[Array, Array, Array]:
    """Return the model's times, the data, and the residual: data less model."""
    optimum = diagnostics_of(fit).criterion.optimum
    samples = optimum.misfit.samples
    data = samples.in_data_units(samples.values) + (0.0 if samples.band else samples.means[:, None])
    residual = -samples.in_data_units(optimum.linear.residual)
    return samples.times + (samples.shift - fit.shift), data, residual


def _panels(fit: FitFindings, times: Array, values: Array, height: float) -> tuple[Figure, list[tuple[int, Axes]]]:
    """Make a figure with a panel for each of some evenly chosen channels."""
    channels = evenly_chosen(len(values), MAX_PANELS)
    figure = new_figure(WIDTH, 0.5 + height * len(channels) ** 0.75)
    panels = list(figure.subplots(len(channels), sharex=True, squeeze=False)[:, 0])
    names = [fit.receivers[channel] for channel in channels]
    unit = diagnostics_of(fit).model.time_unit
    frame_trace_panels(panels, times, values[channels], names, unit, labels=("the model's time t", ""))
    return figure, list(zip(channels, panels, strict=True))


def data_figure(fit: FitFindings) -> Figure:
    """Draw the data over the fitted model."""
    times, data, residual = _traces(fit)
    figure, panels = _panels(fit, times, data, 1.9)
    optimum = diagnostics_of(fit).criterion.optimum
    if fit.band:
        fine, model = times, data - residual
    else:
        fine = np.linspace(times[0], times[-1], max(1000, min(len(times), 5000)))
        model = optimum.traces(fine + (fit.shift - optimum.misfit.samples.shift)) + optimum.offsets[:, None]
    style = "o" if len(times) <= _MAX_DOTS else "-"
    for channel, axes in panels:
        (measured,) = axes.plot(times, data[channel], style, color=INK, ms=3, linewidth=1.9)
        (fitted,) = axes.plot(fine, model[channel], color=ORANGE, linewidth=1.0)
    # The space below the panels is for a picture's warnings.
    corner: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "borderpad": 0.2}
    panels[0][1].legend([measured, fitted], ["data", "best fit"], ncols=2, frameon=False, fontsize=9, **corner)
    return figure


def residual_figure(fit: FitFindings) -> Figure:
    """Draw the data less the fitted model."""
    times, _, residual = _traces(fit)
    figure, panels = _panels(fit, times, residual, 1.4)
    for channel, axes in panels:
        axes.plot(times, residual[channel], color=BLUE, linewidth=0.8)
    return figure


def wavelet_figure(fit: FitFindings) -> Figure:
    """Draw each shot's estimated wavelet beside its amplitude spectrum."""
    assert fit.wavelets and fit.band
    shots = list(fit.wavelets)[:MAX_PANELS]
    times = np.array(fit.wavelets[shots[0]]["times"])
    values = np.array([fit.wavelets[shot]["values"] for shot in shots])
    frequencies = np.fft.rfftfreq(len(times), times[1] - times[0])
    shown = frequencies <= 1.1 * fit.band[1]
    spectra = np.abs(np.fft.rfft(values))[:, shown]
    spectra /= peak_of(spectra)
    unit = diagnostics_of(fit).model.time_unit
    figure = new_figure(WIDTH, 0.5 + 1.6 * len(shots) ** 0.75)
    left, right = figure.subplots(len(shots), 2, sharex="col", squeeze=False, width_ratios=(3, 2)).T
    frame_trace_panels(left, times, values, shots, unit, labels=("the model's time t", "wavelet"), ticks=(5, 4))
    frame_trace_panels(
        right, frequencies[shown], spectra, (), unit and f"1/{unit}", labels=("frequency", "amplitude"), ticks=(4, 4)
    )
    for index in range(len(shots)):
        left[index].plot(times, values[index], color=ORANGE, linewidth=1.2)
        right[index].plot(frequencies[shown], spectra[index], color=ORANGE, linewidth=1.2)
    return figure


def _profiles(fit: FitFindings, axes: list[int]) -> list[tuple[Array, Array, Array | None]]:
    """Return each parameter's values, the smallest misfit at each, and the largest that is allowed there."""
    criterion = diagnostics_of(fit).criterion
    misfit = criterion.misfit
    curves: list[tuple[Array, Array, Array | None]] = []
    for axis in axes:
        positions = profile(criterion.optimum, axis, 600 if misfit.dimension == 1 else 60)
        assessment = criterion.assess(positions)
        values = misfit.to_values(positions)[:, axis]
        curves.append((values, assessment.misfit, criterion.threshold(assessment, fit.noise)))
    return curves


def _sweeps(fit: FitFindings, axes: list[int]) -> list[tuple[Array, Array, Array | None]]:
    """Return each parameter's values and their misfits, with the others held. Return nothing if that takes too long."""
    model = diagnostics_of(fit).model
    assert model.periods is not None
    optimum = diagnostics_of(fit).criterion.optimum
    near = optimum.misfit
    counts = np.clip(_SWEEP_POINTS_PER_PERIOD * model.periods[axes], _MIN_SWEEP_POINTS, _MAX_SWEEP_POINTS)
    if counts.sum() * model.seconds_per_point > _SWEEP_SECONDS:
        return []
    # The fit's own misfit may be that of a linearization, which holds only near the minima.
    misfit = Misfit(Waveforms(model, fit.receivers), near.samples, near.options, near.lags, near.max_delay)
    best = optimum.minima[0]
    within_bins = max(0.0, fit.relative_misfit**2 - optimum.costs[0])
    curves: list[tuple[Array, Array, Array | None]] = []
    for axis, count in zip(axes, counts, strict=True):
        places = np.union1d(np.linspace(0.0, 1.0, int(count)), best[axis])
        positions = np.tile(best, (len(places), 1))
        positions[:, axis] = places
        curves.append((misfit.to_values(positions)[:, axis], np.sqrt(misfit.measure(positions)[0] + within_bins), None))
    return curves


def misfit_figure(fit: FitFindings) -> Figure | None:
    """Draw the misfit over each parameter's range, unless the model is too slow for that."""
    model = diagnostics_of(fit).model
    chosen = least_fixed(fit, MAX_PROFILES)
    curves = _profiles(fit, chosen) if model.periods is None else _sweeps(fit, chosen)
    if not curves:
        return None
    columns = min(len(chosen), 2)
    rows = math.ceil(len(chosen) / columns)
    figure = new_figure(WIDTH, 0.5 + 2.1 * rows)
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for index, (axis, (values, misfits, threshold), axes) in enumerate(zip(chosen, curves, panels, strict=False)):
        name = list(fit.parameters)[axis]
        open_frame(axes)
        axes.axvspan(*fit.ranges[name], color=_SHADE, linewidth=1, zorder=0)
        axes.semilogy(values, np.maximum(misfits, 1e-16), color=BLUE, linewidth=1.3)
        if threshold is not None:
            axes.plot(values, threshold, color=GREY, linestyle="--", linewidth=1)
        axes.plot(fit.parameters[name], max(fit.relative_misfit, 1e-16), "o", color=ORANGE, clip_on=False, zorder=4)
        axes.set_xlim(values[0], values[-1])
        label_axis(axes.xaxis, shortened(name, 24), peak_of(values), 8 // columns, model.box.units.get(name))
        axes.set_ylabel("" if index % columns else "misfit")
        axes.tick_params(which="both", labelsize=9, color=GREY)
    low, high = panels[0].get_ylim()
    panels[0].yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,), numticks=8))
    panels[0].yaxis.set_major_formatter("{x:g}")
    if high > 5 * low:
        panels[0].yaxis.set_minor_locator(NullLocator())
    panels[0].yaxis.set_minor_formatter("{x:g}")
    for axes in panels[len(chosen) :]:
        axes.remove()
    entries: list[LegendEntry] = [
        (Line2D([], [], color=BLUE), "minimum misfit" if model.periods is None else "misfit"),
        (Patch(color=_SHADE), "not ruled out"),
        (Line2D([], [], color=ORANGE, marker="o", linewidth=0), "best fit"),
    ]
    if model.periods is None:
        entries.insert(1, (Line2D([], [], color=GREY, linestyle="--"), "maximum allowed"))
    add_legend(figure, entries, len(entries))
    return figure


def pairs_figure(fit: FitFindings) -> Figure:
    """Draw a corner plot of the posterior. Each axis counts from the best fit."""
    diagnostics = diagnostics_of(fit)
    labels = [(name, diagnostics.model.box.units.get(name)) for name in fit.parameters]
    if fit.shift_range:
        labels.append(("shift", diagnostics.model.time_unit))
    chosen = [*least_fixed(fit, MAX_PAIRED), *range(len(fit.parameters), len(labels))][:MAX_PAIRED]
    labels = [labels[axis] for axis in chosen]
    count = len(chosen)
    optimum = diagnostics.criterion.optimum
    draws = (diagnostics.posterior.sample(_POSTERIOR_DRAWS, 0) - optimum.misfit.to_values(optimum.minima[0])).T
    draws = draws[chosen]
    limits = [np.quantile(row, [0.001, 0.999]) + np.array([-0.1, 0.1]) * (np.ptp(row) or 1e-15) for row in draws]
    figure = new_figure(WIDTH, 2.4 if count == 1 else min(WIDTH, 2.3 * count))
    grid = figure.add_gridspec(count, count)
    for column, row in combinations_with_replacement(range(count), 2):
        axes = figure.add_subplot(grid[row, column])
        open_frame(axes)
        if row == column:
            axes.hist(draws[row], 35, range=tuple(limits[row]), color=BLUE, histtype="stepfilled")
            axes.axvline(0, color=ORANGE, linewidth=1.2)
        else:
            axes.plot(draws[column], draws[row], ".", color=BLUE, markersize=1.5, alpha=0.2)
            axes.plot(0, 0, "o", color=ORANGE, markersize=4)
            axes.set_ylim(*limits[row])
        axes.set_xlim(*limits[column])
        for axis, index, is_outer in ((axes.xaxis, column, row == count - 1), (axes.yaxis, row, column == 0)):
            name, unit = labels[index]
            label_axis(axis, "Δ " + shortened(name, 64 // count), peak_of(limits[index]), 3 if count > 1 else 7, unit)
            axis.label.set(fontsize=min(10, 32 / count), visible=is_outer)
        axes.tick_params(labelsize=min(9, 32 / count), labelleft=column == 0, labelbottom=row == count - 1)
        if row == column:
            axes.set(yticks=[], ylabel="")
    return figure
