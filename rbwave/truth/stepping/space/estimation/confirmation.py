"""The error of a mesh against the PDE, estimated from a solve on a finer one."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from rbwave.arrays import Array
from rbwave.truth.accuracy.error_samples import PointError
from rbwave.truth.accuracy.spectrum import without_noise
from rbwave.truth.accuracy.trace_errors import trace_errors, trace_norms, trace_scales
from rbwave.truth.stepping.equation import Equation
from rbwave.truth.stepping.space.elements.element_space import outer
from rbwave.truth.stepping.space.elements.spatial_discretization import SpatialDiscretization, discretize
from rbwave.truth.stepping.space.estimation.confirming_mesh import cut_at_grids, finer_mesh
from rbwave.truth.stepping.space.estimation.first_arrivals import FirstArrivals
from rbwave.truth.stepping.space.estimation.thin_features import ThinFeatures, locked_fraction
from rbwave.truth.stepping.space.materials.region_geometry import is_curved, labels_at
from rbwave.truth.stepping.space.materials.weights import grid_weights, weights_of
from rbwave.truth.stepping.space.meshing.meshing_geometry import MeshingGeometry
from rbwave.truth.stepping.space.meshing.requirements import BULK, ResolutionRequirements, levels_to

_CHUNK = 2**21


def _doubt(scene: MeshingGeometry, follows_grids: bool) -> float:
    """Return the finer mesh's own error, as a fraction of its difference from the coarse one."""
    if scene.flat or (scene.plane and not any(material.grids for material in scene.materials)):
        return 0.15
    if not follows_grids:
        # At a jump the error falls like the spacing of the nodes, which two more degrees shorten by a quarter.
        return 3.0
    # Away from the middle of the range, a curved edge is blurred, and that error falls most slowly.
    return 1.4 if scene.ranges and any(map(is_curved, scene.problem.regions)) else 1.0


class FinerMeshComparison:
    """``aim`` is at most that for which the coarse mesh was planned."""

    def __init__(
        self, needs: ResolutionRequirements, coarse: SpatialDiscretization, accuracy: float, aim: float
    ) -> None:
        self.needs, self.scene, self.problem, self.accuracy = needs, needs.scene, needs.problem, accuracy
        mesh = coarse.space.mesh
        cells = cut_at_grids(needs, mesh)
        self.fine = discretize(self.problem, finer_mesh(needs, mesh, cells or mesh.lines, aim), {})
        self._both = coarse, self.fine
        self._aim = aim
        wavelets = {term.wavelet for term in self.problem.terms if term.wavelet}
        self._clean = {each: without_noise(each, self.problem.duration) for each in wavelets}
        self._equations = [self._equation(each) for each in self._both]
        thin = ThinFeatures(self.scene, mesh)
        #: The coarse equation without the soft sheets that are too thin for it, if there are any.
        self._sheetless = (
            self._equation(discretize(self.problem, mesh, {}, thin.labels_without)) if thin.width else None
        )
        grid, volumes = zip(*(axis.rule() for axis in self.fine.space.axes), strict=True)
        self._values = [[axis.values(x) for axis, x in zip(each.space.axes, grid, strict=True)] for each in self._both]
        self._volumes = outer(volumes)
        self._weights = self._volumes * self._norm_weights(np.ix_(*grid))
        self._doubt = _doubt(self.scene, cells is not None)
        # A sheet reflects about half its strength times the wavenumber, and a wave crosses a shell twice.
        unseen = thin.unseen and thin.unseen * needs.wavenumbers(0, np.array([BULK]))[0] / 2
        self._missed = max(self._beyond_both(), self._missed_at_start(np.ix_(*grid)), min(unseen, 1.0))

    def _equation(self, discrete: SpatialDiscretization) -> Equation:
        forces = tuple(replace(force, wavelet=self._clean[force.wavelet]) for force in discrete.system.forces)
        return Equation(replace(discrete.system, forces=forces))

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

    @cached_property
    def _arrivals(self) -> FirstArrivals:
        return FirstArrivals(self.scene)

    def errors(self, point: Array) -> PointError:
        """Estimate the errors of the wave and of each trace at a point."""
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
        wave = (1 + self._doubt) * difference
        traces, reference = coarse.traces(u, times), np.hstack(observed)
        locked = np.zeros(len(traces))
        if self._sheetless:
            effect = self._sheetless.solve(point, tolerance) - u
            relative = coarse.norm(effect) / (coarse.norm(u) or 1.0)
            wave = math.hypot(wave, locked_fraction(relative) * relative)
            locked = locked_fraction(relative) * trace_norms(coarse.traces(effect, times), weights)
        if not self.problem.receivers:
            return PointError(wave + self._missed, np.zeros(0))
        norms = trace_norms(reference, weights)
        doubt = self._doubt * trace_norms(traces - reference, weights) + self._missed * norms
        level = math.sqrt(plain / self._volumes.sum())
        arrival = self._arrivals.at(self.fine.system.box.named(point))
        errors = trace_errors(traces, reference, weights, arrival, level, doubt)
        return PointError(wave + self._missed, np.hypot(errors, locked / trace_scales(norms, arrival, level, doubt)[0]))
