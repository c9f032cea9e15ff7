"""The fit sees a forward model's traces at the measured receivers, and at any times."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rbwave.arrays import Array, Indices
from rbwave.forward.protocol import ForwardModel, TraceBasis, TraceBatch, within_duration

#: Before their spectrum is taken, the traces are tapered over this fraction of the duration at each end.
_TAPER = 0.1
#: This fraction of the energy above a frequency is negligible, and so is this fraction of the peak power.
_NEGLIGIBLE = 1e-4


class Band(NamedTuple):
    """A band summarizes the traces' spectrum."""

    #: The period of the root mean square frequency.
    period: float
    #: The frequency with a negligible fraction of the energy above it.
    top: float
    #: The frequencies with at least a hundredth of the largest amplitude.
    strong: Array


class Waveforms:
    """It restricts a forward model to the receivers with these names.

    A model that approximates another takes over the spectrum of the ``original`` waveforms.
    """

    def __init__(self, model: ForwardModel, names: Sequence[str], original: "Waveforms | None" = None) -> None:
        self._original = original
        self.model = model
        self.names = tuple(names)
        indices = {name: index for index, name in enumerate(model.names)}
        self._receivers = np.array([indices[name] for name in names])

    def batches(
        self, points: Array, workspace: int, derivatives: bool = False
    ) -> Iterator[tuple[slice | Indices, TraceBatch]]:
        """Yield rows of ``points`` with their traces. The arguments are those of `ForwardModel.partition`."""
        for rows in self.model.partition(points, workspace, derivatives):
            yield rows, self.model.solve(points[rows], self._receivers)

    def workspace(self, times: int) -> int:
        """Return the floats that `at` holds for each point, at so many times."""
        return (len(self.names) + 2) * (2 * times + self.model.trace_floats)

    def at(self, basis: TraceBasis, coefficients: Array, times: Array) -> Array:
        """Return the traces (point, receiver, …) at times (point or 1, …). They are zero outside the duration."""
        flat = times.reshape(len(times), -1)
        values = basis.evaluate(coefficients, np.clip(flat, 0.0, self.model.duration))
        values *= within_duration(flat, self.model.duration)[:, None]
        return values.reshape(*values.shape[:2], *times.shape[1:])

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """These are frequencies, and the power of the traces at the lowest, the highest and the middle point."""
        if self._original:
            return self._original.spectrum
        model = self.model
        count = 2 * round(model.duration / model.spacing)
        times = np.linspace(0.0, model.duration, count)
        ramp = np.minimum(times, times[::-1]) / (_TAPER * model.duration)
        taper = np.sin(np.pi / 2 * np.minimum(ramp, 1.0)) ** 2
        power = np.zeros(count + 1)
        for _, batch in self.batches(np.vstack([model.box.ends, model.box.middle]), self.workspace(count)):
            traces = self.at(batch.basis, batch.coefficients, times[None])
            traces = (traces - traces.mean(axis=-1, keepdims=True)) / (np.abs(traces).max() or 1.0)
            power += np.sum(np.abs(np.fft.rfft(taper * traces, 2 * count)) ** 2, axis=(0, 1))
        if not power.any():
            power += 1
        return np.fft.rfftfreq(2 * count, times[1]), power

    @cached_property
    def band(self) -> Band:
        """The band summarizes the `spectrum`."""
        frequencies, power = self.spectrum
        rms = np.sqrt(frequencies**2 @ power / power.sum())
        top = frequencies[np.searchsorted(np.cumsum(power), (1 - _NEGLIGIBLE) * power.sum())]
        return Band(float(1 / rms), float(max(top, rms)), frequencies[power > _NEGLIGIBLE * power.max()])
