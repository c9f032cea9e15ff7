"""The error of a mesh against the PDE, estimated from a solve on a finer one."""

import math
from dataclasses import replace

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.shapes import Box, PlaneWave
from rbwave.problem.terms import Term
from rbwave.problem.values import value_at
from rbwave.truth.accuracy.arrivals import Arrivals
from rbwave.truth.accuracy.spectrum import without_noise
from rbwave.truth.accuracy.traces import trace_errors, trace_norms
from rbwave.truth.results import PdeError
from rbwave.truth.stepping.equation import Equation
from rbwave.truth.stepping.space.element_space import outer
from rbwave.truth.stepping.space.finer import finer_mesh
from rbwave.truth.stepping.space.geometry import is_curved, labels_at
from rbwave.truth.stepping.space.model import Discrete, discretize
from rbwave.truth.stepping.space.needs import Needs, levels_to
from rbwave.truth.stepping.space.scene import Scene
from rbwave.truth.stepping.space.weights import grid_weights, weights_of

_CHUNK = 2**21


def _doubt(scene: Scene) -> float:
    """The finer mesh's own error, as a share of the difference."""
    if scene.flat or (scene.plane and not any(material.grids for material in scene.materials)):
        return 0.15
    # Away from the middle of the range, a curved edge is blurred, and that error falls most slowly.
    return 1.4 if scene.ranges and any(map(is_curved, scene.problem.regions)) else 1.0


class Comparison:
    """``aim`` is at most that for which the coarse mesh was planned."""

    def __init__(self, needs: Needs, coarse: Discrete, accuracy: float, aim: float) -> None:
        self.needs, self.scene, self.problem, self.accuracy = needs, needs.scene, needs.problem, accuracy
        self.fine = discretize(self.problem, finer_mesh(needs, coarse.space.mesh, aim), {})
        self._both, self._aim = (coarse, self.fine), aim
        wavelets = {term.wavelet for term in self.problem.terms if term.wavelet}
        clean = {each: without_noise(each, self.problem.duration) for each in wavelets}
        self._equations = [
            Equation(replace(each, forces=tuple(replace(f, wavelet=clean[f.wavelet]) for f in each.forces)))
            for each in (coarse.system, self.fine.system)
        ]
        grid, volumes = zip(*(axis.rule() for axis in self.fine.space.axes), strict=True)
        self._values = [[axis.values(x) for axis, x in zip(each.space.axes, grid, strict=True)] for each in self._both]
        self._volumes = outer(volumes)
        self._weights = self._volumes * self._norm_weights(np.ix_(*grid))
        self._doubt = _doubt(self.scene)
        self._missed = max(self._beyond_both(), self._missed_at_start(np.ix_(*grid)))

    def _norm_weights(self, grid: tuple[Array, ...]) -> Array:
        """Those of the wave's norm, but zero around singular sources."""
        labels = labels_at(self.problem, self.scene.depth, grid)
        weights = np.zeros(labels.shape)
        for label, material in enumerate(self.scene.materials):
            weight = weights_of(self.problem, material).mass.size * grid_weights(self.problem, material, *grid)[0]
            weights = np.where(labels == label, weight, weights)
        weights = weights / weights.max()
        for number, term in enumerate(self.scene.terms):
            if self.needs.is_singular(term):
                squares = sum((x - at) ** 2 for x, at in zip(grid, self.scene.body(term.shape, 0.0)[0], strict=True))
                weights = np.where(squares > self.needs.clearance(number) ** 2, weights, 1e-9 * weights)
        return weights

    def _beyond_both(self) -> float:
        """The share of the data that is too fine even for the finer mesh, so that no difference shows it."""
        mesh, levels = self.fine.space.mesh, levels_to(self.accuracy / 10)
        lost = self.needs.frequencies(levels) * self.problem.duration > 2.2 * mesh.order * mesh.steps
        for number, term in enumerate(self.scene.terms):
            tops = [] if self.scene.plane or not mesh.taper[1] else [mesh.taper[1]]
            for line, (low, high) in zip(mesh.lines, self.scene.body(term.shape, 1.0).T, strict=True):
                if line.modes is None:
                    widths = np.diff(line.breaks)[(line.breaks[:-1] <= high) & (low <= line.breaks[1:])]
                    tops.append(2.2 * mesh.degree / widths.max())
            lost |= self.needs.at_source(number, levels) > min(tops)
        return float(np.r_[1.0, np.sqrt(levels[:-1] * levels[1:])][np.argmax(lost)]) if lost.any() else 0.0

    def _missed_at_start(self, grid: tuple[Array, ...]) -> float:
        """The finer mesh's error in the initial displacement, which may not fit the walls."""
        shapes = [term.shape for term in self.scene.terms if term.kind == "displacement"]
        if not shapes or self.fine.system.displacement is None:
            return 0.0
        exact = sum(shape.values(*grid) for shape in shapes) + np.zeros(self._weights.shape)
        error = self.fine.space.on_grid(self.fine.system.displacement[None], self._values[1])[0] - exact
        norms = trace_norms(np.reshape([error, exact], (2, -1)), self._weights.ravel())
        return float(norms[0] / norms[1]) if norms[1] else 0.0

    def _reached(self, point: Array) -> Array:
        """By the lowest speeds, so that no mere forerunner is judged by its own norm."""
        scene, values = self.scene, self.fine.system.box.named(point)
        lows = [
            value_at(each.speed, values) * (each.speed_grid.low if each.speed_grid else 1) for each in scene.materials
        ]
        count, terms = len(self.problem.layers), []
        for term in scene.terms:
            low, high = scene.body(term.shape, 0.0)
            face = Box(tuple(low), tuple(high + 1e-9 * scene.size)) if isinstance(term.shape, PlaneWave) else term.shape
            terms.append(Term(term.kind, term.key, face, term.wavelet))
        centers = [receiver.center for receiver in self.problem.receivers]
        arrivals = Arrivals(terms, self.problem.size, self.problem.duration, centers)
        return arrivals.reached(
            self.problem.interfaces(values), np.minimum(lows[:count], min(lows[count:], default=np.inf))
        )

    def errors(self, point: Array) -> tuple[float, Array]:
        """Of the wave, and of each trace."""
        coarse, fine = self._equations
        tolerance = min(1e-3 * self._aim, 1e-5)
        u, (times, weights) = coarse.solve(point, tolerance), fine.time.quadrature()
        to_coarse, to_fine = coarse.time.values(times), fine.time.values(times[: fine.time.order])[:, : fine.time.order]
        squares, plain, observed, order = np.zeros(2), 0.0, [], fine.time.order
        count = max(1, _CHUNK // (order * max(self._weights.size, math.prod(self.fine.space.shape))))
        steps = fine.solve_steps(point, tolerance)
        for start in range(0, fine.time.steps, count):
            run = np.concatenate([to_fine @ step for _, step in zip(range(count), steps, strict=False)])
            rows = slice(start * order, start * order + len(run))
            mine, theirs = (
                each.space.on_grid(states, values).reshape(len(run), -1)
                for each, states, values in zip(self._both, (to_coarse[rows] @ u, run), self._values, strict=True)
            )
            squares += [weights[rows] @ each**2 @ self._weights.ravel() for each in (mine - theirs, theirs)]
            plain += weights[rows] @ theirs**2 @ self._volumes.ravel()
            observed.append(self.fine.system.receivers @ run.T)
        difference = math.sqrt(squares[0] / squares[1]) if squares[1] else float(squares[0] > 0)
        wave = (1 + self._doubt) * difference + self._missed
        if not self.problem.receivers:
            return wave, np.zeros(0)
        traces, reference = coarse.traces(u, times), np.hstack(observed)
        doubt = self._doubt * trace_norms(traces - reference, weights) + self._missed * trace_norms(reference, weights)
        level = math.sqrt(plain / self._volumes.sum())
        return wave, trace_errors(traces, reference, weights, self._reached(point), level, doubt)

    def pde_error(self, points: Array) -> PdeError:
        waves, traces = zip(*map(self.errors, points), strict=True)
        return PdeError(points, np.array(waves), "estimate", np.max(traces, axis=0))
