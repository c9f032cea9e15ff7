"""How one mode of frequency ω answers in time to initial data and to wavelets.

The answers y solve y'' + ω² y = wavelet. Their products G(ω) = ∫ y_r y_s dt oscillate in ω no faster than
exp(2iωT), so polynomials on panels of width `PANEL` / T interpolate them to round-off.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from rbwave.arrays import Array
from rbwave.problem.wavelets import Wavelet
from rbwave.truth.quadrature.adaptive_line import integrate_line
from rbwave.truth.quadrature.cells import Cells, unit_gauss
from rbwave.truth.quadrature.sampling import Integrand

#: "displacement", "velocity", or a source's wavelet.
Drive = str | Wavelet

PANEL = 8.0
NODES = 28
# In time, a piece spans at most PANEL radians. It has this many nodes, and a wavelet this many coefficients.
_TIME_NODES = 20
_WAVELET_ORDER = 12
_PIECES = (16, 32, 64, 128, 256, 512)


def lagrange(x: Array, nodes: int = NODES) -> Array:
    """The Lagrange polynomials of the Gauss nodes on (0, 1), one row per point."""
    points, weights = unit_gauss(nodes)
    inverse = legendre.legvander(2 * points - 1, nodes - 1).T * weights * (2 * np.arange(nodes) + 1)[:, None]
    return legendre.legvander(2 * x - 1, nodes - 1) @ inverse


class _Signal:
    """A wavelet's projection onto piecewise polynomials, which keeps the effect of its jumps and kinks."""

    def __init__(self, wavelet: Wavelet, duration: float) -> None:
        count, order = _PIECES[-1], _WAVELET_ORDER
        powers = np.stack([np.pad(legendre.leg2poly(np.eye(order)[n]), (0, order - 1 - n)) for n in range(order)])
        breaks = np.linspace(0.0, duration, count + 1)
        cells = Cells(breaks, order * np.arange(count), np.tile(powers.T, (count, 1, 1)), order * count)
        moments = integrate_line(Integrand(wavelet.values, wavelet.origin), cells, wavelet.breaks())
        self._coefficients = moments.reshape(count, order) * (2 * np.arange(order) + 1) * count / duration
        weighted = Integrand(lambda t: wavelet.values(t) ** 2 * (duration - t), f"{wavelet.origin} squared")
        #: ∫ ω² G(ω) over all ω > 0, by Plancherel's theorem.
        self.total = np.pi / 2 * integrate_line(weighted, Cells.constant(0.0, duration), wavelet.breaks()).item()
        energies = [np.mean(self.samples(pieces) ** 2 @ unit_gauss(_TIME_NODES)[1]) for pieces in _PIECES]
        #: The fewest pieces that hold it.
        self.pieces = next(n for n, e in zip(_PIECES, energies, strict=True) if e >= (1 - 1e-11) * energies[-1])

    def samples(self, pieces: int) -> Array:
        """Values at the Gauss nodes of that many pieces, a power of two up to the finest."""
        nodes, weights = unit_gauss(_TIME_NODES)
        fine = legendre.legval(2 * nodes - 1, self._coefficients.T).reshape(pieces, -1)
        parts = _PIECES[-1] // pieces
        basis = lagrange(((np.arange(parts)[:, None] + nodes) / parts).ravel(), _TIME_NODES)
        return (fine * np.tile(weights / parts, parts)) @ basis / weights


class Responses:
    """G(ω) for some drives. With wavelets it is tabulated on demand, up to `reach`."""

    def __init__(self, drives: Sequence[Drive], duration: float) -> None:
        self.drives, self.duration = drives, duration
        self._signals = {drive: _Signal(drive, duration) for drive in drives if not isinstance(drive, str)}
        self._panels: list[Array] = []

    @property
    def reach(self) -> float:
        """The highest frequency that can be afforded."""
        return (4000 / math.sqrt(len(self.drives)) if self._signals else 1e6) / self.duration

    def products(self, frequencies: Array) -> Array:
        """G as (frequency, drive, drive)."""
        if not self._signals:
            return self._closed_form(frequencies)
        position = frequencies * self.duration / PANEL
        panels = position.astype(np.intp)
        basis, result = lagrange(position - panels), np.empty((len(panels), *[len(self.drives)] * 2))
        for panel in np.unique(panels):
            rows = np.flatnonzero(panels == panel)
            result[rows] = np.tensordot(basis[rows], self._panel(panel), 1)
        return result

    def beyond(self, drive: int, frequency: float) -> float:
        """∫ ω² G(ω) above this frequency, for a wavelet. It shows what resonates up there."""
        count = math.ceil(frequency * self.duration / PANEL)
        nodes, weights = unit_gauss(NODES)
        omega = ((np.arange(count)[:, None] + nodes) * frequency / count).ravel()
        if frequency not in self._below:
            diagonal = np.einsum("nrr->nr", self.products(omega))
            self._below[frequency] = (np.tile(weights, count) * frequency / count * omega**2) @ diagonal
        wavelet = self.drives[drive]
        assert not isinstance(wavelet, str)
        return abs(self._signals[wavelet].total - self._below[frequency][drive])

    @cached_property
    def _below(self) -> dict[float, Array]:
        return {}

    def _closed_form(self, frequencies: Array) -> Array:
        duration, z = self.duration, 2 * frequencies * self.duration
        sinc = np.sinc(z / np.pi)
        small = 1 / 6 - z**2 / 120 + z**4 / 5040 - z**6 / 362880
        sine = 2 * duration**3 * np.where(z < 0.1, small, (1 - sinc) / np.maximum(z, 0.1) ** 2)
        mixed = duration**2 / 2 * np.sinc(z / (2 * np.pi)) ** 2
        both = np.array([[duration / 2 * (1 + sinc), mixed], [mixed, sine]])
        rows = [int(drive == "velocity") for drive in self.drives]
        return np.moveaxis(both[np.ix_(rows, rows)], -1, 0)

    def _panel(self, number: int) -> Array:
        while len(self._panels) <= number:
            self._panels.append(self._tabulate(len(self._panels)))
        return self._panels[number]

    @cached_property
    def _partial_integrals(self) -> Array:
        """From values at the nodes of a unit piece to the integrals up to each node."""
        nodes, weights = unit_gauss(_TIME_NODES)
        return np.array([node * weights @ lagrange(node * nodes, _TIME_NODES) for node in nodes]).T

    @cached_property
    def _samples(self) -> dict[int, dict[Wavelet, Array]]:
        return {}

    def _tabulate(self, number: int) -> Array:
        least = max(number + 1, *(signal.pieces for signal in self._signals.values()))
        pieces = next((count for count in _PIECES if count >= least), _PIECES[-1])
        if pieces not in self._samples:
            self._samples[pieces] = {drive: signal.samples(pieces) for drive, signal in self._signals.items()}
        (nodes, weights), step = unit_gauss(_TIME_NODES), self.duration / pieces
        omega = ((number + unit_gauss(NODES)[0]) * PANEL / self.duration)[:, None, None]
        phase = np.exp(1j * omega * step * np.arange(pieces)[:, None]) * np.exp(1j * omega * step * nodes)
        cosine, sine = np.ascontiguousarray(phase.real), phase.imag / omega

        def running(values: Array) -> Array:
            whole = values @ weights
            return step * (values @ self._partial_integrals + (np.cumsum(whole, axis=1) - whole)[..., None])

        def answer(drive: Drive) -> Array:
            if isinstance(drive, str):
                return cosine if drive == "displacement" else sine
            values = self._samples[pieces][drive]
            return sine * running(cosine * values) - cosine * running(sine * values)

        answers = np.stack([answer(drive) * np.sqrt(step * weights) for drive in self.drives], axis=1)
        answers = answers.reshape(NODES, len(self.drives), -1)
        return answers @ answers.transpose(0, 2, 1)
