"""A solve on a finer mesh estimates the error of a mesh against the PDE."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from rbwave.arrays import Array, slices
from rbwave.errors import InputError
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.truth.accuracy.arrivals import Arrival
from rbwave.truth.accuracy.error_samples import PointError
from rbwave.truth.accuracy.spectrum import without_noise
from rbwave.truth.accuracy.trace_errors import trace_errors, trace_norms, trace_scales
from rbwave.truth.layered.scope import obstacle
from rbwave.truth.stepping.copies import joined_errors, separate
from rbwave.truth.stepping.equation import Equation
from rbwave.truth.stepping.space.elements.element_space import outer
from rbwave.truth.stepping.space.elements.spatial_discretization import SpatialDiscretization, discretize
from rbwave.truth.stepping.space.estimation.confirming_mesh import cut_at_grids, finer_mesh
from rbwave.truth.stepping.space.estimation.first_arrivals import FirstArrivals
from rbwave.truth.stepping.space.estimation.thin_features import ThinFeatures, locked_fraction
from rbwave.truth.stepping.space.materials.region_geometry import labels_at
from rbwave.truth.stepping.space.materials.weights import grid_weights, weights_of
from rbwave.truth.stepping.space.meshing.meshing_geometry import MeshingGeometry
from rbwave.truth.stepping.space.meshing.requirements import BULK, ResolutionRequirements, levels_to
from rbwave.truth.stepping.system import SystemCopy

_CHUNK = 2**21
#: A mesh cannot represent a wave with more than this many radians for each unknown.
_MAX_RADIANS = 2.2
#: At a blurred jump the error falls like the spacing of the nodes, which two more degrees shorten by a quarter.
_FIRST_ORDER = 3.0
#: In flat layers the error falls so fast that the finer mesh's is at most this fraction of the difference.
_MARGIN = 0.15
#: The layered solver is the reference for a trace if its own error is below this fraction of what it is to judge.
_SHARP = 0.1
#: This fraction of a distance from its traces is added, for the points between those that are measured.
_LAYERED_MARGIN = 0.05
#: It may spend this much of its work for each of the finer mesh's unknowns, which count as no fewer than the second.
_WORK_PER_UNKNOWN = 5
_FEW = 2e5

if TYPE_CHECKING:
    from rbwave.truth.layered.layered_error import LayeredCheck


def _blur(geometry: MeshingGeometry, point: Array) -> float:
    """Return by how much the logarithm of a contrast in K differs from that in the middle of the range."""
    formulas = [weights_of(geometry.problem, material).stiffness.formula for material in geometry.materials]
    return float(np.ptp(np.log(Coefficients(formulas, geometry.ranges).values(point))))


def _uncertainty(geometry: MeshingGeometry, follows_grids: bool, point: Array) -> float:
    """Return the finer mesh's own error at a point, as a fraction of its difference from the coarse one."""
    if geometry.is_layered or (geometry.is_plane and not geometry.has_grids):
        return _MARGIN
    if not follows_grids:
        return _FIRST_ORDER
    if not (geometry.ranges and geometry.curved_regions):
        return 1.0
    # Away from the middle of the range, a curved edge is blurred, and that error falls most slowly.
    return float(np.interp(_blur(geometry, point), [0.0, math.log(2)], [1.4, _FIRST_ORDER]))


class FinerMeshComparison:
    """This compares a mesh with a finer one. ``tolerance`` is at most that for which it was planned."""

    def __init__(
        self, requirements: ResolutionRequirements, coarse: SpatialDiscretization, accuracy: float, tolerance: float
    ) -> None:
        self.requirements = requirements
        self._accuracy = accuracy
        self.geometry = geometry = requirements.geometry
        self.problem = problem = requirements.problem
        self._solver_tolerance = min(1e-3 * tolerance, 1e-5)
        mesh = coarse.space.mesh
        cells = cut_at_grids(requirements, mesh)
        self.fine = discretize(problem, finer_mesh(requirements, mesh, cells or mesh.lines, tolerance), {})
        self._spaces = coarse.space, self.fine.space
        wavelets = {term.wavelet for term in problem.terms if term.wavelet}
        self._denoised = {wavelet: without_noise(wavelet, problem.duration) for wavelet in wavelets}
        #: Each copy of the system has an equation on the coarse mesh, and one on the finer mesh.
        self._pairs = list(zip(self._equations(coarse), self._equations(self.fine), strict=True))
        self._arrivals: dict[str, FirstArrivals] = {}
        thin = ThinFeatures(geometry, mesh)
        #: These are the coarse equations with half of each soft sheet that is too thin for the mesh, if there is any.
        self._halved = (
            self._equations(discretize(problem, mesh, coarse.stored, thin.labels_halved)) if thin.width else None
        )
        grid, volumes = zip(*(axis.rule() for axis in self.fine.space.axes), strict=True)
        self._values = [[axis.values(x) for axis, x in zip(space.axes, grid, strict=True)] for space in self._spaces]
        self._volumes = outer(volumes)
        self._weights = self._volumes * self._norm_weights(np.ix_(*grid))
        self._follows_grids = cells is not None
        # A sheet reflects about half its strength times the wavenumber, and a wave crosses a shell twice.
        lowest = min(patch.low for patch in geometry.depth_patches if patch.label == 0)
        unseen = thin.unseen and thin.unseen * requirements.wavenumbers(0, np.array([BULK]))[0] / lowest / 2
        self._missed = max(self._beyond_both(accuracy), self._missed_at_start(np.ix_(*grid)), min(unseen, 1.0))

    def _equations(self, discrete: SpatialDiscretization) -> list[Equation]:
        """Return the equation of each copy, without the wavelets' noise. They share their matrices' ordering."""
        forces = tuple(replace(force, wavelet=self._denoised[force.wavelet]) for force in discrete.system.forces)
        first, *others = map(Equation, separate(replace(discrete.system, forces=forces)))
        for equation in others:
            equation.marcher = first.marcher
        return [first, *others]

    def _norm_weights(self, grid: tuple[Array, ...]) -> Array:
        """Return the weights of the wave's norm, but next to zero around singular sources."""
        labels = labels_at(self.problem, self.geometry.depth, grid)
        weights = np.zeros(labels.shape)
        for label, material in enumerate(self.geometry.materials):
            weight = weights_of(self.problem, material).mass.size * grid_weights(self.problem, material, *grid)[0]
            weights = np.where(labels == label, weight, weights)
        weights = weights / weights.max()
        for number, term in enumerate(self.geometry.terms):
            if self.requirements.is_singular(term):
                center = term.shape.bounding_box(self.geometry.size)[0]
                squares = sum((x - at) ** 2 for x, at in zip(grid, center, strict=True))
                weights = np.where(squares > self.requirements.clearance(number) ** 2, weights, 1e-9 * weights)
        return weights

    def _beyond_both(self, accuracy: float) -> float:
        """Return the fraction of the data that is too fine even for the finer mesh, so that no difference shows it."""
        mesh = self.fine.space.mesh
        levels = levels_to(accuracy / 10)
        lost = self.requirements.frequencies(levels) * self.problem.duration > _MAX_RADIANS * mesh.rows
        for number, term in enumerate(self.geometry.terms):
            tops = [] if self.geometry.is_plane or not mesh.taper[1] else [mesh.taper[1]]
            corners = term.shape.bounding_box(self.geometry.size, widths=1.0)
            for line, (low, high) in zip(mesh.lines, corners.T, strict=True):
                if line.modes is None:
                    widths = np.diff(line.breaks)[(line.breaks[:-1] <= high) & (low <= line.breaks[1:])]
                    tops.append(_MAX_RADIANS * mesh.degree / widths.max())
            lost |= self.requirements.at_source(number, levels) > min(tops)
        return float(np.r_[1.0, np.sqrt(levels[:-1] * levels[1:])][np.argmax(lost)]) if lost.any() else 0.0

    def _missed_at_start(self, grid: tuple[Array, ...]) -> float:
        """Return the finer mesh's error in the initial displacement, which may not fit the walls."""
        shapes = [term.shape for term in self.geometry.terms if term.kind == "displacement"]
        if not shapes or self.fine.system.displacement is None:
            return 0.0
        exact = sum(shape.values(*grid) for shape in shapes) + np.zeros(self._weights.shape)
        error = self.fine.space.on_grid(self.fine.system.displacement[None], self._values[1])[0] - exact
        norms = trace_norms(np.reshape([error, exact], (2, -1)), self._weights.ravel())
        return float(norms[0] / norms[1]) if norms[1] else 0.0

    def _arrival(self, copy: SystemCopy, point: Array) -> Arrival:
        """Return what has reached the receivers of one copy, from its own shot."""
        if copy.shot not in self._arrivals:
            self._arrivals[copy.shot] = FirstArrivals(self.geometry, copy.shot)
        arrival = self._arrivals[copy.shot].at(self.problem.box.named(point))
        return Arrival(arrival.body[copy.receivers], arrival.tail[copy.receivers])

    def _compare(
        self, number: int, point: Array, solution: Array, times: Array, weights: Array
    ) -> tuple[float, float, Array]:
        """March on the finer mesh, and compare with the coarse ``solution`` by a quadrature in time.

        Return the relative difference, the norm of a typical trace, and the finer mesh's traces (receiver, time).
        """
        coarse, fine = self._pairs[number]
        order = fine.time.order
        coarse_values = coarse.time.values(times)
        step_values = fine.time.values(times[:order])[:, :order]
        steps = fine.solve_steps(point, self._solver_tolerance)
        count = max(1, _CHUNK // (order * max(self._weights.size, math.prod(self.fine.space.shape))))
        squares = np.zeros(2)
        plain_square = 0.0
        observed = []
        for rows in slices(fine.time.size, count * order):
            states = np.concatenate([step_values @ step for step in islice(steps, count)])
            wave = self._spaces[0].on_grid(coarse_values[rows] @ solution, self._values[0]).reshape(len(states), -1)
            reference = self._spaces[1].on_grid(states, self._values[1]).reshape(len(states), -1)
            squares += [weights[rows] @ values**2 @ self._weights.ravel() for values in (wave - reference, reference)]
            plain_square += weights[rows] @ reference**2 @ self._volumes.ravel()
            observed.append(fine.system.receivers @ states.T)
        difference = math.sqrt(squares[0] / squares[1]) if squares[1] else float(squares[0] > 0)
        return difference, math.sqrt(plain_square / self._volumes.sum()), np.hstack(observed)

    @cached_property
    def _layered(self) -> "LayeredCheck | None":
        """The layered solver gives the PDE's own traces, where it applies and costs no more than the finer mesh."""
        if obstacle(self.problem):
            return None
        from rbwave.truth.layered.layered_error import LayeredCheck
        from rbwave.truth.layered.layered_solver import LayeredSolver

        with suppress(InputError):
            solver = LayeredSolver(self.problem, min(self._accuracy, 0.1) / 10, self.geometry.box.ends)
            if not solver.is_at_limit and solver.work < _WORK_PER_UNKNOWN * max(self.fine.system.unknowns, _FEW):
                return LayeredCheck(solver)
        return None

    def errors(self, point: Array) -> PointError:
        """Estimate the errors of the wave and of each trace at a point."""
        exact = self._layered.reference(point, *self._pairs[0][1].time.quadrature()) if self._layered else None
        errors = [self._errors_of_copy(number, point, exact) for number in range(len(self._pairs))]
        return joined_errors(self.fine.system, errors)

    def _errors_of_copy(self, number: int, point: Array, exact: tuple[Array, Array] | None) -> PointError:
        copy = self.fine.system.copies[number]
        coarse, fine = self._pairs[number]
        solution = coarse.solve(point, self._solver_tolerance)
        times, weights = fine.time.quadrature()
        difference, level, reference = self._compare(number, point, solution, times, weights)
        fraction = _uncertainty(self.geometry, self._follows_grids, point)
        wave = (1 + fraction) * difference
        traces = coarse.traces(solution, times)
        locked = np.zeros(len(traces))
        if self._halved:
            effect = self._halved[number].solve(point, self._solver_tolerance) - solution
            relative = coarse.system.norm(effect) / (coarse.system.norm(solution) or 1.0)
            wave = math.hypot(wave, locked_fraction(relative) * relative)
            locked = locked_fraction(relative) * trace_norms(coarse.traces(effect, times), weights)
        if not len(copy.traces):
            return PointError(wave + self._missed, np.zeros(0))
        norms = trace_norms(reference, weights)
        differences = trace_norms(traces - reference, weights)
        # A small fraction is a margin, which also counts against the norm. A large one extrapolates the difference.
        margin = min(fraction, _MARGIN)
        uncertainty = margin * differences + self._missed * norms
        if exact:
            layered, own_errors = (each[copy.traces] for each in exact)
            distances = trace_norms(traces - layered, weights)
            # The layered solver's error is not small beside a trace that is far weaker than what follows it.
            is_sharp = own_errors <= _SHARP * distances
            reference = np.where(is_sharp[:, None], layered, reference)
            uncertainty = np.where(is_sharp, own_errors + _LAYERED_MARGIN * distances, uncertainty)
            norms = trace_norms(reference, weights)
        arrival = self._arrival(copy, point)
        level /= copy.scale
        errors = trace_errors(traces, reference, weights, arrival, level, uncertainty)
        scales, _ = trace_scales(norms, arrival, level, uncertainty)
        errors += (fraction - margin) * differences / scales
        return PointError(wave + self._missed, np.hypot(errors, locked / scales))
