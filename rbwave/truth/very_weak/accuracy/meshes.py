"""The meshes that a search may choose from, and the one that the data's spectrum suggests."""

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.problem import Problem
from rbwave.truth.accuracy.content import SpectralContent
from rbwave.truth.very_weak.accuracy.nested_mesh import MOST_WIDTH

#: The most unknowns that can still be trained: with sine modes on all axes, with layers, and with none.
MOST_UNKNOWNS = 2e7
MOST_LAYERED_UNKNOWNS = 1.5e6
MOST_COUPLED_UNKNOWNS = 1.5e5
MOST_STEPS = 1024
_MOST_CELLS = 2048
# On an axis without sine modes: beside other axes, and alone.
_MOST_DENSE_CELLS = 256
_MOST_CELLS_ALONE = 640
_LEAST = 4
#: The first mesh takes at most this share of the most unknowns, to the power of the dimension.
_FIRST = 0.4

#: The steps, the cells on each lateral axis, and the cells across each layer.
Counts = tuple[int, ...]


class Meshes:
    def __init__(self, problem: Problem) -> None:
        self._problem, dimension, layers = problem, problem.dimension, len(problem.layers)
        general = problem.splines == "open" and problem.degree > 2
        self._most = MOST_LAYERED_UNKNOWNS if problem.layered or general else MOST_UNKNOWNS
        if general and dimension > 1:
            self._most = MOST_COUPLED_UNKNOWNS
        dense = _MOST_DENSE_CELLS if dimension > 1 else _MOST_CELLS_ALONE
        cells = dense if general else _MOST_CELLS
        self.limits = np.array([MOST_STEPS] + [cells] * (dimension - 1) + [dense if layers > 1 else cells] * layers)
        self.least = np.array([_LEAST] * dimension + [1 if layers > 1 else _LEAST] * layers)
        # Functions in each direction beyond one per cell, at most.
        self._extra = np.array([problem.degree - 2] + [problem.degree - 2 if general else 1] * dimension)
        self._extra[-1] += (problem.degree - 2) * (layers - 1)

    def problem(self, problem: Problem, counts: Counts) -> Problem:
        """The problem on this mesh."""
        if not problem.layered:
            return problem.with_mesh(counts[1:], counts[0])
        lateral = zip(problem.size[:-1], counts[1:], strict=False)
        layers = zip(problem.layers, counts[problem.dimension :], strict=True)
        depth = np.concatenate([[0.0], *(np.linspace(la.start, la.stop, cells + 1)[1:] for la, cells in layers)])
        knots = [*(np.linspace(0.0, length, cells + 1) for length, cells in lateral), depth]
        return problem.with_mesh(knots=[own.tolist() for own in knots], steps=counts[0])

    def costs(self, counts: Counts) -> Array:
        """The relative growth of the unknowns for a relative growth of each count."""
        across = np.array(counts[self._problem.dimension :])
        return np.append(np.ones(self._problem.dimension), across / across.sum())

    def fit(self, wanted: Array) -> Counts:
        """Whole numbers within the limits, scaled down together until the mesh can be trained."""
        wanted, across = np.minimum(wanted, self.limits), slice(self._problem.dimension, None)
        while self._whole(wanted)[across].sum() > self.limits[-1]:
            wanted[across] *= 0.99
        while not self._fits(self._whole(wanted), 1.0):
            wanted = 0.99 * wanted
        return tuple(map(int, self._whole(wanted)))

    def first(self, content: SpectralContent) -> Counts:
        """Each part of each term's spectrum gets the cells per wavelength that its share needs."""
        problem, dimension = self._problem, self._problem.dimension
        low, high = np.array([(layer.low, layer.high) for layer in problem.layers]).T
        lengths = np.array([problem.duration, *problem.size[:-1], *(la.stop - la.start for la in problem.layers)])
        wanted = np.zeros(len(lengths))
        for share in np.geomspace(0.5, min(problem.accuracy / 2, 0.1), 8):
            frequency, lateral, across = content.tops(share, low, high)
            # The wave has degree - 2, so a sine with θ radians per cell has the error (θ / (2π - θ))^(degree - 1).
            # In a long run that is amplified, because the test function grows with the radians that are left.
            allowed = min(problem.accuracy / 2 / share, 0.4) / np.clip(frequency * problem.duration / 4, 1.0, 1e4)
            ratio = allowed ** (1 / (problem.degree - 1))
            wanted = np.maximum(
                wanted, lengths * np.hstack([frequency, lateral, across]) * (1 + 1 / ratio) / (2 * np.pi)
            )
        # If that is too much, all directions stop at the same frequency.
        crossings = lengths / np.hstack([1.0, np.full(dimension - 1, low.min()), low])
        rate = float(np.max(self.limits / crossings))
        while True:
            counts = self._whole(np.minimum(wanted, rate * crossings))
            within = np.all(counts <= self.limits) and counts[dimension:].sum() <= self.limits[-1]
            if within and self._fits(counts, _FIRST**dimension):
                return tuple(map(int, counts))
            rate *= 0.95

    def _whole(self, wanted: Array) -> Array:
        return np.maximum(np.ceil(wanted - 1e-6), self.least)

    def _fits(self, counts: Array, share: float) -> bool:
        dimension = self._problem.dimension
        sizes = np.append(counts[:dimension], counts[dimension:].sum()) + self._extra
        fits = sizes.prod() <= share * self._most and sizes[1:].prod() <= MOST_WIDTH / 2**dimension
        return bool(fits or np.all(counts == self.least))
