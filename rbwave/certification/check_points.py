"""The choice of the points that a certification checks."""

from itertools import product

import numpy as np

from rbwave.arrays import Array
from rbwave.offline.points import Sampler
from rbwave.online.pieces import Pieces

LARGEST_BOUND = "largest bound"
#: Two maxima that are closer than this fraction of each range count as one.
_MIN_DISTANCE = 1e-4


def choose_points(pieces: Pieces, count: int, seed: int) -> tuple[Array, list[str]]:
    """Return sorted points (point, parameter), and why each was chosen.

    They are the ends of the range, the maxima of the bound, a point in each piece, and random ones up to ``count``.
    """
    ends = pieces.box.ends
    dimension = ends.shape[1]
    corners = np.array(list(product(*ends.T))) if 2**dimension <= count / 2 else ends
    reasons = dict.fromkeys(map(tuple, corners), "end")

    sampler = Sampler(pieces.box)
    candidates = sampler.validation_count(pieces.size * len(pieces.systems))
    worst_relative = sampler.search(pieces.relative_upper_bounds, candidates)[0][0]
    reasons[tuple(worst_relative)] = LARGEST_BOUND
    if count > len(corners) + 2:
        worst_absolute = sampler.search(lambda x: np.nan_to_num(pieces.figures(x)[2], nan=np.inf), candidates)[0][0]
        if np.any(np.abs(worst_absolute - worst_relative) > _MIN_DISTANCE * np.ptp(ends, axis=0)):
            reasons[tuple(worst_absolute)] = LARGEST_BOUND

    generator = np.random.default_rng(seed)
    covered = pieces.locate(np.array(list(reasons)))
    for number, system in enumerate(pieces.systems):
        if number not in covered:
            reasons[tuple(np.ravel(generator.uniform(*system.box.ends)))] = "random"
    for point in generator.uniform(ends[0], ends[1], (max(0, count - len(reasons)), dimension)):
        reasons.setdefault(tuple(point), "random")
    return np.array(sorted(reasons)), [reasons[point] for point in sorted(reasons)]
