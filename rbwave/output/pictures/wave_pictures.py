"""Pictures of a wave: the x–t plane in 1D, snapshots in 2D, and snapshots of three slices in 3D."""

import math
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.output.drawing import BLUE, GREY, add_note, add_title, label_axis, new_figure, open_frame
from rbwave.output.pictures.slices import (
    add_colour_bar,
    colour_limit,
    draw_slice,
    slices_of,
    time_text,
    title_lines,
    wave_image,
)
from rbwave.output.sketches import planes
from rbwave.output.sketches.geometry_at_point import GeometryAtPoint
from rbwave.output.sketches.sketch import Sketch
from rbwave.output.wave_sampling import on_grid, pixels
from rbwave.truth.contract import SpatialWave

_MOST_SNAPSHOTS = 24

#: Gives a place of this width and height, in inches, to draw on.
Sheet = Callable[[float, float], Figure | SubFigure]


def _draw_line(wave: SpatialWave, stage: GeometryAtPoint, times: Array, sheet: Sheet) -> None:
    problem, (length,), x = stage.problem, stage.size, pixels(wave.breaks[0], 4096)
    history = on_grid(wave, pixels(wave.time_breaks, 768), [pixels(wave.breaks[0], 1024)])
    profiles = on_grid(wave, times, [x])
    figure = sheet(8.4, max(4.2, 0.6 * len(times)))
    halves = figure.add_gridspec(1, 2, width_ratios=(3, 2))
    plane = figure.add_subplot(halves[0])
    add_colour_bar(
        figure,
        wave_image(plane, history, length, problem.duration, np.quantile(np.abs(history), 0.998) or 1.0),
        plane,
        "",
    )
    planes.frame_line(plane, stage)
    label_axis(plane.yaxis, "t", problem.duration, unit=problem.units.time)
    plane.set_title("u(t, x)", fontsize=10)
    planes.outline_line(plane, stage)
    planes.mark_survey(plane, stage, (0,))
    # Time runs upwards, as in the plane beside them.
    panels = halves[1].subgridspec(len(times), 1).subplots(sharex=True, sharey=True, squeeze=False)[::-1, 0]
    for axes, time, profile in zip(panels, times, profiles, strict=True):
        open_frame(axes)
        planes.outline_line(axes, stage)
        axes.fill_between(x, profile, color=BLUE, alpha=0.15, linewidth=0)
        axes.plot(x, profile, color=BLUE, linewidth=1.1)
        planes.frame_line(axes, stage)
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


def _draw_plane(wave: SpatialWave, stage: GeometryAtPoint, times: Array, sheet: Sheet) -> None:
    problem, (view,) = wave.problem, slices_of(wave, times, 400)
    ratio, limit = planes.aspect(stage, view.plane), colour_limit([view.values])
    columns = min(len(times), 2 if ratio < 0.6 else 3 if ratio < 1.8 else 6)
    rows, width = math.ceil(len(times) / columns), min(6.7 / columns, 4.5 / ratio, 4.0)
    figure = sheet(width * columns + 1.7, rows * (width * ratio + 0.35) + 0.5)
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for step, (axes, time) in enumerate(zip(panels, times, strict=False)):
        image = draw_slice(axes, stage, view, step, limit, 4)
        axes.set_title(time_text(problem, time), fontsize=10)
        _keep_labels(axes, bottom=step + columns >= len(times), left=step % columns == 0)
    for axes in panels[len(times) :]:
        axes.set_axis_off()
    add_colour_bar(figure, image, panels)


def _draw_volume(wave: SpatialWave, stage: GeometryAtPoint, times: Array, sheet: Sheet) -> None:
    problem, views = wave.problem, slices_of(wave, times, 256)
    ratios, limit = (
        [planes.aspect(stage, view.plane) for view in views],
        colour_limit([view.values for view in views]),
    )
    width = min(1.65, 7.0 / sum(ratios))
    figure = sheet(width * len(times) + 2.0, width * sum(ratios) + 1.6)
    panels = figure.subplots(3, len(times), squeeze=False, height_ratios=ratios)
    for row, view in zip(panels, views, strict=True):
        for step, axes in enumerate(row):
            image = draw_slice(axes, stage, view, step, limit, 2)
            _keep_labels(axes, bottom=step == 0, left=step == 0)
        row[0].set_ylabel(f"slice {view.position}\n{row[0].get_ylabel()}")
    for axes, time in zip(panels[0], times, strict=True):
        axes.set_title(time_text(problem, time), fontsize=10)
    add_colour_bar(figure, image, panels)


def _keep_labels(axes: Axes, *, bottom: bool, left: bool) -> None:
    axes.tick_params(labelbottom=bottom, labelleft=left)
    axes.xaxis.label.set_visible(bottom)
    axes.yaxis.label.set_visible(left)


def snapshot_figure(
    wave: SpatialWave, times: Array | None = None, figure: Figure | None = None, *, titled: bool = True, note: str = ""
) -> Figure:
    """With its title comes a sketch, if the medium is more than one plain material."""
    problem, stage = wave.problem, GeometryAtPoint.of(wave)
    if times is None:
        # Without an initial displacement there is nothing to see at t = 0.
        count, skipped = (5, 6, 4)[problem.dimension - 1], int(problem.terms[0].kind != "displacement")
        times = np.linspace(0.0, problem.duration, count + skipped)[skipped:]
    if len(times) > _MOST_SNAPSHOTS:
        raise InputError(
            f"{problem.label}: a picture holds at most {_MOST_SNAPSHOTS} times; give fewer, or save a .gif"
        )
    whole = new_figure(1.0, 1.0, figure)

    def sheet(width: float, height: float) -> Figure | SubFigure:
        if not (titled and (problem.layered or problem.regions or problem.layers[0].material.grids)):
            whole.set_size_inches(width, height)
            whole.set_layout_engine("constrained" if problem.dimension == 1 else "compressed")
            return whole
        sketch = Sketch(stage, ranges=False, tallest=2.4)
        width = max(width, sketch.width)
        whole.set_size_inches(width, sketch.height(width) + height)
        whole.set_layout_engine("constrained")
        parts = whole.add_gridspec(2, height_ratios=(sketch.height(width), height))
        sketch.draw(whole.add_subfigure(parts[0]), width)
        return whole.add_subfigure(parts[1])

    (_draw_line, _draw_plane, _draw_volume)[problem.dimension - 1](wave, stage, times, sheet)
    if titled:
        add_title(whole, *title_lines(stage))
    add_note(whole, note)
    return whole
