"""A wave as an animated GIF."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from rbwave.arrays import Array
from rbwave.files import PathLike, atomic_path
from rbwave.machine import require_memory
from rbwave.output.drawing import BLUE, add_note, add_title, label_axis, new_figure, open_frame, peak_of
from rbwave.output.pictures import slices
from rbwave.output.sketches import planes
from rbwave.output.sketches.geometry_at_point import GeometryAtPoint
from rbwave.output.wave_sampling import on_grid, pixel_centres
from rbwave.truth.waves import BoxWave

_FRAME_MILLISECONDS = 70
#: One frame takes about as much memory as so many floats.
_FRAME_NUMBERS = 2e5

#: An animation is a figure, and the function that puts the data of one frame in it.
_Animation = tuple[Figure, Callable[[int], None]]


def _animate_line(wave: BoxWave, geometry: GeometryAtPoint, times: Array) -> _Animation:
    x = pixel_centres(wave.breaks[0], 4096)
    values = on_grid(wave, times, [x])
    peak = peak_of(values)
    figure = new_figure(6.4, 3.0)
    axes = figure.subplots()
    open_frame(axes)
    planes.outline_line(axes, geometry)
    (line,) = axes.plot(x, values[0], color=BLUE, linewidth=1.6)
    axes.set_ylim(min(values.min(), 0) - 0.06 * peak, max(values.max(), 0) + 0.06 * peak)
    planes.frame_line(axes, geometry)
    planes.mark_survey(axes, geometry, (0,), scale=0.7)
    label_axis(axes.yaxis, "u", peak)
    return figure, lambda step: line.set_ydata(values[step])


def _animate_slices(wave: BoxWave, geometry: GeometryAtPoint, times: Array) -> _Animation:
    flat = geometry.dimension == 2
    cuts = slices.slices_of(wave, times, 320 if flat else 128)
    limit = slices.colour_limit(cuts)
    ratios = [1 / cut.aspect for cut in cuts]
    height = min(4.0, (6.4 if flat else 6.6) / sum(ratios))
    width = max(4.0, sum(height / cut.aspect + 0.7 for cut in cuts) + 1.0)
    figure = new_figure(width, height + (0.85 if flat else 1.05))
    panels = figure.subplots(1, len(cuts), squeeze=False, width_ratios=ratios)[0]
    images = []
    for axes, cut in zip(panels, cuts, strict=True):
        images.append(cut.draw(axes, 0, limit, 5 if flat else 2))
        axes.set_title(cut.position, loc="right", fontsize=9)
    slices.add_colour_bar(figure, images[0], panels)

    def update(step: int) -> None:
        for image, cut in zip(images, cuts, strict=True):
            image.set_data(cut.values[step].T)

    return figure, update


def _frames(wave: BoxWave, times: Array, note: str) -> Iterator[Image.Image]:
    """Draw the axes and their labels once, and then each frame on top of them."""
    geometry = GeometryAtPoint.of(wave)
    animate = _animate_line if geometry.dimension == 1 else _animate_slices
    figure, update = animate(wave, geometry, times)
    add_title(figure, *slices.title_lines(geometry))
    add_note(figure, note)
    figure.set_dpi(100)
    clock = figure.axes[0].set_title("t", loc="left", fontsize=10)
    panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    moving = [artist for axes in panels for artist in (*axes.images, *axes.lines, *axes.spines.values())]
    for artist in moving:
        artist.set_animated(True)
    canvas: Any = figure.canvas
    # The clock takes its room in the layout, but stays out of the background.
    clock.set_alpha(0.0)
    canvas.draw()
    clock.set_alpha(1.0)
    background = canvas.copy_from_bbox(figure.bbox)
    palette = None
    for step, time in enumerate(times):
        update(step)
        clock.set_text(slices.time_text(wave.problem, time))
        canvas.restore_region(background)
        for artist in (*moving, clock):
            figure.draw_artist(artist)
        frame = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        # The first frame has every colour, in its colour bar. One palette for all keeps the film from flickering.
        palette = palette or frame.quantize(255, Image.Quantize.MAXCOVERAGE)
        yield frame.quantize(palette=palette, dither=Image.Dither.NONE)


def write_gif(path: PathLike, wave: BoxWave, times: Array | None, note: str) -> None:
    """Write a film that loops. By default it has 61 frames, or 121 for a fine mesh in time."""
    if times is None:
        steps = len(wave.time_breaks) - 1
        times = np.linspace(0.0, wave.problem.duration, 61 if steps <= 90 else 121)
    require_memory(_FRAME_NUMBERS * len(times), f"{path}: a film of {len(times):,} frames", "give fewer times")
    frames = _frames(wave, times, note)
    with atomic_path(path) as temporary:
        next(frames).save(temporary, "GIF", save_all=True, append_images=frames, duration=_FRAME_MILLISECONDS, loop=0)
