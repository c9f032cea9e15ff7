"""Plots of the error bounds, of their effectivity and of the greedy. Errors are relative to the reduced wave's norm."""

import math
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rbwave.arrays import Array
from rbwave.certification.certification_findings import CertificationFindings
from rbwave.models.trained import evaluator_of
from rbwave.online.contents import TrainingRecord
from rbwave.online.evaluator import Evaluator
from rbwave.output.drawing import BLUE, GREEN, GREY, INK, ORANGE, RED, add_legend, label_axis, new_figure, open_frame
from rbwave.output.labels import shortened
from rbwave.output.pages.rendering import WIDTH

MAX_MAPS = 6
#: This stands for zero on a logarithmic axis.
_TINY = 1e-20
#: An error above this stands for a step of the greedy that had no bound yet.
_NO_BOUND = 1e30
_PASSED = {"marker": "o", "markersize": 4.5, "color": INK, "linestyle": "", "zorder": 4, "clip_on": False}
_VIOLATED = _PASSED | {"marker": "X", "markersize": 10, "color": RED, "zorder": 5}
_TOLERANCE: dict[str, Any] = {"color": GREEN, "linestyle": "--", "linewidth": 1.3, "label": "tolerance"}
_SNAPSHOTS: dict[str, Any] = {"marker": "^", "linestyle": "", "clip_on": False, "label": "snapshots"}
_INTERVAL = "two-sided bound"


def _relative(findings: CertificationFindings, name: str) -> Array:
    """Return this attribute of each sample over its norm, with NaN where it is not known."""
    values = np.array([getattr(sample, name) for sample in findings.samples], dtype=float)
    return values / [sample.norm for sample in findings.samples]


def _checked_points(findings: CertificationFindings) -> Array:
    return np.array([list(sample.parameters.values()) for sample in findings.samples])


def _log_axes(height: float) -> Axes:
    axes = new_figure(WIDTH, height).subplots()
    open_frame(axes)
    axes.set_yscale("log")
    return axes


def _figure_with_legend(axes: Axes, columns: int = 3) -> Figure:
    figure: Any = axes.figure
    add_legend(figure, list(zip(*axes.get_legend_handles_labels(), strict=True)), columns)
    return figure


def _mark_samples(axes: Any, findings: CertificationFindings, x: Array, y: Array, label: str) -> None:
    violated = np.array([bool(sample.violations) for sample in findings.samples])
    for chosen, style, name in ((~violated, _PASSED, label), (violated, _VIOLATED, "VIOLATION")):
        if chosen.any():
            axes.plot(x[chosen], y[chosen], label=name, **style)


def _draw_along_parameter(axes: Axes, evaluator: Evaluator, checked: Array) -> Array:
    """Draw the bounds as curves over the only parameter, and return the upper one."""
    ((name, (low, high)),) = evaluator.box.ranges.items()
    snapshots = np.ravel(evaluator.contents.training.points)
    x = np.unique(np.concatenate([np.linspace(low, high, min(1000 + 10 * len(snapshots), 4000)), snapshots, checked]))
    figures = evaluator.figures(x[:, None])
    lower, upper = figures[1:] / figures[0]
    axes.fill_between(x, np.maximum(lower, _TINY), upper, color=BLUE, alpha=0.25, linewidth=0, label=_INTERVAL)
    axes.plot(x, upper, color=BLUE, linewidth=1.2, label="upper bound")
    # At a snapshot the interval reaches down to zero, in a strip too thin to fill.
    axes.vlines(x[lower <= 0], _TINY, upper[lower <= 0], color=BLUE, alpha=0.25, linewidth=2)
    along_bottom = axes.get_xaxis_transform()
    axes.plot(snapshots, np.zeros(len(snapshots)), color=GREY, markersize=5, transform=along_bottom, **_SNAPSHOTS)
    if cuts := [system.box.ends[0, 0] for system in evaluator.systems if system.box.ends[0, 0] > low]:
        axes.vlines(cuts, 0, 1, GREY, ":", label="where pieces meet", lw=0.8, transform=along_bottom)
    axes.margins(x=0.015)
    label_axis(axes.xaxis, name, max(-low, high), 8, evaluator.box.units.get(name))
    return upper


def bounds_figure(findings: CertificationFindings) -> Figure:
    """Draw the bounds and the true errors along the only parameter, or else at each checked point."""
    axes = _log_axes(3.4)
    one_parameter = len(findings.model.parameters) == 1
    if one_parameter:
        x = _checked_points(findings)[:, 0]
        upper = _draw_along_parameter(axes, evaluator_of(findings.model), x)
    else:
        x = np.arange(1, len(findings.samples) + 1)
        lower = np.maximum(_relative(findings, "error_lower"), _TINY)
        upper = _relative(findings, "error_upper")
        axes.vlines(x, lower, upper, color=BLUE, alpha=0.35, linewidth=7, label=_INTERVAL)
        axes.plot(x, upper, "_", color=BLUE, markersize=11, label="upper bound")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_xlabel("checked point, numbered as in the table")
    errors = _relative(findings, "true_error")
    mesh_errors = _relative(findings, "discretization_error")
    _mark_samples(axes, findings, x, errors, "true error")
    axes.axhline(findings.model.tol, **_TOLERANCE)
    if np.isfinite(mesh_errors).any():
        style = "s-" if one_parameter else "s"
        axes.plot(x, mesh_errors, style, color=ORANGE, markersize=3.5, label="discretization error")
    shown = np.concatenate([errors, mesh_errors, [findings.model.tol], np.quantile(np.nan_to_num(upper), [0.05, 1.0])])
    shown = shown[np.isfinite(shown) & (shown > 0)]
    axes.set(ylim=(shown.min() / 4, shown.max() * 3), ylabel="relative error")
    return _figure_with_legend(axes)


def error_maps(findings: CertificationFindings, through: Array) -> Figure:
    """Draw the upper bound on planes of two parameters ``through`` a point."""
    evaluator = evaluator_of(findings.model)
    names = list(evaluator.box.ranges)
    ends = evaluator.box.ends
    checked = _checked_points(findings)
    snapshots = np.array(evaluator.contents.training.points)
    pairs = list(combinations(range(len(names)), 2))[:MAX_MAPS]
    side = 48 if len(pairs) == 1 else 28
    rows = math.ceil(len(pairs) / 2)
    figure = new_figure(WIDTH, 4.0 if len(pairs) == 1 else 2.6 * rows)
    figure.set_layout_engine("constrained")
    panels = figure.subplots(rows, min(len(pairs), 2), squeeze=False).ravel()
    top = max(findings.model.tol, min(findings.model.max_relative_error, 1.0))
    for axes, (across, up) in zip(panels, pairs, strict=False):
        x, y = np.linspace(ends[0], ends[1], side).T[[across, up]]
        points = np.tile(through, (side**2, 1))
        points[:, across], points[:, up] = (grid.ravel() for grid in np.meshgrid(x, y))
        bounds = evaluator.relative_upper_bounds(points).reshape(side, side)
        image = axes.pcolormesh(x, y, bounds, norm=LogNorm(top / 30, top), cmap="YlGnBu", shading="gouraud")
        image.set_rasterized(True)
        axes.plot(*snapshots.T[[across, up]], color="white", markeredgecolor=INK, markeredgewidth=0.6, **_SNAPSHOTS)
        _mark_samples(axes, findings, checked[:, across], checked[:, up], "checked points")
        axes.set(xlim=ends[:, across], ylim=ends[:, up])
        for axis, number in ((axes.xaxis, across), (axes.yaxis, up)):
            unit = evaluator.box.units.get(names[number])
            label_axis(axis, shortened(names[number], 24), np.abs(ends[:, number]).max(), 4, unit)
    for axes in panels[len(pairs) :]:
        axes.set_axis_off()
    figure.colorbar(image, ax=panels, extend="min", label="relative upper bound", aspect=30)
    return _figure_with_legend(panels[0])


def effectivity_figure(findings: CertificationFindings) -> Figure:
    """Draw how far each bound is from the true error, against that error."""
    axes = _log_axes(2.5)
    errors = _relative(findings, "true_error")
    upper, lower = (np.abs(_relative(findings, name) / errors - 1) for name in ("error_upper", "error_lower"))
    axes.axhline(0.01, color=GREY, linewidth=1, label="1 % off")
    shown = np.append(errors[np.isfinite(errors) & (errors > 0)], findings.model.tol)
    axes.set(xscale="log", xlim=(shown.min() / 2, shown.max() * 2))
    axes.set(xlabel="true relative error", ylabel="| effectivity − 1 |")
    axes.axvline(findings.model.tol, **_TOLERANCE)
    if any(sample.error_lower > 0 for sample in findings.samples):
        axes.plot(errors, lower, "v", color=BLUE, markerfacecolor="white", markersize=5, label="lower bound")
    _mark_samples(axes, findings, errors, upper, "upper bound")
    return _figure_with_legend(axes, 4)


def greedy_figure(training: TrainingRecord) -> Figure:
    """Draw the largest bound over the range against the size of the basis."""
    axes = _log_axes(2.6)
    curves = [(training.errors, BLUE, "basis: largest bound")]
    if not training.one_sided:
        curves.append((training.loose_bounds, GREY, "larger space: largest residual bound"))
    for errors, colour, label in curves:
        values = np.where(np.less(errors, _NO_BOUND), errors, np.nan)
        axes.plot(np.arange(1, len(values) + 1), values, ".-", color=colour, linewidth=1, markersize=4, label=label)
    axes.axhline(training.tol, **_TOLERANCE)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="basis vectors", ylabel="relative error")
    return _figure_with_legend(axes)
