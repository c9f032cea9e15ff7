"""A band filter keeps the part of a record that lies between two frequencies, in as few rows as that part needs.

The rows are the band's coefficients, moved down to the frequency 0 and transformed back. This map has orthonormal rows,
so white noise stays white, and each row still belongs to one time. All tests of a residual therefore apply to them.
"""

import math

import numpy as np
from scipy.fft import dct, idct, irfft, rfft

from rbwave.arrays import Array
from rbwave.machine import require_memory

#: Times count as even if none is further than this fraction of a step from its place.
_EVEN = 0.5
#: Uneven times do not determine a direction whose eigenvalue is below this fraction of the largest.
_RANK_TOLERANCE = 1e-3
#: Tones at these multiples of the band's upper end, and these fractions of its lower one, should not leak into it.
_FOREIGN_TONES = np.geomspace(1.3, 8.0, 8)
#: A leak above this fraction of a tone's norm is projected out, as long as that takes at most one in so many rows.
_MAX_LEAK = 3e-3
_ROWS_PER_LEAK = 8


def even_step(times: Array) -> float | None:
    """Return the step of evenly spaced times, or None if they have gaps or are uneven."""
    even, step = np.linspace(times[0], times[-1], len(times), retstep=True)
    return float(step) if np.abs(times - even).max() <= _EVEN * step else None


class BandFilter:
    """It filters values at increasing ``times``, each of which has been multiplied by its weight.

    It uses the cosine transform, which lets the record's two ends differ. A ``periodic`` filter uses the Fourier
    transform, in which a convolution is a product. It needs even times, and leaves out the frequency 0.

    Attributes
    ----------
    frequencies
        Those that are kept. There may be none, and the filter must not be used then.
    row_times
        The time to which each row belongs.
    """

    def __init__(self, times: Array, weights: Array, band: tuple[float, float], periodic: bool) -> None:
        even = even_step(times)
        step = even or float(np.median(np.diff(times)))
        self._count = len(times)
        self._periodic = periodic
        length = times[-1] - times[0] + step
        period = length if periodic else 2 * length
        frequencies = np.arange(math.ceil(period / (2 * step) - 1e-6)) / period
        first = max(int(np.searchsorted(frequencies, band[0] * (1 - 1e-9))), int(periodic))
        self._kept = slice(first, int(np.searchsorted(frequencies, band[1] * (1 + 1e-9), "right")))
        self.frequencies = frequencies[self._kept]
        rows = 2 * len(self.frequencies) + 1 if periodic else len(self.frequencies)
        elapsed = times - times[0] + step / 2
        self.row_times = times[0] - step / 2 + length * (np.arange(rows) + (0.0 if periodic else 0.5)) / max(rows, 1)
        self._matrix = self._uneven_matrix(elapsed, weights) if even is None and rows else None
        self._leaks = np.empty((0, rows))
        if not periodic and rows >= _ROWS_PER_LEAK:
            self._leaks = self._leakage(elapsed, weights, band, 1 / (2 * step))

    def _uneven_matrix(self, elapsed: Array, weights: Array) -> Array:
        """Return the orthonormal matrix (time, row) that is nearest to the cosines' samples: their polar factor."""
        require_memory(4 * len(elapsed) * len(self.frequencies), "a band of uneven times", "narrow it, or the window")
        cosines = weights[:, None] * np.cos(2 * np.pi * np.outer(elapsed, self.frequencies))
        values, vectors = np.linalg.eigh(cosines.T @ cosines)
        known = values > _RANK_TOLERANCE * values[-1]
        return idct(cosines @ (vectors[:, known] / np.sqrt(values[known]) @ vectors[:, known].T), norm="ortho")

    def _leakage(self, elapsed: Array, weights: Array, band: tuple[float, float], nyquist: float) -> Array:
        """Return the few orthonormal shapes (shape, row) that other frequencies leave where the record is cut off."""
        tones = np.append(band[1] * _FOREIGN_TONES, band[0] / _FOREIGN_TONES)
        phases = 2 * np.pi * np.outer(tones[(tones > 0) & (tones < nyquist)], elapsed)
        if not len(phases):
            return self._leaks
        waves = np.vstack([np.cos(phases), np.sin(phases)]) * weights / math.sqrt(weights @ weights / 2)
        _, sizes, shapes = np.linalg.svd(self.rows(waves), full_matrices=False)
        return shapes[sizes > _MAX_LEAK][: len(self.row_times) // _ROWS_PER_LEAK]

    def rows(self, values: Array) -> Array:
        """Map values (…, time) to rows (…, row)."""
        if self._periodic:
            spectrum = rfft(values, norm="ortho")[..., self._kept.start - 1 : self._kept.stop]
            spectrum[..., 0] = 0.0
            return irfft(spectrum, len(self.row_times), norm="ortho")
        if self._matrix is None:
            rows = idct(dct(values, norm="ortho")[..., self._kept], norm="ortho")
        else:
            rows = values @ self._matrix
        return rows - rows @ self._leaks.T @ self._leaks if len(self._leaks) else rows

    def values(self, rows: Array) -> Array:
        """Map rows back to the filtered values (…, time). This is the transpose of `rows`."""
        if self._matrix is not None:
            return rows @ self._matrix.T
        if self._periodic:
            spectrum = np.zeros((*rows.shape[:-1], self._count // 2 + 1), complex)
            spectrum[..., self._kept] = rfft(rows, norm="ortho")[..., 1:]
            return irfft(spectrum, self._count, norm="ortho")
        cosines = np.zeros((*rows.shape[:-1], self._count))
        cosines[..., self._kept] = dct(rows, norm="ortho")
        return idct(cosines, norm="ortho")
