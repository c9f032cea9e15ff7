"""Plots of receivers' traces: a panel for each of a few, and a gather for many."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from rbwave.arrays import Array, Indices
from rbwave.errors import InputError
from rbwave.output import drawing
from rbwave.output.drawing import BLUE, GREY, INK, label_axis, new_figure, open_frame, peak_of, verbatim
from rbwave.output.labels import percent, round_up, shortened
from rbwave.problem.protocol import WaveProblem

#: More traces than this make a gather.
MAX_PANELS = 12
#: A gather of more traces than this is an image.
_MAX_WIGGLES = 64
_MAX_NAMES = 40
#: Below this fraction of the largest peak, a trace may be all numerical noise, and is not magnified further.
_MIN_SCALE = 1e-2
#: These name the wave, and its first and second derivative in time.
_SYMBOLS = ("u", "∂u/∂t", "∂²u/∂t²")
_REMARK: dict[str, Any] = {"fontsize": 9, "color": GREY}


def evenly_chosen(count: int, limit: int) -> Indices:
    """Return up to ``limit`` evenly spaced indices below ``count``, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, limit).round().astype(int))


def trace_symbols(problem: WaveProblem) -> list[str]:
    """Return for each trace the symbol of what it records."""
    return [_SYMBOLS[receiver.derivative] for receiver in problem.receivers] * max(len(problem.shots), 1)


def frame_trace_panels(
    panels: Sequence[Axes],
    times: Array,
    values: Array,
    names: Iterable[str],
    time_unit: str | None,
    *,
    labels: tuple[str, str] = ("t", "u"),
    ticks: tuple[int, int] = (8, 4),
    name_length: int = 40,
    symbols: Sequence[str] = (),
) -> None:
    """Prepare a column of panels that share their time axis, on which the caller then draws its curves.

    Each panel gets the scale of its row of ``values`` (panel, sample), and its name as the title. ``names`` may be
    empty. ``labels`` and ``ticks`` are for the horizontal and the vertical axis. ``symbols`` may give each panel a
    vertical label of its own.
    """
    for axes, trace, symbol in zip(panels, values, symbols or [labels[1]] * len(panels), strict=True):
        open_frame(axes)
        axes.margins(x=0, y=0.08)
        label_axis(axes.yaxis, symbol, peak_of(trace), ticks[1])
    for axes, name in zip(panels, names, strict=False):
        axes.set_title(shortened(name, name_length), loc="left", fontsize=10, color=INK, pad=4, **verbatim(name))
    label_axis(panels[-1].xaxis, labels[0], peak_of(times), ticks[0], time_unit)


def trace_figure(
    times: Array,
    names: Sequence[str],
    values: Array,
    error_upper: Array | None = None,
    title: str = "",
    time_unit: str | None = None,
    note: str = "",
    symbols: Sequence[str] = (),
) -> Figure:
    """Draw ``values`` (trace, sample). ``symbols`` are the `trace_symbols`, by default u for all.

    ``error_upper`` bounds each trace's error in L2 over time. It says nothing of a single sample, so it is
    printed, and not drawn as a band.
    """
    times = np.asarray(times, dtype=float)
    values = np.asarray(values, dtype=float)
    bounds = None if error_upper is None else np.asarray(error_upper, dtype=float)
    bounds_fit = bounds is None or bounds.shape == (len(names),)
    if not (values.size and values.shape == (len(names), len(times)) and bounds_fit):
        raise InputError(
            f"traces of the shape {values.shape} do not fit {len(names)} names and {len(times)} times; "
            "plot one query, with a row and a bound for each receiver"
        )
    draw = _panel_figure if len(names) <= MAX_PANELS else _gather_figure
    figure = draw(times, names, values, bounds, time_unit, symbols or [_SYMBOLS[0]] * len(names))
    drawing.add_title(figure, title)
    drawing.add_note(figure, note)
    return figure


def _bound_text(times: Array, trace: Array, bound: float) -> str:
    peak = peak_of(trace)
    norm = peak * math.sqrt(np.trapezoid((trace / peak) ** 2, times))
    relative = f" ({percent(round_up(bound / norm, 2))})" if bound < norm else ""
    return f"L2 error ≤ {round_up(bound, 2):.1e}{relative}"


def _panel_figure(
    times: Array, names: Sequence[str], values: Array, bounds: Array | None, unit: str | None, symbols: Sequence[str]
) -> Figure:
    height = 2.4 if len(names) == 1 else 1.6 if len(names) <= 4 else 1.0
    figure = new_figure(7.6, 0.5 + height * len(names))
    panels = list(figure.subplots(len(names), sharex=True, squeeze=False)[:, 0])
    frame_trace_panels(panels, times, values, names, unit, ticks=(8, 4 if height > 1 else 3), symbols=symbols)
    for number, (axes, trace) in enumerate(zip(panels, values, strict=True)):
        axes.plot(times, trace, color=BLUE, linewidth=1.2)
        if bounds is not None:
            axes.set_title(_bound_text(times, trace, bounds[number]), loc="right", pad=4, **_REMARK)
    figure.align_ylabels()
    return figure


def _gather_figure(
    times: Array, names: Sequence[str], values: Array, bounds: Array | None, unit: str | None, symbols: Sequence[str]
) -> Figure:
    """Let receivers run across and time down. Each trace is scaled to its peak, which a strip above shows."""
    figure = new_figure(8.4, 6.4)
    strip, axes = figure.subplots(2, sharex=True, height_ratios=(1, 6))
    wiggles = len(names) <= _MAX_WIGGLES
    peaks = np.abs(values).max(axis=1, initial=0.0, where=np.isfinite(values))
    # Only traces of one quantity can be compared.
    largest = {symbol: peak_of(peaks[np.array(symbols) == symbol]) for symbol in dict.fromkeys(symbols)}
    floor = _MIN_SCALE * np.array([largest[symbol] for symbol in symbols])
    symbol = symbols[0] if len(largest) == 1 else "signal"
    scales = np.maximum(peaks, floor)
    open_frame(strip)
    strip.semilogy(scales, ".-" if wiggles else "-", color=BLUE, linewidth=0.8)
    strip.set(ylim=(scales.min() / 3.3, 3.3 * peak_of(values)), ylabel=f"scale of {symbol}")
    strip.yaxis.set_minor_formatter(NullFormatter())
    exception = f", but at least {percent(_MIN_SCALE)} of the largest" if (peaks < floor).any() else ""
    strip.set_title(f"each trace's scale is its peak{exception}", loc="left", **_REMARK)
    if bounds is not None:
        strip.set_title(f"L2 error of each trace ≤ {round_up(bounds.max(), 2):.1e}", loc="right", **_REMARK)
    scaled = values / scales[:, None]
    if wiggles:
        shade = {"color": BLUE, "alpha": 0.75, "linewidth": 0, "rasterized": len(times) > 1000}
        for number, trace in enumerate(scaled):
            curve = number + 0.9 * trace
            axes.fill_betweenx(times, number, np.maximum(curve, number), **shade)
            axes.plot(curve, times, color=INK, linewidth=0.6)
        axes.set_xlim(-1.2, len(names) + 0.2)
    else:
        extent = (-0.5, len(names) - 0.5, times[-1], times[0])
        image = axes.imshow(scaled.T, drawing.WAVE_COLOURS, vmin=-1, vmax=1, extent=extent, aspect="auto")
        label_axis(figure.colorbar(image, ax=axes, aspect=35, pad=0.02).ax.yaxis, f"{symbol} / scale", 1.0, 4)
    axes.set_ylim(times[-1], times[0])
    label_axis(axes.yaxis, "t", peak_of(times), 8, unit)
    _label_receiver_axis(axes, names)
    return figure


def _label_receiver_axis(axes: Axes, names: Sequence[str]) -> None:
    """Put as many names as fit along the horizontal axis, which numbers the receivers."""
    numbers = range(0, len(names), math.ceil(len(names) / _MAX_NAMES))
    labels = [shortened(names[number], 18) for number in numbers]
    upright = sum(len(label) + 2 for label in labels) <= 80
    axes.set_xticks(numbers, labels, rotation=0 if upright else 90, fontsize=9, **verbatim("".join(labels)))
    axes.set_xlabel("receiver")
