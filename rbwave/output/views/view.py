"""What all views of a wave share: its note, and the checks of coordinates and times."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.machine import require_memory
from rbwave.problem.protocol import WaveProblem

#: A coordinate may miss the domain by this fraction of its length, as a rounded end point does.
_SLACK = 1e-12
#: A note is a warning, or a function that computes it once a picture or a file needs it.
Note = str | Callable[[], str]


class WaveView:
    """This is the base of the objects through which users evaluate and save a wave."""

    def __init__(self, problem: WaveProblem, note: Note) -> None:
        self._label = problem.label
        self._duration = problem.duration
        self._note_source = note

    @property
    def _note(self) -> str:
        return self._note_source() if callable(self._note_source) else self._note_source

    def _require_memory(self, numbers: int) -> None:
        require_memory(numbers, f"{self._label}: the field", "ask for fewer points or times at once")

    def _numbers(self, values: Any, name: str) -> Array:
        try:
            array = np.asarray(values)
        except ValueError:
            array = np.array(None)
        if array.dtype.kind not in "iuf":
            raise InputError(f"{self._label}: {name} must be a number or an array of numbers")
        return array.astype(float, copy=False)

    def _coordinates(self, values: Any, name: str, length: float) -> Array:
        """Return a flat array of values from 0 to ``length``."""
        array = np.atleast_1d(self._numbers(values, name))
        if array.ndim != 1:
            raise InputError(f"{self._label}: {name} has the shape {array.shape}; give a number or a flat array")
        outside = ~((array >= -_SLACK * length) & (array <= (1 + _SLACK) * length))
        if outside.any():
            raise InputError(
                f"{self._label}: {name} = {float(array[outside][0])!r} is outside the domain; "
                f"give values from 0 to {length!r}, in the problem's units"
            )
        return np.clip(array, 0.0, length)

    def _times(self, times: ArrayLike) -> Array:
        return self._coordinates(times, "t", self._duration)
