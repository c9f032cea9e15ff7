"""What snapshots and films share: the wave on planes of the box, its colours, and their titles."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.image import AxesImage

from rbwave.arrays import Array
from rbwave.output.drawing import WAVE_COLOURS, label_axis
from rbwave.output.labels import point_text, quantity, with_unit
from rbwave.output.sketches import planes
from rbwave.output.sketches.geometry_at_point import GeometryAtPoint, centre_of
from rbwave.output.wave_sampling import on_grid, pixels
from rbwave.problem.problem import Problem
from rbwave.problem.tables.schema import AXES
from rbwave.truth.contract import SpatialWave


@dataclass(frozen=True, eq=False)
class Slice:
    """The wave on a plane, as (time, across, up)."""

    plane: planes.Plane
    #: A point on it, and in a 3D box the text for that, such as "z = 0.5".
    through: Array
    position: str
    values: Array


def _action(wave: SpatialWave) -> Array:
    """The centre of the first shape or region that has one, else the place where the wave is strongest."""
    problem, size = wave.problem, GeometryAtPoint.of(wave).size
    for part in (*problem.terms, *problem.regions):
        if (centre := centre_of(part.shape)) is not None:
            return np.clip(centre, 0.0, size)
    grid = [np.linspace(0.0, length, 41) for length in size]
    strength = sum(np.abs(frame) for frame in wave.frames(np.linspace(0.0, problem.duration, 8), grid))
    place = np.unravel_index(np.argmax(strength), np.shape(strength))
    return np.array([axis[index] for axis, index in zip(grid, place, strict=True)])


def slices_of(wave: SpatialWave, times: Array, most_pixels: int) -> list[Slice]:
    problem, slices = wave.problem, []
    point = _action(wave) if problem.dimension == 3 else np.zeros(2)
    units = dict.fromkeys(AXES, problem.units.length)
    for plane in planes.planes_of(GeometryAtPoint.of(wave)):
        grid = [
            pixels(breaks, most_pixels) if number in plane else point[number : number + 1]
            for number, breaks in enumerate(wave.breaks)
        ]
        values = on_grid(wave, times, grid).reshape(len(times), *(len(grid[number]) for number in plane))
        position = point_text({AXES[n]: x for n, x in enumerate(point) if n not in plane}, 4, units)
        slices.append(Slice(plane, point, position, values))
    return slices


def colour_limit(series: Sequence[Array]) -> float:
    """One scale for arrays (time, …). A source's near field and a focus saturate it, or all else would be pale."""
    peaks = np.max([[np.quantile(np.abs(frame), 0.997) for frame in values] for values in series], axis=0)
    usual = np.quantile(peaks[peaks >= 0.01 * peaks.max()], 0.6)
    return float(usual or max(np.abs(values).max() for values in series) or 1.0)


def title_lines(stage: GeometryAtPoint) -> tuple[str, str]:
    problem = stage.problem
    if stage.point:
        return problem.name, point_text(stage.point, 6, problem.parameter_units)
    return problem.name, point_text(stage.speeds, 6, dict.fromkeys(stage.speeds, problem.units.of("speed")))


def time_text(problem: Problem, time: float) -> str:
    return with_unit(f"t = {quantity(time, 3, problem.duration)}", problem.units.time)


def wave_image(axes: Axes, values: Array, width: float, height: float, limit: float) -> AxesImage:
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


def draw_slice(axes: Axes, stage: GeometryAtPoint, view: Slice, step: int, limit: float, ticks: int) -> AxesImage:
    across, up = view.plane
    image = wave_image(axes, view.values[step].T, stage.size[across], stage.size[up], limit)
    planes.frame_plane(axes, stage, view.plane, ticks)
    planes.outline_plane(axes, stage, view.plane, view.through)
    if len(stage.size) == 2:
        planes.mark_survey(axes, stage, view.plane, scale=0.7)
    return image


def add_colour_bar(figure: Figure | SubFigure, image: AxesImage, axes: Any, name: str = "u") -> None:
    bar = figure.colorbar(image, ax=axes, extend="both", aspect=28, pad=0.02, shrink=0.9)
    label_axis(bar.ax.yaxis, name, image.get_clim()[1], 6)
