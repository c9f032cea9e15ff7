"""The exact pass: each block of modes solves the snapshots again and contributes its `Sums`."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.offline.sums import Sums, sums_of
from rbwave.online.records import Recipe
from rbwave.truth.very_weak.block import Block
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.frame import Frame
from rbwave.truth.very_weak.medium import Medium
from rbwave.truth.very_weak.receivers import Receivers

#: An ordered ``map``, on threads or on a cluster.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]

#: Unknowns that are in memory at once, times the basis size, on each thread.
_BLOCK_UNKNOWNS = 2**14
_LEAST_JOBS = 16


@dataclass(frozen=True, eq=False)
class Job:
    """Some modes, and all that a worker needs to know to process them. None of it grows with the problem."""

    block: Block
    medium: Medium
    receivers: Receivers
    points: Array
    combination: Array
    accuracy: float

    def bases(self) -> Iterator[tuple[Frame, Array]]:
        """Block by block, the frame and the basis vectors in it."""
        for modes in self.block.split(np.arange(self.block.modes), _BLOCK_UNKNOWNS):
            frame = Frame(self.block.select(modes), self.medium)
            yield frame, frame.combine(self.points, self.combination, self.accuracy)


def job_modes(whole: Block, modes: Indices) -> list[Indices]:
    """Jobs take about a second, and are enough to keep several workers busy."""
    unknowns = len(modes) * whole.columns_per_mode * whole.time.size
    most = _BLOCK_UNKNOWNS if whole.depth else 16 * _BLOCK_UNKNOWNS
    return whole.split(modes, int(np.clip(unknowns // _LEAST_JOBS, _BLOCK_UNKNOWNS // 4, most)))


def jobs(truth: Discretization, recipe: Recipe, shares: Iterable[Indices]) -> Iterator[Job]:
    for modes in shares:
        block = truth.whole.select(modes)
        yield Job(block, truth.medium, truth.receivers, recipe.points, recipe.combination, recipe.accuracy)


def job_sums(job: Job) -> Sums:
    return reduce(add, (sums_of(frame, job.receivers, basis) for frame, basis in job.bases()))


def job_basis(job: Job) -> Array:
    """The basis vectors (vector, time, column) in B-splines."""
    return np.concatenate([frame.leave(basis) for frame, basis in job.bases()], axis=2)
