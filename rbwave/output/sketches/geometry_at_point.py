"""A problem's geometry at one point of its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.geometry.shapes import Box, Shape
from rbwave.problem.parameters.ranges import value_at
from rbwave.problem.problem import Problem
from rbwave.truth.contract import Wave


def centre_of(shape: Shape) -> Array | None:
    if isinstance(shape, Box):
        return (np.array(shape.lower) + shape.upper) / 2
    return np.array(shape.center) if hasattr(shape, "center") else None


@dataclass(frozen=True, eq=False)
class GeometryAtPoint:
    problem: Problem
    point: Mapping[str, float]

    @classmethod
    def of(cls, wave: Wave) -> Self:
        return cls(wave.problem, wave.parameters)

    @cached_property
    def edges(self) -> Array:
        """Of the layers, from wall to wall."""
        return self.problem.interfaces(self.point)

    @property
    def size(self) -> tuple[float, ...]:
        return (*self.problem.size[:-1], float(self.edges[-1]))

    @property
    def speeds(self) -> dict[str, float]:
        """Of the layers that have one speed."""
        plain = (layer for layer in self.problem.layers if not layer.material.speed_grid)
        return {layer.name: value_at(layer.material.speed, self.point) for layer in plain}

    @property
    def sources(self) -> Array:
        """The centres (source, axis) of those that have one."""
        centres = (centre_of(term.shape) for term in self.problem.terms if term.kind == "source")
        return np.reshape([centre for centre in centres if centre is not None], (-1, len(self.size)))

    @property
    def receivers(self) -> Array:
        """The centres (receiver, axis). Only those on the last wall can lie beyond it, and they move with it."""
        centres = np.reshape([receiver.center for receiver in self.problem.receivers], (-1, len(self.size)))
        return np.minimum(centres, self.size)
