"""The enclosure against the true error, which is measured on the waves and not by the estimator's algebra."""

import warnings

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import rbwave
from examples import layered_model, layers, named, piece_of, string, train_quietly, wave_distance
from precise import HAS_EXTENDED_PRECISION, errors_by_mode
from rbwave.models.trained import evaluator_of


@st.composite
def problems(draw, layered):
    dimension = draw(st.integers(1, 2 if layered else 3))
    length, time, amplitude = (10.0 ** draw(st.integers(-reach, reach)) for reach in (6, 7, 15))
    size = [length * draw(st.floats(0.7, 1.5)) for _ in range(dimension)]

    def shape(kinds):
        center, reach = (
            [side * draw(st.floats(0.2, 0.8)) for side in size],
            length * draw(st.floats(0.08, 0.4)),
        )
        keys = {
            "gaussian": {"center": center, "width": reach},
            "box": {"lower": [x - reach for x in center], "upper": [x + reach for x in center]},
            "point": {"center": center},
        }
        kind = draw(st.sampled_from(kinds))
        return {"shape": kind} | keys.get(kind, {"center": center, "radius": reach})

    def speed(width):
        low = length / time * draw(st.floats(0.2, 1.5))
        return [low, low * (1 + draw(st.floats(0.01, width)))]

    kinds, initial, sources = ["gaussian", "box", "ball", "cone"], {}, []
    for role in draw(st.sets(st.sampled_from(["displacement", "velocity", "source"]), min_size=1).map(sorted)):
        if role == "source":
            wavelet = {"wavelet": "burst", "frequency": draw(st.floats(1, 4)) / time, "cycles": 2}
            sources.append(shape([*kinds, "point"]) | wavelet | {"amplitude": amplitude / time**2})
        else:
            initial[role] = shape(kinds) | {"amplitude": amplitude / (time if role == "velocity" else 1)}
    medium = {"speed": speed(1.0)}
    if layered:
        first = size[-1] * draw(st.floats(0.05, 0.9))
        top = speed(0.1) if draw(st.booleans()) else length / time
        medium = layers(("top", first, top), ("bottom", size[-1] - first, speed(0.1)))
    walls = {
        f"{axis}_{end}": draw(st.sampled_from(["dirichlet", "neumann"]))
        for axis in "xyz"[:dimension]
        for end in ("min", "max")
    }
    most = {1: 30, 2: 8, 3: 4}[dimension]
    mesh = {
        "cells": [draw(st.integers(2, most)) for _ in size],
        "steps": draw(st.integers(2, 2 * most)),
        "degree": draw(st.integers(2, 8)),
    }
    return rbwave.Problem(
        domain={"size": size, "duration": time, "boundary": walls},
        medium=medium,
        initial=initial,
        source=sources,
        discretization=mesh,
    )


def check_enclosure(model, shares):
    """At the ends, at snapshot points and in between. Returns upper / true and true / norm at each."""
    low, high = np.array(list(model.parameters.values())).T
    contents, figures = evaluator_of(model).contents, []
    for point in [
        low,
        high,
        contents.training.points[-1],
        piece_of(model).snapshot_plan.points[-1],
        *(low + s * (high - low) for s in shares),
    ]:
        parameters = dict(zip(model.parameters, np.clip(point, low, high), strict=True))
        answer, (norm, error) = model.query(**parameters), wave_distance(model, parameters)
        assert answer.error_lower <= error <= answer.error_upper <= model.tol * answer.norm
        assert answer.norm == pytest.approx(norm, rel=1e-8)
        figures.append((answer.error_upper / max(error, 1e-300 * norm), error / norm))
    return np.transpose(figures)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rbwave.RbwaveWarning")
@settings(max_examples=25, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(problems(layered=False), st.integers(1, 6), st.lists(st.floats(0, 1), min_size=2, max_size=2))
def test_random_problems(problem, digits, shares):
    effectivity, error = check_enclosure(rbwave.train(problem, 10.0**-digits, keep_basis=True), shares)
    assert np.all(effectivity[error >= 10.0**-digits / 10] <= 1.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rbwave.RbwaveWarning")
@settings(max_examples=8, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(problems(layered=True), st.integers(1, 4), st.lists(st.floats(0, 1), min_size=2, max_size=2))
def test_random_layered_problems(problem, digits, shares):
    effectivity, error = check_enclosure(rbwave.train(problem, 10.0**-digits, keep_basis=True), shares)
    assert np.all(effectivity[error >= 10.0**-digits / 3] <= 1.1)


@pytest.mark.slow
@pytest.mark.parametrize("tol", [1e-1, 1e-6])
def test_a_jump_at_256_steps(tol):
    model = train_quietly(named("pulse_1d"), tol)
    certificate = rbwave.certify(model, samples=40)
    large = [sample for sample in certificate.samples if sample.true_error >= tol / 10 * sample.norm]
    assert certificate.passed and len(large) > 10
    assert max(sample.effectivity for sample in large) <= 1.01
    dense = model.query(c=np.linspace(0.5, 1.5, 20001))
    assert np.max(dense.error_upper / dense.norm) <= min(tol, 1.001 * model.max_relative_error)


@pytest.mark.slow
def test_the_plain_l2_bound_for_layers():
    parameters = {"soft": 0.91, "hard": 1.47}
    answer, plain = (
        layered_model().query(**parameters),
        wave_distance(layered_model(), parameters, weighted=False)[1],
    )
    assert answer.error_upper < plain <= answer.error_upper_l2 == pytest.approx(answer.error_upper * 2 / 0.91)


@pytest.mark.slow
def test_general_splines_train_too():
    mesh = {
        "knots": [[0, 0.2, 0.5, 1], [0, 0.3, 0.4, 0.8, 1]],
        "time_knots": [0, 0.1, 0.3, 0.7, 1],
        "degree": 3,
        "splines": "open",
    }
    initial = {"velocity": {"shape": "cone", "center": [0.4, 0.5], "radius": 0.3}}
    problem = string(domain={"size": [1, 1], "duration": 1}, initial=initial, receiver=[], discretization=mesh)
    effectivity, error = check_enclosure(train_quietly(problem, 1e-4, keep_basis=True), [0.3, 0.77])
    assert np.all(effectivity[error > 1e-5] <= 1.01)


@pytest.mark.skipif(not HAS_EXTENDED_PRECISION, reason="needs a long double")
@pytest.mark.parametrize(("degree", "steps"), [(2, 512), (5, 24), (8, 128)])
@pytest.mark.slow
def test_round_off_is_inside_the_enclosure(degree, steps):
    """Trained down to the floor, where round-off is all there is, and measured in extended precision."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rbwave.RbwaveWarning)
        model = rbwave.train(string().with_mesh(16, steps, degree=degree), 1e-14, keep_basis=True)
    assert not model.converged and "round-off floor" in model.stop_reason and model.max_relative_error < 1e-8
    for speed in [*np.linspace(0.8, 1.2, 7), *piece_of(model).snapshot_plan.points[:4, 0]]:
        wave, answer = model.field(c=speed)._wave, model.query(c=speed)
        error = np.linalg.norm(errors_by_mode(wave.truth.whole, speed, wave.vector))
        assert answer.error_lower <= error <= answer.error_upper


@pytest.mark.slow
@pytest.mark.parametrize(("speed", "degree", "tol"), [(1e-4, 3, 1e-6), (1e-3, 6, 1e-7), (100, 6, 1e-7), (1e3, 6, 1e-3)])
def test_extreme_contrasts(speed, degree, tol):
    medium, mesh = layers(("a", 0.5, [0.9, 1.1]), ("b", 0.5, speed)), {"cells": 8, "steps": 8, "degree": degree}
    model = train_quietly(string(medium=medium, discretization=mesh), tol, keep_basis=True)
    check_enclosure(model, [0.0025, 0.5, 0.8])
    assert rbwave.certify(model, 8).passed


@pytest.mark.slow
def test_the_tolerance_holds_at_every_corner_of_many_parameters():
    medium = layers(*[(f"layer{number}", 0.1, [1, 1.08]) for number in range(10)])
    model = train_quietly(string(medium=medium, discretization={"cells": 10, "steps": 4, "degree": 2}), 0.007)
    answer = model.query(**dict(zip(model.parameters, np.meshgrid(*[[1, 1.08]] * 10), strict=True)))
    assert np.max(answer.error_upper / answer.norm) <= (1 + 1e-9) * model.max_relative_error <= 0.007


def test_units_and_amplitudes_change_nothing():
    speeds = np.linspace(0.81, 1.19, 9)
    plain = train_quietly(string(), 1e-3)
    for length, time, amplitude in [(1000.0, 0.5, 1e-15), (1e-3, 1e-6, 1e12)]:
        scaled = train_quietly(string(length, time, amplitude), 1e-3)
        one, other = plain.query(c=speeds), scaled.query(c=speeds * length / time)
        assert scaled.size == plain.size
        np.testing.assert_allclose(other.norm, one.norm * amplitude * np.sqrt(length * time), rtol=1e-9)
        np.testing.assert_allclose(other.error_upper / other.norm, one.error_upper / one.norm, rtol=1e-3)
