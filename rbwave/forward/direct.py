"""What the forward models that need no training have in common."""

import math
from abc import abstractmethod
from functools import singledispatch
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.forward.protocol import ForwardModel, SolveCounter
from rbwave.problem.problem import Problem
from rbwave.problem.protocol import WaveProblem

#: A parameter that only changes amplitudes counts as moving the arrivals by this many periods.
_MIN_PERIODS = 0.5
#: A layer's thickness is felt in this many crossings: the echo, and its first multiple.
_CROSSINGS = 4


def _log_ratio(low: float, high: float) -> float:
    """Return the logarithm of a range's ends. A range that is not positive counts as a factor of e."""
    return math.log(high / low) if low > 0 else 1.0


@singledispatch
def time_shifts(problem: Any) -> Array:
    """Estimate from above by how much time each parameter moves the arrivals over its range.

    In general a parameter is taken for a stiffness, whose square root scales all times.
    """
    return np.array([problem.duration * _log_ratio(*ends) / 2 for ends in problem.parameters.values()])


def _places_and_times(problem: Problem) -> tuple[Array, Array]:
    """Return the coordinates of all sources, receivers and regions, and the times that mark each wavelet."""
    shapes = [term.shape for term in problem.terms] + [region.shape for region in problem.regions]
    places = [shape.bounding_box(problem.size, widths=1.0).ravel() for shape in shapes]
    places += [np.append(receiver.center, receiver.width or 0.0) for receiver in problem.receivers]
    marks = [term.wavelet.breaks()[[0, -1]] for term in problem.terms if term.wavelet]
    return np.concatenate(places), np.ravel(marks)


@time_shifts.register
def _(problem: Problem) -> Array:
    slowest = min(
        [layer.low for layer in problem.layers] + [problem.range_of(each.material.speed)[0] for each in problem.regions]
    )
    shifts = dict.fromkeys(problem.parameters, 0.0)
    for part in problem.parts:
        if isinstance(part.material.speed, str):
            shifts[part.material.speed] = problem.duration * _log_ratio(*problem.range_of(part.material.speed))
    for layer in problem.layers:
        if isinstance(layer.thickness, str):
            low, high = problem.range_of(layer.thickness)
            shifts[layer.thickness] += _CROSSINGS * (high - low) / layer.low
    middle = problem.box.named(problem.box.middle)
    for name in problem.non_affine_parameters:
        first, last = (_places_and_times(problem.placed(middle | {name: end})) for end in problem.parameters[name])
        shifts[name] += 2 * np.abs(first[0] - last[0]).max() / slowest + np.abs(first[1] - last[1]).max(initial=0.0)
    return np.array(list(shifts.values()))


class DirectModel(ForwardModel):
    """This forward model solves a problem anew at each point."""

    problem: WaveProblem
    periods: Array

    def __init__(self, problem: WaveProblem, spacing: float) -> None:
        self.problem = problem
        # Low-pass versions are copies, which share this counter.
        self.counter = SolveCounter()
        self.label = problem.label
        self.box = problem.box
        self.names = problem.trace_names
        self.duration = problem.duration
        self.time_unit = problem.units.time
        self._shifts = np.minimum(time_shifts(problem), 2 * problem.duration)
        self.resolve(spacing)

    def resolve(self, spacing: float) -> None:
        """Set the resolution in time, and the measures of the range that depend on it."""
        self.spacing = spacing
        self.periods = np.maximum(self._shifts / (2 * spacing), _MIN_PERIODS)
        self.complexity = math.ceil(self.periods.sum())

    @abstractmethod
    def samples(self, coefficients: Array) -> Array:
        """Turn coefficients (…, receiver, coefficient) into traces at the recording's samples."""

    @property
    def title(self) -> str:
        return self.problem.name
