"""The default truth solver is direct where the modes decouple, and else PCG with the direct solver inside."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.machine import parallel_map, serial_blas
from rbwave.truth.very_weak.blocks.block import Block
from rbwave.truth.very_weak.solvers.direct import modes_to_refine, solve_directly
from rbwave.truth.very_weak.solvers.iterations import refine
from rbwave.truth.very_weak.solvers.tail import TailBound

#: A solve reaches this relative L2 error by default.
TOLERANCE = 4e-10

#: A thread works on this many unknowns at once: in an iteration, and in a direct solve.
_CHUNK_UNKNOWNS = 2**15
_DIRECT_CHUNK_UNKNOWNS = 2**18

Result = TypeVar("Result")


@dataclass(frozen=True)
class VectorSolve:
    """This is the result of a solve for a vector w.

    Attributes
    ----------
    vector
        w as (time, width).
    iterations
        The number of iterations that it took.
    residuals
        The estimated relative L2 error before each correction.
    norm
        The L2 norm of its wave where the solver has that at hand, and otherwise NaN.
    """

    vector: Array
    iterations: int
    residuals: tuple[float, ...]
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
        vector = np.empty(block.shape)
        modes = np.arange(block.modes)

    def finish(chunk: Indices) -> tuple[int, list[float]]:
        part = block.select(chunk)
        columns = block.columns(chunk)
        part_load = part.load(speeds) if load is None else load.take(columns, axis=1)
        inverse = part.inverse(speeds)
        solution = vector.take(columns, axis=1) if part.direct else inverse(part_load, 0.1 * tolerance)
        errors: list[float] = []
        if part.needs_refinement(speeds, tolerance):
            solution, errors = refine(partial(part.apply, speeds), inverse, part_load, solution, tolerance, floor)
        vector[:, columns] = solution
        return getattr(inverse, "iterations", len(errors)), errors

    chunks = block.split(modes, _CHUNK_UNKNOWNS)
    reports = list(parallel_map(finish, chunks))
    iterations, errors = max(reports, default=(0, []))
    return VectorSolve(vector, iterations, tuple(errors))


def energy(block: Block, speeds: Array, vector: Array) -> float:
    """Return gᵀw, which is ‖u‖² if w is the solution."""
    return float(np.vdot(block.load_time.T @ vector, block.space_load(speeds)))


def solve_loaded(block: Block, tail: TailBound, speeds: Array, tolerance: float) -> VectorSolve:
    """Solve for the block's own load. The vector lacks its last columns if they are provably negligible."""
    tails = tail.at(speeds)
    parts = []
    square = 0.0
    start = 0
    # What is left out is orthogonal to the error of the rest, so they split the tolerance by Pythagoras.
    # The norm is a guess at first. If that was too large, another round adds the modes that are missing.
    norm = 0.03 * tails[0]
    with serial_blas():
        while (stop := tail.edges[np.count_nonzero(tails > 0.5 * tolerance * norm)]) > start:
            part = block if stop - start == block.modes else block.select(np.arange(start, stop))
            parts.append(_solve(part, speeds, None, 0.85 * tolerance))
            square += energy(part, speeds, parts[-1].vector)
            norm = abs(square) ** 0.5
            start = stop
    vector = parts[0].vector if len(parts) == 1 else np.hstack([part.vector for part in parts])
    return VectorSolve(vector, *max((part.iterations, part.residuals) for part in parts), norm)


def map_blocks(function: Callable[[Block], Result], block: Block) -> Iterator[Result]:
    """Call a function in parallel on parts of the block that are small enough to be solved at once."""
    chunks = block.split(None, _DIRECT_CHUNK_UNKNOWNS if block.direct else _CHUNK_UNKNOWNS)
    return parallel_map(lambda modes: function(block.select(modes)), chunks)


def solution_norm(block: Block, speeds: Array, tolerance: float = TOLERANCE) -> float:
    """Return ‖u‖, without ever holding the whole solution."""

    def part_energy(part: Block) -> float:
        return energy(part, speeds, solve_block(part, speeds, tolerance=tolerance).vector)

    return float(np.sqrt(sum(map_blocks(part_energy, block.merged.block))))
