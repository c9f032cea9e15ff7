"""This computes the truth solution by dense algebra on B-splines in 150 digits, sharing no matrices with rbwave."""

import decimal
import itertools
from functools import reduce

import numpy as np

from examples import gauss
from rbwave.truth.very_weak.spaces.spline_spaces import space_breaks, time_breaks

_exact = np.vectorize(lambda number: decimal.Decimal(float(number)), otypes=[object])


def _b_splines(knots, x, degree, derivative):
    """Return the values (point, spline), by the recurrence of Cox and de Boor."""
    x = x[:, None]
    if degree == 0:
        inside = (knots[:-1] <= x) & (x < knots[1:]) | (x >= knots[-1]) & (knots[:-1] < x) & (knots[1:] == knots[-1])
        return _exact(inside & (knots[:-1] < knots[1:]))
    lower = _b_splines(knots, x[:, 0], degree - 1, max(0, derivative - 1))
    left, right = knots[:-degree], knots[degree:]
    lower = lower / np.where(right > left, right - left, 1)
    rising, falling = (degree, -degree) if derivative else (x - left, right - x)
    return (lower * rising)[:, :-1] + (lower * falling)[:, 1:]


def _constrained(breaks, degree, conditions):
    """Return the splines whose given derivatives vanish at the given ends, as a function of points and derivative."""
    knots = _exact(np.pad(breaks, degree, mode="edge"))
    basis = _exact(np.eye(len(knots) - degree - 1))
    for end, derivative in conditions:
        row = (_b_splines(knots, knots[[end]], degree, derivative) @ basis)[0]
        pivot = np.argmax(np.abs(row))
        basis = np.delete(basis - np.outer(basis[:, pivot], row / row[pivot]), pivot, axis=1)
    return lambda x, derivative=0: _b_splines(knots, x, degree, derivative) @ basis


def _rule(breaks, low, high, order):
    """The Gauss rule's own rounding does no harm: it changes the integral of any square by a few ulps."""
    ends = _exact(np.unique(np.clip(breaks, low, high)))
    nodes, weights = map(_exact, gauss(np.array([0.0, 1.0]), order))
    return (ends[:-1, None] + np.diff(ends)[:, None] * nodes).ravel(), (np.diff(ends)[:, None] * weights).ravel()


def _solve(matrix, load):
    table = np.column_stack([matrix, load])
    for row in range(len(load)):
        table[row + 1 :, row:] -= np.outer(table[row + 1 :, row] / table[row, row], table[row, row:])
    for row in reversed(range(len(load))):
        table[row, -1] = (table[row, -1] - table[row, row + 1 : -1] @ table[row + 1 :, -1]) / table[row, row]
    return table[:, -1]


def dense_wave(problem, speeds, points):
    """Return the wave on a grid of ``points`` (t, x, …), for a problem whose initial data are boxes."""
    with decimal.localcontext(prec=150):
        degree = problem.degree
        breaks = [time_breaks(problem), *space_breaks(problem)]
        speeds = _exact(speeds)
        breaks[-1] = np.sort([*breaks[-1], *np.repeat([layer.start for layer in problem.layers[1:]], degree - 2)])
        stop = 2 if problem.splines == "open" else degree
        conditions = [
            [
                (end, order)
                for end, wall in zip((0, -1), walls, strict=True)
                for order in range(wall == "neumann", stop, 2)
            ]
            for walls in problem.walls
        ]
        axes = list(map(_constrained, breaks, itertools.repeat(degree), [[(-1, 0), (-1, 1)], *conditions]))
        # Term k of B* differentiates twice along direction k.
        orders = 2 * np.eye(len(axes), dtype=int)
        matrix = load = 0
        zero = _exact([0.0])
        for layer, speed in zip(problem.layers, speeds, strict=True):
            windows = [(0, each[-1]) for each in breaks[:-1]] + [(layer.start, layer.stop)]
            weight = (speeds[0] / speed) ** 2
            factors = [1] + [-(speed**2)] * problem.dimension
            grams = []
            for axis, knots, window in zip(axes, breaks, windows, strict=True):
                x, weights = _rule(knots, *window, degree + 1)
                values = {order: axis(x, order) for order in (0, 2)}
                grams.append({(a, b): values[a].T * weights @ values[b] for a in values for b in values})
            for i, j in np.ndindex(orders.shape):
                first, *others = [gram[a, b] for gram, a, b in zip(grams, orders[i], orders[j], strict=True)]
                matrix += np.kron(weight * factors[i] * factors[j] * first, reduce(np.kron, others))
            for term in problem.terms:
                parts = [axes[0](zero)[0] if term.kind == "velocity" else -axes[0](zero, 1)[0]]
                for axis, knots, window, *box in zip(
                    axes[1:], breaks[1:], windows[1:], term.shape.lower, term.shape.upper, strict=True
                ):
                    x, weights = _rule(knots, *np.clip(box, *window), degree + 1)
                    parts.append(weights @ axis(x) if len(x) else 0 * axis(zero)[0])
                load += weight * _exact(term.shape.amplitude).item() * reduce(np.kron, parts)
        tables = [{order: axis(_exact(x), order) for order in (0, 2)} for axis, x in zip(axes, points, strict=True)]
        solution = _solve(matrix, load).reshape([table[0].shape[1] for table in tables])
        terms = []
        for row in orders:
            values = solution
            for table, order in zip(tables, row, strict=True):
                values = np.tensordot(values, table[order], (0, 1))
            terms.append(values)
        local = speeds[np.searchsorted([layer.stop for layer in problem.layers[:-1]], points[-1])]
        return (terms[0] - local**2 * sum(terms[1:])).astype(float)
