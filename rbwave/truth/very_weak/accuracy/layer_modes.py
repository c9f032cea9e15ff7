"""A layered box has modes that are sines on the lateral axes, and computed eigenfunctions across the layers.

The splines across the layers depend on the highest frequency that is wanted, and not on any truth model's mesh.
"""

import math
import operator
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from rbwave.arrays import EPSILON, Array
from rbwave.machine import parallel_map, serial_blas
from rbwave.problem.geometry.shapes import Shape
from rbwave.problem.problem import Problem
from rbwave.truth.quadrature.loads import integrate_gaussian, integrate_shape
from rbwave.truth.quadrature.separable import gaussian_mass
from rbwave.truth.quadrature.splines import Splines, open_splines
from rbwave.truth.quadrature.tensors import along_each, outer_sum
from rbwave.truth.very_weak.accuracy.box_modes import SineAxis, averages
from rbwave.truth.very_weak.spaces.spline_spaces import layer_windows

_DEGREE = 8
#: A cell spans this many radians at the highest frequency. At 0.6 of it, the frequencies have eight digits.
_ANGLE = 0.75 * np.pi
#: A lateral mode with less than this fraction of each group's largest load is left out.
_UNLOADED = 1e-12


def _knots(problem: Problem, frequency: float, speeds: Array) -> Array:
    """Return the knots across the layers. Each interface is repeated, so that the splines are only C¹ there."""
    knots = [np.array([0.0, problem.size[-1]])]
    for layer, speed in zip(problem.layers, speeds, strict=True):
        cells = math.ceil((layer.stop - layer.start) * frequency / speed / _ANGLE - 1e-9)
        knots.append(np.linspace(layer.start, layer.stop, cells + 1)[1:-1])
        if layer.start > 0:
            knots.append(np.full(_DEGREE - 1, layer.start))
        # Beside a slower layer, a wave may die away within a fraction of a cell.
        depth = (layer.stop - layer.start) / max(cells, 2) / 2
        while problem.dimension > 1 and depth * frequency / speeds.min() > _ANGLE:
            inner = np.array([layer.start > 0, layer is not problem.layers[-1]])
            knots.append(np.array([layer.start + depth, layer.stop - depth])[inner])
            depth /= 2
    return np.sort(np.concatenate(knots))


def _splines(knots: Array, walls: tuple[str, str]) -> Splines:
    first, last = ("dirichlet" if wall == "dirichlet" else "free" for wall in walls)
    splines = open_splines(knots, _DEGREE, (first, last))
    if "dirichlet" in walls:
        return splines
    # The constant is one of the functions, so that it has no slope at all, however thin the box is.
    extraction = sp.hstack([sp.csr_array(np.ones((splines.size, 1))), splines.extraction[:, 1:]], format="csr")
    return replace(splines, extraction=extraction)


def layer_work(problem: Problem, groups: int, frequency: float, speeds: Array) -> float:
    """Return the cost of the modes at one set of speeds, in about nanoseconds. It limits the memory too."""
    lateral = [frequency / speeds.min() * length / np.pi + 1 for length in problem.size[:-1]]
    cells = sum(
        (layer.stop - layer.start) * frequency / c / _ANGLE for layer, c in zip(problem.layers, speeds, strict=True)
    )
    size = cells + _DEGREE * len(speeds)
    per_mode = size**2 * (size / 3 + 100) + 50 * size * groups * len(speeds)
    return math.prod(lateral) * per_mode + size**3 + 200 * max(lateral, default=0) ** 2


class LayerSpace:
    """This holds the splines and loads for the modes up to ``frequency``, at all speeds from ``slowest`` up."""

    def __init__(self, problem: Problem, groups: Sequence[Sequence[Shape]], frequency: float, slowest: Array) -> None:
        self.frequency = frequency
        cutoff = frequency / slowest.min()
        self.axes = [SineAxis(*axis, cutoff) for axis in zip(problem.size[:-1], problem.walls, strict=False)]
        self.splines = splines = _splines(_knots(problem, frequency, slowest), problem.walls[-1])
        windows = layer_windows(problem)
        self._masses = [splines.gram(0, 0, window) for window in windows]
        self.stiffness = splines.gram(1, 1).toarray()
        spaces = [*(axis.surrogate[0] for axis in self.axes), splines]
        squares = outer_sum(axis.wavenumbers**2 for axis in self.axes)

        def load(shapes: Sequence[Shape], window: tuple[float, float]) -> Array:
            total = np.asarray(sum(integrate_shape(shape, spaces, window) for shape in shapes))
            return along_each([axis.surrogate[1].T for axis in self.axes], total).reshape(-1, splines.size)

        loads = np.array([[load(shapes, window) for shapes in groups] for window in windows])
        sizes = np.abs(loads).max(axis=(0, 3))
        self.kept = (squares <= cutoff**2) & np.any(sizes > _UNLOADED * sizes.max(axis=1, keepdims=True), axis=0)
        #: The loads are (layer, group, lateral mode, spline), and each lateral mode has a squared wavenumber.
        self.loads = loads[:, :, self.kept]
        self.squares = squares[self.kept]

    def mass(self, weights: Array) -> Array:
        return reduce(operator.add, map(operator.mul, self._masses, weights)).toarray()

    def across(self, center: float, width: float) -> Array:
        """Return each spline's average under a Gaussian, or its value where the width is zero."""
        if not width:
            return self.splines.values(np.array([center])).toarray()[0]
        mass = gaussian_mass(center, width, (0.0, self.splines.length))
        return integrate_gaussian(center, width, self.splines) / mass


class LayerModes:
    """These modes act like `BoxModes`, orthonormal in the weighted L2. A wavenumber is that in the slowest layer."""

    def __init__(self, space: LayerSpace, speeds: Array) -> None:
        self._space = space
        self.cutoff = space.frequency / speeds.min()
        self.noise = 10 * EPSILON * float(space.stiffness.diagonal().max()) * space.splines.length
        weights = (speeds[0] / speeds) ** 2
        weighted = space.mass(weights)
        squares, inverse = np.unique(space.squares, return_inverse=True)
        top = (space.frequency / speeds[0]) ** 2
        shift = top / 16
        with serial_blas():
            # The largest eigenvalues of the inverse are wanted, and these keep their digits beside a thin layer.
            plain = space.mass(np.ones(len(speeds))) if space.axes else weighted
            masses, self._basis = scipy.linalg.eigh(plain, space.stiffness + shift * weighted)
            weighted = self._basis.T @ weighted @ self._basis

            def solve(square: float) -> tuple[Array, Array]:
                scales = 1 / np.sqrt(1 + square * masses)
                if space.axes:
                    values, vectors = np.linalg.eigh(scales[:, None] * weighted * scales)
                else:
                    values = masses
                    vectors = np.eye(len(masses))
                kept = values * (top + shift) >= 1
                values = values[kept]
                return np.maximum(1 / values - shift, 0.0), scales[:, None] * vectors[:, kept] / np.sqrt(values)

            solved = list(parallel_map(solve, squares))
        self._vectors = np.hstack([np.zeros((len(masses), 0)), *(solved[number][1] for number in inverse)])
        self._lateral = np.repeat(np.arange(len(inverse)), [len(solved[number][0]) for number in inverse])
        values = np.concatenate([np.zeros(0), *(solved[number][0] for number in inverse)])
        self.wavenumbers = np.sqrt(values) * (speeds[0] / speeds.min())
        loads = np.tensordot(weights, space.loads, 1) @ self._basis
        self.coefficients = np.array([np.einsum("ms,sm->m", load[self._lateral], self._vectors) for load in loads])

    def receiver_values(self, center: Array, widths: Array) -> Array:
        """Return what a receiver records of each mode."""
        space = self._space
        lateral = averages(space.axes, center, widths)[space.kept]
        return lateral[self._lateral] * (space.across(center[-1], widths[-1]) @ self._basis @ self._vectors)
