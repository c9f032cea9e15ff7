"""Find a truth solution's norm and traces, without ever holding the whole solution."""

import math
from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array
from rbwave.truth.quadrature.cells import breaks_between
from rbwave.truth.quadrature.splines import Splines, gauss_rule
from rbwave.truth.very_weak.accuracy.reference import Candidate, ModalTraces
from rbwave.truth.very_weak.accuracy.time_pieces import TIME_NODES, interpolation
from rbwave.truth.very_weak.blocks.block import Block
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.solvers.modal import energy, map_blocks, solve_block
from rbwave.truth.very_weak.wave_operator import TIME_DERIVATIVES


@dataclass(frozen=True, eq=False)
class Recorded:
    """This holds the norm and the traces of a truth solution."""

    norm: float
    splines: Splines
    #: For each derivative in time that B* takes, these are that part's B-spline coefficients (time, receiver).
    parts: dict[int, Array]

    def candidate(self, sampling: dict[int, tuple]) -> Candidate:
        """Put these traces and a reference's on one quadrature rule. ``sampling`` caches the rules between calls."""
        splines = self.splines

        def compare(cutoff: float, exact: ModalTraces) -> tuple[Array, Array, Array]:
            pieces = len(exact.weights) // TIME_NODES
            if pieces not in sampling:
                edges = np.linspace(0.0, splines.length, pieces + 1)
                times, weights = gauss_rule(breaks_between(0.0, splines.length, edges, splines.breaks), 10)
                between = interpolation(times * (pieces / splines.length), pieces, TIME_NODES)
                sampling[pieces] = {order: splines.b_splines(times, order) for order in self.parts}, between, weights
            values, between, weights = sampling[pieces]
            traces = np.sum([values[order] @ part for order, part in self.parts.items()], axis=0)
            return traces.T, (between @ exact.values.T).T, weights

        return compare


def record(truth: Discretization, speeds: Array, tolerance: float) -> Recorded:
    """Solve block by block, to this relative error."""
    whole = truth.whole
    coefficients = truth.medium.wave_coefficients(speeds)
    shape = len(TIME_DERIVATIVES), whole.time.size, len(truth.receivers)

    def solve(block: Block) -> tuple[float, Array]:
        vector = solve_block(block, speeds, tolerance=tolerance).vector
        observed = np.zeros(shape)
        for term, coefficient in zip(truth.medium.wave_terms, coefficients, strict=True):
            observed[term.order] += coefficient * truth.receivers.observe(block, term, vector)
        return energy(block, speeds, vector), observed

    square = 0.0
    observed = np.zeros(shape)
    for block_square, block_observed in map_blocks(solve, whole):
        square += block_square
        observed += block_observed
    differentiate = truth.time.splines.differentiate
    parts = {derivative: differentiate(observed[order], derivative) for order, derivative in TIME_DERIVATIVES.items()}
    return Recorded(math.sqrt(square), truth.time.splines, parts)
