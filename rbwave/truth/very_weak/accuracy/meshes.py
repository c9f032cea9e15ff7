"""These are the meshes that a search may choose from, and the one that the data's spectrum suggests."""

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.problem import Problem
from rbwave.truth.accuracy.content import SpectralContent
from rbwave.truth.very_weak.accuracy.nested_mesh import MAX_WIDTH

#: This many unknowns can still be trained: with sine modes on all axes, with layers, and with none.
MAX_UNKNOWNS = 2e7
MAX_LAYERED_UNKNOWNS = 1.5e6
MAX_COUPLED_UNKNOWNS = 1.5e5
MAX_STEPS = 1024
_MAX_CELLS = 2048
# An axis without sine modes may have this many cells: beside other axes, and alone.
_MAX_DENSE_CELLS = 256
_MAX_DENSE_CELLS_1D = 640
_MIN_COUNT = 4
#: The first mesh takes at most this fraction of the maximum unknowns, to the power of the dimension.
_FIRST_FRACTION = 0.4

#: These are the steps, the cells on each lateral axis, and the cells across each layer.
Counts = tuple[int, ...]


class Meshes:
    """This knows the limits of a problem's meshes, and converts between `Counts` and problems."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        dimension = problem.dimension
        layers = len(problem.layers)
        general = problem.splines == "open" and problem.degree > 2
        self._max_unknowns = MAX_LAYERED_UNKNOWNS if problem.layered or general else MAX_UNKNOWNS
        if general and dimension > 1:
            self._max_unknowns = MAX_COUPLED_UNKNOWNS
        dense = _MAX_DENSE_CELLS if dimension > 1 else _MAX_DENSE_CELLS_1D
        cells = dense if general else _MAX_CELLS
        self.limits = np.array([MAX_STEPS] + [cells] * (dimension - 1) + [dense if layers > 1 else cells] * layers)
        self.minimum = np.array([_MIN_COUNT] * dimension + [1 if layers > 1 else _MIN_COUNT] * layers)
        # Each direction has at most this many functions beyond one per cell.
        self._extra = np.array([problem.degree - 2] + [problem.degree - 2 if general else 1] * dimension)
        self._extra[-1] += (problem.degree - 2) * (layers - 1)

    def discretized(self, problem: Problem, counts: Counts) -> Problem:
        """Return the problem on this mesh."""
        if not problem.layered:
            return problem.with_mesh(counts[1:], counts[0])
        lateral = zip(problem.size[:-1], counts[1:], strict=False)
        layers = zip(problem.layers, counts[problem.dimension :], strict=True)
        depth = np.concatenate(
            [[0.0], *(np.linspace(layer.start, layer.stop, cells + 1)[1:] for layer, cells in layers)]
        )
        knots = [*(np.linspace(0.0, length, cells + 1) for length, cells in lateral), depth]
        return problem.with_mesh(knots=[axis.tolist() for axis in knots], steps=counts[0])

    def costs(self, counts: Counts) -> Array:
        """Return the relative growth of the unknowns for a relative growth of each count."""
        across = np.array(counts[self._problem.dimension :])
        return np.append(np.ones(self._problem.dimension), across / across.sum())

    def fit(self, wanted: Array) -> Counts:
        """Return whole numbers within the limits, scaled down together until the mesh can be trained."""
        wanted = np.minimum(wanted, self.limits)
        across = slice(self._problem.dimension, None)
        while self._rounded(wanted)[across].sum() > self.limits[-1]:
            wanted[across] *= 0.99
        while not self._fits(self._rounded(wanted), 1.0):
            wanted = 0.99 * wanted
        return tuple(map(int, self._rounded(wanted)))

    def first(self, content: SpectralContent) -> Counts:
        """Return the mesh that gives each part of each term's spectrum the cells per wavelength that it needs."""
        problem = self._problem
        dimension = self._problem.dimension
        low, high = np.array([(layer.low, layer.high) for layer in problem.layers]).T
        lengths = np.array(
            [problem.duration, *problem.size[:-1], *(layer.stop - layer.start for layer in problem.layers)]
        )
        wanted = np.zeros(len(lengths))
        for fraction in np.geomspace(0.5, min(problem.accuracy / 2, 0.1), 8):
            frequency, lateral, across = content.tops(fraction, low, high)
            # The wave has degree - 2, so a sine with θ radians per cell has the error (θ / (2π - θ))^(degree - 1).
            # In a long run that is amplified, because the test function grows with the radians that are left.
            allowed = min(problem.accuracy / 2 / fraction, 0.4) / np.clip(frequency * problem.duration / 4, 1.0, 1e4)
            ratio = allowed ** (1 / (problem.degree - 1))
            radians = lengths * np.hstack([frequency, lateral, across])
            wanted = np.maximum(wanted, radians * (1 + 1 / ratio) / (2 * np.pi))
        # If that is too much, all directions stop at the same frequency.
        crossings = lengths / np.hstack([1.0, np.full(dimension - 1, low.min()), low])
        rate = float(np.max(self.limits / crossings))
        while True:
            counts = self._rounded(np.minimum(wanted, rate * crossings))
            within = np.all(counts <= self.limits) and counts[dimension:].sum() <= self.limits[-1]
            if within and self._fits(counts, _FIRST_FRACTION**dimension):
                return tuple(map(int, counts))
            rate *= 0.95

    def _rounded(self, wanted: Array) -> Array:
        return np.maximum(np.ceil(wanted - 1e-6), self.minimum)

    def _fits(self, counts: Array, fraction: float) -> bool:
        dimension = self._problem.dimension
        sizes = np.append(counts[:dimension], counts[dimension:].sum()) + self._extra
        fits = sizes.prod() <= fraction * self._max_unknowns and sizes[1:].prod() <= MAX_WIDTH / 2**dimension
        return bool(fits or np.all(counts == self.minimum))
