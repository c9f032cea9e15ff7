"""Plots of receivers' traces: a panel for each of a few, and a gather for many."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.output.drawing import (
    BLUE,
    GREY,
    INK,
    WAVE_COLOURS,
    add_note,
    add_title,
    label_axis,
    new_figure,
    open_frame,
    save_figure,
    verbatim,
)
from rbwave.output.labels import percent, round_up, shortened

__all__ = ["save_figure", "trace_figure"]

_MOST_PANELS = 12
_MOST_WIGGLES = 64
_MOST_NAMES = 40
#: Below this share of the largest peak, a trace may be all numerical noise, and is not magnified further.
_FAINTEST = 1e-2


def trace_figure(
    times: Array,
    names: Sequence[str],
    values: Array,
    error_upper: Array | None = None,
    title: str = "",
    time_unit: str | None = None,
    note: str = "",
) -> Figure:
    """Draw ``values`` (receiver, sample).

    ``error_upper`` bounds each trace's error in L2 over time. It says nothing of a single sample, so it is
    printed, and not drawn as a band.
    """
    times, values = np.asarray(times, dtype=float), np.asarray(values, dtype=float)
    bounds = None if error_upper is None else np.asarray(error_upper, dtype=float)
    if (
        not values.size
        or values.shape != (len(names), len(times))
        or (bounds is not None and bounds.shape != (len(names),))
    ):
        raise InputError(
            f"traces of the shape {values.shape} do not fit {len(names)} names and {len(times)} times; "
            "plot one query, with a row and a bound for each receiver"
        )
    figure = (_panels if len(names) <= _MOST_PANELS else _gather)(times, names, values, bounds, time_unit)
    add_title(figure, title)
    add_note(figure, note)
    return figure


def _peak(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0, where=np.isfinite(values))) or 1.0


def _bound_text(times: Array, trace: Array, bound: float) -> str:
    peak = _peak(trace)
    norm = peak * math.sqrt(np.trapezoid((trace / peak) ** 2, times))
    share = f" ({percent(round_up(bound / norm, 2))})" if bound < norm else ""
    return f"L2 error ≤ {round_up(bound, 2):.1e}{share}"


def _panels(times: Array, names: Sequence[str], values: Array, bounds: Array | None, unit: str | None) -> Figure:
    """Each has its own scale."""
    height = 2.4 if len(names) == 1 else 1.6 if len(names) <= 4 else 1.0
    figure = new_figure(7.6, 0.5 + height * len(names))
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for number, (axes, name, trace) in enumerate(zip(panels, names, values, strict=True)):
        open_frame(axes)
        axes.plot(times, trace, color=BLUE, linewidth=1.2)
        axes.margins(x=0, y=0.08)
        label_axis(axes.yaxis, "u", _peak(trace), 4 if height > 1 else 3)
        axes.set_title(shortened(name, 40), loc="left", fontsize=10, color=INK, pad=4, **verbatim(name))
        if bounds is not None:
            axes.set_title(_bound_text(times, trace, bounds[number]), loc="right", fontsize=9, color=GREY, pad=4)
        axes.tick_params(labelsize=9, color=GREY)
    label_axis(panels[-1].xaxis, "t", _peak(times), 8, unit)
    figure.align_ylabels()
    return figure


def _gather(times: Array, names: Sequence[str], values: Array, bounds: Array | None, unit: str | None) -> Figure:
    """Receivers run across and time runs down. Each trace is scaled to its peak, which a strip above gives."""
    figure = new_figure(8.4, 6.4)
    strip, axes = figure.subplots(2, sharex=True, height_ratios=(1, 6))
    peaks, numbers = np.abs(values).max(axis=1, initial=0.0, where=np.isfinite(values)), np.arange(len(names))
    floor = _FAINTEST * _peak(values)
    scaled = values / np.maximum(peaks, floor)[:, None]
    open_frame(strip)
    strip.semilogy(
        numbers, np.maximum(peaks, floor), ".-" if len(names) <= _MOST_WIGGLES else "-", color=BLUE, linewidth=0.8
    )
    strip.set_ylim(max(peaks.min(), floor) / 3.3, 3.3 * _peak(values))
    strip.set_ylabel("scale of u")
    strip.tick_params(labelsize=9, color=GREY)
    strip.yaxis.set_minor_formatter(NullFormatter())
    faint = f", but at least {percent(_FAINTEST)} of the largest" * bool(peaks.min() < floor)
    strip.set_title(f"each trace's scale is its peak{faint}", loc="left", fontsize=9, color=GREY)
    if len(names) <= _MOST_WIGGLES:
        for number, curve in enumerate(numbers[:, None] + 0.9 * scaled):
            shade = {"color": BLUE, "alpha": 0.75, "linewidth": 0, "rasterized": len(times) > 1000}
            axes.fill_betweenx(times, number, np.maximum(curve, number), **shade)
            axes.plot(curve, times, color=INK, linewidth=0.6)
        axes.set_xlim(-1.2, len(names) + 0.2)
    else:
        extent = (-0.5, len(names) - 0.5, times[-1], times[0])
        image = axes.imshow(scaled.T, WAVE_COLOURS, vmin=-1, vmax=1, extent=extent, aspect="auto")
        label_axis(figure.colorbar(image, ax=axes, aspect=35, pad=0.02).ax.yaxis, "u / scale", 1.0, 4)
    axes.set_ylim(times[-1], times[0])
    label_axis(axes.yaxis, "t", _peak(times), 8, unit)
    name_receivers(axes, names)
    if bounds is not None:
        strip.set_title(
            f"L2 error of each trace ≤ {round_up(bounds.max(), 2):.1e}", loc="right", fontsize=9, color=GREY
        )
    return figure


def name_receivers(axes: Axes, names: Sequence[str]) -> None:
    """Put as many names as fit along an axis that numbers the receivers."""
    numbers = range(0, len(names), math.ceil(len(names) / _MOST_NAMES))
    labels = [shortened(names[number], 18) for number in numbers]
    upright = sum(len(label) + 2 for label in labels) <= 80
    axes.set_xticks(numbers, labels, rotation=0 if upright else 90, fontsize=9, **verbatim("".join(labels)))
    axes.set_xlabel("receiver")
