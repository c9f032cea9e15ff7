"""Several tests share these problems and independent measurements."""

import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import rbwave
from rbwave.models.trained import evaluator_of

ROOT = Path(__file__).parent.parent
PROBLEMS = ROOT / "demos" / "problems"


def named(name):
    return rbwave.load_problem(PROBLEMS / f"{name}.toml")


def train_quietly(problem, tol=None, **options):
    """Train without the warning that a coarse test mesh is far from the PDE."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the discretization error|.*the default width")
        return rbwave.train(problem, tol, **options)


def string(length=1.0, time=1.0, amplitude=1.0, **tables):
    """Return a plucked string with two receivers, in any units."""
    speed = length / time
    defaults = {
        "domain": {"size": [length], "duration": time},
        "medium": {"speed": [0.8 * speed, 1.2 * speed]},
        "initial": {
            "displacement": {
                "shape": "gaussian",
                "center": [0.37 * length],
                "width": 0.06 * length,
                "amplitude": amplitude,
            }
        },
        "receiver": [
            {"name": "left", "center": [0.2 * length], "width": 0.03 * length},
            {"name": "right", "center": [0.75 * length]},
        ],
        "recording": {"samples": 81},
        "discretization": {"cells": 24, "steps": 24, "degree": 4},
    }
    return rbwave.Problem(**defaults | tables)


def layers(*rows):
    return {"layer": [{"name": name, "thickness": thickness, "speed": speed} for name, thickness, speed in rows]}


@cache
def string_model():
    return train_quietly(string(), 1e-3, keep_basis=True)


@cache
def layered_model():
    medium = layers(("soft", 0.43, [0.9, 1.0]), ("thin", 0.02, 2.0), ("hard", 0.55, [1.3, 1.5]))
    return train_quietly(string(medium=medium), 1e-2, keep_basis=True)


def piece_of(model):
    (piece,) = evaluator_of(model).contents.pieces
    return piece


def altered(model, training=(), system=(), **piece):
    """Copy the model with other members in its training record, its reduced system or its one piece."""
    contents = evaluator_of(model).contents
    old = piece_of(model)
    new = replace(old, system=replace(old.system, **dict(system)), **piece)
    return rbwave.Model(replace(contents, training=replace(contents.training, **dict(training)), pieces=(new,)))


def gauss(breaks, order):
    """Return the nodes and weights of a composite Gauss rule."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def wave_distance(model, parameters, weighted=True):
    """Compute ‖u_N‖ and ‖u - u_N‖ by Gauss quadrature of point values of both waves."""
    from rbwave.truth.very_weak.spaces.spline_spaces import space_breaks, time_breaks

    problem = model.problem
    rules = [gauss(breaks, problem.degree + 1) for breaks in (time_breaks(problem), *space_breaks(problem))]
    points, weights = zip(*rules, strict=True)
    speeds = np.array([parameters.get(layer.name, layer.low) for layer in problem.layers])
    local = speeds[np.searchsorted([layer.stop for layer in problem.layers], points[-1])]
    reduced = model.field(**parameters).grid(*points)
    norms = []
    for values in (reduced, rbwave.solve(problem, **parameters).field.grid(*points) - reduced):
        squares = values**2 * ((speeds[0] / local) ** 2 if weighted else 1.0)
        for weight in reversed(weights):
            squares = squares @ weight
        norms.append(np.sqrt(squares))
    return norms
