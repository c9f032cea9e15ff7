"""The adjoint wave of u = B* w is w itself."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array, along
from rbwave.truth.contract import Frame
from rbwave.truth.very_weak.modal_wave import ModalWave


@dataclass(frozen=True, eq=False)
class ModalAdjoint:
    wave: ModalWave

    def integral(self, times: Array, weights: Array, slope: bool = False) -> Frame:
        truth = self.wave.truth
        in_time = weights @ truth.time.splines.values(times, int(slope)) * (-1) ** slope
        modes = (in_time @ self.wave.vector).reshape(truth.shape[1:])

        def frame(grid: Sequence[Array]) -> Array:
            values = modes
            for number, (axis, x) in enumerate(zip(truth.axes, grid, strict=True)):
                values = along(axis.values(x), values, number)
            return values

        return frame

    def initial(self, kind: str) -> Frame:
        return self.integral(np.zeros(1), np.ones(1), slope=kind == "displacement")
