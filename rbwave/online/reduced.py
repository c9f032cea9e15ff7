"""The reduced system and the enclosure of its error. docs/method.md and docs/stepping-bound.md have the proofs.

The basis has M vectors, of which the first N span the reduced space. One Cholesky factor gives the solutions y_M and
y_N in both spaces, and so the gap between their waves. What even the larger space misses is at most Δ, the norm of its
own residual in a fixed product.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from rbwave.arrays import EPSILON, Array
from rbwave.machine import parallel_slices
from rbwave.online.layout import GRAM_ERROR, PADDING, packed, padded_factor
from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.truth.affine_terms import AffineTerms

#: Floats that one chunk of a batch may hold.
_CHUNK_NUMBERS = 2**21
#: Beyond this many columns the residual's factor leaves the cache, and a batch multiplies it at once.
_CACHED_COLUMNS = 300
#: Up to this M, the factors of one query for each SIMD lane fit in the cache together.
_MOST_IN_LANES = 130
#: Multiplications that NumPy does in the time it takes to load the compiled kernel.
_WORTH_COMPILING = 3e8


def widen(gap: Any, loose: Any, allowance: Any, orthogonal: bool) -> tuple[Any, Any]:
    """The lower and the upper bound, for numbers or arrays: by Pythagoras, or by the triangle inequality."""
    lower, upper = (gap, (gap * gap + loose * loose) ** 0.5) if orthogonal else (gap - loose, gap + loose)
    lower = lower - allowance
    return (lower + abs(lower)) / 2, upper + allowance


def relative(bounds: Array, norms: Array) -> Array:
    """Infinite where the model is broken, and zero where the load vanishes."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(bounds == 0, 0.0, np.nan_to_num(bounds / norms, nan=np.inf, posinf=np.inf))


@dataclass(frozen=True, eq=False)
class ErrorBounds:
    """One row per query: ‖u_N‖, ‖u_M - u_N‖, Δ, the round-off allowance, y_M, y_N, and the coefficients' values."""

    rows: Array
    system: "ReducedSystem"

    def __getattr__(self, name: str) -> Array:
        """The columns that `ReducedSystem.columns` names."""
        if name.startswith("_") or name == "system" or name not in self.system.columns:
            raise AttributeError(name)
        return self.rows[:, self.system.columns[name]]

    @property
    def bounds(self) -> tuple[Array, Array]:
        return widen(self.gap, self.loose, self.allowance, self.system.terms.orthogonal)


@dataclass(frozen=True, eq=False)
class Equations:
    """y_M solves Σ_p θ_p matrices[p] y = Σ_p θ_p loads[p], and y_N the leading N of these equations."""

    coefficients: Coefficients
    matrices: Array
    loads: Array
    #: The allowance's `ReducedSystem.term_weights`, for these coefficients.
    weights: Array


@dataclass(frozen=True, eq=False)
class ReducedSystem:
    """Its arrays are those of `ProjectedOperators`."""

    terms: AffineTerms
    #: The part of the range that it was trained on.
    box: ParameterBox
    #: N.
    size: int
    operator: Array
    load: Array
    residual: Array
    gram: Array
    #: The allowance is Σ_j sqrt(Σ_q θ_q term_weights[q, j]) (|y_M| + |y_N|)_j + ‖snapshot_weights · y_N‖ + floor ‖u_M‖,
    #: with θ_q² for θ_q where the terms are not orthogonal.
    term_weights: Array
    snapshot_weights: Array
    floor: float

    def __getstate__(self) -> dict[str, Any]:
        return without_caches(self)

    @property
    def enclosure_size(self) -> int:
        """M."""
        return len(self.snapshot_weights)

    @cached_property
    def equations(self) -> Equations:
        """Galerkin's equations, or the normal equations of the least residual. Equal coefficients share a term."""
        terms, whole = self.terms, self.enclosure_size
        found: dict[str, Array] = {}

        def term(*factors: str) -> Array:
            formula = " * ".join(f"({factor})" for factor in sorted(factors) if factor != "1") or "1"
            return found.setdefault(formula, np.zeros((whole + 2, whole)))

        if terms.orthogonal:
            for formula, matrix, weights in zip(terms.operator, self.operator, self.term_weights, strict=True):
                term(formula)[:whole] += matrix
                term(formula)[-1] += weights
            for formula, load in zip(terms.load, self.load, strict=True):
                term(formula)[whole] += load
        else:
            products, loads, count = self.residual.T @ self.residual, len(terms.load), len(terms.operator)
            for q, first in enumerate(terms.operator):
                rows = products[loads + q :: count]
                for r, second in enumerate(terms.operator):
                    term(first, second)[:whole] += rows[:, loads + r :: count]
                for number, second in enumerate(terms.load):
                    term(first, second)[whole] += rows[:, number]
                # Δ holds for any y. This keeps the matrix definite despite round-off.
                term(first, first)[:whole] += np.diag(16 * EPSILON * np.diag(rows[:, loads + q :: count]))
                term(first, first)[-1] += self.term_weights[q]
        stacked = np.array(list(found.values()))
        return Equations(terms.compiled(tuple(found)), stacked[:, :whole], stacked[:, whole], stacked[:, -1])

    @cached_property
    def _formulas(self) -> dict[str, tuple[str, ...]]:
        terms = self.terms
        groups = {"equation": self.equations.coefficients.formulas, "load": terms.load, "operator": terms.operator}
        return groups | {"factors": (terms.stability, terms.plain), "wave": terms.wave, "reach": terms.reach}

    @cached_property
    def coefficients(self) -> Coefficients:
        """All that a query needs."""
        return self.terms.compiled(sum(self._formulas.values(), ()))

    @cached_property
    def columns(self) -> dict[str, Any]:
        """Where a row of `ErrorBounds` has what. The kernels rely on this order."""
        columns: dict[str, Any] = {"norm": 0, "gap": 1, "loose": 2, "allowance": 3}
        widths, start = {"large": self.enclosure_size, "small": self.size}, 4
        for name, width in (widths | {name: len(group) for name, group in self._formulas.items()}).items():
            columns[name], start = slice(start, start + width), start + width
        columns["values"] = slice(columns["small"].stop, start)
        return columns | {"stability": columns["factors"].start, "plain": columns["factors"].start + 1}

    @cached_property
    def width(self) -> int:
        return int(self.columns["values"].stop)

    def chunk_length(self, extra: int = 0) -> int:
        """How many queries to solve at a time, if each also holds ``extra`` floats."""
        return max(1, _CHUNK_NUMBERS // (extra + self.width + 2 * self.residual.shape[1]))

    def worth_compiling(self, queries: int) -> bool:
        """Whether so many queries, in a process that may have made none yet, are faster with the compiled kernel."""
        return queries * (self.enclosure_size + 10) ** 3 > _WORTH_COMPILING

    def solve(self, points: Array, compiled: bool = True) -> ErrorBounds:
        """Solve at points (query, parameter). A matrix that is not positive definite gives NaN."""
        rows, points = np.empty((len(points), self.width)), np.ascontiguousarray(points)
        found, at_once = ErrorBounds(rows, self), not compiled
        if compiled:
            from rbwave.online import batch_kernel, kernels

            in_lanes = len(points) >= 8 and self.enclosure_size <= _MOST_IN_LANES
            at_once = not in_lanes and len(points) > 3 and self.residual.shape[1] > _CACHED_COLUMNS
            enclose, (residual, *others) = (batch_kernel if in_lanes else kernels).enclose, self.kernel_arguments
            arguments = np.empty((0, 0)) if at_once else residual, *others
            least = 1 + 2**24 // (self.enclosure_size + 10) ** 3
            parallel_slices(lambda share: enclose(points[share], *arguments, rows[share]), len(points), least)
        else:
            found.values[:], step = self.coefficients.values(points), max(1, _CHUNK_NUMBERS // self.enclosure_size**2)
            for start in range(0, len(points), step):
                self._solve_in_numpy(ErrorBounds(rows[start : start + step], self))
        if at_once:
            parts = (found.large[:, :, None] * -found.operator[:, None, :]).reshape(-1, self.term_weights.size)
            found.loose[:] = found.stability * np.linalg.norm(np.hstack([found.load, parts]) @ self.residual.T, axis=1)
        return found

    def in_chunks(self, points: Array) -> Iterator[ErrorBounds]:
        return map(self.solve, np.array_split(points, -(-len(points) // self.chunk_length()) or 1))

    def solve_one(self, point: list[float]) -> Array:
        """A row of `ErrorBounds`, with as little overhead as can be."""
        answer, data, width = self._single
        row = np.empty(width)
        for number, value in enumerate(point):
            row[number] = value
        answer(data, row)
        return row

    def wave_norms(self, equation: Array, vectors: Array) -> Array:
        """The norms of the waves of vectors (query, up to M), given the values of the equations' coefficients."""
        size = vectors.shape[1]
        if not self.terms.orthogonal:
            return np.linalg.norm(vectors @ self._gram_factor[:size, :size].T, axis=1)
        squares = [np.sum((vectors @ matrix[:size, :size]) * vectors, axis=1) for matrix in self.equations.matrices]
        return np.sqrt(np.abs(np.sum(equation * np.transpose(squares), axis=1)))

    def _solve_in_numpy(self, out: ErrorBounds) -> None:
        equations, size = self.equations, self.size
        try:
            factor = np.linalg.cholesky(np.tensordot(out.equation, equations.matrices, 1))
        except np.linalg.LinAlgError:
            out.rows[:, : self.columns["values"].start] = np.nan
            return
        z = np.linalg.solve(factor, (out.equation @ equations.loads)[..., None])
        out.large[:] = np.linalg.solve(factor.mT, z)[..., 0]
        out.small[:] = np.linalg.solve(factor.mT[:, :size, :size], z[:, :size])[..., 0]
        small = np.pad(out.small, ((0, 0), (0, self.enclosure_size - size)))
        out.norm[:], out.gap[:] = (self.wave_norms(out.equation, each) for each in (out.small, out.large - small))
        out.allowance[:] = (
            np.sum(np.sqrt(out.equation @ equations.weights) * (np.abs(out.large) + np.abs(small)), axis=1)
            + np.linalg.norm(self.snapshot_weights * small, axis=1)
            + self.floor * np.hypot(out.norm, out.gap)
            + GRAM_ERROR * bool(len(self.gram)) * np.linalg.norm(out.large - small, axis=1)
        )

    @cached_property
    def _gram_factor(self) -> Array:
        """Upper triangular, even where the Gram matrix is singular."""
        if not len(self.gram):
            return np.empty((0, 0))
        values, vectors = np.linalg.eigh(self.gram)
        return np.asarray(np.linalg.qr(np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T, mode="r"))

    @cached_property
    def kernel_arguments(self) -> tuple[Any, ...]:
        equations, whole, terms = self.equations, self.enclosure_size, self.terms
        systems = np.zeros((len(equations.loads), whole, whole + PADDING))
        systems[:, :, :whole], systems[:, :, whole] = equations.matrices, equations.loads
        weights = np.vstack([equations.weights, self.snapshot_weights, np.full(whole, self.floor)])
        residual, gram = padded_factor(self.residual), padded_factor(self._gram_factor)
        program = self.coefficients.program()
        return residual, gram, program, systems, weights, self.size, len(terms.load), len(terms.operator)

    def packed_with(self, *others: Any) -> Array:
        """The data of `rbwave.online.single_kernel`."""
        arrays, counts = self.kernel_arguments[:5], self.kernel_arguments[5:]
        return packed(*arrays, [[*counts, self.width, len(self.box)]], *others)

    @cached_property
    def _single(self) -> tuple[Any, ...]:
        from rbwave.online.single_kernel import compiled_answer

        return compiled_answer(), self.packed_with(), self.width


def without_caches(record: Any) -> dict[str, Any]:
    """The state to pickle: compiled functions belong to one machine."""
    return {field.name: getattr(record, field.name) for field in fields(record)}
