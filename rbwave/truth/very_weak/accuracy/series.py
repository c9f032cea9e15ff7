"""The squared norm of the PDE's solution at constant speed, from the box's sine and cosine series.

With a_r the coefficients of the shapes that share drive r, ‖u‖² = Σ_k Σ_rs a_rk a_sk G_rs(c κ_k). Modes up
to a cutoff are summed. Parseval's identity gives the weight of the others, whose mean effect is added.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.problem import Problem
from rbwave.problem.shapes import CallableShape, Formula, Point, Shape
from rbwave.truth.quadrature.cells import unit_gauss
from rbwave.truth.quadrature.loads import square_integral
from rbwave.truth.very_weak.accuracy.box_modes import BoxModes, has_closed_form
from rbwave.truth.very_weak.accuracy.responses import NODES, PANEL, Drive, Responses, lagrange

# By dimension, the modes per axis of a cube at each level: with closed forms for all shapes, and without.
_LEVELS = {1: (256, 1024, 4096, 16384, 65536), 2: (64, 128, 256, 512, 1024, 2048), 3: (32, 64, 128, 200)}
_GENERAL_LEVELS = {1: (256, 2048), 2: (128, 512), 3: (48, 96)}
_MOST_DRIVES = 100
_MOST_PAIRS = 3000
_MOST_PAIRS_OF_GENERAL_SHAPES = 40
#: The relative accuracy of the sum, and by dimension that of the adaptive quadrature of formulas.
_ROUND_OFF = 1e-11
_QUADRATURE = {1: 1e-11, 2: 1e-9, 3: 1e-8}


@dataclass(frozen=True)
class SquaredNorm:
    """‖u‖², how far the tail may be from what was added for it, and the error of all the rest."""

    value: float
    tail_error: float
    floor: float


@dataclass(frozen=True)
class _Group:
    """Shapes that share a drive. Points are kept apart, because they have no L2 norm."""

    drive: Drive
    points: bool
    shapes: list[Shape]


@dataclass(frozen=True)
class _Spectrum:
    """A rule with Σ_k a_rk a_sk f(κ_k) = Σ_n weights[n, r, s] f(nodes[n]), on each half of the cutoff."""

    cutoff: float
    nodes: Array
    weights: Array


def _compress(wavenumbers: Array, coefficients: Array, cutoff: float, panels: int) -> _Spectrum:
    drives = len(coefficients)
    if len(wavenumbers) <= panels * NODES:
        return _Spectrum(cutoff, wavenumbers, np.einsum("rn,sn->nrs", coefficients, coefficients))
    position = wavenumbers * (panels / cutoff)
    owner = np.minimum(position.astype(np.intp), panels - 1)
    order = np.argsort(owner.astype(np.min_scalar_type(panels)), kind="stable")
    weights = np.zeros((panels, NODES, drives, drives))
    for panel, members in enumerate(np.split(order, np.cumsum(np.bincount(owner))[:-1])):
        for start in range(0, len(members), 4096):
            modes = members[start : start + 4096]
            part = coefficients[:, modes]
            weights[panel] += (lagrange(position[modes] - panel).T[:, None] * part) @ part.T
    nodes = (np.arange(panels)[:, None] + unit_gauss(NODES)[0]) * (cutoff / panels)
    return _Spectrum(cutoff, nodes.ravel(), weights.reshape(-1, drives, drives))


def _cutoff_for(size: tuple[float, ...], modes: float) -> float:
    """The wavenumber below which the axes have about this many modes together. A thin axis has one."""
    lengths = sorted(size, reverse=True)
    return min(np.pi * (modes / math.prod(lengths[:n])) ** (1 / n) for n in range(1, len(size) + 1))


class Series:
    """The series of a problem with one layer. It does not depend on the mesh."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        groups: dict[tuple[Drive, bool], list[Shape]] = {}
        for term in problem.terms:
            groups.setdefault((term.wavelet or term.kind, isinstance(term.shape, Point)), []).append(term.shape)
        self._groups = [_Group(*key, shapes) for key, shapes in groups.items()]
        self._general = sum(not has_closed_form(term.shape, problem.size) for term in problem.terms)
        formulas = any(isinstance(term.shape, Formula | CallableShape) for term in problem.terms)
        self._floor = _QUADRATURE[problem.dimension] if formulas else _ROUND_OFF
        self._spectra: dict[tuple[float, float], _Spectrum] = {}

    @property
    def affordable(self) -> bool:
        sizes = [len(group.shapes) for group in self._groups if not group.points]
        return (
            len(self._groups) <= _MOST_DRIVES
            and sum(size * (size + 1) // 2 for size in sizes) <= _MOST_PAIRS
            and self._general * max(sizes, default=0) <= _MOST_PAIRS_OF_GENERAL_SHAPES
        )

    def squared_norms(self, speed: float) -> Iterator[SquaredNorm]:
        """Ever better values, from ever more modes."""
        problem = self._problem
        top = max(speed, problem.layers[0].high)
        most = min(1.6e7 / len(self._groups), 2e8 / len(problem.terms))
        levels = (_GENERAL_LEVELS if self._general else _LEVELS)[problem.dimension]
        cutoffs = (_cutoff_for(problem.size, min(level**problem.dimension, most)) for level in levels)
        for cutoff in sorted({min(cutoff, self._responses.reach / top) for cutoff in cutoffs}):
            yield self._sum(self._spectrum(cutoff, top), speed)

    @cached_property
    def _responses(self) -> Responses:
        return Responses([group.drive for group in self._groups], self._problem.duration)

    @cached_property
    def _squares(self) -> list[float]:
        """The squared L2 norm of each group's shapes together."""

        def square(shapes: list[Shape]) -> float:
            pairs = combinations_with_replacement(enumerate(shapes), 2)
            return sum((1 + (i != j)) * square_integral(a, b, self._problem.size) for (i, a), (j, b) in pairs)

        return [math.inf if group.points else square(group.shapes) for group in self._groups]

    def _spectrum(self, cutoff: float, top: float) -> _Spectrum:
        if (cutoff, top) not in self._spectra:
            modes = BoxModes(self._problem, cutoff)
            coefficients = np.array([sum(map(modes.coefficients, group.shapes)) for group in self._groups])
            panels = 2 * math.ceil(cutoff * top * self._problem.duration / (2 * PANEL))
            self._spectra[cutoff, top] = _compress(modes.wavenumbers, coefficients, cutoff, panels)
        return self._spectra[cutoff, top]

    def _sum(self, spectrum: _Spectrum, speed: float) -> SquaredNorm:
        if not len(spectrum.nodes):
            return SquaredNorm(0.0, math.inf, 0.0)
        terms = spectrum.weights * self._responses.products(speed * spectrum.nodes)
        tails, errors = np.array([self._tail(number, spectrum, speed) for number in range(len(self._groups))]).T
        # Different drives are taken to be as correlated in the tail as in the last octave.
        octave = terms[spectrum.nodes > spectrum.cutoff / 2].sum(axis=0)
        roots = np.sqrt(np.maximum(np.diag(octave), 0.0))
        roots[roots == 0] = np.inf
        cross = np.clip(octave / roots / roots[:, None], -1, 1) * np.outer(np.sqrt(tails), np.sqrt(tails))
        np.fill_diagonal(cross, 0.0)
        return SquaredNorm(
            float(terms.sum() + tails.sum() + cross.sum()),
            float(errors.sum() + np.abs(cross).sum() / 4),
            self._floor * float(np.abs(terms.sum(axis=0)).sum()),
        )

    def _tail(self, number: int, spectrum: _Spectrum, speed: float) -> tuple[float, float]:
        """One group's share of the modes above the cutoff, and its uncertainty.

        Up there, G falls on average from ``level`` like ω to the ``-power``. The coefficients are taken to
        follow a power law too, but the uncertainty covers any way of spreading their known weight.
        """
        group, problem = self._groups[number], self._problem
        omega, duration, dimension = speed * spectrum.cutoff, problem.duration, problem.dimension
        weights = spectrum.weights[:, number, number]
        octave = max(weights[spectrum.nodes > spectrum.cutoff / 2].sum(), 0.0)
        ripple = 1 / (2 * omega * duration)
        if group.drive == "displacement":
            power, level = 0, duration / 2
        elif group.drive == "velocity":
            power, level = 2, duration / (2 * omega**2)
        else:
            power, level = 4, self._responses.beyond(number, omega) / omega**3
        if group.points:
            # A point's coefficients do not decay, so their weight grows like the number of modes.
            if power <= dimension or spectrum.cutoff * min(problem.size) < 4 * np.pi:
                return 0.0, math.inf
            tail = level * octave * dimension / ((1 - 0.5**dimension) * (power - dimension))
            return tail, tail * (0.1 + ripple)
        rest = max(self._squares[number] - weights.sum(), 0.0)
        if rest == 0 or power == 0:
            return level * rest, level * rest * ripple
        decay = math.log2(1 + octave / rest)
        share = decay / (decay + power)
        return level * rest * share, level * rest * (max(share, 1 - share) + ripple)
