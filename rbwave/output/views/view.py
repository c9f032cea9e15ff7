"""What all views of a wave share: its note, and the checks of coordinates and times."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rbwave.arrays import Array
from rbwave.errors import InputError, suggest
from rbwave.machine import require_memory
from rbwave.problem.protocol import WaveProblem
from rbwave.truth.waves import of_shot

#: A coordinate may miss the domain by this fraction of its length, as a rounded end point does.
_SLACK = 1e-12
#: A note is a warning, or a function that computes it once a picture or a file needs it.
Note = str | Callable[[], str]


def check_shot(problem: WaveProblem, shot: str | None) -> None:
    """Refuse a shot that the problem does not have, and refuse none if it has several."""
    shots = problem.shots
    if shot is None and len(shots) > 1:
        raise InputError(
            f"{problem.label}: a field shows one of the {len(shots)} shots; choose it, "
            f"as by --shot {shots[0]}, or in Python by field.shot({shots[0]!r})"
        )
    if shot is not None and shot not in shots:
        fix = suggest(str(shot), shots) if shots else "the problem has none, so leave it out"
        raise InputError(f"{problem.label}: unknown shot {shot!r}; {fix}")


class WaveView:
    """This is the base of the objects through which users evaluate and save a wave."""

    def __init__(self, wave: Any, note: Note = "", shot: str | None = None) -> None:
        self._solution = wave
        self._shot = shot
        self._label = wave.problem.label
        self._duration = wave.problem.duration
        self._note_source = note

    def shot(self, name: str) -> Self:
        """Choose one shot's wave. A problem with several shots has values, pictures and files only after that.

        Parameters
        ----------
        name : str
            The name of the shot.

        Returns
        -------
        Field or State
            The wave of that shot alone.

        Raises
        ------
        InputError
            If the problem has no such shot.
        """
        check_shot(self._solution.problem, name)
        return type(self)(self._solution, self._note_source, name)

    @cached_property
    def _wave(self) -> Any:
        check_shot(self._solution.problem, self._shot)
        return of_shot(self._solution, self._shot or "")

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
