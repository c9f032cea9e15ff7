"""Thin boxes, open splines and uneven knots, against a dense solve that shares no modes with rbwave."""

from functools import reduce

import numpy as np
import pytest

import rbwave
from dense import dense_wave
from examples import gauss, layers
from rbwave.truth.very_weak.spaces.spline_spaces import space_breaks, time_breaks
from rbwave.truth.very_weak.very_weak_truth import VeryWeakTruth

pytestmark = pytest.mark.filterwarnings("ignore::rbwave.RbwaveWarning")


@pytest.fixture(autouse=True)
def without_the_error_against_the_pde(monkeypatch):
    """It would take most of the time, and these meshes resolve nothing."""
    monkeypatch.setattr(VeryWeakTruth, "pde_error", lambda *arguments: None)


def random_problem(seed, max_degree=4):
    random = np.random.default_rng(seed)
    dimension = random.choice([1, 2, 2, 2, 2, 2, 3])
    degree = 2 if dimension == 3 else int(random.integers(2, 9 if dimension == 1 else max_degree + 1))
    size = [
        10.0 ** random.choice([0, random.uniform(-8, 8), -8, 8], p=[0.4, 0.4, 0.15, 0.05]) for _ in range(dimension)
    ]
    size[random.integers(dimension)] = 1.0 if dimension > 1 else size[0]

    def knots(length):
        cells = 10.0 ** -(random.uniform(0, random.choice([1, 4, 8]), random.integers(2, 4 if dimension > 1 else 9)))
        return [0.0, *(length * np.cumsum(cells)[:-1] / cells.sum()), length]

    mesh = {"degree": degree, "splines": str(random.choice(["open", "reflected"])), "steps": 2}
    mesh |= {"knots": [knots(length) for length in size]} if random.random() < 0.6 else {"cells": 3 - (dimension == 3)}
    medium = {"speed": [0.9, 1.1]}
    if random.random() < 0.35:
        interface = mesh["knots"][-1][1] if "knots" in mesh else size[-1] * 10 ** random.uniform(-5.9, -0.1)
        if 2e-6 < interface / size[-1] < 1 - 2e-6:
            medium = layers(("c", interface, [0.9, 1.1]), ("d", size[-1] - interface, 10 ** random.uniform(-1, 1)))
    walls = {
        f"{axis}_{end}": "neumann" if length < 1e-2 or random.random() < 0.5 else "dirichlet"
        for axis, length in zip("xyz", size, strict=False)
        for end in ("min", "max")
    }
    box = {"shape": "box", "lower": [0.2 * x for x in size], "upper": [0.7 * x for x in size]}
    return rbwave.Problem(
        domain={"size": size, "duration": 1.0, "boundary": walls},
        medium=medium,
        initial={str(random.choice(["displacement", "velocity"])): box},
        receiver=[{"name": "r", "center": [0.4 * x for x in size], "width": max(size)}],
        discretization=mesh,
    )


class Exact:
    """The dense solution at one speed, with the norms of the truth model."""

    def __init__(self, problem, speed):
        breaks = time_breaks(problem), *space_breaks(problem)
        self.points, self.weights = zip(*(gauss(each, problem.degree + 5) for each in breaks), strict=True)
        speeds = np.array([speed, *(layer.low for layer in problem.layers[1:])])
        self.density = (speed / speeds[np.searchsorted([la.stop for la in problem.layers[:-1]], self.points[-1])]) ** 2
        self.wave, receiver = dense_wave(problem, speeds, self.points), problem.receivers[0]
        self.trace = self.wave
        for x, weights, center in zip(self.points[:0:-1], self.weights[:0:-1], receiver.center[::-1], strict=True):
            footprint = weights * np.exp(-(((x - center) / receiver.width) ** 2) / 2)
            self.trace = self.trace @ footprint / footprint.sum()
        self.norm = self.distance(0.0)

    def distance(self, wave):
        return np.sqrt(reduce(np.matmul, self.weights[::-1], self.density * (wave - self.wave) ** 2))


def check_solve(problem, exact):
    solution = rbwave.solve(problem, c=1.03)
    assert solution.norm == pytest.approx(exact.norm, rel=4e-10, abs=0)
    assert exact.distance(solution.field.grid(*exact.points)) <= 4e-10 * exact.norm
    size = np.abs(exact.wave).max()
    np.testing.assert_allclose(solution._solved.wave.traces(exact.points[0])[0], exact.trace, rtol=0, atol=1e-9 * size)
    first = [[x[0] for x in exact.points[1:]]]
    assert abs(solution.field.at(first, exact.points[0][0]) - exact.wave.flat[0]) <= 1e-7 * size


def check_enclosure(problem, exact, tol):
    model = rbwave.train(problem, tol, keep_basis=True)
    answer = model.query(c=1.03)
    assert answer.error_lower <= exact.distance(model.field(c=1.03).grid(*exact.points)) <= answer.error_upper
    assert abs(answer.norm - exact.norm) <= answer.error_upper


def test_a_thin_box_has_the_wave_of_a_wide_one():
    def problem(width):
        return rbwave.Problem(
            domain={"size": [width, 1.0], "duration": 1.0, "boundary": "neumann"},
            medium={"speed": [0.9, 1.1]},
            initial={"displacement": {"shape": "box", "lower": [0.0, 0.25], "upper": [width, 0.625]}},
            discretization={"cells": 8, "steps": 8, "splines": "open"},
        )

    answer, wide = rbwave.train(problem(1e-6), 1e-4).query(c=1), rbwave.solve(problem(1.0), c=1)
    assert wide.norm == pytest.approx(0.49492, rel=1e-4)
    assert abs(answer.norm - 1e-3 * wide.norm) <= answer.error_upper <= 1e-4 * answer.norm


@pytest.mark.parametrize("seed", [*range(16), *(pytest.param(s, marks=pytest.mark.slow) for s in range(16, 100))])
def test_the_truth_solve(seed):
    problem = random_problem(seed)
    check_solve(problem, Exact(problem, 1.03))


@pytest.mark.parametrize("seed", [2, 8, 67, *(pytest.param(s, marks=pytest.mark.slow) for s in range(20, 34))])
def test_the_enclosure(seed):
    problem = random_problem(seed)
    check_enclosure(problem, Exact(problem, 1.03), 1e-7)


def test_what_cannot_be_certified_is_refused():
    with pytest.raises(rbwave.ConvergenceError, match="more even cells"):
        rbwave.train(random_problem(69))
