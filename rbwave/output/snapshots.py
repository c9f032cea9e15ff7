"""Pictures of a wave: the x–t plane in 1D, snapshots in 2D, and snapshots of three slices in 3D."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.output import planes
from rbwave.output.drawing import BLUE, GREY, INK, WAVE_COLOURS, add_title, label_axis, new_figure, open_frame
from rbwave.output.evaluation import layer_speeds, on_grid
from rbwave.output.labels import point_text, quantity
from rbwave.problem.problem import Problem
from rbwave.problem.schema import AXES
from rbwave.truth.contract import SpatialWave

_MOST_SNAPSHOTS = 24


@dataclass(frozen=True, eq=False)
class Slice:
    """The wave on a plane, as (time, across, up)."""

    plane: planes.Plane
    #: Where the plane lies in a 3D box, such as "z = 0.5".
    position: str
    values: Array


def pixels(breaks: Array, most: int) -> Array:
    """The centres of equal pixels, a whole number for each cell if they fit."""
    cells = len(breaks) - 1
    count = cells * (most // cells) or most
    return (np.arange(count) + 0.5) * (breaks[-1] / count)


def _action(wave: SpatialWave) -> Array:
    """The centre of the first shape that has one, else the place where the wave is strongest."""
    problem = wave.problem
    for term in problem.terms:
        if (centre := planes.centre_of(term.shape)) is not None:
            return np.clip(centre, 0.0, problem.size)
    grid = [np.linspace(0.0, length, 41) for length in problem.size]
    strength = sum(np.abs(frame) for frame in wave.frames(np.linspace(0.0, problem.duration, 8), grid))
    place = np.unravel_index(np.argmax(strength), np.shape(strength))
    return np.array([axis[index] for axis, index in zip(grid, place, strict=True)])


def slices_of(wave: SpatialWave, times: Array, most_pixels: int) -> list[Slice]:
    problem, slices = wave.problem, []
    point = _action(wave) if problem.dimension == 3 else np.zeros(2)
    for plane in planes.planes_of(problem):
        grid = [
            pixels(breaks, most_pixels) if number in plane else point[number : number + 1]
            for number, breaks in enumerate(wave.breaks)
        ]
        values = on_grid(wave, times, grid).reshape(len(times), *(len(grid[number]) for number in plane))
        position = point_text({AXES[n]: x for n, x in enumerate(point) if n not in plane}, 4)
        slices.append(Slice(plane, position, values))
    return slices


def colour_limit(series: Sequence[Array]) -> float:
    """One scale for arrays (time, …). A source's near field and a focus saturate it, or all else would be pale."""
    peaks = np.max([[np.quantile(np.abs(frame), 0.997) for frame in values] for values in series], axis=0)
    usual = np.quantile(peaks[peaks >= 0.01 * peaks.max()], 0.6)
    return float(usual or max(np.abs(values).max() for values in series) or 1.0)


def title_lines(wave: SpatialWave) -> tuple[str, str]:
    problem = wave.problem
    return problem.name, point_text(layer_speeds(wave))


def time_text(problem: Problem, time: float) -> str:
    return f"t = {quantity(time, 3, problem.duration)}"


def _image(axes: Axes, values: Array, width: float, height: float, limit: float) -> AxesImage:
    extent = (0, width, 0, height)
    return axes.imshow(
        values,
        WAVE_COLOURS,
        vmin=-limit,
        vmax=limit,
        extent=extent,
        origin="lower",
        aspect="auto",
        interpolation="bilinear",
    )


def draw_slice(axes: Axes, problem: Problem, view: Slice, step: int, limit: float, ticks: int) -> AxesImage:
    across, up = view.plane
    image = _image(axes, view.values[step].T, problem.size[across], problem.size[up], limit)
    planes.frame_plane(axes, problem, view.plane, ticks)
    if planes.shows_layers(problem, view.plane):
        for layer in problem.layers[1:]:
            axes.axhline(layer.start, color=INK, linewidth=0.7, linestyle=(0, (4, 3)))
    if problem.dimension == 2:
        planes.mark(axes, planes.source_centres(problem), planes.SOURCE, scale=0.7)
        planes.mark(axes, planes.receiver_centres(problem), planes.RECEIVER, scale=0.7)
    return image


def add_colour_bar(figure: Figure, image: AxesImage, axes: Any, name: str = "u") -> None:
    bar = figure.colorbar(image, ax=axes, extend="both", aspect=28, pad=0.02, shrink=0.9)
    label_axis(bar.ax.yaxis, name, image.get_clim()[1], 6)


def draw_interfaces(axes: Axes, problem: Problem) -> None:
    """In 1D."""
    for layer in problem.layers[1:]:
        axes.axvline(layer.start, color=INK, linewidth=0.7, linestyle=(0, (4, 3)))


def _line_figure(wave: SpatialWave, times: Array, figure: Figure | None) -> Figure:
    problem, figure = wave.problem, new_figure(8.4, max(4.2, 0.6 * len(times)), figure)
    (length,), x = problem.size, pixels(wave.breaks[0], 1024)
    history, profiles = (
        on_grid(wave, pixels(wave.time_breaks, 768), [x]),
        on_grid(wave, times, [x]),
    )
    figure.set_layout_engine("constrained")
    halves = figure.add_gridspec(1, 2, width_ratios=(3, 2))
    plane = figure.add_subplot(halves[0])
    add_colour_bar(
        figure,
        _image(plane, history, length, problem.duration, np.quantile(np.abs(history), 0.998) or 1.0),
        plane,
        "",
    )
    label_axis(plane.xaxis, "x", length)
    label_axis(plane.yaxis, "t", problem.duration)
    plane.set_title("u(t, x)", fontsize=10)
    draw_interfaces(plane, problem)
    for centres, style in (
        (planes.source_centres(problem), planes.SOURCE),
        (planes.receiver_centres(problem), planes.RECEIVER),
    ):
        planes.mark(plane, centres, style)
    # Time runs upwards, as in the plane beside them.
    panels = halves[1].subgridspec(len(times), 1).subplots(sharex=True, sharey=True, squeeze=False)[::-1, 0]
    for axes, time, profile in zip(panels, times, profiles, strict=True):
        open_frame(axes)
        draw_interfaces(axes, problem)
        axes.fill_between(x, profile, color=BLUE, alpha=0.15, linewidth=0)
        axes.plot(x, profile, color=BLUE, linewidth=1.1)
        axes.set_xlim(0, length)
        label_axis(axes.xaxis, "x", length)
        label_axis(axes.yaxis, "u", np.abs(profiles).max(), 2)
        axes.annotate(
            time_text(problem, time),
            (1, 0.5),
            (5, 0),
            "axes fraction",
            "offset points",
            va="center",
            fontsize=9,
            color=GREY,
        )
        axes.xaxis.label.set_visible(axes is panels[0])
        axes.yaxis.label.set_visible(axes is panels[len(panels) // 2])
    return figure


def _plane_figure(wave: SpatialWave, times: Array, figure: Figure | None) -> Figure:
    problem, (view,) = wave.problem, slices_of(wave, times, 400)
    ratio, limit = planes.aspect(problem, view.plane), colour_limit([view.values])
    columns = min(len(times), 2 if ratio < 0.6 else 3 if ratio < 1.8 else 6)
    rows, width = math.ceil(len(times) / columns), min(6.7 / columns, 4.5 / ratio, 4.0)
    figure = new_figure(width * columns + 1.7, rows * (width * ratio + 0.35) + 0.5, figure)
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for step, (axes, time) in enumerate(zip(panels, times, strict=False)):
        image = draw_slice(axes, problem, view, step, limit, 4)
        axes.set_title(time_text(problem, time), fontsize=10)
        _keep_labels(axes, bottom=step + columns >= len(times), left=step % columns == 0)
    for axes in panels[len(times) :]:
        axes.set_axis_off()
    add_colour_bar(figure, image, panels)
    return figure


def _volume_figure(wave: SpatialWave, times: Array, figure: Figure | None) -> Figure:
    problem, views = wave.problem, slices_of(wave, times, 256)
    ratios, limit = (
        [planes.aspect(problem, view.plane) for view in views],
        colour_limit([view.values for view in views]),
    )
    width = min(1.65, 7.0 / sum(ratios))
    figure = new_figure(width * len(times) + 2.0, width * sum(ratios) + 1.6, figure)
    panels = figure.subplots(3, len(times), squeeze=False, height_ratios=ratios)
    for row, view in zip(panels, views, strict=True):
        for step, axes in enumerate(row):
            image = draw_slice(axes, problem, view, step, limit, 2)
            _keep_labels(axes, bottom=step == 0, left=step == 0)
        row[0].set_ylabel(f"slice {view.position}\n{row[0].get_ylabel()}")
    for axes, time in zip(panels[0], times, strict=True):
        axes.set_title(time_text(problem, time), fontsize=10)
    add_colour_bar(figure, image, panels)
    return figure


def _keep_labels(axes: Axes, *, bottom: bool, left: bool) -> None:
    axes.tick_params(labelbottom=bottom, labelleft=left)
    axes.xaxis.label.set_visible(bottom)
    axes.yaxis.label.set_visible(left)


def snapshot_figure(
    wave: SpatialWave, times: Array | None = None, figure: Figure | None = None, *, titled: bool = True
) -> Figure:
    problem = wave.problem
    if times is None:
        # Without an initial displacement there is nothing to see at t = 0.
        count, skipped = (5, 6, 4)[problem.dimension - 1], int(problem.terms[0].kind != "displacement")
        times = np.linspace(0.0, problem.duration, count + skipped)[skipped:]
    if len(times) > _MOST_SNAPSHOTS:
        raise InputError(
            f"{problem.label}: a picture holds at most {_MOST_SNAPSHOTS} times; give fewer, or save a .gif"
        )
    figure = (_line_figure, _plane_figure, _volume_figure)[problem.dimension - 1](wave, times, figure)
    if titled:
        add_title(figure, *title_lines(wave))
    return figure
