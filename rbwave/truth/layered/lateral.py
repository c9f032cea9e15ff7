"""The sums along the layers: wavenumbers, and their weights for each pair of a source and a receiver.

Closed side walls give sines and cosines. Open ones are moved so far out that no echo returns in time. In 3D with open
sides all around, the wall is a cylinder about the source, which makes the sum a Fourier–Bessel series.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.sparse as sp
from scipy.special import erfc, j0, j1, jn_zeros, wofz

from rbwave.arrays import Array

#: The interpolation from the sums in a 3D box to fewer wavenumbers takes so many neighbours.
_STENCIL = 8
_BLOCK_NUMBERS = 2**21


@dataclass(frozen=True, eq=False)
class Footprints:
    """Points or Gaussians, cut off at the walls, with ``centers`` (number, lateral axis) and ``widths`` (number)."""

    centers: Array
    widths: Array

    def integrals(self, axis: int, length: float, wavenumbers: Array) -> Array:
        """Return ∫ profile × exp(ikx) over the box along an axis, as (wavenumber, number). A point has the mass 1."""
        k = wavenumbers[:, None]
        centers = self.centers[:, axis]
        widths = np.where(self.widths > 0, self.widths, 1.0)

        def beyond(place: float) -> Array:
            """Return the integral from a place to infinity, over that of the whole Gaussian, without overflow."""
            distances = (place - centers) / (math.sqrt(2) * widths)
            signs = np.where(distances >= 0, 1.0, -1.0)
            tails = wofz(signs * (k * widths / math.sqrt(2) + 1j * distances)) * np.exp(1j * k * place - distances**2)
            return signs * tails / 2 + (distances < 0) * np.exp(1j * k * centers - (k * widths) ** 2 / 2)

        gaussians = math.sqrt(2 * math.pi) * widths * (beyond(0.0) - beyond(length)) if self.widths.any() else 0.0
        return np.where(self.widths > 0, gaussians, np.exp(1j * k * centers))

    def cut_off(self, size: Array) -> Array:
        """Return the largest value of each Gaussian on a side wall, over its peak. It is 0 for a point."""
        gaps = np.maximum(np.minimum(self.centers, size - self.centers).min(axis=1), 0.0)
        return np.exp(-((gaps / np.where(self.widths > 0, self.widths, 1.0)) ** 2) / 2) * (self.widths > 0)


@dataclass(frozen=True, eq=False)
class LateralSum:
    """A trace's spectrum is the sum over the wavenumbers of the ``weights`` (wavenumber, pair) times the response."""

    wavenumbers: Array
    weights: Array
    #: Whether no side wall cuts a Gaussian off, so that its weights fall like a Gaussian too.
    is_round: bool = True


@dataclass(frozen=True, eq=False)
class Sides:
    """The box along the layers, and what the sums must resolve."""

    size: Array
    #: For each lateral axis, the conditions at both ends.
    walls: Sequence[tuple[str, str]]
    #: The farthest that a wave gets within the duration.
    path: float
    #: The largest wavenumber of a wave that propagates. The response is smooth beyond it.
    propagating: float
    tolerance: float
    #: No sum takes more wavenumbers along an axis than this.
    max_count: int


@lru_cache(maxsize=8)
def _bessel_zeros(count: int) -> Array:
    return jn_zeros(0, count)


def _tapers(sides: Sides, sources: Footprints, receivers: Footprints, depth_gaps: Array) -> tuple[Array, Array]:
    """Return for each pair the wavenumbers between which its weights fall from 1 to 0.

    A sum converges by the Gaussians' widths, by the decay from one depth to the other, or else by a smooth taper,
    which leaves an error only near the source.
    """
    digits = math.log(3 / sides.tolerance)
    widths = np.hypot(sources.widths, receivers.widths)
    offsets = np.linalg.norm(sources.centers - receivers.centers, axis=1)
    cut_off = np.maximum(sources.cut_off(sides.size), receivers.cut_off(sides.size))
    # A Gaussian that is cut off has a spectrum like 1 / k, against a response like 1 / k².
    roughness = np.maximum(np.cbrt(cut_off / sides.tolerance), 1.0)
    with np.errstate(divide="ignore"):
        by_width = np.maximum(math.sqrt(2 * digits) * roughness / widths, sides.propagating * (roughness > 1))
        by_depth = np.hypot(sides.propagating, (digits + 2) / np.maximum(depth_gaps - 4 * widths, 0.0))
        by_taper = sides.propagating + 4 * digits / np.maximum(offsets - 4 * widths, 0.0)
    plain = np.minimum(by_width, by_depth)
    return np.where(plain <= by_taper, plain, sides.propagating), np.minimum(plain, by_taper)


def _tapered(wavenumbers: Array, starts: Array, stops: Array, tolerance: float) -> Array:
    """Return the tapers (wavenumber, pair). A pair that converges by itself has none."""
    lengths = stops - starts
    ways = (wavenumbers[:, None] - starts) / np.where(lengths > 0, lengths, 1.0)
    return np.where(lengths > 0, erfc(2 * math.sqrt(math.log(3 / tolerance)) * (ways - 0.5)) / 2, 1.0)


def _ends(sides: Sides, axis: int) -> tuple[float, float]:
    first, last = (sides.path / 2 * (wall == "absorbing") for wall in sides.walls[axis])
    return -first, sides.size[axis] + last


def _axis_modes(sides: Sides, axis: int, sources: Footprints, receivers: Footprints, top: float) -> LateralSum:
    """Return the sines or cosines along one axis, with the products of each pair's two shares in them."""
    start, stop = _ends(sides, axis)
    dirichlet = [wall == "dirichlet" for wall in sides.walls[axis]]
    wavenumbers = (np.arange(int(top * (stop - start) / np.pi) + 2) + sum(dirichlet) / 2) * np.pi / (stop - start)
    weights = np.where(wavenumbers > 0, 2.0, 1.0)[:, None] / (stop - start)
    for footprints in (sources, receivers):
        integrals = (
            footprints.integrals(axis, sides.size[axis], wavenumbers) * np.exp(-1j * wavenumbers * start)[:, None]
        )
        weights = weights * (integrals.imag if dirichlet[0] else integrals.real)
    return LateralSum(wavenumbers, weights / receivers.integrals(axis, sides.size[axis], np.zeros(1)).real)


def _interpolation(wavenumbers: Array, spacing: float, count: int) -> sp.csr_array:
    """Return the matrix (node, wavenumber) of Lagrange's weights on even nodes, for a function that is even in k."""
    first = np.floor(wavenumbers / spacing).astype(int) - _STENCIL // 2 + 1
    places = wavenumbers / spacing - first
    weights = np.ones((_STENCIL, len(wavenumbers)))
    for node in range(_STENCIL):
        for other in set(range(_STENCIL)) - {node}:
            weights[node] *= (places - other) / (node - other)
    rows = np.abs(first + np.arange(_STENCIL)[:, None])
    columns = np.broadcast_to(np.arange(len(wavenumbers)), rows.shape)
    return sp.csr_array((weights.ravel(), (rows.ravel(), columns.ravel())), shape=(count, len(wavenumbers)))


def _combined(first: LateralSum, second: LateralSum, top: float, spacing: float) -> LateralSum:
    """Return the double sum over two axes as one over |k|, on even nodes if those are fewer."""
    count = int(top / spacing) + _STENCIL
    radii = np.hypot(first.wavenumbers[:, None], second.wavenumbers)
    rows, columns = np.nonzero(radii <= max(top, radii.min()))
    if len(rows) <= count:
        return LateralSum(radii[rows, columns], first.weights[rows] * second.weights[columns])
    weights = np.zeros((count, first.weights.shape[1]))
    for run in np.array_split(np.arange(len(rows)), 1 + len(rows) * (weights.shape[1] + _STENCIL) // _BLOCK_NUMBERS):
        products = first.weights[rows[run]] * second.weights[columns[run]]
        weights += _interpolation(radii[rows[run], columns[run]], spacing, count) @ products
    return LateralSum(spacing * np.arange(count), weights)


def _cylinder(radius: float, sources: Footprints, receivers: Footprints, top: float) -> LateralSum:
    count = int(top * radius / np.pi) + 2
    zeros = _bessel_zeros(2 ** count.bit_length())[:count, None]
    k = zeros / radius
    offsets = np.linalg.norm(sources.centers - receivers.centers, axis=1)
    masses = np.where(sources.widths > 0, 2 * np.pi * sources.widths**2, 1.0)
    shapes = masses * np.exp(-(k**2) * (sources.widths**2 + receivers.widths**2) / 2)
    return LateralSum(k[:, 0], shapes * j0(k * offsets) / (np.pi * (radius * j1(zeros)) ** 2))


def lateral_sum(sides: Sides, sources: Footprints, receivers: Footprints, depth_gaps: Array) -> LateralSum:
    """Return the sum for pairs of a source and a receiver, whose depths differ by at least the ``depth_gaps``."""
    starts, stops = _tapers(sides, sources, receivers, depth_gaps)
    lengths = [np.diff(_ends(sides, axis))[0] for axis in range(len(sides.size))]
    limit = max(np.pi * sides.max_count / max(lengths), 1.5 * sides.propagating)
    # A sum that is cut short by the limit gets a taper in any case.
    starts = np.where(stops > limit, np.minimum(starts, max(sides.propagating, limit / 2)), starts)
    stops = np.minimum(stops, limit)
    top = float(stops.max())
    is_open = all(wall == "absorbing" for pair in sides.walls for wall in pair)
    is_round = max(each.cut_off(sides.size).max() for each in (sources, receivers)) < sides.tolerance
    if len(sides.size) == 2 and is_open and is_round:
        found = _cylinder((sides.path + np.linalg.norm(sides.size)) / 2, sources, receivers, top)
    else:
        found, *others = (_axis_modes(sides, axis, sources, receivers, top) for axis in range(len(sides.size)))
        for other in others:
            # The response's poles keep a distance of about 5 / path from the real wavenumbers.
            found = _combined(found, other, top, 0.7 / sides.path)
    weights = found.weights * _tapered(found.wavenumbers, starts, stops, sides.tolerance)
    return LateralSum(found.wavenumbers, np.ascontiguousarray(weights), bool(is_round))
