"""A problem's layers and walls as the kernel takes them, for a batch of parameter points."""

import math
from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.problem.geometry.walls import wall_names
from rbwave.problem.physics import Physics
from rbwave.truth.layered import depth_kernel
from rbwave.truth.layered.depth_kernel import FRICTION, MASS, STIFFNESS, VISCOSITY

_CONDITIONS = {
    "dirichlet": depth_kernel.DIRICHLET,
    "neumann": depth_kernel.NEUMANN,
    "absorbing": depth_kernel.ABSORBING,
    "impedance": depth_kernel.IMPEDANCE,
}


@dataclass(frozen=True, eq=False)
class Stacks:
    """The arguments of `depth_kernel.respond` that depend on the materials. All weights are over the first mass."""

    edges: Array
    materials: Array
    conditions: Indices
    wall_weights: Array

    @property
    def speeds(self) -> Array:
        """The speeds without losses, as (point, layer)."""
        return np.sqrt(self.materials[..., STIFFNESS] / self.materials[..., MASS])


class StackBuilder:
    """It looks each of the layers' values up once, so that a batch of points takes a few array operations."""

    def __init__(self, problem: Physics) -> None:
        self._problem = problem
        self._names = list(problem.parameters)
        self._constants: list[float] = []
        materials = [layer.material for layer in problem.layers]
        walls = [problem.wall_impedances.get(name, 1.0) for name in wall_names(problem.dimension)[-2:]]
        self._walls = self._columns(walls)
        self._values = np.array(
            [
                self._columns([each.speed for each in materials]),
                self._columns([each.impedance or each.density or 1.0 for each in materials]),
                self._columns([each.damping or 0.0 for each in materials]),
                self._columns([each.q or math.inf for each in materials]),
                self._columns([layer.thickness or 0.0 for layer in problem.layers]),
            ]
        )
        self._impedance_given = np.array([each.impedance is not None for each in materials], dtype=float)
        self._fills = np.array([layer.thickness is None for layer in problem.layers], dtype=float)
        self._conditions = np.array([_CONDITIONS[wall] for wall in problem.walls[-1]])

    def _columns(self, values: list[float | str]) -> list[int]:
        """Return where each value stands in a row of the parameters, followed by the constants."""
        columns = []
        for value in values:
            if isinstance(value, str):
                columns.append(self._names.index(value))
            else:
                columns.append(len(self._names) + len(self._constants))
                self._constants.append(value)
        return columns

    def at(self, points: Array) -> Stacks:
        """Return the stacks at points (point, parameter)."""
        problem = self._problem
        table = np.empty((len(points), len(self._names) + len(self._constants)))
        table[:, : len(self._names)] = points
        table[:, len(self._names) :] = self._constants
        speed, given, damping, quality, thickness = table[:, self._values].swapaxes(0, 1)
        density = given / speed**self._impedance_given
        is_pressure = problem.wave == "pressure"
        mass = 1 / (density * speed**2) if is_pressure else density
        turn = math.pi * (problem.frequency or 1.0)
        materials = np.empty((*speed.shape, 4))
        materials[..., MASS] = mass / mass[:, :1]
        materials[..., STIFFNESS] = materials[..., MASS] * speed**2
        materials[..., FRICTION] = 2 * damping + turn / quality
        materials[..., VISCOSITY] = 0.25 / turn / quality
        edges = np.zeros((len(points), len(self._fills) + 1))
        rest = problem.size[-1] - thickness.sum(axis=1, keepdims=True)
        np.cumsum(thickness + self._fills * rest, axis=1, out=edges[:, 1:])
        wall_weights = table[:, self._walls] ** (-1 if is_pressure else 1) / mass[:, :1]
        return Stacks(edges, materials, self._conditions, np.ascontiguousarray(wall_weights))
