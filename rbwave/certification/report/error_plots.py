"""Plots of the enclosure, of its sharpness and of the greedy. All errors are over the reduced wave's norm."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rbwave.arrays import Array
from rbwave.certification.certification_findings import CertificationFindings, PlottedSample
from rbwave.models.trained import evaluator_of
from rbwave.output.drawing import BLUE, GREEN, GREY, INK, ORANGE, RED, add_legend, label_axis, new_figure, open_frame
from rbwave.output.labels import shortened
from rbwave.output.pages.rendering import WIDTH

MOST_MAPS = 6
_TRUE: dict[str, Any] = {"marker": "o", "markersize": 4.5, "color": INK, "linestyle": "", "zorder": 4, "clip_on": False}
_WRONG = _TRUE | {"marker": "X", "markersize": 10, "color": RED, "zorder": 5}


def _relative(findings: CertificationFindings, name: str) -> Array:
    """NaN where a figure is not known."""
    samples = findings.samples
    return np.array([getattr(each, name) for each in samples], dtype=float) / [each.norm for each in samples]


def _points(findings: CertificationFindings) -> Array:
    return np.array([list(sample.parameters.values()) for sample in findings.samples])


def _log_axes(height: float) -> tuple[Figure, Axes]:
    figure = new_figure(WIDTH, height)
    axes = figure.subplots()
    open_frame(axes)
    axes.set_yscale("log")
    axes.tick_params(labelsize=9, color=GREY)
    return figure, axes


def _finish(figure: Figure, axes: Axes, columns: int = 3) -> Figure:
    add_legend(figure, list(zip(*axes.get_legend_handles_labels(), strict=True)), columns)
    return figure


def _mark_checks(axes: Axes, findings: CertificationFindings, x: Array, y: Array, label: str) -> None:
    wrong = np.array([bool(sample.violations) for sample in findings.samples])
    for chosen, style, name in ((~wrong, _TRUE, label), (wrong, _WRONG, "VIOLATION")):
        if chosen.any():
            axes.plot(x[chosen], y[chosen], label=name, **style)


def _mark_errors(axes: Axes, findings: CertificationFindings, x: Array, upper: Array) -> None:
    """The checked points at ``x``, the tolerance and the discretization error, on a scale that shows them all."""
    tol, errors = findings.model.tol, _relative(findings, "true_error")
    discretization = _relative(findings, "discretization_error")
    _mark_checks(axes, findings, x, errors, "true error")
    axes.axhline(tol, color=GREEN, linestyle="--", linewidth=1.3, label="tolerance")
    if np.isfinite(discretization).any():
        order = np.argsort(x)
        style = "s-" if len(findings.model.parameters) == 1 else "s"
        axes.plot(x[order], discretization[order], style, color=ORANGE, markersize=3.5, label="discretization error")
    shown = np.concatenate([errors, discretization, [tol], np.quantile(np.nan_to_num(upper), [0.05, 1.0])])
    shown = shown[np.isfinite(shown) & (shown > 0)]
    axes.set_ylim(shown.min() / 4, shown.max() * 3)
    axes.set_ylabel("relative error")


def enclosure_figure(findings: CertificationFindings) -> Figure:
    """Along the one parameter, or else at each checked point."""
    model, (figure, axes) = findings.model, _log_axes(3.4)
    if len(model.parameters) == 1:
        ((name, (low, high)),) = model.parameters.items()
        snapshots, checked = np.ravel(evaluator_of(model).contents.training.points), _points(findings)[:, 0]
        x = np.unique(
            np.concatenate([np.linspace(low, high, min(1000 + 10 * len(snapshots), 4000)), snapshots, checked])
        )
        figures = evaluator_of(model).figures(x[:, None])
        lower, upper = figures[1:] / figures[0]
        axes.fill_between(x, np.maximum(lower, 1e-20), upper, color=BLUE, alpha=0.25, linewidth=0, label="enclosure")
        axes.plot(x, upper, color=BLUE, linewidth=1.2, label="upper bound")
        # At a snapshot the enclosure reaches down to zero, in a strip too thin to fill.
        axes.vlines(x[lower <= 0], 1e-20, upper[lower <= 0], color=BLUE, alpha=0.25, linewidth=2)
        rug: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False, "markersize": 5}
        axes.plot(snapshots, np.zeros(len(snapshots)), "^", color=GREY, label="snapshots", **rug)
        if cuts := [system.box.ends[0, 0] for system in evaluator_of(model).systems if system.box.ends[0, 0] > low]:
            axes.vlines(cuts, 0, 1, GREY, ":", label="where pieces meet", lw=0.8, transform=rug["transform"])
        axes.margins(x=0.015)
        label_axis(axes.xaxis, name, max(-low, high), 8, evaluator_of(model).box.units.get(name))
    else:
        lower, upper = _relative(findings, "error_lower"), _relative(findings, "error_upper")
        checked = np.arange(1, len(upper) + 1)
        axes.vlines(checked, np.maximum(lower, 1e-20), upper, color=BLUE, alpha=0.35, linewidth=7, label="enclosure")
        axes.plot(checked, upper, "_", color=BLUE, markersize=11, label="upper bound")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_xlabel("checked point, numbered as in the table")
    _mark_errors(axes, findings, checked, upper)
    return _finish(figure, axes)


def error_maps(findings: CertificationFindings, pictured: PlottedSample) -> Figure:
    """The upper bound on planes through the point where it is largest."""
    model, checked = findings.model, _points(findings)
    names, box, snapshots = (
        list(model.parameters),
        evaluator_of(model).box.ends,
        np.array(evaluator_of(model).contents.training.points),
    )
    pairs = list(combinations(range(len(names)), 2))[:MOST_MAPS]
    columns, side = min(len(pairs), 2), 48 if len(pairs) == 1 else 28
    rows = -(-len(pairs) // columns)
    figure = new_figure(WIDTH, 4.0 if len(pairs) == 1 else 2.6 * rows)
    figure.set_layout_engine("constrained")
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    units = evaluator_of(model).box.units
    top = max(model.tol, min(model.max_relative_error, 1.0))
    for axes, (across, up) in zip(panels, pairs, strict=False):
        x, y = np.linspace(box[0], box[1], side).T[[across, up]]
        points = np.tile(checked[pictured.number], (side**2, 1))
        points[:, across], points[:, up] = (grid.ravel() for grid in np.meshgrid(x, y))
        bounds = evaluator_of(model).relative_upper_bounds(points).reshape(side, side)
        image = axes.pcolormesh(x, y, bounds, norm=LogNorm(top / 30, top), cmap="YlGnBu", shading="gouraud")
        image.set_rasterized(True)
        style: dict[str, Any] = {"color": "white", "markeredgecolor": INK, "markeredgewidth": 0.6, "clip_on": False}
        axes.plot(snapshots[:, across], snapshots[:, up], "^", label="snapshots", **style)
        _mark_checks(axes, findings, checked[:, across], checked[:, up], "checked points")
        axes.set(xlim=box[:, across], ylim=box[:, up])
        for axis, number in ((axes.xaxis, across), (axes.yaxis, up)):
            label_axis(axis, shortened(names[number], 24), np.abs(box[:, number]).max(), 4, units.get(names[number]))
    for axes in panels[len(pairs) :]:
        axes.set_axis_off()
    figure.colorbar(image, ax=panels, extend="min", label="relative upper bound", aspect=30)
    return _finish(figure, panels[0])


def effectivity_figure(findings: CertificationFindings) -> Figure:
    figure, axes = _log_axes(2.5)
    errors = _relative(findings, "true_error")
    upper, lower = (np.abs(_relative(findings, name) / errors - 1) for name in ("error_upper", "error_lower"))
    axes.axhline(0.01, color=GREY, linewidth=1, label="1 % off")
    shown = np.append(errors[np.isfinite(errors) & (errors > 0)], findings.model.tol)
    axes.set(
        xscale="log",
        xlim=(shown.min() / 2, shown.max() * 2),
        xlabel="true relative error",
        ylabel="| effectivity − 1 |",
    )
    axes.axvline(findings.model.tol, color=GREEN, linestyle="--", linewidth=1.3, label="tolerance")
    if any(sample.error_lower > 0 for sample in findings.samples):
        axes.plot(errors, lower, "v", color=BLUE, markerfacecolor="white", markersize=5, label="lower bound")
    _mark_checks(axes, findings, errors, upper, "upper bound")
    return _finish(figure, axes, 4)


def greedy_figure(findings: CertificationFindings) -> Figure:
    (figure, axes), training = _log_axes(2.6), evaluator_of(findings.model).contents.training
    for errors, colour, label in (
        (training.errors, BLUE, "basis: largest bound"),
        (training.loose_bounds, GREY, "larger space: largest loose bound"),
    )[: 1 if training.one_sided else 2]:
        values = np.where(np.less(errors, 1e30), errors, np.nan)
        axes.plot(np.arange(1, len(values) + 1), values, ".-", color=colour, linewidth=1, markersize=4, label=label)
    axes.axhline(training.tol, color=GREEN, linestyle="--", linewidth=1.3, label="tolerance")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="basis vectors", ylabel="relative error")
    return _finish(figure, axes)
