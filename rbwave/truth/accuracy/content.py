"""Estimate the frequencies of the wave that each term sends into flat layers, from the spectra of the data."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.special import ndtr

from rbwave.arrays import Array
from rbwave.problem.acquisition.sources import Term
from rbwave.problem.acquisition.wavelets import Wavelet
from rbwave.problem.geometry.shapes import Ball, Box, Cone, Gaussian, Point, Shape
from rbwave.truth.accuracy.spectrum import Spectrum, probe, shape_spectra, wavelet_spectrum


def _layer_fractions(shape: Shape, size: Sequence[float], edges: Array) -> Array:
    """Estimate the fraction of the shape's L2 norm that lies in each layer."""
    if len(edges) == 2:
        return np.ones(1)
    if isinstance(shape, Gaussian):
        squares = np.diff(ndtr((edges - shape.center[-1]) * math.sqrt(2) / shape.width))
    elif isinstance(shape, Point):
        squares = 1.0 * ((edges[:-1] <= shape.center[-1]) & (shape.center[-1] <= edges[1:]))
    elif isinstance(shape, Box | Ball | Cone):
        squares = np.diff(np.clip(edges, *shape.bounding_box(None)[:, -1]))
    else:
        points, levels = probe(shape, size)
        squares = np.histogram(points[:, -1], edges, weights=(levels / (levels.max() or 1.0)) ** 2)[0]
    return np.sqrt(np.maximum(squares, 0.0) / squares.sum()) if squares.sum() > 0 else np.ones(len(squares))


class SpectralContent:
    """Each term counts by itself. Frequencies are in radians per time, and fractions refer to the L2 norm.

    Ripples that hold less than the fraction ``accuracy`` of a term may go unseen.
    """

    def __init__(
        self, terms: Sequence[Term], size: Sequence[float], duration: float, edges: Array, accuracy: float
    ) -> None:
        @cache
        def in_time(wavelet: Wavelet | None, noise: bool) -> Spectrum:
            if wavelet is None:
                return Spectrum(np.zeros(1), np.ones(1), 1.0)
            return wavelet_spectrum(wavelet, duration, accuracy, (3 - len(size)) / 2, noise)

        self._terms = terms
        self._in_time = in_time
        self._in_space = [shape_spectra(term.shape, size, accuracy, float(term.kind == "velocity")) for term in terms]
        self._layers = [_layer_fractions(term.shape, size, edges) for term in terms]

    def above(self, frequency: float, speeds: Array) -> Array:
        """Return for each term the fraction of its wave above this frequency."""
        fractions = np.empty(len(self._terms))
        for number, (term, axes, layers) in enumerate(zip(self._terms, self._in_space, self._layers, strict=True)):
            in_space = [layers * axis.above(frequency / speeds / math.sqrt(len(axes))) for axis in axes]
            in_time = self._in_time(term.wavelet, True).above(frequency / (2 * np.pi))
            fractions[number] = min(float(np.linalg.norm(in_space)), float(in_time)) * (term.shape.amplitude != 0)
        return fractions

    def tops(self, fraction: float, low: Array, high: Array) -> tuple[float, Array, Array]:
        """Return the frequency, the lateral wavenumbers and each layer's wavenumber that leave this fraction above.

        They hold for every term and for all speeds from ``low`` to ``high``, and may be infinite. A recording's
        noise does not count.
        """
        frequency = 0.0
        lateral = np.zeros(len(self._in_space[0]) - 1)
        layered = np.zeros(len(low))
        for term, axes, layers in zip(self._terms, self._in_space, self._layers, strict=True):
            wavelet = self._in_time(term.wavelet, False)
            omega = 2 * np.pi * wavelet.top(fraction) if term.wavelet else math.inf
            for layer in np.flatnonzero(layers * (term.shape.amplitude != 0) > fraction):
                k = np.array([axis.top(fraction / layers[layer]) for axis in axes])
                emitted = min(omega, k.max() * high[layer])
                # A wave keeps its frequency and its lateral wavenumbers from layer to layer.
                through = emitted / low
                through[layer] = min(omega / low[layer], k[-1] if len(low) == 1 else k.max())
                frequency = max(frequency, emitted)
                layered = np.maximum(layered, through)
                lateral = np.maximum(lateral, np.minimum(k[:-1], omega / low[layer]))
        return frequency, lateral, layered
