"""The semidiscrete equation M ü + D u̇ + K u = F is all that stepping and its reduction know of a problem."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array, Indices, slices
from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.problem.protocol import WaveProblem
from rbwave.problem.tables.advice import set_key
from rbwave.truth.contract import PdeError, Wave
from rbwave.truth.stepping.time_steps import TimeSteps

if TYPE_CHECKING:
    from rbwave.problem.acquisition.wavelets import Wavelet
    from rbwave.problem.matrices.matrix_problem import MatrixProblem
    from rbwave.problem.problem import Problem

#: This is a sum of symmetric positive semidefinite matrices, each under the formula of its coefficient. No coefficient
#: is negative in the range. Constant factors belong in the matrices, so that equal coefficients have equal text.
AffineMatrix = Mapping[str, sp.csr_array]

#: Messages end with these fixes.
MORE_STEPS = set_key("discretization.steps", "a larger number")
LESS_ACCURACY = set_key("discretization.accuracy", "a larger value")

#: A sparse matrix multiplies this many rows of a solution at a time, so that their transpose stays in the cache.
_BLOCK_ROWS = 16


@dataclass(frozen=True, eq=False)
class Force:
    """A force is a summand of F: coefficient × vector × wavelet."""

    coefficient: str
    vector: Array
    wavelet: "Wavelet"
    #: The wavelet is differentiated in time this many times.
    differentiated: int = 0
    shot: str = ""


@dataclass(frozen=True, eq=False)
class SystemCopy:
    """These ``unknowns`` hold ``scale`` times a derivative in time of one shot's wave. See `with_copies`."""

    shot: str
    derivative: int
    scale: float
    unknowns: slice
    #: These of the problem's receivers record it, and these are their places among all traces.
    receivers: Indices
    traces: Indices


@dataclass(frozen=True, eq=False)
class SecondOrderSystem:
    """A solution is an array (steps · order, unknown), of Legendre coefficients that are orthonormal in time."""

    box: ParameterBox
    duration: float
    steps: int
    #: Each step of the discontinuous Galerkin method has this many Legendre polynomials, of degrees up to order − 1.
    order: int
    mass: AffineMatrix
    damping: AffineMatrix
    stiffness: AffineMatrix
    forces: tuple[Force, ...]
    displacement: Array | None
    velocity: Array | None
    #: This dense or sparse matrix (trace, unknown) maps a state to the values of the traces.
    receivers: Any
    #: The fixed mass is W = Σ reference[coefficient] × mass[coefficient]. It is positive definite, and the
    #: coefficients that are named here stay positive over the range.
    reference: Mapping[str, float]
    #: These positive numbers are guaranteed to satisfy W ≥ diag(lumped).
    lumped: Array
    #: This is the Gram matrix G in space, with 0 ≤ G ≤ W. The wave's squared norm is ∫ uᵀ G u dt / scale.
    #: G may be any object that multiplies arrays (unknown, column) by ``@``.
    gram: Any
    scale: float
    #: This formula gives a factor that turns that norm into a bound on the plain L2 norm.
    plain: str
    #: The matrices are block-diagonal, with an equal block for each of these. It is empty for a single wave.
    stacked: tuple[SystemCopy, ...] = ()

    @property
    def copies(self) -> tuple[SystemCopy, ...]:
        """Return the `stacked` copies, or else the one that is the whole system."""
        traces = np.arange(self.receivers.shape[0])
        return self.stacked or (SystemCopy("", 0, 1.0, slice(0, self.size), traces, traces),)

    @property
    def block(self) -> "SecondOrderSystem":
        """Return a system of which only the matrices M, D and K count: those that all `copies` have."""
        if not self.stacked:
            return self
        first = self.stacked[0].unknowns
        mass, damping, stiffness = (
            {formula: matrix[first, first] for formula, matrix in terms.items()} for terms in self.matrices
        )
        return replace(self, mass=mass, damping=damping, stiffness=stiffness, lumped=self.lumped[first], stacked=())

    @property
    def size(self) -> int:
        """Return the number of unknowns in space."""
        return len(self.lumped)

    @property
    def shape(self) -> tuple[int, int]:
        """Return the shape of a solution."""
        return self.steps * self.order, self.size

    @property
    def unknowns(self) -> int:
        """Return the number of unknowns in space and time."""
        return math.prod(self.shape)

    @cached_property
    def time(self) -> TimeSteps:
        return TimeSteps(self.duration, self.steps, self.order)

    @property
    def matrices(self) -> tuple[AffineMatrix, AffineMatrix, AffineMatrix]:
        return self.mass, self.damping, self.stiffness

    def matrix_at(self, terms: AffineMatrix, point: Array) -> sp.csr_array:
        """Add up one of the `matrices` at a parameter point."""
        values = Coefficients(terms, self.box.ranges).values(point)
        zero = sp.csr_array((self.size, self.size))
        return sum((value * matrix for value, matrix in zip(values, terms.values(), strict=True)), zero)

    def norm(self, u: Array) -> float:
        """Return the wave's norm, for a solution or for some of its steps."""
        blocks = (u[rows].T for rows in slices(len(u), _BLOCK_ROWS))
        square = sum(float(np.einsum("ij,ij->", block, self.gram @ block)) for block in blocks)
        return math.sqrt(max(square, 0.0) / self.scale)

    def observe(self, u: Array) -> Array:
        """Return the traces' coefficients (row, receiver), for a solution or for some of its steps."""
        return np.concatenate([(self.receivers @ u[rows].T).T for rows in slices(len(u), _BLOCK_ROWS)])


def fixed_mass(mass: AffineMatrix, reference: Mapping[str, float]) -> sp.csr_array:
    """Return W, as `SecondOrderSystem.reference` defines it."""
    return sp.csr_array(sum(weight * mass[formula] for formula, weight in reference.items()))


@dataclass(frozen=True, eq=False)
class SteppedWave:
    """The waves of both kinds of `Assembly` have this in common. ``vector`` is a solution of the ``system``."""

    problem: WaveProblem
    system: SecondOrderSystem
    parameters: dict[str, float]
    vector: Array
    #: Values in space are those of this shot, or of the first. The traces are always those of all shots.
    shot: str = field(default="", kw_only=True)

    def of_shot(self, shot: str) -> Self:
        return replace(self, shot=shot)

    @property
    def shot_unknowns(self) -> slice:
        """Return the unknowns of the chosen shot's wave."""
        return next(copy.unknowns for copy in self.system.copies if self.shot in ("", copy.shot))

    @property
    def time_breaks(self) -> Array:
        return np.linspace(0.0, self.system.duration, self.system.time.size + 1)

    @cached_property
    def _observed(self) -> Array:
        return self.system.observe(self.vector)

    def traces(self, times: Array | None = None) -> Array:
        """Return the values (receiver, time), by default at the recording's samples."""
        times = np.linspace(0.0, self.problem.duration, self.problem.samples) if times is None else times
        return (self.system.time.values(times) @ self._observed).T


class Assembly(Protocol):
    """An assembly is a problem on its mesh. Spectral elements and users' matrices are the two kinds."""

    system: SecondOrderSystem
    #: A model file must hold these arrays beside the problem, such as the loads of Python functions.
    stored: dict[str, Array]

    @property
    def problem(self) -> "Problem | MatrixProblem":
        """Return the problem with its mesh, so that assembling it again gives the same system."""

    @property
    def weighted(self) -> bool:
        """Tell whether the norm differs from plain L2."""

    def check_point(self, point: Array) -> None:
        """Raise `InputError` if a point outside the range has no meaning on this mesh."""

    def wave(self, point: Array, vector: Array) -> Wave:
        """Return the wave of a solution."""

    def pde_error(self, points: Array | None = None) -> PdeError | None:
        """Do what `Truth.pde_error` does."""

    def mesh_advice(self, factor: float, target: float) -> str:
        """Say in one clause how to make a mesh that the user gave finer by this factor."""
