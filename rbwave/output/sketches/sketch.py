"""The picture of a problem: box, walls, medium, initial shapes, sources and receivers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.figure import Figure, SubFigure

from rbwave.output.drawing import (
    add_legend,
    add_title,
    label_axis,
    legend_height,
    new_figure,
)
from rbwave.output.sketches import media, planes, survey
from rbwave.output.sketches.geometry_at_point import GeometryAtPoint
from rbwave.problem.problem import Problem


@dataclass(frozen=True)
class Sketch:
    """In 3D, the box is seen along each of its axes."""

    stage: GeometryAtPoint
    #: Whether to give the parameters' ranges, or their values on the stage.
    ranges: bool
    #: That of the box at most, in inches.
    tallest: float = 3.6

    @cached_property
    def _entries(self) -> list[media.Entry]:
        return media.legend_entries(self.stage, self.ranges) + survey.legend_entries(self.stage)

    @cached_property
    def _ratios(self) -> list[float]:
        """Each panel's width over its height."""
        if len(self.stage.size) == 1:
            return [5.0]
        return [1 / planes.aspect(self.stage, plane) for plane in planes.planes_of(self.stage)]

    @property
    def _box_height(self) -> float:
        return min(self.tallest, 6.2 / sum(self._ratios))

    def _legend_width(self, columns: int) -> float:
        parts = np.array_split([len(label) for _, label in self._entries], columns)
        return sum(0.65 + 0.068 * part.max() for part in parts if len(part))

    @property
    def width(self) -> float:
        margins = 0.75 * len(self._ratios) + 0.9 * bool(media.gridded(self.stage))
        return max(5.2, self._box_height * sum(self._ratios) + margins, self._legend_width(1))

    def _columns(self, width: float) -> int:
        return next((count for count in (4, 3, 2) if self._legend_width(count) <= width), 1)

    def height(self, width: float) -> float:
        return self._box_height + 0.65 + legend_height(len(self._entries), self._columns(width))

    def draw(self, sheet: SubFigure, width: float) -> None:
        stage, views = self.stage, planes.planes_of(self.stage)
        panels = sheet.subplots(1, len(views), squeeze=False, width_ratios=self._ratios)[0]
        for axes, shown, ratio in zip(panels, views, self._ratios, strict=True):
            if len(shown) == 1:
                survey.draw_profiles(axes, stage)
            image = media.draw_medium(axes, stage, shown, self.ranges)
            if len(shown) == 1:
                planes.frame_line(axes, stage, 8)
                axes.set_box_aspect(1 / ratio)
            else:
                for term in stage.problem.terms:
                    survey.draw_shape(axes, stage, term, shown)
                planes.frame_plane(axes, stage, shown, 5 if len(views) == 1 else 4)
            media.draw_walls(axes, stage, shown)
            planes.mark_survey(axes, stage, shown)
            places = np.pad(stage.receivers[:, shown], ((0, 0), (0, 2 - len(shown))))
            survey.name_receivers_at(axes, stage.problem, places, self._box_height * np.array([ratio, 1.0]))
        if image and (word := media.gridded(stage)):
            inch = 1 / (self._box_height * self._ratios[-1])
            bar = sheet.colorbar(image, cax=panels[-1].inset_axes((1 + 0.15 * inch, 0, 0.12 * inch, 1)))
            label_axis(bar.ax.yaxis, word, image.get_clim()[1], 4, stage.problem.units.of(word))
        add_legend(sheet, self._entries, self._columns(width))


def sketch_figure(problem: Problem, *, titled: bool = True) -> Figure:
    """At the middle of the ranges, or with the largest thicknesses where the last wall moves."""
    largest = {layer.thickness for layer in problem.layers if problem.last_wall_moves}
    point = {name: high if name in largest else (low + high) / 2 for name, (low, high) in problem.parameters.items()}
    sketch = Sketch(GeometryAtPoint(problem, point), ranges=True)
    figure = new_figure(sketch.width, sketch.height(sketch.width))
    figure.set_layout_engine("constrained")
    sketch.draw(figure.add_subfigure(figure.add_gridspec()[0]), sketch.width)
    if titled:
        add_title(figure, problem.name)
    return figure
