"""Variable projection eliminates the unknowns that enter linearly, gains and a filter's taps, by least squares."""

from typing import NamedTuple

import numpy as np

from rbwave.arrays import Array

TINY = float(np.finfo(float).tiny)
#: This relative Tikhonov weight keeps a filter finite at frequencies that the traces lack.
_RIDGE = 1e-9
#: Taps and gains are fitted in turn so many times. A fixed number keeps the result smooth in the parameters.
_SWEEPS = 12


class Projection(NamedTuple):
    """A projection holds the best linear unknowns at each point, and what they leave of the data."""

    #: (point, channel, row): the fitted model, less the data.
    residual: Array
    #: (point, channel).
    gains: Array
    #: (point, tap).
    taps: Array


def squares(rows: Array) -> Array:
    """Return the squared 2-norms along the last axis."""
    return np.einsum("...i,...i", rows, rows)


def _taps(grams: Array, loads: Array, gains: Array) -> Array:
    """Solve the normal equations of the taps, for fixed gains."""
    gram = np.einsum("qc,qckl->qkl", gains**2, grams)
    load = np.einsum("qc,qck->qk", gains, loads)
    size = np.trace(gram, axis1=1, axis2=2)[:, None] / load.shape[1] + TINY
    return np.linalg.solve(gram / size[..., None] + _RIDGE * np.eye(load.shape[1]), (load / size)[..., None])[..., 0]


def _filter(columns: Array, data: Array, separate_gains: bool) -> Array:
    """Return the taps (point, tap). Separate gains take alternating least squares."""
    grams = columns @ columns.mT
    loads = (columns @ data[..., None])[..., 0]
    if not separate_gains:
        return _taps(grams, loads, np.ones(loads.shape[:2]))
    # The strongest channel alone gives the first filter, so the others may have any sign.
    gains = np.zeros(loads.shape[:2])
    gains[:, np.argmax(squares(data))] = 1.0
    for _ in range(_SWEEPS):
        taps = _taps(grams, loads, gains)
        gains = np.einsum("qck,qk->qc", loads, taps) / (np.abs(np.einsum("qckl,qk,ql->qc", grams, taps, taps)) + TINY)
    return taps


def project(columns: Array, data: Array, separate_gains: bool, scale: float | None) -> Projection:
    """Fit ``data`` (channel, row) by gains times sums of ``columns`` (point, channel, tap, row).

    A ``scale`` fixes the gains.
    """
    if columns.shape[2] == 1:
        taps = np.ones((len(columns), 1))
        traces = columns[:, :, 0]
    else:
        taps = _filter(columns, data, separate_gains)
        traces = (taps[:, None, None, :] @ columns)[:, :, 0]
    if scale is None:
        products = np.einsum("qci,ci->qc", traces, data)
        energies = squares(traces)
        if not separate_gains:
            products = products.sum(axis=1, keepdims=True)
            energies = energies.sum(axis=1, keepdims=True)
        gains = np.broadcast_to(products / (energies + TINY), traces.shape[:2])
    else:
        gains = np.full(traces.shape[:2], scale)
    return Projection(gains[..., None] * traces - data, gains, taps)
