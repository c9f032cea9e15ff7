"""Split the operator, the load and the wave into terms that are affine in monomials of the layers' speeds.

`rbwave.truth.very_weak.wave_operator` has the formulas. Layers with the same monomial have one term, so one layer
gives the coefficients 1, c² and c⁴. Model files rely on the order of the terms.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.problem.parameters.box import ParameterBox
from rbwave.truth.affine_terms import AffineTerms
from rbwave.truth.very_weak.wave_operator import TIME_DERIVATIVES, Order


@dataclass(frozen=True, eq=False)
class MediumTerm:
    """This is the coefficient ``Π parameters**exponents`` times a factor with a constant weight per layer."""

    order: Order
    exponents: tuple[int, ...]
    weights: Array

    @property
    def time_derivative(self) -> int:
        """Return how often a term of the wave differentiates w in time."""
        return TIME_DERIVATIVES[self.order]


@dataclass(frozen=True)
class Medium:
    """This holds each layer's name and range of speeds. A layer with a range is a parameter."""

    layer_names: tuple[str, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]

    @cached_property
    def varies(self) -> Indices:
        """Return the numbers of the layers whose speeds are parameters."""
        return np.flatnonzero(np.less(self.low, self.high))

    @cached_property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return {self.layer_names[i]: (self.low[i], self.high[i]) for i in self.varies}

    @cached_property
    def box(self) -> Array:
        """Return the lowest and the highest parameter point, as (2, parameter)."""
        return np.array([self.low, self.high])[:, self.varies]

    @property
    def layered(self) -> bool:
        return len(self.low) > 1

    @property
    def contrast(self) -> float:
        """Return a bound on the ratio of any two layers' speeds."""
        return max(self.high) / min(self.low) if self.layered else 1.0

    def speeds(self, points: Array) -> Array:
        """Return all layers' speeds (…, layer) at parameter points (…, parameter)."""
        speeds = np.full((*points.shape[:-1], len(self.low)), self.low)
        speeds[..., self.varies] = points
        return speeds

    def wave_coefficients(self, speeds: Array) -> Array:
        """Return the coefficient of each of the `wave_terms` at these speeds of all layers."""
        return self.terms.wave_coefficients.values(speeds[self.varies])

    @cached_property
    def terms(self) -> AffineTerms:
        """Return the affine decomposition, with its coefficients as formulas."""
        names = tuple(self.ranges)
        speeds = [name if name in names else repr(low) for name, low in zip(self.layer_names, self.low, strict=True)]

        def monomial(term: MediumTerm) -> str:
            return " * ".join(f"{name}**{n}" for name, n in zip(names, term.exponents, strict=True) if n) or "1"

        return AffineTerms(
            ParameterBox(self.ranges, dict.fromkeys(names, "speed"), self.layer_names),
            load=tuple(map(monomial, self.load_terms)),
            operator=tuple(map(monomial, self.operator_terms)),
            wave=tuple(map(monomial, self.wave_terms)),
            # B grows like c_1², and the fixed product is scaled for the lowest c_1.
            stability=f"{self.low[0]!r} / {speeds[0]}",
            plain=f"max({', '.join(speeds)}) / {speeds[0]}",
            weighted=self.layered,
            reach=tuple(f"({speed} / {speeds[0]})**2" for speed in speeds),
            orthogonal=True,
        )

    def _terms(self, order: Order, first_power: int, layer_power: int) -> tuple[MediumTerm, ...]:
        """Split c_1**first_power · c_l**layer_power over the layers into monomials and constants."""
        count = len(self.low)
        powers = layer_power * np.eye(count, dtype=int)
        powers[:, 0] += first_power
        constants = np.prod(self.speeds(np.ones(len(self.varies))) ** powers, axis=1)
        groups: dict[tuple[int, ...], Array] = {}
        for layer in range(count):
            exponents = tuple(powers[layer, self.varies].tolist())
            groups.setdefault(exponents, np.zeros(count))[layer] = constants[layer]
        return tuple(MediumTerm(order, exponents, weights) for exponents, weights in groups.items())

    @cached_property
    def load_terms(self) -> tuple[MediumTerm, ...]:
        """Return the load's terms. They carry the weight of the norm, like the operator's first terms."""
        return self._terms(Order.MASS, 2, -2)

    @cached_property
    def operator_terms(self) -> tuple[MediumTerm, ...]:
        return self.load_terms + self._terms(Order.STIFFNESS, 2, 0) + self._terms(Order.BIHARMONIC, 2, 2)

    @cached_property
    def wave_terms(self) -> tuple[MediumTerm, ...]:
        """Return the terms of u = B* w."""
        return self._terms(Order.MASS, 0, 0) + self._terms(Order.STIFFNESS, 0, 2)
