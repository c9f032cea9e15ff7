"""This pyMOR reductor gives its reduced models the upper error bound as their estimator."""

from dataclasses import replace
from typing import Any

import numpy as np
from pymor.core.base import BasicObject
from pymor.core.exceptions import ExtensionError
from pymor.models.basic import StationaryModel
from pymor.vectorarrays.interface import VectorArray
from pymor.vectorarrays.numpy import NumpyVectorSpace

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.models.fom import origin_of
from rbwave.offline import settings
from rbwave.offline.basis_greedy import leading_basis
from rbwave.offline.greedy import Stop
from rbwave.offline.points import Sampler
from rbwave.offline.projected_basis import ProjectedBasis
from rbwave.offline.snapshot_greedy import SnapshotGreedy
from rbwave.online.pieces import Pieces
from rbwave.online.reduced import relative
from rbwave.online.rom import pymor_model

#: The snapshots of the enriched space are solved to this relative error.
_ACCURACY = 1e-12
#: A unit vector is in the span of the basis if less than this is left of it.
_IN_SPAN = 1e-13


class Reductor(BasicObject):
    """A reductor projects a truth model for ``rb_greedy`` and other pyMOR algorithms.

    ``estimate_error`` of its models is the upper bound ``error_upper``. For that, `reduce` keeps an enriched space of
    its own, and grows it as the reduced error falls. The bound holds for any vectors in the basis, however they were
    made. Modes without load are left out of them, as the solution has none. Unlike `rbwave.train`, a reductor holds
    its bases in memory. It can be pickled.

    Parameters
    ----------
    fom : StationaryModel
        A model from `rbwave.discretize`.

    Attributes
    ----------
    fom : StationaryModel
        That model.

    Raises
    ------
    InputError
        If the model has no parameters, or if its operator, right-hand side or output was changed.

    Examples
    --------
    >>> from pymor.algorithms.greedy import rb_greedy
    >>> fom = rbwave.discretize(problem)
    >>> training_set = fom.parameters.space(problem.parameters).sample_uniformly(200)
    >>> rom = rb_greedy(fom, rbwave.Reductor(fom), training_set, atol=1e-3)["rom"]
    """

    def __init__(self, fom: StationaryModel) -> None:
        self._has_outputs = getattr(fom, "dim_output", 0) > 0
        origin = origin_of(fom, "rhs", "output_functional") if self._has_outputs else origin_of(fom, "rhs")
        self.fom = fom
        self._truth = truth = origin.truth
        settings.check_trainable(truth.problem)
        self._workspace = origin.parts.workspace()
        sampler = Sampler(truth.terms.box)
        self._points = sampler.draw(settings.QUICK_POINTS_PER_PARAMETER * sampler.dimension)
        limit = settings.max_snapshots(truth, None)
        self._greedy = SnapshotGreedy(truth, self._workspace, _ACCURACY, sampler, self._points, limit)
        self._enriched = self._greedy.basis
        self._greedy.begin()
        #: This orthonormal basis of the reduced space is written in the basis of the enriched space.
        self._basis = np.empty((len(self._enriched), 0))
        self._goal = np.inf
        self._stop = Stop.GOAL
        self.disable_logging()

    def _padded_basis(self) -> Array:
        return np.pad(self._basis, ((0, len(self._enriched) - len(self._basis)), (0, 0)))

    def extend_basis(self, U: VectorArray, copy_U: bool = True, **options: Any) -> None:
        """Add vectors to the reduced basis. They are orthonormalised in the energy product.

        Parameters
        ----------
        U : VectorArray
            Vectors in ``fom.solution_space``. They are not changed.
        copy_U : bool, default True
            It is accepted as pyMOR's reductors accept it, and has no effect.
        **options
            pyMOR's other options, such as ``method``, have no effect either.

        Raises
        ------
        pymor.core.exceptions.ExtensionError
            If all the vectors are in the span of the basis.
        """
        assert U in self.fom.solution_space
        before = self._basis.shape[1]
        for vector in map(self._workspace.enter, U.to_numpy().T):
            if not (length := np.sqrt(np.vdot(vector, self._workspace.product(vector)))) > 0:
                continue
            new = self._enriched.append(vector / length)
            basis = self._padded_basis()
            for _ in range(2):
                new = new - basis @ (basis.T @ new)
            if np.linalg.norm(new) > _IN_SPAN:
                self._basis = np.column_stack([basis, new / np.linalg.norm(new)])
        if self._basis.shape[1] == before:
            raise ExtensionError("the vectors are in the span of the basis")

    def _projected(self) -> ProjectedBasis:
        basis = self._padded_basis()
        operators = self._enriched.exact_operators()
        change = np.column_stack([basis, leading_basis(basis)[:, basis.shape[1] :]])
        # The basis is kept, not made again from snapshots, so their errors do not enter the allowance.
        return ProjectedBasis.start(self._truth, self._enriched.box, operators, change[:0], _ACCURACY).in_basis(change)

    def reduce(self, dims: int | dict[str, int] | None = None) -> StationaryModel:
        """Project the truth model onto the reduced basis. This may take truth solves, to keep the bound sharp.

        Parameters
        ----------
        dims : int or {"RB": int}, optional
            How many of the first basis vectors to use. By default all are used.

        Returns
        -------
        StationaryModel
            The reduced model, whose ``estimate_error`` is a guaranteed upper bound.

        Raises
        ------
        InputError
            If ``dims`` is no whole number from 0 to the size of the basis.
        """
        available = self._basis.shape[1]
        size = available if dims is None else dims.get("RB") if isinstance(dims, dict) else dims
        if not isinstance(size, int | np.integer) or not 0 <= size <= available:
            raise InputError(f"dims={dims!r} is no size of the basis; give a whole number from 0 to {available}")
        fraction = self._truth.terms.residual_fraction(bool(self._truth.problem.receivers))
        while True:
            projected = self._projected()
            solved = projected.system(available).solve(self._points)
            errors = relative(np.hypot(solved.gap, solved.residual_bound), np.hypot(solved.norm, solved.gap))
            goal = fraction * min(float(errors.max()), 1.0)
            if self._goal <= goal or self._stop != Stop.GOAL:
                break
            self._goal = 0.5 * goal
            self._stop = self._greedy.run(self._goal)
        trace_space = self._truth.trace_space if self._has_outputs else replace(self._truth.trace_space, names=())
        label = self._truth.problem.label
        return pymor_model(Pieces([projected.system(int(size))], [projected.operators.outputs], trace_space, label))

    def reconstruct(self, u: VectorArray) -> VectorArray:
        """Turn reduced vectors into truth vectors.

        Parameters
        ----------
        u : VectorArray
            Vectors in the solution space of a model from `reduce`.

        Returns
        -------
        VectorArray
            As many vectors in ``fom.solution_space``.
        """
        combined = self._enriched.vectors((self._padded_basis()[:, : u.dim] @ u.to_numpy()).T)
        columns = np.reshape([self._workspace.leave(vector) for vector in combined], (len(u), self.fom.order))
        return self.fom.solution_space.make_array(columns.T)

    @property
    def bases(self) -> dict[str, VectorArray]:
        """This dict has the reduced basis under the key "RB", as in pyMOR's reductors."""
        return {"RB": self.reconstruct(NumpyVectorSpace.from_numpy(np.eye(self._basis.shape[1])))}
