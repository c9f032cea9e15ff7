"""Expand a problem's data in the medium's eigenmodes, at levels of ever more modes. No mesh enters."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.geometry.shapes import Point, Shape
from rbwave.problem.problem import Problem
from rbwave.truth.accuracy.content import SpectralContent
from rbwave.truth.quadrature.cells import unit_gauss
from rbwave.truth.quadrature.tensors import chunks
from rbwave.truth.very_weak.accuracy.box_modes import BoxModes, has_closed_form
from rbwave.truth.very_weak.accuracy.layer_modes import LayerModes, LayerSpace, layer_work
from rbwave.truth.very_weak.accuracy.responses import NODES, PANEL, Excitation, Responses
from rbwave.truth.very_weak.accuracy.time_pieces import interpolation, lagrange

# By dimension, a cube has this many modes per axis at each level: with closed forms for all shapes, and without.
_LEVELS = {1: (256, 1024, 4096, 16384, 65536), 2: (64, 128, 256, 512, 1024, 2048), 3: (32, 64, 128, 200)}
_GENERAL_LEVELS = {1: (256, 2048), 2: (128, 512), 3: (48, 96)}
#: Splines can approximate this many modes of one axis.
_MAX_SURROGATE_MODES = 3000
# With layers, the frequency grows by this factor from level to level, up to this much `layer_work`.
_GROWTH = 1.5
_MAX_WORK = 2.5e9
_CHUNK = 2**21


@dataclass(frozen=True)
class Group:
    """This lists the terms with one excitation in time. Points are kept apart, because they have no L2 norm."""

    excitation: Excitation
    points: bool
    terms: list[int]
    shapes: list[Shape]


def _nodes(cutoff: float, panels: int) -> Array:
    return ((np.arange(panels)[:, None] + unit_gauss(NODES)[0]) * (cutoff / panels)).ravel()


class ModeLevel:
    """This compresses sums over the modes into short rules, for waves that travel no farther than ``path``."""

    def __init__(self, modes: BoxModes | LayerModes, path: float) -> None:
        self.modes = modes
        self._path = path
        self._trace_rules: dict[bytes, tuple[Array, Array]] = {}

    @cached_property
    def products(self) -> tuple[Array, Array]:
        """Return a rule with Σ_k a_rk a_sk f(κ_k) = Σ_n weights[n, r, s] f(nodes[n]), on each half of the cutoff."""
        wavenumbers = self.modes.wavenumbers
        coefficients = self.modes.coefficients
        cutoff = self.modes.cutoff
        excitations = len(coefficients)
        panels = 2 * math.ceil(cutoff * self._path / (2 * PANEL))
        if len(wavenumbers) <= 4 * panels * NODES / excitations**2:
            return wavenumbers, np.einsum("rn,sn->nrs", coefficients, coefficients)
        position = wavenumbers * (panels / cutoff)
        owner = np.minimum(position.astype(np.intp), panels - 1)
        order = np.argsort(owner.astype(np.min_scalar_type(panels)), kind="stable")
        weights = np.zeros((panels, NODES, excitations, excitations))
        for panel, members in enumerate(np.split(order, np.cumsum(np.bincount(owner))[:-1])):
            for chunk in chunks(len(members), 4096):
                modes = members[chunk]
                part = coefficients[:, modes]
                weights[panel] += (lagrange(position[modes] - panel, NODES).T[:, None] * part) @ part.T
        return _nodes(cutoff, panels), weights.reshape(-1, excitations, excitations)

    def trace_rule(self, centers: Array, widths: Array) -> tuple[Array, Array]:
        """Return a rule for Σ_k a_rk ψ_k f(κ_k), with weights (group, receiver, node). Here f is half as fast."""
        key = centers.tobytes() + widths.tobytes()
        if key not in self._trace_rules:
            self._trace_rules = dict(list(self._trace_rules.items())[-2:]) | {
                key: self._build_trace_rule(centers, widths)
            }
        return self._trace_rules[key]

    def _build_trace_rule(self, centers: Array, widths: Array) -> tuple[Array, Array]:
        modes = self.modes
        panels = max(math.ceil(self.modes.cutoff * self._path / (2 * PANEL)), 8)
        count = len(modes.wavenumbers)
        if count <= panels * NODES:
            return modes.wavenumbers, modes.coefficients[:, None] * np.array(
                list(map(modes.receiver_values, centers, widths))
            )
        weights = np.zeros((len(modes.coefficients), len(centers), panels * NODES))
        batch = max(8, 8 * _CHUNK // count)
        for rows in chunks(len(centers), batch):
            recorded = np.array(list(map(modes.receiver_values, centers[rows], widths[rows])))
            for part in chunks(count, _CHUNK // NODES):
                matrix = interpolation(modes.wavenumbers[part] * (panels / modes.cutoff), panels, NODES)
                for group, coefficients in enumerate(modes.coefficients):
                    weights[group, rows] += (recorded[:, part] * coefficients[part]) @ matrix
        return _nodes(modes.cutoff, panels), weights


def _cutoff_for(size: tuple[float, ...], modes: float) -> float:
    """Return the wavenumber below which the axes have about this many modes together. A thin axis has one."""
    lengths = sorted(size, reverse=True)
    return min(np.pi * (modes / math.prod(lengths[:n])) ** (1 / n) for n in range(1, len(size) + 1))


class Expansion:
    """This groups a problem's terms by their excitation in time, and builds the levels of modes on demand."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        groups: dict[tuple[Excitation, bool], list[int]] = {}
        for number, term in enumerate(problem.terms):
            groups.setdefault((term.wavelet or term.kind, isinstance(term.shape, Point)), []).append(number)
        self.groups = [
            Group(*key, numbers, [problem.terms[n].shape for n in numbers]) for key, numbers in groups.items()
        ]
        #: How many shapes have no closed form in the box's modes.
        self.general = sum(not has_closed_form(term.shape, problem.size) for term in problem.terms)
        self.edges = np.array([0.0, *(layer.stop for layer in problem.layers)])
        self._low, self._high = np.array([(layer.low, layer.high) for layer in problem.layers]).T
        self._spaces: dict[tuple[float, ...], LayerSpace] = {}
        self._levels: dict[tuple[float, ...], ModeLevel] = {}

    @cached_property
    def responses(self) -> Responses:
        return Responses([group.excitation for group in self.groups], self.problem.duration)

    @cached_property
    def content(self) -> SpectralContent:
        problem = self.problem
        return SpectralContent(
            problem.terms, problem.size, problem.duration, self.edges, min(problem.accuracy / 10, 1e-3)
        )

    def cutoffs(self, speeds: Array, reach: float) -> list[float]:
        """Return each level's cutoff within the frequency ``reach``: a wavenumber, or with layers a frequency."""
        problem = self.problem
        slowest = np.minimum(speeds, self._low)
        if not problem.layered:
            max_modes = min(1.6e7 / len(self.groups), 2e8 / len(problem.terms))
            levels = (_GENERAL_LEVELS if self.general else _LEVELS)[problem.dimension]
            cutoffs = (_cutoff_for(problem.size, min(level**problem.dimension, max_modes)) for level in levels)
            highest = reach / max(speeds[0], self._high[0])
            if self.general:
                highest = min(highest, np.pi * _MAX_SURROGATE_MODES / max(problem.size))
            return sorted({min(cutoff, highest) for cutoff in cutoffs})
        while layer_work(problem, len(self.groups), reach, slowest) > _MAX_WORK:
            reach /= 1.05
        first = self._first_frequency
        return [*(first * _GROWTH**n for n in range(60) if first * _GROWTH**n < reach / 1.15), reach]

    def level(self, cutoff: float, speeds: Array) -> ModeLevel:
        """Return the level with one of the `cutoffs`. With layers, its modes depend on the speeds."""
        problem = self.problem
        shapes = [group.shapes for group in self.groups]
        key = (cutoff, *speeds) if problem.layered else (cutoff, max(speeds[0], self._high[0]))
        if key in self._levels:
            return self._levels[key]
        if not problem.layered:
            return self._levels.setdefault(key, ModeLevel(BoxModes(problem, shapes, cutoff), key[1] * problem.duration))
        slowest = np.minimum(speeds, self._low)
        if (shared := (cutoff, *slowest)) not in self._spaces:
            self._spaces[shared] = LayerSpace(problem, shapes, cutoff, slowest)
        self._levels = {other: level for other, level in self._levels.items() if other[1:] == key[1:]}
        level = ModeLevel(LayerModes(self._spaces[shared], speeds), speeds.min() * problem.duration)
        return self._levels.setdefault(key, level)

    @cached_property
    def _first_frequency(self) -> float:
        """Return a frequency well above the band of smooth data, and not far above the body of rough data."""
        problem = self.problem
        band, body = (self.content.tops(fraction, self._low, self._high)[0] for fraction in (1e-4, 0.2))
        return max(min(band / 0.6, 5 * body), 30 / problem.duration, 30 * self._low.min() / max(problem.size))
