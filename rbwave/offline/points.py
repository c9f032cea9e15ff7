"""Draw parameter points for training and validation. They form no tensor grid, so their number does not explode."""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.stats import qmc

from rbwave.arrays import Array
from rbwave.problem.parameters.box import ParameterBox

#: A box with more corners than this gets a random sample of them.
_MAX_CORNERS = 1024
#: Each round of the search looks around this many of the worst points.
_SEARCH_CENTRES = 12


class Sampler:
    """A sampler draws fresh points, denser towards the ends of each range, where reduced models err most."""

    def __init__(self, box: ParameterBox, seed: int = 0) -> None:
        self.box = box
        self.low, self.high = box.ends
        self.dimension = len(self.low)
        self._random = np.random.default_rng(seed)
        # A positive range is sampled by its logarithm.
        self._positive = self.low > 0
        self._start, self._stop = self._scaled(box.ends)

    def _scaled(self, points: Array) -> Array:
        return np.log(points, where=self._positive, out=points.astype(float))

    def _place(self, unit: Array) -> Array:
        """Map points of the unit cube into the box, with the density of Chebyshev points."""
        fraction = (1 - np.cos(np.pi * unit)) / 2
        scaled = self._start + fraction * (self._stop - self._start)
        inside = np.clip(np.exp(scaled, where=self._positive, out=scaled), self.low, self.high)
        return np.where(fraction == 1.0, self.high, np.where(fraction == 0.0, self.low, inside))

    def _unit(self, points: Array) -> Array:
        """Invert `_place`."""
        fraction = (self._scaled(points) - self._start) / (self._stop - self._start)
        return np.arccos(np.clip(1 - 2 * fraction, -1, 1)) / np.pi

    def draw(self, count: int) -> Array:
        """Return the corners and a Latin hypercube of ``count`` points. With several parameters, some lie on faces."""
        unit = qmc.LatinHypercube(self.dimension, rng=self._random).random(count)
        if self.dimension > 1:
            unit = np.clip(1.1 * unit - 0.05, 0.0, 1.0)
        if 2**self.dimension <= _MAX_CORNERS:
            corners = np.array(list(product((0.0, 1.0), repeat=self.dimension)))
        else:
            corners = self._random.integers(0, 2, (_MAX_CORNERS, self.dimension)).astype(float)
        return self._place(np.unique(np.vstack([corners, unit]), axis=0))

    def search(self, error: Callable[[Array], Array], count: int) -> tuple[Array, Array]:
        """Look for the largest ``error`` at ``count`` fresh points, and then ever closer around the worst.

        The result is all the points that were tried and their errors, the worst first.
        """
        points = self.draw(count)
        errors = error(points)
        radius = count ** (-1 / self.dimension)
        for _ in range(max(5, self.dimension)):
            worst = self._unit(points[np.argsort(-errors)[:_SEARCH_CENTRES]])
            moved = np.repeat(worst, 4 * self.dimension, axis=0)
            moved += radius * self._random.uniform(-1, 1, moved.shape)
            if self.dimension > 2:
                # The worst points lie near corners, and no small step leads from one corner to the next.
                axes = np.eye(self.dimension, dtype=bool)
                jumps = [np.where(axis, end, worst) for axis in axes for end in (0.0, 1.0)]
                moved = np.unique(np.vstack([moved, *jumps]), axis=0)
            near = self._place(np.clip(moved, 0.0, 1.0))
            points = np.vstack([points, near])
            errors = np.append(errors, error(near))
            radius /= 2
        order = np.argsort(-errors)
        return points[order], errors[order]

    def validation_count(self, size: int) -> int:
        """Return how many points it takes to see between the snapshots of a basis of this size."""
        return 400 + 40 * size if self.dimension == 1 else 2000 + 4 * size
