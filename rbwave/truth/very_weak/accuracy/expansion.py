"""A problem's data in the medium's own modes, at levels of ever more modes. Nothing here depends on a mesh."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.geometry.shapes import Point, Shape
from rbwave.problem.problem import Problem
from rbwave.truth.accuracy.content import SpectralContent
from rbwave.truth.quadrature.cells import unit_gauss
from rbwave.truth.very_weak.accuracy.box_modes import BoxModes, has_closed_form
from rbwave.truth.very_weak.accuracy.layer_modes import LayerModes, LayerSpace, layer_work
from rbwave.truth.very_weak.accuracy.responses import NODES, PANEL, Drive, Responses
from rbwave.truth.very_weak.accuracy.time_pieces import interpolation, lagrange

# By dimension, the modes per axis of a cube at each level: with closed forms for all shapes, and without.
_LEVELS = {1: (256, 1024, 4096, 16384, 65536), 2: (64, 128, 256, 512, 1024, 2048), 3: (32, 64, 128, 200)}
_GENERAL_LEVELS = {1: (256, 2048), 2: (128, 512), 3: (48, 96)}
#: The modes of one axis for which splines can stand in.
_MOST_STAND_INS = 3000
# With layers: the ratio of two levels' frequencies, and the work of the last.
_GROWTH = 1.5
_MOST_WORK = 2.5e9
_CHUNK = 2**21


@dataclass(frozen=True)
class Group:
    """The terms that share a drive, by their numbers. Points are kept apart, because they have no L2 norm."""

    drive: Drive
    points: bool
    terms: list[int]
    shapes: list[Shape]


def _nodes(cutoff: float, panels: int) -> Array:
    return ((np.arange(panels)[:, None] + unit_gauss(NODES)[0]) * (cutoff / panels)).ravel()


class Level:
    """Sums over the modes as short rules, for speeds at which a wave goes no farther than ``path``."""

    def __init__(self, modes: BoxModes | LayerModes, path: float) -> None:
        self.modes, self._path = modes, path
        self._heard: dict[bytes, tuple[Array, Array]] = {}

    @cached_property
    def products(self) -> tuple[Array, Array]:
        """A rule with Σ_k a_rk a_sk f(κ_k) = Σ_n weights[n, r, s] f(nodes[n]), on each half of the cutoff."""
        wavenumbers, coefficients, cutoff = self.modes.wavenumbers, self.modes.coefficients, self.modes.cutoff
        drives, panels = len(coefficients), 2 * math.ceil(cutoff * self._path / (2 * PANEL))
        if len(wavenumbers) <= 4 * panels * NODES / drives**2:
            return wavenumbers, np.einsum("rn,sn->nrs", coefficients, coefficients)
        position = wavenumbers * (panels / cutoff)
        owner = np.minimum(position.astype(np.intp), panels - 1)
        order = np.argsort(owner.astype(np.min_scalar_type(panels)), kind="stable")
        weights = np.zeros((panels, NODES, drives, drives))
        for panel, members in enumerate(np.split(order, np.cumsum(np.bincount(owner))[:-1])):
            for start in range(0, len(members), 4096):
                modes = members[start : start + 4096]
                part = coefficients[:, modes]
                weights[panel] += (lagrange(position[modes] - panel, NODES).T[:, None] * part) @ part.T
        return _nodes(cutoff, panels), weights.reshape(-1, drives, drives)

    def heard(self, centers: Array, widths: Array) -> tuple[Array, Array]:
        """Likewise for Σ_k a_rk ψ_k f(κ_k), with weights (group, receiver, node). Here f is half as fast."""
        key = centers.tobytes() + widths.tobytes()
        if key not in self._heard:
            self._heard = dict(list(self._heard.items())[-2:]) | {key: self._hear(centers, widths)}
        return self._heard[key]

    def _hear(self, centers: Array, widths: Array) -> tuple[Array, Array]:
        modes, panels = self.modes, max(math.ceil(self.modes.cutoff * self._path / (2 * PANEL)), 8)
        count = len(modes.wavenumbers)
        if count <= panels * NODES:
            return modes.wavenumbers, modes.coefficients[:, None] * np.array(list(map(modes.under, centers, widths)))
        weights, batch = np.zeros((len(modes.coefficients), len(centers), panels * NODES)), max(8, 8 * _CHUNK // count)
        for rows in (slice(start, start + batch) for start in range(0, len(centers), batch)):
            under = np.array(list(map(modes.under, centers[rows], widths[rows])))
            for part in (slice(start, start + _CHUNK // NODES) for start in range(0, count, _CHUNK // NODES)):
                matrix = interpolation(modes.wavenumbers[part] * (panels / modes.cutoff), panels, NODES)
                for group, coefficients in enumerate(modes.coefficients):
                    weights[group, rows] += (under[:, part] * coefficients[part]) @ matrix
        return _nodes(modes.cutoff, panels), weights


def _cutoff_for(size: tuple[float, ...], modes: float) -> float:
    """The wavenumber below which the axes have about this many modes together. A thin axis has one."""
    lengths = sorted(size, reverse=True)
    return min(np.pi * (modes / math.prod(lengths[:n])) ** (1 / n) for n in range(1, len(size) + 1))


class Expansion:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        groups: dict[tuple[Drive, bool], list[int]] = {}
        for number, term in enumerate(problem.terms):
            groups.setdefault((term.wavelet or term.kind, isinstance(term.shape, Point)), []).append(number)
        self.groups = [Group(*key, own, [problem.terms[n].shape for n in own]) for key, own in groups.items()]
        #: How many shapes have no closed form in the box's modes.
        self.general = sum(not has_closed_form(term.shape, problem.size) for term in problem.terms)
        self.edges = np.array([0.0, *(layer.stop for layer in problem.layers)])
        self._low, self._high = np.array([(layer.low, layer.high) for layer in problem.layers]).T
        self._spaces: dict[tuple[float, ...], LayerSpace] = {}
        self._levels: dict[tuple[float, ...], Level] = {}

    @cached_property
    def responses(self) -> Responses:
        return Responses([group.drive for group in self.groups], self.problem.duration)

    @cached_property
    def content(self) -> SpectralContent:
        problem = self.problem
        return SpectralContent(
            problem.terms, problem.size, problem.duration, self.edges, min(problem.accuracy / 10, 1e-3)
        )

    def cutoffs(self, speeds: Array, reach: float) -> list[float]:
        """One for each level whose frequencies are within ``reach``: a wavenumber, or with layers a frequency."""
        problem, slowest = self.problem, np.minimum(speeds, self._low)
        if not problem.layered:
            most = min(1.6e7 / len(self.groups), 2e8 / len(problem.terms))
            levels = (_GENERAL_LEVELS if self.general else _LEVELS)[problem.dimension]
            cutoffs = (_cutoff_for(problem.size, min(level**problem.dimension, most)) for level in levels)
            highest = reach / max(speeds[0], self._high[0])
            if self.general:
                highest = min(highest, np.pi * _MOST_STAND_INS / max(problem.size))
            return sorted({min(cutoff, highest) for cutoff in cutoffs})
        while layer_work(problem, len(self.groups), reach, slowest) > _MOST_WORK:
            reach /= 1.05
        first = self._first_frequency
        return [*(first * _GROWTH**n for n in range(60) if first * _GROWTH**n < reach / 1.15), reach]

    def level(self, cutoff: float, speeds: Array) -> Level:
        problem, shapes = self.problem, [group.shapes for group in self.groups]
        key = (cutoff, *speeds) if problem.layered else (cutoff, max(speeds[0], self._high[0]))
        if key in self._levels:
            return self._levels[key]
        if not problem.layered:
            return self._levels.setdefault(key, Level(BoxModes(problem, shapes, cutoff), key[1] * problem.duration))
        slowest = np.minimum(speeds, self._low)
        if (shared := (cutoff, *slowest)) not in self._spaces:
            self._spaces[shared] = LayerSpace(problem, shapes, cutoff, slowest)
        self._levels = {other: level for other, level in self._levels.items() if other[1:] == key[1:]}
        level = Level(LayerModes(self._spaces[shared], speeds), speeds.min() * problem.duration)
        return self._levels.setdefault(key, level)

    @cached_property
    def _first_frequency(self) -> float:
        """Well above the band of smooth data, and not far above the body of rough data."""
        problem = self.problem
        band, body = (self.content.tops(share, self._low, self._high)[0] for share in (1e-4, 0.2))
        return max(min(band / 0.6, 5 * body), 30 / problem.duration, 30 * self._low.min() / max(problem.size))
