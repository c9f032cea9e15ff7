"""The adaptive rules sample a function of which nothing is known."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from rbwave.arrays import EPSILON, Array, Indices
from rbwave.errors import InputError, warn
from rbwave.truth.quadrature.cells import Cells, gauss_between, unit_gauss

# The user is warned of an estimated relative error above this.
WARNING_LEVEL = 1e-4
# Intervals are not split below this width, relative to their coordinates.
RESOLUTION = 128 * EPSILON


@dataclass(frozen=True)
class Integrand:
    """This wraps a function of coordinate arrays that broadcast, with its name for messages."""

    function: Callable[..., Array]
    name: str

    def _finite(self, *coordinates: Array) -> Array:
        with np.errstate(all="ignore"):
            values = np.asarray(self.function(*coordinates), dtype=float)
        if not np.isfinite(values).all():
            raise InputError(f"{self.name} is not finite everywhere; remove the singularity")
        return np.broadcast_to(values, np.broadcast_shapes(*(x.shape for x in coordinates)))

    def __call__(self, *coordinates: Array) -> Array:
        with suppress(InputError):
            return self._finite(*coordinates)
        # A sample may have hit a harmless singularity exactly, as in sin(r) / r.
        return self._finite(*(x * (1 + (2 + axis) * EPSILON) for axis, x in enumerate(coordinates)))

    def not_integrable(self, point: Array) -> InputError:
        where = ", ".join(f"{x:.6g}" for x in point)
        return InputError(f"{self.name} is not integrable near ({where}); remove or smooth the singularity")

    def report(self, error: float) -> None:
        if error > WARNING_LEVEL:
            warn(
                f"{self.name} is too rough to integrate accurately (estimated relative error {error:.0e}); "
                "smooth it, or use a built-in shape or wavelet"
            )


@dataclass(frozen=True, eq=False)
class Stencil:
    """This interpolates at Lobatto nodes. Unlike Gauss nodes, they leave no gap at the ends to hide a jump."""

    nodes: Array
    weights: Array
    to_legendre: Array

    def points(self, lower: Array, upper: Array) -> Array:
        """Return the nodes of each interval. The ends move just inside, so that a jump on one is harmless."""
        lower, upper = lower[:, None], upper[:, None]
        margin = np.minimum(4 * EPSILON * np.maximum(np.abs(lower), np.abs(upper)), (upper - lower) / 4)
        return np.clip(lower + (upper - lower) * self.nodes, lower + margin, upper - margin)

    def moments(self, cells: Cells, lower: Array, upper: Array) -> tuple[Indices, Array]:
        """Return indices ``[interval, function]``, and weights ``[interval, node, function]`` for the loads."""
        order = (len(self.nodes) + cells.degree + 1) // 2
        points, weights = gauss_between(lower, upper, order)
        indices, values = cells.local(points)
        lagrange = legendre.legvander(2 * unit_gauss(order)[0] - 1, len(self.nodes) - 1) @ self.to_legendre
        return indices, lagrange.T @ (values * weights[:, :, None])


@cache
def lobatto(count: int) -> Stencil:
    """Return the stencil of ``count`` Gauss–Lobatto nodes on (0, 1)."""
    inner = legendre.legroots(legendre.legder(np.eye(count)[-1])).real
    nodes = np.concatenate([[-1.0], (inner - inner[::-1]) / 2, [1.0]])
    to_legendre = np.linalg.inv(legendre.legvander(nodes, count - 1))
    return Stencil((nodes + 1) / 2, to_legendre[0], to_legendre)
