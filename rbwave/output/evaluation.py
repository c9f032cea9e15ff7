"""What pictures and files need of a wave."""

from collections.abc import Sequence

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.values import value_at
from rbwave.truth.contract import SpatialWave


def on_grid(wave: SpatialWave, times: Array, grid: Sequence[Array]) -> Array:
    result = np.empty((len(times), *map(len, grid)))
    if result.size:
        for number, frame in enumerate(wave.frames(times, grid)):
            result[number] = frame
    return result


def layer_speeds(wave: SpatialWave) -> dict[str, float]:
    return {layer.name: value_at(layer.material.speed, wave.parameters) for layer in wave.problem.layers}
