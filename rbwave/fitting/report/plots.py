"""The pictures of a fit are drawn in the problem's units."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rbwave.arrays import Array
from rbwave.fitting.findings import FitFindings, diagnostics_of
from rbwave.fitting.ranges import profile
from rbwave.output.drawing import BLUE, GREY, INK, ORANGE, add_legend, label_axis, new_figure, open_frame, peak_of
from rbwave.output.labels import shortened
from rbwave.output.pages.rendering import WIDTH
from rbwave.output.pictures.trace_plot import evenly_chosen, frame_trace_panels

#: The pictures show at most so many channels, and the pairs of so many parameters.
MAX_PANELS = 8
MAX_PAIRED = 6
#: Up to this many samples are drawn as dots.
_MAX_DOTS = 400
_POSTERIOR_DRAWS = 6000
_SHADE = "#dbe7f5"


def _traces(fit: FitFindings) -> tuple[Array, Array, Array]:
    """Return the model's times, the data, and the residual: data less model."""
    optimum = diagnostics_of(fit).criterion.optimum
    samples = optimum.misfit.samples
    data = samples.norm * samples.values / samples.weights + samples.means[:, None]
    residual = -samples.norm * optimum.linear.residual / samples.weights
    return samples.times + (samples.shift - fit.shift), data, residual


def _panels(fit: FitFindings, times: Array, values: Array, height: float) -> tuple[Figure, list[tuple[int, Axes]]]:
    """Make a figure with a panel for each of some evenly chosen channels."""
    channels = evenly_chosen(len(values), MAX_PANELS)
    figure = new_figure(WIDTH, 0.5 + height * len(channels) ** 0.75)
    panels = list(figure.subplots(len(channels), sharex=True, squeeze=False)[:, 0])
    names = [fit.receivers[channel] for channel in channels]
    unit = diagnostics_of(fit).model.time_unit
    frame_trace_panels(panels, times, values[channels], names, unit, labels=("the model's time t", ""), name_length=50)
    return figure, list(zip(channels, panels, strict=True))


def data_figure(fit: FitFindings) -> Figure:
    """Draw the data over the fitted model."""
    times, data, _ = _traces(fit)
    figure, panels = _panels(fit, times, data, 1.9)
    optimum = diagnostics_of(fit).criterion.optimum
    fine = np.linspace(times[0], times[-1], max(1000, min(len(times), 5000)))
    model = optimum.traces(fine + (fit.shift - optimum.misfit.samples.shift)) + optimum.offsets[:, None]
    style = "o" if len(times) <= _MAX_DOTS else "-"
    for channel, axes in panels:
        (measured,) = axes.plot(times, data[channel], style, color=INK, ms=3, linewidth=1.9)
        (fitted,) = axes.plot(fine, model[channel], color=ORANGE, linewidth=1.0)
    add_legend(figure, [(measured, "data"), (fitted, "best fit")], 2)
    return figure


def residual_figure(fit: FitFindings) -> Figure:
    """Draw the data less the fitted model."""
    times, _, residual = _traces(fit)
    figure, panels = _panels(fit, times, residual, 1.4)
    for channel, axes in panels:
        axes.plot(times, residual[channel], color=BLUE, linewidth=0.8)
    return figure


def misfit_figure(fit: FitFindings) -> Figure:
    """Draw each parameter's profile of the misfit, with the threshold that rules a value out."""
    criterion = diagnostics_of(fit).criterion
    misfit = criterion.misfit
    columns = min(len(fit.parameters), 2)
    rows = math.ceil(len(fit.parameters) / columns)
    figure = new_figure(WIDTH, 0.5 + 2.1 * rows)
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for axis, (name, axes) in enumerate(zip(fit.parameters, panels, strict=False)):
        positions = profile(criterion.optimum, axis, 600 if misfit.dimension == 1 else 60)
        assessment = criterion.assess(positions)
        values = misfit.to_values(positions)[:, axis]
        open_frame(axes)
        axes.axvspan(*fit.ranges[name], color=_SHADE, linewidth=1, zorder=0)
        axes.semilogy(values, np.maximum(assessment.misfit, 1e-16), color=BLUE, linewidth=1.3)
        axes.plot(values, criterion.threshold(assessment, fit.noise), color=GREY, linestyle="--", linewidth=1)
        axes.plot(fit.parameters[name], max(fit.relative_misfit, 1e-16), "o", color=ORANGE, clip_on=False, zorder=4)
        axes.set_xlim(values[0], values[-1])
        label_axis(axes.xaxis, shortened(name, 24), peak_of(values), 8 // columns, misfit.model.box.units.get(name))
        axes.set_ylabel("" if axis % columns else "misfit")
        axes.tick_params(which="both", labelsize=9, color=GREY)
    for axes in panels[len(fit.parameters) :]:
        axes.remove()
    entries = [
        (Line2D([], [], color=BLUE), "minimum misfit"),
        (Line2D([], [], color=GREY, linestyle="--"), "maximum allowed"),
        (Patch(color=_SHADE), "not ruled out"),
        (Line2D([], [], color=ORANGE, marker="o", linewidth=0), "best fit"),
    ]
    add_legend(figure, entries, 4)
    return figure


def pairs_figure(fit: FitFindings) -> Figure:
    """Draw a corner plot of the posterior. Each axis counts from the best fit."""
    diagnostics = diagnostics_of(fit)
    labels = [(name, diagnostics.model.box.units.get(name)) for name in fit.parameters]
    if fit.shift_range:
        labels.append(("shift", diagnostics.model.time_unit))
    count = min(len(labels), MAX_PAIRED)
    optimum = diagnostics.criterion.optimum
    draws = (diagnostics.posterior.sample(_POSTERIOR_DRAWS, 0) - optimum.misfit.to_values(optimum.minima[0])).T
    limits = [np.quantile(row, [0.001, 0.999]) + np.array([-0.1, 0.1]) * (np.ptp(row) or 1e-15) for row in draws]
    figure = new_figure(WIDTH, 2.4 if count == 1 else min(WIDTH, 2.3 * count))
    for (row, column), axes in np.ndenumerate(figure.subplots(count, count, sharex="col", squeeze=False)):
        if column > row:
            axes.remove()
            continue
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
        axes.tick_params(labelsize=min(9, 32 / count), labelleft=column == 0)
        if row == column:
            axes.set(yticks=[], ylabel="")
    return figure
