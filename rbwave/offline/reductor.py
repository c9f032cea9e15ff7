"""A pyMOR reductor whose reduced models carry the enclosure."""

from dataclasses import replace
from typing import Any

import numpy as np
from pymor.core.base import BasicObject
from pymor.core.exceptions import ExtensionError
from pymor.vectorarrays.numpy import NumpyVectorSpace

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.models.fom import origin_of
from rbwave.offline import settings
from rbwave.offline.basis_greedy import leading_basis
from rbwave.offline.greedy import Stop
from rbwave.offline.points import Sampler
from rbwave.offline.projected_basis import ProjectedBasis
from rbwave.offline.projection import GrowingBasis
from rbwave.offline.snapshot_greedy import SnapshotGreedy
from rbwave.online.pieces import Pieces
from rbwave.online.reduced import relative
from rbwave.online.rom import pymor_model

_ACCURACY = 1e-12


class Reductor(BasicObject):
    """Projection for ``rb_greedy`` and other pyMOR algorithms.

    ``estimate_error`` of its models is the upper end of the enclosure. For that, `reduce` keeps a larger
    space of its own, and grows it as the reduced error falls. The bound holds for any vectors in the
    basis, however they were made. Modes without load are left out of them, as the solution has none.
    Unlike `rbwave.train`, it holds its bases in memory.
    """

    def __init__(self, fom: Any) -> None:
        self._observed = getattr(fom, "dim_output", 0) > 0
        origin = origin_of(fom, "rhs", *["output_functional"] * self._observed)
        self.fom, self._truth, box = fom, origin.truth, origin.truth.terms.box
        settings.check_trainable(self._truth.problem)
        self._workspace, sampler = origin.parts.workspace(), Sampler(box)
        self._projection = GrowingBasis(self._truth, box, self._workspace, _ACCURACY)
        self._points = sampler.draw(300 * len(box))
        self._greedy = SnapshotGreedy(
            self._projection, sampler, self._points, settings.most_snapshots(self._truth, None)
        )
        self._greedy.begin()
        #: An orthonormal basis of the reduced space, in the projection's basis.
        self._basis = np.empty((len(self._projection), 0))
        self._goal, self._stop = np.inf, Stop.GOAL
        self.disable_logging()

    def _padded_basis(self) -> Array:
        return np.pad(self._basis, ((0, len(self._projection) - len(self._basis)), (0, 0)))

    def extend_basis(self, U: Any, copy_U: bool = True, **options: Any) -> None:
        """Add the vectors in ``U``. They are orthonormalised in the energy product, whatever the options."""
        assert U in self.fom.solution_space
        before = self._basis.shape[1]
        for vector in map(self._workspace.enter, U.to_numpy().T):
            if not (length := np.sqrt(np.vdot(vector, self._workspace.product(vector)))) > 0:
                continue
            new, basis = self._projection.append(vector / length), self._padded_basis()
            for _ in range(2):
                new = new - basis @ (basis.T @ new)
            if np.linalg.norm(new) > 1e-13:
                self._basis = np.column_stack([basis, new / np.linalg.norm(new)])
        if self._basis.shape[1] == before:
            raise ExtensionError("the vectors are in the span of the basis")

    def _projected(self) -> ProjectedBasis:
        projection, basis = self._projection, self._padded_basis()
        sums = projection.exact_sums()
        change = np.column_stack([basis, leading_basis(basis)[:, basis.shape[1] :]])
        # The basis is kept, not made again from snapshots, so their errors do not enter the allowance.
        return ProjectedBasis.start(self._truth, projection.box, sums, change[:0], _ACCURACY).in_basis(change)

    def reduce(self, dims: Any = None) -> Any:
        """The reduced model on the present basis, or on its first ``dims`` vectors: a number, or ``{"RB": number}``."""
        whole, share = self._basis.shape[1], settings.loose_share(self._truth)
        size = whole if dims is None else dims.get("RB") if isinstance(dims, dict) else dims
        if not isinstance(size, int | np.integer) or not 0 <= size <= whole:
            raise InputError(f"dims={dims!r} is no size of the basis; give a whole number from 0 to {whole}")
        while True:
            projected = self._projected()
            found = projected.system(whole).solve(self._points)
            errors = relative(np.hypot(found.gap, found.loose), np.hypot(found.norm, found.gap))
            if self._goal <= (goal := share * min(float(errors.max()), 1.0)) or self._stop != Stop.GOAL:
                break
            self._goal = 0.5 * goal
            self._stop = self._greedy.run(self._goal, margin=0.7)
        trace_space = self._truth.trace_space if self._observed else replace(self._truth.trace_space, names=())
        label = self._truth.problem.label
        return pymor_model(Pieces([projected.system(int(size))], [projected.sums.outputs], trace_space, label))

    def reconstruct(self, u: Any) -> Any:
        """The truth vectors of reduced vectors."""
        combined = self._projection.vectors((self._padded_basis()[:, : u.dim] @ u.to_numpy()).T)
        columns = np.reshape([self._workspace.leave(vector) for vector in combined], (len(u), self.fom.order))
        return self.fom.solution_space.make_array(columns.T)

    @property
    def bases(self) -> dict[str, Any]:
        """The reduced basis under the key "RB", as in pyMOR's reductors."""
        return {"RB": self.reconstruct(NumpyVectorSpace.from_numpy(np.eye(self._basis.shape[1])))}
