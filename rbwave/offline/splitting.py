"""Splitting a range on which one space cannot reach the goal.

A greedy's decay has a plateau of unknown length, so it can only raise the suspicion. A pilot greedy on a small part of
the range then measures how the basis grows with each parameter's width.
"""

import copy
import time
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from rbwave.arrays import Array
from rbwave.offline import settings
from rbwave.offline.greedy import Stop
from rbwave.offline.points import Sampler
from rbwave.offline.projection import GrowingBasis
from rbwave.offline.snapshot_greedy import SnapshotGreedy
from rbwave.online.reduced import ReducedSystem
from rbwave.problem.parameters.box import ParameterBox
from rbwave.progress import task
from rbwave.truth.contract import Truth

MOST_PIECES = 256
#: A range is split if it is expected to need this share of the most snapshots.
_TOO_MANY = 0.8


def piece_size(parameters: int, most: int) -> int:
    """The M at which a range costs about least: small pieces overlap in what they hold, and large ones cost M²."""
    return int(min(80 * parameters**1.5, 0.6 * most))


def parts(box: ParameterBox, counts: Array) -> list[ParameterBox]:
    """So many equal parts along each parameter."""
    edges = [np.linspace(low, high, int(count) + 1) for low, high, count in zip(*box.ends, counts, strict=True)]
    return [box.part(np.transpose(ends)) for ends in product(*map(pairwise, edges))]


@dataclass(frozen=True)
class Growth:
    """M on a pilot box, and by what share it falls when each width is halved, and when all are."""

    size: int
    widths: Array
    falls: Array
    fall: float
    seconds: float

    def size_for(self, widths: Array) -> float:
        """M grows linearly in each width. That overrates parameters which act alike, and a power law underrates all."""
        ratios = widths / self.widths
        linear = float(np.prod(np.maximum(1 + 2 * self.falls * (ratios - 1), 0.5)))
        mean = np.exp(np.average(np.log(ratios), weights=self.falls + 1e-3))
        return self.size * (linear if len(widths) == 1 else np.sqrt(linear * mean ** -np.log2(1 - self.fall)))


def _centred(box: ParameterBox, shares: Array | float) -> ParameterBox:
    return box.part(box.middle + np.outer([-0.5, 0.5], shares * np.ptp(box.ends, axis=0)))


def _growth(system: ReducedSystem, seconds: float) -> Growth:
    """From the singular values of reduced solutions, so without any truth solve."""
    box, size = system.box, system.enclosure_size

    def spectrum(shares: Array | float) -> Array:
        solutions = system.solve(Sampler(_centred(box, shares)).draw(6 * size)).large
        return np.linalg.svd(np.nan_to_num(solutions), compute_uv=False)

    rank = int(0.85 * size)
    level = spectrum(1.0)[rank]
    halves = [*(1 - np.eye(len(box)) / 2), np.full(len(box), 0.5)]
    falls = np.clip([1 - np.count_nonzero(spectrum(half) > level) / max(rank, 1) for half in halves], 0.0, 0.9)
    return Growth(size, np.ptp(box.ends, axis=0), np.minimum(falls[:-1], 0.5), float(falls[-1]), seconds)


def _pilot(truth: Truth, box: ParameterBox, goal: float, most: int) -> Growth | None:
    """None if no part that is large enough to be a piece reaches the goal."""
    wanted, least = piece_size(len(box), most), MOST_PIECES ** (-1 / len(box))
    share, growth = float(np.clip((0.5 * wanted / most) ** (1 / len(box)), least, 0.5)), None
    for _ in range(4):
        part, own, start = _centred(box, share), copy.copy(truth), time.monotonic()
        projection = GrowingBasis(own, part, own.surrogate(part, goal, 1), settings.snapshot_accuracy(goal))
        greedy = SnapshotGreedy(projection, Sampler(part), Sampler(part).draw(300 * len(box)), min(most, 2 * wanted))
        with task("Trying a part of the range") as report:
            greedy.on_growth = lambda grown: report(len(grown.points) / grown.most, f"{len(grown.points)} snapshots")
            greedy.begin()
            stop = greedy.run(goal * projection.workspace.trust, margin=0.7)
        if stop == Stop.GOAL:
            growth = _growth(greedy.system, (time.monotonic() - start) * (1 + projection.workspace.pass_cost))
            # A small basis grows slower than its first vectors suggest.
            if (
                growth.size >= wanted / 2
                or share >= 0.5
                or growth.size_for(np.ptp(box.ends, axis=0)) < _TOO_MANY * most
            ):
                return growth
            share = min(0.5, share * (wanted / growth.size) ** (1 / len(box)))
        elif stop == Stop.FLOOR or share <= least or growth:
            break
        else:
            share = max(least, share / 4 ** (1 / len(box)))
    return growth


def plan(
    truth: Truth, box: ParameterBox, goal: float, most: int, failed: bool
) -> tuple[list[ParameterBox], float, float] | None:
    """The pieces, which may be just the box, and the M and the time expected of each.

    None if the goal is out of reach anyway. ``failed`` says that the box has used up its snapshots.
    """
    growth = _pilot(truth, box, goal, most)
    if growth is None:
        return None
    widths, counts = np.ptp(box.ends, axis=0), np.ones(len(box))
    splits = failed or growth.size_for(widths) >= _TOO_MANY * most
    while splits and (counts.prod() < 2 or growth.size_for(widths / counts) > piece_size(len(box), most)):
        if not (options := [each for each in counts + np.eye(len(box)) if each.prod() <= MOST_PIECES]):
            break
        gains = [np.log(growth.size_for(widths / counts) / growth.size_for(widths / each)) for each in options]
        counts = options[np.argmax(gains / np.log(np.prod(options, axis=1) / counts.prod()))]
    size = growth.size_for(widths / counts)
    return (parts(box, counts), size, growth.seconds * (size / growth.size) ** 1.5) if size < _TOO_MANY * most else None
