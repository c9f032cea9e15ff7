"""Run pyMOR's weak greedy, and again on a larger training set until unseen points meet the goal too."""

import math
from collections.abc import Callable
from enum import Enum
from typing import Any

import numpy as np
from pymor.algorithms.greedy import WeakGreedySurrogate, weak_greedy
from pymor.core.exceptions import ExtensionError
from pymor.core.logger import log_levels
from pymor.parallel.dummy import dummy_pool

from rbwave.arrays import Array
from rbwave.machine import SharedSetting
from rbwave.offline.points import Sampler

#: One validation adds at most this many points to the training set.
_MAX_ADDED_POINTS = 300


class Stop(Enum):
    """A greedy ends at its goal, at the cap on its size, or at the floor that round-off sets."""

    GOAL = "goal"
    CAP = "cap"
    FLOOR = "floor"


@SharedSetting
def quiet_pymor() -> Any:
    return log_levels({"pymor": "WARNING"})


class GreedySurrogate(WeakGreedySurrogate):
    """A subclass grows a basis of up to ``max_size`` vectors. pyMOR sees the training points by their indices."""

    def __init__(self, sampler: Sampler, training_set: Array, max_size: int) -> None:
        self.sampler = sampler
        self.training_set = training_set
        self.max_size = max_size
        #: Each basis vector has the point that made it, and the largest error that was known just before.
        self.points: list[Array] = []
        self.history: list[float] = []
        #: It is called after each extension, with the greedy itself: a closure would keep the basis alive in a cycle.
        self.on_growth: Callable[[Any], None] | None = None
        self.target = 0.0
        self._stop = Stop.GOAL
        self._largest = np.inf

    def errors(self, points: Array) -> Array:
        """Return the relative error bounds at points (point, parameter), with the present basis."""
        raise NotImplementedError

    def training_errors(self) -> Array:
        """Return the errors on the training set, as far as they are needed to choose the next point."""
        raise NotImplementedError

    def add(self, point: Array) -> bool:
        """Extend the basis. Return False if round-off leaves nothing to gain at this point."""
        raise NotImplementedError

    def evaluate(self, mus: Any, return_all_values: bool = False) -> Any:
        indices = np.array(dummy_pool.apply_only(lambda indices: indices, 0, indices=mus))
        errors = self.training_errors()[indices]
        self._largest = float(errors.max())
        return errors if return_all_values else (self._largest, int(indices[np.argmax(errors)]))

    def extend(self, mu: int) -> None:
        if len(self.points) >= self.max_size:
            self._stop = Stop.CAP
        elif not self.take(self.training_set[mu], self._largest):
            self._stop = Stop.FLOOR
        if self._stop != Stop.GOAL:
            raise ExtensionError(self._stop.value)

    def take(self, point: Array, error: float) -> bool:
        """Extend the basis as `add` does, and record the point with the largest ``error`` so far."""
        if not self.add(point):
            return False
        self.points.append(point)
        self.history.append(error)
        if self.on_growth:
            self.on_growth(self)
        return True

    def run(self, goal: float, margin: float = 0.7) -> Stop:
        """Train to ``margin`` times the goal, so that points which validation misses still meet it."""
        self._stop = Stop.GOAL
        self.target = margin * goal
        while True:
            with quiet_pymor():
                weak_greedy(self, range(len(self.training_set)), atol=self.target)
            if self._stop != Stop.GOAL:
                return self._stop
            points, errors = self.sampler.search(self.errors, self.sampler.validation_count(len(self.points)))
            if errors[0] <= (1 + margin) / 2 * goal:
                return Stop.GOAL
            # The worst points lie close together. Taking only those would fit one spot and miss the rest.
            missed = points[errors > self.target]
            stride = math.ceil(len(missed) / _MAX_ADDED_POINTS)
            self.training_set = np.vstack([self.training_set, missed[::stride]])
