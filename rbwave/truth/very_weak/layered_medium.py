"""The layers' speeds, and how the operator, the load and the wave depend on the parameters.

With c_1 the first layer's speed, L2 is weighted by (c_1/c_l)² in layer l, and

    B = Σ_l (c_1/c_l)² Q_t ⊗ M^l  +  c_1² (N_t + N_tᵀ) ⊗ N_h  +  Σ_l c_1² c_l² M_t ⊗ Q^l.

Every coefficient is a monomial in the parameters. Layers with the same monomial share a term, so one
layer gives the coefficients 1, c² and c⁴. Model files rely on the order of the terms.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.problem.parameters.box import ParameterBox
from rbwave.truth.affine_terms import AffineTerms


class Order(IntEnum):
    """A term's power of -Δ: it pairs Q_t with M_h, N_t + N_tᵀ with N_h, or M_t with Q_h."""

    MASS = 0
    STIFFNESS = 1
    BIHARMONIC = 2


@dataclass(frozen=True, eq=False)
class MediumTerm:
    """The coefficient ``Π parameters**exponents`` times a factor with a constant weight per layer."""

    order: Order
    exponents: tuple[int, ...]
    weights: Array

    @property
    def time_derivative(self) -> int:
        """For a term of the wave, how often it differentiates w in time."""
        return 2 if self.order == Order.MASS else 0


def layer_coefficients(speeds: Array) -> Array:
    """The operator's coefficient for each order and layer."""
    first = speeds[0] ** 2
    return np.array([first / speeds**2, np.full(len(speeds), first), first * speeds**2])


@dataclass(frozen=True)
class Medium:
    """Each layer's name and range of speeds. A layer with a range is a parameter."""

    layer_names: tuple[str, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]

    @cached_property
    def varies(self) -> Indices:
        return np.flatnonzero(np.less(self.low, self.high))

    @cached_property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return {self.layer_names[i]: (self.low[i], self.high[i]) for i in self.varies}

    @cached_property
    def box(self) -> Array:
        """The lowest and the highest parameter point."""
        return np.array([self.low, self.high])[:, self.varies]

    @property
    def layered(self) -> bool:
        return len(self.low) > 1

    @property
    def contrast(self) -> float:
        """No two layers' speeds have a greater ratio."""
        return max(self.high) / min(self.low) if self.layered else 1.0

    def speeds(self, points: Array) -> Array:
        """All layers' speeds (…, layer) at parameter points (…, parameter)."""
        speeds = np.full((*points.shape[:-1], len(self.low)), self.low)
        speeds[..., self.varies] = points
        return speeds

    @cached_property
    def terms(self) -> AffineTerms:
        names = tuple(self.ranges)
        speeds = [name if name in names else repr(low) for name, low in zip(self.layer_names, self.low, strict=True)]

        def formulas(terms: tuple[MediumTerm, ...]) -> tuple[str, ...]:
            factors = ([f"{name}**{n}" for name, n in zip(names, each.exponents, strict=True) if n] for each in terms)
            return tuple(" * ".join(each) or "1" for each in factors)

        return AffineTerms(
            ParameterBox(self.ranges, dict.fromkeys(names, "speed"), self.layer_names),
            load=formulas(self.load_terms),
            operator=formulas(self.operator_terms),
            wave=formulas(self.wave_terms),
            # B grows like c_1², and the fixed product is scaled for the lowest c_1.
            stability=f"{self.low[0]!r} / {speeds[0]}",
            plain=f"max({', '.join(speeds)}) / {speeds[0]}",
            weighted=self.layered,
            reach=tuple(f"({speed} / {speeds[0]})**2" for speed in speeds),
            orthogonal=True,
        )

    def _terms(self, order: Order, first_power: int, own_power: int) -> tuple[MediumTerm, ...]:
        """Split c_1**first_power · c_l**own_power over the layers into monomials and constants."""
        count = len(self.low)
        powers = own_power * np.eye(count, dtype=int)
        powers[:, 0] += first_power
        constants = np.prod(self.speeds(np.ones(len(self.varies))) ** powers, axis=1)
        groups: dict[tuple[int, ...], Array] = {}
        for layer in range(count):
            exponents = tuple(powers[layer, self.varies].tolist())
            groups.setdefault(exponents, np.zeros(count))[layer] = constants[layer]
        return tuple(MediumTerm(order, exponents, weights) for exponents, weights in groups.items())

    @cached_property
    def load_terms(self) -> tuple[MediumTerm, ...]:
        """The load carries the weight of the norm, like the operator's first terms."""
        return self._terms(Order.MASS, 2, -2)

    @cached_property
    def operator_terms(self) -> tuple[MediumTerm, ...]:
        return self.load_terms + self._terms(Order.STIFFNESS, 2, 0) + self._terms(Order.BIHARMONIC, 2, 2)

    @cached_property
    def wave_terms(self) -> tuple[MediumTerm, ...]:
        """The terms of u = w_tt + c_l² (-Δ w)."""
        return self._terms(Order.MASS, 0, 0) + self._terms(Order.STIFFNESS, 0, 2)
