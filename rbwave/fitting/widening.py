"""Ranges that are wide because of the model's own errors, and not because of the data."""

from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array
from rbwave.fitting.allowance import Allowance
from rbwave.fitting.ranges import extent

#: A range is wide if it covers this fraction of the trained one.
_WIDE = 0.25
#: The model's errors are to blame for a range that they widen by this factor.
_WIDENED = 3.0
#: One of the two errors is a cause if it is at least this fraction of the other.
_COMPARABLE = 1 / 3
#: Any range is wide for what it could be, if the model's errors are above this.
LARGE_ERROR = 0.05


@dataclass(frozen=True)
class Widening:
    """The parameters whose ranges the model's errors make wide, and which of its two errors do so."""

    names: tuple[str, ...] = ()
    by_reduction: bool = False
    by_mesh: bool = False
    #: The largest relative bound on the traces' reduction error, at the best fit and towards the ranges' ends.
    bound: float = 0.0


def _towards_ends(best: Array, ends: Array) -> Array:
    """Return the best fit, and points on the way from it to each end of each range."""
    points = [best]
    for (_, axis), end in np.ndenumerate(ends):
        for fraction in (0.25, 0.5, 0.75, 1.0):
            point = best.copy()
            point[axis] += fraction * (end - best[axis])
            points.append(point)
    return np.array(points)


def widening(allowance: Allowance, noise: float, ends: Array) -> Widening:
    """If a range is wide, find the ranges again without the model's errors. ``ends`` are those of `extent`."""
    names = list(allowance.misfit.waveforms.evaluator.box.ranges)
    widths = (ends[1] - ends[0])[: len(names)]
    wide = (widths >= _WIDE) | (allowance.best.error[0] > LARGE_ERROR)
    if not wide.any():
        return Widening()
    low, high = extent(allowance.only(reduction=False, mesh=False), noise, len(names))
    widened = widths > _WIDENED * (high - low)
    if not np.any(wide & widened):
        return Widening()
    # The bound nearly vanishes at a snapshot, so the best fit alone may not show it.
    points = _towards_ends(allowance.optimum.minima[0], ends[:, : len(names)])
    bound = float(allowance.only(reduction=True, mesh=False).judge(points).error.max())
    mesh = float(allowance.only(reduction=False, mesh=True).judge(points).error.max())
    return Widening(
        names=tuple(name for name, flag in zip(names, widened, strict=True) if flag),
        by_reduction=min(bound, 1.0) >= _COMPARABLE * min(mesh, 1.0),
        by_mesh=min(mesh, 1.0) >= _COMPARABLE * min(bound, 1.0),
        bound=bound,
    )
