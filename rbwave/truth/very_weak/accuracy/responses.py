"""Compute how one mode of frequency ω responds in time to initial data and to wavelets.

The responses y solve y'' + ω² y = wavelet. On a piece of time, y is linear in its state at the start and in the
wavelet's values. The products G(ω) = ∫ y_r y_s dt oscillate in ω no faster than exp(2iωT), so polynomials on
panels of width `PANEL` / T interpolate them to round-off.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.acquisition.wavelets import Wavelet
from rbwave.truth.quadrature.cells import unit_gauss
from rbwave.truth.quadrature.tensors import chunks
from rbwave.truth.very_weak.accuracy.time_pieces import PIECES, TIME_NODES, ProjectedWavelet, interpolation, lagrange

#: This is "displacement", "velocity", or a source's wavelet.
Excitation = str | Wavelet

#: A piece of time spans at most this many radians too.
PANEL = 8.0
NODES = 28
_MAX_PIECES = 1024
_CHUNK = 2**18


@cache
def _unit_piece() -> tuple[Array, Array]:
    """Return the responses (angle, input, node) on a unit piece, and their Gram matrices (angle, input, input).

    The angles are the nodes of one panel. The inputs are y, y' and the wavelet's value at each node.
    """
    nodes, weights = unit_gauss(TIME_NODES)
    angles = PANEL * unit_gauss(NODES)[0][:, None, None]
    earlier = np.outer(nodes, nodes)
    kernel = np.sin(angles * (nodes[:, None] - earlier)) / angles * np.outer(nodes, weights)
    forced = np.einsum("ajq,jqi->aij", kernel, lagrange(earlier, TIME_NODES))
    responses = np.concatenate([np.cos(angles * nodes), np.sin(angles * nodes) / angles, forced], axis=1)
    return responses, responses * weights @ responses.transpose(0, 2, 1)


class Responses:
    """This gives G(ω) for some excitations, and superposes their responses. With wavelets, G is tabulated on demand."""

    def __init__(self, excitations: Sequence[Excitation], duration: float) -> None:
        self.excitations = excitations
        self.duration = duration
        self._signals = {
            excitation: ProjectedWavelet(excitation, duration)
            for excitation in excitations
            if not isinstance(excitation, str)
        }
        self._table = np.zeros((0, len(excitations), len(excitations)))
        #: The highest frequencies that can be afforded in `products`, and in `superpose`.
        self.reach = (4000 / math.sqrt(len(excitations)) if self._signals else 1e6) / duration
        self.trace_reach = (4000 if self._signals else PANEL * _MAX_PIECES) / duration

    def products(self, frequencies: Array) -> Array:
        """Return G as (frequency, excitation, excitation)."""
        if not self._signals:
            return self._closed_form(frequencies)
        position = frequencies * self.duration / PANEL
        panels = int(position.max()) + 1
        table = self._tabulated(panels)
        return (interpolation(position, panels, NODES) @ table.reshape(len(table), -1)).reshape(-1, *table.shape[1:])

    def beyond(self, excitation: int, frequency: float) -> float:
        """Return ∫ ω² G(ω) above this frequency, for a wavelet. It shows what resonates up there."""
        nodes, weights = unit_gauss(NODES)
        wavelet = self.excitations[excitation]
        assert not isinstance(wavelet, str)
        whole, part = divmod(frequency * self.duration / PANEL, 1)
        position = np.arange(whole + 1)[:, None] + nodes
        values = self._tabulated(len(position))[:, excitation, excitation].reshape(-1, NODES) * position**2
        below = np.sum(values[:-1] @ weights) + part * weights @ lagrange(part * nodes, NODES) @ values[-1]
        return abs(self._signals[wavelet].total - below * (PANEL / self.duration) ** 3)

    def pieces(self, frequency: float, loss: float = 1e-11) -> int:
        """Return enough pieces of time for this frequency, and for all but the fraction ``loss`` of the energy."""
        count = 2 ** math.ceil(math.log2(max(frequency * self.duration / PANEL, PIECES[0])) - 1e-9)
        return max([count, *(signal.pieces(loss) for signal in self._signals.values())])

    def superpose(self, excitation: int, frequencies: Array, weights: Array, pieces: int) -> Array:
        """Return Σ_n weights[row, n] y(frequencies[n], t) as (row, time), at the nodes of that many pieces."""
        responses = _unit_piece()[0]
        load = self._load(excitation, pieces)
        result = np.zeros((len(weights), pieces, TIME_NODES))
        length = max(16, min(_CHUNK // pieces, _CHUNK // len(weights)))
        for chunk in chunks(len(frequencies), length):
            omega = frequencies[chunk]
            part = weights[:, chunk]
            basis = lagrange(omega * self.duration / (pieces * PANEL), NODES)
            free = (basis @ responses[:, :2].reshape(NODES, -1)).reshape(-1, 2, TIME_NODES)
            states = self._states(excitation, omega, load).reshape(-1, pieces)
            result += states.T @ (part[:, :, None, None] * free).reshape(len(part), -1, TIME_NODES)
            result += load @ np.tensordot(part @ basis, responses[:, 2:], 1)
        return result.reshape(len(weights), -1)

    def wavelet(self, excitation: int, pieces: int) -> Array:
        """Return the wavelet's values (piece, node), which are zero for initial data."""
        wavelet = self.excitations[excitation]
        return np.zeros((pieces, TIME_NODES)) if isinstance(wavelet, str) else self._signals[wavelet].samples(pieces)

    def _load(self, excitation: int, pieces: int) -> Array:
        """Return the wavelet in a time whose unit is the piece."""
        return self.wavelet(excitation, pieces) * (self.duration / pieces) ** 2

    def _states(self, excitation: int, frequencies: Array, load: Array) -> Array:
        """Return y and y' at the start of each piece, as (frequency, 2, piece). y' + iωy turns at the rate ω."""
        nodes, weights = unit_gauss(TIME_NODES)
        pieces = len(load)
        step = self.duration / pieces
        angles = np.maximum(frequencies * step, 1e-30)[:, None]
        turns = np.ones((len(angles), pieces), dtype=complex)
        np.cumprod(np.broadcast_to(np.exp(1j * angles), turns[:, 1:].shape), axis=1, out=turns[:, 1:])
        if isinstance(self.excitations[excitation], str):
            turns *= 1j * angles if self.excitations[excitation] == "displacement" else step
        else:
            kicks = np.exp(-1j * angles * nodes) @ (load[:-1] * weights).T
            turns[:, 1:] *= np.cumsum(kicks * turns[:, :-1].conj(), axis=1)
            turns[:, 0] = 0.0
        return np.stack([turns.imag / angles, turns.real], axis=1)

    def _closed_form(self, frequencies: Array) -> Array:
        duration = self.duration
        z = 2 * frequencies * self.duration
        sinc = np.sinc(z / np.pi)
        small = 1 / 6 - z**2 / 120 + z**4 / 5040 - z**6 / 362880
        sine = 2 * duration**3 * np.where(z < 0.1, small, (1 - sinc) / np.maximum(z, 0.1) ** 2)
        mixed = duration**2 / 2 * np.sinc(z / (2 * np.pi)) ** 2
        both = np.array([[duration / 2 * (1 + sinc), mixed], [mixed, sine]])
        rows = [int(excitation == "velocity") for excitation in self.excitations]
        return np.moveaxis(both[np.ix_(rows, rows)], -1, 0)

    def _tabulated(self, panels: int) -> Array:
        """Return G at the nodes of the first panels."""
        while (known := len(self._table) // NODES) < panels:
            pieces = self.pieces((known + 1) * PANEL / self.duration)
            stop = min(panels, pieces, known + max(1, _CHUNK // (NODES * pieces * len(self.excitations))))
            position = (np.arange(known, stop)[:, None] + unit_gauss(NODES)[0]).ravel()
            self._table = np.concatenate([self._table, self._tabulate(position, pieces)])
        return self._table[: panels * NODES]

    def _tabulate(self, position: Array, pieces: int) -> Array:
        excitations = len(self.excitations)
        grams = _unit_piece()[1]
        basis = lagrange(position / pieces, NODES)
        loads = np.array([self._load(excitation, pieces) for excitation in range(excitations)])
        omega = position * PANEL / self.duration
        flat = (len(position), excitations, -1)
        states = np.stack([self._states(excitation, omega, load) for excitation, load in enumerate(loads)], axis=1)
        state_grams = np.tensordot(basis, grams[:, :2], 1)
        crossed = np.tensordot(state_grams[..., 2:], loads, (2, 2)).transpose(0, 2, 1, 3)
        half = (state_grams[:, None, :, :2] @ states / 2 + crossed).reshape(flat) @ states.reshape(flat).transpose(
            0, 2, 1
        )
        forced = [(loads @ gram[2:, 2:]).reshape(excitations, -1) @ loads.reshape(excitations, -1).T for gram in grams]
        return (half + half.transpose(0, 2, 1) + np.tensordot(basis, forced, 1)) * (self.duration / pieces)
