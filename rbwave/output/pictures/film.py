"""A wave as an animated GIF."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from rbwave.arrays import Array
from rbwave.files import PathLike, atomic_path
from rbwave.machine import require_memory
from rbwave.output.drawing import BLUE, add_note, add_title, label_axis, new_figure, open_frame
from rbwave.output.pictures import slices
from rbwave.output.sketches import planes
from rbwave.output.sketches.geometry_at_point import GeometryAtPoint
from rbwave.output.wave_sampling import on_grid, pixels
from rbwave.truth.contract import SpatialWave

_FRAME_MILLISECONDS = 70

#: A figure, and the function that puts one frame's data in it.
MeshingGeometry = tuple[Figure, Callable[[int], None]]


def _line_scene(wave: SpatialWave, stage: GeometryAtPoint, times: Array) -> MeshingGeometry:
    x = pixels(wave.breaks[0], 4096)
    values, figure = on_grid(wave, times, [x]), new_figure(6.4, 3.0)
    axes, peak = figure.subplots(), np.abs(values).max() or 1.0
    open_frame(axes)
    planes.outline_line(axes, stage)
    (line,) = axes.plot(x, values[0], color=BLUE, linewidth=1.6)
    axes.set_ylim(min(values.min(), 0) - 0.06 * peak, max(values.max(), 0) + 0.06 * peak)
    planes.frame_line(axes, stage)
    planes.mark_survey(axes, stage, (0,), scale=0.7)
    label_axis(axes.yaxis, "u", peak)
    return figure, lambda step: line.set_ydata(values[step])


def _plane_scene(wave: SpatialWave, stage: GeometryAtPoint, times: Array) -> MeshingGeometry:
    flat = len(stage.size) == 2
    views = slices.slices_of(wave, times, 320 if flat else 128)
    limit = slices.colour_limit([view.values for view in views])
    ratios = [planes.aspect(stage, view.plane) for view in views]
    height = min(4.0, (6.4 if flat else 6.6) / sum(1 / ratio for ratio in ratios))
    figure = new_figure(
        max(4.0, sum(height / ratio + 0.7 for ratio in ratios) + 1.0), height + (0.85 if flat else 1.05)
    )
    panels = figure.subplots(1, len(views), squeeze=False, width_ratios=[1 / ratio for ratio in ratios])[0]
    images = []
    for axes, view in zip(panels, views, strict=True):
        images.append(slices.draw_slice(axes, stage, view, 0, limit, 5 if flat else 2))
        axes.set_title(view.position, loc="right", fontsize=9)
    slices.add_colour_bar(figure, images[0], panels)

    def update(step: int) -> None:
        for image, view in zip(images, views, strict=True):
            image.set_data(view.values[step].T)

    return figure, update


def _frames(wave: SpatialWave, times: Array, note: str) -> Iterator[Image.Image]:
    """The axes and their labels are drawn once, and each frame on top of them."""
    problem, stage = wave.problem, GeometryAtPoint.of(wave)
    figure, update = (_line_scene if problem.dimension == 1 else _plane_scene)(wave, stage, times)
    add_title(figure, *slices.title_lines(stage))
    add_note(figure, note)
    figure.set_dpi(100)
    clock = figure.axes[0].set_title("t", loc="left", fontsize=10)
    panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    moving = [part for axes in panels for part in (*axes.images, *axes.lines, *axes.spines.values())]
    for artist in moving:
        artist.set_animated(True)
    canvas: Any = figure.canvas
    clock.set_alpha(0.0)
    canvas.draw()
    clock.set_alpha(1.0)
    background, palette = canvas.copy_from_bbox(figure.bbox), None
    for step, time in enumerate(times):
        update(step)
        clock.set_text(slices.time_text(problem, time))
        canvas.restore_region(background)
        for artist in (*moving, clock):
            figure.draw_artist(artist)
        frame = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        # The first frame has every colour, in its colour bar. One palette for all keeps the film from flickering.
        palette = palette or frame.quantize(255, Image.Quantize.MAXCOVERAGE)
        yield frame.quantize(palette=palette, dither=Image.Dither.NONE)


def write_gif(path: PathLike, wave: SpatialWave, times: Array | None, note: str) -> None:
    if times is None:
        steps = len(wave.time_breaks) - 1
        times = np.linspace(0.0, wave.problem.duration, (60 if steps <= 90 else 120) + 1)
    require_memory(2e5 * len(times), f"{path}: a film of {len(times):,} frames", "give fewer times")
    frames = _frames(wave, times, note)
    with atomic_path(path) as temporary:
        next(frames).save(temporary, "GIF", save_all=True, append_images=frames, duration=_FRAME_MILLISECONDS, loop=0)
