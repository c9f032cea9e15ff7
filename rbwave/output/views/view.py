"""What the users' views of a wave share: the checks of places and times."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.machine import require_memory

#: A coordinate may miss the domain by this share of its length, as a rounded end point does.
_SLACK = 1e-12
#: A warning, or a function that gives it once a picture or a file needs it.
Note = str | Callable[[], str]


class WaveView:
    _problem: Any
    _told: Note

    @property
    def _note(self) -> str:
        return self._told() if callable(self._told) else self._told

    def _require_memory(self, numbers: int) -> None:
        require_memory(numbers, f"{self._problem.label}: the field", "ask for fewer points or times at once")

    def _numbers(self, values: Any, name: str) -> Array:
        try:
            array = np.asarray(values)
        except ValueError:
            array = np.array(None)
        if array.dtype.kind not in "iuf":
            raise InputError(f"{self._problem.label}: {name} must be a number or an array of numbers")
        return array.astype(float, copy=False)

    def _coordinates(self, values: Any, name: str, length: float) -> Array:
        array, label = np.atleast_1d(self._numbers(values, name)), self._problem.label
        if array.ndim != 1:
            raise InputError(f"{label}: {name} has the shape {array.shape}; give a number or a flat array")
        outside = ~((array >= -_SLACK * length) & (array <= (1 + _SLACK) * length))
        if outside.any():
            raise InputError(
                f"{label}: {name} = {float(array[outside][0])!r} is outside the domain; "
                f"give values from 0 to {length!r}, in the problem's units"
            )
        return np.clip(array, 0.0, length)

    def _times(self, times: ArrayLike) -> Array:
        return self._coordinates(times, "t", self._problem.duration)

    def _series(self, times: ArrayLike | None) -> Array | None:
        """The times of a picture or a file."""
        if times is None:
            return None
        moments = self._times(times)
        if not len(moments) or (np.diff(moments) <= 0).any():
            raise InputError(f"{self._problem.label}: times is empty or not increasing; give each once, in order")
        return moments
