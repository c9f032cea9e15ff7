"""The residual whose norm bounds the error: D_t⁻¹ (F − S v) = D_t⁻¹ F − (D_t ⊗ M + I ⊗ D + D_t⁻¹ ⊗ K) v, whitened."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array, Indices
from rbwave.truth.results import ProjectedOperators
from rbwave.truth.stepping.equation import Equation
from rbwave.truth.tall_qr import triangular_factor

_CHUNK_NUMBERS = 2**21
_MOST_GROUPS = 12


class Residual:
    def __init__(self, equation: Equation) -> None:
        self.equation, system = equation, equation.system
        #: The norm of a functional in W⁻¹ is at most the 2-norm of its entries over these.
        self.roots = np.sqrt(system.lumped * system.scale)
        whiten = sp.diags_array(1 / self.roots)
        #: For each operator term, the whitened M, D and K. Absent ones are None.
        self.terms = [
            [None if matrix is None else sp.csr_array(whiten @ matrix) for matrix in equation.parts(formula)]
            for formula in equation.operator_terms
        ]
        #: For each load term, its factors in time and in space.
        self.loads = [
            (equation.time.integral(time), space / self.roots)
            for time, space in map(equation.load, equation.load_terms)
        ]
        #: The fixed product, W over the norm's scale.
        self.product = sp.csr_array(sum(w / system.scale * system.mass[name] for name, w in system.reference.items()))

    def images(self, terms: list[list[Any]], vector: Array) -> Iterator[Array]:
        """`terms`, or others of their form, applied to a whole vector."""
        time, columns = self.equation.time, np.ascontiguousarray(vector.T)
        for parts in terms:
            pairs = zip((time.derivative, np.asarray, time.integral), parts, strict=True)
            yield sum(in_time((matrix @ columns).T) for in_time, matrix in pairs if matrix is not None)  # type: ignore

    @cached_property
    def term_norms(self) -> Array:
        """Bounds on the terms' norms with all signs positive, which their round-off is relative to."""
        time = self.equation.time
        in_time = 2 * time.order**2 / time.step, 1.0, time.gain
        return np.array(
            [
                sum(
                    size * (abs(m) @ (self.equation.system.scale / self.roots)).max()
                    for size, m in zip(in_time, parts, strict=True)
                    if m is not None
                )
                for parts in self.terms
            ]
        )

    @cached_property
    def groups(self) -> list[tuple[Indices, Indices]]:
        """Unknowns, and the terms that act on them. Most unknowns lie in one material and see only a few terms."""
        acting = [sum(np.diff(m.indptr) for m in parts if m is not None) > 0 for parts in self.terms]
        patterns, numbers, counts = np.unique(np.transpose(acting), axis=0, return_inverse=True, return_counts=True)
        ranks = np.minimum(np.argsort(np.argsort(-counts, kind="stable")), _MOST_GROUPS)
        return [
            (np.flatnonzero(ranks[numbers.ravel()] == rank), np.flatnonzero(patterns[ranks == rank].any(axis=0)))
            for rank in np.unique(ranks)
        ]


@dataclass(frozen=True, eq=False)
class StepPartition:
    """A basis on a run of steps, as (row, unknown, vector), with the values that it carries in from the run before."""

    residual: Residual
    rows: slice
    basis: Array
    value_before: Array | None
    integral_before: Array | None

    def sums(self) -> ProjectedOperators:
        equation, basis, size = self.residual.equation, self.basis, self.basis.shape[2]
        time, system = equation.time, equation.system
        in_time = time.derivative(basis, self.value_before), basis, time.integral(basis, self.integral_before)
        factors = [self._factor(in_time, *group) for group in self.residual.groups]
        seen = time.to_splines(np.array([system.receivers @ row for row in basis]))
        outputs = np.zeros((1, seen.shape[1], time.size, size))
        outputs[0, :, self.rows] = seen.swapaxes(0, 1)
        product = sum(row.T @ (self.residual.product @ row) for row in basis)
        gram = sum(row.T @ (system.gram @ row) for row in basis) / system.scale
        residual = triangular_factor(np.vstack(factors))
        return ProjectedOperators(np.empty((0, size, size)), np.empty((0, size)), residual, product, gram, outputs)  # type: ignore

    def _factor(self, in_time: tuple[Array, ...], unknowns: Indices, acting: Indices) -> Array:
        """The triangular factor of the residual's parts on these unknowns, in the columns of `ProjectedOperators.residual`."""
        terms, loads, (rows, _, size) = self.residual.terms, self.residual.loads, self.basis.shape
        width = len(loads) + len(acting) * size
        factor, length = np.empty((0, width)), max(_CHUNK_NUMBERS // width, 8 * width) // rows + 1
        for chunk in (unknowns[start : start + length] for start in range(0, len(unknowns), length)):
            stacked = np.zeros((width, len(factor) + rows * len(chunk)))
            stacked[:, : len(factor)] = factor.T
            parts = stacked[:, len(factor) :].reshape(width, rows, len(chunk))
            for part, (time, space) in zip(parts, loads, strict=False):
                part[:] = time[self.rows] @ space[:, chunk]
            for number, term in enumerate(acting):
                pairs = [(m[chunk], values) for m, values in zip(terms[term], in_time, strict=True) if m is not None]
                for row in range(rows):
                    image = sum(matrix @ values[row] for matrix, values in pairs if matrix.nnz)
                    parts[len(loads) + number * size :][:size, row] = np.transpose(image)
            factor = triangular_factor(stacked.T)
        columns = len(loads) + (acting[:, None] + len(terms) * np.arange(size)).ravel()
        placed = np.zeros((len(factor), len(loads) + len(terms) * size))
        placed[:, np.append(np.arange(len(loads)), columns)] = factor
        return placed
