"""The view of a wave in a box: its values anywhere, pictures and files. Matplotlib is imported only to draw."""

import math
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import PathLike
from rbwave.output.field_files import WRITERS, frame_folder
from rbwave.output.saving import PICTURE_SUFFIXES, check_output_path
from rbwave.output.sketches.geometry_at_point import GeometryAtPoint
from rbwave.output.views.view import Note, WaveView
from rbwave.output.wave_sampling import on_grid, uniform_cell_count
from rbwave.problem.tables.schema import AXES
from rbwave.truth.waves import BoxWave

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: By dimension, a data file has so many grid intervals in each cell. In 3D it is then about as large as the solution.
_INTERVALS_PER_CELL = {1: 4, 2: 2, 3: 1}
_MIN_INTERVALS = 32


def check_field_path(path: PathLike) -> str:
    """Apply `check_output_path` to a field."""
    suffix = check_output_path(path, "a field", (*PICTURE_SUFFIXES, ".gif", *WRITERS))
    if suffix == ".pvd":
        frame_folder(Path(path))
    return suffix


class Field(WaveView):
    """A field is the wave u(t, x) at one parameter point.

    It comes from ``Solution.field`` or ``Model.field``. Coordinates and times are in the problem's units. If the mesh
    is too coarse, its pictures and files say so. A notebook displays it as snapshots. Of several shots,
    `shot` chooses one.

    Examples
    --------
    >>> field = rbwave.solve(problem, c=2000).field
    >>> u = field.at([[700.0, 450.0]], times=[0.2, 0.4])
    >>> field.save("wave.gif")
    """

    def __init__(self, wave: BoxWave, note: Note = "", shot: str | None = None) -> None:
        super().__init__(wave, note, shot)
        self._geometry = GeometryAtPoint.of(wave)

    def __repr__(self) -> str:
        values = self._geometry.speeds | self._geometry.problem.placement | dict(self._geometry.point)
        text = ", ".join(f"{name} = {value:g}" for name, value in values.items())
        return f"<rbwave field in {self._geometry.dimension}D: {text}>"

    def at(self, points: ArrayLike, times: ArrayLike) -> Array:
        """Evaluate the wave at scattered points.

        Parameters
        ----------
        points : array_like
            The coordinates (point, axis). One point, or the points of a 1D box, may be a flat array.
        times : float or array_like
            Times from 0 to the duration.

        Returns
        -------
        numpy.ndarray
            The values (time, point).

        Raises
        ------
        InputError
            If an array has another shape, a value lies outside the domain, or the result does not fit in memory.
        """
        dimension = self._geometry.dimension
        array = self._numbers(points, "points")
        if array.ndim < 2 and (dimension == 1 or array.size in (0, dimension)):
            array = array.reshape(-1, dimension)
        if array.ndim != 2 or array.shape[1] != dimension:
            axes = ", ".join(AXES[:dimension])
            raise InputError(f"{self._label}: points has the shape {array.shape}; give one row ({axes}) per point")
        inside = np.stack(list(map(self._coordinates, array.T, AXES, self._geometry.size)), axis=1)
        instants = self._times(times)
        shape = len(instants), len(inside)
        self._require_memory(math.prod(shape))
        return self._wave.at(instants, inside) if all(shape) else np.empty(shape)

    def grid(self, times: ArrayLike, x: ArrayLike, y: ArrayLike | None = None, z: ArrayLike | None = None) -> Array:
        """Evaluate the wave on a tensor grid, which is much faster than `at`.

        Parameters
        ----------
        times : float or array_like
            Times from 0 to the duration.
        x, y, z : float or array_like
            The coordinates along each axis that the box has. One number gives a slice.

        Returns
        -------
        numpy.ndarray
            The values (time, x[, y[, z]]).

        Raises
        ------
        InputError
            If the axes are not those of the box, a value lies outside the domain, or the result does not fit in memory.
        """
        dimension = self._geometry.dimension
        axes = (x, y, z)
        if any((axis is None) == (number < dimension) for number, axis in enumerate(axes)):
            raise InputError(f"{self._label}: the box is {dimension}D; call grid(times, {', '.join(AXES[:dimension])})")
        grid = list(map(self._coordinates, axes, AXES, self._geometry.size))
        instants = self._times(times)
        self._require_memory((len(instants) + 5) * math.prod(map(len, grid)))
        return on_grid(self._wave, instants, grid)

    def figure(self, times: ArrayLike | None = None) -> "Figure":
        """Draw snapshots: beside the x–t plane in 1D, of the whole box in 2D, and of three slices in 3D.

        Parameters
        ----------
        times : float or array_like, optional
            Up to 24 increasing times. The default is a few that are evenly spaced.

        Returns
        -------
        matplotlib.figure.Figure
            A figure that pyplot does not know of.

        Raises
        ------
        InputError
            If the times are too many, do not increase, or lie outside the duration.
        """
        from rbwave.output.pictures.wave_pictures import snapshot_figure

        return snapshot_figure(self._wave, self._increasing_times(times), note=self._note)

    def show(self, times: ArrayLike | None = None) -> "Figure":
        """Show the snapshots of `figure` through pyplot. Without a display nothing appears.

        Parameters
        ----------
        times : float or array_like, optional
            As for `figure`.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was shown.

        Raises
        ------
        InputError
            As for `figure`.
        """
        from rbwave.output.drawing import show_figure
        from rbwave.output.pictures.wave_pictures import snapshot_figure

        instants = self._increasing_times(times)
        return show_figure(lambda figure: snapshot_figure(self._wave, instants, figure, note=self._note))

    def _repr_png_(self) -> bytes:
        from rbwave.output.drawing import figure_bytes

        shots = self._solution.problem.shots
        shown = self.shot(shots[0]) if shots and self._shot is None else self
        return figure_bytes(shown.figure(), "png", dpi=100)

    def save(
        self, path: PathLike, *, times: ArrayLike | None = None, points: int | Sequence[int] | None = None
    ) -> None:
        """Write snapshots, a film or the values on a uniform grid that includes the walls.

        Parameters
        ----------
        path : str or path-like
            The extension chooses snapshots (.png, .svg, .pdf), a film (.gif) or data (.npz, .pvd, .vtk).
        times : float or array_like, optional
            Increasing times. By default a data file has about one for each unknown in time.
        points : int or sequence of int, optional
            The number of grid points of a data file, for all axes or for each. The default resolves the mesh.

        Raises
        ------
        InputError
            If the extension is unknown, the file cannot be written, or ``times`` or ``points`` does not suit it.
        """
        suffix = check_field_path(path)
        instants = self._increasing_times(times)
        if suffix in WRITERS:
            grid = self._uniform_grid(points)
            if instants is None:
                instants = np.linspace(0.0, self._duration, len(self._wave.time_breaks))
            WRITERS[suffix](Path(path), self._wave, instants, grid, self._note)
        elif points is not None:
            raise InputError(f"{path}: points= sets the grid of a data file, not of a picture; leave it out")
        elif suffix == ".gif":
            from rbwave.output.pictures.film import write_gif

            write_gif(path, self._wave, instants, self._note)
        else:
            from rbwave.output.drawing import save_figure

            save_figure(self.figure(instants), path)

    def _increasing_times(self, times: ArrayLike | None) -> Array | None:
        if times is None:
            return None
        instants = self._times(times)
        if not len(instants) or (np.diff(instants) <= 0).any():
            raise InputError(f"{self._label}: times is empty or not increasing; give each once, in order")
        return instants

    def _uniform_grid(self, points: Any) -> list[Array]:
        size = self._geometry.size
        if points is None:
            per_cell = _INTERVALS_PER_CELL[len(size)]
            points = [max(per_cell * uniform_cell_count(breaks), _MIN_INTERVALS) + 1 for breaks in self._wave.breaks]
        counts = list(points) if np.iterable(points) else [points] * len(size)
        if len(counts) != len(size) or not all(isinstance(count, Integral) and int(count) >= 2 for count in counts):
            raise InputError(
                f"{self._label}: points={points!r} is no grid size; give a whole number from 2, or one per axis"
            )
        self._require_memory(6 * math.prod(map(int, counts)))
        return [np.linspace(0.0, length, count) for length, count in zip(size, counts, strict=True)]
