"""A greedy works on a small random sketch of the vectors, or on the vectors themselves."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array
from rbwave.truth.stepping.residual import Residual
from rbwave.truth.stepping.snapshot_store import Snapshots

#: A sketch of size 1 first shrinks space, so that about this many entries are left in space and time.
_INTERMEDIATE_ENTRIES = 2**18
#: Then it shrinks all of those to this many.
_SKETCH_ENTRIES = 6144


def _count_sketch(size: int, buckets: int, random: np.random.Generator) -> sp.csc_array:
    """Return a CountSketch, which adds each entry with a random sign to a bucket. It is exact if there is room."""
    entries = random.choice([-1.0, 1.0], size), random.permutation(size) % buckets, np.arange(size + 1)
    return sp.csc_array(entries, shape=(min(size, buckets), size))


class SketchedVectors:
    """A vector here stacks the sketches of a solution and of each term's image of it."""

    modes = np.arange(1)
    trust = 0.8
    pass_cost = 0.7

    def __init__(self, residual: Residual, snapshots: Snapshots, sketch_size: int) -> None:
        self._residual = residual
        self._snapshots = snapshots
        random = np.random.default_rng(sketch_size)
        rows, width = residual.system.shape
        buckets = int(np.clip(_INTERMEDIATE_ENTRIES // rows, 128, 2048))
        self._space = _count_sketch(width, sketch_size * buckets, random).tocsr()
        self._all = _count_sketch(rows * self._space.shape[0], sketch_size * _SKETCH_ENTRIES, random)
        self._terms = [[None, self._space @ sp.diags_array(residual.roots / residual.system.scale), None]]
        for parts in residual.terms:
            self._terms.append([None if matrix is None else self._space @ matrix for matrix in parts])
        #: This is the wave's squared norm over the sketch's, at the first snapshot.
        self._ratio = 0.0

    def snapshot(self, point: Array, accuracy: float) -> tuple[Array, float]:
        vector = self._snapshots.solve(point, accuracy)
        sketches = np.array([self._all @ image.ravel() for image in self._residual.images(self._terms, vector)])
        norm = self._residual.system.norm(vector)
        if not self._ratio and 0 < norm < np.inf:
            self._ratio = float(np.linalg.norm(sketches[0] / norm)) ** -2
        return sketches, norm

    def product(self, vector: Array) -> Array:
        return np.pad(vector[:1], ((0, len(vector) - 1), (0, 0)))

    def gram(self, vector: Array) -> Array:
        return self._ratio * self.product(vector)

    def loads(self) -> Array:
        sketched_in_space = (time @ (self._space @ space.T).T for time, space in self._residual.loads)
        return np.array([self._all @ load.ravel() for load in sketched_in_space])

    def images(self, vector: Array) -> Iterable[Array]:
        return vector[1:]

    def whiten(self, functionals: Array) -> Array:
        return functionals


class WholeVectors:
    """This `ExactWorkspace` holds whole solutions. Its loads and images come whitened."""

    modes = np.arange(1)
    trust = 0.9
    pass_cost = 0.0
    unreached = np.empty((0, 0))

    def __init__(self, residual: Residual) -> None:
        self._residual = residual
        self._system = residual.system

    def snapshot(self, point: Array, accuracy: float) -> tuple[Array, float]:
        vector = self._residual.equation.solve(point, accuracy)
        return vector, self._system.norm(vector)

    def product(self, vector: Array) -> Array:
        return vector @ self._residual.product

    def gram(self, vector: Array) -> Array:
        return (self._system.gram @ vector.T).T / self._system.scale

    def loads(self) -> Array:
        return np.array([time @ space for time, space in self._residual.loads])

    def images(self, vector: Array) -> Iterable[Array]:
        return self._residual.images(self._residual.terms, vector)

    def whiten(self, functionals: Array) -> Array:
        return functionals

    def enter(self, column: Array) -> Array:
        return column.reshape(self._system.shape)

    def leave(self, vector: Array) -> Array:
        return vector.ravel()

    def observe(self, vector: Array) -> Array:
        return self._system.time.to_splines(self._system.observe(vector)).T[None]
