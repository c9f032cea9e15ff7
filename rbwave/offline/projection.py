"""A basis that is held in memory and grows one vector at a time, with its `Sums` kept up to date."""

import numpy as np

from rbwave.arrays import Array
from rbwave.machine import require_memory
from rbwave.offline.sums import Reduction, Sums, observe
from rbwave.truth.very_weak.frame import Frame
from rbwave.truth.very_weak.receivers import Receivers

#: A vector whose new part is smaller than this share of it brings only round-off.
_DEPENDENT = 2e-14


class _Rows:
    """A matrix that grows by rows, in slabs, so that nothing is copied."""

    def __init__(self, width: int) -> None:
        self.width, self.count = width, 0
        self._slabs: list[Array] = []
        self._height = int(np.clip(2**24 // width, 4, 256))

    def append(self, row: Array) -> None:
        if self.count % self._height == 0:
            require_memory((self.count + self._height) * self.width * 1.3, "the basis", "use a coarser mesh")
            self._slabs.append(np.empty((self._height, self.width)))
        self._slabs[-1][self.count % self._height] = row
        self.count += 1

    def _filled(self) -> list[tuple[slice, Array]]:
        starts = range(0, self.count, self._height)
        return [
            (slice(at, at + self._height), slab[: self.count - at])
            for at, slab in zip(starts, self._slabs, strict=True)
        ]

    def inner(self, others: Array) -> Array:
        """The products (other, row) with the rows of ``others``."""
        products = np.empty((len(others), self.count))
        for rows, slab in self._filled():
            products[:, rows] = (slab @ others.T).T
        return products

    def combine(self, weights: Array) -> Array:
        """``weights`` (other, row) times the matrix."""
        total = np.zeros((len(weights), self.width))
        for rows, slab in self._filled():
            total += weights[:, rows] @ slab
        return total


class Projection:
    """The basis is orthonormal in X. Vectors are in the coordinates of ``frame``."""

    def __init__(self, frame: Frame, accuracy: float, receivers: Receivers | None = None) -> None:
        self.frame, self.accuracy, self._receivers = frame, accuracy, receivers
        loads = frame.loads()
        self._loads = loads.reshape(len(loads), -1)
        self._basis, self._directions = _Rows(loads[0].size), _Rows(loads[0].size)
        self._operator = np.zeros((len(frame.medium.operator_terms), 0, 0))
        self._load, self._residual = np.zeros((len(loads), 0)), np.zeros((0, 0))
        self._outputs = np.zeros((len(frame.medium.wave_terms), len(receivers or ()), frame.block.time.size, 0))
        self._combination = np.zeros((0, 0))
        self._extend_residual(frame.whiten(loads).reshape(len(loads), -1))

    def __len__(self) -> int:
        return self._basis.count

    def vectors(self, coefficients: Array) -> Array:
        """The vectors (vector, time, width) with these coefficients (vector, basis)."""
        return self._basis.combine(coefficients).reshape(-1, *self.frame.block.shape)

    def append(self, vector: Array) -> Array:
        """Add a vector unless it is in the span already, and return its coefficients."""
        frame, coefficients = self.frame, np.zeros(len(self))
        first = length = np.linalg.norm(frame.colour(vector))
        for _ in range(4):
            step = self._basis.inner(frame.apply_product(vector).reshape(1, -1))
            vector, coefficients = vector - self.vectors(step)[0], coefficients + step[0]
            previous, length = length, np.linalg.norm(frame.colour(vector))
            if length > 0.5 * previous:
                break
        if not length > _DEPENDENT * first:
            return coefficients
        vector = vector / length
        self._basis.append(vector.ravel())
        self._combination = np.pad(self._combination, (0, 1))
        self._combination[:, -1] = np.append(-self._combination[:-1, :-1] @ coefficients, 1.0) / length

        images = np.array(list(frame.terms(vector)))
        self._operator = np.pad(self._operator, ((0, 0), (0, 1), (0, 1)))
        self._operator[:, -1] = self._operator[:, :, -1] = self._basis.inner(images.reshape(len(images), -1))
        self._load = np.column_stack([self._load, self._loads @ vector.ravel()])
        self._extend_residual(frame.whiten(images).reshape(len(images), -1))
        seen = (
            observe(frame, self._receivers, vector[None])
            if self._receivers
            else np.zeros((*self._outputs.shape[:3], 1))
        )
        self._outputs = np.concatenate([self._outputs, seen], axis=3)
        return np.append(coefficients, length)

    def _extend_residual(self, columns: Array) -> None:
        """Block Gram-Schmidt, twice. ``columns`` has one of the residual's parts in each row."""
        old = self._directions.inner(columns)
        once, scales = np.linalg.qr((columns - self._directions.combine(old)).T)
        again = self._directions.inner(once.T)
        twice, lengths, mixing = np.linalg.svd(once - self._directions.combine(again).T, full_matrices=False)
        # A direction that the second pass shortened this much was only round-off of the first.
        kept = lengths > 0.5
        rotation, new = np.linalg.qr((lengths[:, None] * mixing)[kept] @ scales)
        for direction in (twice[:, kept] @ rotation).T:
            self._directions.append(direction)
        self._residual = np.pad(self._residual, ((0, len(new)), (0, len(columns))))
        self._residual[:, -len(columns) :] = np.vstack([old.T + again.T @ scales, new])

    def reduction(self) -> Reduction:
        """Its combination is in terms of the appended vectors, which should have norm about 1."""
        sums = Sums(self._operator, self._load, self._residual, np.eye(len(self)), self._outputs)
        return Reduction.start(self.frame.medium, self.frame.block.time, sums, self._combination, self.accuracy)
