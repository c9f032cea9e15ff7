"""The view of a wave without a geometry, whose values are those of its unknowns."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import PathLike, atomic_path
from rbwave.output.views.view import WaveView


class State(WaveView):
    """A state is the vector u(t) of a `MatrixProblem` at one parameter point.

    It comes from ``Solution.field`` or ``Model.field``. If the time steps are too coarse, its files say so.

    Examples
    --------
    >>> state = rbwave.solve(problem, young=1.0).field
    >>> u = state.state([0.0, 0.5])
    """

    def __repr__(self) -> str:
        values = "".join(f", {name} = {value:g}" for name, value in self._solution.parameters.items())
        return f"<rbwave state: {self._solution.problem.data.rows:,} unknowns{values}>"

    def state(self, times: ArrayLike | None = None) -> Array:
        """Evaluate all unknowns.

        Parameters
        ----------
        times : float or array_like, optional
            Times from 0 to the duration. The default is the recording's samples.

        Returns
        -------
        numpy.ndarray
            The values (time, unknown), numbered as in the given matrices. Fixed unknowns are zero.

        Raises
        ------
        InputError
            If a time lies outside the duration, or the result does not fit in memory.
        """
        instants = self._times_or_samples(times)
        self._require_memory(len(instants) * self._wave.problem.data.rows)
        return self._wave.state(instants)

    def save(self, path: PathLike, *, times: ArrayLike | None = None) -> None:
        """Write ``t``, ``u`` (time, unknown), ``parameter_names``, ``parameter_values`` and ``note``.

        Parameters
        ----------
        path : str or path-like
            A ``.npz`` file.
        times : float or array_like, optional
            As for `state`.

        Raises
        ------
        InputError
            If the extension is another, the file cannot be written, or `state` refuses the times.
        """
        if Path(path).suffix.lower() != ".npz":
            raise InputError(f"{path}: matrices have no geometry to draw on; save the state as .npz")
        instants = self._times_or_samples(times)
        point = self._wave.parameters
        arrays: dict[str, Any] = {"t": instants, "u": self.state(instants), "note": self._note}
        with atomic_path(path) as temporary, temporary.open("wb") as stream:
            np.savez(stream, parameter_names=np.array([*point], str), parameter_values=[*point.values()], **arrays)

    def _times_or_samples(self, times: ArrayLike | None) -> Array:
        return np.linspace(0.0, self._duration, self._wave.problem.samples) if times is None else self._times(times)
