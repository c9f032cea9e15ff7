"""What snapshots and films share: the wave on planes of the box, its colour scale, and their titles."""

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
from rbwave.output.wave_sampling import on_grid, pixel_centres
from rbwave.problem.problem import Problem
from rbwave.problem.tables.schema import AXES
from rbwave.truth.waves import BoxWave

_IMAGE_STYLE: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "bilinear"}


@dataclass(frozen=True, eq=False)
class Slice:
    """A slice holds the wave's ``values`` (time, across, up) on the plane ``through`` a point."""

    geometry: GeometryAtPoint
    plane: planes.Plane
    through: Array
    values: Array

    @property
    def aspect(self) -> float:
        return planes.aspect(self.geometry, self.plane)

    @property
    def position(self) -> str:
        """Return a text such as "z = 0.5". It is empty in 2D."""
        fixed = {AXES[axis]: x for axis, x in enumerate(self.through) if axis not in self.plane}
        return point_text(fixed, 4, dict.fromkeys(AXES, self.geometry.problem.units.length))

    def draw(self, axes: Axes, step: int, limit: float, ticks: int) -> AxesImage:
        """Draw the values of one time, with colours from −limit to limit."""
        width, height = (self.geometry.size[axis] for axis in self.plane)
        image = wave_image(axes, self.values[step].T, width, height, limit)
        planes.frame_plane(axes, self.geometry, self.plane, ticks)
        planes.outline_plane(axes, self.geometry, self.plane, self.through)
        if self.geometry.dimension == 2:
            planes.mark_survey(axes, self.geometry, self.plane, scale=0.7)
        return image


def _point_of_interest(wave: BoxWave, geometry: GeometryAtPoint) -> Array:
    """Return the centre of the first shape or region that has one, or else the point where the wave is strongest."""
    for part in (*wave.problem.terms, *wave.problem.regions):
        if (centre := centre_of(part.shape)) is not None:
            return np.clip(centre, 0.0, geometry.size)
    grid = [np.linspace(0.0, length, 41) for length in geometry.size]
    strength = sum(np.abs(frame) for frame in wave.frames(np.linspace(0.0, wave.problem.duration, 8), grid))
    indices = np.unravel_index(np.argmax(strength), np.shape(strength))
    return np.array([axis[index] for axis, index in zip(grid, indices, strict=True)])


def slices_of(wave: BoxWave, times: Array, max_pixels: int) -> list[Slice]:
    """Return the one slice of a 2D box, or three that cross in a 3D box."""
    geometry = GeometryAtPoint.of(wave)
    point = _point_of_interest(wave, geometry) if geometry.dimension == 3 else np.zeros(2)
    centres = [pixel_centres(breaks, max_pixels) for breaks in wave.breaks]
    slices = []
    for plane in planes.planes_of(geometry):
        grid = [x if axis in plane else point[axis : axis + 1] for axis, x in enumerate(centres)]
        values = on_grid(wave, times, grid).reshape(len(times), *(len(grid[axis]) for axis in plane))
        slices.append(Slice(geometry, plane, point, values))
    return slices


def colour_limit(slices: Sequence[Slice]) -> float:
    """Return one scale for all times. A source's near field and a focus saturate it, or all else would be pale."""
    peaks = np.max([[np.quantile(np.abs(frame), 0.997) for frame in cut.values] for cut in slices], axis=0)
    typical = np.quantile(peaks[peaks >= 0.01 * peaks.max()], 0.6)
    return float(typical or max(np.abs(cut.values).max() for cut in slices) or 1.0)


def title_lines(geometry: GeometryAtPoint) -> tuple[str, str]:
    """Return the problem's name with its shot, and its parameters or else its speeds."""
    problem = geometry.problem
    name = ", ".join(filter(None, [problem.name, *(f"shot {shot}" for shot in problem.shots)]))
    if values := problem.placement | dict(geometry.point):
        return name, point_text(values, 6, problem.parameter_units)
    return name, point_text(geometry.speeds, 6, dict.fromkeys(geometry.speeds, problem.units.of("speed")))


def time_text(problem: Problem, time: float) -> str:
    return with_unit(f"t = {quantity(time, 3, problem.duration)}", problem.units.time)


def wave_image(axes: Axes, values: Array, width: float, height: float, limit: float) -> AxesImage:
    return axes.imshow(values, WAVE_COLOURS, vmin=-limit, vmax=limit, extent=(0, width, 0, height), **_IMAGE_STYLE)


def add_colour_bar(figure: Figure | SubFigure, image: AxesImage, axes: Any, name: str = "u") -> None:
    bar = figure.colorbar(image, ax=axes, extend="both", aspect=28, pad=0.02, shrink=0.9)
    label_axis(bar.ax.yaxis, name, image.get_clim()[1], 6)
