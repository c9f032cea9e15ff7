"""The work of the problem's data on the adjoint wave, by plain quadrature. None of the truth model's loads enter.

By `Adjoint`, it equals the wave's squared norm on any mesh, however coarse.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.acquisition.wavelets import Wavelet
from rbwave.problem.geometry.shapes import Ball, Box, Cone, Gaussian, PlaneWave, Point, Shape
from rbwave.problem.geometry.walls import wall_names
from rbwave.problem.medium.materials import Material
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.problem.parameters.ranges import value_at
from rbwave.truth.contract import Adjoint, Frame
from rbwave.truth.quadrature.splines import gauss_rule

#: By dimension, the factor on the number of intervals from one rule to the next.
_GROWTH = {1: 3.7, 2: 1.9, 3: 1.4}
_MOST_RULES, _MOST_POINTS, _MOST_TIMES, _CHUNK = 7, 6e7, 2**16, 2**20


def _cut(breaks: Array, low: float, high: float, factor: float) -> Array:
    """From low to high, graded like the breaks, with ``factor`` times as many intervals and never only a few."""
    own = np.concatenate([[low], breaks[(breaks > low) & (breaks < high)], [high]])
    return np.interp(np.linspace(1, len(own), round(factor * max(len(own), 12))), 1 + np.arange(len(own)), own)


def _material(problem: Any, material: Material, values: Mapping[str, float], grid: Sequence[Array]) -> Array:
    """The mass weight and the weight of an absorbing wall, stacked on a last axis."""
    given: dict[str, Any] = {word: value_at(value, values) for word, value in material.given.items()}
    given |= {word: given[word] * each.values(*grid) for word, each in material.grids.items()}
    speed = given["speed"]
    density = given["impedance"] / speed if "impedance" in given else given.get("density", 1.0)
    mass = 1 / (density * speed**2) if problem.wave == "pressure" else density
    return np.stack(np.broadcast_arrays(mass, mass * speed), axis=-1)


def _over_time(adjoint: Adjoint, wavelet: Wavelet, level: int, slope: bool = False) -> Frame:
    breaks = adjoint.wave.time_breaks
    even = _cut(breaks, 0.0, breaks[-1], min(3.7**level, _MOST_TIMES / len(breaks) + level))
    times, weights = gauss_rule(np.unique(np.clip(np.r_[breaks, even, wavelet.breaks()], 0.0, breaks[-1])), 4)
    return adjoint.integral(times, weights * wavelet.values(times), slope)


def vector_works(problem: Any, adjoint: Adjoint) -> Iterator[float]:
    """For users' matrices, by ever finer rules."""
    data, point = problem.data, np.array(list(adjoint.wave.parameters.values()))
    start = sum(state @ adjoint.initial(kind)(()) for kind, state in data.initial.items())
    for level in range(_MOST_RULES):
        yield start + sum(
            Coefficients([source.coefficient], problem.parameters).values(point).item()
            * float(source.vector @ _over_time(adjoint, source.wavelet, level)(()))
            for source in data.sources
        )


class Balance:
    """In a box. With a ``fixed`` norm, weights are relative to the first material's in the middle of the range."""

    def __init__(self, problem: Any, adjoint: Adjoint, fixed: bool) -> None:
        self._problem, self._adjoint, self._values, self._points = problem, adjoint, adjoint.wave.parameters, 0
        self._breaks, self._edges = adjoint.wave.breaks, problem.interfaces(self._values)  # type: ignore[attr-defined]
        self._size = np.array([*problem.size[:-1], self._edges[-1]])
        reference = problem.box.named(problem.box.middle) if fixed else self._values
        self._unit = _material(problem, problem.layers[0].material, reference, list(0 * self._size))[0]

    def works(self) -> Iterator[float]:
        """By ever finer rules, as far as they are affordable."""
        for level in range(_MOST_RULES):
            if level < 3 or self._points < _MOST_POINTS:
                yield math.fsum(self._work(term, level) for term in self._problem.terms)

    def _support(self, shape: Shape) -> Array:
        """The corners of a box around it."""
        corners = np.array([0 * self._size, self._size])
        if isinstance(shape, Box):
            corners = np.array([shape.lower, shape.upper])
        elif isinstance(shape, Gaussian | Ball | Cone | Point):
            reach = 7 * shape.width if isinstance(shape, Gaussian) else getattr(shape, "radius", 0.0)
            corners = np.add(shape.center, [[-reach], [reach]])
        return np.clip(corners, 0.0, self._size)

    def meets_contrast(self) -> bool:
        """Whether data lie in or near cells that hold several materials, or initial data near an interface."""
        problem, near = self._problem, self._problem.degree + 1
        for term in problem.terms:
            spans = zip(self._breaks, self._support(term.shape).T, strict=True)
            low, high = np.transpose(
                [x.take(np.searchsorted(x, ends) + np.array([-near, near]), mode="clip") for x, ends in spans]
            )
            if any((a <= high).all() and (low <= b).all() for a, b in (region.corners for region in problem.regions)):
                return True
            if not term.wavelet and any(low[-1] <= edge <= high[-1] for edge in self._edges[1:-1]):
                return True
        return any(part.material.grids for part in problem.parts)

    def _work(self, term: Any, level: int) -> float:
        shape, size = term.shape, self._size
        frame = (
            _over_time(self._adjoint, term.wavelet, level, isinstance(shape, PlaneWave))
            if term.wavelet
            else self._adjoint.initial(term.kind)
        )
        if isinstance(shape, Point):
            # On an interface, the rules take its sides in turn.
            beside = list(shape.center + (-1) ** level * 1e-9 * size)
            return shape.amplitude * self._weights(beside)[0] * frame([np.array([x]) for x in shape.center]).item()
        rules = [self._rule(axis, low, high, level) for axis, (low, high) in enumerate(self._support(shape).T)]
        if not isinstance(shape, PlaneWave):
            return self._integral(rules, frame, lambda grid: shape.values(*grid) * self._weights(grid)[..., 0])
        axis, end = divmod(wall_names(len(size)).index(shape.wall), 2)
        rules[axis] = np.array([abs(end - 1e-12) * size[axis]]), np.array([2 * shape.amplitude])
        if (impedance := self._problem.wall_impedances.get(shape.wall)) is None:
            return self._integral(rules, frame, lambda grid: self._weights(grid)[..., 1])
        weight = value_at(impedance, self._values) ** (-1 if self._problem.wave == "pressure" else 1)
        return self._integral(rules, frame, lambda grid: weight / self._unit)

    def _rule(self, axis: int, low: float, high: float, level: int) -> tuple[Array, Array]:
        jumps = [corner[axis] for region in self._problem.regions for corner in region.corners]
        jumps += list(self._edges) * (axis == len(self._size) - 1)
        even = _cut(self._breaks[axis], low, high, _GROWTH[len(self._size)] ** level)
        return gauss_rule(np.unique(np.clip(np.append(even, jumps), low, high)), 3)

    def _weights(self, grid: Sequence[Array]) -> Array:
        """`_material` at coordinates that broadcast."""
        problem, weights = self._problem, np.zeros(2)
        masks = [grid[-1] >= edge for edge in [-math.inf, *self._edges[1:-1]]]
        masks += [region.shape.values(*grid) > 0 for region in problem.regions]
        for part, mask in zip(problem.parts, masks, strict=True):
            if np.any(mask):
                own = _material(problem, part.material, self._values, grid)
                weights = np.where(np.asarray(mask)[..., None], own, weights)
        return weights / self._unit

    def _integral(self, rules: Sequence[tuple[Array, Array]], frame: Frame, density: Any) -> float:
        (first, *others), (leading, *weights) = zip(*rules, strict=True)
        width, total = math.prod(map(len, others)), 0.0
        self._points += width * len(first)
        rows = max(1, _CHUNK // max(width, 500)) if width else len(first) + 1
        for start in range(0, len(first) * bool(width), rows):
            grid = [first[start : start + rows], *others]
            values = density(np.ix_(*grid)) * frame(grid)
            total += reduce(np.matmul, [*weights[::-1], leading[start : start + rows]], values)
        return float(total)
