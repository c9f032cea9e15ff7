"""The mesh follows interfaces that move, by a piecewise linear map of the last axis.

The mesh lives in the coordinates of the middle of the range. Sources, receivers and regions are never stretched.
"""

from collections.abc import Mapping

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.problem.acquisition.receivers import Receiver
from rbwave.problem.medium.anchors import anchors
from rbwave.problem.physics import Physics
from rbwave.truth.stepping.space.materials.weights import Monomial


def _edge_slopes(problem: Physics) -> Array:
    """Return the derivatives (edge, parameter) of the layers' edges."""
    rates = np.array([[layer.thickness == name for name in problem.parameters] for layer in problem.layers], dtype=int)
    for row, layer in zip(rates, problem.layers, strict=True):
        if layer.thickness is None:
            row -= rates.sum(axis=0)
    return np.cumsum(np.vstack([0 * rates[:1], rates]), axis=0)


class DepthMap:
    """Between two ``knots`` lies a piece. A knot moves by its ``slopes`` times the parameters' offsets."""

    def __init__(self, problem: Physics) -> None:
        self._middle = problem.box.named(problem.box.middle)
        #: These are the layers' edges in the middle of the range.
        self.edges = problem.interfaces(self._middle)
        self.size = (*problem.size[:-1], float(self.edges[-1]))
        slopes = _edge_slopes(problem)
        by_place = dict(zip(self.edges.tolist(), slopes, strict=True))
        for anchor in anchors(problem) if slopes.any() else []:
            for end in (anchor.low, anchor.high):
                place = end + (self.size[-1] - problem.size[-1]) * anchor.on_last_wall
                if np.abs(self.edges - place).min() > 1e-9 * self.size[-1]:
                    by_place[place] = slopes[-1] * anchor.on_last_wall
        knots = sorted(by_place)
        slopes = np.array([by_place[knot] for knot in knots])
        stretched = np.count_nonzero(np.diff(slopes, axis=0), axis=1) > 0
        needed = np.r_[True, stretched[1:] | stretched[:-1], True]
        self.knots = np.array(knots)[needed]
        self.slopes = slopes[needed]

    def factor(self, piece: int) -> Monomial:
        """Return the stretch of a piece, as a function of the parameters."""
        rates = dict(zip(self._middle, np.diff(self.slopes, axis=0)[piece].tolist(), strict=True))
        if not any(rates.values()):
            return Monomial()
        length = float(self.knots[piece + 1] - self.knots[piece])
        rest = length - sum(rate * self._middle[name] for name, rate in rates.items())
        used = [name for name, rate in rates.items() if rate]
        if len(used) == 1 and abs(rest) <= 1e-14 * self.size[-1]:
            return Monomial(1.0, ((f"({used[0]} / {self._middle[used[0]]!r})", 1),))
        shift = " + ".join(f"{rates[name]} * ({name} - {self._middle[name]!r})" for name in used)
        return Monomial(1.0, ((f"(1 + ({shift}) / {length!r})", 1),))

    def piece_of(self, places: Array) -> Indices:
        """Return the piece that each place lies in, or -1 in the padding, which moves with its wall."""
        pieces = np.searchsorted(self.knots, places) - 1
        return np.where(pieces < len(self.knots) - 1, pieces, -1)

    def true_knots(self, values: Mapping[str, float]) -> Array:
        """Return the knots' physical coordinates at these parameters."""
        return self.knots + self.slopes @ np.array([values[name] - middle for name, middle in self._middle.items()])

    def stretches(self, ranges: Mapping[str, tuple[float, float]]) -> tuple[Array, Array]:
        """Return the minimum and the maximum stretch of each piece over these ranges."""
        offsets = np.array([np.subtract(ranges[name], middle) for name, middle in self._middle.items()]).reshape(-1, 2)
        changes = (np.diff(self.slopes, axis=0) / np.diff(self.knots)[:, None])[:, :, None] * offsets
        return 1 + changes.min(axis=2).sum(axis=1), 1 + changes.max(axis=2).sum(axis=1)

    def center(self, receiver: Receiver) -> Array:
        """Return a receiver's center in the mesh's coordinates. A receiver on the last wall moves with it."""
        return np.clip(receiver.center, 0.0, self.size)
