"""The default truth solver: direct where the modes decouple, else PCG with the direct solver inside."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.machine import parallel_map, serial_blas
from rbwave.truth.very_weak.blocks.block import Block
from rbwave.truth.very_weak.layered_medium import Order, layer_coefficients
from rbwave.truth.very_weak.solvers.direct import modes_to_refine, solve_directly
from rbwave.truth.very_weak.solvers.iterative_refinement import refine
from rbwave.truth.very_weak.solvers.tail import TailBound

#: The relative L2 error that a solve aims for by default.
TOLERANCE = 4e-10

_CHUNK_UNKNOWNS = 2**15


@dataclass(frozen=True)
class VectorSolve:
    """A vector w, the iterations it took, and its estimated relative L2 error before each correction."""

    vector: Array
    iterations: int
    residuals: tuple[float, ...]
    #: The L2 norm of its wave, where the solver has it at hand.
    norm: float = np.nan


def solve_block(block: Block, speeds: Array, load: Array | None = None, tolerance: float = TOLERANCE) -> VectorSolve:
    """Solve B w = load, by default for the block's own. A tolerance of 0 asks for all that round-off allows."""
    # After a product, BLAS's own threads would spin on the cores that the compiled solver needs.
    with serial_blas():
        return _solve(block, speeds, load, tolerance)


def _solve(block: Block, speeds: Array, load: Array | None, tolerance: float) -> VectorSolve:
    tolerance = max(tolerance, 0.1 * block.time.noise, 1e-14)
    floor = max(10 * tolerance, 10 * block.time.noise, 1e-9)
    if block.direct:
        vector = solve_directly(block, speeds[0], load)
        modes = modes_to_refine(block, speeds[0], load, vector, tolerance)
    else:
        vector, modes = np.empty(block.shape), np.arange(block.modes)

    def finish(chunk: Indices) -> tuple[int, list[float]]:
        part, columns = block.select(chunk), block.columns(chunk)
        own_load, inverse = part.load(speeds) if load is None else load.take(columns, axis=1), part.inverse(speeds)
        solution = vector.take(columns, axis=1) if part.direct else inverse(own_load, 0.1 * tolerance)
        errors: list[float] = []
        if part.needs_refinement(speeds, tolerance):
            solution, errors = refine(partial(part.apply, speeds), inverse, own_load, solution, tolerance, floor)
        vector[:, columns] = solution
        return getattr(inverse, "iterations", len(errors)), errors

    chunks = block.split(modes, _CHUNK_UNKNOWNS)
    reports = list(parallel_map(finish, chunks))
    iterations, errors = max(reports, default=(0, []))
    return VectorSolve(vector, iterations, tuple(errors))


def energy(block: Block, speeds: Array, vector: Array) -> float:
    """gᵀw, which is ‖u‖² if w is the solution."""
    space = block.weighted_load(layer_coefficients(speeds)[Order.MASS])
    return float(np.vdot(block.load_time.T @ vector, space))


def solve_loaded(block: Block, tail: TailBound, speeds: Array, tolerance: float) -> VectorSolve:
    """Solve for the block's own load. The vector lacks its last columns if they are provably negligible."""
    tails, parts, square, start = tail.at(speeds), [], 0.0, 0
    # What is left out is orthogonal to the error of the rest, so they share the tolerance by Pythagoras.
    # The norm is a guess at first. If that was too large, another round adds the modes that are missing.
    norm = 0.03 * tails[0]
    with serial_blas():
        while (stop := tail.edges[np.count_nonzero(tails > 0.5 * tolerance * norm)]) > start:
            part = block if stop - start == block.modes else block.select(np.arange(start, stop))
            parts.append(_solve(part, speeds, None, 0.85 * tolerance))
            square += energy(part, speeds, parts[-1].vector)
            norm, start = abs(square) ** 0.5, stop
    vector = parts[0].vector if len(parts) == 1 else np.hstack([part.vector for part in parts])
    return VectorSolve(vector, *max((part.iterations, part.residuals) for part in parts), norm)


def solution_norm(block: Block, speeds: Array, tolerance: float = TOLERANCE) -> float:
    """‖u‖, without ever holding the whole solution."""
    block = block.merged.block

    def part_energy(modes: Indices) -> float:
        part = block.select(modes)
        return energy(part, speeds, solve_block(part, speeds, tolerance=tolerance).vector)

    chunks = block.split(np.arange(block.modes), 2**18 if block.direct else _CHUNK_UNKNOWNS)
    return float(np.sqrt(sum(parallel_map(part_energy, chunks))))
