"""What `rbwave.truth.contract` promises, for every truth model."""

import pickle
from functools import cache, reduce
from operator import add

import numpy as np
import pytest
from pymor.algorithms.greedy import rb_greedy

import rbwave
from examples import layers, string
from matrix_examples import STRAIN, TIP, rod
from rbwave.offline.projected_basis import ProjectedBasis
from rbwave.problem.kinds import stored_problem
from rbwave.truth.results import SnapshotPlan
from rbwave.truth.truth_choice import truth_of

pytestmark = pytest.mark.filterwarnings("ignore::rbwave.RbwaveWarning")

SOIL = {"name": "a", "thickness": [0.4, 0.45], "speed": 1, "density": 1, "damping": [0, 0.5]}
PROBLEMS = {
    "very weak": string,
    "very weak in layers": lambda: string(medium=layers(("a", 0.4, [0.9, 1.1]), ("b", 0.6, 1.5))),
    "stepping": lambda: rbwave.Problem(
        domain={"size": [0.6, 1], "duration": 0.8, "boundary": {"x_max": "absorbing", "y_min": "rigid"}},
        medium={"layer": [SOIL, {"name": "b", "speed": 1.3, "density": 3}]},
        source=[{"shape": "gaussian", "center": [0.3, 0.1], "width": 0.05, "wavelet": "ricker", "frequency": 3}],
        receiver=[{"name": "r", "center": [0.4, 0.2], "width": 0}],
        recording={"samples": 41},
        discretization={"cells": [2, 4], "steps": 4, "degree": 3},
    ),
    "matrices": rod,
    "shots and quantities": lambda: rbwave.Problem(
        domain={"size": 1, "duration": 0.8, "boundary": {"x_max": "absorbing", "x_min": "rigid"}},
        medium={"layer": [SOIL, {"name": "b", "speed": 1.3, "density": 3}]},
        source=[
            {"shot": "inside", "shape": "point", "center": 0.1, "wavelet": "ricker", "frequency": 3},
            {"shot": "outside", "wall": "x_max", "wavelet": "burst", "frequency": 2, "cycles": 2, "amplitude": 0.02},
        ],
        receiver=[{"name": "a", "center": 0.2, "quantity": "acceleration"}, {"name": "u", "center": 0.7}],
        recording={"samples": 41},
        discretization={"cells": 4, "steps": 4, "degree": 3},
    ),
    "matrices with shots": lambda: rod(
        source=[
            {"shot": "slow", "vector": TIP, "wavelet": "ricker", "frequency": 1.5},
            {"shot": "fast", "vector": TIP[::-1], "wavelet": "ricker", "frequency": 2, "coefficient": "young"},
        ],
        receiver=[{"name": "tip", "vector": TIP, "quantity": "velocity"}, {"name": "strain", "vector": STRAIN}],
        discretization={"steps": 5},
    ),
}


@cache
def made(kind):
    return truth_of(PROBLEMS[kind]())


@pytest.fixture(params=PROBLEMS)
def truth(request):
    return made(request.param)


def plan_at(truth, fractions):
    box = truth.terms.box
    points = box.ends[0] + np.outer(fractions, np.ptp(box.ends, axis=0))
    return SnapshotPlan(
        points, np.diag([1 / truth.norm(point) for point in points]), truth.surrogate(box, 1e-9, 1).modes, 1e-11
    )


def test_it_is_built_again_from_what_a_file_holds(truth):
    stored, point = truth.stored(with_basis=True), truth.terms.box.middle
    again = truth_of(stored_problem(truth.problem.to_json(), "file", stored), stored)
    solved = truth.solve(point)
    assert again.unknowns == truth.unknowns and solved.wave.parameters == truth.terms.box.named(point)
    assert again.norm(point) == pytest.approx(solved.norm, rel=1e-9)
    assert truth.surrogate(truth.terms.box, 1e-9, 1).snapshot(point, 1e-10)[1] == pytest.approx(solved.norm, rel=1e-7)


def test_a_basis_of_snapshots_gives_their_waves(truth):
    snapshot_plan = plan_at(truth, [0.1, 0.8])
    solved, basis = truth.solve(snapshot_plan.points[1]), truth.basis(snapshot_plan)
    traces = truth.wave(snapshot_plan.points[1], snapshot_plan, solved.norm * basis[1]).traces()
    np.testing.assert_allclose(traces, solved.wave.traces(), atol=1e-7 * np.abs(traces).max())
    for kept in (None, list(basis)):
        measured = truth.measure(snapshot_plan, kept, snapshot_plan.points[1:], np.array([[0, 0.25 * solved.norm]]))
        norms = np.sqrt([measured.error_squared, measured.reduced_squared, measured.truth_squared])
        np.testing.assert_allclose(norms.ravel(), np.array([0.75, 0.25, 1]) * solved.norm, rtol=1e-7)


def test_the_partitions_bound_the_error_of_any_vector(truth):
    snapshot_plan, box = plan_at(truth, [0.0, 0.5, 1.0]), truth.terms.box
    count, blocks = truth.partitions(snapshot_plan)
    parts = [pickle.loads(pickle.dumps(block)).project() for block in blocks]
    assert len(parts) == count and truth.partitions(snapshot_plan, 1)[0] == count - 1
    np.testing.assert_array_equal(
        next(truth.partitions(snapshot_plan, count - 1)[1]).project().residual, parts[-1].residual
    )
    projected, random = reduce(add, parts), np.random.default_rng(0)
    points = random.uniform(*box.ends, (4, len(box)))
    solved = ProjectedBasis.start(truth, box, projected, np.eye(3), 1e-11).system(3).solve(points)
    vectors = solved.large * (1 + np.outer([0, 0, 0.01, 1], random.normal(size=3)))
    errors = np.sqrt(truth.measure(snapshot_plan, None, points, vectors).error_squared)
    residuals = (
        np.hstack([solved.load, -(vectors[:, :, None] * solved.operator[:, None]).reshape(4, -1)])
        @ projected.residual.T
    )
    bounds = solved.stability * np.linalg.norm(residuals, axis=1)
    assert np.all(errors <= bounds) and np.all(bounds <= 1000 * errors)


def test_its_error_against_the_pde(truth):
    error = truth.pde_error()
    assert 0 < error.relative <= 1 and error.points.shape == (len(error.values), len(truth.terms.box))
    assert error.traces.shape == (len(truth.trace_space.names),) and truth.advice(error, error.relative / 10)


def test_a_pymor_training_script(truth):
    fom, box = rbwave.discretize(truth.problem), truth.terms.box
    reductor, point = rbwave.Reductor(fom), box.ends[0] + 0.37 * np.ptp(box.ends, axis=0)
    rom = rb_greedy(fom, reductor, fom.parameters.space(box.ranges).sample_uniformly(3), max_extensions=2)["rom"]
    mu, traces = box.named(point), truth.solve(point).wave.traces()
    np.testing.assert_allclose(fom.output(mu).ravel(), traces.ravel(), atol=1e-7 * np.abs(traces).max())
    reduced = reductor.reconstruct(rom.solve(mu))
    error = rbwave.residual_norm(fom, reduced, mu)[0]
    assert error <= rom.estimate_error(mu)[0] <= 1.5 * error
    outputs = fom.output_functional.apply(reduced, fom.parameters.parse(mu)).to_numpy()
    np.testing.assert_allclose(rom.output(mu), outputs, atol=1e-7 * np.abs(traces).max())
