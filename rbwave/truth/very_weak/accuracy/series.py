"""Sum the squared norm of the PDE's solution, as a series in the medium's own modes.

With a_r the coefficients of the shapes with the excitation r, ‖u‖² = Σ_k Σ_rs a_rk a_sk G_rs(ω_k). Modes up
to a cutoff are summed. Parseval's identity gives the weight of the others, whose mean effect is added.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.geometry.shapes import CallableShape, Formula, Shape
from rbwave.truth.quadrature.loads import square_integral
from rbwave.truth.very_weak.accuracy.expansion import Expansion, ModeLevel
from rbwave.truth.very_weak.spaces.spline_spaces import layer_windows

#: Beyond these counts the series costs too much.
_MAX_EXCITATIONS = 100
_MAX_PAIRS = 3000
_MAX_PAIRS_OF_GENERAL_SHAPES = 40
#: The relative accuracy of the sum, and by dimension that of the adaptive quadrature of formulas.
_ROUND_OFF = 1e-11
_QUADRATURE = {1: 1e-11, 2: 1e-9, 3: 1e-8}


@dataclass(frozen=True)
class SquaredNorm:
    """This holds ‖u‖², the uncertainty of its estimated tail, and the error from round-off and quadrature."""

    value: float
    tail_error: float
    floor: float


class Series:
    """This sums the series at each level of an expansion, if that is ``affordable``."""

    def __init__(self, expansion: Expansion) -> None:
        self._expansion = expansion
        problem = expansion.problem
        formulas = any(isinstance(term.shape, Formula | CallableShape) for term in problem.terms)
        self._floor = _QUADRATURE[problem.dimension] if formulas else _ROUND_OFF
        self._cache: dict[tuple[float, ...], SquaredNorm] = {}
        sizes = [len(group.shapes) for group in expansion.groups if not group.points]
        self.affordable = (
            len(expansion.groups) <= _MAX_EXCITATIONS
            and sum(size * (size + 1) // 2 for size in sizes) <= _MAX_PAIRS
            and expansion.general * max(sizes, default=0) <= _MAX_PAIRS_OF_GENERAL_SHAPES
        )

    def squared_norms(self, speeds: Array) -> Iterator[SquaredNorm]:
        """Yield ever better values, from ever more modes."""
        for cutoff in self._expansion.cutoffs(speeds, self._expansion.responses.reach):
            if (key := (cutoff, *speeds)) not in self._cache:
                self._cache[key] = self._sum(self._expansion.level(cutoff, speeds), speeds)
            yield self._cache[key]

    @cached_property
    def _squares(self) -> Array:
        """Return the squared L2 norm of each group's shapes together, as (group, layer). Points have none."""
        problem = self._expansion.problem

        def square(shapes: list[Shape], window: tuple[float, float]) -> float:
            pairs = combinations_with_replacement(enumerate(shapes), 2)
            return sum((1 + (i != j)) * square_integral(a, b, problem.size, window) for (i, a), (j, b) in pairs)

        shapes = [[] if group.points else group.shapes for group in self._expansion.groups]
        return np.array([[square(members, window) for window in layer_windows(problem)] for members in shapes])

    def _sum(self, level: ModeLevel, speeds: Array) -> SquaredNorm:
        nodes, weights = level.products
        if not len(nodes):
            return SquaredNorm(0.0, math.inf, 0.0)
        terms = weights * self._expansion.responses.products(speeds.min() * nodes)
        tails, errors = np.array([self._tail(number, level, speeds) for number in range(weights.shape[1])]).T
        # Different excitations are taken to be as correlated in the tail as in the last octave.
        octave = terms[nodes > level.modes.cutoff / 2].sum(axis=0)
        roots = np.sqrt(np.maximum(np.diag(octave), 0.0))
        roots[roots == 0] = np.inf
        cross = np.clip(octave / roots / roots[:, None], -1, 1) * np.outer(np.sqrt(tails), np.sqrt(tails))
        np.fill_diagonal(cross, 0.0)
        return SquaredNorm(
            float(terms.sum() + tails.sum() + cross.sum()),
            float(errors.sum() + np.abs(cross).sum() / 4),
            (self._floor + level.modes.noise) * float(np.abs(terms.sum(axis=0)).sum()),
        )

    def _tail(self, number: int, level: ModeLevel, speeds: Array) -> tuple[float, float]:
        """Return one group's contribution from the modes above the cutoff, and its uncertainty.

        Up there, G falls on average from ``height`` like ω to the ``-power``. The coefficients are taken to
        follow a power law too, but the uncertainty covers any way of spreading their known weight.
        """
        group = self._expansion.groups[number]
        problem = self._expansion.problem
        cutoff = level.modes.cutoff
        omega = speeds.min() * cutoff
        duration = problem.duration
        dimension = problem.dimension
        nodes, weights = level.products[0], level.products[1][:, number, number]
        octave = max(weights[nodes > cutoff / 2].sum(), 0.0)
        ripple = 1 / (2 * omega * duration)
        if group.excitation == "displacement":
            power = 0
            height = duration / 2
        elif group.excitation == "velocity":
            power = 2
            height = duration / (2 * omega**2)
        else:
            power = 4
            height = self._expansion.responses.beyond(number, omega) / omega**3
        if group.points:
            # A point's coefficients do not decay, so their weight grows like the number of modes.
            if power <= dimension or omega / speeds.max() * min(problem.size) < 4 * np.pi:
                return 0.0, math.inf
            tail = height * octave * dimension / ((1 - 0.5**dimension) * (power - dimension))
            return tail, tail * (0.1 + ripple)
        rest = max(self._squares[number] @ (speeds[0] / speeds) ** 2 - weights.sum(), 0.0)
        if rest == 0 or power == 0:
            return height * rest, height * rest * ripple
        decay = math.log2(1 + octave / rest)
        fraction = decay / (decay + power)
        return height * rest * fraction, height * rest * (max(fraction, 1 - fraction) + ripple)
