"""The medium's monomials as pyMOR parameter functionals."""

from collections.abc import Sequence
from typing import Any

from pymor.operators.constructions import LincombOperator
from pymor.parameters.functionals import ParameterFunctional

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.truth.very_weak.medium import Medium, MediumTerm


class Monomial(ParameterFunctional):
    """``factor · Π mu[name]**power``, in floating point even where ``mu`` holds integers."""

    def __init__(self, powers: dict[str, int], factor: float = 1.0, name: str | None = None) -> None:
        self.powers, self.factor = powers, factor
        self.name = name or "*".join(f"{key}**{power}" for key, power in powers.items())
        self.parameters_own = dict.fromkeys(powers, 1)

    def evaluate(self, mu: Any = None) -> float:
        assert self.parameters.assert_compatible(mu)
        value = self.factor
        for name, power in self.powers.items():
            speed = float(mu[name][0])
            if not 0.0 < speed < float("inf"):
                raise InputError(f"{name}={speed:g} is no speed; give a positive number")
            value *= speed**power
        return value

    def d_mu(self, parameter: str, index: int = 0) -> "Monomial":
        power = self.powers.get(parameter, 0)
        return Monomial(self.powers | {parameter: power - 1} if power else self.powers, self.factor * power)


def affine_sum(
    medium: Medium, terms: Sequence[MediumTerm], operators: Sequence[Any], **options: Any
) -> LincombOperator:
    """The sum of ``operators``, each with its term's coefficient."""
    powers = [{name: n for name, n in zip(medium.ranges, term.exponents, strict=True) if n} for term in terms]
    return LincombOperator(operators, [Monomial(each) if each else 1.0 for each in powers], **options)


def point_of(medium: Medium, mu: Any, label: str, *, in_range: bool) -> Array:
    """A pyMOR ``Mu`` as a checked parameter point."""
    values = {name: mu[name][0] for name in medium.ranges if mu is not None and name in mu}
    return medium.point(values, label, in_range=in_range)
