"""The weights of materials in M, D and K are products of powers of the parameters."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.medium.materials import Material
from rbwave.problem.parameters.ranges import Value
from rbwave.problem.physics import Physics


@dataclass(frozen=True)
class Monomial:
    """A monomial is ``size`` times powers of formulas that are 1 in the middle of the range."""

    size: float = 1.0
    powers: tuple[tuple[str, int], ...] = ()

    def __mul__(self, other: "Monomial | float") -> "Monomial":
        if not isinstance(other, Monomial):
            return Monomial(self.size * other, self.powers)
        powers = Counter(dict(self.powers))
        powers.update(dict(other.powers))
        return Monomial(self.size * other.size, tuple(sorted(item for item in powers.items() if item[1])))

    def __pow__(self, exponent: int) -> "Monomial":
        return Monomial(self.size**exponent, tuple((base, power * exponent) for base, power in self.powers if exponent))

    @property
    def formula(self) -> str:
        """Return the formula without the size. Equal functions have equal text."""
        above = [base for base, power in self.powers for _ in range(power)]
        below = [base for base, power in self.powers for _ in range(-power)]
        return " / ".join([" * ".join(above) or "1", *below])


def monomial_of(problem: Physics, value: Value) -> Monomial:
    if not isinstance(value, str):
        return Monomial(value)
    middle = sum(problem.parameters[value]) / 2
    return Monomial(middle, ((f"({value} / {middle!r})", 1),))


@dataclass(frozen=True)
class Weights:
    """These weights leave out a material's grids. D holds ``friction`` times its M, and ``viscosity`` times its K."""

    mass: Monomial
    stiffness: Monomial
    friction: Monomial | None
    viscosity: Monomial | None

    @property
    def wall(self) -> Monomial:
        """Return the weight in D of the wall that absorbs all of a wave which meets it head-on."""
        product = self.mass * self.stiffness
        return Monomial(math.sqrt(product.size), tuple((base, power // 2) for base, power in product.powers))


def weights_of(problem: Physics, material: Material) -> Weights:
    speed = monomial_of(problem, material.speed)
    density = monomial_of(problem, material.density or 1.0)
    if material.impedance is not None:
        density = monomial_of(problem, material.impedance) * speed**-1
    modulus = density * speed**2
    mass, stiffness = (modulus**-1, density**-1) if problem.wave == "pressure" else (density, modulus)
    if material.q is not None and problem.frequency:
        loss = monomial_of(problem, material.q) ** -1
        rate = math.pi * problem.frequency
        return Weights(mass, stiffness, loss * rate, loss * (0.25 / rate))
    return Weights(mass, stiffness, monomial_of(problem, material.damping) * 2.0 if material.damping else None, None)


def grid_weights(problem: Physics, material: Material, *coordinates: Array) -> tuple[Array, Array]:
    """Return the factors that a material's grids put on its weights in M and in K."""
    speed = material.speed_grid.values(*coordinates) if material.speed_grid else np.ones(())
    density = material.density_grid.values(*coordinates) if material.density_grid else np.ones(())
    if material.impedance is not None:
        density = 1 / speed
    modulus = density * speed**2
    return (1 / modulus, 1 / density) if problem.wave == "pressure" else (density, modulus)


def wall_weight(problem: Physics, wall: str) -> Monomial:
    """Return the weight in D of a wall with an impedance."""
    return monomial_of(problem, problem.wall_impedances[wall]) ** (-1 if problem.wave == "pressure" else 1)


def materials_of(problem: Physics) -> list[Material]:
    """List the layers' materials, and then the regions'. A material's index in this list is its label."""
    return [layer.material for layer in problem.layers] + [region.material for region in problem.regions]
