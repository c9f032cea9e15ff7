"""The wave of a problem without a geometry: the values of its unknowns."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import PathLike, atomic_path
from rbwave.output.views.view import Note, WaveView


class State(WaveView):
    """The vector u(t) at one set of parameters. Its files carry the ``note``."""

    def __init__(self, wave: Any, note: Note = "") -> None:
        self._wave, self._problem, self._told = wave, wave.problem, note

    def __repr__(self) -> str:
        values = "".join(f", {name} = {value:g}" for name, value in self._wave.parameters.items())
        return f"<rbwave state: {self._problem.data.rows:,} unknowns{values}>"

    def state(self, times: ArrayLike | None = None) -> Array:
        """The values (time, unknown), by default at the recording's samples."""
        moments = self._samples() if times is None else self._times(times)
        self._require_memory(len(moments) * self._problem.data.rows)
        return self._wave.state(moments)

    def save(self, path: PathLike, *, times: ArrayLike | None = None) -> None:
        """Write ``t`` and ``u`` (time, unknown) to a .npz file."""
        if Path(path).suffix.lower() != ".npz":
            raise InputError(f"{path}: matrices have no geometry to draw on; save the state as .npz")
        moments, point = self._samples() if times is None else self._times(times), self._wave.parameters
        arrays: dict[str, Any] = {"t": moments, "u": self.state(moments), "note": self._note}
        with atomic_path(Path(path)) as temporary, temporary.open("wb") as stream:
            np.savez(stream, parameter_names=np.array([*point], str), parameter_values=[*point.values()], **arrays)

    def _samples(self) -> Array:
        return np.linspace(0.0, self._problem.duration, self._problem.samples)
