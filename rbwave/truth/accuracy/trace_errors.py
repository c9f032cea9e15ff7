"""One rule judges all traces against a reference: each error is relative to that trace's own norm.

Only a silent trace is judged against the strongest. A trace is silent if no wave can have reached it, or if it is
round-off, as it is by symmetry or at a point of a Dirichlet wall. A large error never makes a trace silent.
"""

import numpy as np
from numpy.typing import ArrayLike

from rbwave.arrays import Array
from rbwave.truth.accuracy.arrivals import Arrival

#: Above this fraction of the strongest trace, the tail that runs ahead of a wave counts as its arrival.
FORERUNNER = 1e-3
#: Below this fraction of the strongest, a trace cannot be told from round-off.
VANISHING = 1e-9


def trace_norms(traces: Array, weights: Array) -> Array:
    """Return the L2 norms in time of traces (…, time), by a quadrature with these weights."""
    peaks = np.abs(traces).max(axis=-1, initial=0.0)
    return peaks * np.sqrt((traces / np.where(peaks > 0, peaks, 1.0)[..., None]) ** 2 @ weights)


def trace_scales(norms: Array, arrival: Arrival, level: float, uncertainty: ArrayLike = 0.0) -> tuple[Array, Array]:
    """Return what each trace's error is divided by, and whether that is its own norm. See `trace_errors`."""
    size = max(norms.max(initial=0.0), level)
    # Where not even a wave's tail can be, a reference holds its own error, unless it stands well above that.
    certain = np.where(arrival.tail, norms, norms - 3 * np.asarray(uncertainty))
    has_signal = (arrival.body | (certain > FORERUNNER * size)) & (norms > VANISHING * size)
    strongest = norms[has_signal].max() if has_signal.any() else size or 1.0
    return np.where(has_signal, norms, strongest), has_signal


def trace_errors(
    traces: Array, reference: Array, weights: Array, arrival: Arrival, level: float, uncertainty: ArrayLike = 0.0
) -> Array:
    """Return the relative error of each of the ``traces`` (receiver, time) against the PDE's.

    ``arrival`` says for each receiver what can have reached it in time. ``level`` is the norm of a typical trace, ‖u‖ /
    sqrt(volume), which replaces the strongest where all are silent. ``uncertainty`` is how far each ``reference`` may
    itself be from the PDE's trace, as a norm. It is counted against the traces.
    """
    scales, has_signal = trace_scales(trace_norms(reference, weights), arrival, level, uncertainty)
    errors = (trace_norms(traces - reference, weights) + uncertainty) / scales
    # The PDE's norm may be smaller than the reference's. An error of 1 says already that nothing is known.
    min_norm = 1 - has_signal * np.asarray(uncertainty) / scales
    return np.where(errors < min_norm, errors / np.where(errors < min_norm, min_norm, 1.0), np.maximum(errors, 1.0))
