"""Traces that are known at even samples are evaluated by local Lagrange interpolation."""

import numpy as np

from rbwave.arrays import Array
from rbwave.forward.protocol import TraceBasis

_STENCIL = 6
#: These are the coefficients (power, node) of the Lagrange polynomials on the nodes 0 to 5.
_LAGRANGE = np.linalg.inv(np.vander(np.arange(_STENCIL, dtype=float), increasing=True))


class SampledBasis(TraceBasis):
    """The coefficients are (point, receiver, sample), from 0 to the duration."""

    def __init__(self, duration: float) -> None:
        self.duration = duration

    def evaluate(self, coefficients: Array, times: Array) -> Array:
        count = coefficients.shape[-1]
        places = times * ((count - 1) / self.duration)
        first = np.clip(places.astype(np.intp) - (_STENCIL // 2 - 1), 0, count - _STENCIL)
        local = places - first
        values = np.zeros((*coefficients.shape[:2], times.shape[1]))
        if len(times) == 1:
            weights = np.vander(local[0], _STENCIL, increasing=True) @ _LAGRANGE
            for node in range(_STENCIL):
                values += coefficients.take(first[0] + node, axis=-1) * weights[:, node]
            return values
        for node in range(_STENCIL):
            weight = np.polynomial.polynomial.polyval(local, _LAGRANGE[:, node])
            values += np.take_along_axis(coefficients, first[:, None] + node, axis=-1) * weight[:, None]
        return values
