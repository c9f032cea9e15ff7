"""Training knows a basis by its `ProjectedOperators` alone, which it transforms and turns into a reduced system."""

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
    """It holds projected operators and the magnitudes of their summands, to which round-off is relative."""

    truth: Truth
    box: ParameterBox
    operators: ProjectedOperators
    #: The basis is this combination (snapshot, vector) of snapshots of norm 1. The second array has no cancellation.
    combination: Array
    absolute_combination: Array
    #: The snapshots have this relative error.
    accuracy: float
    #: These are the magnitude of the operator's diagonal and the residual's squared column norms, as (term, vector).
    diagonals: Array
    columns: Array

    @classmethod
    def start(
        cls, truth: Truth, box: ParameterBox, operators: ProjectedOperators, combination: Array, accuracy: float
    ) -> "ProjectedBasis":
        """Take operators as they were projected, before any change of basis."""
        diagonals = np.abs(np.diagonal(operators.operator, axis1=1, axis2=2))
        squares = np.einsum("ij,ij->j", operators.residual, operators.residual)[len(truth.terms.load) :]
        columns = squares.reshape(len(operators.product), -1).T
        return cls(truth, box, operators, combination, np.abs(combination), accuracy, diagonals, columns)

    def __len__(self) -> int:
        return len(self.operators.product)

    def in_basis(self, change: Array) -> "ProjectedBasis":
        """Change from the basis V to V @ change."""
        operators = self.operators
        loads = len(self.truth.terms.load)
        by_vector = operators.residual[:, loads:].reshape(len(operators.residual), len(change), -1)
        residual = np.hstack([operators.residual[:, :loads], (change.T @ by_vector).reshape(len(by_vector), -1)])
        operator = change.T @ operators.operator @ change
        changed = ProjectedOperators(
            operator=(operator + operator.mT) / 2,
            load=operators.load @ change,
            residual=triangular_factor(residual),
            product=change.T @ operators.product @ change,
            gram=change.T @ operators.gram @ change if len(operators.gram) else operators.gram,
            outputs=operators.outputs @ change,
        )
        return replace(
            self,
            operators=changed,
            combination=self.combination @ change,
            absolute_combination=self.absolute_combination @ np.abs(change),
            diagonals=self.diagonals @ change**2,
            columns=self.columns @ change**2,
        )

    def orthonormal(self) -> "ProjectedBasis":
        """Change to a basis that is orthonormal in the fixed product, as the allowance assumes."""
        return self.in_basis(np.linalg.inv(np.linalg.cholesky(self.operators.product, upper=True)))

    def system(self, size: int) -> ReducedSystem:
        """Return the system whose reduced space is spanned by the first ``size`` vectors."""
        operators = self.operators
        round_off = self.truth.round_off(self.diagonals, self.columns)
        snapshot_weights = self.accuracy * np.linalg.norm(self.combination, axis=0)
        snapshot_weights += round_off.rounding * np.linalg.norm(self.absolute_combination, axis=0)
        # Users check the bounds against plain truth solves, so there is room for the error of those too.
        floor = round_off.floor + max(self.accuracy, min(SOLVE_ACCURACY, 1000 * self.accuracy))
        arrays = operators.operator, operators.load, operators.residual, operators.gram
        return ReducedSystem(self.truth.terms, self.box, size, *arrays, round_off.term_weights, snapshot_weights, floor)
