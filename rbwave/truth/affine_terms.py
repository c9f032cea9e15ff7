"""A truth model describes its affine parameter dependence as data that a model file can hold."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.parameters.coefficients import Coefficients

#: The relative error of an orthogonal projection is at most 1, where the absolute error would be infinite.
_MAX_RELATIVE_ERROR = 1 - 1e-12


@dataclass(frozen=True, eq=False)
class AffineTerms:
    """The equation is Σ operator[q] A_q v = Σ load[l] f_l, and the wave is Σ wave[k] C_k v.

    Every string is a formula in the parameters. Model files store the fields under these names.
    """

    box: ParameterBox
    load: tuple[str, ...]
    operator: tuple[str, ...]
    wave: tuple[str, ...]
    #: For any v, the error of its wave is at most this factor times the norm of its whitened residual.
    stability: str
    #: This is a norm equivalence constant: the unweighted L2 norm is at most this factor times the wave's norm.
    plain: str
    #: This is true if the wave's norm is a weighted L2 norm, so that those two norms differ.
    weighted: bool
    #: These coefficients bound the dual norm ‖ψ‖ of each receiver's output functional. An error of norm 1 changes its
    #: trace by at most sqrt(Σ reach[j] footprints[receiver, j]), with `TraceSpace.footprints`.
    reach: tuple[str, ...]
    #: It is true if vᵀ A v is the wave's squared norm, so that the Galerkin projection is the best approximation and
    #: errors add by Pythagoras. Otherwise the reduced solution is that of least squares, and the norm is fixed.
    orthogonal: bool

    def combined_error(self, first: Any, second: Any) -> Any:
        """Bound the error of two nested approximations by their own errors, which are numbers or arrays.

        The errors add by Pythagoras if the terms are orthogonal, and else by the triangle inequality.
        """
        if not self.orthogonal:
            return first + second
        combined = np.hypot(first, second)
        return combined if combined.ndim else float(combined)

    def absolute_error(self, relative: float, norm: float) -> float | None:
        """Convert an error ‖u - u_h‖ / ‖u‖ to ‖u - u_h‖, given ``norm`` = ‖u_h‖.

        For orthogonal terms the result follows by Pythagoras. Otherwise it is an upper bound by the triangle
        inequality, or None if ``relative`` is 1 or more.
        """
        if self.orthogonal:
            relative = min(relative, _MAX_RELATIVE_ERROR)
            return norm * relative / math.sqrt(1 - relative**2)
        return norm * relative / (1 - relative) if relative < 1 else None

    def two_sided_bound(self, gap: Any, residual: Any, allowance: Any) -> tuple[Any, Any]:
        """Return a lower and an upper bound on ‖u - u_N‖, for numbers or arrays.

        ``gap`` is ‖u_M - u_N‖, ``residual`` is the a posteriori residual bound on ‖u - u_M‖, and ``allowance``
        covers round-off. Single queries call this with floats, for which plain arithmetic is faster than NumPy.
        """
        if self.orthogonal:
            lower = gap - allowance
            upper = (gap * gap + residual * residual) ** 0.5
        else:
            lower = gap - residual - allowance
            upper = gap + residual
        # The first expression is max(lower, 0), in a form that serves both floats and arrays.
        return (lower + abs(lower)) / 2, upper + allowance

    def residual_fraction(self, with_traces: bool) -> float:
        """Return the fraction of the tolerance tol that training sets as the goal for the residual bound Δ.

        A smaller fraction makes `two_sided_bound` sharper, but takes more snapshots. The values are chosen for the
        effectivity, which is the upper bound over the true error.

        For orthogonal terms, upper² = lower² + Δ². With one parameter, the effectivity is at most 1.01 for errors
        above tol/10. Traces get a smaller fraction, since their bounds add Δ times the receiver's dual norm. For
        errors above tol/3, the effectivity is at most 1.1 with two parameters, and 1.5 with more.

        Otherwise upper = lower + 2Δ. For errors above tol/3, the effectivity is then at most 1.25 with up to two
        parameters, and 2 with more.
        """
        parameters = len(self.box)
        if not self.orthogonal:
            return 0.03 if parameters <= 2 else 0.1
        if parameters == 1:
            return 0.002 if with_traces else 0.008
        return 0.12 if parameters == 2 else 0.3

    def compiled(self, formulas: tuple[str, ...]) -> Coefficients:
        """Compile formulas in these parameters."""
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
