"""The layered solver's own error is estimated from a second solve, with a smaller tolerance and wider limits."""

from functools import cached_property

import numpy as np

from rbwave.arrays import Array
from rbwave.truth.accuracy.arrivals import Arrival, Arrivals
from rbwave.truth.accuracy.trace_errors import trace_errors, trace_norms
from rbwave.truth.layered.layered_solver import LayeredSolver

#: The second solve's tolerance is smaller by this factor.
_FINER = 30.0
#: Its own error counts as the first fraction of the difference. Where a jump in the wavelet makes the band end at its
#: limit, twice the band removes only half of the squared error, and the second applies.
_UNCERTAINTY = 0.1
_UNCERTAINTY_AT_LIMIT = 0.6


class LayeredCheck:
    """This compares a solver with a finer one."""

    def __init__(self, solver: LayeredSolver) -> None:
        self.solver = solver

    @cached_property
    def finer(self) -> LayeredSolver:
        solver = self.solver
        return LayeredSolver(solver.problem, solver.tolerance / _FINER, solver.extremes, limits=2 * solver.limits)

    def _arrival(self, point: Array) -> Arrival:
        problem = self.solver.problem
        terms, receivers = problem.acquisition_at(problem.box.named(point))
        stacks = self.solver.builder.at(point[None])
        size = (*problem.size[:-1], float(stacks.edges[0, -1]))
        centers = np.minimum([receiver.center for receiver in receivers], size)
        by_shot = [
            Arrivals([term for term in terms if term.shot == shot], size, problem.duration, centers).at(
                stacks.edges[0], stacks.speeds[0]
            )
            for shot in problem.shots or ("",)
        ]
        return Arrival(*np.concatenate(by_shot, axis=1))

    def reference(self, point: Array, times: Array, weights: Array) -> tuple[Array, Array]:
        """Return the finer traces (trace, time), and the norms of their own errors, by a quadrature in time."""
        traces, finer = (each.grid.at(each.spectra(point[None])[0], times) for each in (self.solver, self.finer))
        return finer, _UNCERTAINTY * trace_norms(traces - finer, weights)

    def errors(self, point: Array) -> Array:
        """Estimate the relative error of each of the solver's traces at a point."""
        samples = 2 * self.finer.grid.count + 1
        traces, finer = (each.grid.evenly(each.spectra(point[None])[0], samples) for each in (self.solver, self.finer))
        weights = np.ones(samples)
        fraction = _UNCERTAINTY_AT_LIMIT if self.finer.is_at_limit else _UNCERTAINTY
        uncertainty = fraction * trace_norms(traces - finer, weights)
        return trace_errors(traces, finer, weights, self._arrival(point), 0.0, uncertainty)
