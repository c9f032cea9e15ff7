"""A pyMOR reductor whose reduced models carry the enclosure."""

from typing import Any

import numpy as np
from pymor.core.base import BasicObject
from pymor.core.exceptions import ExtensionError
from pymor.vectorarrays.numpy import NumpyVectorSpace

from rbwave.offline import settings
from rbwave.offline.enclosure_space import EnclosureSpace
from rbwave.offline.greedy import Stop
from rbwave.offline.points import Sampler
from rbwave.offline.projection import Projection
from rbwave.offline.reduced_space import leading_basis
from rbwave.offline.setup import recording_of
from rbwave.offline.sums import Reduction
from rbwave.online.rom import pymor_model
from rbwave.truth.very_weak.fom import truth_of
from rbwave.truth.very_weak.frame import Frame
from rbwave.truth.very_weak.modes import ModeSurvey

_ACCURACY = 1e-12


class Reductor(BasicObject):
    """Galerkin projection for ``rb_greedy`` and other pyMOR algorithms.

    ``estimate_error`` of its models is the upper end of the enclosure. For that, `reduce` keeps a larger
    space of its own, and grows it as the reduced error falls. The bound holds for any vectors in the
    basis, however they were made. Modes without load are left out of them, as the solution has none.
    Unlike `rbwave.train`, it holds its bases in memory.
    """

    def __init__(self, fom: Any) -> None:
        self.fom, self._truth = fom, truth_of(fom)
        truth, self._sampler = self._truth, Sampler(self._truth.medium)
        settings.check_trainable(truth.problem)
        survey = ModeSurvey(truth.whole, truth.medium)
        modes = survey.loaded(1e-11 * survey.norm)
        self._columns, self._unreached = truth.whole.columns(modes), survey.unreached_load(modes)
        projection = Projection(Frame(truth.whole.select(modes), truth.medium), _ACCURACY, truth.receivers)
        self._points = self._sampler.draw(300 * self._sampler.dimension)
        self._space = EnclosureSpace(
            projection, self._sampler, self._points, settings.most_snapshots(truth.medium, None)
        )
        self._space.take(truth.medium.box.mean(axis=0), np.inf)
        #: An orthonormal basis of the reduced space, in the projection's basis.
        self._basis = np.empty((len(projection), 0))
        self._goal, self._stop = np.inf, Stop.GOAL
        self.disable_logging()

    def _padded_basis(self) -> np.ndarray:
        return np.pad(self._basis, ((0, len(self._space.projection) - len(self._basis)), (0, 0)))

    def extend_basis(self, U: Any, copy_U: bool = True, **options: Any) -> None:
        """Add the vectors in ``U``. They are orthonormalised in the energy product, whatever the options."""
        assert U in self.fom.solution_space
        projection, before = self._space.projection, self._basis.shape[1]
        for column in U.to_numpy().T:
            vector = projection.frame.enter(column.reshape(self._truth.whole.shape)[:, self._columns])
            if not (length := np.linalg.norm(projection.frame.colour(vector))) > 0:
                continue
            new, basis = projection.append(vector / length), self._padded_basis()
            for _ in range(2):
                new = new - basis @ (basis.T @ new)
            if np.linalg.norm(new) > 1e-13:
                self._basis = np.column_stack([basis, new / np.linalg.norm(new)])
        if self._basis.shape[1] == before:
            raise ExtensionError("the vectors are in the span of the basis")

    def _reduction(self) -> Reduction:
        sums = self._space.projection.reduction().sums.with_unreached_load(self._unreached)
        basis, none = self._padded_basis(), np.empty((0, len(sums.product)))
        change = np.column_stack([basis, leading_basis(basis)[:, basis.shape[1] :]])
        # The basis is kept, not made again from snapshots, so their errors do not enter the allowance.
        return Reduction.start(self._truth.medium, self._truth.time, sums, none, _ACCURACY).in_basis(change)

    def reduce(self) -> Any:
        """The reduced model on the present basis."""
        share = settings.loose_share(self._truth.problem)
        while True:
            reduction = self._reduction()
            system = reduction.system(self._basis.shape[1])
            solutions = system.solve(self._points)
            errors = np.hypot(solutions.gap, solutions.loose) / np.hypot(solutions.norm, solutions.gap)
            goal = share * float(errors.max())
            if self._goal <= (goal := min(goal, share)) or self._stop != Stop.GOAL:
                return pymor_model(system, recording_of(self._truth, reduction.sums.outputs), self._truth.problem.label)
            self._goal = 0.5 * goal
            self._stop = self._space.run(self._goal, margin=0.7)

    def reconstruct(self, u: Any) -> Any:
        """The truth vectors w of reduced vectors. Their waves are B* w."""
        projection, coefficients = self._space.projection, u.to_numpy()
        vectors = np.zeros((len(u), *self._truth.whole.shape))
        combined = projection.vectors((self._padded_basis()[:, : len(coefficients)] @ coefficients).T)
        vectors[:, :, self._columns] = projection.frame.leave(combined)
        return self.fom.solution_space.make_array(vectors.reshape(len(u), self._truth.unknowns).T)

    @property
    def bases(self) -> dict[str, Any]:
        """The reduced basis under the key "RB", as in pyMOR's reductors."""
        return {"RB": self.reconstruct(NumpyVectorSpace.from_numpy(np.eye(self._basis.shape[1])))}
