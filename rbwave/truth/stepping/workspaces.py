"""Workspaces for a greedy: a small random sketch of the vectors, or the vectors themselves."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array
from rbwave.truth.stepping.residual import Residual
from rbwave.truth.stepping.snapshot_store import Snapshots

#: A sketch shrinks space first, so that about this many entries are left, and then all of them to the second figure.
_HALFWAY, _IN_ALL = 2**18, 6144


def _count_sketch(size: int, most: int, random: np.random.Generator) -> sp.csc_array:
    """Adds each entry, with a random sign, to one of ``most``. That about keeps norms, and exactly if there is room."""
    entries = random.choice([-1.0, 1.0], size), random.permutation(size) % most, np.arange(size + 1)
    return sp.csc_array(entries, shape=(min(size, most), size))


class SketchedVectors:
    """A vector here stacks the sketches of a solution and of each term's image of it."""

    modes, trust, pass_cost = np.arange(1), 0.8, 0.7

    def __init__(self, residual: Residual, snapshots: Snapshots, sketch_size: int) -> None:
        self._residual, self._snapshots, random = residual, snapshots, np.random.default_rng(sketch_size)
        rows, width = residual.equation.shape
        self._space = _count_sketch(width, sketch_size * int(np.clip(_HALFWAY // rows, 128, 2048)), random).tocsr()
        self._all = _count_sketch(rows * self._space.shape[0], sketch_size * _IN_ALL, random)
        plain = self._space @ sp.diags_array(residual.roots / residual.equation.system.scale)
        self._terms = [[None, plain, None]] + [
            [m if m is None else self._space @ m for m in each] for each in residual.terms
        ]
        #: The wave's squared norm over the sketch's, at the first snapshot.
        self._ratio = 0.0

    def snapshot(self, point: Array, accuracy: float) -> tuple[Array, float]:
        vector = self._snapshots.solve(point, accuracy)
        sketches = np.array([self._all @ image.ravel() for image in self._residual.images(self._terms, vector)])
        norm = self._residual.equation.norm(vector)
        if not self._ratio and 0 < norm < np.inf:
            self._ratio = float(np.linalg.norm(sketches[0] / norm)) ** -2
        return sketches, norm

    def product(self, vector: Array) -> Array:
        return np.pad(vector[:1], ((0, len(vector) - 1), (0, 0)))

    def gram(self, vector: Array) -> Array:
        return self._ratio * self.product(vector)

    def loads(self) -> Array:
        return np.array(
            [self._all @ (time @ (self._space @ space.T).T).ravel() for time, space in self._residual.loads]
        )

    def images(self, vector: Array) -> Iterable[Array]:
        return vector[1:]

    def whiten(self, functionals: Array) -> Array:
        return functionals


class WholeVectors:
    """Loads and images come whitened."""

    modes, trust, pass_cost = np.arange(1), 0.9, 0.0

    def __init__(self, residual: Residual) -> None:
        self._residual, self._equation, self.unreached = residual, residual.equation, np.empty((0, 0))

    def snapshot(self, point: Array, accuracy: float) -> tuple[Array, float]:
        vector = self._equation.solve(point, accuracy)
        return vector, self._equation.norm(vector)

    def product(self, vector: Array) -> Array:
        return vector @ self._residual.product

    def gram(self, vector: Array) -> Array:
        return (self._equation.system.gram @ vector.T).T / self._equation.system.scale

    def loads(self) -> Array:
        return np.array([time @ space for time, space in self._residual.loads])

    def images(self, vector: Array) -> Iterable[Array]:
        return self._residual.images(self._residual.terms, vector)

    def whiten(self, functionals: Array) -> Array:
        return functionals

    def enter(self, column: Array) -> Array:
        return column.reshape(self._equation.shape)

    def leave(self, vector: Array) -> Array:
        return vector.ravel()

    def observe(self, vector: Array) -> Array:
        return self._equation.time.to_splines(self._equation.observe(vector)).T[None]
