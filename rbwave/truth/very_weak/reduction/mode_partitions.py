"""The exact pass: each block of modes solves the snapshots again and contributes its `ProjectedOperators`."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.truth.results import ProjectedOperators
from rbwave.truth.tall_qr import triangular_factor
from rbwave.truth.very_weak.blocks.block import Block
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.layered_medium import Medium
from rbwave.truth.very_weak.modal_receivers import Receivers
from rbwave.truth.very_weak.reduction.training_coordinates import Frame

#: Unknowns that are in memory at once, times the basis size, on each thread.
_BLOCK_UNKNOWNS = 2**14
_LEAST_SHARES = 16


def partition_modes(truth: Discretization, modes: Indices) -> list[Indices]:
    """Shares take about a second, and are enough to keep several workers busy."""
    whole = truth.whole
    if whole.direct:
        # Modes that may merge become neighbours. Integers decide, so that every machine makes the same shares.
        modes = modes[np.lexsort(np.sort(np.unravel_index(modes, truth.shape[1:]), axis=0))]
    unknowns = len(modes) * whole.columns_per_mode * whole.time.size
    most = _BLOCK_UNKNOWNS if whole.columns_per_mode > 1 else 16 * _BLOCK_UNKNOWNS
    return whole.split(modes, int(np.clip(unknowns // _LEAST_SHARES, _BLOCK_UNKNOWNS // 4, most)))


def observe(frame: Frame, functionals: Iterable[Array], basis: Array) -> Array:
    """The outputs (term, receiver, time, vector) of basis vectors (vector, time, width)."""
    return np.ascontiguousarray(np.transpose([frame.leave(basis @ each.T) for each in functionals], (0, 3, 2, 1)))


@dataclass(frozen=True, eq=False)
class ModePartition:
    """Some modes, and all that a worker needs to know to process them. None of it grows with the problem."""

    block: Block
    medium: Medium
    receivers: Receivers
    #: Those of `SnapshotPlan`.
    points: Array
    combination: Array
    accuracy: float
    #: `ModeSurvey.unreached_load`, which one of the shares must bring in. It has no rows in the others.
    unreached: Array

    def _bases(self) -> Iterator[tuple[Block, Frame, Array]]:
        for modes in self.block.split(np.arange(self.block.modes), _BLOCK_UNKNOWNS):
            block = self.block.select(modes)
            frame = Frame(block.merged.block, self.medium)
            yield block, frame, frame.combine(self.points, self.combination, self.accuracy)

    def basis(self) -> Array:
        """The basis vectors (vector, time, column) in B-splines."""
        return np.concatenate(
            [block.merged.spread(frame.leave(basis)) for block, frame, basis in self._bases()], axis=2
        )

    def sums(self) -> ProjectedOperators:
        return reduce(add, (self._sums(*each) for each in self._bases())).with_unreached_load(self.unreached)

    def _sums(self, block: Block, frame: Frame, basis: Array) -> ProjectedOperators:
        loads, size, terms = frame.loads(), len(basis), len(frame.medium.operator_terms)
        flat = basis.reshape(size, -1)
        parts, operator = np.empty((len(loads) + size * terms, *frame.block.shape)), np.empty((terms, size, size))
        frame.whiten(loads, out=parts[: len(loads)])
        for term, images in enumerate(frame.terms(basis)):
            operator[term] = flat @ images.reshape(size, -1).T
            frame.whiten(images, out=parts[len(loads) + term :: terms])
        seen = (block.merged.gather(self.receivers.functionals(block, term)) for term in self.medium.wave_terms)
        coloured = frame.colour(basis).reshape(size, -1)
        return ProjectedOperators(
            operator=(operator + operator.mT) / 2,
            load=loads.reshape(len(loads), -1) @ flat.T,
            residual=triangular_factor(parts.reshape(len(parts), -1).T),
            product=coloured @ coloured.T,
            gram=np.empty((0, size)),
            outputs=observe(frame, seen, basis),
        )
