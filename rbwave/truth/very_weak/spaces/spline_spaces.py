"""Build a problem's spline spaces from its cells, steps and layers."""

import numpy as np

from rbwave.arrays import Array
from rbwave.problem.problem import Problem
from rbwave.truth.quadrature.splines import Splines, open_splines, reflected_splines


def _layer_breaks(problem: Problem, cells: int) -> Array:
    """Divide the cells among the layers so that the largest is smallest, with at least one in each."""
    thickness = np.array([layer.stop - layer.start for layer in problem.layers]) / problem.size[-1]
    counts = np.ones(len(thickness), dtype=int)
    for _ in range(cells - len(counts)):
        # Rounded, so that a change of units breaks no tie differently.
        counts[np.argmax(np.round(np.log(thickness / counts), 9))] += 1
    pieces = [np.linspace(layer.start, layer.stop, n + 1)[:-1] for layer, n in zip(problem.layers, counts, strict=True)]
    return np.append(np.concatenate(pieces), problem.size[-1])


def layer_windows(problem: Problem) -> list[tuple[float, float]]:
    """Return each layer's interval on the last axis."""
    return [(layer.start, layer.stop) for layer in problem.layers]


def space_breaks(problem: Problem) -> list[Array]:
    """Return the cell boundaries on each axis."""
    if problem.knots is not None:
        return [np.array(knots) for knots in problem.knots]
    assert problem.cells is not None
    breaks = [np.linspace(0.0, size, cells + 1) for size, cells in zip(problem.size, problem.cells, strict=True)]
    if problem.layered:
        breaks[-1] = _layer_breaks(problem, problem.cells[-1])
    return breaks


def time_breaks(problem: Problem) -> Array:
    """Return the boundaries of the time steps."""
    if problem.time_knots is not None:
        return np.array(problem.time_knots)
    assert problem.steps is not None
    return np.linspace(0.0, problem.duration, problem.steps + 1)


def space_splines(problem: Problem) -> list[Splines]:
    """Return each axis's splines. At an interface they are only C¹, because u_zz jumps there."""
    knots = space_breaks(problem)
    interfaces = [knots[-1][np.argmin(np.abs(knots[-1] - layer.start))] for layer in problem.layers[1:]]
    knots[-1] = np.sort(np.append(knots[-1], np.repeat(interfaces, problem.degree - 2)))
    build = open_splines if problem.splines == "open" else reflected_splines
    return [build(axis, problem.degree, walls) for axis, walls in zip(knots, problem.walls, strict=True)]


def time_splines(problem: Problem) -> Splines:
    """Return the test functions in time, which have v(T) = v'(T) = 0."""
    return open_splines(time_breaks(problem), problem.degree, ("free", "clamped"))


def is_even(breaks: Array) -> bool:
    """Return whether these are, to the last bit, the boundaries that a number of cells gives."""
    return np.array_equal(breaks, np.linspace(0.0, breaks[-1], len(breaks)))


def has_sine_modes(problem: Problem, axis: int) -> bool:
    """Return whether one basis diagonalises this axis's M, N and Q together."""
    if problem.layered:
        uniform = axis < problem.dimension - 1 and (problem.knots is None or is_even(np.array(problem.knots[axis])))
    else:
        uniform = problem.knots is None
    return uniform and (problem.splines == "reflected" or problem.degree == 2)
