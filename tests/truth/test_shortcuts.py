"""A solve that merges equal modes and stops before negligible ones, against the solve of every mode."""

import numpy as np
import pytest

import rbwave
from examples import layers, string, train_quietly, wave_distance
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.solvers.modal import TOLERANCE, solve_block
from rbwave.truth.very_weak.solvers.tail import TailBound

pytestmark = pytest.mark.filterwarnings("ignore::rbwave.RbwaveWarning")


def random_case(seed):
    random = np.random.default_rng(seed)
    dimension, (length, time) = 2 + (seed % 5 == 4), 10.0 ** random.integers(-6, 7, 2)
    speed, cells = length / time * 10 ** random.uniform(-1, 0.7), 20 if dimension == 2 else 8

    def shape():
        center, width = length * random.uniform(0.4, 0.6, dimension), length * random.uniform(0.05, 0.12)
        return {"shape": "gaussian", "center": center.tolist(), "width": width}

    burst = {"wavelet": "burst", "frequency": random.uniform(2, 12) / time, "cycles": 2, "amplitude": time**-2}
    data = [
        {"source": [shape() | burst]},
        {"source": [shape() | {"wavelet": "ricker", "frequency": 3 / time}]},
        {"initial": {"displacement": shape()}},
        {"initial": {"displacement": shape()}, "source": [shape() | burst]},
    ][seed % 4]
    stack = layers(("a", 0.45 * length, speed), ("b", 0.55 * length, speed * 10 ** random.uniform(-0.69, 0.69)))
    problem = rbwave.Problem(
        domain={"size": [length] * dimension, "duration": time, "boundary": random.choice(["dirichlet", "neumann"])},
        medium=stack if seed % 3 == 0 else {"speed": speed},
        receiver=[{"name": "r", "center": [0.3 * length] * dimension}],
        discretization={"cells": cells, "steps": 24, "degree": int(random.integers(2, 7))},
        **data,
    )
    return Discretization(problem), np.array([layer.low for layer in problem.layers])


@pytest.mark.parametrize("seed", range(16))
def test_a_solve_keeps_its_tolerance(seed):
    truth, speeds = random_case(seed)
    whole, exact = truth.whole, solve_block(truth.whole, speeds, tolerance=0).vector
    squares, tail = whole.by_mode(whole.load(speeds) * exact).sum(axis=(0, 2)), TailBound(whole)
    assert np.all(tail.at(speeds) ** 2 >= [squares[edge:].sum() for edge in tail.edges])
    for tolerance in (None, 1e-5, 1e-2):
        solved = rbwave.solver("direct", tolerance=tolerance).solve_wave(truth, speeds)
        error = whole.wave_norm_squared(speeds, solved.wave.vector - exact) / squares.sum()
        assert np.sqrt(abs(error)) <= (tolerance or TOLERANCE)
        assert solved.norm == pytest.approx(np.sqrt(squares.sum()), rel=tolerance or TOLERANCE, abs=0)
        traces = truth.traces(speeds, solved.wave.vector)
        np.testing.assert_allclose(solved.wave.traces(), traces, atol=1e-10 * np.abs(traces).max())


def test_equal_modes_are_solved_once_and_weak_ones_not_at_all():
    truth, speeds = random_case(1)
    assert truth.whole.merged.block.modes <= 0.55 * truth.whole.modes
    solved = rbwave.solver("direct", tolerance=1e-2).solve_wave(truth, speeds)
    assert solved.wave.columns.shape[1] < 0.5 * truth.whole.merged.block.modes


@pytest.mark.parametrize("keep_basis", [False, True])
def test_training_on_merged_modes(keep_basis):
    problem = string(
        domain={"size": [1, 1], "duration": 0.5},
        initial={"velocity": {"shape": "cone", "center": [0.4, 0.57], "radius": 0.3}},
        receiver=[{"name": "r", "center": [0.8, 0.3], "width": 0.1}],
        discretization={"cells": 20, "steps": 16, "degree": 2},
    )
    model = train_quietly(problem, 1e-3, keep_basis=keep_basis)
    assert rbwave.certify(model, 4).passed
    if keep_basis:
        assert (
            model.query(c=0.93).error_lower <= wave_distance(model, {"c": 0.93})[1] <= model.query(c=0.93).error_upper
        )
