"""Traces from plain finite differences, which share no numerics with rbwave. The demos take them as measurements."""

from functools import reduce

import numpy as np
from scipy.interpolate import CubicSpline

import rbwave


def slowness_squared(problem: rbwave.Problem, speeds: dict[str, float], depths: np.ndarray) -> np.ndarray:
    """The mean of 1/c² over the cell around each node, which keeps second order at an interface anywhere."""
    step = depths[1] - depths[0]
    shares = [
        np.clip(depths + step / 2, la.start, la.stop) - np.clip(depths - step / 2, la.start, la.stop)
        for la in problem.layers
    ]
    return np.array([speeds.get(la.name, la.low) ** -2.0 for la in problem.layers]) @ shares / np.sum(shares, axis=0)


def footprint(center: tuple[float, ...], width: float, grid: list[np.ndarray]) -> np.ndarray:
    """A receiver's weights on the nodes."""
    factors = [np.exp(-((x - at) ** 2) / (2 * width**2)) for x, at in zip(grid, center, strict=True)]
    factors = [factor / np.trapezoid(factor) for factor in factors]
    return reduce(np.multiply.outer, factors)


def _laplacian(u: np.ndarray, grid: list[np.ndarray]) -> np.ndarray:
    """Of fourth order, mirrored oddly at the walls."""
    total = np.zeros(u.shape)
    for axis, x in enumerate(grid):
        v = np.pad(np.moveaxis(u, axis, 0), [(2, 2)] + [(0, 0)] * (u.ndim - 1), "reflect", reflect_type="odd")
        np.moveaxis(total, axis, 0)[:] += (16 * (v[1:-3] + v[3:-1]) - v[:-4] - v[4:] - 30 * v[2:-2]) / (12 * x[1] ** 2)
    return total


def record(problem: rbwave.Problem, cells: int, steps: int, **speeds: float) -> dict[str, np.ndarray]:
    """Leapfrog, for smooth sources between Dirichlet walls. The columns are t and the receivers."""
    grid = [np.linspace(0, length, cells + 1) for length in problem.size]
    times, step = np.linspace(0, problem.duration, steps + 1, retstep=True)
    squared = 1 / slowness_squared(problem, speeds, grid[-1])
    inside = np.pad(np.ones([cells - 1] * len(grid)), 1)
    sources = [(inside * term.shape.values(*np.ix_(*grid)), term.wavelet.values(times)) for term in problem.terms]
    weights = np.array([footprint(each.center, each.width, grid).ravel() for each in problem.receivers])
    u, change, traces = np.zeros(inside.shape), np.zeros(inside.shape), []
    for number in range(steps + 1):
        traces.append(weights @ u.ravel())
        force = squared * _laplacian(u, grid) + sum(shape * wavelet[number] for shape, wavelet in sources)
        change += step**2 * force * (0.5 if number == 0 else 1.0)
        u += change
    samples = np.linspace(0, problem.duration, problem.samples)
    columns = CubicSpline(times, traces)(samples).T
    return {"t": samples} | {each.name: column for each, column in zip(problem.receivers, columns, strict=True)}


def with_noise(columns: dict[str, np.ndarray], level: float, seed: int = 0) -> dict[str, np.ndarray]:
    """Add white noise whose norm is ``level`` times that of all traces."""
    names = [name for name in columns if name != "t"]
    values = np.array([columns[name] for name in names])
    noise = np.random.default_rng(seed).standard_normal(values.shape)
    return columns | dict(
        zip(names, values + level * np.linalg.norm(values) / np.linalg.norm(noise) * noise, strict=True)
    )
