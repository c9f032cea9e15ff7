"""The operator and its solver against dense algebra on splines that are built another way."""

from functools import reduce

import numpy as np
import pytest
import scipy.linalg
from scipy.interpolate import BSpline

import rbwave
from examples import gauss, layers, named, string
from precise import HAS_EXTENDED_PRECISION, errors_by_mode
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.solvers.direct import inaccurate_modes, solve_directly
from rbwave.truth.very_weak.solvers.modal import TOLERANCE, solve_block
from rbwave.truth.very_weak.spaces.spline_spaces import space_breaks, time_breaks


def constrained(knots, degree, conditions):
    """Open-knot splines whose given derivatives vanish at the given points."""
    padded = np.pad(knots, degree, mode="edge")
    splines = BSpline(padded, np.eye(len(padded) - degree - 1), degree)
    rows = np.array([splines(x, derivative) for x, derivative in conditions])
    return BSpline(padded, scipy.linalg.null_space(rows / np.abs(rows).max(axis=1, keepdims=True)), degree)


def dense_wave(problem, speeds, initial):
    """Least squares on point values of B* v. Returns the quadrature points and the wave there."""
    degree, axes, breaks = problem.degree, [], space_breaks(problem)
    for number, (knots, walls) in enumerate(zip(breaks, problem.walls, strict=True)):
        if number == problem.dimension - 1:
            knots = np.sort([*knots, *np.repeat([layer.start for layer in problem.layers[1:]], degree - 2)])
        stop = 2 if problem.splines == "open" else degree
        ends = zip(knots[[0, -1]], walls, strict=True)
        axes.append(constrained(knots, degree, [(x, d) for x, wall in ends for d in range(wall == "neumann", stop, 2)]))
    time = constrained(time_breaks(problem), degree, [(problem.duration, 0), (problem.duration, 1)])
    (t, dt), rules = gauss(time_breaks(problem), degree + 1), [gauss(each, degree + 1) for each in breaks]
    points = [x for x, _ in rules]
    grid = np.meshgrid(*points, indexing="ij")
    local = speeds[np.searchsorted([layer.stop for layer in problem.layers], grid[-1].ravel())]
    dx = reduce(np.kron, [weights for _, weights in rules]) * (speeds[0] / local) ** 2
    tables = [
        reduce(np.kron, [axis(x, 2 * (i == j)) for j, (axis, x) in enumerate(zip(axes, points, strict=True))])
        for i in range(-1, len(axes))
    ]
    trial = np.kron(time(t, 2), tables[0]) - np.kron(time(t), local[:, None] ** 2 * sum(tables[1:]))
    load = np.kron(2 * time(0.0) - time(0.0, 1), tables[0].T @ (dx * initial(*grid).ravel()))
    roots = np.sqrt(np.kron(dt, dx))
    return (t, *points), scipy.linalg.lstsq((roots[:, None] * trial).T, load, lapack_driver="gelsy")[0] / roots


THREE_LAYERS = layers(("a", 0.3, 1.0), ("b", 0.15, 1.9), ("c", 0.35, 0.7))


@pytest.mark.parametrize(
    ("size", "boundary", "mesh", "medium"),
    [
        *[
            ([0.8], walls, {"cells": 3, "steps": 4, "degree": p}, None)
            for p in range(2, 9)
            for walls in ("dirichlet", "neumann", {"x_min": "neumann"})
        ],
        ([1.3, 0.8], {"y_max": "neumann"}, {"cells": [3, 4], "steps": 3, "degree": 3}, None),
        (
            [1.3, 1.0, 0.8],
            {"x_min": "neumann", "z_max": "neumann"},
            {"cells": [2, 3, 4], "steps": 3, "degree": 2},
            None,
        ),
        ([1.3, 0.8], {"x_max": "neumann"}, {"cells": 3, "steps": 3, "degree": 3, "splines": "open"}, None),
        (
            [1.3, 0.8],
            "dirichlet",
            {"knots": [[0, 0.2, 1.3], [0, 0.5, 0.6, 0.8]], "time_knots": [0, 0.1, 1], "degree": 3},
            None,
        ),
        ([0.8], "neumann", {"cells": 6, "steps": 5, "degree": 6}, THREE_LAYERS),
        ([1.3, 0.8], {"x_min": "neumann"}, {"cells": [3, 4], "steps": 3, "degree": 3}, THREE_LAYERS),
        (
            [1.3, 0.8],
            "dirichlet",
            {"cells": [2, 4], "steps": 2, "degree": 3, "splines": "open"},
            THREE_LAYERS,
        ),
    ],
)
def test_against_a_dense_solve(size, boundary, mesh, medium):
    def initial(*x):
        return (1 + x[0] ** 2) * (2 - x[-1])

    problem = rbwave.Problem(
        domain={"size": size, "duration": 1.0, "boundary": boundary},
        medium=medium or {"speed": 1.2},
        initial={"displacement": initial, "velocity": {"shape": initial, "amplitude": 2}},
        discretization=mesh,
    )
    points, expected = dense_wave(problem, np.array([layer.low for layer in problem.layers]), initial)
    np.testing.assert_allclose(
        rbwave.solve(problem).field.grid(*points).ravel(), expected, atol=1e-7 * np.abs(expected).max()
    )


@pytest.mark.skipif(not HAS_EXTENDED_PRECISION, reason="needs a long double")
@pytest.mark.parametrize("degree", [2, 3, 6, 8])
@pytest.mark.parametrize("steps", [64, 110, 256, 2048])
@pytest.mark.parametrize("boundary", ["dirichlet", "neumann"])
def test_round_off_stays_below_1e_8(degree, steps, boundary):
    problem = string(domain={"size": [1], "duration": 1, "boundary": boundary}).with_mesh(16, steps, degree=degree)
    block, speeds = Discretization(problem).whole, np.array([0.9])
    vector = solve_block(block, speeds).vector
    assert np.linalg.norm(errors_by_mode(block, 0.9, vector)) < 1e-8 * np.sqrt(block.wave_norm_squared(speeds, vector))


def test_a_mesh_that_cannot_fit_is_refused_with_the_estimate():
    with pytest.raises(rbwave.InputError, match=r"needs about [\d,.]+ GB.*discretization.cells"):
        rbwave.solve(named("ball_3d").with_mesh(2000, 2000), c=0.2)


@pytest.mark.parametrize("formula", ["0*x", "(x > 2)"])
def test_zero_data_is_refused(formula):
    with pytest.raises(rbwave.InputError, match="zero"):
        rbwave.solve(string(initial={"velocity": {"formula": formula}}), c=1)


@pytest.mark.parametrize(("degree", "steps"), [(2, 64), (5, 12), (6, 64), (8, 32), (8, 256)])
def test_the_round_off_of_the_factorisation_is_as_predicted(degree, steps):
    block, speeds = Discretization(string().with_mesh(16, steps, degree=degree)).whole, np.array([0.3])
    exact = solve_block(block, speeds, tolerance=0).vector
    error = solve_directly(block, speeds[0]) - exact
    measured = np.sqrt(np.abs(np.divide(*(np.sum(w * block.apply(speeds, w), axis=0) for w in (error, exact)))))
    assert np.all(measured <= inaccurate_modes(block, speeds[0], 1e-30)[1])
    plain = solve_block(block, speeds).vector - exact
    assert block.wave_norm_squared(speeds, plain) <= TOLERANCE**2 * block.wave_norm_squared(speeds, exact)
