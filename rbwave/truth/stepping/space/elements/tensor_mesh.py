"""A mesh holds all that was chosen for a problem, in the form that a model file keeps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.truth.stepping.time_steps import ORDERS

#: A stored mesh with a larger count of anything is damaged.
_MAX_COUNT = 10**8


@dataclass(frozen=True, eq=False)
class MeshAxis:
    """An axis has cell boundaries from one outer wall to the other, or those two walls and the numbers of modes."""

    breaks: Array
    modes: Indices | None = None

    @property
    def count(self) -> int:
        return len(self.breaks) - 1 if self.modes is None else len(self.modes)


@dataclass(frozen=True, eq=False)
class Mesh:
    """This is a tensor mesh in space and time. A column is one cell or mode on each axis but the last."""

    lines: tuple[MeshAxis, ...]
    degree: int
    steps: int
    order: int
    #: These are, as (…column, 2), the first cell of the last axis that each column keeps, and the one after its last.
    spans: Indices
    #: Between these two wavenumbers, the factor on the sources' modes falls from 1 to 0.
    taper: tuple[float, float] = (0.0, 0.0)
    #: So many samples along an axis may go to the steep parts of grids. With 0, each cell has a plain Gauss rule.
    grid_samples: int = 0

    def cells(self, size: Sequence[float]) -> list[int]:
        """Count the cells in the box. Modes count as the cells that would have as many unknowns per length."""
        return [
            int(np.count_nonzero((line.breaks > 0) & (line.breaks <= length)))
            if line.modes is None
            else max(1, round((line.modes[-1] + 1) * length / np.ptp(line.breaks) / self.degree))
            for line, length in zip(self.lines, size, strict=True)
        ]

    @property
    def size(self) -> int:
        """Return about the number of unknowns in space."""
        return int(np.diff(self.spans).sum()) * math.prod(self.degree for line in self.lines if line.modes is None)

    @property
    def rows(self) -> int:
        """Return the number of unknowns in time."""
        return self.steps * self.order

    @property
    def table(self) -> dict[str, Any]:
        """Return the mesh as a model file holds it, with the `spans` run-length encoded."""
        spans = self.spans.reshape(-1, 2)
        starts = np.flatnonzero(np.diff(spans, axis=0, prepend=-1).any(axis=1))
        return {
            "breaks": [line.breaks.tolist() for line in self.lines],
            "modes": [[] if line.modes is None else line.modes.tolist() for line in self.lines],
            "order": self.order,
            "runs": np.column_stack([np.diff(starts, append=len(spans)), spans[starts]]).tolist(),
            "taper": list(self.taper),
        } | ({"grid_samples": self.grid_samples} if self.grid_samples else {})

    @classmethod
    def from_table(cls, table: dict[str, Any], dimension: int, degree: int, steps: int) -> "Mesh":
        """Read a `table`, or raise ValueError unless it is well formed."""
        try:
            lines = tuple(
                MeshAxis(_increasing(breaks, "if", 2), _increasing(modes, "i", 1) if modes != [] else None)
                for breaks, modes in zip(table["breaks"], table["modes"], strict=True)
            )
            runs = np.array(table["runs"])
            order = table["order"]
            start, stop = map(float, table["taper"])
            samples = table.get("grid_samples", 0)
            columns = [line.count for line in lines[:-1]]
            valid = (
                len(lines) == dimension
                and lines[-1].modes is None
                and all(line.modes is None or (len(line.breaks) == 2 and line.modes[0] >= 0) for line in lines)
                and all(line.modes is None or line.modes[-1] < _MAX_COUNT for line in lines)
                and type(order) is int
                and order in ORDERS
                and type(samples) is int
                and 0 <= samples < _MAX_COUNT
                and 0 <= start <= stop < math.inf
                and runs.dtype.kind == "i"
                and runs.shape == (len(runs), 3)
                and 0 <= runs.min() <= runs.max() < _MAX_COUNT
                and runs[:, 0].sum() == math.prod(columns) < _MAX_COUNT
                and bool(np.all((runs[:, 1] <= runs[:, 2]) & (runs[:, 2] <= lines[-1].count)))
                and bool(np.any(runs[:, 0] * (runs[:, 2] - runs[:, 1])))
            )
        except (KeyError, TypeError, IndexError, OverflowError):
            valid = False
        if not valid:
            raise ValueError
        spans = np.repeat(runs[:, 1:], runs[:, 0], axis=0).reshape(*columns, 2)
        return cls(lines, degree, steps, order, spans, (start, stop), samples)


def _increasing(value: Any, kinds: str, min_length: int) -> Array:
    array = np.array(value)
    if array.dtype.kind not in kinds or array.ndim != 1 or len(array) < min_length or not (np.diff(array) > 0).all():
        raise ValueError
    return array.astype(float) if "f" in kinds else array
