"""A solve with twice as many steps estimates the error against the exact solution of M ü + D u̇ + K u = f.

Both solves damp what neither resolves, so their difference can be small and mean nothing. But the energy that a solve
loses is the sum of its squared jumps. That of the finer one counts as an error for as long as it would have lasted.
"""

import math
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from rbwave.arrays import Array, slices
from rbwave.truth.accuracy.arrivals import Arrival
from rbwave.truth.accuracy.error_samples import PointError
from rbwave.truth.accuracy.trace_errors import trace_errors
from rbwave.truth.stepping.copies import joined_errors, separate
from rbwave.truth.stepping.equation import Equation
from rbwave.truth.stepping.system import SecondOrderSystem
from rbwave.truth.stepping.time_steps import TimeSteps

#: In what both solves resolve, the finer one's own error is taken to be this fraction of their difference.
_UNCERTAINTY = 0.1
#: A trace on which both solves agree so far is no artefact of the steps, however weak it is.
_AGREEMENT = 0.3
#: A wave is still on its way to a receiver if, before the last tenth of the duration, it has less of the trace's norm.
_RISING = 0.1
#: The solves are compared in blocks of steps with about this many numbers.
_BLOCK_NUMBERS = 2**19


def _squares(matrix: Any, rows: Array) -> Array:
    return np.maximum(np.einsum("ij,ji->i", rows, matrix @ rows.T), 0.0)


def _prolongation(order: int) -> Array:
    """Return one step's polynomials in terms of those on its halves."""
    halves = TimeSteps(1.0, 2, order)
    times, weights = halves.quadrature()
    return (halves.values(times).T * weights @ TimeSteps(1.0, 1, order).values(times)).toarray()


def _jumps(time: TimeSteps, block: Array, before: Array) -> tuple[Array, Array]:
    """Return the jumps of u and of D_t⁻¹ u at the start of each step in a block."""
    steps = block.reshape(-1, time.order, block.shape[1]) / math.sqrt(time.step)
    ends = np.vstack([before, time.right @ steps[:-1]])
    return time.left @ steps - ends, time.step * (time.left @ time.d_inverse) @ steps


def step_halving_error(system: SecondOrderSystem, accuracy: float, point: Array) -> PointError:
    """Estimate the relative errors of the state and of each trace at a point."""
    return joined_errors(system, [_error_of_copy(single, accuracy, point) for single in separate(system)])


def _error_of_copy(system: SecondOrderSystem, accuracy: float, point: Array) -> PointError:
    finer = Equation(replace(system, steps=2 * system.steps))
    time = finer.time
    tolerance = 1e-5 * min(accuracy, 1e-2)
    mass, damping, stiffness = (system.matrix_at(terms, point) for terms in system.matrices)
    solution = Equation(system).solve(point, tolerance)
    fine_steps = finer.solve_steps(point, tolerance)
    prolongation = _prolongation(time.order)
    before = np.zeros(system.size) if system.displacement is None else system.displacement
    # These are the squared norms of the difference, of the finer solution, and of what that has lost.
    squares = np.zeros(3)
    observed = []
    for steps in slices(system.steps, max(1, _BLOCK_NUMBERS // (time.order * system.size))):
        fine = np.concatenate(list(islice(fine_steps, 2 * (steps.stop - steps.start))))
        coarse = (prolongation @ solution.reshape(-1, time.order, system.size)[steps]).reshape(fine.shape)
        jumps, integral_jumps = _jumps(time, fine, before)
        lifetimes = time.duration - time.breaks[2 * steps.start : 2 * steps.stop]
        inertia = _squares(mass, jumps)
        # A dashpot here and there leaves most motions alone.
        if damping.diagonal().all():
            rates = _squares(damping, jumps)
            lifetimes = np.divide(inertia, rates, out=lifetimes, where=rates * lifetimes > inertia)
        if not steps.start:
            ringing = np.abs(system.receivers @ jumps[0]) * math.sqrt(lifetimes[0] / 2)
        lost = (inertia + _squares(stiffness, integral_jumps)) @ lifetimes / 2
        squares += [_squares(system.gram, coarse - fine).sum(), _squares(mass, fine).sum(), lost]
        observed.append([system.observe(coarse), system.observe(fine)])
        before = time.end_value(fine)
    norm = system.norm(solution)
    if not norm or not squares[1]:
        return PointError(1.0 if norm or squares[1] else 0.0, np.zeros(system.receivers.shape[0]))
    missed = math.sqrt(squares[2] / squares[1])
    # Receivers may have any units, so each is scaled to see at most the state's norm.
    gains = np.sqrt(system.receivers**2 @ (1 / system.lumped))
    traces, reference = (np.concatenate(blocks).T / gains[:, None] for blocks in zip(*observed, strict=True))
    differences = np.linalg.norm(traces - reference, axis=1)
    norms = np.linalg.norm(reference, axis=1)
    uncertainty = _UNCERTAINTY * differences + np.maximum(missed * norms, ringing / gains)
    # Matrices have no speed limit, so only a trace that has just begun to rise counts as the tail of a wave.
    early = np.linalg.norm(reference[:, : time.order * math.floor(0.9 * time.steps)], axis=1)
    arrived = (early >= _RISING * norms) | (differences < _AGREEMENT * norms)
    arrival = Arrival(arrived, np.ones(len(norms), dtype=bool))
    level = norm / math.sqrt(system.size)
    state = (1 + _UNCERTAINTY) * math.sqrt(squares[0]) / norm + missed
    return PointError(state, trace_errors(traces, reference, np.ones(time.size), arrival, level, uncertainty))
