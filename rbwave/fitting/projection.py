"""The unknowns that enter linearly, gains and a filter's taps, eliminated by least squares."""

from typing import NamedTuple

import numpy as np

from rbwave.arrays import Array

TINY = float(np.finfo(float).tiny)
#: Keeps a filter finite at frequencies that the traces lack.
_RIDGE = 1e-9
#: Of taps and gains in turn. A fixed number keeps the result smooth in the parameters.
_SWEEPS = 12


class Projection(NamedTuple):
    #: (query, channel, row): the fitted model, less the data.
    residual: Array
    #: (query, channel) and (query, tap).
    gains: Array
    taps: Array


def squares(rows: Array) -> Array:
    return np.einsum("...i,...i", rows, rows)


def _taps(grams: Array, loads: Array, gains: Array) -> Array:
    gram, load = np.einsum("qc,qckl->qkl", gains**2, grams), np.einsum("qc,qck->qk", gains, loads)
    size = np.trace(gram, axis1=1, axis2=2)[:, None] / load.shape[1] + TINY
    return np.linalg.solve(gram / size[..., None] + _RIDGE * np.eye(load.shape[1]), (load / size)[..., None])[..., 0]


def _filter(columns: Array, data: Array, own_gains: bool) -> Array:
    grams, loads = columns @ columns.mT, (columns @ data[..., None])[..., 0]
    if not own_gains:
        return _taps(grams, loads, np.ones(loads.shape[:2]))
    # One channel alone gives the first filter, so the others may have any sign.
    gains = np.tile(np.arange(len(data)) == np.argmax(squares(data)), (len(columns), 1)).astype(float)
    for _ in range(_SWEEPS):
        taps = _taps(grams, loads, gains)
        gains = np.einsum("qck,qk->qc", loads, taps) / (np.abs(np.einsum("qckl,qk,ql->qc", grams, taps, taps)) + TINY)
    return taps


def project(columns: Array, data: Array, own_gains: bool, scale: float | None) -> Projection:
    """Fit ``data`` (channel, row) by gains times sums of ``columns`` (query, channel, tap, row)."""
    if columns.shape[2] == 1:
        taps, traces = np.ones((len(columns), 1)), columns[:, :, 0]
    else:
        taps = _filter(columns, data, own_gains)
        traces = (taps[:, None, None, :] @ columns)[:, :, 0]
    if scale is None:
        products, energies = np.einsum("qci,ci->qc", traces, data), squares(traces)
        if not own_gains:
            products, energies = products.sum(axis=1, keepdims=True), energies.sum(axis=1, keepdims=True)
        gains = np.broadcast_to(products / (energies + TINY), traces.shape[:2])
    else:
        gains = np.full(traces.shape[:2], scale)
    return Projection(gains[..., None] * traces - data, gains, taps)
