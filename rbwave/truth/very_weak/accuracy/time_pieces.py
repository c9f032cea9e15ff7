"""Represent wavelets as polynomials on equal pieces of time, by their values at the Gauss nodes."""

from functools import cache, cached_property

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import legendre

from rbwave.arrays import Array
from rbwave.problem.acquisition.wavelets import Burst, Ricker, SampledWavelet, Wavelet
from rbwave.truth.quadrature.adaptive_line import integrate_line
from rbwave.truth.quadrature.cells import Cells, breaks_between, gauss_between, unit_gauss
from rbwave.truth.quadrature.sampling import Integrand

#: A piece of time has this many nodes, and a wavelet is held on one of these numbers of pieces.
TIME_NODES = 20
PIECES = (16, 32, 64, 128, 256, 512)
_WAVELET_ORDER = 12


@cache
def _to_legendre(nodes: int) -> Array:
    points, weights = unit_gauss(nodes)
    return legendre.legvander(2 * points - 1, nodes - 1).T * weights * (2 * np.arange(nodes) + 1)[:, None]


def lagrange(x: Array, nodes: int) -> Array:
    """Evaluate the Lagrange polynomials of the Gauss nodes on (0, 1), one row per point."""
    return legendre.legvander(2 * x - 1, nodes - 1) @ _to_legendre(nodes)


def interpolation(position: Array, pieces: int, nodes: int) -> sp.csr_array:
    """Return the matrix from the values at all nodes of unit pieces to those at these positions."""
    owner = np.minimum(position.astype(np.intp), pieces - 1)
    columns = (owner[:, None] * nodes + np.arange(nodes)).ravel()
    entries = lagrange(position - owner, nodes).ravel(), columns, nodes * np.arange(len(position) + 1)
    return sp.csr_array(entries, shape=(len(position), pieces * nodes))


@cache
def _joining(parts: int) -> Array:
    """Return the matrix from Legendre coefficients on the parts of a piece to their projection's nodal values."""
    nodes, weights = unit_gauss(TIME_NODES)
    basis = lagrange((np.arange(parts)[:, None] + nodes) / parts, TIME_NODES) / weights
    return (legendre.legvander(2 * nodes - 1, _WAVELET_ORDER - 1).T * weights / parts @ basis).reshape(-1, TIME_NODES)


def _smooth_rule(wavelet: Wavelet, edges: Array) -> tuple[Array, Array] | None:
    """Return points and weights (interval, node), if the wavelet is known to be smooth between its breaks."""
    if not isinstance(wavelet, Ricker | Burst | SampledWavelet):
        return None
    breaks = breaks_between(0.0, edges[-1], edges, wavelet.breaks())
    return gauss_between(breaks[:-1], breaks[1:], 7 if isinstance(wavelet, SampledWavelet) else 14)


def _moments(wavelet: Wavelet, edges: Array) -> Array:
    """Return ∫ wavelet × Legendre polynomial, as (piece, degree)."""
    count = len(edges) - 1
    order = _WAVELET_ORDER
    if rule := _smooth_rule(wavelet, edges):
        times, weights = rule
        owner = np.searchsorted(edges[1:-1], times.mean(axis=1))
        moments = np.zeros((count, order))
        basis = legendre.legvander(2 * (times * count / edges[-1] - owner[:, None]) - 1, order - 1)
        np.add.at(moments, owner, np.einsum("pn,pnk->pk", wavelet.values(times) * weights, basis))
        return moments
    powers = np.stack([np.pad(legendre.leg2poly(np.eye(order)[n]), (0, order - 1 - n)) for n in range(order)])
    cells = Cells(edges, order * np.arange(count), np.tile(powers.T, (count, 1, 1)), order * count)
    return integrate_line(Integrand(wavelet.values, wavelet.origin), cells, wavelet.breaks()).reshape(count, order)


class ProjectedWavelet:
    """This projects a wavelet onto piecewise polynomials, which keeps the effect of its jumps and kinks."""

    def __init__(self, wavelet: Wavelet, duration: float) -> None:
        self._wavelet = wavelet
        self._edges = np.linspace(0.0, duration, PIECES[-1] + 1)
        self._coefficients = _moments(wavelet, self._edges) * (2 * np.arange(_WAVELET_ORDER) + 1) / self._edges[1]
        self._energies = np.array([np.mean(self.samples(pieces) ** 2 @ unit_gauss(TIME_NODES)[1]) for pieces in PIECES])

    @cached_property
    def total(self) -> float:
        """Return ∫ ω² G(ω) over all ω > 0, by Plancherel's theorem."""
        wavelet = self._wavelet
        duration = self._edges[-1]
        weighted = Integrand(lambda t: np.pi / 2 * wavelet.values(t) ** 2 * (duration - t), f"{wavelet.origin} squared")
        if rule := _smooth_rule(wavelet, self._edges):
            return float(np.vdot(weighted(rule[0]), rule[1]))
        return integrate_line(weighted, Cells.constant(0.0, duration), wavelet.breaks()).item()

    def pieces(self, loss: float) -> int:
        """Return the fewest pieces that hold all but the fraction ``loss`` of the energy."""
        return PIECES[np.argmax(self._energies >= (1 - loss) * self._energies[-1])]

    def samples(self, pieces: int) -> Array:
        """Return the values (piece, node) for a number of pieces from `PIECES`."""
        return self._coefficients.reshape(pieces, -1) @ _joining(PIECES[-1] // pieces)
