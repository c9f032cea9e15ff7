"""In the exact pass, each block of modes solves the snapshots again and contributes its `ProjectedOperators`."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import starmap
from operator import add

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.truth.results import ProjectedOperators, SnapshotPlan
from rbwave.truth.tall_qr import triangular_factor
from rbwave.truth.very_weak.blocks.block import Block
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.layered_medium import Medium
from rbwave.truth.very_weak.modal_receivers import Receivers
from rbwave.truth.very_weak.reduction.training_coordinates import TrainingCoordinates

#: Each thread holds this many unknowns at once, times the basis size.
_BLOCK_UNKNOWNS = 2**14
_MIN_PARTITIONS = 16


def partition_modes(truth: Discretization, modes: Indices) -> list[Indices]:
    """Cut the modes into partitions that take about a second each, and are enough to keep several workers busy."""
    whole = truth.whole
    if whole.direct:
        # Modes that may merge become neighbours. Integers decide, so that every machine cuts them alike.
        modes = modes[np.lexsort(np.sort(np.unravel_index(modes, truth.shape[1:]), axis=0))]
    unknowns = len(modes) * whole.columns_per_mode * whole.time.size
    max_unknowns = _BLOCK_UNKNOWNS if whole.columns_per_mode > 1 else 16 * _BLOCK_UNKNOWNS
    return whole.split(modes, int(np.clip(unknowns // _MIN_PARTITIONS, _BLOCK_UNKNOWNS // 4, max_unknowns)))


def observe(coordinates: TrainingCoordinates, functionals: Iterable[Array], basis: Array) -> Array:
    """Return the outputs (term, receiver, time, vector) of basis vectors (vector, time, width)."""
    outputs = [coordinates.leave(basis @ matrix.T) for matrix in functionals]
    return np.ascontiguousarray(np.transpose(outputs, (0, 3, 2, 1)))


@dataclass(frozen=True, eq=False)
class ModePartition:
    """This holds some modes, and all that a worker needs to process them. None of it grows with the problem."""

    block: Block
    medium: Medium
    receivers: Receivers
    #: The plan lists only this block's modes.
    snapshot_plan: SnapshotPlan
    #: One partition must bring in `ModeSurvey.unreached_load`. It has no rows in the others.
    unreached: Array

    def _bases(self) -> Iterator[tuple[Block, TrainingCoordinates, Array]]:
        for modes in self.block.split(None, _BLOCK_UNKNOWNS):
            block = self.block.select(modes)
            coordinates = TrainingCoordinates(block.merged.block, self.medium)
            yield block, coordinates, coordinates.combine(self.snapshot_plan)

    def basis(self) -> Array:
        """Return the basis vectors (vector, time, column) in B-splines."""
        parts = [block.merged.spread(coordinates.leave(basis)) for block, coordinates, basis in self._bases()]
        return np.concatenate(parts, axis=2)

    def project(self) -> ProjectedOperators:
        """Project the operator, the load, the residual and the outputs onto the basis, on these modes."""
        return reduce(add, starmap(self._project_block, self._bases())).with_unreached_load(self.unreached)

    def _project_block(self, block: Block, coordinates: TrainingCoordinates, basis: Array) -> ProjectedOperators:
        loads = coordinates.loads()
        size = len(basis)
        terms = len(coordinates.medium.operator_terms)
        flat = basis.reshape(size, -1)
        parts = np.empty((len(loads) + size * terms, *coordinates.block.shape))
        operator = np.empty((terms, size, size))
        coordinates.whiten(loads, out=parts[: len(loads)])
        for term, images in enumerate(coordinates.terms(basis)):
            operator[term] = flat @ images.reshape(size, -1).T
            coordinates.whiten(images, out=parts[len(loads) + term :: terms])
        functionals = (block.merged.gather(self.receivers.functionals(block, term)) for term in self.medium.wave_terms)
        in_product = coordinates.colour(basis).reshape(size, -1)
        return ProjectedOperators(
            operator=(operator + operator.mT) / 2,
            load=loads.reshape(len(loads), -1) @ flat.T,
            residual=triangular_factor(parts.reshape(len(parts), -1).T),
            product=in_product @ in_product.T,
            gram=np.empty((0, size)),
            outputs=observe(coordinates, functionals, basis),
        )
