"""The equation M ü + D u̇ + K u = F, discrete in space: all that stepping and its reduction know of a problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import scipy.sparse as sp

from rbwave.arrays import Array
from rbwave.problem.parameters.box import ParameterBox
from rbwave.truth.contract import PdeError, Wave

if TYPE_CHECKING:
    from rbwave.problem.acquisition.wavelets import Wavelet

#: A sum of symmetric positive semidefinite matrices, each under the formula of its coefficient. No coefficient is
#: negative in the range. Constant factors belong in the matrices, so that equal coefficients have equal text.
AffineMatrix = Mapping[str, sp.csr_array]


@dataclass(frozen=True, eq=False)
class Force:
    """A summand of F: coefficient × vector × wavelet, or × a derivative of the wavelet in time."""

    coefficient: str
    vector: Array
    wavelet: "Wavelet"
    #: How often.
    differentiated: int = 0


@dataclass(frozen=True, eq=False)
class SecondOrderSystem:
    """A solution is an array (steps · order, unknown), of Legendre coefficients that are orthonormal in time."""

    box: ParameterBox
    duration: float
    steps: int
    #: The number of Legendre polynomials in each step.
    order: int
    mass: AffineMatrix
    damping: AffineMatrix
    stiffness: AffineMatrix
    forces: tuple[Force, ...]
    displacement: Array | None
    velocity: Array | None
    #: (receiver, unknown): the traces are this times the solution. Dense or sparse.
    receivers: Any
    #: The fixed mass is W = Σ reference[coefficient] × mass[coefficient]. It is positive definite, and the
    #: coefficients that are named here stay positive over the range.
    reference: Mapping[str, float]
    #: Positive numbers with W ≥ diag(lumped), for certain.
    lumped: Array
    #: The wave's squared norm is ∫ uᵀ G u dt / scale, where 0 ≤ G ≤ W. G multiplies arrays (unknown, column) by ``@``.
    gram: Any
    scale: float
    #: The formula of a factor that turns this norm into a bound on the plain L2 norm.
    plain: str

    @property
    def size(self) -> int:
        return len(self.lumped)


class Assembly(Protocol):
    """A problem on its mesh. Spectral elements and users' matrices are the two kinds."""

    @property
    def problem(self) -> Any:
        """With its mesh, so that assembling it again gives the same system."""

    @property
    def system(self) -> SecondOrderSystem: ...

    @property
    def stored(self) -> dict[str, Array]:
        """What a model file must hold beside the problem, such as the loads of Python functions."""

    @property
    def weighted(self) -> bool:
        """Whether the norm differs from plain L2."""

    def check_point(self, point: Array) -> None:
        """Raise `InputError` if a point outside the range has no meaning on this mesh."""

    def wave(self, point: Array, vector: Array) -> Wave: ...

    def pde_error(self, points: Array | None = None) -> PdeError | None:
        """As `Truth.pde_error`."""

    def advice(self, error: PdeError, target: float) -> str:
        """As `Truth.advice`."""
