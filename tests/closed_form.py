"""A forward model with a closed form, of which the fit gets only samples."""

import numpy as np
from scipy.interpolate import CubicSpline

from rbwave.forward.protocol import ErrorEstimate, ForwardModel, TraceBasis, TraceBatch
from rbwave.problem.parameters.box import ParameterBox

GRID = np.linspace(0.0, 10.0, 161)
CLOCK = np.linspace(0.0, 10.0, 151)
DISTANCES = np.array([1.0, 2.0, 3.0])
TRUE = {"speed": 1.07, "depth": 4.3}


def ricker(times):
    phase = (0.7 * np.pi * (times - 1.5)) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def echoes(points, times):
    """Return traces (point, receiver, time) of a pulse that passes the receivers, and returns from a wall."""
    speed, depth = points.T[:, :, None, None]
    distances = DISTANCES[:, None]
    return ricker(times - distances / speed) - 0.5 * ricker(times - (2 * depth - distances) / speed)


class Interpolation(TraceBasis):
    def evaluate(self, coefficients, times):
        pieces = CubicSpline(GRID, coefficients, axis=-1).c.transpose(0, 2, 3, 1)
        cells = np.minimum(times // GRID[1], len(GRID) - 2).astype(int)[:, None]
        values = 0.0
        for power in pieces:
            values = values * (times[:, None] - GRID[cells]) + np.take_along_axis(power, cells, axis=-1)
        return values


class Echoes(ForwardModel):
    kind = "closed form"
    label = "echoes"
    box = ParameterBox({"speed": (0.9, 1.3), "depth": (3.8, 4.6)}, units={"speed": "mm/us", "depth": "mm"})
    names = ("near", "middle", "far")
    duration = GRID[-1]
    time_unit = "us"
    spacing = GRID[1]
    complexity = 4
    seconds_per_point = 2e-5

    def __init__(self, error=1e-3):
        self.error = error

    def solve(self, points, receivers):
        assert np.all((self.box.ends[0] <= points) & (points <= self.box.ends[1]))
        return TraceBatch(points, receivers, Interpolation(), echoes(points, GRID)[:, receivers])

    def measure_error(self, point):
        return ErrorEstimate(self.error, dict.fromkeys(self.names, self.error))
