"""How a truth model depends on its parameters, as data. A model file holds it."""

from dataclasses import dataclass
from functools import cached_property

from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.parameters.coefficients import Coefficients


@dataclass(frozen=True, eq=False)
class AffineTerms:
    """The equation is Σ operator[q] A_q v = Σ load[l] f_l, and the wave is Σ wave[k] C_k v. Texts are formulas."""

    box: ParameterBox
    load: tuple[str, ...]
    operator: tuple[str, ...]
    wave: tuple[str, ...]
    #: For any v, its wave's error is at most this times the norm of its whitened residual.
    stability: str
    #: The plain L2 norm is at most this times the wave's norm.
    plain: str
    #: Whether those two norms differ.
    weighted: bool
    #: An error of norm 1 changes a receiver's trace by at most sqrt(Σ reach[j] footprints[receiver, j]).
    reach: tuple[str, ...]
    #: True if vᵀ A v is the wave's squared norm, so that Galerkin's projection is the best one and errors add by
    #: Pythagoras. Otherwise the reduced solution minimises the residual, and the norm is fixed.
    orthogonal: bool

    def compiled(self, formulas: tuple[str, ...]) -> Coefficients:
        return Coefficients(formulas, self.box.ranges)

    @cached_property
    def load_coefficients(self) -> Coefficients:
        return self.compiled(self.load)

    @cached_property
    def operator_coefficients(self) -> Coefficients:
        return self.compiled(self.operator)

    @cached_property
    def wave_coefficients(self) -> Coefficients:
        return self.compiled(self.wave)
