"""The reduced system gives a solution and a two-sided bound on its error.

The enriched space V_M has M basis vectors, of which the first N span the reduced space V_N. One Cholesky factor gives
the coefficients y_M and y_N of the solutions in both spaces, and so the gap ‖u_M - u_N‖ between their waves. The error
of u_M is at most the a posteriori residual bound Δ, which is the norm of its residual in a fixed product times a
stability factor. docs/method.md and docs/stepping-bound.md have the proofs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbwave.arrays import EPSILON, Array, slices
from rbwave.machine import parallel_slices
from rbwave.online.layout import GRAM_ERROR, PADDING, packed, padded_factor
from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.truth.affine_terms import AffineTerms

#: One chunk of a batch may hold this many floats.
CHUNK_NUMBERS = 2**21
#: Beyond this many columns the residual's factor leaves the cache, and a batch multiplies it with BLAS.
_CACHED_COLUMNS = 300
#: The batch kernel solves one query in each SIMD lane. It is used for this many queries or more.
_MIN_QUERIES_IN_LANES = 8
#: Up to this M, the Cholesky factors of all lanes fit in the cache together.
_MAX_SIZE_IN_LANES = 130
#: NumPy does this many multiplications in the time it takes to load the compiled kernel.
_WORTH_COMPILING = 3e8
#: A thread of its own pays off from this many multiplications.
_WORTH_A_THREAD = 2**24
#: Raising the diagonal of the normal equations by this fraction keeps them definite. Δ holds for any solution.
_REGULARIZATION = 16 * EPSILON


def relative(bounds: Array, norms: Array) -> Array:
    """Divide bounds by norms. The result is infinite where the model is broken, and zero where the load vanishes."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(bounds == 0, 0.0, np.nan_to_num(bounds / norms, nan=np.inf, posinf=np.inf))


def without_caches(instance: Any, *left_out: str) -> dict[str, Any]:
    """Return the attributes to pickle or store. Cached properties may be large, or compiled for one machine."""
    return {
        name: value
        for name, value in vars(instance).items()
        if name not in left_out and not isinstance(getattr(type(instance), name, None), cached_property)
    }


@dataclass(frozen=True, eq=False)
class ErrorBounds:
    """A batch of reduced solutions has one row for each query. These groups of columns are attributes.

    ``norm``, ``gap``, ``residual_bound``, ``allowance`` (query,)
        ‖u_N‖, ‖u_M - u_N‖, the a posteriori residual bound Δ, and the allowance for round-off.
    ``large`` (query, M), ``small`` (query, N)
        The coefficients y_M and y_N.
    ``equation`` (query, term)
        The values of `Equations.coefficients`.
    ``load``, ``operator``, ``wave``, ``reach`` (query, term), ``stability``, ``plain`` (query,)
        The values of the formulas in `AffineTerms`.
    """

    rows: Array
    system: "ReducedSystem"

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_") or name == "system" or name not in self.system.columns:
            raise AttributeError(name)
        return self.rows[:, self.system.columns[name]]

    @property
    def bounds(self) -> tuple[Array, Array]:
        """These are the lower and the upper bound on ‖u - u_N‖."""
        return self.system.terms.two_sided_bound(self.gap, self.residual_bound, self.allowance)


@dataclass(frozen=True, eq=False)
class Equations:
    """y_M solves Σ_p θ_p matrices[p] y = Σ_p θ_p loads[p], and y_N solves the leading N of these equations."""

    #: These are the θ_p.
    coefficients: Coefficients
    #: The shapes are (term, M, M) and (term, M).
    matrices: Array
    loads: Array
    #: These are `ReducedSystem.term_weights`, rearranged for the θ_p.
    weights: Array


@dataclass(frozen=True, eq=False)
class ReducedSystem:
    """A reduced model on one box of parameters. `ProjectedOperators` describes its arrays."""

    terms: AffineTerms
    #: It was trained on this part of the range.
    box: ParameterBox
    #: This is N, the dimension of the reduced space.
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

    __getstate__ = without_caches

    @property
    def enclosure_size(self) -> int:
        """This is M, the dimension of the enriched space behind the two-sided bound."""
        return len(self.snapshot_weights)

    @cached_property
    def equations(self) -> Equations:
        """These are Galerkin's equations, or the normal equations of least squares. Equal coefficients are merged."""
        terms = self.terms
        enriched = self.enclosure_size
        # Each coefficient's formula has a block of M + 2 rows. The three indices below select its matrix, its load
        # and its round-off weights.
        blocks: dict[str, Array] = {}
        matrix = slice(enriched)
        load = enriched
        weights = enriched + 1

        def block(*factors: str) -> Array:
            formula = " * ".join(f"({factor})" for factor in sorted(factors) if factor != "1") or "1"
            return blocks.setdefault(formula, np.zeros((enriched + 2, enriched)))

        if terms.orthogonal:
            for q, formula in enumerate(terms.operator):
                block(formula)[matrix] += self.operator[q]
                block(formula)[weights] += self.term_weights[q]
            for formula, vector in zip(terms.load, self.load, strict=True):
                block(formula)[load] += vector
        else:
            products = self.residual.T @ self.residual
            count = len(terms.operator)
            of_term = [slice(len(terms.load) + q, None, count) for q in range(count)]
            for q, first in enumerate(terms.operator):
                rows = products[of_term[q]]
                for r, second in enumerate(terms.operator):
                    block(first, second)[matrix] += rows[:, of_term[r]]
                for number, second in enumerate(terms.load):
                    block(first, second)[load] += rows[:, number]
                block(first, first)[matrix] += np.diag(_REGULARIZATION * np.diag(rows[:, of_term[q]]))
                block(first, first)[weights] += self.term_weights[q]
        stacked = np.array(list(blocks.values()))
        return Equations(terms.compiled(tuple(blocks)), stacked[:, matrix], stacked[:, load], stacked[:, weights])

    @cached_property
    def _formulas(self) -> dict[str, tuple[str, ...]]:
        terms = self.terms
        groups = {"equation": self.equations.coefficients.formulas, "load": terms.load, "operator": terms.operator}
        return groups | {"factors": (terms.stability, terms.plain), "wave": terms.wave, "reach": terms.reach}

    @cached_property
    def coefficients(self) -> Coefficients:
        """These are all the formulas that a query evaluates, in the order of `columns`."""
        return self.terms.compiled(sum(self._formulas.values(), ()))

    @cached_property
    def columns(self) -> dict[str, Any]:
        """This gives the index or slice of each attribute in a row of `ErrorBounds`. The kernels rely on the order."""
        columns: dict[str, Any] = {"norm": 0, "gap": 1, "residual_bound": 2, "allowance": 3}
        widths = {"large": self.enclosure_size, "small": self.size}
        widths |= {name: len(group) for name, group in self._formulas.items()}
        start = len(columns)
        for name, width in widths.items():
            columns[name] = slice(start, start + width)
            start += width
        columns["values"] = slice(columns["small"].stop, start)
        return columns | {"stability": columns["factors"].start, "plain": columns["factors"].start + 1}

    @cached_property
    def width(self) -> int:
        """A row of `ErrorBounds` has this length."""
        return int(self.columns["values"].stop)

    @property
    def _work_per_query(self) -> int:
        return (self.enclosure_size + 10) ** 3

    def chunk_length(self, extra: int = 0) -> int:
        """Return how many queries to solve at a time, if each also holds ``extra`` floats."""
        return max(1, CHUNK_NUMBERS // (extra + self.width + 2 * self.residual.shape[1]))

    def worth_compiling(self, queries: int) -> bool:
        """Tell whether so many queries, in a process that may have made none yet, are faster when compiled."""
        return queries * self._work_per_query > _WORTH_COMPILING

    def solve(self, points: Array, compiled: bool = True) -> ErrorBounds:
        """Solve at points (query, parameter). A matrix that is not positive definite gives NaN."""
        points = np.ascontiguousarray(points)
        out = ErrorBounds(np.empty((len(points), self.width)), self)
        if compiled:
            self._solve_compiled(points, out)
            return out
        out.values[:] = self.coefficients.values(points)
        for rows in slices(len(points), max(1, CHUNK_NUMBERS // self.enclosure_size**2)):
            self._solve_in_numpy(ErrorBounds(out.rows[rows], self))
        self._bound_residuals(out)
        return out

    def solve_one(self, point: list[float]) -> Array:
        """Return one row of `ErrorBounds`, with as little overhead as possible."""
        answer, data, width = self._single
        row = np.empty(width)
        for number, value in enumerate(point):
            row[number] = value
        answer(data, row)
        return row

    def wave_norms(self, equation: Array, vectors: Array) -> Array:
        """Return the norms of the waves of coefficient vectors (query, up to M), given `ErrorBounds.equation`."""
        size = vectors.shape[1]
        if len(self.gram):
            return np.linalg.norm(vectors @ self._gram_factor[:size, :size].T, axis=1)
        squares = [np.sum((vectors @ matrix[:size, :size]) * vectors, axis=1) for matrix in self.equations.matrices]
        return np.sqrt(np.abs(np.sum(equation * np.transpose(squares), axis=1)))

    def _solve_compiled(self, points: Array, out: ErrorBounds) -> None:
        from rbwave.online import batch_kernel, kernels

        in_lanes = len(points) >= _MIN_QUERIES_IN_LANES and self.enclosure_size <= _MAX_SIZE_IN_LANES
        with_blas = not in_lanes and len(points) > 3 and self.residual.shape[1] > _CACHED_COLUMNS
        kernel = (batch_kernel if in_lanes else kernels).solve_and_bound
        residual, *others = self.kernel_arguments
        if with_blas:
            residual = np.empty((0, 0))
        per_thread = 1 + _WORTH_A_THREAD // self._work_per_query
        parallel_slices(lambda rows: kernel(points[rows], residual, *others, out.rows[rows]), len(points), per_thread)
        if with_blas:
            self._bound_residuals(out)

    def _bound_residuals(self, out: ErrorBounds) -> None:
        """Fill in Δ for all queries, by one matrix product."""
        parts = (out.large[:, :, None] * -out.operator[:, None, :]).reshape(-1, self.term_weights.size)
        out.residual_bound[:] = out.stability * np.linalg.norm(np.hstack([out.load, parts]) @ self.residual.T, axis=1)

    def _solve_in_numpy(self, out: ErrorBounds) -> None:
        """Fill in everything but Δ, given the coefficients' values."""
        equations = self.equations
        size = self.size
        try:
            factor = np.linalg.cholesky(np.tensordot(out.equation, equations.matrices, 1))
        except np.linalg.LinAlgError:
            out.rows[:, : self.columns["values"].start] = np.nan
            return
        # The spaces are nested, so the leading N × N block of the Cholesky factor is the factor for V_N, and one
        # forward substitution serves both y_M (``large``) and y_N (``small``).
        z = np.linalg.solve(factor, (out.equation @ equations.loads)[..., None])
        out.large[:] = np.linalg.solve(factor.mT, z)[..., 0]
        out.small[:] = np.linalg.solve(factor.mT[:, :size, :size], z[:, :size])[..., 0]
        small = np.pad(out.small, ((0, 0), (0, self.enclosure_size - size)))
        out.norm[:] = self.wave_norms(out.equation, out.small)
        out.gap[:] = self.wave_norms(out.equation, out.large - small)
        out.allowance[:] = (
            np.sum(np.sqrt(out.equation @ equations.weights) * (np.abs(out.large) + np.abs(small)), axis=1)
            + np.linalg.norm(self.snapshot_weights * small, axis=1)
            + self.floor * np.hypot(out.norm, out.gap)
        )
        if len(self.gram):
            out.allowance[:] += GRAM_ERROR * np.linalg.norm(out.large - small, axis=1)

    @cached_property
    def _gram_factor(self) -> Array:
        """This is an upper triangular R with RᵀR = ``gram``, even where that is singular."""
        if not len(self.gram):
            return np.empty((0, 0))
        values, vectors = np.linalg.eigh(self.gram)
        return np.asarray(np.linalg.qr(np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T, mode="r"))

    @cached_property
    def kernel_arguments(self) -> tuple[Any, ...]:
        """The kernels take these arguments between ``points`` and ``out``.

        ``residual`` and ``gram`` are padded triangular factors, and ``program`` evaluates `coefficients`. ``systems``
        has each term's matrix with its load as one more column. ``weights`` has a row for each term, then the snapshot
        weights, then the floor. Last come N, and the numbers of the load's and the operator's terms.
        """
        equations = self.equations
        enriched = self.enclosure_size
        systems = np.zeros((len(equations.loads), enriched, enriched + PADDING))
        systems[:, :, :enriched] = equations.matrices
        systems[:, :, enriched] = equations.loads
        weights = np.vstack([equations.weights, self.snapshot_weights, np.full(enriched, self.floor)])
        residual, gram = padded_factor(self.residual), padded_factor(self._gram_factor)
        program = self.coefficients.program()
        return residual, gram, program, systems, weights, self.size, len(self.terms.load), len(self.terms.operator)

    def packed_with(self, *others: Any) -> Array:
        """Return the data of `rbwave.online.single_kernel`, followed by ``others``."""
        arrays, counts = self.kernel_arguments[:5], self.kernel_arguments[5:]
        return packed(*arrays, [[*counts, self.width, len(self.box)]], *others)

    @cached_property
    def _single(self) -> tuple[Any, ...]:
        from rbwave.online.single_kernel import compiled_answer

        return compiled_answer(), self.packed_with(), self.width
