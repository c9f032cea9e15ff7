"""The error of the time steps against the exact M ü + D u̇ + K u = f, estimated from a solve with twice as many.

Both solves damp what neither resolves, so their difference can be small and mean nothing. But the energy that a solve
loses is the sum of its squared jumps. That of the finer one counts as an error for as long as it would have lasted.
"""

import math
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.truth.accuracy.arrivals import Arrival
from rbwave.truth.accuracy.error_samples import PointError
from rbwave.truth.accuracy.trace_errors import trace_errors
from rbwave.truth.stepping.equation import Equation
from rbwave.truth.stepping.system import AffineMatrix, SecondOrderSystem

#: The finer solve's own error in what both resolve, as a share of their difference.
_DOUBT = 0.1
#: A trace on which both solves agree so far is no artefact of the steps, however weak it is.
_AGREEMENT = 0.3
#: A wave is still on its way to a receiver if, before the last tenth of the duration, it has less of the trace's norm.
_RISING = 0.1
_RUN_NUMBERS = 2**19


def matrix_at(system: SecondOrderSystem, terms: AffineMatrix, point: Array) -> sp.csr_array:
    values = Coefficients(terms, system.box.ranges).values(point)
    zero = sp.csr_array((system.size, system.size))
    return sum((value * matrix for value, matrix in zip(values, terms.values(), strict=True)), zero)


def _squares(matrix: Any, rows: Array) -> Array:
    return np.maximum(np.einsum("ij,ji->i", rows, matrix @ rows.T), 0.0)


class StepHalvingEstimator:
    def __init__(self, system: SecondOrderSystem, accuracy: float) -> None:
        self.system, self._tolerance = system, 1e-5 * min(accuracy, 1e-2)
        self._coarse, self._fine = Equation(system), Equation(replace(system, steps=2 * system.steps))
        halves = replace(self._coarse.time, duration=1.0, steps=2)
        times, weights = halves.quadrature()
        #: One step's polynomials in terms of those on its halves.
        self._split = (halves.values(times).T * weights @ replace(halves, steps=1).values(times)).toarray()

    def _jumps(self, run: Array, before: Array) -> tuple[Array, Array]:
        """Of u and of D_t⁻¹ u, at the start of each of the finer steps in a run."""
        time = self._fine.time
        steps = run.reshape(-1, time.order, run.shape[1]) / math.sqrt(time.step)
        ends = np.vstack([before, time.right @ steps[:-1]])
        return time.left @ steps - ends, time.step * (time.left @ time.d_inverse) @ steps

    def errors(self, point: Array) -> PointError:
        """Estimate the relative errors of the state and of each trace at a point."""
        system, time, order = self.system, self._fine.time, self.system.order
        mass, damping, stiffness = (
            matrix_at(system, part, point) for part in (system.mass, system.damping, system.stiffness)
        )
        coarse, steps = self._coarse.solve(point, self._tolerance), self._fine.solve_steps(point, self._tolerance)
        before = np.zeros(system.size) if system.displacement is None else system.displacement
        count, squares, observed = max(1, _RUN_NUMBERS // (order * system.size)), np.zeros(3), []
        for first in range(0, system.steps, count):
            run = np.concatenate(list(islice(steps, 2 * count)))
            own = (self._split @ coarse[first * order :][: count * order].reshape(-1, order, system.size)).reshape(
                run.shape
            )
            jumps, integral_jumps = self._jumps(run, before)
            lasting = time.duration - time.breaks[2 * first :][: len(jumps)]
            inertia = _squares(mass, jumps)
            # A dashpot here and there leaves most motions alone.
            if damping.diagonal().all():
                rates = _squares(damping, jumps)
                lasting = np.divide(inertia, rates, out=lasting, where=rates * lasting > inertia)
            if not first:
                ringing = np.abs(system.receivers @ jumps[0]) * math.sqrt(lasting[0] / 2)
            lost = (inertia + _squares(stiffness, integral_jumps)) @ lasting / 2
            squares += [_squares(system.gram, own - run).sum(), _squares(mass, run).sum(), lost]
            observed.append([self._fine.observe(each) for each in (own, run)])
            before = time.end_value(run)
        if not (norm := self._coarse.norm(coarse)) or not squares[1]:
            return PointError(float(bool(norm or squares[1])), np.zeros(system.receivers.shape[0]))
        missed = math.sqrt(squares[2] / squares[1])
        # Receivers may have any units, so each is scaled to see at most the state's norm.
        reach = np.sqrt(system.receivers**2 @ (1 / system.lumped))
        traces, reference = (np.concatenate(each).T / reach[:, None] for each in zip(*observed, strict=True))
        differences, norms = np.linalg.norm(traces - reference, axis=1), np.linalg.norm(reference, axis=1)
        doubt = _DOUBT * differences + np.maximum(missed * norms, ringing / reach)
        # Matrices have no speed limit, so only a trace that has just begun to rise counts as the tail of a wave.
        early = np.linalg.norm(reference[:, : order * math.floor(0.9 * time.steps)], axis=1)
        arrived = (early >= _RISING * norms) | (differences < _AGREEMENT * norms)
        arrival = Arrival(arrived, np.ones(len(norms), dtype=bool))
        level = norm / math.sqrt(system.size)
        state = (1 + _DOUBT) * math.sqrt(squares[0]) / norm + missed
        return PointError(state, trace_errors(traces, reference, np.ones(time.size), arrival, level, doubt))
