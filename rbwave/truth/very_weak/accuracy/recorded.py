"""A truth solution's norm and traces, found without ever holding the whole solution."""

import math
from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.machine import parallel_map
from rbwave.truth.quadrature.cells import breaks_between
from rbwave.truth.quadrature.splines import gauss_rule
from rbwave.truth.very_weak.accuracy.reference import Candidate, ModalTraces
from rbwave.truth.very_weak.accuracy.time_pieces import TIME_NODES, interpolation
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.solvers.modal import energy, solve_block


@dataclass(frozen=True, eq=False)
class Recorded:
    truth: Discretization
    norm: float
    #: The B-spline coefficients (time, receiver) of the parts that are differentiated not at all, and twice.
    parts: tuple[Array, Array]

    def beside(self, sampling: dict[int, tuple]) -> Candidate:
        """These traces and a reference's on one quadrature rule. ``sampling`` keeps the rules between calls."""
        splines = self.truth.time.splines

        def candidate(cutoff: float, exact: ModalTraces) -> tuple[Array, Array, Array]:
            pieces = len(exact.weights) // TIME_NODES
            if pieces not in sampling:
                edges = np.linspace(0.0, splines.length, pieces + 1)
                times, weights = gauss_rule(breaks_between(0.0, splines.length, edges, splines.breaks), 10)
                between = interpolation(times * (pieces / splines.length), pieces, TIME_NODES)
                sampling[pieces] = splines.b_splines(times), splines.b_splines(times, 2), between, weights
            values, curvatures, between, weights = sampling[pieces]
            return (values @ self.parts[0] + curvatures @ self.parts[1]).T, (between @ exact.values.T).T, weights

        return candidate


def record(truth: Discretization, speeds: Array, tolerance: float) -> Recorded:
    whole, receivers, terms = truth.whole, truth.receivers, truth.medium.wave_terms
    coefficients = truth.medium.terms.wave_coefficients.values(speeds[truth.medium.varies])

    def part(modes: Indices) -> tuple[float, Array]:
        block = whole.select(modes)
        vector, observed = (
            solve_block(block, speeds, tolerance=tolerance).vector,
            np.zeros((2, whole.time.size, len(receivers))),
        )
        for term, coefficient in zip(terms, coefficients, strict=True):
            observed[term.time_derivative // 2] += coefficient * receivers.observe(block, term, vector)
        return energy(block, speeds, vector), observed

    square, observed = 0.0, np.zeros((2, whole.time.size, len(receivers)))
    for own in parallel_map(part, whole.split(np.arange(whole.modes), 2**18 if whole.direct else 2**15)):
        square, observed = square + own[0], observed + own[1]
    splines = truth.time.splines
    return Recorded(
        truth, math.sqrt(square), (splines.differentiate(observed[0], 0), splines.differentiate(observed[1], 2))
    )
