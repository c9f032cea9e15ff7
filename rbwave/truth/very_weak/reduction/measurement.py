"""Measure true errors, from fresh truth solves and quadrature of the waves. No reduced matrix enters."""

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import add

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.machine import parallel_map, require_memory
from rbwave.progress import track
from rbwave.truth.results import MeasuredErrors, SnapshotPlan
from rbwave.truth.very_weak.blocks.block import Block
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.reduction.training_coordinates import TrainingCoordinates
from rbwave.truth.very_weak.solvers.modal import energy, solve_block

_BLOCK_UNKNOWNS = 2**15
#: Modes outside the basis count in full as error, so this relative accuracy is enough for them.
_UNREACHED_ACCURACY = 1e-6


def _compare(
    truth: Discretization, block: Block, points: Array, reduced: Iterator[Array] | None, accuracy: float
) -> MeasuredErrors:
    """Measure the errors on one block. Without ``reduced`` vectors, the reduced solution is zero there."""
    squares = np.zeros((3, len(points)))
    observed = []
    functionals = [truth.receivers.functionals(block, term).T for term in truth.medium.wave_terms]
    for number, speeds in enumerate(truth.medium.speeds(points)):
        solution = solve_block(block, speeds, tolerance=accuracy).vector
        squares[0, number] = squares[2, number] = energy(block, speeds, solution)
        if reduced is not None:
            vector = next(reduced)
            squares[:2, number] = [block.wave_norm_squared(speeds, w) for w in (solution - vector, vector)]
        observed.append([solution @ functional for functional in functionals])
    return MeasuredErrors(squares[0], squares[1], squares[2], np.array(observed).mT)


def measure(
    truth: Discretization,
    snapshot_plan: SnapshotPlan,
    basis: Sequence[Array] | None,
    points: Array,
    coefficients: Array,
) -> MeasuredErrors:
    """Compare the truth with the reduced solutions that have these coefficients (point, N), block by block."""
    whole = truth.whole
    kept = None
    if basis is not None:
        numbers = (len(points) + 2) * whole.time.size * len(snapshot_plan.modes) * whole.columns_per_mode
        require_memory(numbers, "checking the kept basis", "certify with fewer samples")
        kept = np.zeros((len(points), whole.time.size, len(snapshot_plan.modes) * whole.columns_per_mode))
        for weights, vector in zip(coefficients.T, basis, strict=True):
            for solution, weight in zip(kept, weights, strict=True):
                solution += weight * vector

    def compare(work: tuple[Indices, bool]) -> MeasuredErrors:
        modes, reached = work
        block = whole.select(modes)
        if not reached:
            return _compare(truth, block, points, None, _UNREACHED_ACCURACY)
        if kept is not None:
            reduced = kept[:, :, whole.columns(np.searchsorted(snapshot_plan.modes, modes))]
        else:
            coordinates = TrainingCoordinates(block, truth.medium)
            vectors = coordinates.combine(snapshot_plan)
            reduced = coordinates.leave(np.tensordot(coefficients, vectors, 1))
        return _compare(truth, block, points, iter(reduced), 0.1 * snapshot_plan.accuracy)

    others = np.setdiff1d(np.arange(whole.modes), snapshot_plan.modes, assume_unique=True)
    work = [(modes, True) for modes in whole.split(snapshot_plan.modes, _BLOCK_UNKNOWNS)]
    work += [(modes, False) for modes in whole.split(others, 8 * _BLOCK_UNKNOWNS)]
    _ = truth.receivers  # Build them before the threads start.
    return reduce(add, track(parallel_map(compare, work), "Solving the truth model", len(work)))
