"""All that training needs to know of a basis. It is a sum over the modes, so blocks can be added."""

from dataclasses import dataclass, replace

import numpy as np

from rbwave.arrays import EPSILON, Array
from rbwave.online.reduced import ReducedSystem
from rbwave.truth.tall_qr import triangular_factor
from rbwave.truth.very_weak.frame import Frame
from rbwave.truth.very_weak.medium import Medium, monomials
from rbwave.truth.very_weak.receivers import Receivers
from rbwave.truth.very_weak.solvers.modal import TOLERANCE
from rbwave.truth.very_weak.time_space import TimeSpace

#: Ulps that the round-off allowance grants each reduced entry. tests/offline checks it in extended precision.
_ULPS = 2.0


@dataclass(frozen=True, eq=False)
class Sums:
    """The first three are those of `ReducedSystem`, and ``outputs`` is that of `Recording`."""

    operator: Array
    load: Array
    residual: Array
    #: Wᵀ X W.
    product: Array
    outputs: Array

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            self.operator + other.operator,
            self.load + other.load,
            triangular_factor(np.vstack([self.residual, other.residual])),
            self.product + other.product,
            self.outputs + other.outputs,
        )

    def with_unreached_load(self, factor: Array) -> "Sums":
        """Add modes on which the basis is zero, given the triangular factor of their whitened load."""
        rows = np.pad(factor, ((0, 0), (0, self.residual.shape[1] - factor.shape[1])))
        return replace(self, residual=triangular_factor(np.vstack([self.residual, rows])))


def observe(frame: Frame, receivers: Receivers, basis: Array) -> Array:
    """The outputs (term, receiver, time, vector) of basis vectors (vector, time, width)."""
    observed = [frame.leave(receivers.observe(frame.block, term, basis)) for term in frame.medium.wave_terms]
    return np.ascontiguousarray(np.transpose(observed, (0, 3, 2, 1)))


def sums_of(frame: Frame, receivers: Receivers, basis: Array) -> Sums:
    loads, size, terms = frame.loads(), len(basis), len(frame.medium.operator_terms)
    flat = basis.reshape(size, -1)
    parts, operator = np.empty((len(loads) + size * terms, *frame.block.shape)), np.empty((terms, size, size))
    frame.whiten(loads, out=parts[: len(loads)])
    for term, images in enumerate(frame.terms(basis)):
        operator[term] = flat @ images.reshape(size, -1).T
        frame.whiten(images, out=parts[len(loads) + term :: terms])
    coloured = frame.colour(basis).reshape(size, -1)
    return Sums(
        (operator + operator.mT) / 2,
        loads.reshape(len(loads), -1) @ flat.T,
        triangular_factor(parts.reshape(len(parts), -1).T),
        coloured @ coloured.T,
        observe(frame, receivers, basis),
    )


@dataclass(frozen=True, eq=False)
class Reduction:
    """`Sums`, with the sizes of what was added up to make them: round-off is relative to those."""

    medium: Medium
    time: TimeSpace
    sums: Sums
    #: The basis in terms of snapshots of norm 1, and the same with all signs positive.
    combination: Array
    spread: Array
    #: The snapshots' relative error.
    accuracy: float
    #: Per term and vector, the size of the operator's diagonal, and the squared norm of the residual's column.
    magnitudes: Array

    @classmethod
    def start(cls, medium: Medium, time: TimeSpace, sums: Sums, combination: Array, accuracy: float) -> "Reduction":
        diagonals = np.abs(np.diagonal(sums.operator, axis1=1, axis2=2))
        columns = np.einsum("ij,ij->j", sums.residual, sums.residual)[len(sums.load) :].reshape(diagonals.shape[::-1])
        return cls(medium, time, sums, combination, np.abs(combination), accuracy, np.array([diagonals, columns.T]))

    def in_basis(self, change: Array) -> "Reduction":
        """The same for the basis W @ change."""
        sums, loads = self.sums, len(self.sums.load)
        by_vector = sums.residual[:, loads:].reshape(len(sums.residual), len(change), -1)
        residual = np.hstack([sums.residual[:, :loads], (change.T @ by_vector).reshape(len(by_vector), -1)])
        operator = change.T @ sums.operator @ change
        changed = Sums(
            (operator + operator.mT) / 2,
            sums.load @ change,
            triangular_factor(residual),
            change.T @ sums.product @ change,
            sums.outputs @ change,
        )
        return replace(
            self,
            sums=changed,
            combination=self.combination @ change,
            spread=self.spread @ np.abs(change),
            magnitudes=self.magnitudes @ change**2,
        )

    def orthonormal(self) -> "Reduction":
        """In a basis that is orthonormal in X, as the allowance assumes."""
        return self.in_basis(np.linalg.inv(np.linalg.cholesky(self.sums.product, upper=True)))

    def system(self, size: int) -> ReducedSystem:
        """The system whose reduced space is spanned by the first ``size`` vectors."""
        medium, sums, (diagonals, columns) = self.medium, self.sums, self.magnitudes
        points = np.vstack([medium.box, medium.box.mean(axis=0)])
        coefficients = monomials(medium.operator_terms, points)
        sizes = np.sqrt(coefficients @ diagonals)
        growth = np.linalg.norm(sizes, axis=1) + np.max(coefficients @ np.sqrt(columns) / sizes, axis=1)
        growth = np.max(growth * medium.low[0] / medium.speeds(points)[:, 0]) + self.time.resolution
        snapshot_weights = self.accuracy * np.linalg.norm(self.combination, axis=0)
        snapshot_weights += EPSILON * self.time.resolution * np.linalg.norm(self.spread, axis=0)
        # Users check the bounds against plain truth solves, so there is room for the error of those too.
        floor = self.time.noise + max(self.accuracy, min(TOLERANCE, 1000 * self.accuracy))
        floor += EPSILON * medium.contrast**2
        return ReducedSystem(
            medium,
            size,
            sums.operator,
            sums.load,
            sums.residual,
            term_weights=(_ULPS * EPSILON * growth) ** 2 * diagonals,
            snapshot_weights=snapshot_weights,
            floor=floor,
        )
