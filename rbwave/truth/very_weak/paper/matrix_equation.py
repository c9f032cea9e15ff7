"""The matrix equation of §5 is Q_t W M_h + (N_t + N_tᵀ) W N_h + M_t W Q_h = G, with one row per time spline."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse.linalg

from rbwave.arrays import Array
from rbwave.machine import require_memory
from rbwave.truth.very_weak.discretization import FEWER_CELLS, Discretization
from rbwave.truth.very_weak.paper.kronecker import space_matrices
from rbwave.truth.very_weak.paper.resolvents import Resolvents
from rbwave.truth.very_weak.solvers.iterations import Map
from rbwave.truth.very_weak.wave_operator import Order


@dataclass(frozen=True, eq=False)
class Factored:
    """This is the matrix ``time @ space``, or ``space`` itself where ``time`` is None."""

    time: Array | None
    space: Array

    def full(self) -> Array:
        return self.space if self.time is None else self.time @ self.space

    def tested(self, functions: Array) -> Array:
        """Return ``functionsᵀ @ self`` up to an orthogonal map from the left, in as few rows as the rank allows."""
        if self.time is None:
            return functions.T @ self.space
        return np.linalg.qr(functions.T @ self.time, mode="r") @ self.space

    def frobenius(self) -> float:
        rows = self.space if self.time is None else np.linalg.qr(self.time, mode="r") @ self.space
        return float(np.linalg.norm(rows))


class MatrixEquation:
    """This is the operator B at some speeds, on B-splines in time and in space."""

    def __init__(self, truth: Discretization, speeds: Array) -> None:
        self.truth = truth
        self.speeds = speeds
        self.time = truth.time
        self.space = space_matrices(truth, speeds)
        self.resolvents = Resolvents(truth, speeds, self.space)
        self.width = math.prod(truth.shape[1:])

    @cached_property
    def _inverse_modes(self) -> list[Array]:
        return [(axis.splines.gram() @ axis.vectors).T for axis in self.truth.axes]

    def from_modes(self, loads: Array) -> Array:
        """Convert loads on the modes, as `Discretization` has them, into loads on the B-splines."""
        return self.truth.along_axes([matrix.T for matrix in self._inverse_modes], loads)

    def to_modes(self, coefficients: Array) -> Array:
        """Convert B-spline coefficients (…, width) into coefficients of the modes."""
        return np.ascontiguousarray(self.truth.along_axes(self._inverse_modes, coefficients))

    def own_load(self) -> tuple[Array, Array]:
        """Return the time factors (time, rank) and the space factors (rank, width) of the problem's load."""
        whole = self.truth.whole
        return whole.load_time, self.from_modes(whole.space_load(self.speeds))

    def apply(self, matrix: Array) -> Array:
        result = np.zeros(matrix.shape)
        for order in Order:
            result += self.space[order](self.time.apply(order, matrix))
        return result

    def assembled(self) -> scipy.sparse.csr_array:
        pairs = zip(self.time.matrices, self.space, strict=True)
        return sum(scipy.sparse.kron(time, space.assembled, format="csr") for time, space in pairs)

    def residual(self, load: Factored, solution: Factored) -> Factored:
        """Return G - B W. For factored G and W it is factored too, in at most as many rows as there are in time."""
        if load.time is None or solution.time is None:
            return Factored(None, load.full() - self.apply(solution.full()))
        parts = [load.time, *(-self.time.apply(order, solution.time) for order in Order)]
        time, mixing = np.linalg.qr(np.hstack(parts))
        blocks = np.split(mixing, np.cumsum([part.shape[1] for part in parts[:-1]]), axis=1)
        space = blocks[0] @ load.space
        for order in Order:
            space += blocks[1 + order] @ self.space[order](solution.space)
        return Factored(time, space)

    @cached_property
    def frobenius(self) -> float:
        """Return the size of the operator in the paper's backward error."""
        second, _, mass = map(scipy.sparse.linalg.norm, self.time.matrices)
        time = second, 2 * scipy.sparse.linalg.norm(self.time.splines.gram(2, 0)), mass
        return float(np.dot(time, [matrix.frobenius for matrix in self.space]))

    @cached_property
    def _frequency_bands(self) -> list[tuple[Array, Map]]:
        """Group time modes whose rates are within a factor of 4, with the inverse in space for the lowest."""
        modes = self.time.modes
        bands = np.floor(np.log(modes.rates / modes.rates[0]) / np.log(4))
        members = [bands == band for band in np.unique(bands)]
        inverse = partial(self.resolvents.approximate, Order.STIFFNESS)
        return [(modes.vectors[:, inside], inverse(modes.rates[inside].min())) for inside in members]

    def error_bound(self, residual: Factored) -> float:
        """Return an a posteriori bound on the L2 error of the wave that leaves this residual.

        The energy estimate says B ≥ (π / 2T)² (K_t ⊗ M_h + M_t ⊗ N_h). Its right side decouples in the modes
        of time alone. This needs no convergence theory, so a stagnating iteration cannot deceive it.
        """
        total = 0.0
        for modes, inverse in self._frequency_bands:
            rows = residual.tested(modes)
            total += float(np.vdot(rows, inverse(rows)))
        return float(2 * self.truth.problem.duration / np.pi * np.sqrt(total / self.time.modes.floor))


def require_solver_memory(truth: Discretization, name: str, numbers: float, fix: str = "", detail: str = "") -> None:
    """Refuse a solver whose numbers cannot fit in memory beside the dense matrices in time and on each axis."""
    steps, *sizes = truth.shape
    dense = (30 + 4 * truth.problem.degree) * steps**2 + (8 if len(sizes) == 1 else 30) * sum(n**2 for n in sizes)
    what = f"{truth.problem.label}: {name} on {truth.unknowns:,} unknowns{detail}"
    require_memory(numbers + dense, what, fix + FEWER_CELLS)
