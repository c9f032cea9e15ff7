"""Find where a trained model suggests a larger discretization error than at the points that were measured.

The reduced model gives the truth model's traces at thousands of points for the cost of none. A trace that rings at a
high frequency, or that is unusually weak, is where a mesh errs most. These indicators only choose where to measure.
"""

import numpy as np

from rbwave.arrays import Array
from rbwave.offline.points import Sampler
from rbwave.online.pieces import Pieces
from rbwave.truth.contract import Truth
from rbwave.truth.results import PdeError

#: A point is measured if one of its indicators is this many times the largest at the points measured so far.
_NOTABLE = 1.3
_MAX_MEASUREMENTS = 3
_CANDIDATES = 512
#: A finite difference of this order picks the high frequencies out of a trace.
_DIFFERENCE = 4
_TIMES_PER_BLOCK = 256


def _trace_indicators(pieces: Pieces, piece: int, weights: Array, norms: Array) -> Array:
    """Return, as (point, indicator), each trace's weakness, its high frequencies, and the late ones among them."""
    trace_space = pieces.trace_space
    fractions = (np.arange(trace_space.size) + 0.5) / trace_space.size
    squares = np.zeros((3, len(weights), len(trace_space.names)))
    for start in range(0, len(fractions) - _DIFFERENCE, _TIMES_PER_BLOCK):
        block = fractions[start : start + _TIMES_PER_BLOCK + _DIFFERENCE]
        samples = pieces.observers[piece].sampler(block * trace_space.knots[-1])
        traces = np.tensordot(weights / norms[:, None], samples, 1)
        rough = np.diff(traces, _DIFFERENCE) ** 2
        squares += [(traces**2).sum(axis=-1), rough.sum(axis=-1), rough @ block[_DIFFERENCE:] ** 2]
    total, rough, late = np.sqrt(squares)
    return np.hstack([1 / total, rough / total, late / total])


def _indicators(pieces: Pieces, points: Array) -> Array:
    """Return the indicators (point, indicator). The first is the wave's norm, which peaks at a resonance."""
    values = np.zeros((len(points), 1 + 3 * len(pieces.trace_space.names)))
    for piece, rows in pieces.chunks(points):
        solved = pieces.systems[piece].solve(points[rows])
        values[rows, 0] = solved.norm
        if pieces.trace_space.names:
            values[rows, 1:] = _trace_indicators(pieces, piece, pieces.observers[piece].lifted(solved), solved.norm)
    return np.where(np.isfinite(values), values, 0.0)


def error_at_suspects(truth: Truth, pieces: Pieces, measured: Array) -> PdeError | None:
    """Measure the discretization error where the indicators exceed those at the ``measured`` points, if anywhere."""
    points = np.vstack([np.clip(measured, *pieces.box.ends), Sampler(pieces.box).draw(_CANDIDATES)])
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        indicators = _indicators(pieces, points)
    known = list(range(len(measured)))
    for _ in range(_MAX_MEASUREMENTS):
        baseline = indicators[known].max(axis=0)
        excess = (indicators / np.where(baseline > 0, baseline, np.inf)).max(axis=1)
        if excess.max() < _NOTABLE:
            break
        known.append(int(excess.argmax()))
    suspects = points[known[len(measured) :]]
    return truth.pde_error(suspects) if len(suspects) else None
