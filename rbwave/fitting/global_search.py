"""This search covers wide ranges within a budget, for models that are solved anew at each point.

Each round scans the range on one level, refines the best points from that level up, and sweeps each parameter alone.
Rounds go on while the residual looks like signal. Costs are counted and never timed, so that a fit repeats.
docs/search.md describes the method.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import count as naturals

import numpy as np
from scipy.special import fdtrc

from rbwave.arrays import Array, Indices
from rbwave.fitting.data import Measurement
from rbwave.fitting.levels import Level, levels_of
from rbwave.fitting.optimum import CYCLE_HOPS, Optimum, held_at_start, misfit_for, needs_new_samples
from rbwave.fitting.options import Options
from rbwave.fitting.projection import TINY
from rbwave.fitting.search import descend, recurrence
from rbwave.fitting.shifts import scan_shifts, shift_scan_seconds
from rbwave.fitting.waveforms import Waveforms
from rbwave.progress import Report, task

#: A model is cheap if a point costs at most this many seconds.
CHEAP = 2e-3
#: The budget in seconds is the first figure up to a point's cost of the second, and grows with this power beyond it.
_BASE_BUDGET = 4.0
_BASE_COST = 5e-4
_BUDGET_POWER = 0.4
#: It grows in proportion to the parameters beyond this many, and pays at least for so many Jacobians.
_BASE_PARAMETERS = 5
_MIN_JACOBIANS = 25
#: These fractions of the budget may go into a dense scan, into any other, and into the descents on one level.
_DENSE_SCAN = 0.3
_SPARSE_SCAN = 0.04
_DESCENTS = 0.08
#: A scan is dense with this many points to each period along each axis, and a cheap one takes so many times that.
_POINTS_PER_PERIOD = 2
_OVERSAMPLING = 2
#: For each parameter, a scan has at least the first number of points, and a sparse one at most the second.
_SCAN_POINTS = 4, 200
#: For each parameter, at most so many points of a scan are refined, and so many dips of its sweep.
_STARTS = 4
_DIPS = 3
#: Starts lie at least the first number of periods apart. Minima within the second are one.
_APART = 0.5
_SAME = 0.1
#: A descent takes about so many steps.
_USUAL_STEPS = 5
#: These are the tolerance and the maximum steps of `descend`: from starts, from rivals, and from the best minimum.
_ROUGH = 2e-2, 8
_CLOSE = 1e-4, 20
_FINE = 1e-8, 30
#: A costly model leaves the last step to its linearization, and goes this far only to compare rivals.
_COSTLY = 1e-3, 8
#: Marquardt's damping starts here, since most starts are far from a minimum.
_DAMPING = 1e-2
#: A rough step across a whole range must promise this fraction of the cost, which keeps weak parameters from leaping.
_RESTRAINT = 0.1
#: A minimum rivals the best if its cost is at most this many times as large. At most so many rivals are refined.
_RIVAL = 2.5
_MAX_RIVALS = 12
#: A minimum is progress if it leaves less than this fraction of the best cost.
_PROGRESS = 0.99
#: The data are explained if the misfit is below the first figure, and its signal below the second, or the third for a
#: costly model, whose own error is larger.
_MAX_MISFIT = 0.5
_FAINT = 0.003
_FAINT_IF_COSTLY = 0.03
#: After a dense scan on the last level, the search ends with so many rounds without progress.
_PATIENCE = 2
#: A cheap model's search for explained data ends with one such round, or with so many if the residual is
#: doubtful, or a distant minimum has less than this many times the best cost.
_LONG_PATIENCE = 4
_AMBIGUOUS = 1.5
#: The data's band has this fraction of their peak power. White noise is doubted with this probability.
_BAND = 0.05
_SIGNIFICANCE = 0.01
#: Progress is reported after about this many seconds' worth of points, and after at least so many.
_REPORT_SECONDS = 1.0
_MIN_BATCH = 16


@dataclass(frozen=True, eq=False)
class SearchOutcome:
    """An outcome holds the minima that a search found, and says how far it can be trusted."""

    optimum: Optimum
    #: The first so many minima rival the best, which is among them.
    rivals: int
    covered: bool
    finished: bool


def _distinct(positions: Array, costs: Array, periods: Array, distance: float, count: int) -> Indices:
    """Return up to ``count`` indices, the best first, of positions that differ by ``distance`` periods on some axis."""
    scaled = positions * np.maximum(periods, 1.0)
    left = np.argsort(costs, kind="stable")
    chosen: list[int] = []
    while left.size and len(chosen) < count:
        chosen.append(left[0])
        left = left[np.abs(scaled[left] - scaled[left[0]]).max(axis=1) > distance]
    return np.array(chosen, dtype=int)


def _budget(seconds: float, parameters: int) -> float:
    """Return the seconds that a search may spend, if a point costs so many."""
    budget = _BASE_BUDGET * max(1.0, seconds / _BASE_COST) ** _BUDGET_POWER * max(1.0, parameters / _BASE_PARAMETERS)
    return max(budget, _MIN_JACOBIANS * (parameters + 1) * seconds)


class _Search:
    """It holds the state of one search. Positions are in the unit cube, which all levels have in common."""

    def __init__(
        self, measurement: Measurement, waveforms: Waveforms, options: Options, effort: float, report: Report
    ) -> None:
        self._measurement = measurement
        self._waveforms = waveforms
        self._options = options
        self._report = report
        self._box = waveforms.model.box
        self._count = len(self._box)
        self._levels = levels_of(misfit_for(measurement, waveforms, options, self._first_shift()), measurement)
        self._is_cheap = waveforms.model.seconds_per_point <= CHEAP
        self._budget = effort * _budget(self._last.seconds, self._count)
        self._spent = 0.0
        self._drawn = 0
        self._random = np.random.default_rng(0)
        #: The minima of the last level, with the best first.
        self._minima = np.empty((0, self._last.misfit.dimension))
        self._costs = np.empty(0)
        #: The lowest cost that each level has seen, with its position.
        self._records: dict[Level, tuple[float, Array]] = {}
        self._linearized: dict[Level, dict[bytes, tuple[Array, ...]]] = {}
        self._dense: set[Level] = set()
        self._is_swept = False

    @property
    def _last(self) -> Level:
        return self._levels[-1]

    def _first_shift(self) -> float:
        """Return the shift for which the samples are chosen. One that is fitted comes from a small scan."""
        options = self._options
        if not options.fits_shift:
            return float(options.shift or 0.0)
        seconds = shift_scan_seconds(self._waveforms)
        fewest, most = (self._count * points for points in _SCAN_POINTS)
        count = int(np.clip(_SPARSE_SCAN * _budget(seconds, self._count) / seconds, fewest, most))
        grid = held_at_start(recurrence(self._count, 1, count), self._box, options)
        shifts, scores = scan_shifts(self._measurement, self._waveforms, options, self._points(grid))
        return float(shifts[np.argmax(scores)])

    def _points(self, grid: Array) -> Array:
        low, high = self._box.ends
        return np.clip(low + grid * (high - low), low, high)

    def _record(self, level: Level, positions: Array, costs: Array, solves: int) -> None:
        self._spent += solves * level.seconds
        best = int(np.argmin(costs))
        if level not in self._records or costs[best] < self._records[level][0]:
            self._records[level] = float(costs[best]), positions[best].copy()
        misfit = f", misfit {math.sqrt(self._records[self._last][0]):.1%}" if self._last in self._records else ""
        self._report(min(self._spent / self._budget, 1.0), f"{self._waveforms.model.solves:,} solves{misfit}")

    def _measure(self, level: Level, positions: Array) -> Array:
        length = max(_MIN_BATCH, int(_REPORT_SECONDS / level.seconds))
        costs = np.empty(len(positions))
        for start in range(0, len(positions), length):
            rows = slice(start, start + length)
            costs[rows] = level.misfit.measure(positions[rows])[0]
            self._record(level, positions[rows], costs[rows], len(costs[rows]))
        return costs

    def _linearize(self, level: Level, restraint: float, positions: Array) -> tuple[Array, Array, Array]:
        """Each position is solved only once, since a descent often starts where another has ended."""
        known = self._linearized.setdefault(level, {})
        new = positions[[position.tobytes() not in known for position in positions]]
        if len(new):
            results = level.misfit.linearize(new)
            known.update(zip((position.tobytes() for position in new), zip(*results, strict=True), strict=True))
            self._record(level, new, results[0], len(new) * (1 + self._count))
        costs, gradients, grams = map(
            np.array, zip(*(known[position.tobytes()] for position in positions), strict=True)
        )
        return costs, gradients, grams + restraint * costs[:, None, None] * np.eye(positions.shape[1])

    def _descend(self, level: Level, starts: Array, limits: tuple[float, int]) -> tuple[Array, Array]:
        return descend(partial(self._linearize, level, 0.0), starts, *limits, first_damping=_DAMPING**2)

    def _approach(self, level: Level, starts: Array) -> tuple[Array, Array]:
        """Descend roughly from starts that may be far from a minimum, and let those that meet go on as one."""
        linearize = partial(self._linearize, level, _RESTRAINT)
        return descend(
            linearize, starts, *_ROUGH, first_damping=_DAMPING, resolution=_SAME / np.maximum(level.periods, 1.0)
        )

    def _affordable_starts(self, level: Level) -> int:
        return max(1, int(_DESCENTS * self._budget / (_USUAL_STEPS * (1 + self._count) * level.seconds)))

    def _keep(self, minima: Array, costs: Array) -> None:
        minima = np.vstack([self._minima, minima])
        costs = np.append(self._costs, costs)
        kept = _distinct(minima, costs, self._last.periods, _SAME, len(costs))
        self._minima, self._costs = minima[kept], costs[kept]

    def _climb(self, starts: Array, first: int) -> None:
        """Descend on each level from the ``first`` on. Half the minima go on to the next, if the budget allows."""
        for level, following in zip(self._levels[first:], self._levels[first + 1 :], strict=False):
            minima, costs = self._approach(level, starts)
            order = _distinct(minima, costs, level.periods, _SAME, len(costs))
            rivals = np.count_nonzero(costs[order[:_DIPS]] < _RIVAL * costs[order[0]])
            others = min(math.ceil(len(starts) / 2), self._affordable_starts(following)) if self._is_cheap else 1
            starts = minima[order[: max(rivals, others)]]
        minima, costs = self._approach(self._last, starts)
        best = np.argmin(costs)
        if self._is_cheap and costs[best] < self._costs.min(initial=np.inf):
            minima[[best]], costs[[best]] = self._descend(self._last, minima[[best]], _CLOSE)
        self._keep(minima, costs)

    def _with_delays(self, level: Level, grid: Array) -> Array:
        """Complete the parameters' positions by a delay, if the model may move in time."""
        misfit = level.misfit
        if not self._options.fits_shift:
            return np.column_stack([grid, np.resize([0.5, 0.9, 0.1], len(grid))])[:, : misfit.dimension]
        points = self._points(grid)
        shifts = scan_shifts(level.measurement, misfit.waveforms, self._options, points)[0]
        self._spent += len(points) * shift_scan_seconds(misfit.waveforms)
        return misfit.to_positions(np.column_stack([points, shifts - misfit.samples.shift]))

    def _scan(self, index: int) -> None:
        """Scan new points on one level, and refine the best."""
        level = self._levels[index]
        is_free = [name not in (self._options.start or {}) for name in self._box.ranges]
        needed = float(np.prod(1 + _POINTS_PER_PERIOD * level.periods[: self._count][is_free]))
        shifting = shift_scan_seconds(level.misfit.waveforms) if self._options.fits_shift else 0.0
        affordable = self._budget / (level.seconds + shifting)
        fewest, most = (self._count * points for points in _SCAN_POINTS)
        count = int(np.clip(_SPARSE_SCAN * affordable, fewest, most))
        is_dense = needed <= max(count, _DENSE_SCAN * affordable)
        if is_dense:
            count = max(
                count, math.ceil(min((_OVERSAMPLING if self._is_cheap else 1) * needed, _DENSE_SCAN * affordable))
            )
        grid = recurrence(self._count, 1 + self._drawn, count)
        self._drawn += count
        if self._costs.size and not is_dense:
            # A wrong minimum often has some parameters right, so half the points take some from the best minima.
            parents = self._minima[self._random.integers(min(len(self._costs), _DIPS), size=count), : self._count]
            inherits = (self._random.random(grid.shape) < 0.5) & (np.arange(count) % 2 == 0)[:, None]
            grid = np.where(inherits, parents, grid)
        positions = self._with_delays(level, held_at_start(grid, self._box, self._options))
        costs = self._measure(level, positions)
        starts = min(_STARTS * max(self._count, _DIPS), max(_DIPS, self._affordable_starts(level)))
        self._climb(positions[_distinct(positions, costs, level.periods, _APART, starts)], index)
        if is_dense:
            self._dense.add(level)

    def _dips(self, axis: int, count: int) -> tuple[Array, Array]:
        """Sweep one axis from the best minimum. Return the positions and costs of its best other local minima."""
        best = self._minima[0]
        positions = np.tile(best, (count, 1))
        positions[:, axis] = np.linspace(0.0, 1.0, count)
        costs = self._measure(self._last, positions)
        padded = np.pad(costs, 1, constant_values=np.inf)
        is_dip = (costs < padded[:-2]) & (costs <= padded[2:]) & (np.abs(positions[:, axis] - best[axis]) > 1 / count)
        dips = np.flatnonzero(is_dip)
        dips = dips[np.argsort(costs[dips])[:_DIPS]]
        return positions[dips], costs[dips]

    def _sweep(self) -> None:
        """Sweep each parameter over its range, and refine the dips, until that brings no progress."""
        level = self._last
        needed = np.ceil(2 + _POINTS_PER_PERIOD * level.periods[: self._count])
        while True:
            cost = self._costs[0]
            affordable = min(_DENSE_SCAN * self._budget, self._budget - self._spent) / level.seconds
            if needed.sum() > affordable:
                return
            counts = needed * min(_OVERSAMPLING, affordable / needed.sum())
            positions, costs = zip(*(self._dips(axis, int(count)) for axis, count in enumerate(counts)), strict=True)
            starts = np.vstack(positions)[np.argsort(np.concatenate(costs))[: self._affordable_starts(level)]]
            if len(starts):
                self._climb(starts, len(self._levels) - 1)
            self._is_swept = self._costs[0] > _PROGRESS * cost
            if self._is_swept:
                return

    def _hop(self) -> None:
        """Try a fitted shift in the neighbouring cycles, which a scan cannot tell apart."""
        level = self._last
        starts = np.tile(self._minima[0], (len(CYCLE_HOPS), 1))
        starts[:, -1] = np.clip(starts[:, -1] + CYCLE_HOPS * self._waveforms.band.period / level.misfit.max_delay, 0, 1)
        order = np.argsort(self._measure(level, starts))
        self._climb(starts[order[: self._affordable_starts(level)]], len(self._levels) - 1)

    def _renew_samples(self) -> None:
        """Choose the samples anew if the fitted shift has moved far from the one that they were chosen for."""
        old = self._last.misfit
        values = old.to_values(self._minima[: min(_MAX_RIVALS, self._affordable_starts(self._last))])
        delay = float(values[0, -1])
        if not needs_new_samples(self._waveforms, delay):
            return
        misfit = misfit_for(self._measurement, self._waveforms, self._options, old.samples.shift + delay)
        values[:, -1] -= delay
        levels = levels_of(misfit, self._measurement)
        minima, costs = self._approach(levels[-1], misfit.to_positions(values))
        self._levels, self._minima, self._costs = levels, minima[:0], costs[:0]
        self._keep(minima, costs)

    def _is_explained(self) -> bool:
        if self._costs[0] > _MAX_MISFIT**2:
            return False
        faint = _FAINT if self._is_cheap else _FAINT_IF_COSTLY
        return self._costs[0] < faint**2 or self._optimum().signal < faint

    def _is_doubtful(self) -> bool:
        """Tell whether the residual is stronger in the traces' band than outside it. It may still be coloured noise."""
        residual = self._optimum().linear.residual
        power, expected = (
            np.sum(np.abs(np.fft.rfft(rows)) ** 2, axis=0) for rows in (residual, self._last.misfit.samples.values)
        )
        inside = expected > _BAND * expected.max()
        if inside.all() or self._costs[0] < _FAINT**2:
            return False
        ratio = power[inside].mean() / (power[~inside].mean() + TINY)
        return bool(fdtrc(residual.size * inside.mean(), residual.size * (1 - inside.mean()), ratio) < _SIGNIFICANCE)

    def _patience(self) -> int:
        """Return how many rounds without progress must confirm a minimum that explains the data."""
        if not self._is_cheap:
            return 0
        distant = _distinct(self._minima, self._costs, self._last.periods, _APART, 2)[1:]
        is_ambiguous = np.any(self._costs[distant] < _AMBIGUOUS * self._costs[0])
        return _LONG_PATIENCE if is_ambiguous or self._is_doubtful() else 1

    def _optimum(self) -> Optimum:
        return Optimum(self._last.misfit, self._minima, self._costs, self._minima[:0])

    def _rivals(self) -> int:
        """Return how many minima rival the best, as far as the budget can refine them."""
        most = _MAX_RIVALS if self._is_cheap else min(_MAX_RIVALS, max(_DIPS, self._affordable_starts(self._last)))
        return int(np.count_nonzero(self._costs[:most] <= _RIVAL * self._costs[0] + _FAINT**2))

    def _polish(self) -> None:
        rivals = self._minima[: self._rivals()]
        if self._is_cheap:
            self._keep(*self._descend(self._last, rivals, _CLOSE))
            self._keep(*self._descend(self._last, self._minima[:1], _FINE))
        else:
            self._keep(*self._descend(self._last, rivals, _COSTLY if len(rivals) > 1 else _ROUGH))

    def _from_start(self) -> None:
        """Descend from the user's start, and through the low frequencies only if that does not explain the data."""
        self._scan(len(self._levels) - 1)
        if len(self._levels) > 1 and not self._is_explained():
            self._scan(0)
        if self._options.fits_shift:
            self._hop()
            self._renew_samples()

    def _rounds(self) -> bool:
        """Search the whole range, and tell whether it was covered."""
        idle = 0
        for number in naturals():
            cost = self._costs.min(initial=np.inf)
            self._scan(number % len(self._levels))
            if self._options.fits_shift:
                self._hop()
                self._renew_samples()
            idle = 0 if self._costs[0] < _PROGRESS * cost else idle + 1
            if not idle:
                self._is_swept = False
                if self._is_cheap or not (self._dense and self._is_explained()):
                    self._sweep()
            # Sweeps find a lost echo, but not the cycles that several parameters skip together in narrow-band data.
            is_thorough = bool(self._dense) or (self._is_swept and len(self._levels) > 1)
            if is_thorough and self._is_explained() and idle >= self._patience():
                return True
            if self._last in self._dense and idle >= _PATIENCE:
                return True
            if self._spent >= self._budget * (1 - _DESCENTS):
                break
        # A slow model may have used up its budget without a further round, but then its residual must be white.
        return self._last in self._dense or (is_thorough and self._is_explained() and not self._is_doubtful())

    def _best_so_far(self) -> Optimum:
        """Return the best position of the highest level that has been reached, before the minima that are known."""
        reached = [level for level in self._levels if level in self._records]
        if not reached:
            raise KeyboardInterrupt
        position = self._records[reached[-1]][1][None]
        self._keep(position, self._last.misfit.measure(position)[0])
        return self._optimum()

    def run(self) -> SearchOutcome:
        """Search, and return what has been found, also after Ctrl-C."""
        try:
            if self._options.start:
                self._from_start()
            covered = not self._options.start and self._rounds()
            self._polish()
        except KeyboardInterrupt:
            return SearchOutcome(self._best_so_far(), 1, covered=False, finished=False)
        return SearchOutcome(self._optimum(), self._rivals(), covered, finished=True)


def global_search(
    measurement: Measurement, waveforms: Waveforms, options: Options, effort: float = 1.0
) -> SearchOutcome:
    """Search the range of a model that has `ForwardModel.periods`. ``effort`` scales the budget."""
    with task("Searching the range") as report:
        return _Search(measurement, waveforms, options, effort, report).run()
