"""The points that a certification checks."""

from itertools import product

import numpy as np

from rbwave.arrays import Array
from rbwave.offline.points import Sampler
from rbwave.online.pieces import Pieces


def choose_points(pieces: Pieces, count: int, seed: int) -> tuple[Array, list[str]]:
    """The ends of the range, where the bound is largest, a point in each piece, and more up to ``count``, sorted."""
    box, sampler = pieces.box.ends, Sampler(pieces.box)
    corners = np.array(list(product(*box.T))) if 2**sampler.dimension <= count / 2 else box
    chosen = dict.fromkeys(map(tuple, corners), "end")

    def absolute(points: Array) -> Array:
        return np.nan_to_num(pieces.figures(points)[2], nan=np.inf)

    measures = [pieces.relative_upper_bounds, absolute]
    searched = sampler.validation_count(pieces.size * len(pieces.systems))
    first, *others = (sampler.search(each, searched)[0][0] for each in measures[: 1 + (count > len(corners) + 2)])
    apart = [point for point in others if np.any(np.abs(point - first) > 1e-4 * np.ptp(box, axis=0))]
    chosen |= dict.fromkeys(map(tuple, [first, *apart]), "largest bound")
    random, seen = np.random.default_rng(seed), pieces.locate(np.array(list(chosen)))
    for number, system in enumerate(pieces.systems):
        if number not in seen:
            chosen[tuple(np.ravel(random.uniform(*system.box.ends)))] = "random"
    for point in random.uniform(box[0], box[1], (max(0, count - len(chosen)), sampler.dimension)):
        chosen.setdefault(tuple(point), "random")
    return np.array(sorted(chosen)), [chosen[point] for point in sorted(chosen)]
