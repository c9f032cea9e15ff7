"""Snapshots are kept so that they can be read a few steps at a time. Beyond a budget they go to temporary files."""

import errno
import tempfile
import threading
import weakref
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from rbwave.arrays import Array, slices
from rbwave.errors import InputError
from rbwave.progress import track
from rbwave.truth.results import SnapshotPlan
from rbwave.truth.stepping.equation import Equation

_MAX_NUMBERS_IN_MEMORY = 2**26
#: A block of steps holds about this many numbers of all snapshots together, or one step if that is more.
_BLOCK_NUMBERS = 2**23


class _Spooled:
    """This keeps an array (row, column) in a file that has no name, so that nothing is left behind."""

    def __init__(self, array: Array) -> None:
        self._width = array.shape[1]
        self._lock = threading.Lock()
        try:
            self._file: IO[bytes] = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            self._file.write(np.ascontiguousarray(array).data)
            self._file.flush()
        except OSError as error:
            cause = "is full" if error.errno == errno.ENOSPC else f"cannot be written ({error.strerror})"
            raise InputError(
                f"the folder for temporary files {cause}, and each snapshot needs {array.nbytes / 1e9:.2g} GB there; "
                "set TMPDIR to a folder with more room"
            ) from None

    def __getitem__(self, rows: slice) -> Array:
        result = np.empty((rows.stop - rows.start, self._width))
        with self._lock:
            self._file.seek(8 * rows.start * self._width)
            self._file.readinto(result.data)  # type: ignore[attr-defined]
        return result


class Snapshots:
    """This store solves at each point only once. Threads may share it."""

    def __init__(self, equation: Equation) -> None:
        self._equation = equation
        self._kept: dict[tuple[bytes, float], Array | _Spooled] = {}

    def solve(self, point: Array, accuracy: float) -> Array:
        """Return the whole solution at a point, and keep it."""
        key = np.asarray(point, dtype=float).tobytes(), accuracy
        if key in self._kept:
            return self._kept[key][0 : self._equation.shape[0]]
        vector = self._equation.solve(point, accuracy)
        in_memory = sum(snapshot.size for snapshot in list(self._kept.values()) if isinstance(snapshot, np.ndarray))
        self._kept[key] = vector if in_memory + vector.size <= _MAX_NUMBERS_IN_MEMORY else _Spooled(vector)
        return vector

    def clear(self) -> None:
        self._kept = {}

    def blocks(self, count: int) -> list[slice]:
        """Split the rows into blocks of whole steps, each of which fits in memory for ``count`` snapshots."""
        rows, width = self._equation.shape
        order = self._equation.time.order
        return slices(rows, order * max(1, _BLOCK_NUMBERS // (order * width * count)))

    def kept(self, points: Array, accuracy: float) -> list[Any]:
        """Return the solutions at these points. Each gives its rows for a slice with both ends."""
        keys = [(np.asarray(point, dtype=float).tobytes(), accuracy) for point in points]
        missing = [point for point, key in zip(points, keys, strict=True) if key not in self._kept]
        for point in track(missing, "Solving the truth model", len(missing)):
            self.solve(point, accuracy)
        return [self._kept[key] for key in keys]

    def combined(self, plan: SnapshotPlan, combination: Array) -> Iterator[tuple[slice, Array]]:
        """Yield each block's rows, and there the combinations (snapshot, vector) as (row, unknown, vector)."""
        kept = self.kept(plan.points, plan.accuracy)
        for rows in self.blocks(len(kept)):
            stacked = np.empty((len(kept), rows.stop - rows.start, self._equation.shape[1]))
            for part, snapshot in zip(stacked, kept, strict=True):
                part[:] = snapshot[rows]
            yield rows, np.tensordot(stacked, combination, (0, 0))
