"""The march through the steps."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from rbwave.arrays import Array
from rbwave.truth.stepping.system import SecondOrderSystem
from rbwave.truth.stepping.time_steps import TimeSteps

ACCURACY = 4e-10
#: A whole vector, or its factors (time, rank) and (rank, unknown).
Load = Array | tuple[Array, Array]


class Marcher:
    def __init__(self, system: SecondOrderSystem, time: TimeSteps, terms: tuple[str, ...]) -> None:
        self.system, self.time, self.terms = system, time, terms

    def steps(self, coefficients: Array, load: Load, accuracy: float) -> Iterator[Array]:
        system, time, values = self.system, self.time, dict(zip(self.terms, coefficients, strict=True))
        mass, damping, stiffness = (
            sum((values[formula] * matrix for formula, matrix in part.items()), sp.csr_array((system.size,) * 2))
            for part in (system.mass, system.damping, system.stiffness)
        )
        shifts, vectors = np.linalg.eig(time.d / time.step)
        kept = shifts.imag >= 0
        enter, leave = np.linalg.inv(vectors)[kept], (vectors * np.where(shifts.imag > 0, 2, 1))[:, kept]
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        factors = [splu((z * mass + damping + stiffness / z).tocsc(), **options) for z in shifts[kept]]
        root, end, impulse = math.sqrt(time.step), np.zeros(system.size), np.zeros(system.size)
        for step in range(time.steps):
            rows = slice(step * time.order, (step + 1) * time.order)
            force = load[0][rows] @ load[1] if isinstance(load, tuple) else load[rows]
            right = time.integral(force, impulse) + np.outer(time.left / root, mass @ end)
            u = (leave @ [factor.solve(row) for factor, row in zip(factors, enter @ right, strict=True)]).real.copy()
            end, impulse = time.end_value(u), impulse + root * (force[0] - stiffness @ u[0])
            yield u

    def solve(self, coefficients: Array, load: Load, accuracy: float) -> Array:
        return np.concatenate(list(self.steps(coefficients, load, accuracy)))
