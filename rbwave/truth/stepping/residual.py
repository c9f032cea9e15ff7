"""The dual norm of the residual, integrated once in time, bounds the error of a space-time vector v.

With the discontinuous Galerkin derivative D_t, the space-time operator is S = D_t² ⊗ M + D_t ⊗ D + I ⊗ K, and

    D_t⁻¹ (F − S v) = D_t⁻¹ F − (D_t ⊗ M + I ⊗ D + D_t⁻¹ ⊗ K) v.

Whitening divides each entry by the square root of its scaled lumped mass, so that the 2-norm bounds the dual norm.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array, Indices, slices
from rbwave.truth.results import ProjectedOperators
from rbwave.truth.stepping.equation import Equation
from rbwave.truth.stepping.system import fixed_mass
from rbwave.truth.tall_qr import triangular_factor

#: One QR factorisation takes about this many numbers.
_CHUNK_NUMBERS = 2**21
#: Beyond this many groups of unknowns, the smallest are merged.
_MAX_GROUPS = 12


class Residual:
    """This holds the residual's affine terms."""

    def __init__(self, equation: Equation) -> None:
        self.equation = equation
        self.system = system = equation.system
        #: The norm of a functional in W⁻¹ is at most the 2-norm of its entries over these.
        self.roots = np.sqrt(system.lumped * system.scale)
        whiten = sp.diags_array(1 / self.roots)
        #: Each operator term has a whitened M, D and K. Absent ones are None.
        self.terms = [
            [None if matrix is None else sp.csr_array(whiten @ matrix) for matrix in equation.parts(formula)]
            for formula in equation.operator_terms
        ]
        #: Each load term has its factors in time and in space.
        self.loads = [(system.time.integral(time), space / self.roots) for time, space in equation.loads.values()]
        #: The fixed product is W over the norm's scale.
        self.product = fixed_mass(system.mass, system.reference) / system.scale

    def images(self, terms: list[list[Any]], vector: Array) -> Iterator[Array]:
        """Apply each of the `terms`, or of others of their form, to a whole vector."""
        time = self.system.time
        columns = np.ascontiguousarray(vector.T)
        for parts in terms:
            pairs = zip((time.derivative, np.asarray, time.integral), parts, strict=True)
            yield sum(in_time((matrix @ columns).T) for in_time, matrix in pairs if matrix is not None)  # type: ignore

    @cached_property
    def term_norms(self) -> Array:
        """Bound each operator term's norm with its entries in absolute value. Its round-off is relative to that."""
        time = self.system.time
        # These bound the norms of D_t, I and D_t⁻¹, which are the factors in time of M, D and K.
        norms_in_time = 2 * time.order**2 / time.step, 1.0, time.gain
        norms = np.zeros(len(self.terms))
        for number, parts in enumerate(self.terms):
            for in_time, matrix in zip(norms_in_time, parts, strict=True):
                if matrix is not None:
                    norms[number] += in_time * (abs(matrix) @ (self.system.scale / self.roots)).max()
        return norms

    @cached_property
    def groups(self) -> list[tuple[Indices, Indices]]:
        """Return groups of unknowns with the terms that act on them. Most unknowns see only a few terms."""
        acting = [sum(np.diff(matrix.indptr) for matrix in parts if matrix is not None) > 0 for parts in self.terms]
        patterns, numbers, counts = np.unique(np.transpose(acting), axis=0, return_inverse=True, return_counts=True)
        # A pattern is a set of acting terms. Rank the patterns by their numbers of unknowns, and merge the rarest.
        ranks = np.minimum(np.argsort(np.argsort(-counts, kind="stable")), _MAX_GROUPS)
        return [
            (np.flatnonzero(ranks[numbers.ravel()] == rank), np.flatnonzero(patterns[ranks == rank].any(axis=0)))
            for rank in np.unique(ranks)
        ]


@dataclass(frozen=True, eq=False)
class StepPartition:
    """This is a basis (row, unknown, vector) on a block of steps, with its end values on the block before."""

    residual: Residual
    rows: slice
    basis: Array
    value_before: Array | None
    integral_before: Array | None

    def project(self) -> ProjectedOperators:
        """Project the equation onto the basis, on these steps."""
        system = self.residual.system
        time = system.time
        basis = self.basis
        size = basis.shape[2]
        in_time = time.derivative(basis, self.value_before), basis, time.integral(basis, self.integral_before)
        residual = triangular_factor(np.vstack([self._factor(in_time, *group) for group in self.residual.groups]))
        traces = time.to_splines(np.array([system.receivers @ row for row in basis]))
        outputs = np.zeros((1, traces.shape[1], time.size, size))
        outputs[0, :, self.rows] = traces.swapaxes(0, 1)
        product: Any = sum(row.T @ (self.residual.product @ row) for row in basis)
        gram: Any = sum(row.T @ (system.gram @ row) for row in basis) / system.scale
        return ProjectedOperators(np.empty((0, size, size)), np.empty((0, size)), residual, product, gram, outputs)

    def _factor(self, in_time: tuple[Array, ...], unknowns: Indices, acting: Indices) -> Array:
        """Return the residual's triangular factor on a group, in the columns of `ProjectedOperators.residual`."""
        terms, loads = self.residual.terms, self.residual.loads
        rows, _, size = self.basis.shape
        width = len(loads) + len(acting) * size
        factor = np.empty((0, width))
        # This is a sequential tall-skinny QR: each chunk of unknowns is stacked under the factor so far. A chunk has
        # at least 8 times as many rows as columns, so that factorising the old factor again adds little work.
        for span in slices(len(unknowns), max(_CHUNK_NUMBERS // width, 8 * width) // rows + 1):
            chunk = unknowns[span]
            stacked = np.zeros((width, len(factor) + rows * len(chunk)))
            stacked[:, : len(factor)] = factor.T
            parts = stacked[:, len(factor) :].reshape(width, rows, len(chunk))
            for part, (time, space) in zip(parts, loads, strict=False):
                part[:] = time[self.rows] @ space[:, chunk]
            for number, term in enumerate(acting):
                pairs = zip(terms[term], in_time, strict=True)
                present = [(matrix[chunk], values) for matrix, values in pairs if matrix is not None]
                for row in range(rows):
                    image = sum(matrix @ values[row] for matrix, values in present if matrix.nnz)
                    parts[len(loads) + number * size :][:size, row] = np.transpose(image)
            factor = triangular_factor(stacked.T)
        # The factor's columns are ordered by acting term. The result's are ordered by basis vector, with all terms.
        columns = len(loads) + (acting[:, None] + len(terms) * np.arange(size)).ravel()
        placed = np.zeros((len(factor), len(loads) + len(terms) * size))
        placed[:, np.append(np.arange(len(loads)), columns)] = factor
        return placed
