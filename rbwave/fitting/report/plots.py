"""The pictures of a fit, in the problem's units."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rbwave.arrays import Array
from rbwave.fitting.findings import FitFindings, diagnostics_of
from rbwave.fitting.ranges import profile
from rbwave.output.drawing import BLUE, GREY, INK, ORANGE, add_legend, label_axis, new_figure, open_frame, verbatim
from rbwave.output.labels import shortened
from rbwave.output.pages.rendering import WIDTH

MOST_PANELS, MOST_PAIRED = 8, 6
_SHADE = "#dbe7f5"


def _peak(values: Array) -> float:
    return float(np.abs(values).max()) or 1.0


def _traces(fit: FitFindings) -> tuple[Array, Array, Array]:
    """The model's times, the data, and the residual: data less model."""
    optimum = diagnostics_of(fit).allowance.optimum
    samples = optimum.misfit.samples
    data, residual = (samples.norm * each / samples.roots for each in (samples.values, -optimum.linear.residual))
    return samples.times + (samples.shift - fit.shift), data + samples.means[:, None], residual


def _panels(fit: FitFindings, times: Array, values: Array, height: float) -> tuple[Figure, list[tuple[int, Axes]]]:
    """One for each of some channels, evenly chosen."""
    numbers = np.unique(np.linspace(0, len(values) - 1, MOST_PANELS).round().astype(int))
    figure = new_figure(WIDTH, 0.5 + height * len(numbers) ** 0.75)
    panels = list(zip(numbers, figure.subplots(len(numbers), sharex=True, squeeze=False)[:, 0], strict=True))
    for number, axes in panels:
        open_frame(axes)
        axes.margins(x=0, y=0.08)
        name = shortened(fit.receivers[number], 50)
        axes.set_title(name, loc="left", fontsize=10, color=INK, pad=4, **verbatim(name))
        label_axis(axes.yaxis, "", _peak(values[number]), 4)
        axes.tick_params(labelsize=9, color=GREY)
    label_axis(axes.xaxis, "the model's time t", _peak(times), 8, diagnostics_of(fit).time_unit)
    return figure, panels


def data_figure(fit: FitFindings) -> Figure:
    (times, data, _), optimum = _traces(fit), diagnostics_of(fit).allowance.optimum
    figure, panels = _panels(fit, times, data, 1.9)
    fine = np.linspace(times[0], times[-1], max(1000, min(len(times), 5000)))
    model = optimum.traces(fine + (fit.shift - optimum.misfit.samples.shift)) + optimum.offsets[:, None]
    for number, axes in panels:
        (measured,) = axes.plot(times, data[number], "o" if len(times) <= 400 else "-", color=INK, ms=3, linewidth=1.9)
        (fitted,) = axes.plot(fine, model[number], color=ORANGE, linewidth=1.0)
    add_legend(figure, [(measured, "data"), (fitted, "best fit")], 2)
    return figure


def residual_figure(fit: FitFindings) -> Figure:
    times, _, residual = _traces(fit)
    figure, panels = _panels(fit, times, residual, 1.4)
    for number, axes in panels:
        axes.plot(times, residual[number], color=BLUE, linewidth=0.8)
    return figure


def misfit_figure(fit: FitFindings) -> Figure:
    diagnostics, names = diagnostics_of(fit), list(fit.parameters)
    allowance, misfit, across = diagnostics.allowance, diagnostics.allowance.misfit, min(len(names), 2)
    figure = new_figure(WIDTH, 0.5 + 2.1 * -(-len(names) // across))
    panels = figure.subplots(-(-len(names) // across), across, sharey=True, squeeze=False).ravel()
    for axis, (name, axes) in enumerate(zip(names, panels, strict=False)):
        units = profile(allowance.optimum, axis, 600 if misfit.dimension == 1 else 60)
        judged, places = allowance.judge(units), misfit.place(units)[:, axis]
        open_frame(axes)
        axes.axvspan(*fit.ranges[name], color=_SHADE, linewidth=1, zorder=0)
        axes.semilogy(places, np.maximum(judged.misfit, 1e-16), color=BLUE, linewidth=1.3)
        axes.plot(places, allowance.limit(judged, fit.noise), color=GREY, linestyle="--", linewidth=1)
        axes.plot(fit.parameters[name], max(fit.relative_misfit, 1e-16), "o", color=ORANGE, clip_on=False, zorder=4)
        axes.set_xlim(places[0], places[-1])
        label_axis(axes.xaxis, shortened(name, 24), _peak(places), 8 // across, diagnostics.units.get(name))
        axes.set_ylabel("misfit" * (axis % across == 0))
        axes.tick_params(which="both", labelsize=9, color=GREY)
    for axes in panels[len(names) :]:
        axes.remove()
    entries = [
        (Line2D([], [], color=BLUE), "least misfit"),
        (Line2D([], [], color=GREY, linestyle="--"), "most that is allowed"),
        (Patch(color=_SHADE), "not ruled out"),
        (Line2D([], [], color=ORANGE, marker="o", linewidth=0), "best fit"),
    ]
    add_legend(figure, entries, 4)
    return figure


def pairs_figure(fit: FitFindings) -> Figure:
    """Each axis counts from the best fit."""
    diagnostics = diagnostics_of(fit)
    misfit, best = diagnostics.posterior.misfit, diagnostics.posterior.best
    labels = [(name, diagnostics.units.get(name)) for name in fit.parameters]
    labels = (labels + [("shift", diagnostics.time_unit)] * bool(fit.shift_range))[:MOST_PAIRED]
    draws, count = (misfit.place(diagnostics.posterior.sample(6000, 0)) - misfit.place(best)).T, len(labels)
    figure = new_figure(WIDTH, 2.4 if count == 1 else min(WIDTH, 2.3 * count))
    grid = figure.subplots(count, count, sharex="col", squeeze=False)
    limits = [np.quantile(each, [0.001, 0.999]) + np.array([-0.1, 0.1]) * (np.ptp(each) or 1e-15) for each in draws]
    for (row, column), axes in np.ndenumerate(grid):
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
        for axis, number in ((axes.xaxis, column), (axes.yaxis, row)):
            name, unit = labels[number]
            label_axis(axis, "Δ " + shortened(name, 64 // count), _peak(limits[number]), 3 if count > 1 else 7, unit)
            axis.label.set(fontsize=min(10, 32 / count), visible=row == count - 1 if axis is axes.xaxis else not column)
        axes.tick_params(labelsize=min(9, 32 / count), labelleft=not column)
        if row == column:
            axes.set(yticks=[], ylabel="")
    return figure
