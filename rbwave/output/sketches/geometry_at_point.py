"""The geometry of a box problem at one parameter point, where its interfaces and its last wall have their places."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.geometry.shapes import Box, Polygon, Shape
from rbwave.problem.geometry.walls import MEANINGS
from rbwave.problem.parameters.ranges import value_at
from rbwave.problem.problem import Problem
from rbwave.truth.waves import BoxWave


def centre_of(shape: Shape | Polygon) -> Array | None:
    """Return the centre of a box or of a shape that names one, and None for any other shape."""
    if isinstance(shape, Box):
        return shape.bounding_box(None).mean(axis=0)
    return np.array(shape.center) if hasattr(shape, "center") else None


def wall_meanings(problem: Problem) -> dict[str, str]:
    """Return "free" or "rigid" for each closed wall condition, as far as the problem says what u is."""
    # With speeds alone, u may as well be a string's displacement as a pressure.
    if problem.wave == "pressure" and not {"density", "impedance"} & set(problem.layers[0].material.given):
        return {}
    return {condition: word for word, condition in MEANINGS[problem.wave].items()}


@dataclass(frozen=True, eq=False)
class GeometryAtPoint:
    problem: Problem
    point: Mapping[str, float]

    @classmethod
    def of(cls, wave: BoxWave) -> Self:
        return cls(wave.problem, wave.parameters)

    @cached_property
    def edges(self) -> Array:
        """Return the edges of the layers along the last axis, from wall to wall."""
        return self.problem.interfaces(self.point)

    @property
    def size(self) -> tuple[float, ...]:
        return (*self.problem.size[:-1], float(self.edges[-1]))

    @property
    def dimension(self) -> int:
        return len(self.problem.size)

    @property
    def speeds(self) -> dict[str, float]:
        """Return by name the speeds of the layers that have no grid."""
        uniform = (layer for layer in self.problem.layers if not layer.material.speed_grid)
        return {layer.name: value_at(layer.material.speed, self.point) for layer in uniform}

    @property
    def sources(self) -> Array:
        """Return the centres (source, axis) of the sources that have one."""
        centres = (centre_of(term.shape) for term in self.problem.terms if term.kind == "source")
        return np.reshape([centre for centre in centres if centre is not None], (-1, self.dimension))

    @property
    def receivers(self) -> Array:
        """Return the centres (receiver, axis). Only those on the last wall can lie beyond it, and they move with it."""
        centres = np.reshape([receiver.center for receiver in self.problem.receivers], (-1, self.dimension))
        return np.minimum(centres, self.size)
