import numpy as np
import pytest

import rbwave
from examples import gauss, layers, named, string
from rbwave.truth.very_weak.accuracy.nested_mesh import FinerMesh
from rbwave.truth.very_weak.discretization import Discretization


@pytest.mark.parametrize(
    ("name", "c", "cells", "degree", "error"),
    [
        ("pulse_1d", 1, 16, 2, 0.185162),
        ("pulse_1d", 1, 256, 2, 0.084447),
        ("smooth_1d", 1, 64, 2, 0.021660),
        ("cone_3d", 0.2, 16, 2, 0.007968),
        ("cone_3d", 0.2, 32, 6, 0.00071),
        ("ball_3d", 0.2, 32, 2, 0.039153),
        ("ball_3d", 0.1, 16, 2, 0.039998),
    ],
)
def test_the_series_gives_the_errors_of_the_closed_forms(name, c, cells, degree, error):
    solution = rbwave.solve(named(name).with_mesh(cells, cells, degree=degree), c=c)
    relative = solution.discretization_error
    assert solution.discretization_error_kind == "series"
    assert relative * solution.norm / np.sqrt(1 - relative**2) == pytest.approx(error, rel=0.01)


@pytest.mark.slow
def test_displacement_velocity_and_source_together():
    problem = rbwave.Problem(
        domain={"size": [1, 2], "duration": 1, "boundary": {"y_min": "neumann", "y_max": "neumann"}},
        medium={"speed": 1},
        initial={kind: {"formula": "sin(pi*x) * cos(pi*y)"} for kind in ("displacement", "velocity")},
        source=[{"formula": "sin(pi*x) * cos(pi*y)", "wavelet_formula": "20 * t"}],
        discretization={"cells": 6, "steps": 5, "degree": 3},
    )
    solution, omega = rbwave.solve(problem), np.sqrt(2) * np.pi
    (t, x, y), weights = zip(*(gauss(np.linspace(0, *axis), 6) for axis in ((1, 6), (1, 7), (2, 7))), strict=True)
    course = np.cos(omega * t) + np.sin(omega * t) / omega + 20 * (t - np.sin(omega * t) / omega) / omega**2
    exact = np.einsum("t,x,y->txy", course, np.sin(np.pi * x), np.cos(np.pi * y))
    error, norm = (np.einsum("txy,t,x,y", u**2, *weights) for u in (solution.field.grid(t, x, y) - exact, exact))
    assert solution.discretization_error == pytest.approx(np.sqrt(error / norm), rel=0.01)


@pytest.mark.slow
def test_with_layers_a_finer_mesh_gives_a_sharp_lower_bound():
    solution = rbwave.solve(named("layers_1d").with_mesh(24, 24), middle=1.6, bottom=0.8)
    true = np.sqrt(1 - (solution.norm / 0.18713847) ** 2)
    assert solution.discretization_error_kind == "lower bound"
    assert 0.97 * true <= solution.discretization_error <= true


def test_the_finer_mesh_is_nested():
    problem = string(discretization={"cells": 12, "steps": 10, "degree": 3})
    coarse, fine = (rbwave.solve(mesh, c=1.1).norm for mesh in (problem, problem.with_mesh(24, 20)))
    found = FinerMesh(Discretization(problem), [0, 1]).compare(np.array([1.1]))
    assert found == pytest.approx((coarse, np.sqrt(fine**2 - coarse**2)), rel=1e-6)


@pytest.mark.slow
def test_training_warns_and_says_what_helps():
    with pytest.warns(rbwave.RbwaveWarning, match="far above the tolerance.*degree = 6 would bring it"):
        model = rbwave.train(string(discretization={"cells": 24, "steps": 24, "degree": 2}), 1e-2)
    assert model.info()["discretization_error"] > 0.1


@pytest.mark.parametrize("medium", [{"speed": [0.8, 1.2]}, layers(("a", 0.55, [0.9, 1.1]), ("b", 0.45, 1.6))])
@pytest.mark.slow
def test_the_chosen_mesh_reaches_the_accuracy_over_the_range_and_wastes_little(medium):
    problem = string(medium=medium, discretization={"accuracy": 3e-3})
    ((name, ends),) = problem.parameters.items()
    chosen = rbwave.solve(problem, **{name: ends[0]}).problem

    def worst(mesh):
        ratios = [
            rbwave.solve(mesh, **{name: c}).norm / rbwave.solve(problem.with_mesh(96, 96), **{name: c}).norm
            for c in np.linspace(*ends, 6)
        ]
        return np.sqrt(1 - min(ratios) ** 2)

    assert worst(chosen) <= 3e-3 < worst(chosen.with_mesh(int(0.7 * chosen.cells[0]), int(0.7 * chosen.steps)))


def test_the_choice_does_not_depend_on_units():
    meshes = [
        rbwave.solve(string(*units, discretization={}), c=units[0] / units[1]).problem
        for units in ((1, 1, 1), (0.02, 4e-6, 1e-15))
    ]
    assert len({(mesh.cells, mesh.steps) for mesh in meshes}) == 1


@pytest.mark.slow
def test_an_accuracy_out_of_reach_is_reported():
    jump = {"displacement": {"shape": "box", "lower": [0.3], "upper": [0.5]}}
    with pytest.warns(rbwave.RbwaveWarning, match=r"out of reach.*leaves about 0\.0\d"):
        rbwave.solve(string(initial=jump, discretization={"accuracy": 1e-4}), c=1)
