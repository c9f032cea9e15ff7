"""The wave itself: its values anywhere, pictures of it, and files. Matplotlib is imported only to draw."""

import math
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import PathLike, check_writable
from rbwave.output import field_files as exports
from rbwave.output.sketches.geometry_at_point import GeometryAtPoint
from rbwave.output.views.state import State
from rbwave.output.views.view import Note, WaveView
from rbwave.output.wave_sampling import even_cells, on_grid
from rbwave.problem.tables.schema import AXES
from rbwave.truth.contract import SpatialWave

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = (".png", ".svg", ".pdf")
_WRITERS = {
    ".npz": exports.write_npz,
    ".pvd": exports.write_pvd,
    ".vtk": exports.write_legacy_vtk,
}
#: Grid intervals per cell in a data file, by dimension. In 3D the file is then about as large as the solution.
_INTERVALS = {1: 4, 2: 2, 3: 1}


def check_field_path(path: PathLike) -> None:
    """Fail now, before long work, if a field cannot be saved under this name."""
    suffix, known = Path(path).suffix.lower(), (*_PICTURES, ".gif", *_WRITERS)
    if suffix not in known:
        raise InputError(f"{path}: a field is saved as {', '.join(known)}; change the extension")
    check_writable(path)
    if suffix == ".pvd":
        exports.frame_folder(Path(path))


class Field(WaveView):
    """The wave u(t, x) at one set of parameters. Its pictures and files carry the ``note``."""

    def __init__(self, wave: SpatialWave, note: Note = "") -> None:
        self._wave, self._problem, self._stage, self._told = wave, wave.problem, GeometryAtPoint.of(wave), note

    def __repr__(self) -> str:
        values = ", ".join(
            f"{name} = {value:g}" for name, value in (self._stage.speeds | self._wave.parameters).items()
        )
        return f"<rbwave field in {self._problem.dimension}D: {values}>"

    def at(self, points: ArrayLike, times: ArrayLike) -> Array:
        """The values (time, point) at ``points`` (point, dimension). In 1D they may be a flat array."""
        size, array = self._stage.size, self._numbers(points, "points")
        if array.ndim < 2 and (len(size) == 1 or array.size in (0, len(size))):
            array = array.reshape(-1, len(size))
        if array.ndim != 2 or array.shape[1] != len(size):
            raise InputError(
                f"{self._problem.label}: points has the shape {array.shape}; "
                f"give one row ({', '.join(AXES[: len(size)])}) per point"
            )
        inside = np.stack(list(map(self._coordinates, array.T, AXES, size)), axis=1)
        moments = self._times(times)
        self._require_memory(len(moments) * len(inside))
        return self._wave.at(moments, inside) if len(moments) and len(inside) else np.empty((len(moments), len(inside)))

    def grid(self, times: ArrayLike, x: ArrayLike, y: ArrayLike | None = None, z: ArrayLike | None = None) -> Array:
        """The values (time, x[, y[, z]]) on a tensor grid. One number for an axis gives a slice."""
        size, given = self._stage.size, (x, y, z)
        if any((axis is None) == (number < len(size)) for number, axis in enumerate(given)):
            raise InputError(
                f"{self._problem.label}: the box is {len(size)}D; call grid(times, {', '.join(AXES[: len(size)])})"
            )
        grid, moments = list(map(self._coordinates, given, AXES, size)), self._times(times)
        self._require_memory((len(moments) + 5) * math.prod(map(len, grid)))
        return on_grid(self._wave, moments, grid)

    def figure(self, times: ArrayLike | None = None) -> "Figure":
        """Snapshots, as a Matplotlib figure that pyplot does not know of."""
        from rbwave.output.pictures.wave_pictures import snapshot_figure

        return snapshot_figure(self._wave, self._series(times), note=self._note)

    def show(self, times: ArrayLike | None = None) -> "Figure":
        """Show `figure` through pyplot, and return it. Without a display nothing appears."""
        from rbwave.output.drawing import show_figure
        from rbwave.output.pictures.wave_pictures import snapshot_figure

        moments = self._series(times)
        return show_figure(lambda figure: snapshot_figure(self._wave, moments, figure, note=self._note))

    def _repr_png_(self) -> bytes:
        from rbwave.output.drawing import figure_bytes

        return figure_bytes(self.figure(), "png", dpi=100)

    def save(self, path: PathLike, *, times: ArrayLike | None = None, points: Any = None) -> None:
        """Write snapshots (.png, .svg, .pdf), a film (.gif) or data (.npz, .pvd, .vtk).

        Data lie on a uniform grid with both walls. ``points`` is its size: one number, or one per axis.
        """
        check_field_path(path)
        suffix, moments = Path(path).suffix.lower(), self._series(times)
        if suffix in _WRITERS:
            grid = self._uniform_grid(points)
            if moments is None:
                steps = len(self._wave.time_breaks) - 1
                moments = np.linspace(0.0, self._problem.duration, steps + 1)
            _WRITERS[suffix](Path(path), self._wave, moments, grid, self._note)
        elif points is not None:
            raise InputError(f"{path}: points= sets the grid of a data file, not of a picture; leave it out")
        elif suffix == ".gif":
            from rbwave.output.pictures.film import write_gif

            write_gif(path, self._wave, moments, self._note)
        else:
            from rbwave.output.drawing import save_figure

            save_figure(self.figure(moments), path)

    def _uniform_grid(self, points: Any) -> list[Array]:
        size = self._stage.size
        if points is None:
            points = [max(_INTERVALS[len(size)] * even_cells(breaks), 32) + 1 for breaks in self._wave.breaks]
        counts = list(points) if np.iterable(points) else [points] * len(size)
        if len(counts) != len(size) or not all(isinstance(n, Integral) and int(n) >= 2 for n in counts):
            raise InputError(
                f"{self._problem.label}: points={points!r} is no grid size; give a whole number from 2, or one per axis"
            )
        self._require_memory(6 * math.prod(map(int, counts)))
        return [np.linspace(0.0, length, count) for length, count in zip(size, counts, strict=True)]


def field_of(wave: Any, note: Note = "") -> Any:
    """What users get of a wave."""
    return Field(wave, note) if wave.problem.dimension else State(wave, note)
