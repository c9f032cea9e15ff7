"""The residual of one mode's system in extended precision, with splines that owe nothing to rbwave's."""

import numpy as np
import scipy.linalg

from examples import gauss

HAS_EXTENDED_PRECISION = np.finfo(np.longdouble).eps < 1e-18


def _local_splines(knots, cell, x, degree, derivative):
    """Cox-de Boor for the degree + 1 splines on each point's cell."""
    if degree == 0:
        return np.ones((len(x), 1), dtype=np.longdouble)
    lower = _local_splines(knots, cell, x, degree - 1, max(0, derivative - 1))
    index = cell[:, None] + np.arange(1 - degree, 1)
    left, right = knots[index], knots[index + degree]
    rising, falling = (degree, -degree) if derivative else (x[:, None] - left, right - x[:, None])
    return np.pad(lower * rising / (right - left), ((0, 0), (1, 0))) + np.pad(
        lower * falling / (right - left), ((0, 0), (0, 1))
    )


def errors_by_mode(block, speed, vector):
    """‖B* (w - truth)‖ on each mode of a block, as the dual norm of the residual."""
    breaks, degree, size = block.time.splines.breaks, block.time.splines.degree, block.time.size
    knots = np.pad(breaks.astype(np.longdouble), degree, mode="edge")
    nodes, weights = gauss(np.array([0.0, 1.0]), degree + 1)
    cell = np.repeat(np.arange(len(breaks) - 1), degree + 1) + degree
    widths = knots[cell + 1] - knots[cell]
    x, weights = knots[cell] + widths * np.resize(nodes, len(cell)), widths * np.resize(weights, len(cell))
    value, curvature = (_local_splines(knots, cell, x, degree, derivative) for derivative in (0, 2))
    index, errors = cell[:, None] + np.arange(-degree, 1), []
    for mode, load in enumerate(block.load(np.array([speed])).T):
        factor = curvature + np.longdouble(speed) ** 2 * block.eigenvalues[mode] * value
        local = np.pad(vector[:, mode].astype(np.longdouble), (0, 2))[index]
        excess = np.longdouble(speed) ** 4 * block.excess[mode]
        tested = factor * (factor * local).sum(axis=1)[:, None] + excess * value * (value * local).sum(axis=1)[:, None]
        image = np.zeros(size + 2, dtype=np.longdouble)
        np.add.at(image, index, weights[:, None] * tested)
        residual = (load - image[:size]).astype(float)
        linear = speed**2 * block.eigenvalues[mode]
        bands = np.tensordot([1, linear, linear**2 + float(excess)], block.time.bands, 1)
        errors.append(np.sqrt(residual @ scipy.linalg.solveh_banded(bands.T[::-1], residual)))
    return np.array(errors)
