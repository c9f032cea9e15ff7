"""pyMOR's weak greedy, run again on an enriched training set until unseen points meet the goal too."""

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

_MOST_ADDED = 300


class Stop(Enum):
    GOAL = "goal"
    CAP = "cap"
    FLOOR = "floor"


@SharedSetting
def quiet_pymor() -> Any:
    return log_levels({"pymor": "WARNING"})


class Surrogate(WeakGreedySurrogate):
    """A growing basis. pyMOR sees the training points by their numbers."""

    def __init__(self, sampler: Sampler, training: Array, most: int) -> None:
        self.sampler, self.training, self.most = sampler, training, most
        #: The point that made each basis vector, and the largest error that was known just before.
        self.points: list[Array] = []
        self.history: list[float] = []
        self._stop, self._largest, self.aim = Stop.GOAL, np.inf, 0.0

    def errors(self, points: Array) -> Array:
        """Relative errors with the present basis."""
        raise NotImplementedError

    def training_errors(self) -> Array:
        raise NotImplementedError

    def add(self, point: Array) -> bool:
        """Extend the basis. False if round-off leaves nothing to gain at this point."""
        raise NotImplementedError

    def evaluate(self, mus: Any, return_all_values: bool = False) -> Any:
        numbers = np.array(dummy_pool.apply_only(lambda numbers: numbers, 0, numbers=mus))
        errors = self.training_errors()[numbers]
        self._largest = float(errors.max())
        return errors if return_all_values else (self._largest, int(numbers[np.argmax(errors)]))

    def extend(self, mu: int) -> None:
        if len(self.points) >= self.most:
            self._stop = Stop.CAP
        elif not self.take(self.training[mu], self._largest):
            self._stop = Stop.FLOOR
        if self._stop != Stop.GOAL:
            raise ExtensionError(self._stop.value)

    def take(self, point: Array, error: float) -> bool:
        if added := self.add(point):
            self.points.append(point)
            self.history.append(error)
            self.grown()
        return added

    def grown(self) -> None:
        """Called after each extension."""

    def run(self, goal: float, margin: float) -> Stop:
        """Train to ``margin`` times the goal, so that points which validation misses still meet it."""
        self._stop, self.aim = Stop.GOAL, margin * goal
        while True:
            with quiet_pymor():
                weak_greedy(self, range(len(self.training)), atol=self.aim)
            if self._stop != Stop.GOAL:
                return self._stop
            points, errors = self.sampler.search(self.errors, self.sampler.validation_count(len(self.points)))
            if errors[0] <= (1 + margin) / 2 * goal:
                return Stop.GOAL
            # The worst points lie close together. Taking only those would fit one spot and miss the rest.
            missed = points[errors > self.aim]
            self.training = np.vstack([self.training, missed[:: -(-len(missed) // _MOST_ADDED)]])
