"""Split ranges, and parameters that are no speeds."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import rbwave
from exact.problems import exact_traces
from examples import piece_of, string, train_quietly
from matrix_examples import FAR, MASS, NEAR, TIP, integrate, rod
from measurements import fit_quietly, holds, noisy
from rbwave.models.trained import evaluator_of


@pytest.mark.slow
def test_all_pieces_of_a_range_are_searched():
    models = [train_quietly(string(medium={"speed": ends}), 1e-2) for ends in ([0.8, 0.95], [0.95, 1.2])]
    box, pieces = evaluator_of(models[0]).box.part(np.array([[0.8], [1.2]])), list(map(piece_of, models))
    systems = [replace(each.system, terms=replace(each.system.terms, box=box)) for each in pieces]
    pieces = tuple(replace(each, system=system) for each, system in zip(pieces, systems, strict=True))
    model = rbwave.Model(replace(evaluator_of(models[0]).contents, pieces=pieces))
    for speed, options in [(0.85, {}), (1.13, {"shift": "auto"}), (0.95, {"gain": "each"})]:
        traces = model.traces(c=speed)
        fit = fit_quietly(model, replace(traces, values=noisy(traces.values, 0.03)), **options)
        assert fit.parameters["c"] == pytest.approx(speed, rel=5e-3) and holds(fit, c=speed)
    draws = pickle.loads(pickle.dumps(fit)).sample(2000)["c"]
    assert draws.min() < 0.95 < draws.max() and draws.std() == pytest.approx(fit.std["c"], rel=0.2)


def test_matrices_with_parameters_below_and_at_zero():
    tables = {"parameters": {"change": (-0.3, 0.0), "loss": (0.0, 0.5)}, "stiffness": [NEAR, ("1 + change", FAR)]}
    model = train_quietly(rod(**tables, receiver=[{"name": "tip", "vector": TIP}], duration=3.0), 1e-2)
    times = np.linspace(0.0, 3.0, 301)
    tip = integrate(MASS, 0.4 * MASS, NEAR + 0.85 * FAR, times, TIP) @ TIP
    fit = fit_quietly(model, {"t": times, "tip": noisy(tip, 0.01)})
    assert fit.parameters == pytest.approx({"change": -0.15, "loss": 0.2}, abs=0.01) and not fit.warnings
    assert holds(fit, change=-0.15, loss=0.2)


@pytest.mark.slow
def test_a_weak_echo_is_not_shifted_onto_the_outgoing_pulse():
    water = {"speed": 1.48, "density": 1.0}
    steel = {"name": "steel", "thickness": [9.5, 11.5], "speed": 5.9, "density": 7.85}
    problem = rbwave.Problem(
        domain={"size": 19.0, "duration": 22.0, "boundary": "absorbing"},
        medium={"layer": [water | {"name": "water", "thickness": 6.0}, steel, water | {"name": "behind"}]},
        source=[{"wall": "x_min", "wavelet": "ricker", "frequency": 1.5}],
        receiver=[{"name": "probe", "center": 0.0, "width": 0}],
        recording={"samples": 701},
    )
    model, trace = rbwave.train(problem, tol=1e-2), exact_traces(problem, {"steel_thickness": 9.9})[0]
    clock = np.linspace(0.35, 22.35, len(trace))
    overloaded = np.clip(trace * np.where(clock < 5, 3, 1), -1, 1)
    # The whole record, and one that starts after the loud echo of the front face.
    for kept in (clock > 0, clock > 11.7):
        fit = model.fit({"t": clock[kept], "probe": noisy(overloaded[kept], 0.05)}, shift="auto", window=(5, 22))
        assert (fit.parameters["steel_thickness"], fit.shift) == pytest.approx((9.9, 0.35), abs=0.02)
