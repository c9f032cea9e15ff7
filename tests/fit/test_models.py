"""Split ranges, and parameters that are no speeds."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import rbwave
from examples import piece_of, string, train_quietly
from matrix_examples import FAR, MASS, NEAR, TIP, integrate, rod
from measurements import fit_quietly, holds, noisy
from rbwave.models.trained import evaluator_of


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
