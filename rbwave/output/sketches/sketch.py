"""The picture of a problem: its box, walls, medium, initial shapes, sources and receivers."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure, SubFigure

from rbwave.output.drawing import add_legend, label_axis, legend_height, new_figure
from rbwave.output.sketches import media, planes, survey
from rbwave.output.sketches.geometry_at_point import GeometryAtPoint
from rbwave.problem.problem import Problem

#: A 1D box is drawn so many times as wide as high.
_LINE_RATIO = 5.0


class Sketch:
    """A sketch shows the box, in 3D along each of its axes. All its sizes are in inches.

    With ``ranges`` the legend gives the parameters' ranges, and otherwise their values at the geometry's point.
    """

    def __init__(self, geometry: GeometryAtPoint, ranges: bool, max_box_height: float = 3.6) -> None:
        self._geometry = geometry
        self._ranges = ranges
        self._entries = media.legend_entries(geometry, ranges) + survey.legend_entries(geometry)
        self._planes = planes.planes_of(geometry)
        #: This is each panel's width over its height.
        self._ratios = [
            1 / planes.aspect(geometry, plane) if len(plane) == 2 else _LINE_RATIO for plane in self._planes
        ]
        self._box_height = min(max_box_height, 6.2 / sum(self._ratios))
        margins = 0.75 * len(self._planes) + (0.9 if media.gridded_property(geometry.problem) else 0.0)
        #: The sketch needs at least this width.
        self.width = max(5.2, self._box_height * sum(self._ratios) + margins, self._legend_width(1))

    def _legend_width(self, columns: int) -> float:
        lengths = np.array_split([len(label) for _, label in self._entries], columns)
        return sum(0.65 + 0.068 * column.max() for column in lengths if len(column))

    def _legend_columns(self, width: float) -> int:
        return next((count for count in (4, 3, 2) if self._legend_width(count) <= width), 1)

    def height(self, width: float) -> float:
        return self._box_height + 0.65 + legend_height(len(self._entries), self._legend_columns(width))

    def draw(self, figure: SubFigure, width: float) -> None:
        geometry = self._geometry
        panels = figure.subplots(1, len(self._planes), squeeze=False, width_ratios=self._ratios)[0]
        for axes, plane, ratio in zip(panels, self._planes, self._ratios, strict=True):
            if len(plane) == 1:
                survey.draw_profiles(axes, geometry)
            image = media.draw_medium(axes, geometry, plane, self._ranges)
            if len(plane) == 1:
                planes.frame_line(axes, geometry, 8)
                axes.set_box_aspect(1 / ratio)
            else:
                for term in geometry.problem.terms:
                    survey.draw_shape(axes, geometry, term, plane)
                planes.frame_plane(axes, geometry, plane, 5 if len(panels) == 1 else 4)
            media.draw_walls(axes, geometry.problem, plane)
            planes.mark_survey(axes, geometry, plane)
            survey.name_receivers(axes, geometry, plane, self._box_height * np.array([ratio, 1.0]))
        if image and (key := media.gridded_property(geometry.problem)):
            inch = 1 / (self._box_height * self._ratios[-1])
            bar = figure.colorbar(image, cax=panels[-1].inset_axes((1 + 0.15 * inch, 0, 0.12 * inch, 1)))
            label_axis(bar.ax.yaxis, key, image.get_clim()[1], 4, geometry.problem.units.of(key))
        add_legend(figure, self._entries, self._legend_columns(width))


def sketch_figure(problem: Problem, point: Mapping[str, float] | None = None) -> Figure:
    """Sketch the problem at a point.

    Without one it has the middle of its ranges, but the largest thicknesses if the last wall moves.
    """
    if point is None:
        largest = {layer.thickness for layer in problem.layers if problem.last_wall_moves}
        ranges = problem.parameters.items()
        middle = {name: high if name in largest else (low + high) / 2 for name, (low, high) in ranges}
        sketch = Sketch(GeometryAtPoint(problem, middle), ranges=True)
    else:
        sketch = Sketch(GeometryAtPoint(problem.placed(point), point), ranges=False)
    figure = new_figure(sketch.width, sketch.height(sketch.width))
    figure.set_layout_engine("constrained")
    sketch.draw(figure.add_subfigure(figure.add_gridspec()[0]), sketch.width)
    return figure
