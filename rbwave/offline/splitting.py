"""Split a parameter range on which one space cannot reach the goal.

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
from rbwave.offline.snapshot_greedy import SnapshotGreedy
from rbwave.online.reduced import ReducedSystem
from rbwave.problem.parameters.box import ParameterBox
from rbwave.progress import task
from rbwave.truth.contract import Truth

MAX_PIECES = 256
#: A range is split if it is expected to need this fraction of the limit on snapshots.
_TOO_MANY = 0.8
_MAX_PILOTS = 4
#: Spectra are compared at this fraction of the pilot's basis size, since its last singular values are unreliable.
_COMPARED_RANK = 0.85


@dataclass(frozen=True)
class Split:
    """Each of these boxes is expected to take ``size`` snapshots and so many ``seconds``."""

    boxes: list[ParameterBox]
    size: float
    seconds: float


def piece_size(parameters: int, limit: int) -> int:
    """Return the number M of snapshots per piece at which training the whole range costs about least.

    A piece is a parameter subdomain with its own basis. The bases of small pieces largely repeat each other, and the
    cost of a large piece grows like M². The result stays well below ``limit``, the cap on a piece's snapshots.
    """
    return int(min(80 * parameters**1.5, 0.6 * limit))


def _equal_parts(box: ParameterBox, counts: Array) -> list[ParameterBox]:
    edges = [np.linspace(low, high, int(count) + 1) for low, high, count in zip(*box.ends, counts, strict=True)]
    return [box.part(np.transpose(ends)) for ends in product(*map(pairwise, edges))]


@dataclass(frozen=True)
class _Growth:
    """A pilot box with these ``widths`` took ``size`` snapshots and so many ``seconds``."""

    size: int
    widths: Array
    seconds: float
    #: The size falls by these fractions when one width is halved, and when all are.
    savings: Array
    joint_saving: float

    def size_for(self, widths: Array) -> float:
        """Predict M. A linear law in each width overrates parameters that act alike, and a power law underrates all."""
        ratios = widths / self.widths
        linear = float(np.prod(np.maximum(1 + 2 * self.savings * (ratios - 1), 0.5)))
        if len(widths) == 1:
            return self.size * linear
        mean_ratio = np.exp(np.average(np.log(ratios), weights=self.savings + 1e-3))
        power_law = mean_ratio ** -np.log2(1 - self.joint_saving)
        return self.size * np.sqrt(linear * power_law)


def _centred(box: ParameterBox, fractions: Array | float) -> ParameterBox:
    return box.part(box.middle + np.outer([-0.5, 0.5], fractions * np.ptp(box.ends, axis=0)))


def _growth(system: ReducedSystem, seconds: float) -> _Growth:
    """Measure how the basis size depends on the box's widths, without any truth solve.

    The POD of reduced solutions on the whole box gives a threshold on the singular values. The number of singular
    values above it on a halved box then estimates the basis size there.
    """
    box = system.box
    size = system.enclosure_size

    def spectrum(fractions: Array | float) -> Array:
        solutions = system.solve(Sampler(_centred(box, fractions)).draw(6 * size)).large
        return np.linalg.svd(np.nan_to_num(solutions), compute_uv=False)

    rank = int(_COMPARED_RANK * size)
    level = spectrum(1.0)[rank]
    halves = [*(1 - np.eye(len(box)) / 2), np.full(len(box), 0.5)]
    savings = np.clip([1 - np.count_nonzero(spectrum(half) > level) / max(rank, 1) for half in halves], 0.0, 0.9)
    return _Growth(size, np.ptp(box.ends, axis=0), seconds, np.minimum(savings[:-1], 0.5), float(savings[-1]))


def _run_pilot(truth: Truth, part: ParameterBox, goal: float, limit: int) -> _Growth | Stop:
    """Run the snapshot greedy on a part of the range. Return its growth, or why it missed the goal."""
    start = time.monotonic()
    truth = copy.copy(truth)
    workspace = truth.surrogate(part, goal, 1)
    points = Sampler(part).draw(settings.QUICK_POINTS_PER_PARAMETER * len(part))
    greedy = SnapshotGreedy(truth, workspace, settings.snapshot_accuracy(goal), Sampler(part), points, limit)
    with task("Trying a part of the range") as report:
        greedy.on_growth = lambda grown: report(len(grown.points) / limit, f"{len(grown.points)} snapshots")
        greedy.begin()
        stop = greedy.run(goal * workspace.trust)
    if stop != Stop.GOAL:
        return stop
    return _growth(greedy.system, (time.monotonic() - start) * (1 + workspace.pass_cost))


def _measure_growth(truth: Truth, box: ParameterBox, goal: float, limit: int) -> _Growth | None:
    """Run pilots until one has about a piece's size. Return None if no part that could be a piece reaches the goal."""
    root = 1 / len(box)
    wanted = piece_size(len(box), limit)
    min_fraction = MAX_PIECES**-root
    fraction = float(np.clip((0.5 * wanted / limit) ** root, min_fraction, 0.5))
    growth = None
    for _ in range(_MAX_PILOTS):
        outcome = _run_pilot(truth, _centred(box, fraction), goal, min(limit, 2 * wanted))
        if isinstance(outcome, _Growth):
            growth = outcome
            # A small basis grows slower than its first vectors suggest, so it only counts if it needs no split.
            is_representative = growth.size >= wanted / 2 or fraction >= 0.5
            if is_representative or growth.size_for(np.ptp(box.ends, axis=0)) < _TOO_MANY * limit:
                break
            fraction = min(0.5, fraction * (wanted / growth.size) ** root)
        elif outcome == Stop.FLOOR or fraction <= min_fraction or growth:
            break
        else:
            fraction = max(min_fraction, fraction / 4**root)
    return growth


def plan(truth: Truth, box: ParameterBox, goal: float, limit: int, exhausted: bool) -> Split | None:
    """Choose the pieces, which may be just the box itself. Return None if the goal is out of reach anyway.

    A piece may take ``limit`` snapshots, and ``exhausted`` says that the whole box has used those up.
    """
    growth = _measure_growth(truth, box, goal, limit)
    if growth is None:
        return None
    widths = np.ptp(box.ends, axis=0)
    counts = np.ones(len(box))
    size = growth.size_for(widths)
    must_split = exhausted or size >= _TOO_MANY * limit
    while must_split and (counts.prod() < 2 or size > piece_size(len(box), limit)):
        options = [option for option in counts + np.eye(len(box)) if option.prod() <= MAX_PIECES]
        if not options:
            break
        # Cut the parameter that shrinks the basis most for the pieces that it adds.
        gains = [np.log(size / growth.size_for(widths / option)) for option in options]
        counts = options[np.argmax(gains / np.log(np.prod(options, axis=1) / counts.prod()))]
        size = growth.size_for(widths / counts)
    if not size < _TOO_MANY * limit:
        return None
    return Split(_equal_parts(box, counts), size, growth.seconds * (size / growth.size) ** 1.5)
