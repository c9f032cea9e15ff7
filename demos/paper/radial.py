"""The radial solution of §6, with its erratum mended, and L2 distances to it."""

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
    """In the unit cube for a duration of 1, at a speed that reaches no wall."""

    shape: str
    speed: float

    def values(self, t: float, r: np.ndarray) -> np.ndarray:
        ahead, behind, profile = r + self.speed * t, r - self.speed * t, PROFILES[self.shape]
        return (ahead * profile(ahead) + behind * profile(np.abs(behind))) / (2 * r)

    def _radii(self, t: float, pieces: int) -> tuple[np.ndarray, np.ndarray]:
        """A rule on (0, 1/2) that is split at the jumps and kinks."""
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
        """Exact for any wave B* w, converged or not, because (u, B* w) = g(w)."""
        wave = solution._solved.wave
        return math.sqrt(self.norm() ** 2 - 2 * energy(wave.truth.whole, wave.speeds, wave.vector) + solution.norm**2)

    def distance_by_quadrature(self, solution: Any) -> float:
        """Along rays from the centre to the wall, in the 48th of the cube that symmetry leaves."""
        cells, field = solution.problem.steps, solution.field
        nodes, weights = gauss_rule(np.array([0.0, 1.0]), 9)
        a, b = np.repeat(nodes, 9), np.outer(nodes, nodes).ravel()
        lengths = np.sqrt(1 + a**2 + b**2)
        rays, angles = np.stack([a**0, a, b], 1) / lengths[:, None], np.outer(weights, weights).ravel() * a / lengths**3
        beyond, total = 0.5 * (lengths - 1), 0.0
        for t, weight in zip(*gauss_rule(np.linspace(0, 1, cells + 1), 3), strict=True):
            inner, inner_weights = (np.outer(each, a**0) for each in self._radii(t, max(cells // 2, 8)))
            r = np.vstack([inner, 0.5 + np.outer(nodes, beyond)])
            volumes = np.vstack([inner_weights, np.outer(weights, beyond)]) * r**2 * angles
            values = field.at((0.5 + r[..., None] * rays).reshape(-1, 3), t).reshape(r.shape)
            total += 48 * weight * np.sum(volumes * (values - self.values(t, r)) ** 2)
        return math.sqrt(total)
