"""Pictures of a wave: the x–t plane in 1D, snapshots in 2D, and snapshots of three slices in 3D."""

import math
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.output.drawing import BLUE, GREY, add_note, add_title, label_axis, new_figure, open_frame, peak_of
from rbwave.output.pictures.slices import add_colour_bar, colour_limit, slices_of, time_text, title_lines, wave_image
from rbwave.output.sketches import planes
from rbwave.output.sketches.geometry_at_point import GeometryAtPoint
from rbwave.output.sketches.sketch import Sketch
from rbwave.output.wave_sampling import on_grid, pixel_centres
from rbwave.truth.waves import BoxWave

_MAX_SNAPSHOTS = 24

#: This function returns a part of the figure to draw on, given its width and height in inches.
_Allocate = Callable[[float, float], Figure | SubFigure]


def _keep_labels(axes: Axes, *, bottom: bool, left: bool) -> None:
    axes.tick_params(labelbottom=bottom, labelleft=left)
    axes.xaxis.label.set_visible(bottom)
    axes.yaxis.label.set_visible(left)


def _draw_line(wave: BoxWave, times: Array, allocate: _Allocate) -> None:
    problem = wave.problem
    geometry = GeometryAtPoint.of(wave)
    x = pixel_centres(wave.breaks[0], 4096)
    history = on_grid(wave, pixel_centres(wave.time_breaks, 768), [pixel_centres(wave.breaks[0], 1024)])
    profiles = on_grid(wave, times, [x])
    figure = allocate(8.4, max(4.2, 0.6 * len(times)))
    halves = figure.add_gridspec(1, 2, width_ratios=(3, 2))
    plane = figure.add_subplot(halves[0])
    image = wave_image(plane, history, geometry.size[0], problem.duration, np.quantile(np.abs(history), 0.998) or 1.0)
    add_colour_bar(figure, image, plane, "")
    planes.frame_line(plane, geometry)
    label_axis(plane.yaxis, "t", problem.duration, unit=problem.units.time)
    plane.set_title("u(t, x)", fontsize=10)
    planes.outline_line(plane, geometry)
    planes.mark_survey(plane, geometry, (0,))
    # Time runs upwards through the profiles, as in the plane beside them.
    panels = halves[1].subgridspec(len(times), 1).subplots(sharex=True, sharey=True, squeeze=False)[::-1, 0]
    for axes, time, profile in zip(panels, times, profiles, strict=True):
        open_frame(axes)
        planes.outline_line(axes, geometry)
        axes.fill_between(x, profile, color=BLUE, alpha=0.15, linewidth=0)
        axes.plot(x, profile, color=BLUE, linewidth=1.1)
        planes.frame_line(axes, geometry)
        label_axis(axes.yaxis, "u", peak_of(profiles), 2)
        text = time_text(problem, time)
        axes.annotate(text, (1, 0.5), (5, 0), "axes fraction", "offset points", va="center", fontsize=9, color=GREY)
        axes.xaxis.label.set_visible(axes is panels[0])
        axes.yaxis.label.set_visible(axes is panels[len(panels) // 2])


def _draw_plane(wave: BoxWave, times: Array, allocate: _Allocate) -> None:
    (cut,) = slices_of(wave, times, 400)
    limit = colour_limit([cut])
    columns = min(len(times), 2 if cut.aspect < 0.6 else 3 if cut.aspect < 1.8 else 6)
    rows = math.ceil(len(times) / columns)
    width = min(6.7 / columns, 4.5 / cut.aspect, 4.0)
    figure = allocate(width * columns + 1.7, rows * (width * cut.aspect + 0.35) + 0.5)
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for step, (axes, time) in enumerate(zip(panels, times, strict=False)):
        image = cut.draw(axes, step, limit, 4)
        axes.set_title(time_text(wave.problem, time), fontsize=10)
        _keep_labels(axes, bottom=step + columns >= len(times), left=step % columns == 0)
    for axes in panels[len(times) :]:
        axes.set_axis_off()
    add_colour_bar(figure, image, panels)


def _draw_volume(wave: BoxWave, times: Array, allocate: _Allocate) -> None:
    cuts = slices_of(wave, times, 256)
    limit = colour_limit(cuts)
    aspects = [cut.aspect for cut in cuts]
    width = min(1.65, 7.0 / sum(aspects))
    figure = allocate(width * len(times) + 2.0, width * sum(aspects) + 1.6)
    panels = figure.subplots(3, len(times), squeeze=False, height_ratios=aspects)
    for row, cut in zip(panels, cuts, strict=True):
        for step, axes in enumerate(row):
            image = cut.draw(axes, step, limit, 2)
            _keep_labels(axes, bottom=step == 0, left=step == 0)
        row[0].set_ylabel(f"slice {cut.position}\n{row[0].get_ylabel()}")
    for axes, time in zip(panels[0], times, strict=True):
        axes.set_title(time_text(wave.problem, time), fontsize=10)
    add_colour_bar(figure, image, panels)


#: By dimension, this gives the function that draws and the default number of snapshots.
_LAYOUTS = {1: (_draw_line, 5), 2: (_draw_plane, 6), 3: (_draw_volume, 4)}


def snapshot_figure(
    wave: BoxWave, times: Array | None = None, figure: Figure | None = None, *, titled: bool = True, note: str = ""
) -> Figure:
    """Draw snapshots on a new or a given figure. With the title comes a sketch, unless the medium is homogeneous."""
    problem = wave.problem
    geometry = GeometryAtPoint.of(wave)
    draw, count = _LAYOUTS[geometry.dimension]
    if times is None:
        # Without an initial displacement there is nothing to see at t = 0.
        skipped = 0 if problem.terms[0].kind == "displacement" else 1
        times = np.linspace(0.0, problem.duration, count + skipped)[skipped:]
    if len(times) > _MAX_SNAPSHOTS:
        raise InputError(f"{problem.label}: a picture holds at most {_MAX_SNAPSHOTS} times; give fewer, or save a .gif")
    whole = new_figure(1.0, 1.0, figure)

    def allocate(width: float, height: float) -> Figure | SubFigure:
        if not (titled and (problem.layered or problem.regions or problem.layers[0].material.grids)):
            whole.set_size_inches(width, height)
            whole.set_layout_engine("constrained" if geometry.dimension == 1 else "compressed")
            return whole
        sketch = Sketch(geometry, ranges=False, max_box_height=2.4)
        width = max(width, sketch.width)
        whole.set_size_inches(width, sketch.height(width) + height)
        whole.set_layout_engine("constrained")
        parts = whole.add_gridspec(2, height_ratios=(sketch.height(width), height))
        sketch.draw(whole.add_subfigure(parts[0]), width)
        return whole.add_subfigure(parts[1])

    draw(wave, times, allocate)
    if titled:
        add_title(whole, *title_lines(geometry))
    add_note(whole, note)
    return whole
