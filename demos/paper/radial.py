"""Evaluate the radial solution of §6, with its erratum fixed, and L2 distances to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbwave.truth.quadrature.splines import gauss_rule
from rbwave.truth.very_weak.solvers.modal import energy

RADIUS = 0.2
PROFILES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "cone": lambda r: np.maximum(1 - r / RADIUS, 0.0),
    "ball": lambda r: 1.0 * (r < RADIUS),
}


@dataclass(frozen=True)
class Radial:
    """This is the solution in the unit cube for a duration of 1, at a speed that reaches no wall."""

    shape: str
    speed: float

    def values(self, t: float, r: np.ndarray) -> np.ndarray:
        ahead = r + self.speed * t
        behind = r - self.speed * t
        profile = PROFILES[self.shape]
        return (ahead * profile(ahead) + behind * profile(np.abs(behind))) / (2 * r)

    def _radii(self, t: float, pieces: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a rule on (0, 1/2) that is split at the jumps and kinks."""
        travel = self.speed * t
        return gauss_rule(
            np.unique([*np.linspace(0, 0.5, pieces + 1), abs(RADIUS - travel), travel, RADIUS + travel]), 3
        )

    def norm(self) -> float:
        total = 0.0
        for t, weight in zip(*gauss_rule(np.linspace(0, 1, 9), 5), strict=True):
            r, weights = self._radii(t, 1)
            total += weight * 4 * np.pi * weights @ (r * self.values(t, r)) ** 2
        return math.sqrt(total)

    def distance_by_duality(self, solution: Any) -> float:
        """Return the distance, exactly for any wave B* w, converged or not, because (u, B* w) = g(w)."""
        wave = solution._solved.wave
        return math.sqrt(self.norm() ** 2 - 2 * energy(wave.truth.whole, wave.speeds, wave.vector) + solution.norm**2)

    def distance_by_quadrature(self, solution: Any) -> float:
        """Integrate along rays from the centre to the wall, in the 48th of the cube that symmetry leaves."""
        cells = solution.problem.steps
        field = solution.field
        nodes, weights = gauss_rule(np.array([0.0, 1.0]), 9)
        a = np.repeat(nodes, 9)
        b = np.outer(nodes, nodes).ravel()
        lengths = np.sqrt(1 + a**2 + b**2)
        rays = np.stack([a**0, a, b], 1) / lengths[:, None]
        angles = np.outer(weights, weights).ravel() * a / lengths**3
        beyond = 0.5 * (lengths - 1)
        total = 0.0
        for t, weight in zip(*gauss_rule(np.linspace(0, 1, cells + 1), 3), strict=True):
            inner, inner_weights = (np.outer(part, a**0) for part in self._radii(t, max(cells // 2, 8)))
            r = np.vstack([inner, 0.5 + np.outer(nodes, beyond)])
            volumes = np.vstack([inner_weights, np.outer(weights, beyond)]) * r**2 * angles
            values = field.at((0.5 + r[..., None] * rays).reshape(-1, 3), t).reshape(r.shape)
            total += 48 * weight * np.sum(volumes * (values - self.values(t, r)) ** 2)
        return math.sqrt(total)
