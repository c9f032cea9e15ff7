"""The traces of a model's bases as piecewise polynomials, so that each query may have times of its own."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rbwave.arrays import Array
from rbwave.online.evaluator import Evaluator
from rbwave.online.reduced import ErrorBounds

#: Rounded times may miss the model's ends by this share of its duration.
SLACK = 1e-6
#: Floats that one block of work may hold.
BLOCK_NUMBERS = 2**21


class Band(NamedTuple):
    """Of the traces' spectrum."""

    #: That of the root mean square frequency.
    period: float
    #: The frequency with a negligible share of the energy above it.
    top: float
    #: The frequencies with at least a hundredth of the largest amplitude.
    strong: Array


class Waveforms:
    """For some of the receivers. ``weights`` are those of `Observer.lifted`, as (query, column)."""

    def __init__(self, evaluator: Evaluator, names: Sequence[str]) -> None:
        self.evaluator, trace_space = evaluator, evaluator.trace_space
        numbers = {name: number for number, name in enumerate(trace_space.names)}
        self.names, self.receivers = tuple(names), np.array([numbers[name] for name in names])
        self.breaks, self.degree, self.duration = (
            trace_space.splines.breaks,
            trace_space.degree,
            float(trace_space.knots[-1]),
        )
        #: The mean time between two of the truth model's unknowns.
        self.spacing = self.duration / trace_space.size
        #: The N of all pieces together, which says how much the traces vary over the range.
        self.size = sum(system.size for system in evaluator.systems)
        self.compiled = evaluator.worth_compiling(400 * len(evaluator.box) + 20 * self.size)
        self._tables: dict[int, tuple[Array, Array]] = {}

    @property
    def training_outcome(self) -> tuple[float, str | None]:
        """The relative bound on the wave that training reached, and why it stopped if that is above its tolerance."""
        training = self.evaluator.contents.training
        return training.max_relative_error, None if training.converged else training.stop_reason

    def solved(self, points: Array, extra: int) -> Iterator[tuple[int, Any, ErrorBounds, Array]]:
        """For each run of points that hold ``extra`` floats each: the piece, their rows, solutions and weights."""
        for piece, rows in self.evaluator.chunks(points, extra):
            found = self.evaluator.solve(piece, points[rows], self.compiled)
            yield piece, rows, found, self.evaluator.observers[piece].lifted(found)

    def _table(self, piece: int) -> tuple[Array, Array]:
        """Coefficients (power, receiver, column, cell) on [-1, 1], and Gram matrices in L2 by receiver."""
        if piece not in self._tables:
            nodes, shares = np.polynomial.legendre.leggauss(self.degree + 1)
            half = np.diff(self.breaks)[:, None] / 2
            times = (self.breaks[:-1, None] + half * (nodes + 1)).ravel()
            values = self.evaluator.observers[piece].sampler(times, receivers=self.receivers).swapaxes(0, 1)
            grams = (values * (half * shares).ravel()) @ values.mT
            cells = values.reshape(*values.shape[:2], -1, len(nodes))
            self._tables[piece] = np.tensordot(np.linalg.inv(np.vander(nodes)), cells, (1, 3)), grams
        return self._tables[piece]

    def norms(self, piece: int, weights: Array) -> Array:
        """In L2 over the whole duration, as (query, receiver)."""
        return np.sqrt(np.abs(np.sum(weights @ self._table(piece)[1] * weights, axis=-1))).T

    def numbers(self, times: int) -> int:
        """The floats that `at` holds for each query."""
        return (len(self.receivers) + 2) * (2 * times + (self.degree + 1) * len(self.breaks))

    def _located(self, times: Array) -> tuple[Array, Array]:
        cells = np.searchsorted(self.breaks[1:-1], times, side="right")
        return cells, np.clip((times - self.breaks[cells]) * (2 / np.diff(self.breaks))[cells] - 1, -1.0, 1.0)

    def at(self, piece: int, weights: Array, times: Array) -> Array:
        """The traces (query, receiver, …) at times (query or 1, …). They are zero outside the duration."""
        flat, table = times.reshape(len(times), -1), self._table(piece)[0]
        cells, places = self._located(flat)
        cells = cells + table.shape[-1] * np.arange(len(weights))[:, None]
        highest, *others = (weights @ table).reshape(*table.shape[:2], -1)
        values = highest.take(cells, axis=1)
        for coefficients in others:
            values *= places
            values += coefficients.take(cells, axis=1)
        values *= np.abs(flat / self.duration - 0.5) <= 0.5 + SLACK
        return values.swapaxes(0, 1).reshape(len(weights), len(self.receivers), *times.shape[1:])

    def sampling_gain(self, times: Array, counts: Any = 1.0) -> float:
        """The largest 2-norm of samples, each taken ``counts`` times, of a piecewise polynomial whose L2 norm is 1."""
        cells, places = self._located(times)
        counts = counts * (np.abs(times / self.duration - 0.5) <= 0.5 + SLACK) / np.diff(self.breaks)[cells]
        values = np.polynomial.legendre.legvander(places, self.degree)
        values *= np.sqrt(np.outer(counts, 2 * np.arange(self.degree + 1) + 1))
        sums = [np.bincount(cells, first * second) for first in values.T for second in values.T]
        return float(np.sqrt(np.linalg.eigvalsh(np.transpose(sums).reshape(-1, *2 * [self.degree + 1])).max()))

    @cached_property
    def band(self) -> Band:
        box, count = self.evaluator.box, 2 * self.evaluator.trace_space.size
        times, power = np.linspace(0.0, self.duration, count), np.zeros(count + 1)
        taper = np.sin(np.pi / 2 * np.minimum(1.0, 10 * np.minimum(times, times[::-1]) / self.duration)) ** 2
        for piece, _, _, weights in self.solved(np.vstack([box.ends, box.middle]), self.numbers(count)):
            traces = self.at(piece, weights, times[None])
            traces = (traces - traces.mean(axis=-1, keepdims=True)) / (np.abs(traces).max() or 1.0)
            power += np.sum(np.abs(np.fft.rfft(taper * traces, 2 * count)) ** 2, axis=(0, 1))
        frequencies, power = np.fft.rfftfreq(2 * count, times[1]), power if power.any() else power + 1
        usual = np.sqrt(frequencies**2 @ power / power.sum())
        top = frequencies[np.searchsorted(np.cumsum(power), (1 - 1e-4) * power.sum())]
        return Band(float(1 / usual), float(max(top, usual)), frequencies[power > 1e-4 * power.max()])
