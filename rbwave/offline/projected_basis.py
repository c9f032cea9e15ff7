"""A basis as training knows it: by its `ProjectedOperators`, which it can transform and turn into a reduced system."""

from dataclasses import dataclass, replace

import numpy as np

from rbwave.arrays import Array
from rbwave.online.reduced import ReducedSystem
from rbwave.problem.parameters.box import ParameterBox
from rbwave.truth.contract import Truth
from rbwave.truth.results import SOLVE_ACCURACY, ProjectedOperators
from rbwave.truth.tall_qr import triangular_factor


@dataclass(frozen=True, eq=False)
class ProjectedBasis:
    """`ProjectedOperators`, with the sizes of what was added up to make them: round-off is relative to those."""

    truth: Truth
    box: ParameterBox
    sums: ProjectedOperators
    #: The basis in terms of snapshots of norm 1, and the same with all signs positive.
    combination: Array
    spread: Array
    #: The snapshots' relative error.
    accuracy: float
    #: Per term and vector, the size of the operator's diagonal, and the squared norm of the residual's column.
    diagonals: Array
    columns: Array

    @classmethod
    def start(
        cls, truth: Truth, box: ParameterBox, sums: ProjectedOperators, combination: Array, accuracy: float
    ) -> "ProjectedBasis":
        diagonals = np.abs(np.diagonal(sums.operator, axis1=1, axis2=2))
        squares = np.einsum("ij,ij->j", sums.residual, sums.residual)[len(truth.terms.load) :]
        columns = squares.reshape(len(sums.product), -1).T
        return cls(truth, box, sums, combination, np.abs(combination), accuracy, diagonals, columns)

    def __len__(self) -> int:
        return len(self.sums.product)

    def in_basis(self, change: Array) -> "ProjectedBasis":
        """The same for the basis V @ change."""
        sums, loads = self.sums, len(self.truth.terms.load)
        by_vector = sums.residual[:, loads:].reshape(len(sums.residual), len(change), -1)
        residual = np.hstack([sums.residual[:, :loads], (change.T @ by_vector).reshape(len(by_vector), -1)])
        operator = change.T @ sums.operator @ change
        changed = ProjectedOperators(
            operator=(operator + operator.mT) / 2,
            load=sums.load @ change,
            residual=triangular_factor(residual),
            product=change.T @ sums.product @ change,
            gram=change.T @ sums.gram @ change if len(sums.gram) else sums.gram,
            outputs=sums.outputs @ change,
        )
        return replace(
            self,
            sums=changed,
            combination=self.combination @ change,
            spread=self.spread @ np.abs(change),
            diagonals=self.diagonals @ change**2,
            columns=self.columns @ change**2,
        )

    def orthonormal(self) -> "ProjectedBasis":
        """In a basis that is orthonormal in the fixed product, as the allowance assumes."""
        return self.in_basis(np.linalg.inv(np.linalg.cholesky(self.sums.product, upper=True)))

    def system(self, size: int) -> ReducedSystem:
        """The system whose reduced space is spanned by the first ``size`` vectors."""
        sums, round_off = self.sums, self.truth.round_off(self.diagonals, self.columns)
        snapshot_weights = self.accuracy * np.linalg.norm(self.combination, axis=0)
        snapshot_weights += round_off.rounding * np.linalg.norm(self.spread, axis=0)
        # Users check the bounds against plain truth solves, so there is room for the error of those too.
        floor = round_off.floor + max(self.accuracy, min(SOLVE_ACCURACY, 1000 * self.accuracy))
        arrays = sums.operator, sums.load, sums.residual, sums.gram, round_off.term_weights, snapshot_weights
        return ReducedSystem(self.truth.terms, self.box, size, *arrays, floor)
