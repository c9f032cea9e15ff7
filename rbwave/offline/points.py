"""Parameter points for training and validation. No tensor grid, so their number does not explode."""

from collections.abc import Callable
from itertools import product

import numpy as np

from rbwave.arrays import Array
from rbwave.truth.very_weak.medium import Medium

_MOST_CORNERS = 1024


class Sampler:
    """Draws fresh points, denser towards the ends of each range, where reduced models err most."""

    def __init__(self, medium: Medium, seed: int = 0) -> None:
        self.low, self.high = medium.box
        self.dimension = len(self.low)
        self._random = np.random.default_rng(seed)

    def _place(self, unit: Array) -> Array:
        share = (1 - np.cos(np.pi * unit)) / 2
        inside = np.clip(self.low * (self.high / self.low) ** share, self.low, self.high)
        return np.where(share == 1.0, self.high, inside)

    def _unit(self, points: Array) -> Array:
        return np.arccos(np.clip(1 - 2 * np.log(points / self.low) / np.log(self.high / self.low), -1, 1)) / np.pi

    def draw(self, count: int) -> Array:
        """The corners and a Latin hypercube. With several parameters, some points lie on faces and edges."""
        strata = self._random.permuted(np.tile(np.arange(count), (self.dimension, 1)), axis=1).T
        unit = (strata + self._random.random(strata.shape)) / count
        if self.dimension > 1:
            unit = np.clip(1.1 * unit - 0.05, 0.0, 1.0)
        if 2**self.dimension <= _MOST_CORNERS:
            corners = np.array(list(product((0.0, 1.0), repeat=self.dimension)))
        else:
            corners = self._random.integers(0, 2, (_MOST_CORNERS, self.dimension)).astype(float)
        return self._place(np.unique(np.vstack([corners, unit]), axis=0))

    def search(self, error: Callable[[Array], Array], count: int) -> tuple[Array, Array]:
        """Look for the largest ``error``: at fresh points, then ever closer around the worst. Worst come first."""
        points = self.draw(count)
        errors = error(points)
        radius = count ** (-1 / self.dimension)
        for _ in range(max(5, self.dimension)):
            worst = self._unit(points[np.argsort(-errors)[:12]])
            moved = np.repeat(worst, 4 * self.dimension, axis=0)
            moved += radius * self._random.uniform(-1, 1, moved.shape)
            if self.dimension > 2:
                # The worst points lie near corners, and no small step leads from one corner to the next.
                axes = np.eye(self.dimension, dtype=bool)
                jumps = [np.where(axis, end, worst) for axis in axes for end in (0.0, 1.0)]
                moved = np.unique(np.vstack([moved, *jumps]), axis=0)
            near = self._place(np.clip(moved, 0.0, 1.0))
            points, errors, radius = np.vstack([points, near]), np.append(errors, error(near)), radius / 2
        order = np.argsort(-errors)
        return points[order], errors[order]

    def validation_count(self, size: int) -> int:
        """Enough points to see between the snapshots of a basis of this size."""
        return 400 + 40 * size if self.dimension == 1 else 2000 + 4 * size
